"""Finished frames that wait for their turn to be written."""

from collections import defaultdict
from typing import IO

import numpy as np

IN_MEMORY = 2**28  # Bytes. Along time in a hyperstack, a slab waits for each Z and channel.


class Waiting:
    """What does not fit in memory waits in a temporary file, whose space is used again."""

    def __init__(self) -> None:
        self._held: dict[int, np.ndarray] = {}
        self._filed: dict[int, tuple[int, tuple[int, ...], np.dtype]] = {}
        self._free: dict[int, list[int]] = defaultdict(list)  # Offsets, by their length.
        self._file: IO[bytes] | None = None
        self._bytes = 0

    def __contains__(self, index: int) -> bool:
        return index in self._held or index in self._filed

    def put(self, index: int, pixels: np.ndarray, is_next: bool) -> None:
        if is_next or self._bytes + pixels.nbytes <= IN_MEMORY:
            self._held[index], self._bytes = pixels, self._bytes + pixels.nbytes
            return
        import tempfile

        self._file = self._file or tempfile.TemporaryFile()  # noqa: SIM115 - it is closed once it is empty.
        free = self._free[pixels.nbytes]
        self._filed[index] = self._file.seek(free.pop()) if free else self._file.seek(0, 2), pixels.shape, pixels.dtype
        self._file.write(np.ascontiguousarray(pixels).data)

    def take(self, index: int) -> np.ndarray:
        if index in self._held:
            self._bytes -= self._held[index].nbytes
            return self._held.pop(index)
        assert self._file
        offset, shape, dtype = self._filed.pop(index)
        pixels = np.empty(shape, dtype)
        self._file.seek(offset)
        self._file.readinto(pixels.data)  # type: ignore[attr-defined]
        self._free[pixels.nbytes].append(offset)
        if not self._filed:
            self._file.close()
            self._file, self._free = None, defaultdict(list)
        return pixels
