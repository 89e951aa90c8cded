"""What is known of a picture's noise. Deviations are on the [0, 1] scale, after the stabiliser."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from halm_cli.frozen import Frozen
from halm_cli.image.colour import OPPONENT
from halm_cli.image.residual import WHITE_PEAKS
from halm_cli.image.stabilise import ClippedGaussian, Gaussian, SharedLight, Stabiliser, is_joint
from halm_cli.noise.blocks import BLOCK

LEVELS = 4  # A fifth gains under 0.1 dB, even on noise that is 8 pixels wide.
# Over this range of the correlation along either axis, the usual strength rises from 1 to COARSE_STRENGTH.
COARSE_CORRELATIONS, COARSE_STRENGTH = (0.5, 0.85), 1.3
DOUBT_RATIO = 2.3  # The noise is in doubt if its bounds are this far apart.
UNEVEN = 0.15  # The spread from which the noise is measured again, place by place.
_KEPT = 1 - (1 - np.cos(np.pi * np.arange(BLOCK) / BLOCK)) * BLOCK / (BLOCK - 1)  # Each cosine's own correlation.


class Tuning(NamedTuple):
    """How to treat one plane's noise for the best picture."""

    strength: float = 1.0  # A factor on the deviation.
    tilt: float = 0.0  # From −1 to 1: how far to move strength from the coarse levels to the finest.
    smoothness: float = 0.0  # From 0 to 1: how surely the picture is smooth shapes, so that a second solve helps.


class PlaneNoise(Frozen):
    """Variances are those of orthonormal cosine coefficients, so white noise has σ² in each."""

    spectrum: np.ndarray  # (LEVELS, 8, 8): after each number of halvings, each of which averages four pixels.
    peaks: np.ndarray  # What the noise reaches under each smoothing of image/residual.py.
    tuning: Tuning = Tuning()
    spread: float = 0.0  # As in `Reading`.
    bounds: tuple[float, float] = (1.0, 1.0)  # The least and the most that the deviation may be, as factors on it.

    @staticmethod
    def white(sigma: float) -> "PlaneNoise":
        return PlaneNoise(
            np.ones((BLOCK, BLOCK)) * sigma**2 / 4.0 ** np.arange(LEVELS)[:, None, None], sigma * WHITE_PEAKS
        )

    def at(self, level: int) -> np.ndarray:
        return self.spectrum[level]

    def times(self, factor: float) -> "PlaneNoise":
        return replace(self, spectrum=self.spectrum * factor**2, peaks=self.peaks * factor)

    def correlations(self, level: int = 0) -> tuple[float, float]:
        """With the next pixel down, and across, from the squared steps that each cosine makes along a block."""
        shares = self.spectrum[level] / (self.spectrum[level].sum() or 1)
        return float(shares.sum(axis=1) @ _KEPT), float(shares.sum(axis=0) @ _KEPT)

    @property
    def usual_tuning(self) -> Tuning:
        """For noise that no network has read. Coarse noise needs more strength, as the blocks of a group share it."""
        return Tuning(float(np.interp(max(self.correlations()), COARSE_CORRELATIONS, (1, COARSE_STRENGTH))))

    @cached_property
    def variance(self) -> float:
        """Of one pixel."""
        return float(self.at(0).mean())

    @property
    def doubt(self) -> tuple[float, float] | None:
        """The least and most deviation, where it cannot be told from texture."""
        least, most = (math.sqrt(self.variance) * factor for factor in self.bounds)
        return (least, most) if most > DOUBT_RATIO * least else None

    @cached_property
    def correlation(self) -> float:
        """Between neighbouring pixels."""
        return sum(self.correlations()) / 2


def spread_of(planes: Sequence[PlaneNoise]) -> float:
    return sum(plane.spread for plane in planes) / len(planes)


class Noise(NamedTuple):
    stabiliser: Stabiliser
    mixing: np.ndarray | None  # From channels to planes, where those differ.
    planes: list[PlaneNoise]
    black: float | None = None  # Where no light lies, if a camera's tone curve has darkened the noisy shadows.
    step: float = 0.0  # Between two stored values, unless the noise is stabilised. Noise below it hardly shows.

    @property
    def is_joint(self) -> bool:
        return is_joint(self.stabiliser, self.mixing)

    @property
    def sigma(self) -> float:
        """The root mean square of the channels' deviations."""
        return math.sqrt(np.mean(np.square(self.sigmas)))

    @property
    def sigmas(self) -> list[float]:
        """Each channel's standard deviation."""
        if isinstance(self.stabiliser, SharedLight):
            return self.stabiliser.deviations.tolist()
        variances = np.array([plane.variance for plane in self.planes])
        return np.sqrt(variances if self.mixing is None else np.linalg.inv(self.mixing) ** 2 @ variances).tolist()

    @property
    def uneven_groups(self) -> list[list[int]]:
        """The planes whose noise varies with place, grouped by its source. Under joint colour, all have the same."""
        noisy = [index for index, plane in enumerate(self.planes) if plane.variance]
        groups = [[index] for index in noisy] if not self.is_joint or not noisy else [noisy]
        return [group for group in groups if spread_of([self.planes[index] for index in group]) > UNEVEN]

    def times(self, factor: float) -> "Noise":
        """With a deviation that is `factor` times as large."""
        return self._replace(planes=[own.times(factor) for own in self.planes])

    def with_sigma(self, sigma: float) -> "Noise":
        """This noise at a known deviation, the same everywhere. It is white if its shape was hardly seen."""
        stabiliser = self.stabiliser
        if isinstance(stabiliser, ClippedGaussian):
            stabiliser = replace(stabiliser, sigma=sigma) if sigma else Gaussian()
        if self.sigma <= sigma / 4:
            mixing = None if self.mixing is None else OPPONENT
            return self._replace(
                stabiliser=stabiliser, mixing=mixing, planes=[PlaneNoise.white(sigma)] * len(self.planes)
            )
        planes = [
            PlaneNoise(plane.spectrum, plane.peaks, plane.tuning._replace(strength=max(plane.tuning.strength, 1)))
            for plane in self.times(sigma / self.sigma).planes
        ]
        return self._replace(stabiliser=stabiliser, planes=planes)
