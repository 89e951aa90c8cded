"""How alike the neighbouring frames of a stack are, and whether they share their noise.

Samples are (frames, patches, rows, columns) of one plane, after the stabiliser, from the same places in each frame.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from halm_cli.image.pyramid import halve
from halm_cli.noise.blocks import TOTAL
from halm_cli.noise.local import block_powers
from halm_cli.noise.survey import quantile, spread
from halm_cli.texture.groups import BLOCK
from halm_cli.texture.refine import BACKENDS, padded

# The steps within a frame over those to the next, as mean squares at half size. For pure noise it is 1.
UNLIKE, ALIKE = 0.5, 1.0
CLOSER = 1.0
LONGEST_STRIDE = 4
FLAT, FLAT_POWER = 0.2, 0.85  # White noise has this share of its variance in that quantile of its blocks.
INDEPENDENT = 0.8  # Frames count as such if their difference shows this share of the noise.
MOSTLY_SHARED = 0.4


def likeness(sample: np.ndarray) -> np.ndarray:
    """From 0 to 1, for each frame and the next: whether a step to it changes as little as one within the frame.

    A change in brightness alone is not counted.
    """
    half = halve(sample)
    steps = [np.square(np.diff(half, axis=axis)).mean(axis=(1, 2, 3)) for axis in (2, 3) if half.shape[axis] > 1]
    within = np.mean(steps, axis=0) if steps else np.zeros(len(half))
    across = np.diff(half, axis=0).var(axis=(1, 2, 3))
    ratio = np.divide(np.minimum(within[1:], within[:-1]), across, out=np.ones(len(across)), where=across > 0)
    return np.interp(ratio, (UNLIKE, ALIKE), (0, 1))


def is_moved(first: np.ndarray, second: np.ndarray, backend: str) -> bool:
    """Whether one frame's blocks, at half size, find closer matches in the other than elsewhere in their own."""
    own, other = (padded(half - half.mean()) for half in (np.concatenate(halve(first)), np.concatenate(halve(second))))
    blocks, offsets = sliding_window_view(own, (BLOCK, BLOCK)), np.mgrid[-7:8, -7:8].reshape(2, -1).T.astype(np.int32)

    def distance(target: np.ndarray, tried: np.ndarray) -> float:
        pairs = BACKENDS[backend].match(own, tried, np.full(len(tried), 1e-30, np.float32), target, 2)
        leaders, matches = (np.divmod(pairs[..., k], own.shape[1]) for k in (0, 1))
        differences = blocks[leaders] - sliding_window_view(target, (BLOCK, BLOCK))[matches]
        return float(np.log(np.square(differences).sum(axis=(2, 3)) + 1e-30).mean())

    return distance(other, offsets) < distance(own, offsets[np.abs(offsets).max(axis=1) > 1]) + np.log(CLOSER)


def brightness_steps(sample: np.ndarray) -> np.ndarray:
    """From each frame to the next. It is a median, so that an event or an object that comes in does not count."""
    steps = np.diff(halve(halve(sample)), axis=0).reshape(len(sample) - 1, -1)
    return np.partition(steps, steps.shape[1] // 2, axis=1)[:, steps.shape[1] // 2]


class Independence(NamedTuple):
    stride: int  # Frames this far apart have noise of their own.
    share: float  # Of the measured variance, what changes between them. The rest stands still, and is the scene's.


def _flat_power(patches: np.ndarray) -> float:
    powers = block_powers(patches, None) @ TOTAL
    return quantile(powers[powers > 0], FLAT) if powers.any() else 0.0


def independence(sample: np.ndarray, variances: np.ndarray) -> Independence | None:
    """Resampling along the stack, and repeated frames, give neighbours the same noise. None if all frames share it.

    `variances` holds what was measured on each frame alone.
    """
    lags = range(1, min(LONGEST_STRIDE, len(sample) - 1) + 1)
    last = len(sample) - 1 - lags[-1]
    firsts = [min(first + odd, last) for first in spread(max(last, 1), 2) for odd in (0, 1)]
    own = cache(lambda frame: min(FLAT_POWER * variances[frame], _flat_power(sample[frame])))

    def share(first: int, second: int) -> float:
        expected = own(first) + own(second)
        return _flat_power(sample[second] - sample[first]) / expected if expected else 1.0

    shares = []
    for lag in lags:
        shares.append(sorted(share(first, first + lag) for first in firsts)[1])
        if shares[-1] >= INDEPENDENT:
            return Independence(lag, 1.0)
    stride = next(lag for lag, value in zip(lags, shares, strict=True) if value >= INDEPENDENT * max(shares))
    return Independence(stride, max(shares)) if max(shares) > MOSTLY_SHARED else None
