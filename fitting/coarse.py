"""Pictures whose noise is coarse or has a direction, and clean ones that could be taken for them."""

import math
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.random import Generator
from PIL import Image
from scipy.ndimage import binary_fill_holes, map_coordinates

from . import backprojection, drawings, fine, noises, scenes, speckle, terrain, tissue
from .camera import jpeg
from .chance import log_uniform, normal, pick
from .edits import with_filter
from .example import Example
from .fields import coordinates, grain
from .filters import Shape, blurred, filtered, gaussian_taps, resized, rounded, standardised
from .scenes import scene

WIDEST_GRAIN, WIDEST_SMEAR, MOST_ENLARGED = 4.2, 6.5, 8.0  # Deviations of a Gaussian in pixels, and a factor.
INTERPOLATIONS = {
    Image.Resampling.NEAREST: 2,
    Image.Resampling.BILINEAR: 2,
    Image.Resampling.BICUBIC: 3,
    Image.Resampling.LANCZOS: 2,
}
# Coarse noise can be told only from a scene that has edges or shading, and little fine texture.
UNDER_NOISE = scenes.UNTEXTURED | {scenes.texture: 0.1, scenes.material: 0, scenes.close_up: 2}
WITHOUT_NOISE = scenes.ANY | {scenes.material: 0.7, scenes.texture: 3, scenes.micrograph: 0}


def _without_noise(planes: np.ndarray, kind: str = "gaussian") -> Example:
    return Example(planes, planes, kind, white=True, coarse=True)


def tomogram(rng: Generator, data: Path, shape: Shape, colour: bool) -> Example:
    """CT, in thousands of Hounsfield units or in a window. Its noise may be a thousandth of its range."""
    zoom = pick(rng, {1: 3, rng.uniform(1, 2.5): 2})
    units = tissue.cross_section(rng, shape, zoom)
    kernel = pick(rng, {"ramp": 2, "cosine": 1, "hann": 3, "soft": 2})
    cutoff = max(log_uniform(rng, 0.28, 0.7) / pick(rng, {1: 1, zoom: 1}), 0.14)
    truth = blurred(units, math.hypot(0.4, backprojection.KERNELS[kernel][1] / cutoff))
    noise = backprojection.reconstruction_noise(rng, 1 + units / 1000, kernel, cutoff)
    if rng.random() < 0.5:  # Scatter, and the scanner's own filters, which leave the air quieter.
        body = resized(blurred(1 + units[None, ::4, ::4].clip(-1000, 0) / 1000, 3), shape, Image.Resampling.BILINEAR)[0]
        truth = truth + rng.uniform(0, 40) * (body - 1)
        noise *= 1 + rng.uniform(0.2, 0.85) * (body - 1)
    noise /= noise[units > -500].std()
    if rng.random() < 0.2:
        densest = np.unravel_index(truth.argmax(), shape)
        noise += log_uniform(rng, 0.1, 0.6) * blurred(backprojection.streaks(rng, shape, densest), 0.7)
    noisy = truth + pick(rng, {log_uniform(rng, 2, 8): 1, log_uniform(rng, 5, 80): 1}) * noise
    form, valid = pick(rng, {"integers": 6, "cut off": 1.5, "float": 1.5, "window": 1}), None
    if form == "window":
        low, span = rng.uniform(-200, -20), rng.uniform(250, 500)
        valid = (truth > low) & (truth < low + span)
        noisy, truth = (((x - low) / span).clip(0, 1) for x in (noisy, truth))
        noisy = rounded(noisy)
    else:
        if form == "cut off":
            noisy = np.maximum(noisy, pick(rng, {-1024: 2, -1000: 1}))
        noisy, truth = (noisy if form == "float" else np.rint(noisy)) / 1000, truth / 1000
        if rng.random() < (0.7 if zoom == 1 else 0.3):
            y, x = (2 * (axis + 0.5) / side - 1 for axis, side in zip(coordinates(shape), shape, strict=True))
            valid, padding = y**2 + x**2 < 1, pick(rng, {-3.024: 2, -2.0: 2, -1.5: 1, -1.024: 2, -1.0: 2})
            noisy, truth = (np.where(valid, plane, padding) for plane in (noisy, truth))
    # The air's noise is weaker and runs in other directions, and nobody looks at it.
    in_body = binary_fill_holes(units[::4, ::4] > -500).repeat(4, axis=0).repeat(4, axis=1)[: shape[0], : shape[1]]
    if valid is not None and np.mean(in_body & valid) > 0.05:
        in_body &= valid
    return Example(noisy[None], truth[None], valid=in_body, coarse=True)


def _as_sector(rng: Generator, planes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The columns fan out from a point above the picture. Also gives where the fan lies."""
    rows, columns = shape = planes.shape[1:]
    (y, x), apex, opening = coordinates(shape), rng.uniform(0.1, 1) * rows, rng.uniform(0.9, 1.5)
    y, x = y + apex, x - columns / 2
    places = np.stack([np.sqrt(y**2 + x**2) - apex, (np.arctan2(x, y) / opening + 0.5) * columns])
    valid = (places[0] >= 0.05 * rows) & (places[0] <= rows - 1) & (places[1] >= 0) & (places[1] <= columns - 1)
    fanned = np.zeros_like(planes)
    fanned[:, valid] = [map_coordinates(plane, places[:, valid], order=1) for plane in planes]
    return fanned, valid


def sonogram(rng: Generator, data: Path, shape: Shape, colour: bool) -> Example:
    """Ultrasound, or a laser's or a radar's speckle: in decibels, as an amplitude, or as a power."""
    if rng.random() < 0.7:
        decibels = tissue.echoes(rng, shape)
    else:
        decibels = rng.uniform(15, 45) * scene(rng, data, shape, False, UNDER_NOISE)[0]
    depth = log_uniform(rng, 0.7, 2.5)
    width = np.array([depth, min(depth * log_uniform(rng, 1, 4), WIDEST_SMEAR)])
    power = blurred(10 ** ((decibels - decibels.max()) / 10), width / 2**0.5) + 1e-6
    looks = pick(rng, {1: 5, 2: 1, 4: 1})
    factor = np.square(speckle.wave(rng, (looks, *shape), width)).sum(axis=(0, 1)) / looks
    form = pick(rng, {"decibels": 7, "amplitude": 2, "power": 1})
    if form != "decibels":
        exponent = 0.5 if form == "amplitude" else 1
        truth, factor = power[None] ** exponent, factor**exponent
        return Example(truth * factor / factor.mean(), truth, "speckle", speckled=True, coarse=True)
    shown = rng.random() < 0.6  # In bytes, with a limited range.
    black, white = (10 * math.log10(np.median(power[::4, ::4])) - rng.uniform(12, 35), 6) if shown else (-100, 15)
    both = np.stack(
        [speckle.in_decibels(power * factor, black, white), speckle.mean_in_decibels(power, looks, black, white)]
    )
    both[0] = blurred(both[0], pick(rng, {0: 2, rng.uniform(0.4, 1): 1}))  # Most scanners smooth a little.
    both, valid = _as_sector(rng, both) if rng.random() < 0.25 else (both, None)
    return Example(rounded(both[:1]) if shown else both[:1], both[1:], valid=valid, coarse=True)


def _filtered_example(source: Example, apply: Callable[[np.ndarray], np.ndarray]) -> Example:
    return replace(with_filter(source, apply), white=False, coarse=True)


def slowly_detected(rng: Generator, data: Path, shape: Shape, colour: bool) -> Example:
    """A detector that is slower than the scan smears its noise along the rows, and perhaps the scene too."""
    width = log_uniform(rng, 1.2, WIDEST_SMEAR)
    taps = gaussian_taps(width)
    if rng.random() < 0.4:  # The decay of an amplifier or a scintillator.
        delays = np.arange(math.ceil(5 * width), -math.ceil(5 * width) - 1, -1)
        taps = np.exp(-np.abs(delays) / width) * (delays >= 0)
        taps /= taps.sum()
    if rng.random() < 0.15:
        return _filtered_example(fine.counted(rng, data, shape, colour), lambda planes: filtered(planes, taps, -1))
    truth, sigma = scene(rng, data, shape, colour, UNDER_NOISE), log_uniform(rng, 0.01, 0.2)
    noise = filtered(normal(rng, (len(truth), shape[0], shape[1] + len(taps))), taps, -1)
    noise = blurred(noise[..., len(taps) // 2 :][..., : shape[1]], (pick(rng, {0: 3, rng.uniform(0.3, 1): 1}), 0))
    noise = standardised(noise) + pick(rng, {0: 1, log_uniform(rng, 0.03, 0.7): 1}) * normal(rng, truth.shape)
    if rng.random() < 0.4:
        truth = filtered(truth, taps, -1)
    return Example(noises.stored(rng, truth + sigma * noise, sigma), truth, coarse=True)


def _enlargement(rng: Generator, shape: Shape, most: float) -> tuple[Shape, Callable[[np.ndarray], np.ndarray]]:
    """The shape of a small picture, and a function that enlarges it to `shape`."""
    factor = log_uniform(rng, 1.3, most) if rng.random() < 0.5 else max(round(log_uniform(rng, 1.7, most)), 2)
    factors = factor, pick(rng, {factor: 6, 1: 1, log_uniform(rng, 1, most): 1})
    part, method = (shape[0] / factors[0], shape[1] / factors[1]), pick(rng, INTERPOLATIONS)
    return (math.ceil(part[0]), math.ceil(part[1])), lambda planes: resized(planes, shape, method, part)


def _with_white_noise(rng: Generator, data: Path, shape: Shape, colour: bool) -> Example:
    truth, sigma = scene(rng, data, shape, colour, UNDER_NOISE), log_uniform(rng, 0.015, 0.2)
    return Example(noises.stored(rng, truth + sigma * normal(rng, truth.shape), sigma), truth)


def enlarged(rng: Generator, data: Path, shape: Shape, colour: bool) -> Example:
    """A noisy picture of any kind, resampled. Noise that is correlated already is enlarged less."""
    white = {_with_white_noise: 4, fine.white: 2, fine.counted: 1.5, fine.speckled: 0.3}
    correlated = {fine.correlated: 0.7, fine.photographed: 3 if colour else 0.5, fine.recorded: 1 if colour else 0.1}
    make = pick(rng, white | correlated)
    small, enlarge = _enlargement(rng, shape, MOST_ENLARGED if make in white else MOST_ENLARGED / 2.5)
    made = _filtered_example(make(rng, data, small, colour), enlarge)
    if made.speckled or made.gain or rng.random() < 0.25:
        return made
    if rng.random() < 0.12 and np.abs(made.noisy - 0.5).max() < 0.7:
        return replace(made, noisy=jpeg(made.noisy, rng.integers(80, 98), 2))
    return replace(made, noisy=rounded(made.noisy))


def grainy(rng: Generator, data: Path, shape: Shape, colour: bool) -> Example:
    """Coarse grain, as of film under a fine scanner, on a sharp or a soft scene."""
    width = log_uniform(rng, 1.3, WIDEST_GRAIN) * np.array([1, pick(rng, {1: 3, rng.uniform(0.4, 1): 1})])
    truth = blurred(scene(rng, data, shape, colour, UNDER_NOISE), width * pick(rng, {0: 1, rng.uniform(0.2, 1.2): 3}))
    noise, sigma = grain(rng, truth.shape, width), log_uniform(rng, 0.01, 0.15)
    if rng.random() < 0.2:  # Grains of two sizes.
        noise += log_uniform(rng, 0.2, 1) * grain(rng, truth.shape, width * rng.uniform(0.3, 0.6))
    if colour:  # From independent layers to gray grain.
        noise += pick(rng, {0: 1, log_uniform(rng, 0.3, 10): 2}) * noise.mean(axis=0)
    noise = standardised(noise) + pick(rng, {0: 1, log_uniform(rng, 0.03, 0.8): 2}) * normal(rng, truth.shape)
    if rng.random() < 0.15:  # Film is grainiest in the middle tones.
        noise *= np.sqrt(0.15 + 3.4 * truth * (1 - truth))
    elif rng.random() < 0.1:
        noise *= np.sqrt(noises.unevenness(rng, shape))
    return Example(noises.stored(rng, truth + sigma * noise, sigma), truth, coarse=True)


def rough_surface(rng: Generator, data: Path, shape: Shape, colour: bool) -> Example:
    """Heights, perhaps in whole units, and clean or with faint white noise."""
    truth = terrain.surface(rng, shape)[None]
    steps = pick(rng, {0: 1, log_uniform(rng, 200, 4000): 1})
    if rng.random() < 0.55:
        return _without_noise(rounded(truth, steps) if steps else truth)
    noisy = truth + log_uniform(rng, 3e-4, 2e-2) * normal(rng, truth.shape)
    return Example(rounded(noisy, steps) if steps else noisy, truth, white=True, coarse=True)


def _softened(rng: Generator, truth: np.ndarray) -> Example:
    """Clean, or with the white noise of the sensor that took it."""
    if rng.random() < 0.25:
        sigma = log_uniform(rng, 0.003, 0.08)
        noisy = noises.stored(rng, truth + sigma * normal(rng, truth.shape), sigma)
        return Example(noisy, truth, white=True, coarse=True)
    return _without_noise(rounded(truth) if rng.random() < 0.75 else truth)


def enlarged_clean(rng: Generator, data: Path, shape: Shape, colour: bool) -> Example:
    small, enlarge = _enlargement(rng, shape, MOST_ENLARGED)
    if rng.random() < 0.2:
        return _without_noise(rounded(enlarge(drawings.drawing(rng, data, small, colour)).clip(0, 1)), "none")
    return _softened(rng, enlarge(rounded(scene(rng, data, small, colour, WITHOUT_NOISE))))


def defocused(rng: Generator, data: Path, shape: Shape, colour: bool) -> Example:
    """A scene out of focus, or moved along one axis."""
    width = log_uniform(rng, 0.8, WIDEST_GRAIN)
    widths = pick(rng, {(width, width): 3, (0, 1.5 * width): 1})
    sharp = (
        drawings.drawing(rng, data, shape, colour)
        if rng.random() < 0.1
        else scene(rng, data, shape, colour, WITHOUT_NOISE)
    )
    return _softened(rng, blurred(sharp, widths))


def textured(rng: Generator, data: Path, shape: Shape, colour: bool) -> Example:
    """Texture all over, clean or under white noise. Without these, a large picture's texture would pass for noise."""
    truth = scene(rng, data, shape, colour, {scenes.texture: 1, scenes.material: 1.3})
    if rng.random() < 0.4:
        return _without_noise(rounded(truth))
    sigma = log_uniform(rng, 0.02, 0.15)
    return Example(noises.stored(rng, truth + sigma * normal(rng, truth.shape), sigma), truth, white=True, coarse=True)


GRAY = {
    textured: 4.5,
    tomogram: 7,
    sonogram: 2.5,
    slowly_detected: 2.5,
    enlarged: 3.5,
    grainy: 3,
    rough_surface: 3,
    enlarged_clean: 2,
    defocused: 1.5,
}
COLOUR = {slowly_detected: 0.5, enlarged: 4, grainy: 3, enlarged_clean: 2.5, defocused: 1.5, textured: 1}
