"""The noise's variance from place to place in one frame, over that of the plan."""

from collections.abc import Callable
from functools import partial

import numpy as np

from halm_cli.image import tiles
from halm_cli.image.tiles import Tile
from halm_cli.noise import local
from halm_cli.noise.blocks import BLOCK, RINGS
from halm_cli.noise.noise import Noise
from halm_cli.system.threads import Threads

PlanesOf = Callable[[Tile], tuple[np.ndarray, np.ndarray | None]]  # A tile's planes, and where they are hidden.


class NoiseMap:
    """A value for each 8×8 block, in those planes whose noise is uneven."""

    def __init__(self) -> None:
        self.maps: dict[int, np.ndarray] = {}

    def measure(self, noise: Noise, shape: tuple[int, ...], planes_of: PlanesOf, threads: Threads) -> None:
        grid = -(-shape[0] // BLOCK), -(-shape[1] // BLOCK)
        groups = noise.uneven_groups
        members = [[noise.planes[index] for index in group] for group in groups]
        rings = np.empty((len(groups), *grid, RINGS), np.float32)

        def measure_tile(tile: Tile) -> None:
            powers = local.block_powers(*planes_of(tile))
            for target, group, planes in zip(rings, groups, members, strict=True):
                tile.crop(target, BLOCK)[:] = local.relative_rings(powers[group], planes)

        def map_tile(number: int, variance: np.ndarray, tile: Tile) -> None:
            variance[tile.core] = local.local_variance(tile.crop(rings[number]), members[number])[tile.inner]

        threads.map(measure_tile, tiles.cover(shape, 0, False))
        for number, group in enumerate(groups):
            variance = np.empty(grid, np.float32)
            threads.map(partial(map_tile, number, variance), tiles.cover(grid, local.REACH, False))
            self.maps |= dict.fromkeys(group, variance)

    def on(self, tile: Tile, level: int, plane: int) -> np.ndarray | None:
        """For each pixel of a tile of that level, or None if the plane's noise is even."""
        if plane not in self.maps:
            return None
        cell = BLOCK >> level  # It is 1 at the last level.
        pixels = tile.crop(self.maps[plane], cell).repeat(cell, axis=0).repeat(cell, axis=1)
        return pixels[: tile.shape[0], : tile.shape[1]]
