"""Denoise one block. Every pixel goes through `denoise_block`, whether it comes from memory, a file or Dask."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from halm_cli.engine.callbacks import Callbacks
from halm_cli.engine.history import Run
from halm_cli.engine.holes import inpaint_frame
from halm_cli.engine.job import Job
from halm_cli.engine.marked import MarkedFrame, with_masked_frames_filled
from halm_cli.engine.outliers import find_outliers, without_outliers
from halm_cli.engine.output import OutputFrame
from halm_cli.engine.pyramid import denoise_into
from halm_cli.engine.slab import Slab
from halm_cli.engine.threads import Threads
from halm_cli.engine.totals import Totals, sum_totals
from halm_cli.errors import ImageError
from halm_cli.image import tiles
from halm_cli.image.regions import bounding_box
from halm_cli.image.source import Source
from halm_cli.image.windows import Box, is_inside, moved, whole_box
from halm_cli.noise.neighbours import CELL
from halm_cli.noise.survey import Patches, patches_at, read_patches
from halm_cli.planning.frames import frame_windows, plan_for_frame
from halm_cli.planning.layout import Block, Layout
from halm_cli.planning.plan import Plan
from halm_cli.planning.slabs import Neighbours, places_to_leave_alone, plan_slab
from halm_cli.planning.stacks import Series

Finished = tuple[list[np.ndarray], Totals]  # The core of each core frame, and the totals over those.


class BlockPixels(NamedTuple):
    frames: Sequence[np.ndarray]
    masks: Sequence[np.ndarray] | None
    patches: Patches | None  # From all over the frames, if the block has only a part of them.


class BlockReader:
    """For blocks in their order, in which those that share their frames, and so their patches, follow each other."""

    def __init__(self, source: Source, layout: Layout) -> None:
        self.source, self.layout = source, layout
        self._sampled: list[int] = []
        self._patches: Patches | None = None

    def read(self, block: Block) -> BlockPixels:
        source, box, frames = self.source, block.window.box, self.layout.frames
        if block.frames != self._sampled:
            self._sampled, self._patches = block.frames, None
            if not block.window.is_whole and len(frames) > 1 and (block.series or self.layout.settings.automatic):
                self._patches = read_patches(source, block.frames, frame_windows(frames[block.frames[0]]))
        masks = source.masks(block.frames, box) if source.masks else None
        return source.defer(BlockPixels)(source.read(block.frames, box), masks, self._patches)


def denoise_block(job: Job, block: Block, pixels: BlockPixels, callbacks: Callbacks) -> Finished:
    """The result depends on the arguments alone."""
    if block.series:
        return BlockWork(job, block, pixels, callbacks, job.threads).denoise_together(block.series)
    side_by_side = min(job.threads, len(block.frames))
    work = BlockWork(job, block, pixels, callbacks, job.threads // side_by_side)
    results = Threads(side_by_side).map(work.process_alone, range(len(block.frames)))
    return [frame for frame, _ in results], sum_totals(totals for _, totals in results)


class BlockWork:
    """A `place` is that of a frame in the block. The progress is counted in whole frames."""

    def __init__(self, job: Job, block: Block, pixels: BlockPixels, callbacks: Callbacks, threads: int) -> None:
        self.job, self.block, self.pixels, self.threads = job, block, pixels, threads
        self.frames, self.core = [job.layout.frames[index] for index in block.frames], block.window.inner
        self.methods = [job.method_for(index) for index in block.frames]
        self.callbacks = callbacks.for_share(block.window.pixels / math.prod(self.frames[0].shape[:2]))
        self.wanted, find = range(len(block.frames))[block.core], callbacks.reference
        self.references = {place: find(block.frames[place], block.window.box) for place in self.wanted} if find else {}

    def process_alone(self, place: int) -> tuple[np.ndarray, Totals]:
        (marked,) = self._mark([place])
        totals = self._count_input(place, marked)
        if self.job.layout.inpainting:
            pixels, runs = self._inpaint(place, marked)
        else:
            output, runs = self._denoise_alone(place, marked, self.core, self.callbacks, totals)
            pixels = self._count_light(place, output, totals)
        totals.add(Totals.of_solve(self.block.frames[place], runs, self.callbacks.keeps_history))
        return pixels, totals

    def denoise_together(self, series: Series) -> Finished:
        marked, plan = self._mark(range(len(self.frames))), self.methods[0].plan
        totals = sum_totals(self._count_input(place, marked[place]) for place in self.wanted)
        found = plan_slab(plan, np.stack([self._sample(*pair) for pair in enumerate(marked)], axis=1), series.spacing)
        totals.strides.add(found.independence and found.independence.stride)
        outputs, solves = dict[int, OutputFrame](), []
        for part in found.parts:
            totals.add(Totals(gaps=len(part.likeness), likeness=float(part.likeness.sum())))
            solves.append(self._denoise_part(part, marked, outputs, totals))
        for place in (place for place in self.wanted if place not in outputs):
            outputs[place], runs = self._denoise_alone(place, marked[place], self.core, self.callbacks, totals)
            if plan.stages and found.independence:  # Otherwise another note gives the reason.
                totals.without_neighbours += self.block.window.pixels
            solves.append(runs)
        for runs in filter(None, solves):
            totals.add(Totals.of_solve(series.frames[0], runs, self.callbacks.keeps_history))
        return [self._count_light(place, outputs[place], totals) for place in self.wanted], totals

    def _denoise_part(
        self, part: Neighbours, marked: Sequence[MarkedFrame], outputs: dict[int, OutputFrame], totals: Totals
    ) -> list[Run]:
        """Add those of its frames that are wanted to `outputs`."""
        plan, filling, _ = self.methods[0]
        own = slice(*np.searchsorted(part.places, (self.wanted.start, self.wanted.stop)).tolist())
        if not (places := part.places[own].tolist()):
            return []
        slab = Slab([marked[place].with_first_guess(filling, self.threads) for place in part.places], plan, own, part)
        made = [self._output_for(frame, plan, self.core) for frame in slab.frames[own]]
        runs = denoise_into(made, slab, self.threads, self.callbacks.for_share(len(places)), self.core)
        outputs |= zip(places, made, strict=True)
        if plan.automatic:
            frames = (slab.frame_scaled(k, tiles.whole(slab.shape)[0]) for k in range(len(slab.frames)))
            for place, cells in zip(places, places_to_leave_alone(plan, frames)[own], strict=True):
                if cells.any() and not marked[place].is_all_masked:
                    self._redo_alone(place, marked[place], cells, outputs[place], totals)
        return runs

    def _redo_alone(
        self, place: int, marked: MarkedFrame, cells: np.ndarray, output: OutputFrame, totals: Totals
    ) -> None:
        """Give those cells the result of --stack planes."""
        cells = cells[tiles.reduced(self.core, CELL)]
        if cells.any():
            flags = cells.repeat(CELL, axis=0).repeat(CELL, axis=1)[whole_box(output.frame.shape)]
            box = bounding_box(flags)
            alone, _ = self._denoise_alone(place, marked, moved(box, self.core), Callbacks(), Totals())
            output.pixels[flags] = alone.pixels[flags[box]]
            totals.without_neighbours += int(np.count_nonzero(flags))

    def _mark(self, places: Sequence[int]) -> list[MarkedFrame]:
        marked, (frames, masks, _) = [], self.pixels
        for place in places:
            pixels, mask = frames[place], masks[place] if masks and masks[place].any() else None
            frame = replace(self.frames[place], shape=pixels.shape)
            outliers = find_outliers(pixels, frame, self.methods[place].detectors, mask, self.threads)
            marked.append(MarkedFrame(pixels, frame, mask, outliers, self.references.get(place)))
        if all(frame.is_all_masked for frame in marked):
            where = "" if self.block.window.is_whole else " in a block of {}×{}".format(*self.block.window.shape[::-1])
            where += f" of frame {self.block.frames[places[0]] + 1}" if len(self.job.layout.frames) > 1 else ""
            raise ImageError(f"The mask covers every pixel{where}, so there is nothing to fill from.")
        return with_masked_frames_filled(marked)

    def _sample(self, place: int, marked: MarkedFrame) -> np.ndarray:
        """Patches from all over the frame, with NaN where it is unknown."""
        if self.pixels.patches is None:
            return patches_at(frame_windows(marked.frame), marked.pixels, marked.frame, marked.unknown)
        return without_outliers(self.pixels.patches.of_frame(place, marked.frame), self.methods[place].detectors)

    def _denoise_alone(
        self, place: int, marked: MarkedFrame, core: Box, callbacks: Callbacks, totals: Totals
    ) -> tuple[OutputFrame, list[Run]]:
        plan, filling, _ = self.methods[place]
        plan = usual = plan.for_planes or plan
        if usual.floors is not None:
            plan = plan_for_frame(usual, self._sample(place, marked), self.frames[place], self.job.layout.settings)
        if plan is not usual:
            totals.measured_apart[self.block.frames[place]] = plan.warnings
        slab = Slab([marked.with_first_guess(filling, self.threads)], plan)
        output = self._output_for(slab.frames[0], plan, core)
        return output, denoise_into([output], slab, self.threads, callbacks, core)

    def _inpaint(self, place: int, marked: MarkedFrame) -> tuple[np.ndarray, list[Run]]:
        (plan, filling, _), frame = self.methods[place], marked.frame
        if marked.mask is None or filling is None:
            pixels, runs = marked.pixels.copy(), [Run(0) for _ in range(frame.channels)]
        else:
            threads = Threads(self.threads)
            pixels, runs = inpaint_frame(
                marked.pixels, frame, marked.mask, filling, threads, self.callbacks, marked.reference
            )
        if self.job.conversion.dtype is None:
            return pixels.astype(frame.dtype, copy=False), runs
        output = OutputFrame(pixels, frame, plan.scale, self.job.conversion)
        output.copy_source()
        return output.pixels, runs

    def _output_for(self, marked: MarkedFrame, plan: Plan, core: Box) -> OutputFrame:
        pixels = marked.pixels[core]
        return OutputFrame(pixels, replace(marked.frame, shape=pixels.shape), plan.scale, self.job.conversion)

    def _count_input(self, place: int, marked: MarkedFrame) -> Totals:
        totals = Totals(pixels=self.block.window.pixels)
        if marked.mask is not None:
            totals.masked = int(np.count_nonzero(marked.mask[self.core]))
        if marked.outliers is not None:
            _, rows, columns = marked.outliers.places
            totals.outliers = int(np.count_nonzero(is_inside(rows, columns, self.core)))
        if marked.frame.dtype.kind != "f" and marked.frame.dtype.itemsize > 1:  # It may not use all its bits.
            totals.ranges[marked.frame.channel] = marked.range_in(self.core)
        return totals

    def _count_light(self, place: int, output: OutputFrame, totals: Totals) -> np.ndarray:
        """Add a finished frame's light to the totals, and return its pixels."""
        if (plan := self.methods[place].plan).automatic and output.light.any():
            totals.add(
                Totals(light={output.frame.channel: output.light - plan.light_origin * self.block.window.pixels})
            )
        return output.pixels
