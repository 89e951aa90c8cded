"""Scenes whose detail is as fine as noise: points of light, small print, thin lines and mosaics."""

import math
from pathlib import Path

import numpy as np
from numpy.random import Generator
from PIL import Image

from . import drawings, library, scenes
from .chance import log_uniform, pick
from .fields import coordinates, field
from .filters import Shape, blurred, stretched


def points(rng: Generator, data: Path, shape: Shape, colour: bool) -> np.ndarray:
    """Stars, particles or single molecules, from a few to so many that they overlap."""
    width = log_uniform(rng, 0.45, 1.8)
    count = int(math.prod(shape) * log_uniform(rng, 6e-4, 0.4 / max(width, 0.8) ** 2)) + 1
    fluxes = [rng.uniform(0.4, 1, count), rng.random(count) ** 2, 1 + rng.pareto(rng.uniform(0.9, 2), count)]
    flux = fluxes[rng.integers(3)].clip(0, log_uniform(rng, 20, 1000))
    tints = rng.uniform(rng.uniform(0.2, 1), 1, (3, count)) if colour else np.ones((1, count))
    fine = np.zeros((len(tints), 2 * shape[0], 2 * shape[1]), np.float32)  # Points lie between the pixels too.
    rows, columns = rng.integers(fine.shape[1:], size=(count, 2)).T
    fine[:, rows, columns] = flux * tints
    planes = stretched(blurred(fine, 2 * width)[:, ::2, ::2])
    ground = log_uniform(rng, 0.002, 0.25) * (1 + pick(rng, {0: 2, 0.2: 1}) * field(rng, shape, 40)).clip(0.2)
    planes = (ground + rng.uniform(0.4, 1.1) * planes).clip(0, 1)
    return 1 - planes if rng.random() < 0.1 else planes


def page(rng: Generator, data: Path, shape: Shape, colour: bool) -> np.ndarray:
    """Small print, with or without margins, as it is drawn or as a lens sees it."""
    top, left = (int(side * pick(rng, {0: 1, rng.uniform(0, 0.25): 1})) for side in shape)
    letters = drawings.lettering(rng, (shape[0] - 2 * top, shape[1] - 2 * left))
    letters = blurred(np.pad(letters, ((0, 0), (top, top), (left, left))), pick(rng, {0: 3, rng.uniform(0.3, 0.9): 1}))
    paper, ink = pick(rng, {1: 1, rng.uniform(0.6, 1): 2}), pick(rng, {0: 1, rng.uniform(0, 0.3): 2})
    if rng.random() < 0.15:
        paper, ink = ink, paper
    planes = ink + (paper - ink) * (1 - letters) * (1 - pick(rng, {0: 3, 0.15: 1}) * stretched(field(rng, shape, 80)))
    return planes * (1 - pick(rng, {0: 2, 0.2: 1}) * rng.random((3, 1, 1), np.float32)) if colour else planes


def sharp_photograph(rng: Generator, data: Path, shape: Shape, colour: bool) -> np.ndarray:
    """Shrunk by averaging, which keeps detail down to single pixels. Some have buildings or foliage pasted in."""
    shrink = rng.uniform(1.5, 3.5)
    planes = library.crop(rng, library.photographs(data), shape, shrink, colour, Image.Resampling.BOX)
    if rng.random() < 0.5:
        other = scenes.scene(rng, data, shape, colour, {scenes.texture: 2, scenes.material: 1.5, scenes.leaves: 0.5})
        covered = blurred(field(rng, shape, log_uniform(rng, 15, 80)) > rng.uniform(-1.5, 0.5), 0.6)
        planes = planes * (1 + rng.uniform(0.3, 2) * covered * (other - other.mean()))
    return planes


def ruled(rng: Generator, data: Path, shape: Shape, colour: bool) -> np.ndarray:
    """Lines that are one pixel wide, as the tones of a spectrogram are, or the rings of a diffraction pattern."""
    if rng.random() < 0.3:
        y, x = (axis - side * rng.uniform(0.3, 0.7) for axis, side in zip(coordinates(shape), shape, strict=True))
        radius = np.hypot(y, x)
        rings = rng.uniform(1.02, 2) + np.cos(radius * log_uniform(rng, 0.3, 2))
        return stretched(rings / (1 + (radius / log_uniform(rng, 3, 60)) ** rng.uniform(1, 4)))[None]
    planes = scenes.scene(rng, data, shape, colour, {scenes.smooth: 3, scenes.photograph: 1})
    lines = (rng.random((shape[0], 1)) < log_uniform(rng, 0.01, 0.1)) * rng.uniform(0.4, 1, (shape[0], 1))
    return planes + pick(rng, {1: 3, -1: 1}) * log_uniform(rng, 0.02, 0.3) * lines.astype(np.float32)


def screened(rng: Generator, data: Path, shape: Shape, colour: bool) -> np.ndarray:
    """A photograph through a repeated tile of colour filters."""
    photo = scenes.scene(rng, data, shape, True, {scenes.photograph: 1}) * rng.uniform(0.6, 1, (3, 1, 1))
    (y, x), side = np.indices(shape), rng.integers(3, 7)
    return np.take_along_axis(photo, rng.integers(3, size=(side, side))[y % side, x % side][None], 0)


def berries(rng: Generator, data: Path, shape: Shape, colour: bool) -> np.ndarray:
    """Small spots of a colour of their own on a photograph."""
    planes, width = scenes.scene(rng, data, shape, colour, {scenes.photograph: 1}), rng.uniform(0.6, 1.6)
    spots = (blurred(rng.random(shape) < log_uniform(rng, 3e-4, 5e-3), width) * 8 * width**2).clip(0, 1)
    return planes + spots * (rng.random((len(planes), 1, 1), np.float32) - planes)


ANY = {scene: weight * 0.45 for scene, weight in scenes.ANY.items()} | {
    sharp_photograph: 10,
    points: 4,
    page: 3,
    ruled: 0.8,
    screened: 0.4,
    berries: 0.5,
}
