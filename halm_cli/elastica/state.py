"""The iterate (u, n, q) and its step forward, in float64 NumPy. This is the definition that the kernel follows."""

import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np

from halm_cli.elastica import updates
from halm_cli.elastica.operators import Field, Plane, divergence, gradient
from halm_cli.elastica.problem import Problem
from halm_cli.errors import HalmError
from halm_cli.image.regions import grown

Window = tuple[slice, ...]  # On the last axes.
EVERYWHERE: Window = (slice(None), slice(None))
SPAN = 16  # The kernel passes over this many columns at a time.


def active_around(unknown: np.ndarray) -> np.ndarray:
    """The pixels to solve for when only the unknown ones can move: whole spans, within two pixels of those."""
    packed = np.packbits(grown(unknown, 2), axis=1)
    spans = np.bitwise_or.reduceat(packed, np.arange(0, packed.shape[1], SPAN // 8), axis=1) > 0
    return spans.repeat(SPAN, axis=1)[:, : unknown.shape[1]]


class Sums(NamedTuple):
    """The energy terms and the change of one iteration, as sums over pixels, so that tiles add up."""

    curvature: float  # Σ φ(div n) q
    fidelity: float  # ½ Σ w (u − f)²
    penalty: float  # (α/2)‖∇u − q n‖²
    change: float  # ‖u − u_prev‖²
    size: float  # ‖u_prev‖²

    @property
    def energy(self) -> float:
        return self.curvature + self.fidelity + self.penalty

    @property
    def rel_change(self) -> float:
        """The paper's ReErr, with 0/0 taken as 0."""
        return (self.change / self.size) ** 0.5 if self.size > 0 else float(self.change > 0)


class State(Protocol):
    """The interface of a backend."""

    @property
    def image(self) -> Plane: ...

    def advance(self, inertias: Sequence[float]) -> list[Sums]:
        """Run one iteration for each β. The paper's solver has no use for their values."""


class NumpyState:
    """Starts at u = f, q = |∇f|, n = ∇f/q. Sums cover the pixels in `counted`.

    Outside `active`, if it is given, u and n stay as they are, q is 0, and nothing is counted.
    """

    def __init__(
        self,
        f: Plane,
        problem: Problem,
        counted: Window = EVERYWHERE,
        weights: Plane | None = None,
        active: np.ndarray | None = None,
    ) -> None:
        self.problem, self.counted, self.weights = problem, counted, weights
        self.active = active
        self.f: Plane = np.asarray(f, np.float64)
        self.image: Plane = self.f
        self.previous: Plane = self.f
        slope = gradient(self.f, problem.grid)
        self.magnitude: Plane = self._where_active(np.hypot.reduce(slope), 0)
        self.normal = updates.unit(slope)

    def advance(self, inertias: Sequence[float]) -> list[Sums]:
        with np.errstate(all="ignore"):  # The loop reports an overflow in its own words.
            return [self._iterate(inertia) for inertia in inertias]

    def _where_active(self, new: Plane, old: Plane | float) -> Plane:
        return new if self.active is None else np.where(self.active, new, old)

    def _iterate(self, inertia: float) -> Sums:
        problem, f, n, q = self.problem, self.f, self.normal, self.magnitude
        step: float | Plane = (tau := problem.step(q.max()))
        w = 1.0 if self.weights is None else np.asarray(self.weights, np.float64)
        if problem.solver == "paper" and self.weights is None:
            u = updates.update_image(f, n, q, problem)
        elif problem.solver == "paper":
            u = updates.update_weighted_image(f, np.asarray(w), self.image, n, q, problem)
        else:
            u = updates.sweep_image(f, w, self.image, self.previous, n, q, inertia, problem)
            step = updates.local_steps(q, tau, problem.phi, problem.alpha, problem.grid)
        u = self._where_active(u, self.image)
        slope = gradient(u, problem.grid)
        n = self._where_active(updates.update_normal(slope, n, q, step, problem), n)
        weight = problem.phi.weight(divergence(n, problem.grid))
        q = self._where_active(updates.update_magnitude(slope, n, weight, problem.alpha), 0)
        self.previous, self.image, self.normal, self.magnitude = self.image, u, n, q

        window: Any = (..., *self.counted)

        def total(values: Plane) -> float:
            return float(self._where_active(values, 0)[window].sum())

        return Sums(
            curvature=total(weight * q),
            fidelity=total(w * (u - f) ** 2) / 2,
            penalty=total((slope - q * n) ** 2) * problem.alpha / 2,
            change=total((u - self.previous) ** 2),
            size=total(self.previous**2),
        )


class Iterate(NamedTuple):
    """The published algorithm's state after one iteration."""

    u: Plane  # The picture.
    n: Field  # The unit normals: their parts down the columns, and along the rows.
    q: Plane  # The magnitudes.
    energy: float


def iterates(f: Plane, problem: Problem) -> Iterator[Iterate]:
    """The paper's Algorithm 1, one iteration at a time. The arrays are copies, so the caller may change them."""
    state = NumpyState(f, problem)
    for done in range(problem.max_iter):
        (sums,) = state.advance([0.0])
        if not math.isfinite(sums.energy):
            raise HalmError(f"The energy is {sums.energy} after iteration {done + 1}. Check the model and its weights.")
        yield Iterate(state.image.copy(), state.normal.copy(), state.magnitude.copy(), sums.energy)
        if done and sums.rel_change < problem.tol:  # The first u-update returns f, so its change means nothing.
            return
