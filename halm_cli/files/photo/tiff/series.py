"""Which pages form a stack, and which channel each of them is."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from tifffile import TiffFile, TiffPageSeries

from halm_cli.files.photo.tiff.voxels import voxel_size


class PageSeries(NamedTuple):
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
    spacing: Sequence[float] = ()

    def channel(self, plane: int) -> int:
        return int(np.unravel_index(plane, self.shape)[self.axes.index("C")]) if "C" in self.axes else 0


def series_of(file: TiffFile) -> list[PageSeries]:
    found = []
    for number, series in enumerate(file.series):
        size, full = voxel_size(file, number), series.keyframe
        for level in series.levels:
            factors = 1, full.imagelength / level.keyframe.imagelength, full.imagewidth / level.keyframe.imagewidth
            spacing = [side * factor for side, factor in zip(size, factors, strict=False)]
            found.append(_describe(level, series.kind or "")._replace(spacing=spacing))
    return found


def _describe(series: TiffPageSeries, kind: str) -> PageSeries:
    page = series.keyframe
    planes = max(1, math.prod(series.shape) // math.prod(page.shape))
    depth = next((n for n in range(series.ndim) if math.prod(series.shape[:n]) == planes), None)
    shape, axes = ((planes,), "I") if depth is None else (series.shape[:depth], series.axes[:depth])
    offsets = [page.offset] if series.is_truncated else [part.offset if part else 0 for part in series]
    # tifffile stores an array of three or four planes as planar RGB unless told otherwise.
    independent = page.planarconfig == 2 and series.axes[-3:-2] in tuple("CZT")
    return PageSeries(kind, tuple(shape), axes, offsets, planes if series.is_truncated else 1, independent)
