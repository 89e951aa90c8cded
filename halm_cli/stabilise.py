"""Maps under which noise that depends on brightness has one level everywhere."""

import math
from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Gaussian:
    """Additive noise needs no map."""

    name = "gaussian"

    def forward(self, values: np.ndarray) -> np.ndarray:
        return values

    def inverse(self, values: np.ndarray) -> np.ndarray:
        return values


@dataclass(frozen=True)
class ClippedGaussian(Gaussian):
    """Additive noise that was cut off at `low` and `high`, which pulls any mean near them inwards.

    A value t deviations inside a limit has its mean m = tΦ(t) + φ(t) inside it. To within 0.003,
    m − t = 0.4 exp(−2.33 (m − 0.4)).
    """

    low: float
    high: float
    sigma: float

    def inverse(self, values: np.ndarray) -> np.ndarray:
        values = values.clip(self.low, self.high)
        rate, size = 2.33 / self.sigma, 0.4 * math.exp(2.33 * 0.4) * self.sigma
        # Bounded below, as NumPy is slow where the exponential underflows.
        up, down = (np.exp(np.maximum(rate * gap, -30)) for gap in (values - self.high, self.low - values))
        return (values + size * (up - down)).clip(self.low, self.high)


@dataclass(frozen=True)
class Speckle:
    """The logarithm, which turns a factor into a term.

    The mean of a logarithm lies below the logarithm of the mean, so the exponential comes back too dark.
    The pipeline makes up for that with one factor for each channel.
    """

    name = "speckle"
    zero: float  # Where no light lies on the [0, 1] scale.
    floor: float  # Added to every value, so that black has a logarithm.

    def faintness(self, mapped: np.ndarray) -> np.ndarray:
        """Positive where a value lies so near the floor that its noise falls short of the one level."""
        return math.log(8 * self.floor) - mapped

    def forward(self, values: np.ndarray) -> np.ndarray:
        return np.log(np.maximum(values - self.zero, 0) + self.floor)

    def inverse(self, values: np.ndarray) -> np.ndarray:
        return np.maximum(np.exp(values) - self.floor, 0) + self.zero


@dataclass(frozen=True)
class Poisson:
    """The generalised Anscombe transform, for a variance of gain·(x − zero).

    Read noise and a dark offset both only move `zero`. The result is multiplied by `level`, the noise at the
    picture's mean brightness, so that parameters keep their meaning there.
    """

    name = "poisson"
    gain: float
    zero: float
    level: float

    def faintness(self, mapped: np.ndarray) -> np.ndarray:
        """Positive where there are so few counts, under about three, that the noise falls short of `level`."""
        return 1 - mapped / (3.5 * self.level)

    def forward(self, values: np.ndarray) -> np.ndarray:
        counts = (values - self.zero) / self.gain
        return 2 * self.level * np.sqrt(np.maximum(counts + 3 / 8, 0))

    def inverse(self, values: np.ndarray) -> np.ndarray:
        """Mäkitalo and Foi's closed form (2011) of the exact unbiased inverse."""
        root = math.sqrt(3 / 2)  # The image of 0 counts.
        z = np.maximum(values / self.level, root)
        w = 1 / z
        counts = z * z / 4 - 1 / 8 + w * (root / 4 + w * (-11 / 8 + w * (5 * root / 8)))
        return counts * self.gain + self.zero


Stabiliser = Gaussian | Speckle | Poisson
