"""The iterate (u, n, q) and its step forward, in float32 on the compiled kernel."""

import math
from collections.abc import Sequence

import numpy as np

from .models import MODELS
from .native import kernel
from .operators import Field, Plane
from .problem import Problem
from .state import EVERYWHERE, Sums, Window
from .updates import update_image

# The layout of the work array; kernel/kernel.h describes it.
F, U, V, N1, N2, Q, W, RIGHT, OLD = range(9)
MARGIN = 16

# Beyond this many Chebyshev sweeps, which kernel.h also knows, a transform solves for u sooner.
MOST_SWEEPS = 120


class NativeState:
    """Follows `NumpyState`. The `paper` solver's u-update is solved iteratively, from the last u."""

    def __init__(self, f: Plane, problem: Problem, counted: Window = EVERYWHERE) -> None:
        self.problem = problem
        rows, self._columns = f.shape
        planes = OLD + 1 if problem.solver == "paper" else W + 1
        stride = MARGIN + -(-self._columns // MARGIN) * MARGIN
        size = rows * planes * stride
        memory = np.empty(size + 2 * MARGIN, np.float32)
        start = -memory.ctypes.data % 64 // 4
        self._memory = memory[start : start + size + MARGIN]
        self._work = self._memory[:size].reshape(rows, planes, stride)
        self._plane(F)[:] = f
        window = (*counted[0].indices(rows)[:2], *counted[1].indices(self._columns)[:2])
        self._grid = (self._memory, rows, self._columns, planes, problem.periodic, *window)
        self._energy = (list(MODELS).index(problem.model), problem.a, problem.b, problem.alpha)
        self._current = U
        # The last two relative changes, as the first update's, which is 0, says nothing of the second.
        self._changes = [1.0, 1.0]
        self._largest_q = kernel.start(self._grid, self._energy)

    def _plane(self, index: int) -> Plane:
        return self._work[:, index, MARGIN : MARGIN + self._columns]

    @property
    def image(self) -> Plane:
        return self._plane(self._current)

    @property
    def normal(self) -> Field:
        return np.stack([self._plane(N1), self._plane(N2)])

    @property
    def magnitude(self) -> Plane:
        return self._plane(Q)

    def advance(self, inertias: Sequence[float]) -> list[Sums]:
        problem = self.problem
        if problem.solver == "paper":
            return [self._paper_iteration() for _ in inertias]
        steps = (1 / problem.step(0), problem.phi.lipschitz, problem.sweep_step)
        sums = kernel.fast_iterations(self._grid, self._energy, steps, self._current, tuple(inertias))
        self._current = U + (self._current - U + len(inertias)) % 2
        return [Sums(*row[:-1]) for row in sums]

    def _paper_iteration(self) -> Sums:
        sweeps, other = self._sweeps(), U + V - self._current
        if sweeps > MOST_SWEEPS:
            with np.errstate(all="ignore"):
                exact = update_image(self._plane(F).astype(np.float64), self.normal, self.magnitude, self.problem)
                sweeps, self._plane(other)[:] = 0, exact
        inverse_step = 1 / self.problem.step(self._largest_q)
        *row, self._largest_q = kernel.paper_iteration(self._grid, self._energy, inverse_step, self._current, sweeps)
        if sweeps % 2 or not sweeps:
            self._current = other
        sums = Sums(*row)
        self._changes = [self._changes[1], sums.rel_change]
        return sums

    def _sweeps(self) -> int:
        """How many Chebyshev sweeps leave an error in u of 3·10⁻⁵ of its size, and at most a quarter of its step.

        No number of sweeps raises the energy, and the next iteration takes up what this one leaves. Close to the
        stop, the step is taken to 2%, so that the count of iterations is that of an exact solve.
        """
        change = max(*self._changes, 1e-30)
        reduction = min(0.26 if change > 1.1 * self.problem.tol else 0.02, max(3e-5 / change, 1e-5))
        rate = math.acosh(1 + 1 / (4 * self.problem.alpha))
        return max(1, math.ceil(math.acosh(1 / reduction) / max(rate, 1e-9)))
