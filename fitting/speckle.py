"""The speckle of coherent waves, and how a scanner shows it."""

from collections.abc import Sequence

import numpy as np
from numpy.random import Generator
from scipy.special import gammaincinv

from .fields import grain

STEPS = 40


def wave(rng: Generator, shape: tuple[int, ...], width: Sequence[float] | np.ndarray) -> np.ndarray:
    """The real and imaginary parts of an echo of mean power 1."""
    return grain(rng, (2, *shape), width) * 0.5**0.5


def in_decibels(power: np.ndarray, black: float, white: float) -> np.ndarray:
    """On [0, 1], and cut off at those two levels."""
    return ((10 * np.log10(power + 1e-12) - black) / (white - black)).clip(0, 1)


def mean_in_decibels(power: np.ndarray, looks: int, black: float, white: float) -> np.ndarray:
    """The mean of `in_decibels` over many pictures, each of which averages the power of `looks` echoes."""
    logarithm = np.log(power)
    levels = np.linspace(logarithm.min(), logarithm.max() + 1e-3, STEPS)
    factors = gammaincinv(looks, (np.arange(200) + 0.5) / 200) / looks
    means = in_decibels(np.outer(np.exp(levels), factors), black, white).mean(axis=1)
    return np.interp(logarithm, levels, means).astype(np.float32)
