"""Samples → PNG's compressed rows. Bands are deflated apart, so threads do not change the bytes."""

import zlib
from collections.abc import Iterator

import numpy as np

from halm_cli.files.common.bands import bands, map_in_order
from halm_cli.files.common.bits import pack_rows
from halm_cli.files.photo.png.chunks import INDEXED, Header

_NONE, _UP, _AVERAGE, _PAETH = 0, 2, 3, 4
# Filter and zlib strategy, all at level 1. On smoothed photographs the best of these is within 6% of
# level 6 at a quarter to an eighth of its time; which one is best varies, so a sample decides.
_METHODS = (
    (_AVERAGE, zlib.Z_RLE),
    (_PAETH, zlib.Z_RLE),
    (_AVERAGE, zlib.Z_DEFAULT_STRATEGY),
    (_UP, zlib.Z_DEFAULT_STRATEGY),
)
_SAMPLE_ROWS, _SAMPLE_COLUMNS = 8, 512


def encode(header: Header, samples: np.ndarray, threads: int) -> Iterator[bytes]:
    """The zlib stream for `samples`, in pieces."""
    filter, strategy = _choose_method(header, samples)

    def compress(band: slice) -> tuple[np.ndarray, bytes]:
        rows = _rows(header, samples[max(band.start - 1, 0) : band.stop])
        if band.start == 0:
            rows = np.vstack([np.zeros_like(rows[:1]), rows])
        filtered = _filter(rows[1:], rows[:-1], filter, header.pixel_bytes)
        return filtered, _deflate(filtered, strategy)

    start, checksum = b"\x78\x01", 1
    for filtered, piece in map_in_order(compress, bands(header.height, header.row_bytes(header.width)), threads):
        checksum = zlib.adler32(filtered.data, checksum)
        yield start + piece
        start = b""
    yield b"\x03\x00" + checksum.to_bytes(4, "big")  # An empty final block.


def _choose_method(header: Header, samples: np.ndarray) -> tuple[int, int]:
    if header.colour_type == INDEXED or header.bits < 8:
        return _NONE, zlib.Z_DEFAULT_STRATEGY
    chosen = (2 * np.arange(_SAMPLE_ROWS) + 1) * header.height // (2 * _SAMPLE_ROWS)
    left = max(0, (header.width - _SAMPLE_COLUMNS) // 2)
    middle = samples[:, left : left + _SAMPLE_COLUMNS]
    rows, above = _rows(header, middle[chosen]), _rows(header, middle[chosen - 1])
    return min(_METHODS, key=lambda m: len(_deflate(_filter(rows, above, m[0], header.pixel_bytes), m[1])))


def _rows(header: Header, samples: np.ndarray) -> np.ndarray:
    return pack_rows(samples.reshape(len(samples), -1), header.bits)


def _filter(rows: np.ndarray, above: np.ndarray, filter: int, pixel_bytes: int) -> np.ndarray:
    """Each row minus its prediction, after a byte that names the filter."""
    prediction: np.ndarray | int = 0
    if filter == _UP:
        prediction = above
    elif filter == _AVERAGE:
        left = _shifted(rows, pixel_bytes)
        prediction = (left & above) + ((left ^ above) >> 1)
    elif filter == _PAETH:
        prediction = _paeth(_shifted(rows, pixel_bytes), above, _shifted(above, pixel_bytes))
    filtered = np.empty((len(rows), 1 + rows.shape[1]), np.uint8)
    filtered[:, 0] = filter
    np.subtract(rows, prediction, out=filtered[:, 1:])
    return filtered


def _shifted(rows: np.ndarray, count: int) -> np.ndarray:
    shifted = np.zeros_like(rows)
    shifted[:, count:] = rows[:, :-count]
    return shifted


def _paeth(left: np.ndarray, above: np.ndarray, corner: np.ndarray) -> np.ndarray:
    """The neighbour nearest to left + above − corner. Masks multiply faster than `np.where` selects."""
    down, across = np.subtract(left, corner, dtype=np.int16), np.subtract(above, corner, dtype=np.int16)
    to_left, to_above, to_corner = np.abs(across), np.abs(down), np.abs(across + down)
    other = corner + (above - corner) * (to_above <= to_corner)
    return other + (left - other) * (to_left <= np.minimum(to_above, to_corner))


def _deflate(data: np.ndarray, strategy: int) -> bytes:
    deflater = zlib.compressobj(1, zlib.DEFLATED, -zlib.MAX_WBITS, zlib.DEF_MEM_LEVEL, strategy)
    return deflater.compress(data.data) + deflater.flush(zlib.Z_SYNC_FLUSH)
