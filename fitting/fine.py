"""Pictures whose noise has a grain of under two pixels, and clean ones that could be taken for them."""

from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.random import Generator

from . import camera, drawings, library, scenes, speckle, tissue
from .camera import LUMA, jpeg
from .chance import log_uniform, normal, pick
from .example import Example
from .fields import coordinates, field
from .filters import Shape, blurred, rounded, standardised, stretched
from .scenes import SCIENTIFIC, scene

BEFORE_A_CAMERA = {
    scenes.close_up: 8,
    scenes.photograph: 2,
    scenes.leaves: 3,
    drawings.print_on_paper: 1.5,
    scenes.texture: 0.5,
    scenes.smooth: 0.7,
    scenes.material: 0.2,
}


def unevenness(rng: Generator, shape: Shape) -> np.ndarray:
    """A factor on the deviation: smooth, radial, in two regions, or in squares, as the patches of a stack have."""
    y, x = (axis / side - rng.uniform(0.3, 0.7) for axis, side in zip(coordinates(shape), shape, strict=True))
    form = pick(rng, {"cloud": 1, "slope": 1, "radial": 1, "regions": 1, "squares": 1})
    if form == "slope":
        plane = y + rng.normal() * x
    elif form == "radial":
        plane = (y**2 + x**2) ** rng.uniform(0.5, 1)
    elif form == "squares":
        plane = rng.random([side // 64 + 1 for side in shape]).repeat(64, 0).repeat(64, 1)[: shape[0], : shape[1]]
    else:
        plane = field(rng, shape, log_uniform(rng, 15, 100))
    plane = stretched(plane > rng.normal(0, 0.5) if form == "regions" else plane)
    return np.exp(pick(rng, {1: 1, -1: 1}) * rng.uniform(0.4, 3) * (plane - plane.mean()))


def stored(rng: Generator, noisy: np.ndarray, sigma: float) -> np.ndarray:
    return rounded(noisy) if rng.random() < 0.5 and sigma > 0.003 else noisy


def clean(rng: Generator, data: Path, shape: Shape, colour: bool) -> Example:
    truth = scene(rng, data, shape, colour, scenes.ANY | {scenes.texture: 7, scenes.material: 8, scenes.micrograph: 0})
    form = pick(rng, {"float": 1, "bytes": 5, "jpeg": 0.4})
    if form != "float":
        truth = rounded(truth) if form == "bytes" else jpeg(truth, rng.integers(94, 99), 2)
    return Example(truth, truth, white=True)


def published(rng: Generator, data: Path, shape: Shape, colour: bool) -> Example:
    """A clean, sharpened photograph in a fine JPEG. Its patches of texture must not pass for a camera's noise."""
    truth = scene(rng, data, shape, colour, {scenes.photograph: 1})
    if rng.random() < 0.6:  # Foliage, fur or rock beside smooth parts.
        covered = blurred(field(rng, shape, log_uniform(rng, 15, 60)) > rng.uniform(-1, 0.5), rng.uniform(1, 8))
        rough = standardised(scene(rng, data, shape, False, {scenes.texture: 1}))
        truth = truth * (1 + log_uniform(rng, 0.04, 0.3) * covered * rough)
    truth = jpeg(truth + rng.uniform(0, 1.5) * (truth - blurred(truth, 0.8)), rng.integers(92, 99), 2)
    return Example(truth, truth, white=True)


def drawn(rng: Generator, data: Path, shape: Shape, colour: bool) -> Example:
    truth = drawings.drawing(rng, data, shape, colour)
    if rng.random() < 0.1:
        return Example(jpeg(truth, rng.integers(70, 96), 2), truth)
    return Example(truth, truth, "none", white=True)


def white(rng: Generator, data: Path, shape: Shape, colour: bool) -> Example:
    """Normal noise, or now and then that of a magnitude image or of a logarithm of speckle."""
    sigma = log_uniform(rng, 0.004, 0.3) if rng.random() < 0.6 else rng.uniform(0.02, 0.12)
    if rng.random() < 0.08:
        truth = drawings.drawing(rng, data, shape, colour, {drawings.text: 3, drawings.line_art: 1, drawings.labels: 1})
    elif rng.random() < 0.12:
        truth, sigma = scene(rng, data, shape, colour, SCIENTIFIC), log_uniform(rng, 0.1, 3)
    else:
        truth = scene(rng, data, shape, colour)
    deviation = sigma * (log_uniform(rng, 0.5, 2, (3, 1, 1)) if colour and rng.random() < 0.2 else 1)
    uneven = rng.random() < 0.3
    deviation = np.float32(deviation * (unevenness(rng, shape) if uneven else 1))
    form = pick(rng, {"normal": 10, "clipped": 5 * (sigma < 0.4), "magnitude": 1, "uniform": 0.3, "logarithm": 0.5})
    noise = deviation * normal(rng, truth.shape)
    if form == "uniform":
        noise = deviation * rng.uniform(-(3**0.5), 3**0.5, truth.shape)
    elif form == "logarithm":
        logarithm = np.log(rng.gamma(log_uniform(rng, 1, 5), 1, truth.shape))
        noise = deviation * (logarithm - logarithm.mean()) / logarithm.std()
    noisy = truth + noise
    if form == "magnitude":
        noisy = np.hypot(noisy, deviation * normal(rng, truth.shape))
        truth = np.hypot(truth, deviation * (1 + 0.25 * np.exp(-truth / deviation)))  # Close to the noisy mean.
    clipped = form == "clipped" and not uneven and np.mean((noisy < 0) | (noisy > 1)) > 0.003
    noisy = stored(rng, noisy.clip(0, 1) if form == "clipped" else noisy, sigma)
    return Example(noisy, truth, "clipped" if clipped else "gaussian", white=True)


def correlated(rng: Generator, data: Path, shape: Shape, colour: bool) -> Example:
    """Grain, the noise of a resampled or compressed picture, or the logarithm of speckle."""
    truth, sigma = scene(rng, data, shape, colour, scenes.UNTEXTURED), log_uniform(rng, 0.005, 0.2)
    form = pick(rng, {"grain": 5, "logarithm": 2, "jpeg": 1.5})
    if form == "jpeg":
        return Example(
            jpeg(truth + sigma * normal(rng, truth.shape), rng.integers(60, 98), int(rng.integers(3))), truth
        )
    width = log_uniform(rng, 0.3, 1.7 if form == "grain" else 1) * np.ones(2)
    width[rng.integers(2)] *= pick(rng, {1: 2, rng.uniform(0, 1): 1})
    noise = blurred(normal(rng, truth.shape), width)
    if form == "logarithm":
        noise = np.log(
            noise**2 + blurred(normal(rng, truth.shape), width) ** 2 + log_uniform(rng, 0.05, 1) * noise.var()
        )
    noise = standardised(noise)
    if colour:  # From independent channels to gray grain.
        noise += log_uniform(rng, 0.1, 5) * pick(rng, {0: 1, 1: 1}) * noise.mean(axis=0)
        noise /= noise.std() + 1e-9
    noise += pick(rng, {0: 1, log_uniform(rng, 0.03, 0.7): 2}) * normal(rng, truth.shape)
    if rng.random() < 0.25:  # Mottle, or the stripes of a scanner.
        mottle = blurred(normal(rng, truth.shape), log_uniform(rng, 0.7, 4, 2))
        noise += log_uniform(rng, 0.05, 0.4) * mottle / (mottle.std() + 1e-9)
    truth = blurred(truth, width * rng.uniform(0, 1.3))
    noisy = truth + sigma * noise * (unevenness(rng, shape) if rng.random() < 0.15 else 1)
    return Example(stored(rng, noisy.clip(0, 1) if rng.random() < 0.3 else noisy, sigma), truth)


def _mean_by_level(values: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """For each pixel, the mean of `values` over the pixels of about the same level."""
    groups = np.array_split(np.argsort(levels, axis=None), min(16, levels.size))
    centres, means = ([x.ravel()[group].mean() for group in groups] for x in (levels, values))
    return np.interp(levels, centres, means)


def counted(rng: Generator, data: Path, shape: Shape, colour: bool) -> Example:
    """Photon counts, perhaps with a multiplier's excess noise, read noise, a slow amplifier and a dark offset."""
    light = scene(rng, data, shape, colour, scenes.ANY if colour else SCIENTIFIC) ** pick(rng, {1: 3, 2: 1})
    light = light + pick(rng, {0: 1, log_uniform(rng, 0.003, 1): 5}) * light.mean()
    mean = pick(rng, {log_uniform(rng, 0.03, 3): 2, log_uniform(rng, 1, 50): 4, log_uniform(rng, 20, 2000): 2})
    rate = light * mean / (light.mean() + 1e-9)
    counts, excess, read = rng.poisson(rate).astype(np.float32), 0.0, 0.0
    if rate.max() < 0.5 and rng.random() < 0.4:  # A detector that counts at most one.
        counts = (rng.random(rate.shape) < rate).astype(np.float32)
    elif rng.random() < 0.3:
        excess = rng.uniform(0.05, 1)
        counts = rng.gamma(counts / excess, excess).astype(np.float32)
    if rng.random() < 0.4:
        read = log_uniform(rng, 0.1, 3)
        counts += read * normal(rng, counts.shape)
    width = np.array(pick(rng, {(0, 0): 6, (0, rng.uniform(0.3, 0.8)): 1, (rng.uniform(0.3, 0.7),) * 2: 0.7}))
    impulse = blurred(np.pad([[1.0]], 6), width)
    counts, rate, gain = blurred(counts, width), blurred(rate, width), (1 + excess) * float(np.sum(impulse**2))
    if rng.random() < 0.25:  # The dark level is set too high, and cuts the faintest light off.
        black = rng.uniform(0, 1.5) * min(read + 0.5, np.quantile(rate, 0.3) + read)
        lifted = np.maximum(black - counts, 0)
        counts, rate = counts + lifted, rate + _mean_by_level(lifted, rate)
    if rng.random() < 0.4:
        step = max(np.quantile(counts, 0.999) / rng.uniform(30, 255), 1e-3)
        counts = np.rint(counts / step) * step
    top, zero = float(counts.max()) + 1e-3, -(read**2) / (1 + excess)
    # The stabiliser is worth it where the variance grows, or the noise is skewed.
    least, most = np.quantile(rate, [0.02, 0.998]) - zero
    kind = "poisson" if most > 1.5 * least or least < 4 * gain else "gaussian"
    return Example(counts / top, rate / top, kind, not width.any(), gain=gain / top, zero=zero / top)


def speckled(rng: Generator, data: Path, shape: Shape, colour: bool) -> Example:
    light = scene(rng, data, shape, colour, scenes.ANY if rng.random() < 0.6 else SCIENTIFIC)
    light = light + log_uniform(rng, 0.005, 0.2) if rng.random() < 0.6 else np.exp(rng.uniform(2, 8) * (light - 1))
    if rng.random() < 0.2:  # Bright point targets.
        light = light * np.where(rng.random(shape) < log_uniform(rng, 1e-4, 3e-3), log_uniform(rng, 10, 3000), 1)
    looks, width = log_uniform(rng, 1, 300), pick(rng, {0: 3, rng.uniform(0.4, 1.2): 1})
    factor = 1 + normal(rng, light.shape) / looks**0.5 if looks > 9 and rng.random() < 0.6 else None
    factor = blurred(rng.gamma(looks, 1 / looks, light.shape) if factor is None else factor, width)
    factor = factor[:1] if rng.random() < 0.4 else factor  # The same in all channels, as in a render.
    least, most = np.quantile(light, [0.02, 0.998])
    kind = "speckle" if most > 1.25 * least or looks < 4 else "gaussian"
    return Example(light * factor / light.max(), light / light.max(), kind, not width, speckled=True)


def stained(rng: Generator, data: Path, shape: Shape, colour: bool) -> Example:
    """Two or three unrelated channels, stored as RGB."""
    make = pick(rng, {counted: 4, white: 1})
    parts = [make(rng, data, shape, False) for _ in range(3)]
    gains = log_uniform(rng, 0.3, 1, 3) * rng.permutation([1, 1, rng.random() < 0.6])
    bleeding = (np.eye(3) + rng.uniform(0, 0.15, (3, 3)) * rng.choice([0, 1])) * gains[:, None]
    noisy, truth = (np.tensordot(bleeding, [getattr(p, name)[0] for p in parts], 1) for name in ("noisy", "truth"))
    return Example(noisy, truth, stains=True)


def toned(rng: Generator, data: Path, shape: Shape, colour: bool) -> Example:
    """A gray picture stored as RGB, as it is or tinted."""
    gray = pick(rng, GRAY)(rng, data, shape, False)
    if gray.gain or gray.speckled or rng.random() < 0.7:
        return replace(gray, noisy=gray.noisy.repeat(3, axis=0), truth=gray.truth.repeat(3, axis=0))
    tint = rng.uniform(0.6, 1, (3, 1, 1))
    return replace(gray, noisy=np.rint(255 * tint * gray.noisy) / 255, truth=tint * gray.truth)


def photographed(rng: Generator, data: Path, shape: Shape, colour: bool) -> Example:
    """A crop of a camera's picture, at full size."""
    develop = pick(rng, {camera.processed: 3, camera.unprocessed: 1})
    larger = shape[0] + 8, shape[1] + 8
    top, left = rng.integers(8, size=2) * rng.integers(2)  # On JPEG's grid of blocks, or off it.
    both = develop(rng, scene(rng, data, larger, True, BEFORE_A_CAMERA))
    noisy, truth = (planes[:, top : top + shape[0], left : left + shape[1]] for planes in both)
    if not colour:
        return Example(rounded(np.tensordot(LUMA, noisy, 1))[None], np.tensordot(LUMA, truth, 1)[None])
    return Example(noisy, truth, "gaussian" if develop is camera.processed else "sensor")


def developed(rng: Generator, data: Path, shape: Shape, colour: bool) -> Example:
    """A colour camera's picture that nothing has denoised or compressed."""
    return Example(*camera.unprocessed(rng, scene(rng, data, shape, True, BEFORE_A_CAMERA)), "sensor")


def recorded(rng: Generator, data: Path, shape: Shape, colour: bool) -> Example:
    """A crop of a phone's picture, and of the mean of many shots of it."""
    both = library.crop(rng, library.phone_pairs(data), shape)
    if not colour:
        both = both[[channel := rng.integers(3), channel + 3]]
    return Example(*np.split(both, 2), "sensor" if colour else "gaussian")


def coherence_tomogram(rng: Generator, data: Path, shape: Shape, colour: bool) -> Example:
    """OCT: the tissue's speckle and the detector's finer noise, in decibels, with the darkest values cut off."""
    power = 10 ** (tissue.layers(rng, shape) / 10)
    detector = np.array([rng.uniform(0, 0.7), 0])  # Each line in depth is a measurement of its own.
    optics = detector + rng.uniform(0, 0.7, 2)
    looks, seen = pick(rng, {1: 4, 2: 1, 4: 0.5}), 0
    for _ in range(looks):
        wave = np.sqrt(power) * speckle.wave(rng, shape, optics) + speckle.wave(rng, shape, detector)
        seen += np.square(wave).sum(axis=0) / looks
    flicker = rng.uniform(0, 0.08) * normal(rng, (1, shape[1]))
    black, white = rng.uniform(-20, -5), rng.uniform(22, 40)
    noisy = speckle.in_decibels(seen * np.exp(flicker), black, white)
    return Example(rounded(noisy)[None], speckle.mean_in_decibels(power + 1, looks, black, white)[None])


GRAY = {
    clean: 5,
    drawn: 1.6,
    white: 10,
    correlated: 3.7,
    counted: 7,
    speckled: 2,
    photographed: 1,
    recorded: 0.25,
    coherence_tomogram: 0.8,
}
COLOUR = {
    clean: 3.7,
    published: 1.7,
    drawn: 0.7,
    white: 4,
    correlated: 1.2,
    counted: 1,
    speckled: 0.4,
    photographed: 9,
    recorded: 1.7,
    stained: 2,
    toned: 1,
}
