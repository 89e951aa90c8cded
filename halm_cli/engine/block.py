"""Denoise one block. Every pixel goes through `denoise_block`, whether it comes from memory, a file or Dask."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from halm_cli.engine.block_pixels import FramePixels, window_on_sub_grid
from halm_cli.engine.callbacks import Callbacks
from halm_cli.engine.filling import inpaint_frame
from halm_cli.engine.history import Run
from halm_cli.engine.job import Job
from halm_cli.engine.levels import denoise_into
from halm_cli.engine.marked import MarkedFrame, with_masked_frames_filled
from halm_cli.engine.outlier_search import find_outliers, has_dead_line, with_hits, without_outliers
from halm_cli.engine.output_frame import OutputFrame
from halm_cli.engine.slab import Slab
from halm_cli.engine.threads import Threads
from halm_cli.engine.totals import Totals, sum_totals
from halm_cli.errors import ImageError
from halm_cli.image import tiles
from halm_cli.image.regions import bounding_box
from halm_cli.image.windows import Box, is_inside, moved, shape_of, whole_box
from halm_cli.noise.neighbours import CELL
from halm_cli.noise.survey import as_patches
from halm_cli.outliers.impulses import impulses_in
from halm_cli.patterns.mosaic import SUB_GRIDS
from halm_cli.planning.frames import frame_windows, plan_for_frame
from halm_cli.planning.layout import Block
from halm_cli.planning.plan import Plan
from halm_cli.planning.slabs import Neighbours, places_to_leave_alone, plan_slab
from halm_cli.planning.stacks import Series

Finished = tuple[list[np.ndarray], Totals]  # The core of each core frame, and the totals over those.


def denoise_block(job: Job, block: Block, given: Sequence[FramePixels], callbacks: Callbacks) -> Finished:
    """The result depends on the arguments alone."""
    if len(given) > 1 and not block.series:
        return _frame_by_frame(job, block, given, callbacks)
    frame, patterns = job.layout.frames[block.frames[0]], job.method_for(block.frames[0]).patterns
    if patterns.lines:
        given = Threads(job.threads).map(
            lambda x: x._replace(stripes=patterns.stripes_of(x.pixels, frame, x.mask)), given
        )
    if patterns.mosaic:
        return _sub_grid_by_sub_grid(job, block, given, callbacks._replace(on_iteration=None))
    return BlockWork(job, block, given, callbacks).run()


def _frame_by_frame(job: Job, block: Block, given: Sequence[FramePixels], callbacks: Callbacks) -> Finished:
    side_by_side = min(job.threads, len(given))
    job = job._replace(threads=job.threads // side_by_side)

    def denoise(place: int) -> Finished:
        return denoise_block(job, Block([block.frames[place]], slice(0, 1), block.window), [given[place]], callbacks)

    results = Threads(side_by_side).map(denoise, range(len(given)))
    return [frame for (frame,), _ in results], sum_totals(totals for _, totals in results)


def _sub_grid_by_sub_grid(job: Job, block: Block, given: Sequence[FramePixels], callbacks: Callbacks) -> Finished:
    frames, totals, frame = list[np.ndarray](), Totals(), job.layout.frames[block.frames[0]]
    for grid in SUB_GRIDS:
        if (window := window_on_sub_grid(block.window, grid)).pixels:
            own = [each.on_sub_grid(grid, frame) for each in given]
            parts, counted = BlockWork(job, block._replace(window=window), own, callbacks).run()
            frames = frames or [np.empty(shape_of(block.window.core) + part.shape[2:], part.dtype) for part in parts]
            for whole, part in zip(frames, parts, strict=True):
                whole[grid] = part
            totals.add(counted)
    return frames, totals


class BlockWork:
    """One frame, or a slab of a series. A `place` is that of a frame in it. The progress is counted in whole frames."""

    def __init__(self, job: Job, block: Block, given: Sequence[FramePixels], callbacks: Callbacks) -> None:
        self.job, self.block, self.given, self.threads = job, block, given, job.threads
        self.frame, self.core = job.layout.frames[block.frames[0]], block.window.inner
        self.plan, self.filling, self.detectors, _ = job.method_for(block.frames[0])
        self.callbacks = callbacks.for_share(block.window.pixels / math.prod(self.frame.shape[:2]))
        self.wanted = range(len(given))[block.core]
        self.marked = self._mark_unknown()
        self.totals = Totals()

    def run(self) -> Finished:
        for place in self.wanted:
            self._count_input(self.marked[place])
        if self.job.layout.inpainting:
            return [self._inpaint(self.marked[0])], self.totals
        outputs = self._denoise_together(self.block.series) if self.block.series else {}
        for place in (place for place in self.wanted if place not in outputs):
            outputs[place], runs = self._denoise_alone(place, self.core, self.callbacks)
            self._count_solve(runs)
        for output in outputs.values():
            if self.plan.automatic and output.light.any():
                light = output.light - self.plan.light_origin * self.block.window.pixels
                self.totals.add(Totals(light={self.frame.channel: light}))
        return [outputs[place].pixels for place in self.wanted], self.totals

    def _denoise_together(self, series: Series) -> dict[int, OutputFrame]:
        """Those of the wanted frames whose neighbours help."""
        samples = np.stack([self._take_sample(place) for place in range(len(self.given))], axis=1)
        found, outputs = plan_slab(self.plan, samples, series.spacing), dict[int, OutputFrame]()
        self.totals.strides.add(found.independence and found.independence.stride)
        for part in found.parts:
            self.totals.add(Totals(gaps=len(part.likeness), likeness=float(part.likeness.sum())))
            outputs |= self._denoise_part(part)
        if self.plan.stages and found.independence:  # Otherwise another note gives the reason.
            self.totals.without_neighbours += (len(self.wanted) - len(outputs)) * self.block.window.pixels
        return outputs

    def _denoise_part(self, part: Neighbours) -> dict[int, OutputFrame]:
        own = slice(*np.searchsorted(part.places, (self.wanted.start, self.wanted.stop)).tolist())
        if not (places := part.places[own].tolist()):
            return {}
        frames = [self.marked[place].with_mask_filled(self.filling, self.threads) for place in part.places]
        slab = Slab(frames, self.plan, own, part)
        made = [self._output_for(frame, self.plan, self.core) for frame in frames[own]]
        self._count_polish(self.plan)
        self._count_solve(denoise_into(made, slab, self.threads, self.callbacks.for_share(len(places)), self.core))
        if self.plan.automatic:
            channels = (slab.frame_scaled(k, tiles.whole(slab.shape)[0]) for k in range(len(frames)))
            for place, output, cells in zip(places, made, places_to_leave_alone(self.plan, channels)[own], strict=True):
                self._redo_alone(place, cells[tiles.reduced(self.core, CELL)], output)
        return dict(zip(places, made, strict=True))

    def _redo_alone(self, place: int, cells: np.ndarray, output: OutputFrame) -> None:
        """Give those cells of the core the result of --stack planes."""
        if cells.any() and not self.marked[place].is_all_masked:
            flags = cells.repeat(CELL, axis=0).repeat(CELL, axis=1)[whole_box(output.frame.shape)]
            box = bounding_box(flags)
            output.pixels[flags] = self._denoise_alone(place, moved(box, self.core), Callbacks())[0].pixels[flags[box]]
            self.totals.without_neighbours += int(np.count_nonzero(flags))

    def _denoise_alone(self, place: int, core: Box, callbacks: Callbacks) -> tuple[OutputFrame, list[Run]]:
        plan = usual = self.plan.for_planes or self.plan
        if usual.floors is not None:
            plan = plan_for_frame(usual, self._take_sample(place), self.frame, self.job.layout.settings)
        if plan is not usual:
            self.totals.measured_apart[self.block.frames[place]] = plan.warnings
        self._count_polish(plan)
        slab = Slab([self.marked[place].with_mask_filled(self.filling, self.threads)], plan)
        output = self._output_for(slab.frames[0], plan, core)
        return output, denoise_into([output], slab, self.threads, callbacks, core)

    def _inpaint(self, marked: MarkedFrame) -> np.ndarray:
        if marked.mask is None or self.filling is None:
            pixels = marked.pixels.copy()
        else:
            arguments = marked.frame, marked.mask, self.filling, Threads(self.threads), self.callbacks, marked.reference
            pixels, runs = inpaint_frame(marked.pixels, *arguments)
            self._count_solve(runs)
        if self.job.conversion.dtype is None:
            return pixels.astype(marked.frame.dtype, copy=False)
        output = OutputFrame(pixels, marked.frame, self.plan.scale, self.job.conversion)
        output.copy_source()
        return output.pixels

    def _mark_unknown(self) -> list[MarkedFrame]:
        marked, settings = [], self.job.layout.settings
        for pixels, mask, _, reference, stripes in self.given:
            frame = replace(self.frame, shape=pixels.shape)
            outliers = find_outliers(pixels, frame, self.detectors, mask, self.threads, stripes)
            marked.append(MarkedFrame(pixels, frame, mask, outliers, reference, stripes))
        if all(frame.is_all_masked for frame in marked):
            where = "" if self.block.window.is_whole else " in a block of {}×{}".format(*self.block.window.shape[::-1])
            where += f" of frame {self.block.frames[0] + 1}" if len(self.job.layout.frames) > 1 else ""
            remedy = "" if self.block.window.is_whole else " Use chunks that are larger than the hole."
            raise ImageError(f"The mask covers every pixel{where}, so there is nothing to fill from.{remedy}")
        if settings.outliers == "remove" and settings.stack == "time":
            marked = with_hits(marked, self.plan)
        return with_masked_frames_filled(marked)

    def _take_sample(self, place: int) -> np.ndarray:
        """Patches from all over the frame, with NaN where it is unknown."""
        marked, patches = self.marked[place], self.given[place].patches
        if patches:
            return without_outliers(patches.of_frame(0, marked.frame), self.detectors)
        windows = frame_windows(marked.frame)
        pieces, unknown = [marked.pixels[box] for box in windows], [marked.unknown_in(box) for box in windows]
        sample = as_patches(pieces, marked.frame, unknown)
        return sample - marked.stripes.in_patches(marked.pixels, marked.frame, windows) if marked.stripes else sample

    def _output_for(self, marked: MarkedFrame, plan: Plan, core: Box) -> OutputFrame:
        frame = replace(marked.frame, shape=marked.pixels[core].shape)
        outliers = impulses_in(core, marked.outliers, marked.frame.shape)
        return OutputFrame(marked.pixels[core], frame, plan.scale, self.job.conversion, self.plan.padding, outliers)

    def _count_input(self, marked: MarkedFrame) -> None:
        totals, frame = Totals(pixels=self.block.window.pixels), marked.frame
        if marked.mask is not None:
            totals.masked = int(np.count_nonzero(marked.mask[self.core]))
        if marked.outliers is not None:
            _, rows, columns = marked.outliers.places
            totals.outliers = int(np.count_nonzero(is_inside(rows, columns, self.core)))
        if frame.dtype.kind != "f" and frame.dtype.itemsize > 1:  # It may not use all its bits.
            totals.ranges[frame.channel] = marked.range_in(self.core)
        if self.job.layout.settings.chosen_outliers == "auto" and self.plan.stages and not marked.stripes:
            totals.has_dead_line = has_dead_line(marked.pixels, frame, self.detectors, marked.mask)
        self.totals.add(totals)

    def _count_polish(self, plan: Plan) -> None:
        steps, note = plan.polishing
        self.totals.add(Totals(polished=bool(steps), polish_notes={note} if note else set()))

    def _count_solve(self, runs: list[Run]) -> None:
        first = (self.block.series or self.block).frames[0]
        self.totals.add(Totals.of_solve(first, runs, self.callbacks.keeps_history))
