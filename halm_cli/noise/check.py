"""The check: judge, block by block, whether what was removed is noise.

The `check` network sees ratios of the sums of removed.py, in each block and around it. It is also told what was
measured and how surely, but it was fitted to runs in which that was wrong too. Any change here needs `make fit`.
"""

import math
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from halm_cli.image.pyramid import blur
from halm_cli.kernel import kernel, uses_kernel
from halm_cli.noise.network import arrays_of, predict
from halm_cli.noise.noise import Noise
from halm_cli.noise.removed import CLUES, BlockSums, examine, no_clues, padded_shape, shares_from

TINY = 1e-4  # In variances of the noise.
LOG_WEIGHTS = -14, 6  # Beyond these, a weight makes no difference.
_POSITIVE = BlockSums._fields.index("third")  # The sums before this one are never negative.


class Evidence(NamedTuple):
    """For one tile. The last axes are frames, rows and columns, of blocks or of pixels."""

    features: np.ndarray  # The network's inputs, on the first axis.
    clues: np.ndarray  # For each pixel.
    usual: np.ndarray  # For each block, about what each clue is around it. The network's weights are relative to that.

    def shares(self) -> np.ndarray:
        outputs = predict("check", self.features.reshape(len(self.features), -1).T).T
        weights = np.exp(outputs.clip(*LOG_WEIGHTS)).reshape(CLUES + 1, *self.usual.shape[1:])
        weights[: len(self.usual)] /= self.usual
        return shares_from(self.clues, weights)


def context_of(noise: Noise, refined: bool, with_neighbours: bool) -> list[float]:
    """What the network is told of the measurement and of the run."""
    noisy = [plane for plane in noise.planes if plane.variance]
    first, last, deviation = noisy[0], noisy[-1], math.sqrt(noisy[0].variance)
    sizes = [*first.bounds, noise.step / deviation, first.tuning.strength, math.sqrt(last.variance) / deviation]
    return [
        *np.log(np.add(sizes, 0.01)).tolist(),
        *(first.tuning.smoothness, first.spread, first.correlation, max(first.correlations(1)), last.correlation),
        *(noise.stabiliser.name == "poisson", noise.stabiliser.name == "speckle", noise.black is not None),
        *(noise.is_joint, len(noisy) > 1, refined, with_neighbours),
    ]


class Removal(NamedTuple):
    """What the check is given. The planes are (planes, frames, rows, columns)."""

    noisy: np.ndarray
    result: np.ndarray
    noise: Noise
    variance: np.ndarray | None  # The noise's map, with a value for each block.
    context: Sequence[float]


def find_shares(removal: Removal) -> np.ndarray:
    """Of what was removed, how much each pixel gets back. kernel/check.h follows this, and all that it calls."""
    noisy, result, noise, variance, context = removal
    if not uses_kernel(noisy, result):
        return gather_evidence(removal).shares()
    dense, deviations = partial(np.ascontiguousarray, dtype=np.float32), np.sqrt([own.variance for own in noise.planes])
    shares = np.empty((noisy.shape[1], *padded_shape(noisy.shape)), np.float32)
    told = dense(deviations), noise.is_joint, None if variance is None else dense(variance), dense(context)
    kernel.find_shares(dense(noisy), dense(result), *noisy.shape[-2:], *told, arrays_of("check"), shares)
    return shares


def gather_evidence(removal: Removal) -> Evidence:
    noisy, result, noise, variance, context = removal
    clues, deviations = no_clues(noisy[0]), [math.sqrt(plane.variance) for plane in noise.planes]
    each = [examine(*plane, clues) for plane in zip(noisy, result, deviations, strict=True) if plane[2]]
    # Under joint colour the luminance holds most detail, so it is seen alone. Other planes are seen together.
    joint = noise.is_joint and len(each) > 1
    own = each[0] if joint or len(each) == 1 else np.mean(each, axis=0)
    near = blur(own, 1 / 3)
    around = blur(blur(blur(near, 1 / 3), 1 / 3), 0.25)
    colour = blur(np.mean(each[1:], axis=0), 1 / 3) if joint else None
    energy = np.log(own[0] + TINY)
    quietest = np.log(blur(blur(1 / (own[0] + own[2] / 16 + TINY), 1 / 3), 1 / 3))
    varying = [quietest + energy, np.zeros_like(energy) if variance is None else np.log(variance)]
    features = np.zeros((4 * len(own) + len(varying) + len(context), *energy.shape), own.dtype)
    for place, sums in enumerate([own, near, around] + [colour] * joint):
        features[place * len(own) :][: len(own)] = _ratios_of(sums)
    features[4 * len(own) : -len(context)], features[-len(context) :] = varying, np.reshape(context, (-1, 1, 1, 1))
    usual = near[: CLUES - 1] * len(each) if colour is None else (near + (len(each) - 1) * colour)[: CLUES - 1]
    return Evidence(features, clues, usual + TINY)


def _ratios_of(means: np.ndarray) -> np.ndarray:
    """Numbers with no unit, but for the energy and the result's detail, which are in variances of the noise."""
    sums = BlockSums(*means)
    energy, ridge = sums.energy + TINY, sums.ridge_energy + TINY
    size, height = np.sqrt(energy), np.sqrt(ridge)
    ratios = sums._replace(
        smooth_energy=sums.smooth_energy / energy,
        lines=sums.lines / energy,
        size=sums.size / size,
        fourth=sums.fourth / (energy * energy),
        flat_energy=sums.flat_energy / ((sums.flat + TINY) * energy),
        third=sums.third / (energy * size),
        across=(sums.across + sums.down) / energy,
        down=abs(sums.across - sums.down) / energy,
        on_ridge=sums.on_ridge / (size * height),
        ridge_third=sums.ridge_third / (ridge * height),
    )
    return np.concatenate([np.log(np.add(ratios[:_POSITIVE], 10 * TINY)), ratios[_POSITIVE:]])
