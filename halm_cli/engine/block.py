"""Denoise one block. Every pixel goes through `denoise_block`, whether it comes from memory, a file or Dask."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from halm_cli.engine.block_pixels import FramePixels, window_on_sub_grid
from halm_cli.engine.callbacks import Callbacks
from halm_cli.engine.coupling import Neighbours
from halm_cli.engine.history import Run
from halm_cli.engine.layout import Block, Series
from halm_cli.engine.levels import denoise_into
from halm_cli.engine.marked import MarkedFrame, with_masked_frames_filled
from halm_cli.engine.outlier_search import (
    find_outliers,
    has_dead_line,
    with_hits,
    without_emitters,
    without_events,
    without_outliers,
    without_stars,
)
from halm_cli.engine.output_frame import Conversion, OutputFrame
from halm_cli.engine.plan import Job, Plan
from halm_cli.engine.slab import Slab
from halm_cli.engine.totals import Totals, sum_totals
from halm_cli.errors import ImageError
from halm_cli.image import tiles
from halm_cli.image.regions import bounding_box
from halm_cli.image.windows import Box, is_inside, moved, shape_of, whole_box
from halm_cli.noise.neighbours import CELL
from halm_cli.noise.survey import as_patches, frame_windows
from halm_cli.outliers.impulses import impulses_in
from halm_cli.patterns.mosaic import SUB_GRIDS
from halm_cli.patterns.stripes import stripes_of
from halm_cli.system.threads import Threads

Finished = tuple[list[np.ndarray], Totals]  # The core of each core frame, and the totals over those.


def denoise_block(
    job: Job, block: Block, given: Sequence[FramePixels], callbacks: Callbacks, conversion: Conversion, threads: int = 0
) -> Finished:
    """The result depends on the arguments alone. By default, it uses all the job's threads."""
    threads, frame = threads or job.threads, job.layout.frames[block.frames[0]]
    if len(given) > 1 and not block.series:
        side_by_side = min(threads, len(given))

        def denoise_frame(place: int) -> Finished:
            own = Block([block.frames[place]], slice(0, 1), block.window)
            return denoise_block(job, own, [given[place]], callbacks, conversion, threads // side_by_side)

        results = Threads(side_by_side).map(denoise_frame, range(len(given)))
        return [pixels for (pixels,), _ in results], sum_totals(totals for _, totals in results)
    patterns = job.plan_for(block.frames[0]).patterns
    if patterns.lines:
        given = Threads(threads).map(lambda x: x._replace(stripes=stripes_of(x.pixels, frame, x.mask, patterns)), given)
    if not patterns.mosaic:
        return BlockWork(job, block, given, callbacks, conversion, threads).run()
    frames, totals, callbacks = list[np.ndarray](), Totals(), callbacks._replace(on_iteration=None)
    core = shape_of(block.window.core)
    if patterns.mixed:
        block, (rows, columns) = block._replace(window=window_on_sub_grid(block.window, SUB_GRIDS[0])), core
        cells = [each.in_cells(frame) for each in given]
        parts, totals = BlockWork(job, block, cells, callbacks.for_share(4), conversion, threads).run()
        grids = (part.reshape(*part.shape[:2], 2, 2).swapaxes(1, 2).reshape(2 * len(part), -1) for part in parts)
        return [own[:rows, :columns].reshape(rows, columns, *frame.shape[2:]) for own in grids], totals
    for grid in SUB_GRIDS:
        if (window := window_on_sub_grid(block.window, grid)).pixels:
            own = [each.on_sub_grid(grid, frame) for each in given]
            parts, counted = BlockWork(job, block._replace(window=window), own, callbacks, conversion, threads).run()
            frames = frames or [np.empty(core + part.shape[2:], part.dtype) for part in parts]
            for whole, part in zip(frames, parts, strict=True):
                whole[grid] = part
            totals.add(counted)
    return frames, totals


class BlockWork:
    """One frame, or a slab of a series. A `place` is that of a frame in it. The progress is counted in whole frames."""

    def __init__(
        self,
        job: Job,
        block: Block,
        given: Sequence[FramePixels],
        callbacks: Callbacks,
        conversion: Conversion,
        threads: int,
    ) -> None:
        self.job, self.block, self.given, self.conversion, self.threads = job, block, given, conversion, threads
        self.frame, self.core = job.layout.frames[block.frames[0]], block.window.inner
        self.channel = job.plan_for(block.frames[0])
        self.callbacks = callbacks.for_share(block.window.pixels / math.prod(self.frame.shape[:2]))
        self.wanted = range(len(given))[block.core]
        self.marked = self._mark_unknown()
        self.totals = Totals()

    def run(self) -> Finished:
        for place in self.wanted:
            self._count_input(self.marked[place])
        outputs = self._denoise_together(self.block.series) if self.block.series else {}
        for place in (place for place in self.wanted if place not in outputs):
            outputs[place], runs = self._denoise_alone(place, self.core, self.callbacks)
            self._count_solve(runs)
        for output in outputs.values():
            if self.channel.light_origin is not None and output.light.any():
                light = output.light - self.channel.light_origin * self.block.window.pixels
                self.totals.add(Totals(light={self.frame.channel: light}))
        return [outputs[place].pixels for place in self.wanted], self.totals

    def _denoise_together(self, series: Series) -> dict[int, OutputFrame]:
        """Those of the wanted frames whose neighbours help."""
        assert self.channel.couple
        plan = self.channel.together or self.channel.alone
        samples = np.stack([self._take_sample(place) for place in range(len(self.given))], axis=1)
        found, outputs = self.channel.couple(samples, series.spacing), dict[int, OutputFrame]()
        if not found.is_one_solve(len(self.given)):  # The iterations are then summed, and reported at the end.
            self.callbacks = self.callbacks._replace(on_iteration=None)
        self.totals.strides.add(found.independence and found.independence.stride)
        for part in found.parts:
            self.totals.add(Totals(gaps=len(part.likeness), likeness=float(part.likeness.sum())))
            outputs |= self._denoise_part(part, plan)
        if plan.smooths and found.independence:  # Otherwise another note gives the reason.
            self.totals.without_neighbours += (len(self.wanted) - len(outputs)) * self.block.window.pixels
        return outputs

    def _denoise_part(self, part: Neighbours, plan: Plan) -> dict[int, OutputFrame]:
        own = slice(*np.searchsorted(part.places, (self.wanted.start, self.wanted.stop)).tolist())
        if not (places := part.places[own].tolist()):
            return {}
        slab = Slab([self._with_mask_filled(place) for place in part.places], plan, own, part)
        made, runs = self._denoise(slab, places, self.core, self.callbacks.for_share(len(places)))
        self._count_solve(runs)
        if part.measured:
            for place, output, cells in zip(places, made, slab.unhelped_cells()[own], strict=True):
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
        channel = self.channel
        plan = channel.for_frame(self._take_sample(place), self.frame) if channel.for_frame else None
        if plan:
            self.totals.measured_apart[self.block.frames[place]] = plan.warnings
        slab = Slab([self._with_mask_filled(place)], plan or channel.alone)
        (output,), runs = self._denoise(slab, [place], core, callbacks)
        return output, runs

    def _denoise(
        self, slab: Slab, places: list[int], core: Box, callbacks: Callbacks
    ) -> tuple[list[OutputFrame], list[Run]]:
        callbacks = callbacks.for_frames([self.block.frames[place] for place in places], self.block.window.box)
        outputs = [self._output_for(frame, slab.plan, core) for frame in slab.frames[slab.core]]
        runs, counts = denoise_into(outputs, slab, self.threads, callbacks, core)
        self.totals.add(Totals(counts=counts, notes={(self.frame.channel, note) for note in slab.plan.notes}))
        return outputs, runs

    def _with_mask_filled(self, place: int) -> MarkedFrame:
        """The masked pixels get values, from which any solve then starts."""
        marked, filling = self.marked[place], self.channel.filling
        if marked.mask is None or filling is None or marked.is_all_masked:
            return marked
        from halm_cli.engine.filling import FrameInpainter

        told = (self.callbacks, marked.reference) if filling.is_reported else (Callbacks(), None)
        guessed = marked.guessed_in(whole_box(marked.frame.shape))
        pixels, runs = FrameInpainter(marked.frame, marked.mask, filling, Threads(self.threads), *told).inpaint(guessed)
        if filling.is_reported:
            self._count_solve(runs)
        return replace(marked, pixels=pixels)

    def _mark_unknown(self) -> list[MarkedFrame]:
        marked, (detectors, finds_hits, _) = [], self.channel.outliers
        for index, (pixels, mask, _, reference, stripes) in zip(self.block.frames, self.given, strict=True):
            frame = replace(self.frame, shape=pixels.shape, nodata=self.job.layout.frames[index].nodata)
            outliers = find_outliers(pixels, frame, detectors, mask, self.threads, stripes)
            marked.append(MarkedFrame(pixels, frame, mask, outliers, reference, stripes))
        if all(frame.is_all_masked for frame in marked):
            where = "" if self.block.window.is_whole else " in a block of {}×{}".format(*self.block.window.shape[::-1])
            where += f" of frame {self.block.frames[0] + 1}" if len(self.job.layout.frames) > 1 else ""
            remedy = "" if self.block.window.is_whole else " Use chunks that are larger than the hole."
            raise ImageError(f"The mask covers every pixel{where}, so there is nothing to fill from.{remedy}")
        if self.channel.patterns.mixed and not any(each and each.forced for each in detectors):
            marked = list(map(without_stars, marked))
        if finds_hits:
            marked = with_hits(marked, self.channel.alone)
        elif not any(each and (each.forced or each.extremes) for each in detectors):
            marked = without_events(list(map(without_emitters, marked)) if self.frame.channels > 4 else marked)
        return with_masked_frames_filled(marked)

    def _take_sample(self, place: int) -> np.ndarray:
        """Patches from all over the frame, with NaN where it is unknown."""
        marked, patches = self.marked[place], self.given[place].patches
        if patches:
            return without_outliers(patches.of_frame(0, marked.frame), self.channel.outliers.detectors)
        windows = frame_windows(marked.frame)
        pieces, unknown = [marked.pixels[box] for box in windows], [marked.unknown_in(box) for box in windows]
        sample = as_patches(pieces, marked.frame, unknown)
        return sample - marked.stripes.in_patches(marked.pixels, marked.frame, windows) if marked.stripes else sample

    def _output_for(self, marked: MarkedFrame, plan: Plan, core: Box) -> OutputFrame:
        frame = replace(marked.frame, shape=marked.pixels[core].shape)
        outliers = impulses_in(core, marked.outliers, marked.frame.shape)
        return OutputFrame(marked.pixels[core], frame, plan.scale, self.conversion, self.channel.padding, outliers)

    def _count_input(self, marked: MarkedFrame) -> None:
        totals, frame = Totals(pixels=self.block.window.pixels), marked.frame
        if marked.mask is not None:
            totals.masked = int(np.count_nonzero(marked.mask[self.core]))
        if marked.outliers is not None:
            _, rows, columns = marked.outliers.places
            totals.outliers = int(np.count_nonzero(is_inside(rows, columns, self.core)))
        if frame.dtype.kind != "f" and frame.dtype.itemsize > 1:  # It may not use all its bits.
            totals.ranges[frame.channel] = marked.range_in(self.core)
        if self.channel.outliers.reports_dead_lines and not marked.stripes:
            is_seen = has_dead_line(marked.pixels, frame, self.channel.outliers.detectors, marked.mask)
            totals.dead_lines = {frame.channel} if is_seen else set()
        self.totals.add(totals)

    def _count_solve(self, runs: list[Run]) -> None:
        first = (self.block.series or self.block).frames[0]
        self.totals.add(Totals.of_solve(first, runs, self.callbacks.keeps_history))
