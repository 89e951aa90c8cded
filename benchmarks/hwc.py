"""A reconstruction of He, Wang and Chen's penalty relaxation for elastica (SIAM J. Imaging Sci. 14, 2021).

Their text and code were not available. This follows the outline in the HALM paper, and has not been compared with
theirs. With ‖p‖ε = √(|p|² + ε²) and sμ a smoothed max(·, 0), it minimises over u, and over w with |w| ≤ 1,

    Σ (a + b (div w)²) ‖∇u‖ε + ½‖u − f‖² + σ Σ sμ(‖∇u‖ε − w·∇u − 2ε)

on a periodic grid. The penalty turns w towards ∇u/|∇u|, so that div w is the curvature.
"""

import numpy as np
from scipy.sparse.linalg import LinearOperator, cg

from .plain import divergence, gradient, relative_change

# The HALM paper's settings for it: ε, the first μ, the factor that shrinks μ, the proximal weight, and the tolerance.
EPSILON, MU, SHRINK, PROXIMAL, TOL = 0.01, 0.1, 0.9, 0.01, 1e-4
LEAST_MU = 1e-3  # The steps that descend shrink with μ, so with no floor the iterates would only freeze.
LAGGED_STEPS, NORMAL_STEPS = 2, 10  # In each iteration.


def _slopes(u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """∇u and ‖∇u‖ε."""
    slope = np.stack(gradient(u))
    return slope, np.sqrt((slope**2).sum(axis=0) + EPSILON**2)


def _violation(slope: np.ndarray, length: np.ndarray, w: np.ndarray) -> np.ndarray:
    return length - (w * slope).sum(axis=0) - 2 * EPSILON


def _penalty_slope(violation: np.ndarray, mu: float) -> np.ndarray:
    """sμ′, where sμ(t) is max(t, 0) but for a parabola over |t| < μ/2."""
    return np.clip(violation / mu + 0.5, 0, 1)


def _update_image(
    f: np.ndarray, u: np.ndarray, w: np.ndarray, weight: np.ndarray, sigma: float, mu: float
) -> np.ndarray:
    """One step of lagged diffusivity, by conjugate gradients. A proximal term bounds the penalty's curvature."""
    slope, length = _slopes(u)
    pull = sigma * _penalty_slope(_violation(slope, length, w), mu)
    damping = sigma / mu * ((slope / length - w) ** 2).sum(axis=0)
    diffusivity = (weight + pull) / length + damping

    def apply(x: np.ndarray) -> np.ndarray:
        x = x.reshape(f.shape)
        return (x - divergence(*(diffusivity * np.stack(gradient(x))))).ravel()

    right = f - divergence(*(pull * w + damping * slope))
    operator = LinearOperator((f.size, f.size), apply, dtype=float)
    return cg(operator, right.ravel(), u.ravel(), rtol=1e-6, maxiter=200)[0].reshape(f.shape)


def _update_normal(u: np.ndarray, w: np.ndarray, b: float, sigma: float, mu: float) -> np.ndarray:
    """Projected gradient steps, each pixel's as long as a bound on its rows of the Hessian allows."""
    (slope, length), start = _slopes(u), w
    around = length + np.maximum(np.roll(length, -1, 0), np.roll(length, -1, 1))
    step = 1 / (PROXIMAL + 8 * b * around + sigma / mu * length**2)
    for _ in range(NORMAL_STEPS):
        bending = np.stack(gradient(2 * b * length * divergence(*w)))
        w = w + step * (
            bending + sigma * _penalty_slope(_violation(slope, length, w), mu) * slope - PROXIMAL * (w - start)
        )
        w = w / np.maximum(1, np.sqrt((w**2).sum(axis=0)))
    return w


def hwc(f: np.ndarray, a: float, b: float, sigma: float) -> tuple[np.ndarray, list[float]]:
    """The result, and each iteration's relative change. It stops at the paper's tolerance for it, once μ has shrunk."""
    u, mu, changes = f, MU, []
    w = np.divide(*_slopes(f))
    while len(changes) < 500 and (mu > LEAST_MU or changes[-1] >= TOL):
        old = u
        for _ in range(LAGGED_STEPS):
            u = _update_image(f, u, w, a + b * divergence(*w) ** 2, sigma, mu)
        w, mu = _update_normal(u, w, b, sigma, mu), max(SHRINK * mu, LEAST_MU)
        changes.append(relative_change(u, old))
    return u, changes
