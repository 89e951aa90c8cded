"""Fit the variance of photon noise against brightness, for --noise poisson with --a or --b.

Nothing here uses the networks, so those runs keep their picture when the coefficients are fitted again.
"""

import math

import numpy as np

from halm_cli.image.stabilise import Poisson, ReadNoise
from halm_cli.noise.blocks import cut
from halm_cli.noise.survey import Survey
from halm_cli.texture.groups import BLOCK, cosine_basis

MOST_BINS, FEWEST_BINS = 12, 3  # Of brightness. With fewer, the offset cannot be told from the gain.
FEWEST_IN_BIN = 24  # Blocks.
FLAT_SHARE = 0.3  # Of each bin's blocks, the flattest are measured.
MOST_SATURATED = 0.05  # The share of a block's pixels at the greatest value, from which its noise is cut off.
USUAL_ERROR = 0.2  # Of a bin's variance. A bin much further from the line holds texture, and counts for less.
LEAST_GROWTH = 1.01  # Of the variance, from the darkest bin to the brightest.

_FREQUENCY = np.maximum(*np.indices((BLOCK, BLOCK)))  # The higher of each cosine's two.
_FINE, _COARSE = _FREQUENCY >= 5, (_FREQUENCY > 0) & (_FREQUENCY < 5)


def fit_poisson(sample: Survey) -> Poisson | ReadNoise:
    """The stabiliser for variance = gain·brightness + offset. All channels count together."""
    blocks = _noisy_blocks(sample)
    bins = min(len(blocks) // FEWEST_IN_BIN, MOST_BINS)
    if bins < FEWEST_BINS:
        return ReadNoise()
    brightness, variance = _variance_curve(blocks, bins)
    if variance.min() <= 0:
        return ReadNoise()
    gain, offset = _fit_line(brightness, variance)
    darkest, brightest = gain * brightness[[0, -1]] + offset
    if brightest <= LEAST_GROWTH * max(darkest, 0):
        return ReadNoise()
    return Poisson(gain, -offset / gain, math.sqrt(max(gain * brightness.mean() + offset, variance.min())))


def _noisy_blocks(sample: Survey) -> np.ndarray:
    """(blocks, 8, 8): those that are not constant, saturated or partly hidden."""
    rows, columns = (side - side % BLOCK for side in sample.patches.shape[-2:])
    values = cut(sample.patches[..., :rows, :columns]).reshape(-1, BLOCK**2)
    values = values[(np.ptp(values, axis=1) > 0) & (np.mean(values >= sample.high, axis=1) < MOST_SATURATED)]
    return values.reshape(-1, BLOCK, BLOCK).astype(np.float64)


def _variance_curve(blocks: np.ndarray, bins: int) -> tuple[np.ndarray, np.ndarray]:
    """The brightness and the variance of each bin's flattest blocks, from dark to bright.

    In a flat block, the mean power of the high frequencies is the noise's variance. The flat blocks are chosen by the
    other frequencies, as choosing by the high ones would lower that.
    """
    basis, means = cosine_basis(BLOCK), blocks.mean(axis=(1, 2))
    power = np.square(basis @ blocks @ basis.T)
    fine, coarse, points = power[:, _FINE].mean(axis=1), power[:, _COARSE].mean(axis=1), []
    for members in np.array_split(np.argsort(means, kind="stable"), bins):
        flat = members[np.argsort(coarse[members], kind="stable")[: int(FLAT_SHARE * len(members))]]
        points.append((means[flat].mean(), fine[flat].mean()))
    brightness, variance = np.array(points).T
    return brightness, variance


def _fit_line(brightness: np.ndarray, variance: np.ndarray) -> tuple[float, float]:
    """The gain and offset with the least relative error, by reweighted least squares."""
    design = np.stack([brightness, np.ones_like(brightness)], axis=1) / variance[:, None]
    weights = np.ones(len(design))
    for _ in range(3):
        line = np.linalg.lstsq(design * weights[:, None], weights)[0]
        weights = 1 / np.hypot(1, (design @ line - 1) / USUAL_ERROR)
    return float(line[0]), float(line[1])
