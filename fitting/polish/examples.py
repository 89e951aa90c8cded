"""What the networks are fitted to: the default's result on simulated pictures, and how far it is from the truth."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from halm_cli.engine.levels import denoise_alone
from halm_cli.engine.plan import Plan
from halm_cli.engine.stages.transforms import to_planes
from halm_cli.image.colour import mix
from halm_cli.methods.automatic import SMOOTHING, Automatic
from halm_cli.methods.method import Sample
from halm_cli.planning.polishing import MOST_CORRELATED, polish_for
from halm_cli.polish.inputs import local_mean, network_inputs
from halm_cli.settings import Settings

from .. import fine, scenes
from ..chance import log_uniform, normal, pick
from ..example import Example
from ..filters import Shape
from ..targets import as_frame, sample_of

SIDE = 192  # The largest that is one tile.
FARTHEST_TARGET = 8  # In deviations.
DETAILED = {scenes.photograph: 12, scenes.texture: 3.5, scenes.material: 1, scenes.leaves: 1}


class Pair(NamedTuple):
    planes: np.ndarray  # The network's inputs, and then its targets.
    description: np.ndarray  # Of the noise.


def detailed(rng: Generator, data: Path, shape: Shape, colour: bool) -> Example:
    """Even, white noise on a scene with much detail, where there is most to learn."""
    truth = scenes.scene(rng, data, shape, colour, DETAILED)
    return Example(truth + log_uniform(rng, 0.025, 0.17) * normal(rng, truth.shape), truth)


MIXTURES = {
    1: {
        detailed: 11,
        fine.white: 3,
        fine.counted: 3,
        fine.correlated: 1.2,
        fine.speckled: 0.5,
        fine.photographed: 0.4,
        fine.recorded: 0.2,
        fine.coherence_tomogram: 0.3,
        fine.clean: 0.5,
    },
    3: {
        detailed: 7,
        fine.white: 1.5,
        fine.photographed: 3,
        fine.developed: 3.5,
        fine.recorded: 2.5,
        fine.correlated: 0.8,
        fine.counted: 0.6,
        fine.speckled: 0.2,
        fine.clean: 0.4,
    },
}


def _truth_as_planes(truth: np.ndarray, plan: Plan) -> np.ndarray:
    """The planes that the plan would turn into the truth. A stabiliser's `inverse` does not exactly undo `forward`."""
    stable = plan.stabiliser.forward(truth)
    lows, highs = stable.min(axis=(1, 2)), stable.max(axis=(1, 2))
    tried = np.linspace(lows - 0.1 * (highs - lows), highs + 0.1 * (highs - lows), 2000, axis=1)
    back = plan.stabiliser.inverse(tried)
    return mix(plan.mixing, np.array([np.interp(*each) for each in zip(truth, back, tried, strict=True)], np.float32))


def make_pair(data: Path, planes: int, seed: tuple[int, ...]) -> Pair:
    """Draw examples until there is one that --polish would pass to the network for that many planes."""
    rng = np.random.default_rng(seed)
    while True:
        made = pick(rng, MIXTURES[planes])(rng, data, (SIDE, SIDE), planes == 3)
        turned = (0, 2, 1) if rng.random() < 0.5 else (0, 1, 2)
        noisy, truth = (np.ascontiguousarray(x.transpose(turned), np.float32) for x in (made.noisy, made.truth))
        pixels, frame = as_frame(noisy)
        plan = Automatic(Settings()).plan(Sample([frame], sample_of(noisy))).alone
        whole = all(plan.levels[0]) and (planes == 1 or plan.mixing is not None)
        if whole and max(plan.noise.planes[0].correlations()) < MOST_CORRELATED:
            break
    tiles = []
    denoise_alone(pixels, plan._replace(stages=[to_planes, *SMOOTHING, tiles.append]))
    (work,) = tiles
    given, result = work.planes, work.result
    polish = polish_for(plan.noise, list(range(planes)))
    deviation = polish.deviation_at(work.variances, np.float32)
    error = _truth_as_planes(plan.scale.to_unit(truth, np.float32), plan) - result
    targets = ((error - local_mean(error)) / deviation).clip(-FARTHEST_TARGET, FARTHEST_TARGET)
    stacked = np.concatenate([network_inputs(given, result, deviation), targets])
    return Pair(stacked.astype(np.float16), polish.description)
