"""A reimplementation of Zhong, Li, Yang and Duan's discrete total curvature (CVPR 2020), in its TRV form.

ADMM on Σ √(a + bK²)|∇u| + (λ/2)‖u − f‖², periodic, on the 0–255 scale, with K taken from the current u. It has
not been compared with its authors' own output.
"""

from itertools import product

import numpy as np

from .plain import divergence, frequencies, gradient


def total_curvature(u: np.ndarray) -> np.ndarray:
    """K: the sum of |normal curvature| in eight directions."""
    at = {(i, j): np.roll(u, (-i, -j), (0, 1)) for i, j in product((-1, 0, 1), repeat=2)}
    total = np.zeros_like(u)
    for s, t in ((1, 0), (-1, 0), (0, 1), (0, -1)):
        ahead, left, right = at[s, t], at[t, s], at[-t, -s]
        tilt = np.sqrt((2 * ahead - left - right) ** 2 + (left - right) ** 2 + 4)
        total += np.abs(left + right - 2 * u) / (tilt * ((ahead - u) ** 2 / 4 + 1))
    for s, t in product((1, -1), repeat=2):
        ahead, left, right, beside = at[s, t], at[s, -t], at[-s, t], at[s, 0] + at[0, t]
        tilt = np.sqrt((left - ahead) ** 2 + (right - ahead) ** 2 + 4)
        total += np.abs(ahead + left + right - beside - u) / (tilt * (((ahead + beside - 3 * u) / 4) ** 2 + 2))
    return total


def dtc(f: np.ndarray, fidelity: float = 0.6, a: float = 1, b: float = 5, r: float = 30) -> np.ndarray:
    """300 iterations, as its authors run. `f` and the result are on [0, 1]."""
    f = 255 * f
    symbol = fidelity + r * frequencies(f.shape)[2]
    x = multiplier = np.zeros((2, *f.shape))
    for _ in range(300):
        u = np.fft.irfft2(np.fft.rfft2(fidelity * f - divergence(*(r * x + multiplier))) / symbol, f.shape)
        slope = np.stack(gradient(u))
        z = slope - multiplier / r
        length = np.sqrt(z[0] ** 2 + z[1] ** 2)
        x = z * np.maximum(length - np.sqrt(a + b * total_curvature(u) ** 2) / r, 0) / np.maximum(length, 1e-12)
        multiplier = multiplier + r * (x - slope)
    return u / 255
