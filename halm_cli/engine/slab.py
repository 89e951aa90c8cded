"""A slab of frames as the tiles see it, and the steps in which it differs from a single frame."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from halm_cli.elastica.problem import Problem
from halm_cli.engine.source import FrameSource, Store
from halm_cli.engine.threads import Threads
from halm_cli.engine.tile import TileSteps
from halm_cli.image.residual import restore_brightness, restore_spots
from halm_cli.image.tiles import Tile
from halm_cli.planning.plan import Stage
from halm_cli.planning.slabs import Neighbours
from halm_cli.texture import volume


class SlabSource:
    """Has the methods of a `FrameSource`, with an axis of frames before the rows. Only the `core` frames are stored."""

    def __init__(self, frames: Sequence[FrameSource], core: slice, neighbours: Neighbours) -> None:
        self.frames, self.core, self.neighbours = frames, core, neighbours
        self.frame, self.plan, self.depth = frames[0].frame, frames[0].plan, (len(frames),)
        self.reference = self._reference if frames[core][0].reference else None

    def _reference(self, tile: Tile) -> np.ndarray:
        return np.stack([frame.reference(tile) for frame in self.frames[self.core] if frame.reference], axis=1)

    def measure_noise(self, threads: Threads) -> None:
        if self.plan.noise and self.plan.noise.uneven_groups:
            threads.map(lambda frame: frame.measure_noise(Threads(1)), self.frames)

    def scaled(self, tile: Tile) -> np.ndarray:
        return np.stack([frame.scaled(tile) for frame in self.frames], axis=1)

    def unknown(self, tile: Tile) -> np.ndarray | None:
        each = [frame.unknown(tile) for frame in self.frames]
        if all(flags is None for flags in each):
            return None
        return np.stack(np.broadcast_arrays(*(False if flags is None else flags for flags in each)), axis=1)

    def variance(self, tile: Tile, level: int, plane: int) -> np.ndarray | None:
        maps = [found for frame in self.frames if (found := frame.variance(tile, level, plane)) is not None]
        factors = self.neighbours.noise_factors.astype(np.float32)[:, None, None]
        if maps:
            return np.stack(maps)
        return (
            None if (factors == 1).all() else np.broadcast_to(factors, (*self.depth, len(tile.rows), len(tile.columns)))
        )

    def store(self, stores: Sequence[Store], tile: Tile, channels: np.ndarray) -> None:
        for store, own in zip(stores, channels.swapaxes(0, 1)[self.core], strict=True):
            store(tile, own)


class SlabSteps(TileSteps):
    """Each frame's flicker in brightness is taken off before the solve, and put back after the texture pass."""

    def __init__(self, source: SlabSource, *arguments: Any) -> None:
        super().__init__(source, *arguments)
        self.neighbours, self.core = source.neighbours, source.core
        self.counted, self.pixels = (self.core, *self.counted), self.pixels * len(source.frames[self.core])

    def with_coarse(self, planes: np.ndarray, coarse: np.ndarray | None) -> list[np.ndarray]:
        noisy = super().with_coarse(planes, coarse)
        return [
            plane - self._brightness(index) / stage.unit if stage else plane
            for index, (plane, stage) in enumerate(zip(noisy, self.stages, strict=True))
        ]

    def _brightness(self, index: int) -> np.ndarray:
        return self.neighbours.brightness[index, :, None, None].astype(self.plan.dtype)

    def _in_plan_units(self, index: int, plane: np.ndarray, stage: Stage) -> np.ndarray:
        return plane * stage.unit + self._brightness(index)

    def _spaced(self, problem: Problem) -> Problem:
        return replace(problem, spacing=self.neighbours.spacing_for(problem))

    def _find_groups(self, noisy: np.ndarray, smooth: np.ndarray, stage: Stage) -> Any:
        return volume.find_groups(noisy, smooth, self.plan.backend, stage.skewed, stage.with_threshold_pilot)

    def _filter(self, *arguments: Any) -> np.ndarray:
        return volume.refine_volume(self.neighbours.likeness, *arguments)

    def _check_plane(
        self, result: np.ndarray, noisy: np.ndarray, unit: float, peaks: np.ndarray, local: np.ndarray | None
    ) -> None:
        restore_brightness(result, noisy, unit, self.neighbours.frame_likeness)
        core = self.core
        result[core] = restore_spots(
            result[core], noisy[core], peaks, None if local is None else local[core], sharp=True
        )
