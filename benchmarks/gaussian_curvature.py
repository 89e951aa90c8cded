"""A reimplementation of Liu, Tai and Glowinski's Gaussian-curvature denoiser (SIAM J. Sci. Comput., 2022).

It minimises Σ |det D²u| / (1 + |∇u|²)^(3/2) + α Σ |∇u| + (1/2β) ‖u − f‖² on a periodic grid. The field p stands for
∇u, and the 2×2 field H for ∇p. It has not been compared with its authors' own output.
"""

import numpy as np

from .plain import divergence, frequencies, gradient, relative_change

RELAXATION, ROUNDS, TOLERANCE = 0.8, 50, 1e-5  # Of the two fixed-point iterations.


def _backward_gradient(p: np.ndarray) -> np.ndarray:
    """H: row i is the gradient of pᵢ."""
    return np.stack([p - np.roll(p, 1, axis) for axis in (1, 2)], axis=1)


def _forward_divergence(h: np.ndarray) -> np.ndarray:
    """Of each row."""
    return np.roll(h[:, 0], -1, 1) - h[:, 0] + np.roll(h[:, 1], -1, 2) - h[:, 1]


def _area(q: np.ndarray) -> np.ndarray:
    return np.sqrt(1 + q[0] ** 2 + q[1] ** 2)


def _steepen(p: np.ndarray, h: np.ndarray, tau: float) -> np.ndarray:
    """Step 1: q = p / (1 − 3τ |det H| / (1 + |q|²)^(5/2))."""
    q, pull = p, 3 * tau * np.abs(h[0, 0] * h[1, 1] - h[0, 1] * h[1, 0])
    for _ in range(ROUNDS):
        q = q + (step := RELAXATION * (p / (1 - pull / _area(q) ** 5) - q))
        if np.abs(step).max() < TOLERANCE:
            break
    return q


def _flatten(h: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """Step 2: minimise ½|G − H|² + weight · |det G|, a row at a time. With the other row fixed, det G = ±v·row."""
    g = h.copy()
    for _ in range(ROUNDS):
        change = 0.0
        for row in (0, 1):
            v = np.stack([g[1 - row, 1], -g[1 - row, 0]])
            along = (v * h[row]).sum(axis=0) / np.maximum((v * v).sum(axis=0), 1e-30)
            g[row] += (step := RELAXATION * (h[row] - along.clip(-weight, weight) * v - g[row]))
            change = max(change, np.abs(step).max())
        if change < TOLERANCE:
            break
    return g


def gaussian_curvature(
    f: np.ndarray, alpha: float = 0.2, beta: float = 0.6, tau: float = 0.05
) -> tuple[np.ndarray, list[float]]:
    """The result, and each iteration's relative change. The defaults are its authors', for noise of variance 0.01."""
    laplacian = frequencies(f.shape)[2]

    def solve(weight: float, right: np.ndarray) -> np.ndarray:
        """(weight − Δ) x = right"""
        return np.fft.irfft2(np.fft.rfft2(right) / (weight + laplacian), f.shape)

    u, changes, p = f, [], np.stack(gradient(f))
    h = _backward_gradient(p)
    while len(changes) < 500 and (not changes or changes[-1] >= 1e-5):
        q = _steepen(p, h, tau)
        g = _flatten(h, tau / _area(q) ** 3)
        q = q * np.maximum(0, 1 - tau * alpha / np.maximum(np.hypot(*q), 1e-30))
        p = solve(1, q - _forward_divergence(g))
        h = _backward_gradient(p)
        old, u = u, solve(tau / beta, tau / beta * f - divergence(*p))
        p = np.stack(gradient(u))
        changes.append(relative_change(u, old))
    return u, changes
