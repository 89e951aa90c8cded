"""The four small perceptrons that `make fit` writes to coefficients.npy. They yield numbers about the noise only.

`reading` gives a `Reading` from a plane's features. `tuning` gives the `Tuning` with which the whole method
ends nearest the truth. `local` gives the variance around each block. `check` gives the weights of check.py.
"""

from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from halm_cli.noise.bins import BIN, BINS, pixel_variance
from halm_cli.noise.features import Features
from halm_cli.noise.noise import Tuning

COEFFICIENTS = Path(__file__).with_name("coefficients.npy")
# "none" is a drawing or a label image. "sensor" is a colour camera's noise, developed but not denoised.
KINDS = ("none", "gaussian", "clipped", "sensor", "poisson", "speckle")
STRENGTH_RANGE = 0.25, 3.5  # What the fit tried.
_TUNING_FREQUENCIES = [0, 1, 2, 7]  # The frequencies at which the tuning sees the spectrum.


class Reading(NamedTuple):
    """Each field has a row for each plane. Variances are logarithms of their ratio to the plane's reference."""

    spectrum: np.ndarray  # The variance in each bin of bins.py.
    peaks: np.ndarray  # The squares of what the noise reaches at one place in 10,000, under two smoothings.
    bounds: np.ndarray  # The variance of a pixel is between these, four times in five.
    spread: np.ndarray  # The standard deviation, from place to place, of the logarithm of the noise's deviation.
    law: np.ndarray  # The variance σ² at the dark level; log(gain/√reference); log((dark − zero)/σ).
    kind: np.ndarray  # The log-odds of KINDS.
    white: np.ndarray  # The log-odds that the spectrum is flat.
    stains: np.ndarray  # The log-odds that the channels are unrelated.

    def plane(self, index: int) -> "Reading":
        return Reading(*(field[index] for field in self))


WIDTHS = Reading(BINS, 2, 2, 1, 3, len(KINDS), 1, 1)  # type: ignore[arg-type]


@cache
def coefficients() -> dict[str, np.ndarray]:
    """Weights are stored as bytes, with a factor for each output."""
    stored = np.load(COEFFICIENTS)
    values = {name: stored[name].astype(np.float32) for name in stored.dtype.names}
    for name in values:
        if name.endswith("weights"):
            values[name] *= values[f"{name} factor"]
    return values


def _layers_of(name: str) -> list[np.ndarray]:
    places = "first", "hidden", "last"
    return [coefficients()[f"{name} {place} {kind}"] for place in places for kind in ("weights", "bias")]


def arrays_of(name: str) -> tuple[np.ndarray, ...]:
    """The network as the kernel takes it. That knows only networks of the check's shape."""
    return coefficients()[f"{name} centre"], coefficients()[f"{name} scale"], *_layers_of(name)


def predict(name: str, inputs: np.ndarray) -> np.ndarray:
    """The mean of several fits, which lie along the first axis of the coefficients.

    Each hidden layer adds to the one before. Inputs far from any that were fitted to are clipped.
    """
    values, outputs = coefficients(), []
    standard = ((inputs - values[f"{name} centre"]) / values[f"{name} scale"]).clip(-6, 6)
    for first, first_bias, hidden, hidden_bias, last, last_bias in zip(*_layers_of(name), strict=True):
        layer = standard @ first + first_bias
        for weights, bias in zip(hidden, hidden_bias, strict=True):
            layer += (layer * probability(layer)) @ weights + bias
        outputs.append((layer * probability(layer)) @ last + last_bias)
    return np.mean(outputs, axis=0)


def reading_inputs(features: Features, sigma: float | None) -> np.ndarray:
    """The features, whether the user has given a deviation, and its variance."""
    told = np.zeros((len(features.rows), 2))
    if sigma:
        told[:] = 1
        told[:, 1] = np.log(sigma**2 / (features.references + 1e-30)).clip(-12, 16)
    return np.hstack([features.rows, told], dtype=np.float32)


def read(features: Features, sigma: float | None = None) -> Reading:
    """A given `sigma` settles the reading where it fits the features, and is passed over where it does not."""
    outputs = predict("reading", reading_inputs(features, sigma)).astype(np.float64)
    return Reading(*np.split(outputs, np.cumsum(WIDTHS)[:-1], axis=1))


def tuning_inputs(features: Features, reading: Reading) -> np.ndarray:
    """The picture's detail and the reading, relative to the noise. Under joint colour, the luminance's detail too."""
    variance = np.log(pixel_variance(np.exp(reading.spectrum)))[:, None]
    detail = features.detail - variance
    diagonal = reading.spectrum[:, BIN[:, _TUNING_FREQUENCIES, _TUNING_FREQUENCIES].ravel()]
    direction = np.abs(reading.spectrum[:, BIN[:, 0, 4]] - reading.spectrum[:, BIN[:, 4, 0]])
    relative = np.hstack([np.hstack([diagonal, reading.peaks, reading.bounds]) - variance, direction])
    luminance = np.zeros_like(detail) if features.mixing is None else detail[[0, 0, 0]]
    classes = probability(np.hstack([reading.kind - reading.kind.max(axis=1, keepdims=True), reading.white]))
    return np.hstack([detail, luminance[:, ::2], relative, reading.spread, classes, features.context], dtype=np.float32)


def tune(features: Features, reading: Reading) -> list[Tuning]:
    strengths, tilts, odds = predict("tuning", tuning_inputs(features, reading)).astype(np.float64).T
    smoothness = np.clip(5 * probability(odds) - 2, 0, 1)
    table = np.stack([np.exp(strengths).clip(*STRENGTH_RANGE), tilts.clip(-1, 1), smoothness], axis=1)
    return [Tuning(*row) for row in table.tolist()]


def probability(log_odds: np.ndarray) -> np.ndarray:
    return (1 + np.tanh(log_odds / 2)) / 2
