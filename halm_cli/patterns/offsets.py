"""Estimate the offset or the gain of each column of a plane. A gain is an offset of the logarithm.

A difference D between columns holds that of their offsets, and the scene's own, which is small where the scene is flat.
So the offsets c minimise Σ w (Dc − m)² + Σ c²/s, over several D. Here m is each difference's mean down the column,
weighted by how flat the scene is, w is the sum of those weights, and s is the variance of the offsets.
"""

from collections.abc import Iterable
from itertools import product

import numpy as np
from scipy.linalg import solveh_banded

from halm_cli.image.pyramid import blur
from halm_cli.image.windows import Box
from halm_cli.noise.survey import quantile

SEGMENT, MOST_SEGMENTS = 8, 128  # A column is averaged in pieces of this many pixels, or of more if it is long.
FEWEST_COLUMNS = 8
MOST_TIES = 0.4  # With more equal neighbours, as in sparse counts or a clipped picture, no offsets lie between them.
ROUNDS, SOLVES = 3, 10  # Of the weights and the means, and of the weights and the offsets. Each follows from the other.
LAGS = 1, 2, 4, 8, 16  # How far apart the columns of a difference lie. The wider ones reach across a post.
# For first and second differences, a factor on w, as they are not independent. These left the least of added offsets
# on about 50 photographs, textures and micrographs.
TRUSTS = {(-1, 1): 0.1, (1, -2, 1): 0.15}
FAR = 3.5  # A mean difference of so many deviations of the offsets' is the scene's, such as a post or a wall.
PEAK = 5.0  # A frequency with so many times the offsets' power is the scene's, such as a fence.
NEAR_TRUST, NEAR_PEAK = 0.6, 4.0  # In place of those, where only neighbouring columns are compared.
CLEAR = 1.3  # The halves of the columns must agree this many times more than they differ.
HIGH_FREQUENCY = 0.12  # In cycles a pixel.
NORMAL_MEDIAN, EXPONENTIAL_MEDIAN = 0.455, 0.693  # Of the square of a normal number, and of a periodogram.

Difference = tuple[tuple[int, ...], int, np.ndarray, np.ndarray]  # The factors and lag of a D, its values and weights.


def column_stripes(plane: np.ndarray, grids: list[Box], wide: bool) -> tuple[np.ndarray, bool]:
    """Each column's offset, and False; or, if gains explain more, the share of its values that is too much, and True.

    `plane` has NaN where it is unknown. The `grids` are its parts that each show one colour. Unless `wide`, only
    neighbouring columns are compared. That is worse on most pictures, but --a and --b may not lose on any.
    """
    parts = [(grid[1], means) for grid in grids if (means := _segment_means(plane[grid])) is not None]
    offsets, logarithms = np.zeros((2, plane.shape[1]))
    for columns, means in parts:
        offsets[columns] += _column_offsets(means, wide) / np.sqrt(len(grids))
        logarithms[columns] += _column_offsets(np.log(np.where(means > 0, means, np.nan)), wide) / np.sqrt(len(grids))
    gains = np.exp(logarithms)
    lead = sum(_roughness(means - offsets[own]) - _roughness(means / gains[own]) for own, means in parts)
    return (1 - 1 / gains, True) if logarithms.any() and lead > 0 else (offsets, False)


def _segment_means(plane: np.ndarray) -> np.ndarray | None:
    """None if no stripes can show."""
    some = np.diff(plane[:: max(len(plane) // 256, 1)])
    if len(plane) < 2 or plane.shape[1] < FEWEST_COLUMNS or np.sum(some == 0) >= MOST_TIES * np.sum(~np.isnan(some)):
        return None
    length = max(min(SEGMENT, len(plane) // 4), len(plane) // MOST_SEGMENTS, 1)
    pieces = plane[: len(plane) // length * length].reshape(-1, length, plane.shape[1])
    counts = (~np.isnan(pieces)).sum(axis=1)
    return np.where(2 * counts >= length, np.nansum(pieces, axis=1, dtype=np.float64) / np.maximum(counts, 1), np.nan)


def _roughness(means: np.ndarray) -> float:
    """On a logarithmic scale, so that flat ground counts as much as edges do."""
    around = blur(np.abs(np.nan_to_num(np.diff(means, 2))), 1 / 3)
    return float(np.log(around[around > 0]).sum())


def _column_offsets(means: np.ndarray, wide: bool) -> np.ndarray:
    """From the means of the columns' pieces. The offsets have a mean of about 0."""
    known, offsets = ~np.isnan(steps := np.diff(means)), np.zeros(means.shape[1])
    if not np.nan_to_num(steps).any():
        return offsets
    unit, seen = np.nanmean(np.abs(steps)), np.flatnonzero(known.any(axis=0))
    usual = np.ma.median(np.ma.masked_invalid(steps / unit), axis=0).filled(0)
    alternating = _alternating(usual[seen], seen, len(offsets))
    steps, usual = (own - np.diff(alternating) for own in (np.nan_to_num(steps / unit), usual))
    for _ in range(ROUNDS):  # The weights are the inverse of the mean square of the scene's steps around each place.
        squares, shares = (blur(blur(own * known, 1 / 3), 1 / 3) for own in ((steps - usual) ** 2, 1.0))
        around = squares / np.maximum(shares, 1e-3)
        usual = _weighted_means(steps, weights := known / (around + quantile(around[known], 0.1) + 1e-8))
    if (variance := _offset_variance(steps, weights)) <= 0:
        return unit * alternating
    if not wide:
        offsets = _solve([((-1, 1), 1, steps, NEAR_TRUST * weights)], 1, len(offsets), variance)
        return unit * (alternating + _without_peaks(offsets, variance, NEAR_PEAK))
    means, lags = means / unit - alternating, [lag for lag in LAGS if 4 * lag < len(offsets)]
    for _ in range(SOLVES):  # The scene's uprights stand out more each time.
        differences = (_difference(means, offsets, factors, lag) for factors, lag in product(TRUSTS, lags))
        offsets = _solve(differences, 2 * LAGS[-1], len(offsets), variance)
    return unit * (alternating + _without_peaks(offsets, variance, PEAK))


def _weighted_means(steps: np.ndarray, weights: np.ndarray) -> np.ndarray:
    return (weights * steps).sum(axis=0) / (weights.sum(axis=0) + 1e-30)


def _alternating(means: np.ndarray, places: np.ndarray, width: int) -> np.ndarray:
    """The offsets of a sensor whose odd and even columns have amplifiers of their own, if that is clear."""
    signed = means * (-1.0) ** places
    step = quantile(signed, 0.5)
    clear = abs(step) * np.sqrt(len(signed)) > 6 * quantile(np.abs(signed - step), 0.5)
    return -step / 2 * (-1.0) ** np.arange(width) if clear else np.zeros(width)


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


def _difference(means: np.ndarray, offsets: np.ndarray, factors: tuple[int, ...], lag: int) -> Difference:
    """Its weights fall where the scene that the `offsets` leave has large differences of its own."""
    count, both = len(offsets) - lag * (len(factors) - 1), np.stack([means, means - offsets])
    values, scene = np.sum([factor * both[..., k * lag :][..., :count] for k, factor in enumerate(factors)], axis=0)
    known, squares = ~np.isnan(values), np.pad(np.nan_to_num(scene) ** 2, ((0, 0), (1, 1)), "reflect")
    around = (squares[:, :-2] + squares[:, 1:-1] + squares[:, 2:]) / 3
    around = np.minimum(around, 2 * _weighted_means(squares[:, 1:-1], known))  # An upright takes no neighbour's weight.
    least = quantile(around[known], 0.1) + 1e-8 if known.any() else 1
    weights = TRUSTS[factors] / lag**0.7 * known * np.sqrt(2 * least) / (around + least) ** 1.5
    return factors, lag, np.nan_to_num(values), weights


def _solve(differences: Iterable[Difference], reach: int, width: int, variance: float) -> np.ndarray:
    """The c that minimises Σ w (Dc − m)² + Σ c²/s, by the normal equations. No D spans more than `reach` columns."""
    bands, right = np.eye(min(reach + 1, width), 1).repeat(width, 1), np.zeros(width)
    for factors, lag, values, weights in differences:
        usual, errors = _weighted_means(values, weights), 1 / (weights.sum(axis=0) + 1e-30)
        errors += 10 * np.maximum(usual**2 - FAR**2 * (np.dot(factors, factors) * variance + errors), 0)
        trust = np.minimum(variance / errors, 1e8)
        for place, factor in enumerate(factors):
            columns = slice(place * lag, place * lag + len(usual))
            right[columns] += factor * trust * usual
            bands[: (len(factors) - place) * lag : lag, columns] += factor * np.outer(factors[place:], trust)
    return solveh_banded(bands, right, lower=True)


def _without_peaks(offsets: np.ndarray, variance: float, peak: float) -> np.ndarray:
    """Offsets are random, so all their frequencies are about as strong."""
    spectrum = np.fft.rfft(np.r_[offsets, offsets[::-1]])
    power = np.convolve(np.abs(spectrum) ** 2 / (2 * len(offsets) * variance), np.ones(3) / 3, "same")
    return np.fft.irfft(spectrum * peak / np.maximum(power, peak))[: len(offsets)]
