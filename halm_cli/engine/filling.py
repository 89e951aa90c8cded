"""Fill the holes of one frame: a biharmonic start, elastica, then the texture pass.

Only boxes around the holes are worked on. Wide holes are first filled at half size, and so on down, as elastica
moves an edge by a pixel or so in an iteration.
"""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from halm_cli.elastica.biharmonic import smooth_holes
from halm_cli.elastica.loop import minimise
from halm_cli.elastica.problem import Problem
from halm_cli.elastica.smooth_fill import fill_where_smooth
from halm_cli.elastica.state import Sums, active_around
from halm_cli.engine.callbacks import Callbacks, Reference
from halm_cli.engine.history import Run, sum_runs
from halm_cli.engine.output_frame import avoid_nodata
from halm_cli.engine.plan import FillPlan
from halm_cli.errors import ImageError
from halm_cli.image import tiles
from halm_cli.image.colour import mix, principal_axes
from halm_cli.image.frame import Frame, colours, hidden
from halm_cli.image.holes import bridge, halve_known
from halm_cli.image.pyramid import double
from halm_cli.image.regions import bounding_box, regions, wide_parts
from halm_cli.image.scale import Scale, type_scale
from halm_cli.image.windows import Box, moved, whole_box, widened, within
from halm_cli.kernel import working_type
from halm_cli.noise.survey import value_range
from halm_cli.system.threads import Threads
from halm_cli.texture.in_holes import refine_holes

KNOWN_WEIGHT = 1e4  # Enough to hold the known pixels in place.
MARGIN = 12  # The known pixels around a hole that its filling can feel.


class Region(NamedTuple):
    """A box around some holes, at one level of the pyramid."""

    planes: np.ndarray  # In units of the contrast, with 0 where unknown.
    unknown: np.ndarray
    holes: np.ndarray  # The unknown pixels that are to be filled here.
    level: int = 0
    reference: np.ndarray | None = None

    def halved(self) -> "Region":
        planes, unknown = halve_known(self.planes, self.unknown)
        return Region(planes, unknown, unknown, self.level + 1)


def _margin(wide: np.ndarray | None) -> int:
    """A tile that cuts through a wide hole must see far enough to leave no seam."""
    return MARGIN if wide is None else 5 * MARGIN


class FrameInpainter:
    def __init__(
        self,
        frame: Frame,
        mask: np.ndarray,
        plan: FillPlan,
        threads: Threads,
        callbacks: Callbacks,
        reference: Reference | None = None,
    ) -> None:
        self.frame, self.mask, self.plan, self.threads = frame, mask, plan, threads
        self.scale = Scale(plan.scale.black, plan.scale.span * plan.contrast, plan.scale.own)
        self.dtype = working_type()
        self.on_progress, self.hole_pixels = callbacks.on_progress, int(np.count_nonzero(mask))
        self.reference = reference(tiles.whole(mask.shape)[0]) / plan.contrast if reference else None

    def inpaint(self, pixels: np.ndarray) -> tuple[np.ndarray, list[Run]]:
        """A copy of the pixels with the holes filled, in alpha too, and the iterations on each colour plane."""
        frame, mask, result = self.frame, self.mask, pixels.copy()
        runs = self._fill(pixels, result)
        if frame.alpha:
            alpha = Frame(frame.shape[:2], frame.dtype, white=frame.white)
            scale = type_scale(alpha)
            reach = max(map(abs, value_range(pixels[..., -1], alpha, mask[None]))) / scale.span  # Floats may pass 1.
            own = self.plan.for_alpha(scale, reach if 1 < reach < np.inf else 1.0)
            FrameInpainter(alpha, mask, own, self.threads, Callbacks())._fill(pixels[..., -1], result[..., -1])
        return result, runs

    def _fill(self, pixels: np.ndarray, result: np.ndarray) -> list[Run]:
        """Write the holes of `result`. Returns each plane's iterations at full size."""
        parts = []
        for box, holes in regions(self.mask, 2 * MARGIN):
            if (unknown := self._find_unknown(pixels, box)).all():  # The holes lie in an area of hidden pixels.
                around = [(span.start, side - span.stop) for span, side in zip(box, self.mask.shape, strict=True)]
                holes, box = np.pad(holes, around), whole_box(self.mask.shape)
                if (unknown := self._find_unknown(pixels, box)).all():
                    raise ImageError("All pixels outside the mask are hidden, so there is nothing to fill from.")
            region, mixing, low, high = self._read_region(pixels, box, unknown, holes)
            parts += self._fill_region(region)
            places = np.flatnonzero(holes)
            found = region.planes.reshape(self.frame.channels, -1)[:, places]
            channels = found if mixing is None else np.einsum("pc,pn->cn", mixing, found)
            rows, columns = np.divmod(places, holes.shape[1])
            values = self.scale.from_unit(channels.clip(low, high), self.frame).astype(result.dtype)
            greatest = self.scale.from_unit(high, self.frame).astype(result.dtype)
            avoid_nodata(values, np.broadcast_to(greatest, values.shape), self.frame.nodata)
            colours(result[box], self.frame)[:, rows, columns] = values
        runs = [sum_runs(plane) for plane in zip(*parts, strict=True)] or [Run(0) for _ in range(self.frame.channels)]
        if self.reference is not None:  # The known pixels' error counts too.
            given = self.scale.to_unit(colours(pixels, self.frame), float)
            squares = mix(self.plan.mixing, given - self.reference) ** 2
            for run, known in zip(runs, np.nansum(squares[:, ~self.mask], axis=1) * self.plan.contrast**2, strict=True):
                run.pixels, run.errors = self.mask.size, [error + known for error in run.errors]
        return runs

    def _find_unknown(self, pixels: np.ndarray, box: Box) -> np.ndarray:
        """Masked, or hidden in any channel. In RGB, no data in one channel alone is a saturated colour."""
        frame, unknown = self.frame, self.mask[box]
        if (marks := hidden(pixels[box], frame)) is None:
            return unknown
        if frame.rgb and frame.nodata:
            unknown, marks = unknown | marks.all(axis=0), hidden(pixels[box], replace(frame, nodata=()))
        return unknown if marks is None else unknown | marks.any(axis=0)

    def _read_region(
        self, pixels: np.ndarray, box: Box, unknown: np.ndarray, holes: np.ndarray
    ) -> tuple[Region, np.ndarray | None, np.ndarray, np.ndarray]:
        """Returns the region, its mixing, and each channel's least and greatest known value, to clip the filling to."""
        channels = self.scale.to_unit(colours(pixels[box], self.frame), self.dtype)
        flat, places = channels.reshape(len(channels), -1), np.flatnonzero(unknown)
        flat[:, places] = np.nan
        low, high = (limit.reduce(flat, axis=1, keepdims=True) for limit in (np.fmin, np.fmax))
        mixing = self.plan.mixing
        if mixing is not None and self.plan.principal_colours:
            mixing = principal_axes(flat[:, :: flat.shape[1] // 4096 | 1])
        flat[:, places] = 0
        reference = None if self.reference is None else mix(mixing, self.reference[:, box[0], box[1]])
        return Region(mix(mixing, channels), unknown, holes, reference=reference), mixing, low, high

    def _fill_region(self, region: Region) -> list[list[Run]]:
        """In place. Returns each tile's runs."""
        planes, holes, (rows, columns) = region.planes, region.holes, region.holes.shape
        wide = wide_parts(region.unknown)
        if wide is not None:
            self._fill_region(coarse := region.halved())
            np.copyto(planes, double(coarse.planes)[:, :rows, :columns], where=wide)
        cores = [tile.core for tile in tiles.cover(holes.shape, _margin(wide), False) if holes[tile.core].any()]
        cores = [moved(bounding_box(holes[core]), core) for core in cores]
        results = self.threads.map(partial(self._fill_tile, region, wide), cores)
        for core, (result, _) in zip(cores, results, strict=True):
            planes[:, core[0], core[1]] = result
        if wide is not None and self.plan.smooth:
            fill_where_smooth(planes, region.unknown, holes)
        return [runs for _, runs in results]

    def _fill_tile(self, region: Region, wide: np.ndarray | None, core: Box) -> tuple[np.ndarray, list[Run]]:
        plan, box = self.plan, widened(core, _margin(wide), region.holes.shape)
        (down, across), holes = within(core, box), region.holes[core]
        planes, unknown = region.planes[:, box[0], box[1]].copy(), region.unknown[box]
        is_wide = wide is not None and wide[box].any()
        thin = unknown if wide is None else unknown & ~wide[box]
        problem = plan.problem if is_wide or region.level else replace(plan.problem, max_iter=plan.thin_iterations)
        active, weights, runs = active_around(unknown), ~unknown * self.dtype(KNOWN_WEIGHT), []
        bridge(planes, thin)
        for index, (plane, own) in enumerate(zip(planes, self._scale_problems(problem, planes), strict=True)):
            runs.append(run := Run(0))
            truth = None if region.reference is None else np.where(holes, region.reference[index][core], np.nan)
            record = partial(self._record_step, run, truth, (down, across))
            start = smooth_holes(plane, thin, active)
            solution = minimise(start, own, (down, across), record, truth is not None, weights, active)
            np.copyto(plane, solution.image, where=unknown)
            run.converged = solution.converged
        if plan.refine and region.level == 0 and thin.any():
            for plane in planes if plan.mixing is None else planes[:1]:  # Chrominance has little texture.
                refine_holes(plane, thin)
        if self.on_progress and region.level == 0:
            self.on_progress(np.count_nonzero(holes) / self.hole_pixels)
        return planes[:, down, across], runs

    def _scale_problems(self, problem: Problem, planes: np.ndarray) -> list[Problem]:
        """With weights in proportion to each plane's range, edges lie alike in all planes, and get no fringe."""
        problem = problem.rescaled(1 / self.plan.contrast)
        if not self.plan.principal_colours or self.plan.mixing is None:
            return [problem] * len(planes)
        ranges = np.ptp(planes[:, ::2, ::2], axis=(1, 2)) + 1e-9
        return [problem.rescaled(max(float(share), 0.01)) for share in ranges / ranges.max()]

    def _record_step(
        self, run: Run, truth: np.ndarray | None, inner: Box, sums: Sums, seconds: float, image: np.ndarray
    ) -> None:
        self.threads.stop_if_failed()
        run.add(sums, seconds, self.plan.contrast)
        if truth is not None:
            run.errors.append(float(np.nansum((image[inner] - truth) ** 2)) * self.plan.contrast**2)
