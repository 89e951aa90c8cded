"""Correct a result by the network's prediction, within bounds that hold whatever it predicts."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from halm_cli.polish.inputs import local_mean, network_inputs
from halm_cli.polish.unet import Network

FARTHEST = 3.0  # In deviations: how far a pixel may move. In colour, this bounds each channel's move too.
# The correction fades in two cases. `python -m benchmarks.polish` scores a change to either constant.
# Where it is about this weak, in deviations, it is mostly noise that the network lets through, as on a flat ground.
FAINT = 0.03
# Where less than this share of the noise's variance was removed, the noise may not be there.
LEAST_REMOVED = 0.5


class Polish(NamedTuple):
    """For one plane, or for the three of joint colour."""

    planes: slice
    deviations: list[float]  # Of a pixel, in each of those.
    description: np.ndarray  # From `describe_noise`.

    def deviation_at(self, local_variances: Sequence[np.ndarray | None], dtype: type) -> np.ndarray:
        """(planes, rows, columns), or (planes, 1, 1) if the noise is even."""
        maps = [
            np.ones((1, 1), np.float32) if local is None else np.sqrt(local) for local in local_variances[self.planes]
        ]
        return np.array([own * local for own, local in zip(self.deviations, maps, strict=True)], dtype)

    def correction(self, noisy: np.ndarray, result: np.ndarray, deviation: np.ndarray) -> np.ndarray:
        """What to add to the result."""
        predicted = Network(len(result), self.description).predict(network_inputs(noisy, result, deviation))
        removed = local_mean(np.square((noisy - result) / deviation).mean(axis=0))
        power = local_mean(np.square(predicted).mean(axis=0))
        predicted *= power / (power + FAINT**2) * np.minimum(removed / LEAST_REMOVED, 1) * deviation
        return bounded(predicted - local_mean(predicted), deviation)


def bounded(correction: np.ndarray, deviation: np.ndarray) -> np.ndarray:
    """Shortened where its length over all planes, in deviations, passes FARTHEST."""
    squares = np.square(correction / deviation).sum(axis=0)
    if squares.max() > FARTHEST**2:
        correction *= FARTHEST / np.sqrt(np.maximum(squares, FARTHEST**2))
    return correction
