"""The stages that keep each pixel's spectrum true under --color spectral."""

import math
from collections.abc import Callable

import numpy as np

from halm_cli.engine.tile_work import TileWork
from halm_cli.image.pyramid import blur, double, halve
from halm_cli.image.residual import restore_light
from halm_cli.image.stabilise import SharedLight

LEVELS, SHARP_LEVELS = 4, 2  # At the sharp ones the pixels themselves come back, and at the others their means.
# A channel counts by how far its squared deviations pass FREE. With noise alone, that has this mean and variance.
FREE, MEAN, VARIANCE = 6.0, 0.026, 0.1
DEVIATIONS, MARGIN = 5.0, 22.0  # How far the sum over the channels must pass that mean.
CLEAR = 2.0  # There, a channel comes back as its squared deviations around the place pass about this.


def restore_ratios(work: TileWork) -> None:
    """Among few photons, give the components their local mean back, in proportion to the first, the brightness."""
    law = work.plan.stabiliser
    assert isinstance(law, SharedLight)
    if law.laws.channels[0].name == "poisson" and len(work.result) > (first := len(law.brightness)):
        light, noisy = np.maximum(work.result[0], 0.01 * law.unit), work.where_known(work.planes)
        work.result[first:] = restore_light(work.result[first:], noisy[first:], light, 1.0)


def restore_rare_spectra(work: TileWork) -> None:
    """Put back the places at which what was removed from the channels is more than their noise, from small to large."""
    law, noisy, result = work.plan.stabiliser, work.where_known(work.channels, slice(1)), work.result
    assert isinstance(law, SharedLight)
    assert law.variances is not None
    rows, columns = result.shape[-2:]
    limit = len(result) * MEAN + DEVIATIONS * math.sqrt(len(result) * VARIANCE) + MARGIN
    given, kept = noisy, result
    for level in range(LEVELS):
        squares = _squared_deviations(given, kept, law.variances / 4**level)
        if (found := np.maximum(squares, FREE).sum(axis=0) - len(result) * FREE > limit).any():
            stands_out = (1.3 - CLEAR / (blur(squares, 0.25) + 1e-3)).clip(0, 1)  # The other channels stay smooth.
            shares = np.minimum(9 * blur(found.astype(result.dtype), 1 / 3), 1) * stands_out
            if level < SHARP_LEVELS:
                result += _repeated(double, shares, level)[..., :rows, :columns] * (noisy - result)
            else:
                result += _repeated(double, shares * (given - kept), level)[..., :rows, :columns]
            kept = _repeated(halve, result, level)
        given, kept = halve(given), halve(kept)


def _repeated(step: Callable[[np.ndarray], np.ndarray], planes: np.ndarray, times: int) -> np.ndarray:
    return _repeated(step, step(planes), times - 1) if times else planes


def _squared_deviations(given: np.ndarray, kept: np.ndarray, variances: np.ndarray) -> np.ndarray:
    """The variance is taken halfway between the two, so that a single photon in the dark counts for little."""
    squares = np.empty_like(kept)
    for own, x, y, (slope, at_zero, least) in zip(squares, given, kept, variances.tolist(), strict=True):
        np.divide(np.square(x - y), np.maximum((x + y) * (slope / 2) + at_zero, least + 1e-30), out=own)
    return squares
