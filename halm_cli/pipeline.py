"""One frame in, one frame out: scale, stabilise, colour, solve, refine, and back.

Where the plan has a pyramid, the coarsest level is denoised first. Each result then replaces the low
frequencies of the next finer level before that is denoised. The fast solver works on each level tile by tile.
"""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from . import light, tiles
from .core.holes import filled
from .core.pyramid import halve
from .frame import Frame, colours, hidden
from .history import Run, added
from .monitor import Monitor
from .plan import Plan
from .stages import TileStages
from .tiles import Tile
from .workers import Workers

Store = Callable[[Tile, np.ndarray], None]


def _planes_first(planes: np.ndarray) -> np.ndarray:
    """Levels are kept as (rows, columns, planes), like frames, and worked on as (planes, rows, columns)."""
    return np.moveaxis(planes, -1, 0)


class Pipeline:
    def __init__(self, pixels: np.ndarray, frame: Frame, plan: Plan, workers: Workers, monitor: Monitor) -> None:
        self.pixels, self.frame, self.plan, self.workers, self.monitor = pixels, frame, plan, workers, monitor
        self.count = len(plan.levels[0])
        self.work = math.prod(frame.shape[:2]) * self.count * sum(0.25**k for k in range(len(plan.levels)))

    def run(self, store: Store) -> list[Run]:
        """Hand `store` each tile's core, as channels on the [0, 1] scale. Returns each plane's iterations."""
        coarse = self._coarse_levels()

        def finest(tile: Tile) -> list[Run]:
            noisy = self._channels(tile)
            planes, runs = self._denoise(self.plan.to_planes(noisy), 0, tile, coarse)
            channels = self.plan.from_planes(planes)
            if self.plan.linear_light:
                channels = light.restore(channels, noisy, self.plan.scale.zero)
            store(tile, channels[:, tile.inner[0], tile.inner[1]])
            return runs

        parts = self.workers.map(finest, self._cut(self.frame.shape))
        runs = [added(plane) for plane in zip(*parts, strict=True)]
        if len(parts) > 1 and self.monitor.iterated:
            for plane, run in enumerate(runs):
                for index in range(len(run.sums)):
                    self.monitor.iterated(run.record(plane, index))
        return runs

    def _cut(self, shape: tuple[int, ...]) -> list[Tile]:
        plan = self.plan
        return tiles.cover(shape, plan.halo, plan.stages[0].problem.periodic) if plan.tiled else tiles.whole(shape)

    def _channels(self, tile: Tile) -> np.ndarray:
        """The tile's channels on the [0, 1] scale, with stand-ins for hidden pixels."""
        pixels = tile.crop(self.pixels)
        channels = self.plan.scale.to_unit(colours(pixels, self.frame), self.plan.dtype)
        mask = hidden(pixels, self.frame)
        return channels if mask is None else filled(channels, mask)

    def _coarse_levels(self) -> np.ndarray | None:
        """The denoised planes at half size, if the plan has a pyramid."""
        pyramid: list[np.ndarray] = []
        shape = self.frame.shape[:2]
        for _ in self.plan.levels[1:]:
            parts, shape = tiles.cover(shape, 0, False), tuple(-(-side // 2) for side in shape)
            finer = pyramid[-1] if pyramid else None
            pyramid.append(self._empty_level(shape))
            self.workers.map(partial(self._halve, finer, pyramid[-1]), parts)
        finer = coarse = None
        while pyramid:
            coarse = self._coarse_level(len(pyramid), pyramid.pop(), coarse)
        return coarse

    def _empty_level(self, shape: tuple[int, ...]) -> np.ndarray:
        return np.moveaxis(np.empty((self.count, *shape[:2]), self.plan.dtype), 0, -1)

    def _halve(self, finer: np.ndarray | None, halved: np.ndarray, tile: Tile) -> None:
        planes = self.plan.to_planes(self._channels(tile)) if finer is None else _planes_first(tile.crop(finer))
        _planes_first(tile.crop(halved, halved=True))[:] = halve(planes)

    def _coarse_level(self, level: int, noisy: np.ndarray, coarser: np.ndarray | None) -> np.ndarray:
        result = self._empty_level(noisy.shape)

        def work(tile: Tile) -> None:
            planes, _ = self._denoise(_planes_first(tile.crop(noisy)), level, tile, coarser)
            _planes_first(result[tile.core])[:] = planes[:, tile.inner[0], tile.inner[1]]

        self.workers.map(work, self._cut(noisy.shape))
        return result

    def _denoise(
        self, planes: np.ndarray, level: int, tile: Tile, coarse: np.ndarray | None
    ) -> tuple[np.ndarray, list[Run]]:
        lower = None if coarse is None else _planes_first(tile.crop(coarse, halved=True))
        stages = TileStages(self.plan, level, tile, self.workers, self.monitor, tile.pixels / self.work)
        return stages.run(planes, lower)
