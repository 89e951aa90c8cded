"""What varies in the flattest patches of a sample. No network is used, so it can show what those have missed."""

from functools import cache
from typing import NamedTuple

import numpy as np

from halm_cli.image.pyramid import halve
from halm_cli.noise.blocks import BLOCK, describe, padded
from halm_cli.noise.spectrum import shading_terms
from halm_cli.noise.survey import quantile

FLATTEST = 0.25  # The share of the patches.
NORMAL_KURTOSIS = 4.0  # Of a patch's steps. With more it holds an edge, a line or a spot.
ALIKE = 1.35  # Noise has deviations within this factor in all of the flattest patches.


class Variation(NamedTuple):
    """Of the patches that are wholly visible and not constant, from the flattest on."""

    places: np.ndarray  # In the sample.
    deviations: np.ndarray  # About smooth shading, at half size.
    kurtoses: np.ndarray
    least: float  # The deviation in the flattest tenth of their blocks, which fit between edges where a patch does not.

    @property
    def flattest(self) -> slice:
        return slice(0, max(round(FLATTEST * len(self.places)), 2))

    @property
    def deviation(self) -> float:
        """The greatest deviation among the flattest patches."""
        return float(self.deviations[self.flattest].max(initial=0))

    @property
    def median(self) -> float:
        return float(self.deviations[len(self.places) // 2]) if len(self.places) else 0.0

    @property
    def is_normal(self) -> bool:
        """Whether the flattest patches are close to normal."""
        return len(self.places) > 1 and bool(np.mean(self.kurtoses[self.flattest] < NORMAL_KURTOSIS) >= 0.5)

    @property
    def is_like_noise(self) -> bool:
        """Whether they are also all alike."""
        return self.is_normal and self.deviation < ALIKE * self.deviations[len(self.places) // 20]

    @property
    def flatter_without_edges(self) -> np.ndarray:
        """Places in the sample."""
        half = slice(0, len(self.places) // 2 + 1)
        return self.places[half][self.kurtoses[half] < NORMAL_KURTOSIS]

    def places_to_try(self, least: float) -> list[int]:
        """From the flattest on, the patches with no edge whose deviation is over `least`, and then the others."""
        good = (self.deviations > least) & (self.kurtoses < NORMAL_KURTOSIS)
        return [*self.places[good].tolist(), *self.places[~good].tolist()]


def measure_variation(halves: np.ndarray) -> Variation:
    """`halves` is (patches, rows, columns) of one plane at half size, with NaN where hidden."""
    values = halves.reshape(len(halves), -1)
    places = np.flatnonzero(np.ptp(values, axis=1) > 0) if min(halves.shape[1:]) >= 8 else np.zeros(0, int)
    if not places.size:
        return Variation(places, np.zeros(0), np.zeros(0), 0.0)
    values, basis = values[places] - values[places, :1], _shading_basis(halves.shape[1:])
    residuals = (values - (values @ basis) @ basis.T).reshape(len(places), *halves.shape[1:])
    deviations, quarters = np.sqrt(np.square(residuals, dtype=np.float64).mean(axis=(1, 2))), halve(residuals)
    kurtoses = np.zeros(len(places))
    for axis in (1, 2):
        squares = np.square(np.diff(quarters, axis=axis), dtype=np.float64)
        kurtoses += np.square(squares).mean(axis=(1, 2)) / (squares.mean(axis=(1, 2)) ** 2 + 1e-300) / 2
    order = np.argsort(deviations)
    blocks = np.sqrt(describe(padded(halves[places], BLOCK)).variance)
    least = quantile(blocks[blocks > 0], 0.1) if blocks.any() else 0.0
    return Variation(places[order], deviations[order], kurtoses[order], least)


@cache
def _shading_basis(shape: tuple[int, ...]) -> np.ndarray:
    return np.linalg.qr(shading_terms(shape))[0].astype(np.float32)
