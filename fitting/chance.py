"""Random numbers and choices."""

import math
from functools import cache
from typing import Any

import numpy as np
from numpy.random import Generator

STORED_NORMALS = 2**23


def log_uniform(rng: Generator, low: float, high: float, size: int | tuple[int, ...] | None = None) -> Any:
    """A float, or an array of float32. Neither makes a picture of float32 wider."""
    logarithm = rng.uniform(math.log(low), math.log(high), size)
    return math.exp(logarithm) if size is None else np.exp(logarithm).astype(np.float32)


def pick(rng: Generator, weights: dict) -> Any:
    """One of the keys, with odds in proportion to its value."""
    ends = np.cumsum(list(weights.values()))
    return list(weights)[ends.searchsorted(rng.random() * ends[-1], "right")]


@cache
def _stored_normals() -> np.ndarray:
    return np.random.default_rng(0).standard_normal(STORED_NORMALS, np.float32)


def normal(rng: Generator, shape: tuple[int, ...]) -> np.ndarray:
    """White noise of deviation 1. A random run of stored numbers is many times quicker than new ones."""
    count = math.prod(shape)
    if count > STORED_NORMALS // 8:
        return rng.standard_normal(shape, np.float32)
    start = rng.integers(STORED_NORMALS - count)
    return _stored_normals()[start : start + count].reshape(shape).copy()
