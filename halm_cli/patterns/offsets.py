"""Estimate the offset of each column of a plane.

The step from one column to the next holds the difference of their offsets, and the scene's own step, which is small
where the scene is flat. So the offsets c minimise Σ w (Dc − m)² + Σ c²/s. Here m is each step's mean down the
column, weighted by how flat the scene is, w is the sum of those weights, and s is the variance of the offsets.
"""

import numpy as np

from halm_cli.image.pyramid import blur
from halm_cli.noise.survey import quantile

SEGMENT, MOST_SEGMENTS = 8, 128  # A column is averaged in pieces of this many pixels, or of more if it is long.
FEWEST_COLUMNS = 8
MOST_TIES = 0.4  # With more equal neighbours, as in sparse counts or a clipped picture, no offsets lie between them.
ROUNDS = 3  # Of the weights and the means, each of which follows from the other.
TRUST = 0.6  # A factor on w, as the scene's steps in neighbouring pieces are not independent.
FAR = 3.5  # A mean step of so many deviations of the offsets' is the scene's, such as a post or a wall.
PEAK = 4.0  # A frequency with so many times the offsets' power is the scene's, such as a fence.
CLEAR = 1.3  # The halves of the columns must agree this many times more than they differ.
HIGH_FREQUENCY = 0.12  # In cycles a pixel.
NORMAL_MEDIAN, EXPONENTIAL_MEDIAN = 0.455, 0.693  # Of the square of a normal number, and of a periodogram.


def column_offsets(plane: np.ndarray) -> np.ndarray:
    """`plane` has NaN where it is unknown. The offsets have a mean of about 0."""
    steps = _segment_steps(plane)
    known = ~np.isnan(steps)
    if len(steps) < 2 or plane.shape[1] < FEWEST_COLUMNS or not np.nan_to_num(steps).any():
        return np.zeros(plane.shape[1])
    some = np.diff(plane[:: max(len(plane) // 256, 1)])
    if np.count_nonzero(some == 0) > MOST_TIES * np.count_nonzero(~np.isnan(some)):
        return np.zeros(plane.shape[1])
    unit = np.nanmean(np.abs(steps))
    means, steps = _medians(steps / unit), np.nan_to_num(steps / unit)
    alternating = _alternating(means[known.any(axis=0)], np.flatnonzero(known.any(axis=0)), plane.shape[1])
    means, steps = means - np.diff(alternating), steps - np.diff(alternating)
    for _ in range(ROUNDS):
        weights = _flatness(steps - means, known)
        means = _weighted_means(steps, weights)
    if (variance := _offset_variance(steps, weights)) <= 0:
        return unit * alternating
    errors = 1 / (TRUST * weights.sum(axis=0) + 1e-30)
    errors += 10 * np.maximum(means**2 - FAR**2 * (2 * variance + errors), 0)
    return unit * (alternating + _without_peaks(_solve(means, variance / errors), variance))


def _segment_steps(plane: np.ndarray) -> np.ndarray:
    length = max(min(SEGMENT, len(plane) // 4), len(plane) // MOST_SEGMENTS, 1)
    steps = np.diff(plane[: len(plane) // length * length]).reshape(len(plane) // length, length, plane.shape[1] - 1)
    counts = (~np.isnan(steps)).sum(axis=1)
    return np.where(2 * counts >= length, np.nansum(steps, axis=1, dtype=np.float64) / np.maximum(counts, 1), np.nan)


def _medians(steps: np.ndarray) -> np.ndarray:
    middles = np.maximum((~np.isnan(steps)).sum(axis=0) - 1, 0) // 2
    return np.nan_to_num(np.take_along_axis(np.sort(steps, axis=0), middles[None], 0)[0])


def _weighted_means(steps: np.ndarray, weights: np.ndarray) -> np.ndarray:
    return (weights * steps).sum(axis=0) / (weights.sum(axis=0) + 1e-30)


def _alternating(means: np.ndarray, places: np.ndarray, width: int) -> np.ndarray:
    """The offsets of a sensor whose odd and even columns have amplifiers of their own, if that is clear."""
    signed = means * (-1.0) ** places
    step = quantile(signed, 0.5)
    clear = abs(step) * np.sqrt(len(signed)) > 6 * quantile(np.abs(signed - step), 0.5)
    return -step / 2 * (-1.0) ** np.arange(width) if clear else np.zeros(width)


def _flatness(residuals: np.ndarray, known: np.ndarray) -> np.ndarray:
    """The inverse of the mean square of the scene's steps around each place."""
    squares, shares = (blur(blur(x * known, 1 / 3), 1 / 3) for x in (np.square(residuals), np.ones(known.shape)))
    around = squares / np.maximum(shares, 1e-3)
    return known / (around + quantile(around[known], 0.1) + 1e-8)


def _offset_variance(steps: np.ndarray, weights: np.ndarray) -> float:
    """From what the upper and lower halves of the columns have in common. It is 0 unless that is clear.

    Offsets show in most columns and at most frequencies, and a scene's lines only in some of either.
    """
    halves = slice(len(steps) // 2), slice(len(steps) // 2, None)
    seen = weights[halves[0]].any(axis=0) & weights[halves[1]].any(axis=0)
    if np.count_nonzero(seen) < FEWEST_COLUMNS - 1:
        return 0.0
    upper, lower = (np.diff(_weighted_means(steps[own], weights[own])[seen]) for own in halves)
    both = np.stack([upper + lower, upper - lower]) / 2
    taper, frequencies = np.hanning(len(upper)), np.fft.rfftfreq(len(upper))
    high = frequencies > HIGH_FREQUENCY
    powers = np.abs(np.fft.rfft(both * taper)[:, high]) ** 2 / np.sum(taper**2)
    # A second difference multiplies the variance of white noise by 6, and its power by (2 sin πf)⁴.
    scaled = both**2 / (6 * NORMAL_MEDIAN), powers / (2 * np.sin(np.pi * frequencies[high])) ** 4 / EXPONENTIAL_MEDIAN
    pairs = [(quantile(common, 0.5), quantile(differing, 0.5)) for common, differing in scaled]
    return min(common - differing if common > CLEAR * differing else 0.0 for common, differing in pairs)


def _solve(steps: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The c that minimises Σ weights (Dc − steps)² + Σ c²."""
    from scipy.linalg import solveh_banded

    weights = np.minimum(weights, 1e8)
    bands = np.stack([np.r_[0, -weights], 1 + np.r_[0, weights] + np.r_[weights, 0]])
    return solveh_banded(bands, -np.diff(np.r_[0, weights * steps, 0]))


def _without_peaks(offsets: np.ndarray, variance: float) -> np.ndarray:
    """Offsets are random, so all their frequencies are about as strong."""
    spectrum = np.fft.rfft(np.r_[offsets, offsets[::-1]])
    power = np.convolve(np.abs(spectrum) ** 2 / (2 * len(offsets) * variance), np.ones(3) / 3, "same")
    return np.fft.irfft(spectrum * PEAK / np.maximum(power, PEAK))[: len(offsets)]
