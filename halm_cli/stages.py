"""The planes of one tile at one level: take in the coarser result, solve, refine."""

from collections.abc import Callable

import numpy as np

from .core.groups import Groups
from .core.loop import minimise
from .core.pyramid import with_coarse
from .core.refine import find_groups, refine
from .core.state import Sums
from .history import Run
from .monitor import Monitor
from .plan import Plan, Stage
from .tiles import Tile
from .workers import Workers


class TileStages:
    """`share` is one plane's part in the frame's whole work."""

    def __init__(self, plan: Plan, level: int, tile: Tile, workers: Workers, monitor: Monitor, share: float) -> None:
        self.plan, self.tile, self.workers, self.share = plan, tile, workers, share
        self.stages = plan.levels[level]
        self.advance = monitor.advance or (lambda share: None)
        self.iterated = monitor.iterated if level == 0 and tile.alone else None
        self.truth = monitor.truth(tile) if level == 0 and monitor.truth else None
        self.groups: Groups | None = None

    def run(self, planes: np.ndarray, coarse: np.ndarray | None) -> tuple[np.ndarray, list[Run]]:
        result = np.empty(planes.shape, self.plan.dtype)

        def work(index: int) -> Run:
            stage, plane = self.stages[index], planes[index]
            if stage is None:
                result[index] = plane
                self.advance(self.share)
                return Run(self.tile.pixels)
            noisy = (plane if coarse is None else with_coarse(plane, coarse[index])) / stage.unit
            smooth, run = self._solve(index, noisy, stage)
            np.multiply(self._refine(noisy, smooth, stage), stage.unit, out=result[index])
            return run

        # With no other tiles to share, the threads share the planes, unless those depend on their order.
        apart = self.tile.alone and not self.iterated and all(s.variance is None for s in self.plan.stages)
        indices = range(len(planes))
        return result, self.workers.map(work, indices) if apart else [work(index) for index in indices]

    def _solve(self, index: int, noisy: np.ndarray, stage: Stage) -> tuple[np.ndarray, Run]:
        problem, run = stage.problem, Run(self.tile.pixels)
        error = self._error_of(index, stage)

        def watch(sums: Sums, seconds: float, image: np.ndarray) -> None:
            self.workers.check()
            run.sums.append(Sums(*(value * stage.unit**2 for value in sums)))
            run.seconds.append(seconds)
            if error:
                run.errors.append(error(image))
            if self.iterated:
                self.iterated(run.record(index, len(run.sums) - 1))
            self.advance(self.share / problem.max_iter)

        scaled = problem.rescaled(1 / stage.unit)
        solution = minimise(noisy, scaled, self.plan.backend, self.tile.inner, watch, stepwise=bool(error))
        self.advance(self.share * (1 - len(run.sums) / problem.max_iter))
        run.converged = solution.converged and not stage.capped
        return solution.image, run

    def _refine(self, noisy: np.ndarray, smooth: np.ndarray, stage: Stage) -> np.ndarray:
        """Under joint colour, the blocks that match in luminance group the chrominances too."""
        if stage.variance is None:
            return smooth
        if self.groups is None or self.plan.mixing is None:
            self.groups = find_groups(noisy, smooth, self.plan.backend)
        refined = refine(noisy, smooth, self.groups, stage.variance, stage.thorough, self.plan.backend)
        return minimise(refined, stage.polish, self.plan.backend).image if stage.polish else refined

    def _error_of(self, index: int, stage: Stage) -> Callable[[np.ndarray], float] | None:
        """The mean squared error, times the tile's pixels, that one plane's iterate puts into the picture."""
        if self.truth is None:
            return None
        truth = self.truth[:, self.tile.inner[0], self.tile.inner[1]]
        truth = truth if self.plan.mixing is not None else truth[index : index + 1]
        planes, place = self.plan.to_planes(truth).copy(), index if len(truth) > 1 else 0

        def error(image: np.ndarray) -> float:
            planes[place] = image[self.tile.inner] * stage.unit
            squares = (self.plan.from_planes(planes) - truth) ** 2
            return float(np.nansum(squares, dtype=np.float64))

        return error
