"""Which pages form a stack, and which channel each of them is."""

import math
from typing import NamedTuple

import numpy as np
from tifffile import TiffFile, TiffPageSeries


class Stack(NamedTuple):
    """One series of tifffile's, at one resolution."""

    kind: str
    shape: tuple[int, ...]
    """Of the axes that run across pages."""
    axes: str
    offsets: list[int]
    """Of each page's directory; 0 for a page that is not in the file."""
    planes_per_page: int
    """Above 1 where the planes follow the first without directories, as in ImageJ files over 4 GB."""
    independent_samples: bool

    def channel(self, plane: int) -> int:
        return int(np.unravel_index(plane, self.shape)[self.axes.index("C")]) if "C" in self.axes else 0


def stacks_of(file: TiffFile) -> list[Stack]:
    return [_stack(level, series.kind or "") for series in file.series for level in series.levels]


def _stack(series: TiffPageSeries, kind: str) -> Stack:
    page = series.keyframe
    planes = max(1, math.prod(series.shape) // math.prod(page.shape))
    depth = next((n for n in range(series.ndim) if math.prod(series.shape[:n]) == planes), None)
    shape, axes = ((planes,), "I") if depth is None else (series.shape[:depth], series.axes[:depth])
    offsets = [page.offset] if series.is_truncated else [part.offset if part else 0 for part in series]
    # tifffile stores an array of three or four planes as planar RGB unless told otherwise.
    independent = page.planarconfig == 2 and series.axes[-3:-2] in tuple("CZT")
    return Stack(kind, tuple(shape), axes, offsets, planes if series.is_truncated else 1, independent)
