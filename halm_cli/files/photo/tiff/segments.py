"""A page's strips or tiles → its samples, with a check that each is whole.

Left to itself, tifffile pads a short segment with zeros or refuses a long one, depending on its version.
"""

import math
import re
from collections.abc import Iterator
from itertools import product
from typing import BinaryIO, NamedTuple

import numpy as np
from tifffile import TIFF, TiffPage

from halm_cli.files.photo.tiff import tags

# These compress a run of bytes, and know nothing of the picture's size.
_BYTE_CODECS = (tags.LZW, tags.DEFLATE, tags.OLD_DEFLATE, tags.PACKBITS, tags.LZMA, tags.ZSTD, 34926, 50013)
_END_OF_JPEG = b"\xff\xd9"
# A JPEG 2000 stream of three 8-bit components at full size. The decoder turns only subsampled YCbCr into RGB.
_FULL_CHROMA = re.compile(rb"(?s)\xff\x4f\xff\x51.{36}\0\x03(\x07\x01\x01){3}")


class Segment(NamedTuple):
    offset: int
    length: int
    place: tuple[int, slice, slice]  # Its plane, rows and columns, as far as they lie in the picture.
    rows: int
    columns: int


def _segments(page: TiffPage) -> Iterator[Segment]:
    planes, _, height, width, _ = page.shaped
    down, across = _full_shape(page)
    corners = product(range(planes), range(0, height, down), range(0, width, across))
    for offset, length, (plane, top, left) in zip(page.dataoffsets, page.databytecounts, corners, strict=False):
        rows, columns = min(down, height - top), min(across, width - left)
        yield Segment(offset, length, (plane, slice(top, top + rows), slice(left, left + columns)), rows, columns)


def _full_shape(page: TiffPage) -> tuple[int, int]:
    return (page.tilelength, page.tilewidth) if page.is_tiled else (page.rowsperstrip, page.imagewidth)


def _byte_count(page: TiffPage, rows: int, columns: int) -> int:
    bits = page.bitspersample
    return rows * math.ceil(columns * (bits * page.shaped[-1] if isinstance(bits, int) else sum(bits)) / 8)


def _stored_width(page: TiffPage, segment: Segment, length: int) -> int:
    """How many columns `length` plain bytes hold. Some writers cut a tile at the picture's edge."""
    if length == _byte_count(page, segment.rows, segment.columns):
        return segment.columns
    width = _full_shape(page)[1]
    if length < (needed := _byte_count(page, segment.rows, width)):
        raise ValueError(f"a {'tile' if page.is_tiled else 'strip'} holds only {length} of its {needed} bytes")
    return width


def check_plain_lengths(page: TiffPage) -> None:
    """Without compression, the lengths can be checked before any pixel is read."""
    if page.compression == tags.UNCOMPRESSED:
        for segment in (segment for segment in _segments(page) if segment.offset and segment.length):
            _stored_width(page, segment, segment.length)


def decode(stream: BinaryIO, page: TiffPage) -> np.ndarray:
    """Shaped (planes, H, W, S), where planes or S is 1."""
    assert page.dtype is not None
    samples = np.empty((page.shaped[0], *page.shaped[2:]), page.dtype)
    for index, segment in enumerate(_segments(page)):
        if segment.offset and segment.length:
            stream.seek(segment.offset)
            decoded = _decode_segment(page, index, segment, stream.read(segment.length))
            samples[segment.place] = decoded[: segment.rows, : segment.columns]
        else:
            samples[segment.place] = page.nodata
    return samples


def _decode_segment(page: TiffPage, index: int, segment: Segment, data: bytes) -> np.ndarray:
    assert page.dtype is not None
    if page.compression in tags.JPEG[1:] and page.jpegheader is None:
        if _END_OF_JPEG not in data:  # libjpeg would fill in the rest with gray.
            raise ValueError("a JPEG strip or tile is cut short")
        if page.shaped[0] > 1:  # Each sample is a gray JPEG of its own.
            from imagecodecs import jpeg_decode

            return jpeg_decode(data, tables=page.jpegtables)[..., None]
    elif page.compression in _BYTE_CODECS:
        plain = _decompressed(page, data)
        width = _stored_width(page, segment, len(plain))
        if page.bitspersample == 8 * page.dtype.itemsize:
            return _unpacked(page, plain, (segment.rows, width, page.shaped[-1]))
    decoded = page.decode(data, index, jpegtables=page.jpegtables, jpegheader=page.jpegheader)[0]
    assert decoded is not None
    if page.compression == tags.APERIO_YCBCR and _FULL_CHROMA.match(data):
        from PIL import Image

        return np.asarray(Image.merge("YCbCr", Image.fromarray(decoded[0]).split()).convert("RGB"))
    return decoded[0]


def _decompressed(page: TiffPage, data: bytes) -> bytes:
    """With room to spare, as some writers put more into the last strip than the picture has left."""
    assert page.dtype is not None
    if page.fillorder == 2:
        from imagecodecs import bitorder_decode

        data = bytes(bitorder_decode(data))
    room = 2 * math.prod(_full_shape(page)) * page.shaped[-1] * page.dtype.itemsize
    return TIFF.DECOMPRESSORS[page.compression](data, out=room)


def _unpacked(page: TiffPage, plain: bytes, shape: tuple[int, int, int]) -> np.ndarray:
    assert page.dtype is not None
    order = page.parent.byteorder if page.predictor in (1, 2, 34892, 34893) else "="  # Floats are predicted by byte.
    values = np.frombuffer(plain, page.dtype.newbyteorder(order), math.prod(shape)).reshape(shape)
    if page.predictor == 1:
        return values
    return TIFF.UNPREDICTORS[page.predictor](values.astype(page.dtype), axis=-2)
