"""A reimplementation of Deng, Glowinski and Tai's operator splitting for elastica (SIAM J. Imaging Sci. 12, 2019).

It minimises Σ (a + b κ²)|∇u| + ½‖u − f‖² on a periodic, staggered grid. It has not been compared with its
authors' own output. Their weight γ varies from pixel to pixel; in the Fourier solve, which needs a constant,
its floor √τ is used.
"""

import numpy as np

from .plain import divergence, frequencies, gradient, relative_change

TINY = 2.2e-16


def _at(values: np.ndarray, down: int, right: int) -> np.ndarray:
    return np.roll(values, (-down, -right), (0, 1))


def _length(field: np.ndarray) -> np.ndarray:
    return np.sqrt(field[0] ** 2 + field[1] ** 2)


def _shrink(p: np.ndarray, kappa: np.ndarray, a: float, b: float, tau: float) -> np.ndarray:
    """Step 1: shorten each component of p, where it lives on the staggered grid."""
    parts = []
    for own, other, (down, right) in ((p[0], p[1], (1, 0)), (p[1], p[0], (0, 1))):
        pair = other + _at(other, down, right)
        length = np.sqrt(own**2 + ((pair + _at(pair, -right, -down)) / 4) ** 2)
        weight = a + b * ((kappa + _at(kappa, down, right)) / 2) ** 2
        parts.append(own * np.maximum(0, 1 - tau * weight / (length + TINY)))
    return np.stack(parts)


def _diffuse(normal: np.ndarray, kappa: np.ndarray, x: np.ndarray, b: float, tau: float, symbols: tuple) -> np.ndarray:
    """Step 2: one frozen-coefficient sweep for γy − ∇(w div y) = γλ."""
    forward, backward, laplacian = symbols
    w = tau * b * np.sqrt((x[0] + _at(x[0], -1, 0)) ** 2 + (x[1] + _at(x[1], 0, -1)) ** 2)
    most, gamma = w.max(), np.sqrt(tau)
    g = np.fft.rfft2(gamma * normal - np.stack(gradient((most - w) * kappa)))
    coupled = most * (backward[0] * g[0] + backward[1] * g[1]) / (gamma + most * laplacian)
    return np.fft.irfft2((g + forward * coupled) / gamma, kappa.shape)


def _project(x: np.ndarray, y: np.ndarray, gamma: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Step 3: the nearest (q, μ) with q·μ = |q| and |μ| ≤ 1. Either q = 0, or a fixed point gives |q|."""
    theta, pulled = _length(x), gamma * y
    for _ in range(100):
        direction = theta * x + pulled
        theta, old = (x[0] * direction[0] + x[1] * direction[1]) / (_length(direction) + TINY), theta
        if np.sum((theta - old) ** 2) <= 1e-6:
            break
    theta = np.maximum(theta, 0)
    direction = theta * x + pulled
    mu, inside = direction / (_length(direction) + TINY), y / np.maximum(1, _length(y))
    q = theta * mu
    mu = np.where(q == 0, inside, mu)
    at_zero = (x**2 + gamma * (inside - y) ** 2).sum(axis=0) < ((q - x) ** 2 + gamma * (mu - y) ** 2).sum(axis=0)
    return np.where(at_zero, 0, q), np.where(at_zero, inside, mu)


def dgt(f: np.ndarray, a: float, b: float, tau: float = 0.1) -> tuple[np.ndarray, list[float]]:
    """The result, and each iteration's relative change. It stops as the paper's HALM does."""
    down, across, laplacian = frequencies(f.shape)
    waves = np.exp(1j * np.stack(np.broadcast_arrays(down, across)))
    symbols = waves - 1, 1 - waves.conj(), laplacian
    u, changes = f, []
    x = p = np.stack(gradient(f))
    normal = p / (_length(p) + TINY)
    while len(changes) < 500 and (not changes or changes[-1] >= 1e-5):
        gamma, kappa = np.maximum(x[0] ** 2 + x[1] ** 2, np.sqrt(tau)), divergence(*normal)
        x = _shrink(p, kappa, a, b, tau)
        q, normal = _project(x, _diffuse(normal, kappa, x, b, tau, symbols), gamma)
        old, u = u, np.fft.irfft2(np.fft.rfft2(tau * f - divergence(*q)) / (tau + laplacian), f.shape).clip(0, 1)
        p = np.stack(gradient(u))
        changes.append(relative_change(u, old))
    return u, changes
