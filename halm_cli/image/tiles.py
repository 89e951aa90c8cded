"""Cutting a plane into overlapping tiles. The cut depends on the plane alone, never on the threads."""

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np

SIDE = 768  # The longest side of a tile, before its halo.
SLAB_TILE = 2**20  # The most voxels in a tile of a slab, likewise. Larger ones have less halo, but are no faster.
ALIGN = 8  # Tiles start at multiples of this, so blocks and pyramid cells lie as they would without tiles.


class Tile(NamedTuple):
    rows: range  # With the halo. On a periodic plane it may reach past the borders.
    columns: range
    core: tuple[slice, slice]  # The part of the plane whose result comes from this tile.
    is_whole: bool  # Whether it covers the whole plane.

    @property
    def pixels(self) -> int:
        return math.prod(span.stop - span.start for span in self.core)

    @property
    def inner(self) -> tuple[slice, slice]:
        """The core, counted from the corner of the halo."""
        (y, x), top, left = self.core, self.rows.start, self.columns.start
        return slice(y.start - top, y.stop - top), slice(x.start - left, x.stop - left)

    def crop(self, plane: np.ndarray, reduction: int = 1) -> np.ndarray:
        """The tile and its halo, from the first two axes of the plane, or of one `reduction` times smaller."""
        for axis, span in enumerate((self.rows, self.columns)):
            start, stop = span.start // reduction, -(-span.stop // reduction)
            inside = start >= 0 and stop <= plane.shape[axis]
            index = slice(start, stop) if inside else np.arange(start, stop) % plane.shape[axis]
            plane = plane[index] if axis == 0 else plane[:, index]
        return plane

    def crop_planes(self, planes: np.ndarray, reduction: int = 1) -> np.ndarray:
        """The same from the last two axes."""
        others = range(planes.ndim - 2)
        return self.crop(planes.transpose(-2, -1, *others), reduction).transpose(*(k + 2 for k in others), 0, 1)


def whole(shape: tuple[int, ...]) -> list[Tile]:
    return [Tile(range(shape[0]), range(shape[1]), (slice(0, shape[0]), slice(0, shape[1])), True)]


def cover(shape: tuple[int, ...], halo: int, periodic: bool, depth: int = 1) -> list[Tile]:
    """Tiles of near equal size, for a slab of `depth` frames. Unless it is tiny, two threads share them evenly."""
    halo = -(-halo // ALIGN) * ALIGN
    longest = max(SIDE, 8 * halo) if depth == 1 else max(min(SIDE, math.isqrt(SLAB_TILE // depth)), 4 * halo)
    counts = [math.ceil(side / longest) for side in shape[:2]]
    # A square is cut across its rows, as rows of 256 or 512 pixels would compete for the same places in the cache.
    longer = int(shape[1] >= shape[0])
    if (
        math.prod(counts) % 2
        and shape[longer] >= max((8 if depth == 1 else 4) * halo, 16)
        and shape[0] * shape[1] * depth >= 200**2
    ):
        counts[longer] += 1

    def spans(side: int, count: int) -> list[tuple[range, slice]]:
        cuts = [*(k * side // count // ALIGN * ALIGN for k in range(count)), side]
        least, most = (-halo, side + halo) if periodic else (0, side)
        return [
            (range(max(start - halo, least), min(stop + halo, most)), slice(start, stop))
            for start, stop in pairwise(cuts)
        ]

    down, across = spans(shape[0], counts[0]), spans(shape[1], counts[1])
    return [Tile(rows, columns, (y, x), counts == [1, 1]) for rows, y in down for columns, x in across]
