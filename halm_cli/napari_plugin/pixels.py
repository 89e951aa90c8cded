"""A layer's pixels in memory. Those of a Dask or Zarr array are read once, when they are first needed."""

import math
import threading
from collections.abc import Callable
from typing import Any

import numpy as np
import psutil

from halm_cli import HalmError

READ_AT_ONCE = 2**26  # Bytes. Cancelling waits for one such read.


class Pixels:
    def __init__(self, data: Any) -> None:
        """`data` is any array that napari can show."""
        self.data, self.shape, self.dtype = data, tuple(data.shape), np.dtype(data.dtype)
        self._array, self._lock = data if isinstance(data, np.ndarray) else None, threading.Lock()
        self._rows_read = self.shape[0] if self._array is not None else 0

    def check_room(self, bytes_per_sample: int) -> None:
        """For new arrays of the layer's shape, besides what is still to be read."""
        needed = math.prod(self.shape) * (bytes_per_sample + (self._array is None) * self.dtype.itemsize)
        if needed > (free := psutil.virtual_memory().available):
            raise HalmError(
                f"This layer needs {needed / 1e9:.1f} GB of memory, and {free / 1e9:.1f} GB is free. "
                "The halm command can denoise its file, as it reads a few planes at a time."
            )

    def read(self, progress: Callable[[float], object]) -> np.ndarray:
        """If `progress` raises an exception, the next call goes on from there."""
        with self._lock:
            if self._array is None:
                self.check_room(0)
                self._array = np.empty(self.shape, self.dtype)
            while (start := self._rows_read) < self.shape[0]:
                progress(start / self.shape[0])
                rows = slice(start, min(start + self._rows_at_once(), self.shape[0]))
                self._array[rows], self._rows_read = np.asarray(self.data[rows]), rows.stop
            return self._array

    def _rows_at_once(self) -> int:
        """Whole chunks, so that none is decoded twice. Dask lists their lengths, and Zarr gives one."""
        chunk = int(np.max((getattr(self.data, "chunks", None) or [1])[0]))
        return chunk * max(READ_AT_ONCE // (chunk * math.prod(self.shape[1:]) * self.dtype.itemsize), 1)
