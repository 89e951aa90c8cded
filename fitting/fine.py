"""Pictures whose noise has a grain of under two pixels, and clean ones that could be taken for them."""

from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.random import Generator

from . import camera, drawings, library, noises, scenes, speckle, tissue
from .camera import LUMA, jpeg
from .chance import log_uniform, normal, pick
from .example import Example
from .fields import field
from .filters import Shape, blurred, rounded, standardised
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
    sigma = log_uniform(rng, 0.004, 0.3) if rng.random() < 0.6 else rng.uniform(0.02, 0.12)
    if rng.random() < 0.08:
        truth = drawings.drawing(rng, data, shape, colour, {drawings.text: 3, drawings.line_art: 1, drawings.labels: 1})
    elif rng.random() < 0.12:
        truth, sigma = scene(rng, data, shape, colour, SCIENTIFIC), log_uniform(rng, 0.1, 3)
    else:
        truth = scene(rng, data, shape, colour)
    return noises.white(rng, truth, sigma)


def correlated(rng: Generator, data: Path, shape: Shape, colour: bool) -> Example:
    return noises.correlated(rng, scene(rng, data, shape, colour, scenes.UNTEXTURED))


def counted(rng: Generator, data: Path, shape: Shape, colour: bool) -> Example:
    light = scene(rng, data, shape, colour, scenes.ANY if colour else SCIENTIFIC) ** pick(rng, {1: 3, 2: 1})
    return noises.counted(rng, light)


def speckled(rng: Generator, data: Path, shape: Shape, colour: bool) -> Example:
    return noises.speckled(rng, scene(rng, data, shape, colour, scenes.ANY if rng.random() < 0.6 else SCIENTIFIC))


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
