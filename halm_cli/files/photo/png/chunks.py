"""PNG's chunks, and the metadata in them."""

import struct
import zlib
from contextlib import suppress
from typing import BinaryIO, NamedTuple

from halm_cli.files.common.metadata import Metadata, dpi_from_metric, metric_from_dpi
from halm_cli.files.photo import exif

SIGNATURE = b"\x89PNG\r\n\x1a\n"
GRAY, RGB, INDEXED, GRAY_ALPHA, RGBA = 0, 2, 3, 4, 6
SAMPLES = {GRAY: 1, RGB: 3, INDEXED: 1, GRAY_ALPHA: 2, RGBA: 4}

_XMP_KEY = b"XML:com.adobe.xmp"
_EXIF_KEYS = (b"Raw profile type exif", b"Raw profile type APP1")
_MAX_INFLATED = 1 << 26
_NATIVE = {
    b"gAMA": "gamma",
    b"cHRM": "chromaticities",
    b"sCAL": "the physical scale",
    b"pCAL": "the value calibration",
}


class Chunk(NamedTuple):
    kind: bytes
    data: bytes

    def write(self, stream: BinaryIO) -> None:
        stream.write(struct.pack(">I4s", len(self.data), self.kind))
        stream.write(self.data)
        stream.write(struct.pack(">I", self.checksum()))

    def checksum(self) -> int:
        return zlib.crc32(self.data, zlib.crc32(self.kind))


class Header(NamedTuple):
    width: int
    height: int
    bits: int
    colour_type: int
    compression: int = 0
    filtering: int = 0
    interlace: int = 0

    @classmethod
    def parse(cls, chunk: Chunk) -> "Header":
        if chunk.kind != b"IHDR":
            raise ValueError("it does not start with a standard PNG header")
        header = cls(*struct.unpack(">IIBBBBB", chunk.data))
        depths = {GRAY: (1, 2, 4, 8, 16), INDEXED: (1, 2, 4, 8)}.get(header.colour_type, (8, 16))
        methods = (header.compression, header.filtering, header.interlace >> 1)
        if header.colour_type not in SAMPLES or header.bits not in depths or any(methods):
            raise ValueError("its PNG header is invalid")
        return header

    def chunk(self) -> Chunk:
        return Chunk(b"IHDR", struct.pack(">IIBBBBB", *self))

    @property
    def pixel_bytes(self) -> int:
        """How far back the filters look for the pixel on the left."""
        return max(1, self.bits * SAMPLES[self.colour_type] // 8)

    def row_bytes(self, width: int) -> int:
        return (width * self.bits * SAMPLES[self.colour_type] + 7) // 8


def metadata_of(chunks: list[Chunk]) -> Metadata:
    metadata = Metadata()
    for kind, data in chunks:
        # An unreadable chunk does not harm the picture, and a PNG output still gets a copy of it.
        with suppress(ValueError, IndexError, zlib.error, struct.error):
            if kind == b"iCCP":
                metadata.icc = _inflate(data.partition(b"\0")[2][1:])
            elif kind == b"cICP":
                metadata.adopt_colour_codes(data[0], data[1])
            elif kind == b"pHYs":
                x, y, in_metres = struct.unpack(">IIB", data)
                if in_metres:
                    metadata.dpi = dpi_from_metric(x, y)
            elif kind == b"eXIf":
                exif.adopt(metadata, data)
            elif kind in (b"tEXt", b"zTXt", b"iTXt"):
                _adopt_text(metadata, kind, data)
            elif kind in _NATIVE:
                metadata.native.append(_NATIVE[kind])
    return metadata


def chunks_for(metadata: Metadata) -> list[Chunk]:
    chunks = []
    if metadata.icc:
        chunks.append(Chunk(b"iCCP", b"ICC profile\0\0" + zlib.compress(metadata.icc)))
    if metadata.colour_codes:  # The samples are RGB, and use their full range.
        chunks.append(Chunk(b"cICP", bytes([*metadata.colour_codes, 0, 1])))
    if metadata.dpi:
        chunks.append(Chunk(b"pHYs", struct.pack(">IIB", *metric_from_dpi(metadata.dpi), 1)))
    if metadata.exif:
        chunks.append(Chunk(b"eXIf", metadata.exif))
    if metadata.xmp:
        chunks.append(Chunk(b"iTXt", _XMP_KEY + bytes(5) + metadata.xmp))
    if metadata.comment:
        chunks.append(Chunk(b"iTXt", b"Comment" + bytes(5) + _as_utf8(metadata.comment)))
    return chunks


def _adopt_text(metadata: Metadata, kind: bytes, data: bytes) -> None:
    key, _, text = data.partition(b"\0")
    if key not in (_XMP_KEY, b"Comment", *_EXIF_KEYS):
        metadata.native.append("PNG text")
        return
    if kind == b"zTXt":
        text = _inflate(text[1:])
    elif kind == b"iTXt":
        compressed, text = text[0], text[2:].split(b"\0", 2)[2]
        text = _inflate(text) if compressed else text
    if key == _XMP_KEY:
        metadata.xmp = text
    elif key == b"Comment":
        metadata.comment = _as_utf8(text)
    elif not metadata.exif:  # ImageMagick's form: a name, a length, then hexadecimal digits.
        exif.adopt(metadata, bytes.fromhex(b"".join(text.split()[2:]).decode()))


def _as_utf8(text: bytes) -> bytes:
    try:
        return text.decode().encode()
    except UnicodeDecodeError:
        return text.decode("latin-1").encode()


def _inflate(data: bytes) -> bytes:
    inflater = zlib.decompressobj()
    inflated = inflater.decompress(data, _MAX_INFLATED)
    if not inflater.eof:
        raise ValueError("incomplete or oversized chunk")
    return inflated
