"""Measure the noise of many channels, and the few components that hold their signal, for --color spectral.

Light adds up, so a picture of k dyes has k components only as long as its values stay linear. The components are
therefore found on the values themselves, and `SharedLight` evens the noise out with one factor for all channels.
"""

import math
from dataclasses import replace

import numpy as np

from halm_cli.image.colour import mix
from halm_cli.image.holes import filled
from halm_cli.image.pyramid import halve
from halm_cli.image.stabilise import Gaussian, Multiplicative, PerChannel, Poisson, ReadNoise, SharedLight, Stabiliser
from halm_cli.noise.blocks import padded
from halm_cli.noise.measure import measure_noise
from halm_cli.noise.noise import Noise, PlaneNoise
from halm_cli.noise.survey import Survey

MANY = 12  # Among so many channels, most components are noise.
EDGE_MARGIN, MOST_COARSENESS = 1.05, 2.0  # Factors on the largest variance that white noise gives a component.
GRAINY, MOST_OVER_CHANNELS = 0.2, 2.5  # With such a correlation, a component's deviation over that of the channels.
RELATED = 0.5  # A channel is denoised alone if its signal correlates less than this with that of each other one.
DARKEST = 0.1  # The share of the sample that gives the spectrum of the dark.
LEAST_VARIANCE = 0.1  # In the dark, as a share of a channel's mean variance.
ROUNDS = 3
_HAAR = np.array([[1, 1, 1, 1], [1, 1, -1, -1], [1, -1, 1, -1], [1, -1, -1, 1]], np.float32) / 2


def measure_spectral(sample: Survey, kind: str | None) -> Noise:
    """The sample is on the [0, 1] scale. The first planes are the brightness of each group of channels."""
    hidden = np.isnan(sample.patches)
    channels = filled(sample.patches, hidden)
    mean, cells = _cells(channels, hidden)
    levels = cells[:, 0]
    deviations, mixing, groups = _components(levels, cells[:, 1:])
    leaders, units = mixing[: groups.max() + 1], deviations / math.sqrt(np.mean(deviations**2))
    darkest = np.argsort((leaders[0] / units) @ levels, kind="stable")[: math.ceil(DARKEST * levels.shape[1])]
    below = levels[:, darkest].mean(axis=1) / 4
    dark = mean + units * (mixing.T @ (mixing @ (below / units)))

    def measured(rows: np.ndarray, stabiliser: SharedLight, kind: str | None, fitted: ReadNoise | None) -> Noise:
        planes = mix(rows, stabiliser.forward(channels))
        planes[np.tensordot(rows**2, hidden, 1) > 0.5] = np.nan
        zero = float(-rows[0] @ (stabiliser.origin / units))
        return measure_noise(Survey(0, 0, planes).with_patches(planes), zero, kind, False, fitted)

    linear = SharedLight(dark, units, leaders, groups, PerChannel((Gaussian(),) * len(leaders)), deviations)
    first = measured(leaders, linear, kind, None)
    if first.stabiliser.name == "speckle" and not kind:  # A texture may look so, but channels do not share speckle.
        first = measured(leaders, linear, "poisson", None)
    each = first.stabiliser.channels if isinstance(first.stabiliser, PerChannel) else [first.stabiliser] * len(leaders)
    zeros, laws = zip(*map(_from_zero, each), strict=True)
    usual, gains = _variance_lines(cells / units[:, None, None], mixing, linear.unit**2, laws[0].name != "gaussian")
    lines = np.array([gains / units, usual - gains * mean / units, LEAST_VARIANCE * usual]) * units**2
    origin, planes = dark + units * (zeros @ leaders), first.planes
    stabiliser = replace(linear, origin=origin, laws=PerChannel(laws), variances=lines.T)
    if len(mixing) > len(leaders):  # `ReadNoise` tells the reading that they are counts which have been stabilised.
        told = ("poisson", ReadNoise()) if laws[0].name == "poisson" else ("gaussian", None)
        planes = planes + measured(mixing[len(leaders) :], stabiliser, *told).planes
    return Noise(stabiliser, mixing, planes if kind == "speckle" else [_bounded(own, linear.unit) for own in planes])


def _bounded(plane: PlaneNoise, deviation: float) -> PlaneNoise:
    """Fine texture can pass for grain in one plane, but the channels have shown how much noise there is."""
    excess = 2 * math.sqrt(plane.at(1).mean()) / deviation
    return plane.times(1 / excess) if excess > MOST_OVER_CHANNELS and plane.correlation > GRAINY else plane


def _from_zero(law: Stabiliser) -> tuple[float, Stabiliser]:
    """Where the law has no light, and the law for values that are counted from there."""
    return (law.zero, replace(law, zero=0.0)) if isinstance(law, Poisson | Multiplicative) else (0.0, Gaussian())


def _cells(channels: np.ndarray, hidden: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each channel's mean, and for each cell of 4×4 pixels its level about that mean and three differences.

    White noise is as strong in each as in one pixel, while a smooth signal is four times as strong in the level.
    """
    halves = halve(padded(channels, 4))
    quarters = np.stack([halves[..., y::2, x::2].reshape(len(halves), -1) for y in (0, 1) for x in (0, 1)], axis=1)
    visible = halve(halve(padded(hidden.mean(axis=0, dtype=np.float32), 4))).ravel() < 0.25
    used = np.ptp(quarters, axis=1).any(axis=0) & visible  # Constant cells are padding, and have no noise.
    quarters = (quarters[..., used] if used.sum() > 1 else quarters).astype(np.float64)
    mean = quarters.mean(axis=(1, 2))
    return mean, 2 * _HAAR @ (quarters - mean[:, None, None])


def _components(levels: np.ndarray, details: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each channel's deviation, the orthonormal rows that mix channels in those units, and each channel's group.

    Group 0 holds all the related channels, and each other channel is a group of its own.
    """
    flat = details.reshape(len(details), -1)
    coarse, fine = levels @ levels.T / levels.shape[1], flat @ flat.T / flat.shape[1]
    variances = np.maximum(np.diag(fine), 1e-12 * np.diag(coarse).max() + 1e-60)
    energy = np.einsum("cbn,cbn,c->n", details, details, 1 / variances) + 1e-30
    count = energy.sum() ** 2 / np.sum(energy**2)  # Where the noise is uneven, few cells decide.
    alone = _unrelated(coarse / np.sqrt(np.outer(variances, variances)), count) | (np.diag(fine) == 0)
    alone[alone.argmin()] = False
    own, singles = np.flatnonzero(~alone), np.flatnonzero(alone)
    variances[own], axes = _principal_axes(coarse[np.ix_(own, own)], fine[np.ix_(own, own)], variances[own], count)
    # The first row is a brightness, even where the channels mostly trade their light with each other.
    bright = np.abs(axes[:, 0])
    replaces_first = abs(bright @ axes[:, 0]) > 0.99 or axes.shape[1] == len(own)
    others = np.linalg.qr(np.column_stack([bright, axes[:, int(replaces_first) :]]))[0].T[1:]
    mixing, groups = np.zeros((1 + len(singles) + len(others), len(alone))), np.cumsum(alone) * alone
    mixing[0, own], mixing[groups[singles], singles], mixing[1 + len(singles) :, own] = bright, 1, others
    return np.sqrt(variances), mixing, groups


def _principal_axes(
    coarse: np.ndarray, fine: np.ndarray, variances: np.ndarray, count: float
) -> tuple[np.ndarray, np.ndarray]:
    """Better variances, and the axes whose variance passes the edge of Marchenko and Pastur, the strongest first.

    Along an axis whose levels vary no more than its differences, there is only noise. That gives the better
    variances, and so on.
    """
    many, edge = len(coarse) >= MANY, (1 + math.sqrt(len(coarse) / count)) ** 2 * EDGE_MARGIN
    for rounds_left in range(ROUNDS * many, -1, -1):
        scale = np.sqrt(np.outer(variances, variances))
        (powers, axes), steps = np.linalg.eigh(coarse / scale), fine / scale
        coarseness = powers[len(powers) // 2].clip(1, MOST_COARSENESS) if many else 1
        along = np.einsum("ck,ck->k", axes, steps @ axes)
        if rounds_left:
            white = axes[:, powers <= edge * coarseness * along + 1e-9]
            outside = white @ white.T
            left, share = np.einsum("ij,ij->i", outside @ steps, outside), np.diag(outside)
            variances = variances * np.where(share > 0.1, left / (share + 1e-30), 1).clip(1e-3)
    signal = powers > edge * coarseness * along.clip(1e-9, 1)
    signal[-1] = True
    return variances, axes[:, signal][:, ::-1]


def _unrelated(covariance: np.ndarray, count: float) -> np.ndarray:
    """The channels that have a clear signal which no other shares. The covariance is in units of the noise."""
    totals = np.diag(covariance)
    signals = np.maximum(totals - 1, 0)
    bounds = RELATED * np.sqrt(np.outer(signals, signals)) + 4 * np.sqrt(np.outer(totals, totals) / count)
    shared = (np.abs(covariance) > bounds) & ~np.eye(len(totals), dtype=bool)
    return ~shared.any(axis=1) & (signals > 20 / math.sqrt(count))


def _variance_lines(cells: np.ndarray, mixing: np.ndarray, variance: float, grows: bool) -> np.ndarray:
    """Each channel's variance at its mean, and its growth with the value, in units in which all have that `variance`.

    Where channels share some noise, the components have taken that for signal, so the variance is raised.
    """
    levels, details = cells[:, 0], cells[:, 1:]
    raw, share = np.mean(details**2, axis=1), 1 - np.sum(mixing**2, axis=0)[:, None]
    outside = np.mean((details - mix(mixing.T, mix(mixing, details))) ** 2, axis=1)
    energy = np.where(share > 0.3, outside / share.clip(0.3), raw)
    gains = 4 * np.sum(energy * levels, axis=1) / (np.sum(levels**2, axis=1) + 1e-60)
    return np.array([raw.mean(axis=1).clip(variance, 2 * variance), grows * gains.clip(0)])
