"""Algorithm 1 of the paper, one function for each update, and the two changes that make the fast solver."""

import numpy as np

from halm_cli.elastica.models import Model
from halm_cli.elastica.operators import Field, Grid, Plane, divergence, gradient, solve_screened_poisson, solve_weighted
from halm_cli.elastica.problem import Problem


def unit(vectors: Field) -> Field:
    """Project each vector on the unit circle or sphere. A zero vector points along the rows' axis."""
    length = np.sqrt((vectors**2).sum(axis=0))
    zero = length == 0
    result = vectors / np.where(zero, 1, length)
    result[-2][zero] = 1
    return result


def update_image(f: Plane, normal: Field, magnitude: Plane, problem: Problem) -> Plane:
    """Minimise over u: u = (I − αΔ)⁻¹ (f − α div(q n)). The paper prints the matrix with a wrong sign."""
    right = f - problem.alpha * divergence(magnitude * normal, problem.grid)
    return solve_screened_poisson(right, problem.alpha, problem.grid)


def update_weighted_image(f: Plane, w: Plane, u: Plane, normal: Field, magnitude: Plane, problem: Problem) -> Plane:
    """Minimise over u, starting from the last: u = (W − αΔ)⁻¹ (w f − α div(q n))."""
    right = w * f - problem.alpha * divergence(magnitude * normal, problem.grid)
    return solve_weighted(right, w, problem.alpha, problem.grid, u)


def normal_gradient(slope: Field, normal: Field, magnitude: Plane, problem: Problem) -> Field:
    """∇ₙE = −∇(q φ′(div n)) + α q (q n − ∇u), where `slope` is ∇u."""
    bending = magnitude * problem.phi.slope(divergence(normal, problem.grid))
    return problem.alpha * magnitude * (magnitude * normal - slope) - gradient(bending, problem.grid)


def update_normal(slope: Field, normal: Field, magnitude: Plane, step: float | Plane, problem: Problem) -> Field:
    """Take a projected gradient step in n: n = unit(n − τ ∇ₙE)."""
    return unit(normal - step * normal_gradient(slope, normal, magnitude, problem))


def update_magnitude(slope: Field, normal: Field, weight: Plane, alpha: float) -> Plane:
    """Minimise over q ≥ 0, pixel by pixel: q = max(0, ∇u·n − φ(div n)/α)."""
    return np.maximum(0, (slope * normal).sum(axis=0) - weight / alpha)


def sweep_image(
    f: Plane,
    w: Plane | float,
    u: Plane,
    previous: Plane,
    normal: Field,
    magnitude: Plane,
    inertia: float,
    problem: Problem,
) -> Plane:
    """The fast solver's u-update, one gradient step with inertia: u + β(u − u_prev) − s ∇ᵤE."""
    mismatch = gradient(u, problem.grid) - magnitude * normal
    descent = w * (f - u) + problem.alpha * divergence(mismatch, problem.grid)
    return u + inertia * (u - previous) + problem.sweep_step(w, problem.grid.bound) * descent


def local_steps(magnitude: Plane, largest: float, phi: Model, alpha: float, grid: Grid) -> Plane:
    """The fast solver's step for each pixel: τᵢ = 1 / (1/τ_max + α qᵢ² + (L/2)(B qᵢ + max B qⱼ)).

    B is the grid's bound on ‖Δ‖, and j is the next pixel along each axis. The denominator bounds the pixel's rows
    of the Hessian in n, so the energy cannot rise.
    """
    own, beyond = grid.bound * magnitude, "wrap" if grid.periodic else "clip"
    following = [own.take(range(1, side + 1), axis, mode=beyond) for axis, side in enumerate(own.shape)]  # type: ignore[call-overload]
    return 1 / (1 / largest + alpha * magnitude**2 + phi.lipschitz / 2 * (own + np.maximum.reduce(following)))
