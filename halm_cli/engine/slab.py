"""The frames of one solve, as its tiles see them: their values, their unknown pixels and their noise."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from halm_cli.engine.coupling import Neighbours
from halm_cli.engine.marked import MarkedFrame
from halm_cli.engine.plan import Plan
from halm_cli.image import tiles
from halm_cli.image.frame import colours, hidden
from halm_cli.image.holes import filled, filled_in_depth
from halm_cli.image.pyramid import halve
from halm_cli.image.tiles import Tile
from halm_cli.kernel import working_type
from halm_cli.noise.neighbours import unhelped_cells
from halm_cli.noise.noise_map import NoiseMap
from halm_cli.system.threads import Threads


class Slab:
    """One frame, or several `neighbours`, of which only the `core` ones are stored.

    Unknown pixels hold a first guess, and have no weight in the solve. Tiles are (planes, frames, rows, columns).
    The solver and the texture pass have a quicker form for a single frame, so there the axis of frames is left out.
    """

    def __init__(
        self, frames: Sequence[MarkedFrame], plan: Plan, core: slice = slice(0, 1), neighbours: Neighbours | None = None
    ) -> None:
        self.frames, self.plan, self.core, self.neighbours = frames, plan, core, neighbours
        self.shape, self.depth = frames[0].frame.shape[:2], (len(frames),) if neighbours else ()
        self._noise_maps = [NoiseMap() for _ in frames]

    def _stacked(self, each: Sequence[np.ndarray]) -> np.ndarray:
        return np.stack(each, axis=-3) if self.depth else each[0]

    def _stacked_flags(self, each: Sequence[np.ndarray | None]) -> np.ndarray | None:
        if all(flags is None for flags in each):
            return None
        return self._stacked(np.broadcast_arrays(*(False if flags is None else flags for flags in each)))

    def core_frames(self, planes: np.ndarray) -> Sequence[np.ndarray]:
        return list(planes.swapaxes(0, 1)[self.core]) if self.depth else [planes]

    def measure_noise(self, threads: Threads) -> None:
        """Map it in each frame, where it is uneven."""
        if (noise := self.plan.noise) is None or not noise.uneven_groups:
            return

        def planes_and_unknown(place: int, tile: Tile) -> tuple[np.ndarray, np.ndarray | None]:
            return self.plan.to_planes(self.frame_scaled(place, tile)), self._frame_unknown(place, tile)

        def measure(place: int) -> None:
            own = Threads(1) if self.depth else threads
            self._noise_maps[place].measure(noise, self.frames[0].frame.shape, partial(planes_and_unknown, place), own)

        threads.map(measure, range(len(self.frames)))

    def scaled(self, tile: Tile) -> np.ndarray:
        """The tile's channels on the [0, 1] scale, with hidden pixels filled from their neighbours."""
        if not self.depth:
            return self.frame_scaled(0, tile)
        places = range(len(self.frames))
        channels = self._stacked([self._on_scale(place, tile) for place in places])
        mask = self._stacked_flags([self._hidden(place, tile) for place in places])
        return channels if mask is None else filled_in_depth(channels, mask)

    def frame_scaled(self, place: int, tile: Tile) -> np.ndarray:
        """The same for one frame, without a look at the others."""
        channels, mask = self._on_scale(place, tile), self._hidden(place, tile)
        return channels if mask is None else filled(channels, mask)

    def _on_scale(self, place: int, tile: Tile) -> np.ndarray:
        own = self.frames[place]
        stored = colours(own.guessed_in(tile.box), own.frame)
        return self.plan.scale.to_unit(
            stored - own.stripes.on(stored, tile.box) if own.stripes else stored, working_type()
        )

    def _hidden(self, place: int, tile: Tile) -> np.ndarray | None:
        own = self.frames[place]
        return hidden(tile.crop(own.pixels), own.frame) if own.has_hidden_pixels else None

    def unknown(self, tile: Tile) -> np.ndarray | None:
        """Where each plane has no data. Under joint colour, the other channels stand in for one that is unknown."""
        return self._stacked_flags([self._frame_unknown(place, tile) for place in range(len(self.frames))])

    def _frame_unknown(self, place: int, tile: Tile) -> np.ndarray | None:
        flags = self.frames[place].unknown_in(tile.box)
        if self.plan.hidden_is_unknown and (marks := self._hidden(place, tile)) is not None:
            flags = marks if flags is None else flags | marks
        if flags is not None and self.plan.mixing is not None:
            flags = np.logical_and.reduce(flags)
        if flags is None or not flags.any():
            return None
        return np.broadcast_to(flags, (self.plan.planes, *tile.shape))

    def variances(self, tile: Tile, level: int) -> list[np.ndarray | None]:
        """Each plane's noise at each pixel over that of the plan, or None if it is even. A group shares one array."""
        each: dict[int, np.ndarray | None] = {}
        for group in self.plan.noise.uneven_groups if self.plan.noise else ():
            each |= dict.fromkeys(group, self._variance(tile, level, group[0]))
        return [each[k] if k in each else self._variance(tile, level, k) for k in range(self.plan.planes)]

    def _variance(self, tile: Tile, level: int, plane: int) -> np.ndarray | None:
        if maps := [found for each in self._noise_maps if (found := each.on(tile, level, plane)) is not None]:
            return self._stacked(maps)
        if self.neighbours is None or (self.neighbours.noise_factors == 1).all():
            return None
        factors = self.neighbours.noise_factors.astype(np.float32)
        return np.broadcast_to(factors[:, None, None], (*self.depth, *tile.shape))

    def unhelped_cells(self) -> list[np.ndarray]:
        """For each frame, the cells in which its neighbours are no help."""
        assert self.plan.noise
        first, (whole,) = self.plan.first_noisy_plane, tiles.whole(self.shape)
        planes = (self.plan.to_planes(self.frame_scaled(place, whole))[first] for place in range(len(self.frames)))
        return unhelped_cells((halve(x.astype(np.float32, copy=False)) for x in planes), self.plan.noise.planes[first])

    def reference(self, tile: Tile) -> np.ndarray | None:
        """The clean channels of the core frames, if they are known."""
        each = [frame.reference(tile) for frame in self.frames[self.core] if frame.reference]
        return self._stacked(each) if each else None
