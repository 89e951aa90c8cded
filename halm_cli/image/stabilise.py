"""Variance-stabilising transforms: after one, noise that grew with brightness has one deviation everywhere."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from halm_cli.frozen import Frozen
from halm_cli.image.colour import mix
from halm_cli.image.residual import restore_dim_edges, restore_light
from halm_cli.kernel import in_kernel, kernel, uses_kernel


class Gaussian(Frozen):
    """Additive noise needs no map."""

    name = "gaussian"

    def forward(self, values: np.ndarray) -> np.ndarray:
        return values

    def inverse(self, values: np.ndarray) -> np.ndarray:
        return values

    def with_light_of(self, noisy: np.ndarray, result: np.ndarray) -> np.ndarray:
        """The result of `inverse`, with the local mean of the input. Symmetric noise leaves nothing to restore."""
        return result


class ClippedGaussian(Gaussian):
    """Additive noise that was cut off at `low` or `high`, which pulls any mean near them inwards.

    A value t deviations inside a limit has its mean m = tΦ(t) + φ(t) inside it. To within 0.003,
    m − t = 0.4 exp(−2.33 (m − 0.4)). The limits come from a sample, so values beyond them are left alone.
    """

    low: float  # Infinite where nothing was cut off.
    high: float
    sigma: float  # Before the clipping.

    @staticmethod
    def fitted(values: np.ndarray, low: float | None, high: float | None, remaining: float) -> "ClippedGaussian":
        """Clipping a share p of normal noise, up to a half, leaves about 1 − 4p/3 of its variance.

        Burnt-out areas have no noise, so p is counted by the steps into and out of clipping.
        """
        low, high = -math.inf if low is None else low, math.inf if high is None else high
        clipped = (values <= low) | (values >= high)
        share = min(np.count_nonzero(clipped[..., 1:] != clipped[..., :-1]) / max(clipped[..., 1:].size, 1), 0.5)
        return ClippedGaussian(low, high, remaining / math.sqrt(1 - 4 / 3 * share))

    def inverse(self, values: np.ndarray) -> np.ndarray:
        if uses_kernel(values):
            return in_kernel(kernel.map_values, values, kernel.UNCLIP, self.low, self.high, self.sigma)
        for limit, inwards in ((self.low, 1), (self.high, -1)):
            if math.isfinite(limit):
                depth = (inwards / self.sigma * (values - limit)).clip(0, 10)
                values = values - inwards * self.sigma * np.minimum(0.4 * np.exp(-2.33 * (depth - 0.4)), depth)
        return values


class Speckle(Frozen):
    """The logarithm, as in the paper, which turns a factor into a term.

    The mean of a logarithm lies below the logarithm of the mean, so the exponential comes back too dark.
    The engine corrects that with one factor for each channel.
    """

    name = "speckle"
    zero: float  # Where no light lies on the [0, 1] scale.
    floor: float  # Added to every value, so that black has a logarithm.

    def forward(self, values: np.ndarray) -> np.ndarray:
        return np.log(np.maximum(values - self.zero, 0) + self.floor)

    def inverse(self, values: np.ndarray) -> np.ndarray:
        return np.maximum(np.exp(values) - self.floor, 0) + self.zero

    def with_light_of(self, noisy: np.ndarray, result: np.ndarray) -> np.ndarray:
        return result


class Multiplicative(Frozen):
    """For speckle in the automatic method: a logarithm well above `floor`, but linear about `zero`."""

    name = "speckle"
    zero: float
    floor: float

    def forward(self, values: np.ndarray) -> np.ndarray:
        return np.arcsinh((values - self.zero) / self.floor)

    def inverse(self, values: np.ndarray) -> np.ndarray:
        return np.sinh(values) * self.floor + self.zero

    def with_light_of(self, noisy: np.ndarray, result: np.ndarray) -> np.ndarray:
        """First undo the logarithm's bias, which is a factor. Then give what is left to the bright, noisier pixels."""
        light = np.maximum(result - self.zero, 1e-3 * self.floor) / self.floor
        result = restore_light(result, noisy, light, 1 / (light + 1))
        return restore_light(result, noisy, light * light, 1.0)


class Poisson(Frozen):
    """The generalised Anscombe transform, for a variance of gain·(x − zero).

    Read noise and a dark offset both only move `zero`. The result is multiplied by `level`, the noise at the
    picture's mean brightness, so that parameters keep their meaning there. Below `zero`, where a black border
    may lie, the map goes on as a straight line.
    """

    name = "poisson"
    gain: float
    zero: float
    level: float

    def forward(self, values: np.ndarray) -> np.ndarray:
        if uses_kernel(values):
            return in_kernel(kernel.map_values, values, kernel.ANSCOMBE, self.gain, self.zero, self.level)
        counts = (values - self.zero) / self.gain
        return self.level * (2 * np.sqrt(np.maximum(counts, 0) + 3 / 8) + np.minimum(counts, 0))

    def inverse(self, values: np.ndarray) -> np.ndarray:
        """Mäkitalo and Foi's closed form (2011) of the exact unbiased inverse."""
        if uses_kernel(values):
            return in_kernel(kernel.map_values, values, kernel.FROM_ANSCOMBE, self.gain, self.zero, self.level)
        root = math.sqrt(3 / 2)  # The image of 0 counts.
        mapped = values / self.level
        z = np.maximum(mapped, root)
        w = 1 / z
        counts = z * z / 4 - 1 / 8 + w * (root / 4 + w * (-11 / 8 + w * (5 * root / 8)))
        return (counts + (mapped - z)) * self.gain + self.zero

    def with_light_of(self, noisy: np.ndarray, result: np.ndarray) -> np.ndarray:
        result = restore_light(result, noisy, np.maximum(result - self.zero, 1e-3 * self.gain), 1.0)
        return restore_dim_edges(result, noisy, self.zero, self.gain)


class ReadNoise(Gaussian):
    """The limit of `Poisson` as its gain goes to 0: all the variance is read noise, and the map is the identity."""

    name = "poisson"


class PerChannel(Frozen):
    """Each channel has a stabiliser of its own."""

    channels: tuple["Stabiliser", ...]

    @property
    def name(self) -> str:
        return next((each.name for each in self.channels if each.name != "gaussian"), "gaussian")

    def forward(self, values: np.ndarray) -> np.ndarray:
        return np.stack([each.forward(plane) for each, plane in zip(self.channels, values, strict=True)])

    def inverse(self, values: np.ndarray) -> np.ndarray:
        return np.stack([each.inverse(plane) for each, plane in zip(self.channels, values, strict=True)])

    def with_light_of(self, noisy: np.ndarray, result: np.ndarray) -> np.ndarray:
        return np.stack([each.with_light_of(*pair) for each, *pair in zip(self.channels, noisy, result, strict=True)])


class SharedLight(Frozen):
    """For --color spectral. All channels of a group get the factor by which a law stabilises the group's brightness.

    Each pixel so keeps the ratios of its channels, and the mean of a ratio is not biased, however few the photons are.
    """

    origin: np.ndarray  # Each channel's value where there is no light.
    units: np.ndarray  # The channels are divided by these, which makes their noise equally strong.
    brightness: np.ndarray  # For each group, the weights of the channels.
    groups: np.ndarray  # For each channel.
    laws: PerChannel  # For each group.
    deviations: np.ndarray  # Of each channel's noise.
    variances: np.ndarray | None = None  # For each channel, p, q and r: at the value x, it is max(px + q, r).

    __eq__, __hash__ = object.__eq__, object.__hash__  # Arrays can be neither compared nor hashed.

    @property
    def name(self) -> str:
        return self.laws.name

    @property
    def unit(self) -> float:
        """The deviation of each channel after the division."""
        return float(self.deviations[0] / self.units[0])

    def forward(self, values: np.ndarray) -> np.ndarray:
        even = self._even(values)
        return self._with_brightness(even, lambda own: self.laws.forward(own) - self._black(own))

    def inverse(self, values: np.ndarray) -> np.ndarray:
        return self._uneven(self._with_brightness(values.copy(), lambda own: self.laws.inverse(own + self._black(own))))

    def with_light_of(self, noisy: np.ndarray, result: np.ndarray) -> np.ndarray:
        if self.name == "gaussian":
            return result
        wanted = mix(self.brightness, self._even(noisy))
        return self._uneven(self._with_brightness(self._even(result), partial(self.laws.with_light_of, wanted)))

    def _black(self, like: np.ndarray) -> np.ndarray:
        return self.laws.forward(_down_channels(np.zeros(len(like)), like))

    def _even(self, values: np.ndarray) -> np.ndarray:
        even = values - _down_channels(self.origin, values)
        even /= _down_channels(self.units, values)
        return even

    def _uneven(self, even: np.ndarray) -> np.ndarray:
        even *= _down_channels(self.units, even)
        even += _down_channels(self.origin, even)
        return even

    def _with_brightness(self, even: np.ndarray, change: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        """In place. Close to no light the factor is that of a little light, as a ratio of zeros has no meaning."""
        if self.name != "gaussian":
            own, least = mix(self.brightness, np.nan_to_num(even)), 0.01 * self.unit
            own[np.abs(own) < least] = least
            factors = change(own) / own
            for channel, group in zip(even, self.groups, strict=True):
                channel *= factors[group]
        return even


def _down_channels(numbers: np.ndarray, like: np.ndarray) -> np.ndarray:
    return numbers.astype(like.dtype).reshape(-1, *[1] * (like.ndim - 1))


Stabiliser = Gaussian | Speckle | Multiplicative | Poisson | PerChannel | SharedLight


def is_joint(stabiliser: Stabiliser, mixing: np.ndarray | None) -> bool:
    """Whether the planes are a luminance and its chrominances. Those of a mosaic or a spectral image stand alone."""
    return mixing is not None and len(mixing) == 3 and not isinstance(stabiliser, SharedLight)
