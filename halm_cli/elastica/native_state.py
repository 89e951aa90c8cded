"""The iterate (u, n, q) and its step forward, in float32 on the compiled kernel."""

import math
from collections.abc import Sequence

import numpy as np

from halm_cli.elastica.models import AbsoluteCurvature
from halm_cli.elastica.operators import PLANE_BOUND, Field, Plane
from halm_cli.elastica.problem import Problem
from halm_cli.elastica.state import EVERYWHERE, Sums, Window
from halm_cli.elastica.team import Team
from halm_cli.elastica.updates import update_image, update_weighted_image
from halm_cli.elastica.work_array import WorkArray
from halm_cli.kernel import kernel

# Once u changes by less than this in an iteration, its last change predicts the next one.
STEADY_CHANGE = 0.01
EXTRAPOLATION_GAIN = 5  # The start is then at least this many times nearer.
STABLE_REDUCTION = 0.2  # Extrapolation triples an error that alternates, so the sweeps must leave well under a third.


class NativeState:
    """Follows `NumpyState`. The `paper` solver's u-update is solved iteratively, from near the last u."""

    def __init__(
        self,
        f: Plane,
        problem: Problem,
        counted: Window = EVERYWHERE,
        weights: Plane | None = None,
        active: np.ndarray | None = None,
        team: Team | None = None,
    ) -> None:
        self._team = team or Team()
        self.problem, self._counted, self._weights = problem, counted, weights
        last_plane = kernel.OLD if problem.solver == "paper" else kernel.W if weights is None else kernel.WEIGHT
        self._work = WorkArray(f.shape, last_plane, problem.grid, counted, active)
        self._work[kernel.F][:] = f
        if weights is not None and problem.solver == "fast":
            self._work[kernel.WEIGHT][:] = weights
        self._energy = (problem.model, problem.a, problem.b, AbsoluteCurvature.EPSILON, problem.alpha)
        self._current = kernel.U
        # The last two relative changes, as the first update's, which is 0, says nothing of the second.
        self._changes = [1.0, 1.0]
        self._largest_q = kernel.start(self._work.description, self._energy, *self._team.arguments)

    @property
    def image(self) -> Plane:
        return self._work[self._current]

    @property
    def normal(self) -> Field:
        return np.stack([self._work[plane] for plane in self._work.normal_planes])

    @property
    def magnitude(self) -> Plane:
        return self._work[kernel.Q]

    def advance(self, inertias: Sequence[float]) -> list[Sums]:
        problem = self.problem
        if problem.solver == "paper":
            return [self._paper_iteration() for _ in inertias]
        steps = (1 / problem.step(0), problem.phi.lipschitz, problem.sweep_step(1.0, PLANE_BOUND))
        sums = kernel.fast_iterations(
            self._work.description, self._energy, steps, self._current, tuple(inertias), *self._team.arguments
        )
        self._current = kernel.U + (self._current - kernel.U + len(inertias)) % 2
        return [Sums(*row[:-1]) for row in sums]

    def _paper_iteration(self) -> Sums:
        (sweeps, extrapolate), other = self._sweeps(), kernel.U + kernel.V - self._current
        # A transform is faster than that many sweeps, and the kernel's sweeps know no weights.
        if sweeps > kernel.MOST_SWEEPS or self._weights is not None:
            with np.errstate(all="ignore"):
                sweeps, extrapolate, self._work[other][:] = 0, False, self._solve_in_numpy()
        inverse_step = 1 / self.problem.step(self._largest_q)
        *row, self._largest_q = kernel.paper_iteration(
            self._work.description,
            self._energy,
            inverse_step,
            self._current,
            sweeps,
            extrapolate,
            *self._team.arguments,
        )
        if sweeps % 2 or not sweeps:
            self._current = other
        sums = Sums(*row)
        if self._weights is not None:
            squares = self._weights * (self.image - self._work[kernel.F]) ** 2
            sums = sums._replace(fidelity=float(squares[self._counted].sum(dtype=np.float64)) / 2)
        self._changes = [self._changes[1], sums.rel_change]
        return sums

    def _solve_in_numpy(self) -> Plane:
        f = self._work[kernel.F].astype(np.float64)
        if self._weights is None:
            return update_image(f, self.normal, self.magnitude, self.problem)
        u = self.image.astype(np.float64)
        return update_weighted_image(f, self._weights, u, self.normal, self.magnitude, self.problem)

    def _sweeps(self) -> tuple[int, bool]:
        """How many Chebyshev sweeps to run, and whether they start from u plus its last change.

        They leave an error in u of 3·10⁻⁵ of its size, and at most a quarter of its step. The next iteration takes up
        what this one leaves. Close to the stop, the step is taken to 2%, so that the count of iterations is that of
        an exact solve. From the last u, no number of sweeps raises the energy, so `tau="auto"` always starts there.
        """
        change = max(*self._changes, 1e-30)
        reduction = min(0.26 if change > 1.1 * self.problem.tol else 0.02, max(3e-5 / change, 1e-5))
        extrapolate = self.problem.tau != "auto" and change < STEADY_CHANGE and reduction < STABLE_REDUCTION
        if extrapolate:
            reduction = min(EXTRAPOLATION_GAIN * reduction, STABLE_REDUCTION)
        rate = math.acosh(1 + 2 / (self.problem.grid.bound * self.problem.alpha))
        return max(1, math.ceil(math.acosh(1 / reduction) / max(rate, 1e-9))), extrapolate
