"""Write a camera's mosaic as DNG, or have LibRaw develop that DNG for another format."""

import copy
import io
import struct
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import rawpy

from halm_cli.errors import FileError, SettingError
from halm_cli.files.common.metadata import EXIF
from halm_cli.files.common.output import Capabilities, Output
from halm_cli.files.photo import exif, ifd
from halm_cli.files.photo.ifd import ASCII, BYTE, EXIF_IFD, LONG, RATIONAL, SHORT, SUB_IFDS, Directory
from halm_cli.files.photo.raw import Reader
from halm_cli.files.photo.tiff import tags
from halm_cli.files.photo.tiff.camera import is_mosaic
from halm_cli.files.photo.tiff.metadata_tags import directory_for
from halm_cli.files.photo.tiff.samples import Samples
from halm_cli.files.photo.tiff.storage import Storage
from halm_cli.image.frame import Frame

CAMERA, BLACK_SIZE, BLACK, WHITE, CROP_ORIGIN, CROP_SIZE = 50708, 50713, 50714, 50717, 50719, 50720
MATRIX, NEUTRAL, PRIVATE_DATA, ILLUMINANT, ACTIVE_AREA, EXTRA_PROFILES = 50721, 50728, 50740, 50778, 50829, 50933
_SIGNED_RATIONAL, _D65, _COLOUR_SPACE, _SRGB, _SRGB_CURVE = 10, 21, 40961, 1, (2.4, 12.92)
# The linearisation table, which LibRaw has applied, and the tags that describe the old pixels or a preview.
_STALE = {50712, 50781, 50972, 51111, *range(50966, 50972), *tags.STORAGE, *tags.YCBCR_CODING}
_PLAIN_IF_ONE = (tags.SAMPLE_FORMAT, 50974, 50975, 52547)  # LibRaw rescales floats, and leaves interleaving as it is.
_STILL_CLIPPED = 0.9  # Of white. A clipped pixel that ends up lower was a hot pixel, or was masked.
_NOTE_ROOM = 60_000  # JPEG holds 64 kB of EXIF. Nikon's maker note has a preview in it, and is longer.
_EDGE = 0.03  # A camera's crop that takes less than this share of each side only trims the sensor's edge.


class Writer(Output):
    format = "dng"
    can = Capabilities("DNG", (EXIF,), any_array=True, any_white=True)

    def _prepare(self) -> None:
        if not isinstance(source := self._picture, Reader):
            raise FileError(f"{source.name} is not a camera raw file, so it cannot become a DNG. Write .tif.")
        if self._converted:
            raise SettingError("--dtype is not for camera raw files. Leave it out.")
        self._source, self._same_format = source, True  # What is left out gets a note here.
        self._tags = self._copied_tags() if source.is_dng else self._new_tags()
        self._tags.put(WHITE, LONG, [source.white])

    def _copied_tags(self) -> Directory:
        """All that a DNG says about its look, joined from its main directory and that of its mosaic."""
        main = self._source.directory
        pages = [main, *main.children.get(SUB_IFDS, [])]
        page = next((own for own in pages if is_mosaic(own)), None)
        if page is None or any(page.integer(code, 1) != 1 for code in _PLAIN_IF_ONE):
            raise self._source.refusal("has no 2×2 mosaic of integers in the usual order")
        if main.find(EXTRA_PROFILES) or any(own.integer(tags.SUBFILE_TYPE, 0) > tags.OVERVIEW for own in pages):
            self.notes.append(f"{self._source.name}: masks, depth maps and all profiles but the first are left out.")
        joined = main.without({SUB_IFDS, *(tag.code for tag in page.tags)})
        joined.tags += page.tags
        return joined.without({*_STALE, EXTRA_PROFILES})

    def _new_tags(self) -> Directory:
        source, new = self._source, directory_for(self._metadata)
        raw, sizes, cell = source.raw, source.raw.sizes, source.raw.raw_colors_visible[:2, :2].ravel()
        if min(balance := raw.camera_whitebalance[:3]) <= 0:
            balance = raw.daylight_whitebalance[:3]
            self.notes.append(f"{source.name} states no white balance, so that of daylight is used.")
        if EXIF_IFD not in new.children:
            self.notes.append(f"{source.name}: its exposure data is not EXIF, and is left out.")
        elif note := source.directory.children[EXIF_IFD][0].find(ifd.MAKER_NOTE):
            # In EXIF, programs would apply the note's levels on top of ours. This is where Adobe's converter puts it.
            content = (b"II" if new.order == "<" else b"MM") + struct.pack(">I", note.fixed_at) + note.value
            new.put(PRIVATE_DATA, BYTE, b"Adobe\0MakN" + struct.pack(">I", len(content)) + content)
            new.children[EXIF_IFD] = [new.children[EXIF_IFD][0].without({ifd.MAKER_NOTE})]
        new.tags += [tag for tag in source.directory.tags if tag.code == tags.IPTC]
        top, left = sizes.top_margin, sizes.left_margin
        new.put(tags.DNG_VERSION, BYTE, [1, 1, 0, 0])
        new.put(CAMERA, ASCII, (new.raw(272).rstrip(b"\0") or b"Unknown") + b"\0")  # EXIF's name for the model.
        new.put(tags.SUBFILE_TYPE, LONG, [0])
        new.put(tags.CFA_SIZE, SHORT, [2, 2])
        new.put(tags.CFA_PATTERN, BYTE, [b"RGB".index(raw.color_desc[colour]) for colour in cell])
        new.put(BLACK_SIZE, SHORT, [2, 2])
        new.put(BLACK, LONG, [raw.black_level_per_channel[colour] for colour in cell])
        new.put(ACTIVE_AREA, LONG, [top, left, top + sizes.height, left + sizes.width])
        new.put(ILLUMINANT, SHORT, [_D65])
        new.put(MATRIX, _SIGNED_RATIONAL, _fractions(raw.rgb_xyz_matrix[:3].ravel(), new.order))
        new.put(NEUTRAL, RATIONAL, _fractions(balance[1] / np.array(balance), new.order))
        origin = np.array([sizes.crop_left_margin - left, sizes.crop_top_margin - top])
        size, whole = np.array([sizes.crop_width, sizes.crop_height]), np.array([sizes.width, sizes.height])
        if size.all() and (size < (1 - _EDGE) * whole).any() and (origin >= 0).all() and (origin + size <= whole).all():
            new.put(CROP_ORIGIN, LONG, origin.tolist())
            new.put(CROP_SIZE, LONG, size.tolist())
        return new

    def _encode(self, frames: Iterator[np.ndarray], stream: BinaryIO) -> None:
        """The masked borders and the clipped highlights keep their values."""
        (mosaic,), source, directory = frames, self._source, self._tags.without(())
        sensor, old = source.raw.raw_image.copy(), source.raw.raw_image_visible
        visible = sensor[source.raw.sizes.top_margin :, source.raw.sizes.left_margin :][: len(old), : old.shape[1]]
        np.copyto(visible, mosaic, where=(old < source.white) | (mosaic < _STILL_CLIPPED * source.white))
        ifd.start_file(stream, [directory])
        Storage().write(stream, sensor[..., None], Samples(sensor.dtype, 16, 1, tags.CFA, ()), directory, 1)
        ifd.DirectoryWriter(stream, directory.order).write_file([directory])


class Developer(Writer):
    """Writes sRGB with a writer of this `kind`, in 16 bits if its format holds them without loss."""

    def __init__(self, kind: type[Output], picture: Reader, path: str, *options: Any) -> None:
        super().__init__(picture, path, *options)
        left, top = _pair(self._tags, CROP_ORIGIN, (0, 0))
        width, height = _pair(self._tags, CROP_SIZE, picture.frames[0].shape[::-1])
        self._crop, self.can = np.s_[top : top + height, left : left + width], kind.can
        shape = picture.raw.raw_image_visible[self._crop].shape
        if 0 in shape or picture.raw.sizes.pixel_aspect != 1:  # LibRaw would stretch the picture under the crop.
            flaw = "states an invalid crop" if 0 in shape else "has oblong pixels"
            raise FileError(f"{picture.name} {flaw}, so halm cannot develop it. Write .dng.")
        self._bits = 16 if kind.can.any_array or ("uint16" in kind.can.dtypes and not kind.can.quality) else 8
        developed, shown = copy.copy(picture), exif.parse(picture.metadata.exif)
        for part in shown.children.get(EXIF_IFD, []):  # The camera may have been set to Adobe RGB.
            part.put(_COLOUR_SPACE, SHORT, [_SRGB])
            part.children.clear()
            if kind.format == "jpeg" and len(part.raw(ifd.MAKER_NOTE)) > _NOTE_ROOM:
                part.tags = part.without({ifd.MAKER_NOTE}).tags
                self.notes.append(f"{picture.name}: the maker note is too long for JPEG, and is left out.")
        developed.frames, developed.colour_space = [Frame((*shape, 3), np.dtype(f"uint{self._bits}"), rgb=True)], None
        developed.metadata = replace(picture.metadata, exif=exif.serialise(shown), icc=b"")
        self._inner = kind(developed, path, *options)
        self.notes += self._inner.notes

    def write(self, frames: Iterable[np.ndarray], target: Path, threads: int = 1) -> None:
        self._encode(iter(frames), stream := io.BytesIO())
        stream.seek(0)
        options: dict = {"output_bps": self._bits, "gamma": _SRGB_CURVE, "use_camera_wb": True, "adjust_maximum_thr": 0}
        pixels = rawpy.imread(stream).postprocess(user_flip=0, no_auto_bright=True, **options)
        self._inner.write([pixels[self._crop]], target, threads)


def _fractions(values: np.ndarray, order: str) -> bytes:
    return np.array([(round(value * 1e6), 10**6) for value in values.tolist()], order + "i4").tobytes()


def _pair(directory: Directory, code: int, default: Sequence[int]) -> Sequence[int]:
    """Two whole numbers, which may be stored as fractions. Zeros if the tag holds anything else."""
    values = directory.integers(code) or default
    if len(values) == 4 and values[1] and values[3]:
        return values[0] // values[1], values[2] // values[3]
    return values if len(values) == 2 else (0, 0)
