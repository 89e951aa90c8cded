"""One frame as the tiles see it: its values, its unknown pixels and its noise."""

from collections.abc import Callable, Sequence

import numpy as np

from halm_cli.engine.noise_map import NoiseMap
from halm_cli.engine.threads import Threads
from halm_cli.image.frame import Frame, colours, hidden
from halm_cli.image.holes import filled
from halm_cli.image.tiles import Tile
from halm_cli.planning.plan import Plan

Store = Callable[[Tile, np.ndarray], None]  # Takes a tile's core of one frame, as channels on the [0, 1] scale.


class FrameSource:
    """Pixels that are `unknown`, (channels or 1, rows, columns), hold a first guess, and have no weight in the solve.

    `reference` gives a tile of the reference's channels on the [0, 1] scale.
    """

    depth: tuple[int, ...] = ()

    def __init__(
        self,
        pixels: np.ndarray,
        frame: Frame,
        plan: Plan,
        unknown: np.ndarray | None = None,
        reference: Callable[[Tile], np.ndarray] | None = None,
    ) -> None:
        self.pixels, self.frame, self.plan, self.reference = pixels, frame, plan, reference
        self._unknown, self._noise_map = unknown, NoiseMap()
        self._all_visible: set[tuple[range, range]] = set()

    def measure_noise(self, threads: Threads) -> None:
        def planes_and_unknown(tile: Tile) -> tuple[np.ndarray, np.ndarray | None]:
            return self.plan.to_planes(self.scaled(tile)), self.unknown(tile)

        if self.plan.noise and self.plan.noise.uneven_groups:
            self._noise_map.measure(self.plan.noise, self.frame.shape, planes_and_unknown, threads)

    def scaled(self, tile: Tile) -> np.ndarray:
        """The tile's channels on the [0, 1] scale, with hidden pixels filled from their neighbours."""
        pixels = tile.crop(self.pixels)
        channels = self.plan.scale.to_unit(colours(pixels, self.frame), self.plan.dtype)
        mask = self._hidden(tile)
        return channels if mask is None else filled(channels, mask)

    def _hidden(self, tile: Tile) -> np.ndarray | None:
        """Most tiles have no hidden pixels, and are looked at only once."""
        if (tile.rows, tile.columns) in self._all_visible:
            return None
        if (mask := hidden(tile.crop(self.pixels), self.frame)) is None:
            self._all_visible.add((tile.rows, tile.columns))
        return mask

    def unknown(self, tile: Tile) -> np.ndarray | None:
        """Where each plane has no data. Under joint colour, the other channels stand in for one that is unknown."""
        flags = None if self._unknown is None else tile.crop_planes(self._unknown)
        if self.plan.automatic and (marks := self._hidden(tile)) is not None:
            flags = marks if flags is None else flags | marks
        if flags is not None and self.plan.mixing is not None:
            flags = np.logical_and.reduce(flags)
        if flags is None or not flags.any():
            return None
        return np.broadcast_to(flags, (self.plan.planes, *flags.shape[-2:]))

    def variance(self, tile: Tile, level: int, plane: int) -> np.ndarray | None:
        """The noise at each pixel over that of the plan, or None if it is even."""
        return self._noise_map.on(tile, level, plane)

    def store(self, stores: Sequence[Store], tile: Tile, channels: np.ndarray) -> None:
        stores[0](tile, channels)
