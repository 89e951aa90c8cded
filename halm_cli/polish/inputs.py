"""What the network sees. All of it is in units of the noise, so neither the picture's scale nor its offset shows."""

import math
from collections.abc import Sequence

import numpy as np

from halm_cli.image.pyramid import blur, double, halve
from halm_cli.image.residual import WHITE_PEAKS
from halm_cli.image.stabilise import ClippedGaussian, PerChannel
from halm_cli.noise.noise import Noise, PlaneNoise

SOFT_LIMIT = 3  # In deviations. Stronger detail is compressed, so that no edge is far from all that were fitted to.
_LEVELS = 3  # Small pictures have no fourth level to measure.
_DOWN, _ACROSS = [0, 1, 2, 7, 0, 4], [0, 1, 2, 7, 4, 0]  # The cosines at which the spectrum is described.
_FARTHEST = 4  # For the logarithms in a description.


def describe_noise(noise: Noise, group: Sequence[int]) -> np.ndarray:
    """Numbers on the kind and the spectrum of the noise, for the planes that are polished together."""
    planes, stabiliser = [noise.planes[index] for index in group], noise.stabiliser
    if isinstance(stabiliser, PerChannel) and noise.mixing is None:
        stabiliser = stabiliser.channels[group[0]]
    name, clipped = stabiliser.name, isinstance(stabiliser, ClippedGaussian)
    kind = [name == "poisson", name == "speckle", clipped, noise.black is not None]
    ratios = [math.log(plane.variance / planes[0].variance) / 2 for plane in planes[1:]]
    numbers = np.concatenate([kind, _describe_plane(planes[0]), ratios, *map(_describe_plane, planes[1:])])
    return numbers.clip(-_FARTHEST, _FARTHEST).astype(np.float32)


def _describe_plane(plane: PlaneNoise) -> np.ndarray:
    """It is all 0 for even, white noise at the usual strength."""
    spectrum = [plane.at(level)[_DOWN, _ACROSS] * 4**level / plane.variance for level in range(_LEVELS)]
    peaks = plane.peaks / (math.sqrt(plane.variance) * WHITE_PEAKS)
    strength, tilt, smoothness = plane.tuning
    logarithms = np.log(np.concatenate([np.sqrt(spectrum).ravel(), peaks, [strength]]) + 1e-9)
    return np.r_[logarithms, tilt, smoothness, plane.spread]


def network_inputs(noisy: np.ndarray, result: np.ndarray, deviation: np.ndarray) -> np.ndarray:
    """For each plane in turn, what was removed from it and the detail that was kept."""
    rows, columns = result.shape[-2:]
    detail = result - double(blur(halve(result), 0.25))[..., :rows, :columns]
    both = np.stack([noisy - result, detail], axis=1)
    both /= SOFT_LIMIT * deviation[:, None]
    return SOFT_LIMIT * np.arcsinh(both, out=both).reshape(-1, rows, columns)


def local_mean(planes: np.ndarray) -> np.ndarray:
    """Each 8×8 cell's sum, spread over the pixels around it. The sum of the whole stays."""
    rows, columns = planes.shape[-2:]
    return double(double(double(blur(halve(halve(halve(planes))), 0.25))))[..., :rows, :columns]
