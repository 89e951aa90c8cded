"""Measure a picture's noise from the picture alone. Samples are on the [0, 1] scale; `zero` is a stored 0 on it."""

import math
from dataclasses import replace

import numpy as np

from ..colour import OPPONENT, mix
from ..core.pyramid import halve
from ..stabilise import ClippedGaussian, Gaussian, Stabiliser
from .blocks import HIGH, MIDDLE, RING, Blocks, Usable, band, quantile
from .brightness import choose_stabiliser, measure_curve
from .noise import Noise
from .spectrum import FEWEST_BLOCKS, Spectrum, measure_spectrum
from .survey import Survey

LEAST_CLIPPED = 0.015  # The deviation, over the range, below which clipping shifts too little to matter.
MOST_IN_DRAWING = 0.02  # Noise stronger than this leaves no runs of equal pixels: it must be the strokes.


def find_stabiliser(sample: Survey, zero: float, kind: str) -> Stabiliser:
    """The stabiliser for noise of a known kind."""
    curve = None
    if kind == "poisson":
        blocks = Blocks(sample.patches)
        curve = measure_curve(blocks, Usable(blocks, sample.low, sample.high))
    return choose_stabiliser(curve, kind, zero, sample.high)


def measure_noise(
    sample: Survey, zero: float, kind: str | None, joint: bool, sigma: float | None, levels: int
) -> Noise:
    """A known `kind` picks the stabiliser. A known `sigma` sets the level, and leaves the shape to be measured."""
    blocks = Blocks(sample.patches)
    usable = Usable(blocks, sample.low, sample.high)
    curve = measure_curve(blocks, usable) if kind in (None, "poisson") else None
    stabiliser = choose_stabiliser(curve, kind, zero, sample.high)
    extent = float(np.ptp(stabiliser.forward(np.array([sample.low, sample.high]))))
    if not isinstance(stabiliser, Gaussian):
        blocks = Blocks(stabiliser.forward(sample.patches))
        usable.leave_out(stabiliser.faintness(blocks.means))

    noise = _stabilised_noise(blocks, usable, stabiliser, joint, extent, levels)
    clipped = usable.clipped_share() if isinstance(stabiliser, Gaussian) and noise.white else None
    if sigma is not None:
        noise = noise.with_sigma(sigma)
    elif clipped:  # Cutting off a share p of normal noise, up to a half, leaves about 1 − 4p/3 of its variance.
        noise = replace(
            noise, spectra=[spectrum.times(1 / (1 - 4 * min(clipped, 0.5) / 3)) for spectrum in noise.spectra]
        )
    if clipped is not None and noise.sigma > LEAST_CLIPPED * extent:
        return replace(noise, stabiliser=ClippedGaussian(sample.low, sample.high, noise.sigma))
    return noise


def _stabilised_noise(
    blocks: Blocks, usable: Usable, stabiliser: Stabiliser, joint: bool, extent: float, levels: int
) -> Noise:
    count = len(blocks.patches)
    if joint:
        chosen = np.stack([usable.of_channels(slice(None))] * count)
        shares = _channel_shares(blocks, chosen[0])
        mixing = OPPONENT / shares  # Channels of equal noise give planes whose noise is independent.
    else:
        chosen = np.stack([usable.of_channels(slice(k, k + 1)) for k in range(count)])
        shares, mixing = np.ones(count), None

    def planes(channels: np.ndarray) -> np.ndarray:
        return channels if mixing is None else mix(mixing, channels)

    spectra, detail = [], []
    pyramid = _powers(np.square(planes(blocks.cosines)), planes(halve(blocks.patches)), chosen, levels)
    for plane, powers in enumerate(zip(*pyramid, strict=True)):
        if usable.visible[plane].sum() < 2 * FEWEST_BLOCKS:
            spectrum = Spectrum.white(_variance_without_blocks(planes(blocks.patches)[plane]), levels)
        else:
            spectrum = measure_spectrum(powers, extent)
        drawing = usable.is_drawing(slice(None) if joint else slice(plane, plane + 1)) and usable.visible[plane].any()
        if drawing and spectrum.octaves[0] > (MOST_IN_DRAWING * extent) ** 2:
            spectrum = Spectrum.white(0, levels)
        spectra.append(spectrum)
        known = levels > 1 and len(powers[1]) > 0
        detail.append(4 * float(band(powers[1], MIDDLE).mean()) if known else math.inf)
    if joint:
        spectra[1:] = [spectrum.beside(spectra[0]) for spectrum in spectra[1:]]
    return Noise(stabiliser, mixing, spectra, detail, shares)


def _powers(finest: np.ndarray, halved: np.ndarray, chosen: np.ndarray, levels: int) -> list[list[np.ndarray]]:
    """For each level and plane, the squared coefficients, (blocks, 64), of the chosen blocks."""
    pyramid = [[power[mask] for power, mask in zip(finest, chosen, strict=True)]]
    for _ in range(1, levels):
        blocks = Blocks(halved)
        down, across = blocks.values.shape[2:4]
        chosen = (halve(chosen.astype(np.float32)) >= 0.75)[..., :down, :across] & np.isfinite(blocks.means)
        pyramid.append([power[mask] for power, mask in zip(blocks.power, chosen, strict=True)])
        halved = halve(halved)
    return pyramid


def _channel_shares(blocks: Blocks, chosen: np.ndarray) -> np.ndarray:
    """Each channel's noise over their root mean square, from the fine detail of the flattest fifth of blocks."""
    roughness = band(blocks.power, (RING > 0) & ~HIGH).sum(axis=0)[chosen]
    flat = np.argsort(roughness)[: math.ceil(len(roughness) / 5)]
    variances = band(blocks.power, HIGH)[:, chosen][:, flat].sum(axis=1, dtype=np.float64)
    if not variances.any():
        return np.ones(len(variances))
    variances = np.maximum(variances, 0.01 * variances.mean())
    return np.sqrt(variances / variances.mean())


def _variance_without_blocks(patches: np.ndarray) -> float:
    """For a picture too small, thin or full of holes: from the median second difference, whose variance is 6σ²."""
    steps = np.concatenate([np.abs(np.diff(patches, 2, axis=axis)).ravel() for axis in (-1, -2)])
    steps = steps[np.isfinite(steps)]
    return (quantile(steps, 0.5) / 0.6745) ** 2 / 6 if steps.size >= 16 else 0.0
