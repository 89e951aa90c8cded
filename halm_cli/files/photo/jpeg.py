"""JPEG. Pillow codes the pixels. The metadata segments, and whatever follows the picture, are copied as they are."""

import re
import struct
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from PIL.JpegImagePlugin import JpegImageFile

from halm_cli.errors import FileError
from halm_cli.files.common.metadata import ATTACHMENTS, COMMENT, EXIF, ICC, RESOLUTION, XMP, Metadata
from halm_cli.files.common.output import DEFAULT_QUALITY, Capabilities, Output
from halm_cli.files.common.picture import Input, Picture
from halm_cli.files.photo import exif, pillow
from halm_cli.image.frame import Frame

_APP0, _APP1, _APP2, _APP11, _APP13, _APP14, _COM = 0xE0, 0xE1, 0xE2, 0xEB, 0xED, 0xEE, 0xFE
_FRAME_HEADERS = set(range(0xC0, 0xD0)) - {0xC4, 0xC8, 0xCC}
_JFIF, _XMP, _ICC, _MPF = b"JFIF\0", b"http://ns.adobe.com/xap/1.0/\0", b"ICC_PROFILE\0", b"MPF\0"
_MORE_XMP = b"http://ns.adobe.com/xmp/extension/\0"  # Phones keep depth maps and the unblurred picture there.
_START, _END = b"\xff\xd8", b"\xff\xd9"
_MARKER = re.compile(rb"\xff[\xc0-\xcf\xd9-\xfe]")  # One that has a segment, or the end. No scan holds these bytes.
_MAX_SEGMENT = 65533
_MP_ENTRIES = 0xB002
_MP_MULTI_FRAME = 0x02  # The class of a panorama, stereo or multi-angle view.
_MODES = {1: "L", 3: "RGB", 4: "CMYK"}


class MarkerSegment(NamedTuple):
    marker: int
    data: bytes

    def is_portable(self) -> bool:
        """Whether this is metadata that stays true when the pixels are coded again.

        Adobe's colour transform does not, and nor do APP11's signatures and extension layers.
        """
        return (_APP0 <= self.marker <= _APP0 + 15 or self.marker == _COM) and self.marker not in (_APP11, _APP14)

    def encoded(self) -> bytes:
        return struct.pack(">BBH", 0xFF, self.marker, len(self.data) + 2) + self.data


class Markers:
    """The segments of the picture that `data` starts with, and where it ends: at 0 if it is cut short."""

    def __init__(self, data: bytes) -> None:
        self.segments, place = list[MarkerSegment](), 0
        while (found := _MARKER.search(data, place)) and found[0] != _END:
            place = found.end() + max(int.from_bytes(data[found.end() : found.end() + 2], "big"), 2)
            self.segments.append(MarkerSegment(found[0][1], data[found.end() + 2 : place]))
        self.end = found.end() if found else 0
        header = next((content for marker, content in self.segments if marker in _FRAME_HEADERS), b"")
        self.bits, self.height, self.width, self.samples = struct.unpack_from(">BHHB", header + bytes(6))
        # The multi-picture index has a row for each picture: its class, length, offset from the index, and links.
        self.index = self.first(_APP2, _MPF)
        self.index_start = data.find(_MPF + self.index) + len(_MPF)
        rows = (directory := exif.parse(self.index)).raw(_MP_ENTRIES)
        self.pictures = np.frombuffer(rows, directory.order + "u4", len(rows) // 16 * 4).reshape(-1, 4)

    def all(self, marker: int, prefix: bytes = b"") -> list[bytes]:
        """What follows `prefix`, in each such segment."""
        return [data[len(prefix) :] for own, data in self.segments if own == marker and data.startswith(prefix)]

    def first(self, marker: int, prefix: bytes) -> bytes:
        return next(iter(self.all(marker, prefix)), b"")

    def is_peer_of(self, main: "Markers") -> bool:
        """Whether this is no attachment. Those are smaller than the main picture, or lack its EXIF or its index."""
        lacks_exif = main.all(_APP1, exif.PREFIX) and not self.all(_APP1, exif.PREFIX)
        lacks_index = main.index and not self.index
        return self.height * self.width >= main.height * main.width and not (lacks_exif or lacks_index)


class Reader(Picture):
    format = "jpeg"

    def __init__(self, source: Input) -> None:
        super().__init__(source)
        data = self.file_bytes()
        self.main = main = Markers(data)
        if not main.end:  # libjpeg would decode a tail of zeros as picture.
            raise EOFError
        if not main.samples:
            raise ValueError("it has no frame header")
        self._check_size(main.height, main.width)
        if main.bits != 8 or main.samples not in _MODES:
            raise FileError(
                f"{self.name} is a JPEG with {main.samples} × {main.bits} bits per pixel; only 8-bit gray, RGB and "
                "CMYK are supported. Convert it to TIFF."
            )
        shape = (main.height, main.width, main.samples)[: 3 if main.samples > 1 else 2]
        self.frames = [Frame(shape, np.dtype("u1"), main.samples == 3)]
        self.colour_space = "CMYK" if main.samples == 4 else None
        self.lossy = True
        self.metadata = _metadata_of(main)
        self.has_attachments = bool(data[main.end :].strip(b"\0\xff \r\n"))
        if self.has_attachments:
            self._check_attachments(data)
            self.metadata.native.append(ATTACHMENTS)

    def _check_attachments(self, data: bytes) -> None:
        main, listed = self.main, self.main.pictures[1:].tolist()
        if any(kind >> 16 & 0xFF == _MP_MULTI_FRAME for kind, *_ in listed):
            raise FileError(
                f"{self.name} holds {len(listed) + 1} views (MPO), which is not supported. Save them as separate files."
            )
        end = max([main.end, *(main.index_start + offset + length for _, length, offset, _ in listed)])
        if (rest := data[end:].lstrip(b"\0\r\n")).startswith(_START) and Markers(rest).is_peer_of(main):
            raise self._refuse_several()

    def _decode(self, index: int) -> np.ndarray:
        self._stream.seek(0)
        return pillow.to_array(JpegImageFile(self._stream))


class Writer(Output):
    format = "jpeg"
    can = Capabilities("JPEG", (ICC, RESOLUTION, EXIF, XMP, COMMENT), cmyk=True, quality=True, max_side=65500)

    def _prepare(self) -> None:
        source, metadata = self._picture, self._metadata
        if isinstance(source, Reader):
            self._segments = [segment for segment in source.main.segments if segment.is_portable()]
            if source.has_attachments:
                self.notes.append(f"{source.name}: {ATTACHMENTS} are copied, and not denoised.")
            else:  # An index would list pictures that are not there.
                self._segments = [segment for segment in self._segments if not segment.data.startswith(_MPF)]
            return
        if len(exif.PREFIX + metadata.exif) > _MAX_SEGMENT:
            metadata.exif = exif.orientation_only(metadata.orientation)
            self.notes.append(f"{source.name}: EXIF is too long for JPEG; only the orientation is kept.")
        if len(_XMP + metadata.xmp) > _MAX_SEGMENT:
            metadata.xmp = b""
        if len(metadata.comment) > _MAX_SEGMENT:
            metadata.comment = b""
        if len(metadata.icc) > 255 * (_MAX_SEGMENT - len(_ICC) - 2):
            metadata.icc = b""
        if metadata.dpi and not all(1 <= dpi <= 65535 for dpi in metadata.dpi):
            metadata.dpi = None
        self._segments = list(_segments_for(metadata, is_cmyk=source.colour_space == "CMYK"))

    def _coded(self, pixels: np.ndarray) -> bytes:
        mode, quality = _MODES[np.atleast_3d(pixels).shape[2]], self._quality or DEFAULT_QUALITY
        coded = pillow.encode(pixels, mode, "JPEG", quality=quality, subsampling="4:4:4")
        coded = coded.removeprefix(_START).removeprefix(_jfif(None).encoded())
        main, source = b"".join([_START, *(segment.encoded() for segment in self._segments), coded]), self._picture
        if isinstance(source, Reader) and source.has_attachments:
            return _with_new_index(main, source.main) + source.file_bytes()[source.main.end :]
        return main


def _with_new_index(main: bytes, old: Markers) -> bytes:
    """Correct the length of the main picture, and the offsets of the others.

    XMP and Samsung's trailer count from the end of the main picture or of the file, so they stay true.
    """
    if not len(old.pictures):
        return main
    pictures, index_start = old.pictures.astype(np.int64), main.index(_MPF + old.index) + len(_MPF)
    pictures[0, 1] = len(main)
    pictures[pictures[:, 2] > 0, 2] += (len(main) - index_start) - (old.end - old.index_start)
    index = old.index.replace(old.pictures.tobytes(), pictures.astype(old.pictures.dtype).tobytes())
    return main.replace(old.index, index, 1)


def _metadata_of(main: Markers) -> Metadata:
    metadata = Metadata(xmp=main.first(_APP1, _XMP), native=["IPTC"] if main.all(_APP13) else [])
    metadata.native += ["the extended XMP"] if main.all(_APP1, _MORE_XMP) else []
    metadata.icc = b"".join(part[2:] for part in sorted(main.all(_APP2, _ICC)))  # Each starts with two counters.
    metadata.comment = b"\n".join(comment.rstrip(b"\0") for comment in main.all(_COM))
    unit, x, y = struct.unpack_from(">2xBHH", main.first(_APP0, _JFIF) + bytes(7))
    if unit in (1, 2) and x and y:
        metadata.dpi = (x, y) if unit == 1 else (2.54 * x, 2.54 * y)
    exif.adopt(metadata, main.first(_APP1, exif.PREFIX))
    return metadata


def _jfif(dpi: tuple[float, float] | None) -> MarkerSegment:
    return MarkerSegment(_APP0, _JFIF + struct.pack(">BBBHH2x", 1, 1, bool(dpi), *map(round, dpi or (1, 1))))


def _segments_for(metadata: Metadata, *, is_cmyk: bool) -> Iterator[MarkerSegment]:
    if metadata.dpi or not is_cmyk:
        yield _jfif(metadata.dpi)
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
