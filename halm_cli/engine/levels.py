"""Denoise a slab, level by level and tile by tile. `Pyramid.run_stages` is where a method's stages are called.

The coarsest level is denoised first. Each result then replaces the low frequencies of the next finer level before
that is denoised. A slab's frames are halved one by one.
"""

import math
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from halm_cli.engine.callbacks import Callbacks
from halm_cli.engine.history import Run, sum_runs
from halm_cli.engine.marked import MarkedFrame
from halm_cli.engine.output_frame import Conversion, MeanRestorer, OutputFrame
from halm_cli.engine.plan import Plan
from halm_cli.engine.slab import Slab
from halm_cli.engine.tile_work import TileWork
from halm_cli.engine.totals import Counts, sum_counts
from halm_cli.image import tiles
from halm_cli.image.frame import Frame
from halm_cli.image.pyramid import halve
from halm_cli.image.stabilise import Speckle
from halm_cli.image.tiles import Tile
from halm_cli.image.windows import Box, whole_box, widened, within
from halm_cli.kernel import working_type
from halm_cli.system.threads import Threads

Store = Callable[[Box, np.ndarray], None]  # Takes a part of one frame, as channels on the [0, 1] scale.
Solved = tuple[list[Run], Counts]  # Each plane's iterations at full size, and what the stages have counted.


def denoise_alone(pixels: np.ndarray, plan: Plan) -> np.ndarray:
    """One frame with no alpha, in one thread."""
    frame = Frame(pixels.shape, pixels.dtype)
    output = OutputFrame(pixels, frame, plan.scale, Conversion())
    denoise_into([output], Slab([MarkedFrame(pixels, frame)], plan), 1, Callbacks(), whole_box(frame.shape))
    return output.pixels


def denoise_into(outputs: Sequence[OutputFrame], slab: Slab, threads: int, callbacks: Callbacks, core: Box) -> Solved:
    """Fill the outputs, which are the `core` of the slab's core frames."""
    plan = slab.plan
    if not plan.smooths:
        (output,) = outputs
        output.copy_source()
        if slab.frames[0].stripes:
            for tile in tiles.cover(slab.shape, tiles.ALIGN, False, 1, core):
                output.store(within(tile.core, core), slab.scaled(tile)[(..., *tile.inner)])
        return [Run(0) for _ in range(plan.planes)], {}
    pyramid = Pyramid(slab, core, Threads(threads), callbacks)
    if not isinstance(plan.stabiliser, Speckle):
        return pyramid.run([output.store for output in outputs])
    restorers = [MeanRestorer(output, plan.stabiliser.zero, plan.planes) for output in outputs]
    solved = pyramid.run([restorer.store for restorer in restorers])
    for restorer in restorers:
        restorer.finish(plan.speckle_factors)
    return solved


class Pyramid:
    """Each level is denoised only as far around the `core` as the next finer one looks."""

    def __init__(self, slab: Slab, core: Box, threads: Threads, callbacks: Callbacks) -> None:
        self.slab, self.plan, self.core, self.threads, self.callbacks = slab, slab.plan, core, threads, callbacks
        self.shapes = [tuple(-(-side >> level) for side in slab.shape) for level in range(len(self.plan.levels))]
        if self.plan.mixing is not None:  # Tiles at full size hold all the channels.
            self.shapes[0] = slab.frames[0].frame.shape
        self.tiles: list[list[Tile]] = []
        for shape in self.shapes:
            self.tiles.append(self._cover(shape, core))
            seen = widened(core, self.plan.halo + tiles.ALIGN, shape)
            rows, columns = (
                slice(span.start // tiles.ALIGN * tiles.ALIGN, span.stop) for span in tiles.reduced(seen, 2)
            )
            core = rows, columns
        self.total_work = self.plan.planes * sum(tile.pixels for level in self.tiles for tile in level)

    def run(self, stores: Sequence[Store]) -> Solved:
        self.slab.measure_noise(self.threads)
        parts = self.threads.map(partial(self._denoise_tile, self._denoise_coarse_levels(), stores), self.tiles[0])
        runs, counts = zip(*parts, strict=True)
        return [sum_runs(plane) for plane in zip(*runs, strict=True)], sum_counts(counts)

    def run_stages(self, level: int, tile: Tile, data: np.ndarray, coarse: np.ndarray | None) -> TileWork:
        """`coarse` is the result of the next level."""
        callbacks = self.callbacks.for_share(tile.pixels / self.total_work)
        if level or not tile.is_whole:  # Only a whole solve at full size reports its iterations as they happen.
            callbacks = callbacks._replace(on_iteration=None)
        work = TileWork(self.slab, level, tile, data, coarse, self.threads, callbacks)
        for stage in self.plan.coarse_stages if level else self.plan.stages:
            stage(work)
        return work

    def _denoise_tile(self, coarse: np.ndarray | None, stores: Sequence[Store], tile: Tile) -> Solved:
        work = self.run_stages(0, tile, self.slab.scaled(tile), coarse)
        for store, frame in zip(stores, self.slab.core_frames(work.result[(..., *tile.inner)]), strict=True):
            store(within(tile.core, self.core), frame)
        return work.runs, work.counts

    def _cover(self, shape: tuple[int, ...], core: Box) -> list[Tile]:
        if not self.plan.tiled:
            return tiles.whole(shape, core)
        periodic = any(own.problem.periodic for level in self.plan.levels for own in level if own)
        return tiles.cover(shape, self.plan.halo, periodic, math.prod(self.slab.depth), core)

    def _denoise_coarse_levels(self) -> np.ndarray | None:
        """The denoised planes at half size, if the plan has a pyramid."""
        depth, coarse = self.slab.depth, None
        pyramid = [np.empty((self.plan.planes, *depth, *shape), working_type()) for shape in self.shapes[1:]]
        if pyramid:
            self.threads.map(partial(self._halve, pyramid), tiles.cover(self.shapes[0], 0, False, *depth))
        while pyramid:
            coarse = self._denoise_level(len(pyramid), pyramid.pop(), coarse)
        return coarse

    def _halve(self, pyramid: list[np.ndarray], tile: Tile) -> None:
        """Tiles start where a cell does at every level."""
        planes = self.plan.to_planes(self.slab.scaled(tile))
        for level, halved in enumerate(pyramid, 1):
            tile.crop_planes(halved, 2**level)[:] = planes = halve(planes)

    def _denoise_level(self, level: int, planes: np.ndarray, coarser: np.ndarray | None) -> np.ndarray:
        result = planes.copy()  # A periodic tile may look round the border, at what no tile covers.

        def denoise(tile: Tile) -> None:
            work = self.run_stages(level, tile, tile.crop_planes(planes), coarser)
            result[(..., *tile.core)] = work.result[(..., *tile.inner)]

        self.threads.map(denoise, self.tiles[level])
        return result
