"""PNG's compressed rows → samples, a band at a time.

The kernel undoes the row filters, or else Pillow. Given the whole file, Pillow would keep only the high byte
of 16-bit colour, pad a stream that has too few rows, and hold a second copy of the picture.
"""

import zlib
from collections.abc import Iterator

import numpy as np

from halm_cli.files.common.bands import bands
from halm_cli.files.common.bits import unpack_rows
from halm_cli.files.photo.png.chunks import SAMPLES, Header
from halm_cli.kernel import kernel, uses_kernel

# The first row, first column, row step and column step of each pass.
_ADAM7 = ((0, 0, 8, 8), (0, 4, 8, 8), (4, 0, 8, 4), (0, 2, 4, 4), (2, 0, 4, 2), (0, 1, 2, 2), (1, 0, 2, 1))
_MODES = {1: "L", 2: "LA", 3: "RGB", 4: "RGBA"}


def decode(header: Header, compressed: Iterator[bytes], samples: np.ndarray) -> None:
    """Fill `samples`, of shape (H, W, S), from the pieces of the zlib stream."""
    inflater = _Inflater(compressed)
    for top, left, down, across in _ADAM7 if header.interlace else ((0, 0, 1, 1),):
        part = samples[top::down, left::across]
        if not part.size:
            continue
        width = part.shape[1]
        above = np.zeros(header.row_bytes(width), np.uint8)
        for band in bands(len(part), len(above)):
            filtered = np.frombuffer(inflater.take(len(part[band]) * (1 + len(above))), np.uint8)
            rows = _unfilter(filtered.reshape(-1, 1 + len(above)), above, header.pixel_bytes)
            above = rows[-1]
            values = unpack_rows(rows, header.bits, width * SAMPLES[header.colour_type])
            part[band] = values.reshape(part[band].shape)
    for _ in compressed:  # The checksum of a chunk is verified at its end.
        pass


class _Inflater:
    def __init__(self, pieces: Iterator[bytes]) -> None:
        self._pieces = pieces
        self._zlib = zlib.decompressobj()

    def take(self, count: int) -> bytes:
        parts = []
        while count:
            piece = self._zlib.unconsumed_tail or next(self._pieces, b"")
            parts.append(self._zlib.decompress(piece, count))
            if not parts[-1] and (not piece or self._zlib.eof):
                raise EOFError
            count -= len(parts[-1])
        return b"".join(parts)


def _unfilter(filtered: np.ndarray, above: np.ndarray, pixel_bytes: int) -> np.ndarray:
    """Rows that each start with their filter's number → plain rows. `above` precedes the first."""
    if uses_kernel():
        rows = np.empty((len(filtered), len(above)), np.uint8)
        kernel.unfilter(filtered, above, pixel_bytes, rows)
        return rows
    from PIL import Image

    if pixel_bytes > 4:  # Filters work on bytes, so high and low bytes are two 8-bit pictures.
        rows = np.empty((len(filtered), len(above)), np.uint8)
        for byte in (0, 1):
            half = np.hstack([filtered[:, :1], filtered[:, 1 + byte :: 2]])
            rows[:, byte::2] = _unfilter(half, above[byte::2], pixel_bytes // 2)
        return rows
    stored = zlib.compress(b"\0" + above.tobytes() + filtered.tobytes(), 0)
    mode, size = _MODES[pixel_bytes], (len(above) // pixel_bytes, 1 + len(filtered))
    image = Image.frombytes(mode, size, stored, "zip", mode)
    return np.frombuffer(image.tobytes(), np.uint8).reshape(-1, len(above))[1:]
