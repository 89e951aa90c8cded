"""Algorithm 1 in plain float64 NumPy, periodic, as a reader of the paper would write it: the yardstick for speed."""

import numpy as np


def gradient(u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return np.roll(u, -1, 0) - u, np.roll(u, -1, 1) - u


def divergence(p1: np.ndarray, p2: np.ndarray) -> np.ndarray:
    return p1 - np.roll(p1, 1, 0) + p2 - np.roll(p2, 1, 1)


def unit(p1: np.ndarray, p2: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    length = np.sqrt(p1**2 + p2**2)
    safe = np.where(length > 0, length, 1)
    return np.where(length > 0, p1 / safe, 1), p2 / safe


def frequencies(shape: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For `rfft2`: ω₁, ω₂, and the symbol of −Δ."""
    down, across = 2 * np.pi * np.fft.fftfreq(shape[0])[:, None], 2 * np.pi * np.fft.rfftfreq(shape[1])
    return down, across, 4 - 2 * np.cos(down) - 2 * np.cos(across)


def relative_change(new: np.ndarray, old: np.ndarray) -> float:
    return float(np.sqrt(np.sum((new - old) ** 2) / np.sum(old**2)))


def halm(
    f: np.ndarray, a: float = 0.01, b: float = 0.005, alpha: float = 4, tau: float = 0.1
) -> tuple[np.ndarray, list[float]]:
    """The result, and each iteration's relative change."""
    symbol = 1 + alpha * frequencies(f.shape)[2]
    u, changes = f, []
    d1, d2 = gradient(f)
    q, (n1, n2) = np.sqrt(d1**2 + d2**2), unit(d1, d2)
    while len(changes) < 500 and (len(changes) < 2 or changes[-1] >= 1e-5):
        old, u = u, np.fft.irfft2(np.fft.rfft2(f - alpha * divergence(q * n1, q * n2)) / symbol, f.shape)
        d1, d2 = gradient(u)
        w1, w2 = gradient(2 * b * q * divergence(n1, n2))
        n1, n2 = unit(n1 + tau * (w1 - alpha * q * (q * n1 - d1)), n2 + tau * (w2 - alpha * q * (q * n2 - d2)))
        q = np.maximum(0, d1 * n1 + d2 * n2 - (a + b * divergence(n1, n2) ** 2) / alpha)
        changes.append(relative_change(u, old))
    return u, changes
