"""The statistics of a sample's blocks, from which the fitted network reads the noise.

Noise shows in the flattest blocks, is much the same in all, and is close to normal. A picture is uneven, has
edges and directions, and grows stronger at half and quarter size. So blocks are sorted by roughness, by
brightness and by region, and each group's mean statistics are features. Powers enter as logarithms of their ratio
to the plane's reference, so nothing depends on the data's scale or offset.

Any change here needs `make fit`.
"""

import math
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from halm_cli.image.colour import OPPONENT, mix
from halm_cli.image.holes import filled
from halm_cli.image.pyramid import halve
from halm_cli.kernel import kernel, uses_kernel
from halm_cli.noise.blocks import (
    BANDS,
    BANDS_AND_WEIGHTS,
    BLOCK,
    RING_MEANS,
    Blocks,
    cut,
    describe,
    padded,
    share,
    squares_of,
)
from halm_cli.noise.padding import tidied
from halm_cli.noise.survey import spread
from halm_cli.system.threads import idle_threads
from halm_cli.texture.groups import cosine_basis

REGION = 4  # Blocks a side, and so one block at quarter size.
# Where the groups end, as shares of the sorted blocks.
BY_ROUGHNESS, BY_BRIGHTNESS, COARSE_BY_ROUGHNESS = (0.1, 0.4, 0.7, 1), (0.1, 0.35, 0.65, 0.9, 0.98, 1), (0.2, 0.6, 1)
REGIONS_BY_ROUGHNESS = 0.12, 0.4, 0.7, 1
BRIGHT_BY_ROUGHNESS = 0.35, 1
QUANTILES = np.array([0.02, 0.2, 0.5, 0.8, 0.98])
MOST_REPEATED = 0.9  # Of the lines of an enlargement. A drawing on a coarser grid repeats more.
MOST_PERIODOGRAMS, MOST_BLOCKS_OF_CELLS = 24, 192
CELL_QUANTILES = np.array([0.003, 0.02, 0.08, 0.25, 0.5, 0.75, 0.92, 0.98, 0.997])
CELL_STEPS = 1024  # Cells' means are rounded to this part of a deviation, so equal ones stay equal on any scale.
LEAST_INTACT = 0.1  # With a smaller share of blocks that are burnt out in no channel, all blocks are used.
LEAST_POWER = 1e-4  # Of the reference. Less is rounding.

SIDE = REGION * BLOCK
_TAPER = np.sin(np.pi * (np.arange(SIDE) + 0.5) / SIDE) * np.sqrt(2 / SIDE)
_FOURIER = (np.exp(-2j * np.pi * np.outer(range(SIDE), range(SIDE)) / SIDE) * _TAPER).astype(np.complex64)
_FREQUENCY = np.minimum(np.arange(SIDE), SIDE - np.arange(SIDE))
_RADIUS = np.hypot(_FREQUENCY[:, None], _FREQUENCY[: SIDE // 2 + 1])
_FOURIER_RINGS = [(low <= _RADIUS) & (high > _RADIUS) for low, high in ((2, 5), (5, 9), (9, 14), (14, 23))]
# A region's cosines along one axis, in octaves: 0, 1, 2 and 3, 4 to 7, and so on.
_REGION_COSINES = cosine_basis(SIDE).astype(np.float32)
_OCTAVES = np.eye(SIDE.bit_length(), dtype=np.float32)[[k.bit_length() for k in range(SIDE)]]
_OCTAVES /= _OCTAVES.sum(axis=0)
_COSINES_ACROSS, _OCTAVES_DOWN = _REGION_COSINES.T.copy(), _OCTAVES.T.copy()  # Products are quicker in this order.


class Features(NamedTuple):
    """Each array has an entry for each plane."""

    rows: np.ndarray  # The network's inputs.
    detail: np.ndarray  # A part of them: the logarithms of the rings' powers, in groups of blocks and at three sizes.
    context: np.ndarray  # Another part: the range over the reference, the sample's size, and the plane's role.
    references: np.ndarray  # The fine detail's power in the fairly flat blocks. 0 in a constant plane.
    darks: np.ndarray  # The mean of the darkest tenth of the blocks.
    means: np.ndarray
    tied: np.ndarray  # The share of pixels that equal their neighbour, apart from constant blocks and repeated lines.
    steps: np.ndarray  # The least step between neighbours. In integers it is one level.
    likeness: float  # Under joint colour, the highest correlation between two channels' steps, at either size.
    intact: float  # Under joint colour, the share of the blocks in which no channel is constant or mostly burnt out.
    mixing: np.ndarray | None  # From channels to planes, under joint colour.


def measure_features(patches: np.ndarray, joint: bool, stabilised: bool) -> Features:
    """`patches` is (channels, patches, rows, columns), with NaN where hidden."""
    size = np.log(min(patches[0].size, 2**16)), min(*patches.shape[2:], BLOCK)
    tidy, ranges = zip(*map(tidied, patches), strict=True)
    patches = padded(np.stack(tidy), SIDE)
    hidden = np.isnan(patches)
    channels = filled(patches, hidden)
    blocks = describe(channels, (float(channels.min()), float(channels.max())))
    visible = 1 - share(cut(hidden)) if channels is not patches else np.ones(blocks.mean.shape, np.float32)
    # Constant blocks are padding or burnt out, and filled pixels have no noise.
    marks, used = blocks.equal, blocks.varies & (visible > 0.75 * visible.max())
    tied = np.array([[_mean_of(x[..., k], own) for k in (0, 1)] for x, own in zip(marks, used, strict=True)])
    repeated, steps = map(np.array, zip(*map(_repeats_and_step, patches), strict=True))
    enlarged = repeated * (repeated < MOST_REPEATED)
    tied = ((tied - enlarged) / (1 - enlarged)).min(axis=1)
    planes, mixing, colour, intact = channels, None, np.zeros(12), 1.0
    if joint:
        # Compression leaves traces in a burnt-out area, which lie one level under white.
        white = channels.max() - min(steps.max(), np.ptp(ranges) / 64) * 1.01
        varying, unburnt = used.any(axis=0), (used & (marks[..., 3] < 0.5) & (blocks.mean < white)).all(axis=0)
        intact = float(unburnt.sum() / varying.sum()) if varying.any() else 1.0
        # A burnt-out channel has no noise, which would upset the measurement of the others.
        marks, used = np.stack([marks.mean(axis=0)] * 3), np.stack([unburnt if intact >= LEAST_INTACT else varying] * 3)
        tied[:], repeated[:], steps[:] = tied.min(), repeated.mean(axis=0), steps.max()
        shares = _channel_shares(blocks.powers, used[0])
        mixing, colour = OPPONENT / shares, _colour_features(channels, shares)
        planes = mix(mixing, channels)
        blocks = describe(planes)
    powers = blocks.powers * (used / np.maximum(visible, 0.1))[..., None]
    if joint:  # Where the picture is gray, the chrominances are rounding errors.
        powers[1:][blocks.variance[1:] < 1e-12 * (blocks.mean[0] ** 2 + blocks.variance[0])] = 0

    extents = np.ptp(ranges, axis=1) if not joint else [np.ptp(ranges)] * 3
    blocks = blocks._replace(powers=powers, equal=marks)
    each = idle_threads().map(lambda k: _plane_features(planes[k], blocks.select(k), extents[k]), range(len(planes)))
    own, shared, references, darks, means = map(np.array, zip(*each, strict=True))
    # Texture hardly reaches the chrominances, so they tell much about the luminance's noise, and the other way.
    others = np.array([shared[1:].mean(axis=0), shared[0], shared[0]]) if joint else np.zeros_like(shared)
    roles = [(stabilised, joint, joint and index > 0) for index in range(len(own))]
    context = np.array([[*size, visible.mean(), *role, *colour, intact] for role in roles])
    grid = np.column_stack([repeated, tied, np.log(steps**2 / (references + 1e-30) + LEAST_POWER)])
    rows = np.nan_to_num(np.hstack([own, shared, others, context, grid], dtype=np.float32), posinf=0, neginf=0)
    detail, context = shared[:, 2:], np.hstack([shared[:, :1], context[:, :6]])
    likeness = abs(colour[3:9]).max()
    return Features(rows, detail, context, references, darks, means, tied, steps, likeness, intact, mixing)


def _mean_of(shares: np.ndarray, used: np.ndarray) -> float:
    return float(shares[used].mean()) if used.any() else 1.0


def _repeats_and_step(patches: np.ndarray) -> tuple[list[float], float]:
    """The shares of columns and of rows that repeat the one before, as in an enlargement, and the least other step."""
    some, shares, least = patches[spread(len(patches), 8)], [], math.inf
    across, down = np.abs(some[..., 1:] - some[..., :-1]), np.abs(some[:, 1:] - some[:, :-1])
    for steps, others, along in ((across, down[..., 1:], 1), (down, across[:, 1:], 2)):
        varying = np.count_nonzero(others != 0, axis=along) >= 3
        shares.append(float(np.mean(~(steps != 0).any(axis=along)[varying])) if varying.any() else 0.0)
        least = min(least, float(np.where(steps > 0, steps, math.inf).min(initial=math.inf)))
    return shares, least if least < math.inf else 0.0


@np.errstate(over="ignore", invalid="ignore")  # In a blank plane, which has no reference.
def _plane_features(
    plane: np.ndarray, blocks: Blocks, extent: float
) -> tuple[np.ndarray, np.ndarray, float, float, float]:
    """The features for this plane alone, those that other planes see too, and `Features`' three numbers.

    kernel/features.h follows this function, and those that it calls.
    """
    if uses_kernel(plane):
        table = np.concatenate([blocks.powers, np.stack(blocks[1:-1], axis=-1), blocks.equal], -1, dtype=np.float32)
        found = np.empty(kernel.OWN_FEATURES + kernel.SHARED_FEATURES + 3, np.float32)
        rows, tables = np.ascontiguousarray(plane).reshape(-1, plane.shape[-1]), (RING_MEANS, _REGION_COSINES, _FOURIER)
        measure = partial(kernel.plane_features, rows, *rows.shape, table, extent, *BANDS_AND_WEIGHTS, *tables, found)
        parts = min(idle_threads().count, kernel.FEATURE_PARTS)
        idle_threads().map(lambda part: measure(part, parts), range(parts))
        reference, dark, mean = found[-3:].tolist()
        return found[: kernel.OWN_FEATURES], found[kernel.OWN_FEATURES : -3], reference, dark, mean
    blank = not blocks.powers.any()
    used = np.asarray(blocks.powers.any(axis=-1) | blank)
    powers = blocks.powers[used]
    rings = powers @ RING_MEANS
    fine = np.sort(rings[:, 2] + rings[:, 3]) / 2
    reference = float(max(fine[: len(fine) * 2 // 5 + 1].mean(), 1e-4 * fine.mean(), 1e-30))

    def logarithm(power: np.ndarray) -> np.ndarray:
        return np.log(power / reference + LEAST_POWER)

    means, shape = blocks.mean[used], _skewness_and_kurtosis(blocks, used, reference)
    bands, rings = logarithm(powers), logarithm(rings)
    brightness = np.log1p((means - means.min()) / reference**0.5)[:, None]
    table = np.hstack([rings, bands[:, 1:], _anisotropy(bands), shape, blocks.equal[used], brightness])
    by_roughness = _group_means(table, rings[:, 1:].sum(axis=1), BY_ROUGHNESS)
    table = np.hstack([means[:, None], np.exp(-rings[:, 1::2]), rings[:, 1::2], shape[:, :1], brightness])
    by_brightness = _group_means(table, means, BY_BRIGHTNESS)
    by_brightness[:, 1:3] = np.log(by_brightness[:, 1:3])  # A harmonic mean stays near the flattest blocks.
    own = [
        by_roughness[:, 4:],
        by_brightness[:, 1:],
        _quantiles(rings),
        *_region_features(plane, rings, used, reference),
        *_cell_features(plane, used, reference),
    ]
    shared = [np.array([np.log(max(extent**2 / reference, 1e-2)), used.mean()]), by_roughness[:, :4]]

    coverage = used.astype(np.float32)
    for blocks in (describe(2 * halve(plane)), describe(4 * halve(halve(plane)))):  # White noise is as strong in each.
        coverage = halve(coverage)
        covered = coverage >= coverage.max() * 0.75
        powers, shape = blocks.powers[covered], _skewness_and_kurtosis(blocks, covered, reference)
        rings = logarithm(powers @ RING_MEANS)
        table = np.hstack([rings, _anisotropy(logarithm(powers)), shape])
        groups = _group_means(table, rings[:, 1:].sum(axis=1), COARSE_BY_ROUGHNESS)
        own += [groups[:, 4:], _quantiles(rings)[::2]]
        shared.append(groups[:, :4])
    flat = (np.concatenate([np.ravel(part) for part in parts]) for parts in (own, shared))
    return next(flat), next(flat), 0.0 if blank else reference, float(by_brightness[0, 0]), float(means.mean())


def _skewness_and_kurtosis(blocks: Blocks, chosen: np.ndarray, reference: float) -> np.ndarray:
    """The kurtosis is a logarithm. Both fade to 0 in a block whose variance is only that of rounding."""
    variance = blocks.variance[chosen]
    real = variance / (variance + LEAST_POWER * reference)
    skewness, kurtosis = blocks.skewness[chosen] * real * np.sqrt(real), blocks.kurtosis[chosen] * real * real
    return np.stack([skewness, np.log(np.maximum(kurtosis, 1))], axis=1)


def _anisotropy(bands: np.ndarray) -> np.ndarray:
    """How far the power across differs from that down, in rings 1 and 2."""
    return np.abs(bands[:, 1:5:3] - bands[:, 2:6:3])


def _group_means(table: np.ndarray, key: np.ndarray, ends: tuple[float, ...]) -> np.ndarray:
    """Sort the rows by `key`, and average each group. With few rows, groups share one."""
    starts = [int(end * len(key)) for end in (0, *ends)]
    counts = [[max(stop - start, 1)] for start, stop in pairwise(starts)]
    return np.add.reduceat(table.take(key.argsort(kind="stable"), axis=0), starts[:-1], dtype=np.float64) / counts


def _quantiles(table: np.ndarray) -> np.ndarray:
    return np.sort(table.T)[:, (QUANTILES * len(table)).astype(int)].T


def _cell_features(plane: np.ndarray, used: np.ndarray, reference: float) -> list[np.ndarray]:
    """Among dense print or stars no block is flat, but cells of 2×2 and 4×4 pixels fit in between.

    The ground then also shows as a narrow peak among the cells' means.
    """
    chosen = np.flatnonzero(used)[:: np.count_nonzero(used) // MOST_BLOCKS_OF_CELLS + 1]
    pixels = squares_of(plane)[np.unravel_index(chosen, used.shape)].reshape(-1, BLOCK)
    pixels = (pixels - pixels[0, 0]) * np.float32(reference**-0.5)
    means = halve(pixels)
    variances = halve(np.square(pixels - means.repeat(2, axis=0).repeat(2, axis=1)))
    larger = halve(variances + np.square(means - halve(means).repeat(2, axis=0).repeat(2, axis=1)))
    means = np.rint(means * CELL_STEPS) / CELL_STEPS
    small, large, levels = (np.sort(x, None)[(CELL_QUANTILES * x.size).astype(int)] for x in (variances, larger, means))
    by_brightness = _group_means(np.log(variances.reshape(-1, 1) + LEAST_POWER), means.ravel(), BY_BRIGHTNESS)
    return [np.log(np.r_[small[2:7], large[1:6], np.diff(levels) ** 2] + LEAST_POWER), by_brightness]


def _region_features(plane: np.ndarray, rings: np.ndarray, used: np.ndarray, reference: float) -> list[np.ndarray]:
    """Uneven noise differs between regions, is steady within one, and keeps the shape of its spectrum."""
    table = np.zeros((*used.shape, 6), np.float32)
    table[used] = np.hstack([rings, rings[:, 2:3] ** 2, np.ones_like(rings[:, :1])])
    grid = len(used), used.shape[1] // REGION, REGION, used.shape[2] // REGION, REGION
    sums = table.reshape(*grid, -1).sum(axis=2).sum(axis=3)
    places = np.argwhere(sums[..., -1] >= 0.75 * sums[..., -1].max())
    sums = sums[tuple(places.T)]
    regions = sums[:, :-1] / sums[:, -1:]
    regions[:, 4] = np.sqrt(np.maximum(regions[:, 4] - regions[:, 2] ** 2, 0))
    flatter = np.argsort(regions[:, :4].sum(axis=1))[: len(regions) * 3 // 4 + 1]
    patch, down, across = places.T
    pixels = plane.reshape(len(plane), grid[1], SIDE, grid[3], SIDE)[patch, down, :, across]
    means = pixels.mean(axis=(1, 2))
    centred = (pixels - means[:, None, None]) * np.float32(reference**-0.5)
    return [
        _group_means(regions, regions[:, 2] + regions[:, 3], BY_BRIGHTNESS),
        _periodogram_features(centred[flatter[spread(len(flatter), MOST_PERIODOGRAMS)]]),
        _octave_features(centred, means),
    ]


def _octave_features(regions: np.ndarray, means: np.ndarray) -> np.ndarray:
    """The spectrum along both axes, down to the size of a region, in the flatter regions, and how far they differ.

    That of coarse noise is the same everywhere, and levels off at the lowest frequencies. A scene's goes on rising.
    The brighter regions are also taken alone, as the flattest of all may be the air around a body.
    """
    cosines = _REGION_COSINES @ (regions @ _COSINES_ACROSS)
    powers = _OCTAVES_DOWN @ np.square(cosines, out=cosines) @ _OCTAVES
    table = np.log(powers.reshape(len(regions), -1)[:, 1:] + LEAST_POWER)
    roughness = table.sum(axis=1)
    flatter = table[np.argsort(roughness)[: len(table) // 2 + 1]]
    bright = means >= min(means.mean(), means.max())
    groups = (
        _group_means(table, roughness, REGIONS_BY_ROUGHNESS),
        _group_means(table[bright], roughness[bright], BRIGHT_BY_ROUGHNESS),
    )
    return np.vstack([groups[0][:-1], groups[1][:-1], flatter.std(axis=0)])


def _periodogram_features(regions: np.ndarray) -> np.ndarray:
    """A weave or a screen has peaks in its spectrum, which blocks are too small to show. Noise lies between them."""
    spectra = _FOURIER @ (regions @ _FOURIER[: SIDE // 2 + 1].T)
    power = (spectra.real**2 + spectra.imag**2).mean(axis=0)
    return np.log([_quantiles(power[ring, None])[:, 0] + LEAST_POWER for ring in _FOURIER_RINGS])


def _channel_shares(powers: np.ndarray, used: np.ndarray) -> np.ndarray:
    """Each channel's deviation over their root mean square, from the flattest fifth of some blocks.

    Channels of equal noise give planes whose noise is independent.
    """
    places = np.flatnonzero(used)[:: np.count_nonzero(used) // 1024 + 1] if used.any() else [0]
    rings = powers.reshape(3, -1, BANDS)[:, places] @ RING_MEANS
    flat = np.argsort(rings[..., :2].sum(axis=(0, 2)))[: rings.shape[1] // 5 + 1]
    variances = rings[:, flat, 2:].sum(axis=(1, 2), dtype=np.float64)
    variances = np.maximum(variances, max(0.01 * variances.mean(), 1e-30))
    return np.sqrt(variances / variances.mean())


def _colour_features(channels: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """A photograph's channels have much the same edges, and separate stains do not."""
    features = [np.sort(np.log(shares))]
    for planes in (channels[..., ::8, :], halve(halve(channels))):
        steps = np.diff(planes).reshape(3, -1).astype(np.float64)
        products = np.einsum("in,jn->ij", steps, steps)
        sizes = np.sqrt(np.diag(products) + 1e-4 * np.trace(products) + 1e-60)
        features.append(np.sort((products / np.outer(sizes, sizes))[[0, 0, 1], [1, 2, 2]]))
    return np.concatenate([*features, np.sort(np.log(sizes / sizes.mean()))])
