"""Cutting a plane into overlapping tiles. The cut depends on the plane alone, never on the threads."""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from halm_cli.image.windows import Box, crop, shape_of, whole_box, within

SIDE = 640  # The longest side of a tile, before its halo. With 768, a large photograph takes 7% more memory.
SLAB_TILE = 2**20  # The most voxels in a tile of a slab, before its halo. Larger tiles are no faster.
CHANNELS_FOR_A_FRAME = 5  # Mixed channels take far less memory than frames, as few planes are solved for.
ALIGN = 8  # Tiles start at multiples of this, so blocks and pyramid cells lie as they would without tiles.
GRID = 64  # Windows start at multiples of this, so that the same holds at every level of the pyramid.


class Tile(NamedTuple):
    box: Box  # With the halo. On a periodic plane it may reach past the borders.
    core: Box  # The part of the plane whose result comes from this tile.
    is_whole: bool  # Whether it is the only tile.

    @property
    def shape(self) -> tuple[int, int]:
        """With the halo."""
        return shape_of(self.box)

    @property
    def pixels(self) -> int:
        """Of the core."""
        return math.prod(shape_of(self.core))

    @property
    def inner(self) -> Box:
        """The core, counted from the corner of the halo."""
        return within(self.core, self.box)

    def crop(self, plane: np.ndarray, reduction: int = 1) -> np.ndarray:
        """The tile and its halo, from the first two axes of the plane, or of one `reduction` times smaller."""
        return crop(plane, reduced(self.box, reduction))

    def crop_planes(self, planes: np.ndarray, reduction: int = 1) -> np.ndarray:
        """The same from the last two axes."""
        others = range(planes.ndim - 2)
        return self.crop(planes.transpose(-2, -1, *others), reduction).transpose(*(k + 2 for k in others), 0, 1)


def reduced(box: Box, reduction: int) -> Box:
    """The box that covers it in a plane that many times smaller."""
    rows, columns = (slice(span.start // reduction, -(-span.stop // reduction)) for span in box)
    return rows, columns


def whole(shape: Sequence[int], core: Box | None = None) -> list[Tile]:
    return [Tile(whole_box(shape), core or whole_box(shape), True)]


def cover(shape: Sequence[int], halo: int, periodic: bool, depth: int = 1, core: Box | None = None) -> list[Tile]:
    """Tiles of near equal size over the `core`, by default the whole plane, of a slab of `depth` frames.

    Unless the core is tiny, their number is even, so that two threads get equal shares. If the shape has many
    channels, they count as depth.
    """
    depth *= max(math.prod(shape[2:]) // CHANNELS_FOR_A_FRAME, 1)
    halo, core = -(-halo // ALIGN) * ALIGN, core or whole_box(shape)
    sides = shape_of(core)
    longest = max(SIDE, 8 * halo) if depth == 1 else max(min(SIDE, math.isqrt(SLAB_TILE // depth)), 4 * halo)
    counts = [math.ceil(side / longest) for side in sides]
    # A square is cut across its rows, as rows of 256 or 512 pixels would compete for the same places in the cache.
    longer = int(sides[1] >= sides[0])
    if (
        math.prod(counts) % 2
        and sides[longer] >= max((8 if depth == 1 else 4) * halo, 16)
        and math.prod(sides) * depth >= 200**2
    ):
        counts[longer] += 1
    cuts = [
        [*(span.start + k * side // count // ALIGN * ALIGN for k in range(count)), span.stop]
        for span, side, count in zip(core, sides, counts, strict=True)
    ]
    return _between(cuts, shape, [halo, halo], periodic)


def grid(shape: Sequence[int], chunks: Sequence[int], halo: int, periodic: bool) -> list[Tile]:
    """Windows of about the size of the `chunks`, or of several, so that the overlap does not outweigh them."""
    halo, cuts = math.ceil(halo / GRID) * GRID, []
    for side, chunk in zip(shape, chunks, strict=False):
        size = math.ceil(math.ceil(max(4 * halo, 1) / chunk) * chunk / GRID) * GRID
        cuts.append([0, *range(size, side - max(halo, GRID) + 1, size), side])
    return _between(cuts, shape, [halo if len(own) > 2 else 0 for own in cuts], periodic)


def _between(cuts: list[list[int]], shape: Sequence[int], halos: list[int], periodic: bool) -> list[Tile]:
    """`cuts` and `halos` are given for each axis."""

    def spans(places: list[int], side: int, halo: int) -> list[tuple[slice, slice]]:
        least, most = (-halo, side + halo) if periodic else (0, side)
        return [
            (slice(max(start - halo, least), min(stop + halo, most)), slice(start, stop))
            for start, stop in pairwise(places)
        ]

    down, across = map(spans, cuts, shape, halos)
    alone = len(down) == len(across) == 1
    return [Tile((rows, columns), (y, x), alone) for rows, y in down for columns, x in across]
