"""Denoise one frame, or one slab of frames, tile by tile. `Denoiser.denoise_tile` shows every step.

Where the plan has a pyramid, the coarsest level is denoised first. Each result then replaces the low
frequencies of the next finer level before that is denoised. A slab's frames are halved one by one.
"""

import math
from collections.abc import Sequence
from functools import partial

import numpy as np

from halm_cli.engine.callbacks import Callbacks
from halm_cli.engine.history import Run, replay, sum_runs
from halm_cli.engine.output import MeanRestorer, OutputFrame
from halm_cli.engine.slab import SlabSource, SlabSteps
from halm_cli.engine.source import FrameSource, Store
from halm_cli.engine.threads import Threads
from halm_cli.engine.tile import TileSteps
from halm_cli.image import linear_light, tiles
from halm_cli.image.pyramid import halve
from halm_cli.image.stabilise import Speckle
from halm_cli.image.tiles import Tile

Source = FrameSource | SlabSource


def denoise_into(outputs: Sequence[OutputFrame], source: Source, threads: int, callbacks: Callbacks) -> list[Run]:
    """Fill the frame's output, or those of a slab's core. Returns the iterations on each plane."""
    plan, denoiser = source.plan, Denoiser(source, Threads(threads), callbacks)
    if not plan.stages:
        for output in outputs:
            output.copy_source()
        return [Run(0) for _ in range(plan.planes)]
    if not isinstance(plan.stabiliser, Speckle):
        return denoiser.run([output.store for output in outputs])
    restorers = [MeanRestorer(output, plan.stabiliser.zero, plan.planes) for output in outputs]
    runs = denoiser.run([restorer.store for restorer in restorers])
    for restorer in restorers:
        restorer.finish(plan.speckle_factors)
    return runs


class Denoiser:
    """Tiles and levels are (planes, rows, columns), or (planes, frames, rows, columns) for a slab."""

    def __init__(self, source: Source, threads: Threads, callbacks: Callbacks) -> None:
        self.source, self.plan, self.threads, self.callbacks = source, source.plan, threads, callbacks
        self.shape = source.frame.shape[:2]
        self.total_work = math.prod(self.shape) * self.plan.planes * sum(0.25**k for k in range(len(self.plan.levels)))

    def run(self, stores: Sequence[Store]) -> list[Run]:
        """Returns each plane's iterations at full size."""
        self.source.measure_noise(self.threads)
        coarse = self._denoise_coarse_levels()
        parts = self.threads.map(partial(self.denoise_tile, coarse, stores), self._tiles(self.shape))
        runs = [sum_runs(plane) for plane in zip(*parts, strict=True)]
        if len(parts) > 1 and self.callbacks.on_iteration:
            replay(runs, self.callbacks.on_iteration)
        return runs

    def denoise_tile(self, coarse: np.ndarray | None, stores: Sequence[Store], tile: Tile) -> list[Run]:
        """The whole way from stored values to stored values. `coarse` is the result at half size."""
        plan, steps = self.plan, self._steps(0, tile)
        channels = self.source.scaled(tile)  # Scale.
        stable = plan.stabiliser.forward(channels)  # Stabilise the noise.
        planes = plan.mix_colours(stable)  # Luminance and chrominance.
        noisy = steps.with_coarse(planes, coarse)  # Pyramid.
        smooth, runs = steps.solve(noisy)  # Elastica.
        refined = steps.refine(noisy, smooth)  # Texture pass.
        checked = steps.check_residual(refined, planes)  # Put back what cannot be noise.
        result = plan.stabiliser.inverse(plan.unmix_colours(checked))  # And back.
        if plan.automatic:
            result = plan.stabiliser.with_light_of(channels, result)
        if plan.black is not None:
            result = linear_light.restore(result, channels, plan.black)
        self.source.store(stores, tile, result[(..., *tile.inner)])
        return runs

    def _steps(self, level: int, tile: Tile) -> TileSteps:
        kind: type[TileSteps] = SlabSteps if self.source.depth else TileSteps
        return kind(self.source, level, tile, self.threads, self.callbacks, tile.pixels / self.total_work)

    def _tiles(self, shape: tuple[int, ...]) -> list[Tile]:
        plan = self.plan
        if not plan.tiled:
            return tiles.whole(shape)
        return tiles.cover(shape, plan.halo, plan.stages[0].problem.periodic, *self.source.depth)

    def _denoise_coarse_levels(self) -> np.ndarray | None:
        """The denoised planes at half size, if the plan has a pyramid."""
        pyramid: list[np.ndarray] = []
        shape = self.shape
        for _ in self.plan.levels[1:]:
            parts, shape = tiles.cover(shape, 0, False, *self.source.depth), tuple(-(-side // 2) for side in shape)
            finer = pyramid[-1] if pyramid else None
            pyramid.append(np.empty((self.plan.planes, *self.source.depth, *shape), self.plan.dtype))
            self.threads.map(partial(self._halve, finer, pyramid[-1]), parts)
        finer = coarse = None
        while pyramid:
            coarse = self._denoise_level(len(pyramid), pyramid.pop(), coarse)
        return coarse

    def _halve(self, finer: np.ndarray | None, halved: np.ndarray, tile: Tile) -> None:
        planes = self.plan.to_planes(self.source.scaled(tile)) if finer is None else tile.crop_planes(finer)
        tile.crop_planes(halved, 2)[:] = halve(planes)

    def _denoise_level(self, level: int, planes: np.ndarray, coarser: np.ndarray | None) -> np.ndarray:
        result = np.empty_like(planes)

        def work(tile: Tile) -> None:
            steps = self._steps(level, tile)
            noisy = steps.with_coarse(tile.crop_planes(planes), coarser)
            result[(..., *tile.core)] = steps.refine(noisy, steps.solve(noisy)[0])[(..., *tile.inner)]

        self.threads.map(work, self._tiles(planes.shape[-2:]))
        return result
