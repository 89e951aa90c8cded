"""The steps on the planes of one tile, at one level of the pyramid."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from halm_cli.elastica.loop import minimise
from halm_cli.elastica.problem import Problem
from halm_cli.elastica.state import Sums, Window
from halm_cli.engine.callbacks import Callbacks
from halm_cli.engine.history import Run
from halm_cli.engine.slab import Slab
from halm_cli.engine.threads import Threads
from halm_cli.image.pyramid import with_coarse
from halm_cli.image.residual import find_spots, restore_brightness, restore_spots
from halm_cli.image.tiles import Tile
from halm_cli.kernel import uses_kernel
from halm_cli.planning.plan import Stage
from halm_cli.texture import refine as texture
from halm_cli.texture import volume


class TileSteps:
    """Call `with_coarse`, `solve` and `refine` in turn. The progress is counted in planes.

    Between the calls, each plane is in its stage's unit, and without the flicker in brightness from frame to frame.
    """

    def __init__(self, slab: Slab, level: int, tile: Tile, threads: Threads, callbacks: Callbacks) -> None:
        self.plan, self.neighbours, self.core = slab.plan, slab.neighbours, slab.core
        self.tile, self.threads, self.stages = tile, threads, self.plan.levels[level]
        self.variances = [slab.variance(tile, level, plane) for plane in range(self.plan.planes)]
        self.unknown = slab.unknown(tile) if level == 0 else None  # These pixels take the solve's result for data.
        self.reference = slab.reference(tile) if level == 0 else None
        self.counted: Window = (slab.core, *tile.inner) if slab.depth else tile.inner
        self.pixels = tile.pixels * len(slab.frames[slab.core])
        self.spots: dict[int, np.ndarray] = {}  # By plane: those that were seen before it was polished.
        self.on_progress = callbacks.on_progress or (lambda share: None)
        self.on_iteration = callbacks.on_iteration if level == 0 and tile.is_whole else None

    def with_coarse(self, planes: np.ndarray, coarse: np.ndarray | None) -> list[np.ndarray]:
        """The planes, with their low frequencies replaced by those of the result at half size."""
        noisy = []
        for index, (plane, stage) in enumerate(zip(planes, self.stages, strict=True)):
            if stage and coarse is not None:
                plane = with_coarse(plane, self.tile.crop_planes(coarse[index], 2))
            noisy.append(self._in_stage_units(index, plane, stage) if stage else plane)
        return noisy

    def solve(self, noisy: list[np.ndarray]) -> tuple[np.ndarray, list[Run]]:
        """Minimise the elastica energy on each plane."""
        smooth = np.empty((len(noisy), *noisy[0].shape), self.plan.dtype)
        # With no other tiles to work on, the threads take a plane each, unless a callback needs the planes in order,
        # or the kernel can share each plane among them more evenly.
        indices, spare = range(len(noisy)), self.threads.count if self.tile.is_whole else 1
        shares = uses_kernel() and not self.plan.tiled and self.unknown is None
        parallel = spare > 1 and not self.on_iteration and not (shares and spare < len(noisy))

        def work(index: int) -> Run:
            smooth[index], run = self._solve_plane(index, noisy[index], spare // len(noisy) if parallel else spare)
            return run

        return smooth, self.threads.map(work, indices) if parallel else [work(index) for index in indices]

    def refine(self, noisy: list[np.ndarray], smooth: np.ndarray) -> np.ndarray:
        """Run the texture pass, overwriting `smooth`. Under joint colour, all planes use the luminance's groups."""
        groups = None
        apply = partial(volume.refine_volume, self.neighbours.likeness) if self.neighbours else texture.refine
        if self.unknown is not None:
            noisy = list(np.where(self.unknown, smooth, noisy))
        for index, (plane, result, stage, local) in enumerate(
            zip(noisy, smooth, self.stages, self.variances, strict=True)
        ):
            if stage is None:
                continue
            refined = result
            if stage.variance is not None:
                if groups is None or self.plan.mixing is None:
                    in_volume = partial(volume.find_groups, whole=stage.with_threshold_pilot)
                    find = in_volume if self.neighbours else texture.find_groups
                    groups = find(plane, result, stage.variance, stage.skewed)
                refined = apply(plane, result, groups, stage.variance, local, stage.with_threshold_pilot)
            if stage.second_solve:
                refined = minimise(refined, self._with_spacing(stage.second_solve)).image
            result[:] = self._in_plan_units(index, refined, stage)
        return smooth

    def polish(self, results: np.ndarray, planes: np.ndarray) -> np.ndarray:
        """Under --polish, correct `results` in place.

        The network gives a spot back only a part of what it has lost, which could hide the rest from the check.
        So spots are also looked for before it.
        """
        for step in self.plan.polishing.steps:
            noisy = planes if self.unknown is None else np.where(self.unknown, results, planes)
            for index in range(len(planes))[step.planes]:
                if (stage := self.stages[index]) and stage.peaks is not None:
                    self.spots[index] = find_spots(results[index], noisy[index], stage.peaks, self.variances[index])
            deviation = step.deviation_at(self.variances, self.plan.dtype)
            results[step.planes] += step.correction(noisy[step.planes], results[step.planes], deviation)
        return results

    def check_residual(self, results: np.ndarray, planes: np.ndarray) -> np.ndarray:
        """Check what was removed from `planes`, and correct `results` in place."""
        planes = planes if self.unknown is None else np.where(self.unknown, results, planes)
        for index, (result, plane, stage, local) in enumerate(
            zip(results, planes, self.stages, self.variances, strict=True)
        ):
            if stage and stage.peaks is not None:
                if self.neighbours:
                    restore_brightness(result, plane, stage.unit, self.neighbours.frame_likeness)
                    result, plane, local = (
                        result[self.core],
                        plane[self.core],
                        None if local is None else local[self.core],
                    )
                result[:] = restore_spots(
                    result, plane, stage.peaks, local, bool(self.neighbours), self.spots.get(index)
                )
        return results

    def _in_stage_units(self, index: int, plane: np.ndarray, stage: Stage) -> np.ndarray:
        plane = plane / stage.unit if stage.unit != 1 else plane
        return plane - self.neighbours.flicker(index, self.plan.dtype) / stage.unit if self.neighbours else plane

    def _in_plan_units(self, index: int, plane: np.ndarray, stage: Stage) -> np.ndarray:
        plane = plane * stage.unit
        return plane + self.neighbours.flicker(index, self.plan.dtype) if self.neighbours else plane

    def _with_spacing(self, problem: Problem) -> Problem:
        return replace(problem, spacing=self.neighbours.spacing_for(problem)) if self.neighbours else problem

    def _solve_plane(self, index: int, noisy: np.ndarray, threads: int) -> tuple[np.ndarray, Run]:
        stage, run = self.stages[index], Run(self.pixels)
        if stage is None:
            self.on_progress(1)
            return noisy, run
        problem, squared_error = stage.problem, self._squared_error_of(index, stage)

        def on_step(sums: Sums, seconds: float, image: np.ndarray) -> None:
            self.threads.stop_if_failed()
            run.add(sums, seconds, stage.unit)
            if squared_error:
                run.errors.append(squared_error(image))
            if self.on_iteration:
                self.on_iteration(run.record(index, len(run.sums) - 1))
            self.on_progress(1 / problem.max_iter)

        # The best a and b grow with the deviation, and dividing the fidelity term by it has that effect.
        weights = None if (local := self.variances[index]) is None else 1 / np.sqrt(local)
        if self.unknown is not None:
            weights = ~self.unknown[index] * (np.float32(1) if weights is None else weights)
        scaled = self._with_spacing(problem.rescaled(1 / stage.unit))
        solution = minimise(noisy, scaled, self.counted, on_step, bool(squared_error), weights, threads=threads)
        self.on_progress(1 - len(run.sums) / problem.max_iter)
        run.converged = solution.converged and not stage.capped
        return solution.image, run

    def _squared_error_of(self, index: int, stage: Stage) -> Callable[[np.ndarray], float] | None:
        """The sum of squared errors, against the reference, that one plane's iterate puts into the picture."""
        if self.reference is None:
            return None
        reference = self.reference[(..., *self.tile.inner)]
        planes = self.plan.to_planes(reference).copy()
        affected = slice(index, index + 1) if self.plan.mixing is None else slice(None)

        def squared_error(image: np.ndarray) -> float:
            planes[index] = self._in_plan_units(index, image, stage)[self.counted]
            squares = (self.plan.from_planes(planes)[affected] - reference[affected]) ** 2
            return float(np.nansum(squares, dtype=np.float64))

        return squared_error
