"""Denoise a slab, level by level and tile by tile. `Pyramid.denoise_tile` shows every step.

The coarsest level is denoised first. Each result then replaces the low frequencies of the next finer level before
that is denoised. A slab's frames are halved one by one.
"""

import math
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from halm_cli.engine.callbacks import Callbacks
from halm_cli.engine.history import Run, sum_runs
from halm_cli.engine.output_frame import MeanRestorer, OutputFrame
from halm_cli.engine.slab import Slab
from halm_cli.engine.steps import TileSteps
from halm_cli.engine.threads import Threads
from halm_cli.image import linear_light, tiles
from halm_cli.image.pyramid import halve
from halm_cli.image.stabilise import Speckle
from halm_cli.image.tiles import Tile
from halm_cli.image.windows import Box, whole_box, widened, within

Store = Callable[[Box, np.ndarray], None]  # Takes a part of one frame, as channels on the [0, 1] scale.


def denoise_into(
    outputs: Sequence[OutputFrame], slab: Slab, threads: int, callbacks: Callbacks, core: Box | None = None
) -> list[Run]:
    """Fill the outputs, which are the `core` of the slab's core frames. Returns the iterations on each plane."""
    plan, core = slab.plan, core or whole_box(slab.shape)
    if not plan.stages:
        (output,) = outputs
        output.copy_source()
        if slab.frames[0].stripes:
            for tile in tiles.cover(slab.shape, tiles.ALIGN, False, 1, core):
                output.store(within(tile.core, core), slab.scaled(tile)[(..., *tile.inner)])
        return [Run(0) for _ in range(plan.planes)]
    pyramid = Pyramid(slab, core, Threads(threads), callbacks)
    if not isinstance(plan.stabiliser, Speckle):
        return pyramid.run([output.store for output in outputs])
    restorers = [MeanRestorer(output, plan.stabiliser.zero, plan.planes) for output in outputs]
    runs = pyramid.run([restorer.store for restorer in restorers])
    for restorer in restorers:
        restorer.finish(plan.speckle_factors)
    return runs


class Pyramid:
    """Each level is denoised only as far around the `core` as the next finer one looks."""

    def __init__(self, slab: Slab, core: Box, threads: Threads, callbacks: Callbacks) -> None:
        self.slab, self.plan, self.core, self.threads, self.callbacks = slab, slab.plan, core, threads, callbacks
        self.shapes = [tuple(-(-side >> level) for side in slab.shape) for level in range(len(self.plan.levels))]
        self.tiles: list[list[Tile]] = []
        for shape in self.shapes:
            self.tiles.append(self._cover(shape, core))
            seen = widened(core, self.plan.halo + tiles.ALIGN, shape)
            rows, columns = (
                slice(span.start // tiles.ALIGN * tiles.ALIGN, span.stop) for span in tiles.reduced(seen, 2)
            )
            core = rows, columns
        self.total_work = self.plan.planes * sum(tile.pixels for level in self.tiles for tile in level)

    def run(self, stores: Sequence[Store]) -> list[Run]:
        """Returns each plane's iterations at full size."""
        self.slab.measure_noise(self.threads)
        parts = self.threads.map(partial(self.denoise_tile, self.denoise_coarse_levels(), stores), self.tiles[0])
        return [sum_runs(plane) for plane in zip(*parts, strict=True)]

    def denoise_tile(self, coarse: np.ndarray | None, stores: Sequence[Store], tile: Tile) -> list[Run]:
        """The whole way from stored values to stored values. `coarse` is the result at half size."""
        plan, steps = self.plan, self.steps_on(0, tile)
        channels = self.slab.scaled(tile)  # Scale.
        stable = plan.stabiliser.forward(channels)  # Stabilise the noise.
        planes = plan.mix_colours(stable)  # Luminance and chrominance.
        noisy = steps.with_coarse(planes, coarse)  # Pyramid.
        smooth, runs = steps.solve(noisy)  # Elastica.
        refined = steps.refine(noisy, smooth)  # Texture pass.
        polished = steps.polish(refined, planes)  # The network, if it was asked for.
        checked = steps.check_residual(polished, planes)  # Put back what cannot be noise.
        result = plan.stabiliser.inverse(plan.unmix_colours(checked))  # And back.
        if plan.automatic:
            result = plan.stabiliser.with_light_of(channels, result)
        if plan.black is not None:
            result = linear_light.restore(result, channels, plan.black)
        for store, frame in zip(stores, self.slab.core_frames(result[(..., *tile.inner)]), strict=True):
            store(within(tile.core, self.core), frame)
        return runs

    def steps_on(self, level: int, tile: Tile) -> TileSteps:
        return TileSteps(self.slab, level, tile, self.threads, self.callbacks.for_share(tile.pixels / self.total_work))

    def _cover(self, shape: tuple[int, ...], core: Box) -> list[Tile]:
        if not self.plan.tiled:
            return tiles.whole(shape, core)
        return tiles.cover(
            shape, self.plan.halo, self.plan.stages[0].problem.periodic, math.prod(self.slab.depth), core
        )

    def denoise_coarse_levels(self) -> np.ndarray | None:
        """The denoised planes at half size, if the plan has a pyramid."""
        pyramid: list[np.ndarray] = []
        for larger, shape in zip(self.shapes, self.shapes[1:], strict=False):
            finer = pyramid[-1] if pyramid else None
            pyramid.append(np.empty((self.plan.planes, *self.slab.depth, *shape), self.plan.dtype))
            self.threads.map(partial(self._halve, finer, pyramid[-1]), tiles.cover(larger, 0, False, *self.slab.depth))
        coarse = None
        while pyramid:
            coarse = self._denoise_level(len(pyramid), pyramid.pop(), coarse)
        return coarse

    def _halve(self, finer: np.ndarray | None, halved: np.ndarray, tile: Tile) -> None:
        planes = self.plan.to_planes(self.slab.scaled(tile)) if finer is None else tile.crop_planes(finer)
        tile.crop_planes(halved, 2)[:] = halve(planes)

    def _denoise_level(self, level: int, planes: np.ndarray, coarser: np.ndarray | None) -> np.ndarray:
        result = planes.copy()  # A periodic tile may look round the border, at what no tile covers.

        def work(tile: Tile) -> None:
            steps = self.steps_on(level, tile)
            noisy = steps.with_coarse(tile.crop_planes(planes), coarser)
            result[(..., *tile.core)] = steps.refine(noisy, steps.solve(noisy)[0])[(..., *tile.inner)]

        self.threads.map(work, self.tiles[level])
        return result
