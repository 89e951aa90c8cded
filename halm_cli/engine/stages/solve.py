"""The stages that minimise the elastica energy, and prepare its data. elastica/loop.py holds the iteration."""

from collections.abc import Callable

import numpy as np

from halm_cli.elastica.loop import minimise
from halm_cli.elastica.state import Sums, Window
from halm_cli.engine.history import Run
from halm_cli.engine.plan import PlanePlan
from halm_cli.engine.stages.transforms import out_of_units
from halm_cli.engine.tile_work import TileWork
from halm_cli.image.pyramid import with_coarse
from halm_cli.kernel import uses_kernel, working_type


def take_coarse_result(work: TileWork) -> None:
    """Replace the data's low frequencies by those of the result at half size."""
    if work.coarse is not None:
        for index, _ in work.planned():
            work.noisy[index] = with_coarse(work.noisy[index], work.tile.crop_planes(work.coarse[index], 2))


def solve(work: TileWork) -> None:
    """Minimise the energy on each plane. The progress is counted in planes."""
    count = len(work.noisy)
    work.result = np.empty((count, *work.noisy[0].shape), working_type())
    reference = work.slab.reference(work.tile) if work.level == 0 else None
    # With no other tiles to work on, the threads take a plane each, unless a callback needs the planes in order,
    # or the kernel can share each plane among them more evenly.
    spare = work.threads.count if work.tile.is_whole else 1
    shares = uses_kernel() and not work.plan.tiled and work.unknown is None
    if spare > 1 and not work.callbacks.on_iteration and not (shares and spare < count):
        work.runs = work.threads.map(lambda index: _solve_plane(work, index, reference, spare // count), range(count))
    else:
        work.runs = [_solve_plane(work, index, reference, spare) for index in range(count)]


def second_solve(work: TileWork) -> None:
    """In a picture of smooth shapes, take off the faint ripple that the texture pass leaves."""
    for index, own in work.planned():
        if own.second_solve:
            work.result[index] = minimise(work.result[index], work.with_spacing(own.second_solve)).image


def _solve_plane(work: TileWork, index: int, reference: np.ndarray | None, threads: int) -> Run:
    slab, own = work.slab, work.plan.levels[work.level][index]
    run, advance = Run(work.tile.pixels * len(slab.frames[slab.core])), work.callbacks.on_progress or (lambda _: None)
    if own is None:
        advance(1)
        work.result[index] = work.noisy[index]
        return run
    counted: Window = (slab.core, *work.tile.inner) if slab.depth else work.tile.inner
    squared_error = None if reference is None else _squared_error_of(work, index, own, reference, counted)

    def on_step(sums: Sums, seconds: float, image: np.ndarray) -> None:
        work.threads.stop_if_failed()
        run.add(sums, seconds, own.unit)
        if squared_error:
            run.errors.append(squared_error(image))
        if work.callbacks.on_iteration:
            work.callbacks.on_iteration(run.record(index, len(run.sums) - 1))
        advance(1 / own.problem.max_iter)

    # The best a and b grow with the deviation, and dividing the fidelity term by it has that effect.
    weights = None if (local := work.variances[index]) is None else 1 / np.sqrt(local)
    if work.unknown is not None:
        weights = ~work.unknown[index] * (np.float32(1) if weights is None else weights)
    problem = work.with_spacing(own.problem.rescaled(1 / own.unit))
    solution = minimise(work.noisy[index], problem, counted, on_step, bool(squared_error), weights, threads=threads)
    advance(1 - len(run.sums) / problem.max_iter)
    work.result[index], run.converged = solution.image, solution.converged and not own.capped
    return run


def _squared_error_of(
    work: TileWork, index: int, own: PlanePlan, reference: np.ndarray, counted: Window
) -> Callable[[np.ndarray], float]:
    """The sum of squared errors, against the reference, that one plane's iterate puts into the picture."""
    reference = reference[(..., *work.tile.inner)]
    planes = work.plan.to_planes(reference).copy()
    affected = slice(index, index + 1) if work.plan.mixing is None else slice(None)

    def squared_error(image: np.ndarray) -> float:
        planes[index] = out_of_units(work, index, own, image)[counted]
        return float(np.nansum((work.plan.from_planes(planes)[affected] - reference[affected]) ** 2, dtype=np.float64))

    return squared_error
