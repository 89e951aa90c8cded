"""Halving and doubling planes, on their last two axes. The kernel does the same for float32."""

import math
from collections.abc import Callable

import numpy as np

from halm_cli.kernel import in_kernel, kernel, uses_kernel

# The weight of each neighbour when a coarse plane is blurred for doubling. Its finest detail is aliased,
# and the finer level does better there. `python -m benchmarks.constants` derives it again.
BLUR = 0.23


def _resampled(kind: int, planes: np.ndarray, factor: float, weight: float = 0.0) -> np.ndarray:
    result = np.empty((*planes.shape[:-2], *(math.ceil(side * factor) for side in planes.shape[-2:])), np.float32)
    kernel.resample(kind, np.ascontiguousarray(planes), *planes.shape[-2:], weight, result)
    return result


def halve(planes: np.ndarray) -> np.ndarray:
    """The mean of each 2×2 cell. An odd last row or column counts twice."""
    if uses_kernel(planes):
        return _resampled(kernel.HALVE, planes, 0.5)
    rows, columns = planes.shape[-2:]
    if rows % 2 or columns % 2:
        planes = np.pad(planes, [*[(0, 0)] * (planes.ndim - 2), (0, rows % 2), (0, columns % 2)], "edge")
    pairs = planes[..., ::2, :] + planes[..., 1::2, :]
    return (pairs[..., ::2] + pairs[..., 1::2]) * 0.25


def _shifted(planes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each row's neighbour above and below. The ends repeat."""
    padded = np.concatenate([planes[..., :1, :], planes, planes[..., -1:, :]], axis=-2)
    return padded[..., :-2, :], padded[..., 2:, :]


def _along_both(operation: Callable[[np.ndarray], np.ndarray], planes: np.ndarray) -> np.ndarray:
    across = operation(np.ascontiguousarray(planes.swapaxes(-1, -2)))
    return operation(np.ascontiguousarray(across.swapaxes(-1, -2)))


def blur(planes: np.ndarray, weight: float) -> np.ndarray:
    """Convolve with (weight, 1 − 2·weight, weight) along both axes."""
    if uses_kernel(planes):
        return _resampled(kernel.BLUR, planes, 1, weight)
    return _along_both(lambda values: (1 - 2 * weight) * values + weight * np.add(*_shifted(values)), planes)


def double(planes: np.ndarray) -> np.ndarray:
    """Interpolate linearly between the centres of 2×2 cells."""
    if uses_kernel(planes):
        return _resampled(kernel.DOUBLE, planes, 2)

    def down_rows(values: np.ndarray) -> np.ndarray:
        near, (above, below) = 0.75 * values, _shifted(0.25 * values)
        result = np.empty((*values.shape[:-2], 2 * values.shape[-2], values.shape[-1]), values.dtype)
        np.add(near, above, out=result[..., ::2, :])
        np.add(near, below, out=result[..., 1::2, :])
        return result

    return _along_both(down_rows, planes)


def with_coarse(plane: np.ndarray, coarse: np.ndarray) -> np.ndarray:
    """`plane`, with its low frequencies replaced by those of `coarse`, which is half its size."""
    rows, columns = plane.shape[-2:]
    if uses_kernel(plane, coarse) and coarse.strides[-1] == 4:
        return in_kernel(kernel.with_coarse, plane, rows, columns, coarse if coarse.ndim == 3 else coarse[None], BLUR)
    return plane + double(blur(coarse - halve(plane), BLUR))[..., :rows, :columns]
