"""The iteration: when to stop, and the guard on the fast solver's inertia."""

import math
import time
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from halm_cli.elastica.native_state import NativeState
from halm_cli.elastica.operators import Plane
from halm_cli.elastica.problem import Problem
from halm_cli.elastica.state import EVERYWHERE, NumpyState, State, Sums, Window
from halm_cli.elastica.team import Team
from halm_cli.errors import HalmError
from halm_cli.kernel import uses_kernel
from halm_cli.remarks import Remark

OnStep = Callable[[Sums, float, Plane], None]

# The fast solver runs this many iterations in one pass through the cache, and tests for its stop after each
# pass. Every backend tests at the same iterations, so all stop alike.
PASS = 4
LONG_PASS = 12  # When tol = 0, so that there is no stopping test.

# The energy's relative rounding error, in the kernel's float32 and in NumPy's float64. Smaller rises are ignored.
KERNEL_ROUNDING, NUMPY_ROUNDING = 2e-6, 1e-13


class Solution(NamedTuple):
    image: Plane
    sums: list[Sums]  # One for each iteration.
    converged: bool  # False if `max_iter` came before `tol`. True if tol = 0.


def energy_rose(before: Sums, after: Sums, rounding: float = KERNEL_ROUNDING) -> bool:
    """Whether the energy went up by more than rounding in it, or in u, can explain."""
    return after.energy > before.energy * (1 + rounding) + (rounding / 2) ** 2 * after.size


def minimise(
    f: Plane,
    problem: Problem,
    counted: Window = EVERYWHERE,
    on_step: OnStep | None = None,
    stepwise: bool = False,
    weights: Plane | None = None,
    active: np.ndarray | None = None,
    threads: int = 1,
) -> Solution:
    """Iterate until ‖u − u_prev‖/‖u_prev‖ < tol. `weights` is the fidelity term's w, by default 1.

    The fast solver works only on the `active` pixels, if those are given; see `state.active_around`.
    The kernel may use several `threads`.

    `on_step` gets each iteration's sums, the seconds so far, and the image: that iteration's if `stepwise`, and
    otherwise the one at the end of its pass.

    Descent is proved for the fast solver without inertia only. Should the energy rise with it, that step is
    undone, by replaying the ones before it, and the run goes on without inertia.
    """
    active = active if problem.solver == "fast" else None
    if not uses_kernel():
        return _iterate(lambda: NumpyState(f, problem, counted, weights, active), problem, on_step, stepwise)
    with Team(threads, f.size) as team:
        return _iterate(lambda: NativeState(f, problem, counted, weights, active, team), problem, on_step, stepwise)


def _iterate(start: Callable[[], State], problem: Problem, on_step: OnStep | None, stepwise: bool) -> Solution:
    began, state = time.perf_counter(), start()
    inertial = problem.solver == "fast"
    period = (PASS if problem.tol else LONG_PASS) if inertial else 1
    history: list[Sums] = []
    converged = False
    while not converged and (done := len(history)) < problem.max_iter:
        count = 1 if stepwise else min(period - done % period, problem.max_iter - done)
        steps = state.advance([problem.inertia(k + 1) if inertial else 0.0 for k in range(done, done + count)])
        if inertial and (kept := _descending(history, steps)) < count:
            state = start()
            for k in range(done + kept):
                state.advance([problem.inertia(k + 1)])
            steps, inertial = steps[:kept], False
        image = state.image
        for sums in steps:
            if not math.isfinite(sums.energy):
                raise HalmError(Remark("The numbers overflowed. Lower {a}, {b} or {alpha}, or check {data_range}."))
            history.append(sums)
            if on_step:
                on_step(sums, time.perf_counter() - began, image)
        # The first u-update returns f, so a change of 0 there means nothing.
        due = len(history) > 1 and (len(history) % period == 0 or len(history) == problem.max_iter)
        converged = due and history[-1].rel_change < problem.tol
    return Solution(state.image, history, converged or problem.tol == 0)


def _descending(history: list[Sums], steps: list[Sums]) -> int:
    """How many of `steps` come before the first rise in energy."""
    before = [history[-1] if history else steps[0], *steps]
    rounding = KERNEL_ROUNDING if uses_kernel() else NUMPY_ROUNDING
    return next((index for index, sums in enumerate(steps) if energy_rose(before[index], sums, rounding)), len(steps))
