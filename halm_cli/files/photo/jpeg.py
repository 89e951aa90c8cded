"""JPEG. Pillow codes the pixels; the metadata segments are copied as they are."""

import io
import struct
from collections.abc import Iterator
from typing import BinaryIO, NamedTuple

import numpy as np
from PIL.JpegImagePlugin import JpegImageFile

from halm_cli.errors import FileError
from halm_cli.files.common.metadata import COMMENT, EXIF, ICC, RESOLUTION, XMP, Metadata
from halm_cli.files.common.output import DEFAULT_QUALITY, Capabilities, Output
from halm_cli.files.common.picture import Input, Picture
from halm_cli.files.photo import exif, pillow
from halm_cli.image.frame import Frame

_APP0, _APP1, _APP2, _APP11, _APP13, _APP14, _COM, _SCAN = 0xE0, 0xE1, 0xE2, 0xEB, 0xED, 0xEE, 0xFE, 0xDA
_FRAME_HEADERS = set(range(0xC0, 0xD0)) - {0xC4, 0xC8, 0xCC}
_JFIF, _XMP, _ICC, _MPF = b"JFIF\0", b"http://ns.adobe.com/xap/1.0/\0", b"ICC_PROFILE\0", b"MPF\0"
_END = b"\xff\xd9"
_MAX_SEGMENT = 65533
_MP_ENTRIES = 0xB002
_MP_MULTI_FRAME = 0x02  # The class of a panorama, stereo or multi-angle view.
_MODES = {1: "L", 3: "RGB", 4: "CMYK"}


class MarkerSegment(NamedTuple):
    marker: int
    data: bytes

    def starts(self, marker: int, prefix: bytes) -> bool:
        return self.marker == marker and self.data.startswith(prefix)

    def is_portable(self) -> bool:
        """Whether this is metadata that stays true when the pixels are coded again.

        Adobe's colour transform does not, and nor do the index of appended pictures and APP11's signatures and
        extension layers.
        """
        is_metadata = _APP0 <= self.marker <= _APP0 + 15 or self.marker == _COM
        return is_metadata and self.marker not in (_APP11, _APP14) and not self.starts(_APP2, _MPF)

    def encoded(self) -> bytes:
        return struct.pack(">BBH", 0xFF, self.marker, len(self.data) + 2) + self.data


class Reader(Picture):
    format = "jpeg"

    def __init__(self, source: Input) -> None:
        super().__init__(source)
        self.segments = list(_segments(self._stream))
        headers = [data for marker, data in self.segments if marker in _FRAME_HEADERS]
        if not headers:
            raise ValueError("it has no frame header")
        bits, height, width, samples = struct.unpack_from(">BHHB", headers[0])
        self._check_size(height, width)
        if _END not in self._stream.read():  # libjpeg would decode a tail of zeros as picture.
            raise EOFError
        if bits != 8 or samples not in _MODES:
            raise FileError(
                f"{self.name} is a JPEG with {samples} × {bits} bits per pixel; only 8-bit gray, RGB and "
                "CMYK are supported. Convert it to TIFF."
            )
        self.frames = [Frame((height, width, samples)[: 3 if samples > 1 else 2], np.dtype("u1"), samples == 3)]
        self.colour_space = "CMYK" if samples == 4 else None
        self.lossy = True
        self.metadata = _metadata_of(self.segments)
        self._check_appended_pictures()

    def _check_appended_pictures(self) -> None:
        kinds = _appended_kinds(self.segments)
        if _MP_MULTI_FRAME in kinds:
            raise FileError(
                f"{self.name} holds {len(kinds) + 1} views (MPO), which is not supported. Save them as separate files."
            )
        if kinds:
            self.notes.append(
                f"{self.name}: the main picture is used, and the {len(kinds)} appended to it "
                "(a preview, depth or gain map) left out."
            )

    def _decode(self, index: int) -> np.ndarray:
        self._stream.seek(0)
        return pillow.to_array(JpegImageFile(self._stream))


class Writer(Output):
    format = "jpeg"
    can = Capabilities("JPEG", (ICC, RESOLUTION, EXIF, XMP, COMMENT), cmyk=True, quality=True, max_side=65500)

    def _prepare(self) -> None:
        metadata = self._metadata
        if isinstance(self._picture, Reader):
            self._segments = [segment for segment in self._picture.segments if segment.is_portable()]
            return
        if len(exif.PREFIX + metadata.exif) > _MAX_SEGMENT:
            metadata.exif = exif.orientation_only(metadata.orientation)
            self.notes.append(f"{self._picture.name}: EXIF is too long for JPEG; only the orientation is kept.")
        if len(_XMP + metadata.xmp) > _MAX_SEGMENT:
            metadata.xmp = b""
        if len(metadata.comment) > _MAX_SEGMENT:
            metadata.comment = b""
        if len(metadata.icc) > 255 * (_MAX_SEGMENT - len(_ICC) - 2):
            metadata.icc = b""
        if metadata.dpi and not all(1 <= dpi <= 65535 for dpi in metadata.dpi):
            metadata.dpi = None
        self._segments = list(_segments_for(metadata, is_cmyk=self._picture.colour_space == "CMYK"))

    def _encode(self, frames: Iterator[np.ndarray], stream: BinaryIO) -> None:
        (pixels,) = frames
        mode, quality = _MODES[np.atleast_3d(pixels).shape[2]], self._quality or DEFAULT_QUALITY
        coded = io.BytesIO(pillow.encode(pixels, mode, "JPEG", quality=quality, subsampling="4:4:4"))
        coding = [segment for segment in _segments(coded) if not segment.is_portable()]
        stream.write(b"\xff\xd8" + b"".join(segment.encoded() for segment in self._segments + coding))
        stream.write(coded.read())


def _segments(stream: BinaryIO) -> Iterator[MarkerSegment]:
    """The segments up to and including the header of the first scan."""
    stream.seek(2)
    previous = marker = 0
    while True:
        previous, (marker,) = marker, struct.unpack("B", stream.read(1))
        if previous != 0xFF or marker in (0, 1, 0xFF) or 0xD0 <= marker <= 0xD9:
            continue  # Padding, or a marker without data.
        length = max(struct.unpack(">H", stream.read(2))[0] - 2, 0)
        data = stream.read(length)
        if len(data) < length:
            raise EOFError
        yield MarkerSegment(marker, data)
        if marker == _SCAN:
            return


def _metadata_of(segments: list[MarkerSegment]) -> Metadata:
    metadata = Metadata()
    profile = []
    for segment in segments:
        data = segment.data
        if segment.starts(_APP0, _JFIF) and len(data) >= 12:
            unit, x, y = struct.unpack_from(">BHH", data, 7)
            if unit in (1, 2) and x and y:
                metadata.dpi = (x, y) if unit == 1 else (2.54 * x, 2.54 * y)
        elif segment.starts(_APP1, exif.PREFIX) and not metadata.exif:
            exif.adopt(metadata, data)
        elif segment.starts(_APP1, _XMP):
            metadata.xmp = data.removeprefix(_XMP)
        elif segment.starts(_APP2, _ICC):
            profile.append(data.removeprefix(_ICC))
        elif segment.marker == _COM:
            metadata.comment += (b"\n" if metadata.comment else b"") + data.rstrip(b"\0")
        elif segment.marker == _APP13:
            metadata.native.append("IPTC")
    metadata.icc = b"".join(part[2:] for part in sorted(profile))  # Each starts with its number and the count.
    return metadata


def _segments_for(metadata: Metadata, *, is_cmyk: bool) -> Iterator[MarkerSegment]:
    x, y = metadata.dpi or (1, 1)
    if metadata.dpi or not is_cmyk:
        density = struct.pack(">BHH", bool(metadata.dpi), round(x), round(y))
        yield MarkerSegment(_APP0, _JFIF + b"\1\1" + density + b"\0\0")
    if metadata.exif:
        yield MarkerSegment(_APP1, exif.PREFIX + metadata.exif)
    if metadata.xmp:
        yield MarkerSegment(_APP1, _XMP + metadata.xmp)
    step = _MAX_SEGMENT - len(_ICC) - 2
    starts = range(0, len(metadata.icc), step)
    for number, start in enumerate(starts, 1):
        yield MarkerSegment(_APP2, _ICC + bytes([number, len(starts)]) + metadata.icc[start : start + step])
    if metadata.comment:
        yield MarkerSegment(_COM, metadata.comment)


def _appended_kinds(segments: list[MarkerSegment]) -> list[int]:
    """The class of each further picture in a multi-picture file."""
    index = next((segment.data[len(_MPF) :] for segment in segments if segment.starts(_APP2, _MPF)), b"")
    directory = exif.parse(index)
    entries = directory.raw(_MP_ENTRIES)
    starts = range(16, len(entries) - 15, 16)
    return [struct.unpack_from(directory.order + "I", entries, start)[0] >> 16 & 0xFF for start in starts]
