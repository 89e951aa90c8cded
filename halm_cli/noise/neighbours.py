"""How alike the neighbouring frames of a stack are, and whether they share their noise.

Samples are (frames, patches, rows, columns) of one plane, after the stabiliser, from the same places in each frame.
"""

from collections.abc import Iterable
from functools import cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from halm_cli.image.pyramid import blur, double, halve
from halm_cli.image.regions import grown
from halm_cli.noise.blocks import TOTAL
from halm_cli.noise.local import block_powers
from halm_cli.noise.noise import PlaneNoise
from halm_cli.noise.survey import quantile, spread
from halm_cli.texture.groups import BLOCK, STRIDE
from halm_cli.texture.refine import offsets_within, padded
from halm_cli.texture.routines import routines
from halm_cli.texture.volume import FRAMES

# The steps within a frame over those to the next, as mean squares at half size. For pure noise it is 1.
UNLIKE, ALIKE = 0.5, 1.0
HELPFUL_LIKENESS = 0.5
MOSTLY_ALIKE = 0.5, 0.9  # With these shares of still cells, the likeness is 0 and 1.
CELL = 8  # Pixels a side.
EVENT = 2  # In cells from its middle. A change this small is an event, which is better kept with the neighbours.
MOTION = 7  # How far a match is looked for, at half size.
# Logarithms of how much closer a match is in the next frame. Below the first, the scene has changed there.
NOT_CLOSER, CLEARLY_CLOSER = 0.15, 0.3
GOOD_PART = 0.12  # Of a frame.
SMALL_PART = 0.05  # Less is not worth a second solve.
REPEATED = 0.1  # A step to the next frame with less than this share of the noise's power repeats that noise.
OFTEN = 0.45  # Of the steps around a frame.
LONGEST_STRIDE = 4
FLAT, FLAT_POWER = 0.2, 0.85  # White noise has this share of its variance in that quantile of its blocks.
INDEPENDENT = 0.8  # Frames count as such if their difference shows this share of the noise.
MOSTLY_SHARED = 0.4


def shared_within(noise: PlaneNoise) -> float:
    """How much less the mean square step between pixels is, at half size, than it would be for white noise."""
    return max(sum(noise.correlations(1)), 0) * float(noise.at(1).mean())


def likeness(sample: np.ndarray, shared: float = 0.0) -> np.ndarray:
    """From 0 to 1, for each frame and the next: whether a step to it changes as little as one within the frame.

    A change in brightness alone is not counted. `shared` is what correlated noise takes from a step within the frame.
    """
    half = halve(sample)
    steps = [np.square(np.diff(half, axis=axis)).mean(axis=(1, 2, 3)) for axis in (2, 3) if half.shape[axis] > 1]
    within = np.mean(steps, axis=0) if steps else np.zeros(len(half))
    within = within + shared * (within > 0)
    across = np.diff(half, axis=0).var(axis=(1, 2, 3))
    ratio = np.divide(np.minimum(within[1:], within[:-1]), across, out=np.ones(len(across)), where=across > 0)
    return np.interp(ratio, (UNLIKE, ALIKE), (0, 1))


def likeness_where_useful(first: np.ndarray, second: np.ndarray, overall: float, shared: float) -> float | None:
    """The likeness with which to couple two frames, or None if the second is of no help to the first.

    It helps if it is alike `overall`, or shows the same scene moved, or does either in a good part of the frame.
    """
    if overall > HELPFUL_LIKENESS:
        return overall
    own, other = (np.concatenate(halve(patches)) for patches in (first, second))
    closer, (alike, unlike) = _closer_in_other(own, other, MOTION), _alike_and_unlike(own, other, shared)
    if closer.mean() <= 0 and np.mean(alike | (_mean_around(closer) > CLEARLY_CLOSER)) < GOOD_PART:
        return None
    # What has changed will be denoised alone, so only what has moved loosens the coupling.
    still, moved = np.count_nonzero(alike), np.count_nonzero(unlike & (_mean_around(closer) > NOT_CLOSER))
    return max(overall, float(np.interp(still / (still + moved or 1), MOSTLY_ALIKE, (0, 1))))


def unhelped_cells(frames: Iterable[np.ndarray], noise: PlaneNoise) -> list[np.ndarray]:
    """For each whole frame, given at half size, the cells in which it is best denoised alone.

    There both its neighbours show something else, or the frames around it often repeat their noise, as a video
    coder makes them.
    """
    changed, repeated, variance, shared = [], [], noise.at(1).mean(), shared_within(noise)
    for own, other in pairwise(frames):
        if (unlike := _alike_and_unlike(own, other, shared)[1]).any():
            closer = blur(_closer_in_other(halve(own), halve(other), MOTION // 2 + 1), 1 / 3)
            unlike &= double(closer)[: len(unlike), : unlike.shape[1]] < NOT_CLOSER
        changed.append(grown(~grown(~unlike, EVENT), EVENT))
        repeats = (steps := _cells(np.square(other - own))) < REPEATED * 2 * variance
        repeated.append(repeats & (steps < REPEATED * _steps_within(own)) if repeats.any() else repeats)
    found = [
        np.logical_and.reduce(changed[max(frame - 1, 0) : frame + 1])
        | grown(np.mean(repeated[max(frame - FRAMES, 0) : frame + FRAMES], axis=0) > OFTEN, 1)
        for frame in range(len(changed) + 1)
    ]
    return [cells & (cells.mean() > SMALL_PART) for cells in found]


def _cells(half: np.ndarray) -> np.ndarray:
    """The mean in each cell, which is CELL pixels wide at full size."""
    return halve(halve(half))


def _mean_around(cells: np.ndarray) -> np.ndarray:
    return blur(blur(blur(cells, 1 / 3), 1 / 3), 1 / 3)


def _steps_within(half: np.ndarray) -> np.ndarray:
    """The mean square step from pixel to pixel, in each cell."""
    edged = np.pad(half, (0, 1), "reflect")
    return _cells(np.square(edged[1:, :-1] - half) + np.square(edged[:-1, 1:] - half)) / 2


def _alike_and_unlike(own: np.ndarray, other: np.ndarray, shared: float) -> tuple[np.ndarray, np.ndarray]:
    """As `likeness`, around each cell. Constant padding in both frames is neither."""
    step, within = other - own, np.minimum(_mean_around(_steps_within(own)), _mean_around(_steps_within(other)))
    across = (UNLIKE + ALIKE) / 2 * _mean_around(_cells(np.square(step - _usual_step(_cells(step)))))
    within += shared * (within > 0)
    return within > across, within < across


def _closer_in_other(first: np.ndarray, second: np.ndarray, reach: int) -> np.ndarray:
    """For each 4×4 pixels, the logarithm of how much closer a match the other frame has than their own elsewhere."""
    own, other = padded(first), padded(second - _usual_step(_cells(second - first)))
    blocks = sliding_window_view(own, (BLOCK, BLOCK))
    offsets = offsets_within(reach)

    def distances(target: np.ndarray, tried: np.ndarray) -> np.ndarray:
        pairs = routines().match(own, tried, np.full(len(tried), 1e-30, np.float32), target, 2)
        differences = sliding_window_view(target, (BLOCK, BLOCK))[np.divmod(pairs[..., 1], own.shape[1])]
        differences -= blocks[::STRIDE, ::STRIDE]
        return np.log(np.einsum("yxij,yxij->yx", differences, differences) + 1e-30)

    closer = distances(own, offsets[np.abs(offsets).max(axis=1) > 1]) - distances(other, offsets)
    rows, columns = (-(-side // STRIDE) for side in first.shape)
    return np.pad(closer, (0, 1), "edge")[:rows, :columns]


def brightness_steps(sample: np.ndarray) -> np.ndarray:
    """From each frame to the next."""
    return np.array([_usual_step(steps) for steps in np.diff(halve(halve(sample)), axis=0)])


def _usual_step(steps: np.ndarray) -> float:
    """The median of those near the commonest, so that an event, or a part of the scene that changes, does not count."""
    ordered = np.sort(steps, axis=None)
    fifth = len(ordered) // 5
    first = np.argmin(ordered[fifth:] - ordered[: len(ordered) - fifth])
    low, high = ordered[first], ordered[first + fifth]
    start, stop = np.searchsorted(ordered, (low - 8 * (high - low), high + 8 * (high - low)))
    return float(ordered[(start + stop) // 2])


class Independence(NamedTuple):
    stride: int  # Frames this far apart have noise of their own.
    share: float  # Of the measured variance, what changes between them. The rest stands still, and is the scene's.


def _flat_power(patches: np.ndarray, frame: np.ndarray) -> float:
    """The power of the flatter blocks, among those that vary in `frame`.

    The blocks are chosen in `frame`, as the difference between two frames is also constant where one repeats the other.
    """
    varying = block_powers(frame, None).any(axis=-1)
    return quantile(block_powers(patches, None)[varying] @ TOTAL, FLAT) if varying.any() else 0.0


def independence(sample: np.ndarray, variances: np.ndarray) -> Independence | None:
    """Resampling along the stack, and repeated frames, give neighbours the same noise. None if all frames share it.

    `variances` holds what was measured on each frame alone.
    """
    if len(sample) < 2:
        return Independence(1, 1.0)
    lags = range(1, min(LONGEST_STRIDE, len(sample) - 1) + 1)
    last = len(sample) - 1 - lags[-1]
    firsts = [min(first + odd, last) for first in spread(max(last, 1), 2) for odd in (0, 1)]
    own = cache(lambda frame: min(FLAT_POWER * variances[frame], _flat_power(sample[frame], sample[frame])))

    def share(first: int, second: int) -> float:
        expected = own(first) + own(second)
        return _flat_power(sample[second] - sample[first], sample[first]) / expected if expected else 1.0

    shares = []
    for lag in lags:
        shares.append(sorted(share(first, first + lag) for first in firsts)[1])
        if shares[-1] >= INDEPENDENT:
            return Independence(lag, 1.0)
    stride = next(lag for lag, value in zip(lags, shares, strict=True) if value >= INDEPENDENT * max(shares))
    return Independence(stride, max(shares)) if max(shares) > MOSTLY_SHARED else None
