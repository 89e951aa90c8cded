"""Correct a result by the network's prediction, within bounds that hold whatever it predicts."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from halm_cli.polish.inputs import network_inputs, without_local_mean
from halm_cli.polish.network import Network

FARTHEST = 3.0  # In deviations: how far a pixel may move. In colour, this bounds each channel's move too.
# The share of the prediction that is used. On noise like that of the fit, the gain hardly depends on it. On real noise,
# which is less like it, 0.9 does better than 1. `python -m benchmarks.polish` shows both.
TRUST = 0.9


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
        return bounded(without_local_mean(predicted * (TRUST * deviation)), deviation)


def bounded(correction: np.ndarray, deviation: np.ndarray) -> np.ndarray:
    """Shortened where its length over all planes, in deviations, passes FARTHEST."""
    squares = np.square(correction / deviation).sum(axis=0)
    if squares.max() > FARTHEST**2:
        correction *= FARTHEST / np.sqrt(np.maximum(squares, FARTHEST**2))
    return correction
