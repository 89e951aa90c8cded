"""Filters on the last two axes of float32 planes."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.lib.stride_tricks import as_strided
from PIL import Image

Shape = tuple[int, int]

RUN = 16  # The outputs along an axis that one matrix product yields.


def filtered(planes: np.ndarray, taps: Sequence[float] | np.ndarray, axis: int) -> np.ndarray:
    """Correlate with an odd number of taps along axis −2 or −1, with mirrored ends.

    As products with a band matrix, this is several times quicker than SciPy's loop.
    """
    length, reach = planes.shape[axis], len(taps) // 2
    runs, period, span = -(-length // RUN), max(2 * length - 2, 1), RUN + 2 * reach
    places = np.arange(-reach, runs * RUN + reach) % period
    padded = planes.astype(np.float32, copy=False).swapaxes(axis, -2)[..., np.minimum(places, period - places), :]
    band = np.zeros((RUN, span + 1), np.float32)
    band[:, : len(taps)] = taps
    band = band.ravel()[: RUN * span].reshape(RUN, span)  # Each row is one step further on.
    (*others, _, width), (*outer, down, across) = padded.shape, padded.strides
    windows = as_strided(padded, (*others, runs, span, width), (*outer, RUN * down, down, across))
    result = (band @ windows).reshape(*others, runs * RUN, width)[..., :length, :]
    return np.ascontiguousarray(result.swapaxes(axis, -2))


def gaussian_taps(width: float) -> np.ndarray:
    reach = math.ceil(3.5 * width)
    taps = np.exp(-0.5 * (np.arange(-reach, reach + 1) / width) ** 2)
    return taps / taps.sum()


def blurred(planes: np.ndarray, width: float | Sequence[float] | np.ndarray) -> np.ndarray:
    """By a Gaussian of one deviation, or of two: down and across."""
    for axis, each in zip((-2, -1), (width, width) if np.isscalar(width) else width, strict=True):
        if each > 0.2:
            planes = filtered(planes, gaussian_taps(each), axis)
    return planes


def resized(planes: np.ndarray, shape: Shape, method: Image.Resampling, part: Shape | None = None) -> np.ndarray:
    """`part` is the size, which need not be whole, of the top left part that fills `shape`."""
    images = (Image.fromarray(np.ascontiguousarray(plane, np.float32)) for plane in planes)
    return np.stack([image.resize(shape[::-1], method, part and (0, 0, *part[::-1])) for image in images])


def stretched(planes: np.ndarray) -> np.ndarray:
    """On [0, 1]."""
    planes = planes.astype(np.float32, copy=False)
    low = planes.min()
    return (planes - low) / (planes.max() - low + 1e-12)


def standardised(planes: np.ndarray) -> np.ndarray:
    """With mean 0 and deviation 1."""
    centred = planes - planes.mean()
    return centred / (math.sqrt(np.vdot(centred, centred) / centred.size) + 1e-12)


def rounded(planes: np.ndarray, steps: float = 255) -> np.ndarray:
    return np.rint(steps * planes) / steps
