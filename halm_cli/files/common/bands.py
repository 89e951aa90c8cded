"""Work on a few rows at a time: temporaries stay small and signals are answered."""

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from typing import BinaryIO, TypeVar

import numpy as np

T = TypeVar("T")
R = TypeVar("R")

# Small enough to stay in the cache, large enough that compressing bands apart costs under 1%.
BAND_BYTES = 1 << 18
# With fewer bands than this, starting threads costs more than it gains.
_BANDS_FOR_THREADS = 8
_MAX_THREADS = 8


def bands(height: int, row_bytes: int) -> list[slice]:
    """Cut `height` rows into runs of about BAND_BYTES."""
    step = max(1, BAND_BYTES // row_bytes)
    return [slice(top, min(top + step, height)) for top in range(0, height, step)]


def bands_of(pixels: np.ndarray) -> list[slice]:
    return bands(len(pixels), pixels[0].nbytes)


def map_in_order(work: Callable[[T], R], items: Sequence[T], threads: int) -> Iterator[R]:
    """Like `map`, but on at most `threads` threads, which run only a little ahead."""
    threads = min(threads, _MAX_THREADS)
    if threads == 1 or len(items) < _BANDS_FOR_THREADS:
        yield from map(work, items)
        return
    from concurrent.futures import Future, ThreadPoolExecutor

    with ThreadPoolExecutor(threads) as pool:
        pending: deque[Future[R]] = deque()
        for item in items:
            pending.append(pool.submit(work, item))
            if len(pending) > 2 * threads:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()


def weigh_by_alpha(pixels: np.ndarray, white: int, *, undo: bool) -> None:
    """Multiply the colours by alpha, which is the last sample, or divide them by it."""
    for band in bands_of(pixels):
        colours, alpha = pixels[band, :, :-1], pixels[band, :, -1:] / np.float64(white)
        with np.errstate(all="ignore"):
            weighed = colours / np.where(alpha > 0, alpha, 1) if undo else colours * alpha
            colours[...] = weighed if pixels.dtype.kind == "f" else np.rint(weighed).clip(max=white)


def read_array(stream: BinaryIO, offset: int, shape: tuple[int, ...], stored: np.dtype) -> np.ndarray:
    """Read raw samples into a new array of native byte order."""
    array = np.empty(shape, stored.newbyteorder("="))
    memory = array.reshape(-1).view(np.uint8)
    stream.seek(offset)
    for band in bands(len(memory), 1):
        if stream.readinto(memory[band]) != band.stop - band.start:  # type: ignore[attr-defined]
            raise EOFError
    return array if stored.isnative else array.byteswap(inplace=True)


def write_array(stream: BinaryIO, array: np.ndarray, stored: np.dtype) -> None:
    """Write raw samples in C order."""
    for band in bands_of(array):
        stream.write(np.ascontiguousarray(array[band], stored).data)
