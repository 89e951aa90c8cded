"""Camera raw, through rawpy, which wraps LibRaw. The one frame is the part of the mosaic that light reaches."""

import io
import re
from contextlib import suppress

import numpy as np
import rawpy

from halm_cli.errors import FileError
from halm_cli.files.common.guards import silent_stderr
from halm_cli.files.common.picture import CAMERA_RAW, Input, Picture
from halm_cli.files.photo import exif
from halm_cli.files.photo.ifd import EXIF_IFD, GPS_IFD, SHORT, Directory
from halm_cli.files.photo.tiff import tags
from halm_cli.files.photo.tiff.metadata_tags import metadata_of
from halm_cli.image.frame import Frame

_ORIENTATIONS = (1, 2, 4, 3, 5, 8, 6, 7)  # EXIF's, by LibRaw's number.
_PILE = 50  # So many pixels at the top of the range are clipped highlights, and not hot pixels.


class Reader(Picture):
    format = "raw"

    def __init__(self, source: Input) -> None:
        super().__init__(source)
        data = self._take(self._size)
        self.directory = _main_directory(data)
        self.is_dng = bool(self.directory.find(tags.DNG_VERSION))
        try:
            with silent_stderr():
                self.raw = self._unpack(data)
        except rawpy.LibRawError as error:
            raise self.refusal("is damaged, or that LibRaw does not know") from error
        self.directory.put(exif.ORIENTATION, SHORT, [_ORIENTATIONS[self.raw.sizes.flip]])
        self.white = self.raw.white_level if self.is_dng else _clipping_level(self.raw)
        self.metadata, self.colour_space = metadata_of(self.directory), CAMERA_RAW
        self.frames = [Frame(self.raw.raw_image_visible.shape, np.dtype(np.uint16), white=self.white, mosaic=True)]

    def refusal(self, reason: str) -> FileError:
        return FileError(f"{self.name} is a camera raw file that {reason}. Develop it to TIFF first, and denoise that.")

    def _unpack(self, data: bytes) -> rawpy.RawPy:
        raw = rawpy.imread(io.BytesIO(data))
        self._check_size(raw.sizes.raw_height, raw.sizes.raw_width)
        if raw.raw_pattern is None or raw.raw_pattern.shape != (2, 2) or raw.num_colors != 3:
            raise self.refusal("has no 2×2 mosaic of red, green and blue, as with X-Trans, Foveon or linear DNG")
        with suppress(rawpy.LibRawError):
            rawpy.imread(io.BytesIO(data), shot_select=1).unpack()
            raise self.refusal("holds several frames, as with pixel shift or dual pixels")
        # Some of LibRaw's decoders read past the end without a word. What follows the file then changes the picture.
        again = rawpy.imread(io.BytesIO(data + bytes(range(255)) * 256))
        if not (raw.raw_image_visible.any() and np.array_equal(raw.raw_image_visible, again.raw_image_visible)):
            raise EOFError
        if not (self.is_dng or (raw.rgb_xyz_matrix.any() and _needs_only_black(again))):
            raise self.refusal("needs corrections or a colour matrix that LibRaw does not pass on")
        return raw

    def _decode(self, index: int) -> np.ndarray:
        return np.minimum(self.raw.raw_image_visible, self.white)


def _main_directory(data: bytes) -> Directory:
    """The file's own if it is built like a TIFF. Otherwise that of its EXIF, which may lie in a preview."""

    def after(marker: bytes) -> Directory:
        found = re.search(marker + rb"(?=II\*\0|MM\0\*)", data, re.DOTALL)
        return exif.parse(data[found.end() :] if found else b"")

    if data[4:12] == b"ftypcrx ":  # CR3 has a box for each directory.
        main, parts = after(b"CMT1"), {EXIF_IFD: after(b"CMT2"), GPS_IFD: after(b"CMT4")}
        main.children = {code: [part] for code, part in parts.items() if part.tags}
        return main
    own, has_own = exif.parse(data), re.match(rb"II[*+R]|MM[\0O]", data)
    if not has_own and (embedded := after(rb"(Exif\0\0|\0TTW....)")).tags:  # RAF, RW2 and MRW.
        return embedded
    return own


def _needs_only_black(raw: rawpy.RawPy) -> bool:
    """LibRaw also turns, stretches or corrects the mosaics of a few cameras. This leaves `raw` unfit for use."""
    row, column = np.argwhere(raw.raw_colors_visible[:2, :2] == 0)[0]
    red = raw.raw_image_visible[row::2, column::2].astype(np.int32) - raw.black_level_per_channel[0]
    plain: dict = {"no_auto_scale": True, "no_auto_bright": True, "gamma": (1, 1), "output_color": rawpy.ColorSpace.raw}
    theirs = raw.postprocess(half_size=True, output_bps=16, user_flip=0, **plain)[: len(red), : red.shape[1], 0]
    return theirs.shape == red.shape and bool(np.abs(theirs - red.clip(0)).mean() < 2)


def _clipping_level(raw: rawpy.RawPy) -> int:
    """Many sensors clip below LibRaw's white level, which would turn their highlights pink."""
    stated = [level for level in raw.camera_white_level_per_channel or () if level > raw.white_level / 2]
    white, values = min([raw.white_level, *stated]), raw.raw_image_visible
    top = int(np.partition(values, -_PILE, axis=None)[-_PILE])
    near = values[(values >= 0.97 * top) & (values <= 1.01 * top)]  # Stars and hot pixels spread far above the top.
    is_pile = np.count_nonzero(near >= 0.99 * top) >= max(_PILE, 0.75 * near.size)
    return int(0.99 * top) if is_pile and white / 2 < top < white else white
