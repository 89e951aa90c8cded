"""Clean pictures, as (channels, rows, columns) on about [0, 1]: crops of the fitted pictures, and synthetic scenes.

A normal field with grain of one size, which runs on unchanged across stronger edges, is noise. So the texture of a
scene must follow a power law, or be far from normal, or end at edges.
"""

import math
from pathlib import Path

import numpy as np
from numpy.random import Generator
from PIL import Image, ImageDraw
from scipy.ndimage import map_coordinates

from . import library
from .chance import log_uniform, normal, pick
from .fields import coordinates, field, fractal
from .filters import Shape, blurred, standardised, stretched
from .library import as_planes, crop


def _sharpened(rng: Generator, planes: np.ndarray) -> np.ndarray:
    return planes + rng.uniform(0.3, 1.5) * (planes - blurred(planes, rng.uniform(0.6, 1.5)))


def photograph(rng: Generator, data: Path, shape: Shape, colour: bool) -> np.ndarray:
    """As it is, shrunk, or enlarged, as a crop of a large photograph looks. A small one is mostly a thumbnail."""
    smaller, larger, whole = log_uniform(rng, 1.2, 2.5), log_uniform(rng, 0.3, 0.9), 300 / max(shape)
    shrink = pick(rng, {1: 4, smaller: 3, larger: 2, whole: 1 + 5 * (max(shape) < 100)})
    planes = crop(rng, library.photographs(data), shape, shrink, colour)
    if rng.random() < 0.25:
        planes = _sharpened(rng, planes)
    return planes[rng.permutation(len(planes))] if rng.random() < 0.3 else planes


def close_up(rng: Generator, data: Path, shape: Shape, colour: bool) -> np.ndarray:
    """A small part of a photograph of many megapixels.

    The faintest detail is taken out: enlarged, a photograph's own grain and rounding would pass for coarse noise.
    """
    shrink = log_uniform(rng, 0.25, 1)
    planes = crop(rng, library.photographs(data), shape, shrink, colour, Image.Resampling.BICUBIC)
    detail = planes - blurred(planes, 2 / shrink)
    power = blurred(np.square(detail).mean(axis=0), 1 / shrink)
    return planes - detail / (1 + np.square(power / log_uniform(rng, 0.005, 0.03) ** 2))


def texture(rng: Generator, data: Path, shape: Shape, colour: bool) -> np.ndarray:
    """Most of the fitted textures are faint, and were lit evenly. They get contrast, and some get slanting light."""
    shrink = pick(rng, {1: 4, log_uniform(rng, 1, 2.5): 3, log_uniform(rng, 0.4, 1): 2.5})
    planes = crop(rng, library.textures(data), shape, shrink, colour)
    if rng.random() < 0.25:
        height = blurred(planes, rng.uniform(0, 1))
        planes = planes + rng.uniform(0.5, 3) * (height - np.roll(height, rng.integers(-1, 2, 2), (1, 2)))
    elif rng.random() < 0.3:
        planes = _sharpened(rng, planes)
    if rng.random() < 0.75:
        tint = planes.mean(axis=(1, 2), keepdims=True)
        contrast = standardised(planes - tint) * log_uniform(rng, 0.15, 1.1)
        planes = 0.5 + 0.5 * np.tanh(contrast + rng.normal(0, 0.4) + 2 * (tint - tint.mean()))
    return 1 - planes if rng.random() < 0.3 else planes


def micrograph(rng: Generator, data: Path, shape: Shape, colour: bool) -> np.ndarray:
    """Shrunk, which takes most of its grain away. What is left rules it out as an example of no noise."""
    return stretched(crop(rng, library.micrographs(data), shape, log_uniform(rng, 1.3, 2.2), colour))


def leaves(rng: Generator, data: Path, shape: Shape, colour: bool) -> np.ndarray:
    """Overlapping shapes of all sizes, shaded, and some of them lightly textured."""
    # The fourth channel holds the strength of each shape's texture or shading.
    image = Image.new("CMYK", (2 * shape[1], 2 * shape[0]), (128, 128, 128, 0))
    pen, smallest, saturation = ImageDraw.Draw(image), log_uniform(rng, 3, 80), rng.uniform(5, 50)
    count = int(min(4 * shape[0] * shape[1] / smallest**2 * log_uniform(rng, 0.01, 0.5), 400)) + 1
    sizes = np.sort(smallest / (1 - rng.random(count)) ** 0.7)[::-1, None, None].clip(0, 4 * max(shape))
    centres = rng.random((count, 1, 2)) * image.size
    boxes = (centres + sizes * rng.uniform(0.6, 1, (count, 1, 2)) * [[-1], [1]]).reshape(count, 4).tolist()
    corners = (centres + sizes * rng.normal(size=(count, 4, 2))).reshape(count, 8).tolist()
    inks = np.c_[rng.normal(rng.uniform(30, 225, (count, 1)), saturation, (count, 3)), 255 * rng.random(count) ** 2]
    for box, polygon, ink in zip(boxes, corners, inks.astype(int).tolist(), strict=True):
        if rng.random() < 0.6:
            pen.ellipse(box, tuple(ink))
        else:
            pen.polygon(polygon, tuple(ink))
    drawn = as_planes(image.reduce(2) if rng.random() < 0.8 else image.resize(shape[::-1], Image.Resampling.NEAREST))
    planes = drawn[:3] if colour else drawn[:3].mean(axis=0, keepdims=True)
    if rng.random() < 0.5:
        planes = planes + log_uniform(rng, 0.005, 0.08) * drawn[3] * fractal(rng, shape, rng.uniform(1, 1.8))
    elif rng.random() < 0.4:  # Curved surfaces.
        planes = planes + rng.uniform(0, 0.3) * (drawn[3] - 0.3) * field(rng, shape, log_uniform(rng, 15, 80))
    planes = blurred(planes, pick(rng, {0: 1, log_uniform(rng, 0.4, 2): 2}))
    return planes + rng.uniform(0, 0.1) * field(rng, shape, log_uniform(rng, 12, 100))


def specimen(rng: Generator, data: Path, shape: Shape, colour: bool) -> np.ndarray:
    """Cells, fibres and points of light on a dark ground."""
    plane = np.zeros(shape, np.float32)
    parts = rng.permutation([True, *(rng.random(2) < 0.3)])
    if parts[0]:
        inside = field(rng, shape, log_uniform(rng, 3, 20)) > rng.uniform(-0.3, 1.8)
        plane += inside * np.exp(rng.uniform(0, 0.5) * fractal(rng, shape, rng.uniform(0.9, 2), largest=60))
    if parts[1]:
        distance = field(rng, shape, log_uniform(rng, 4, 20)) / log_uniform(rng, 0.03, 0.3)
        plane += np.exp(field(rng, shape, 20) - 1 - np.minimum(distance**2, 30))
    plane = blurred(plane, log_uniform(rng, 0.6, 2.5))
    if parts[2]:
        points, width = np.zeros(shape, np.float32), log_uniform(rng, 0.7, 3 if rng.random() < 0.7 else 8)
        count = int(plane.size * log_uniform(rng, 2e-4, 3e-2) / width) + 1
        points[tuple(rng.integers(shape, size=(count, 2)).T)] = np.exp(rng.uniform(0, 2) * rng.normal(size=count))
        plane += blurred(points, width) * (2 * np.pi * width**2)
    return (stretched(plane) + pick(rng, {0: 1, 0.03: 1}) * stretched(field(rng, shape, 40)))[None]


def smooth(rng: Generator, data: Path, shape: Shape, colour: bool) -> np.ndarray:
    """A ramp, a cloud, wavy layers, or nothing at all."""
    (y, x), form = coordinates(shape), pick(rng, {"ramp": 1, "cloud": 1, "layers": 2, "nothing": 1})
    plane = np.zeros(shape, np.float32)
    if form == "ramp":
        plane = math.cos(angle := rng.uniform(0, 7)) * y + math.sin(angle) * x
    elif form == "cloud":
        plane = fractal(rng, shape, rng.uniform(1.8, 3.2))
    elif form == "layers":
        profile = blurred(normal(rng, (1, 300)), (0, log_uniform(rng, 1, 8)))[0].clip(0)
        plane = np.interp(stretched(y / max(shape) + 0.03 * field(rng, shape, 50)) * 299, np.arange(300), profile)
    return stretched(plane)[None] * 0.8 + 0.1


def _weave(rng: Generator, shape: Shape) -> np.ndarray:
    """A small motif, repeated on a grid that wanders, with threads of uneven brightness."""
    motif = standardised(blurred(np.tile(normal(rng, (16, 16)), (3, 3)), log_uniform(rng, 0.8, 4))[16:33, 16:33])
    (y, x), angle = coordinates(shape), pick(rng, {rng.normal(0, 0.03): 2, rng.uniform(0, 3): 1})
    turned = np.stack([math.cos(angle) * y + math.sin(angle) * x, math.cos(angle) * x - math.sin(angle) * y])
    wander = 2.5 * rng.random() ** 2 * np.stack([field(rng, shape, log_uniform(rng, 3, 40)) for _ in range(2)])
    cycles = (turned + wander) / log_uniform(rng, 2.5, 20, (2, 1, 1))
    return map_coordinates(motif, 16 * (cycles - np.floor(cycles)), order=1) + rng.random() ** 2 * _fibres(rng, shape)


def _mesh(rng: Generator, shape: Shape) -> np.ndarray:
    """Sharp, nearly regular lines in one direction or two: slats, cords, netting."""
    (y, x), angle = coordinates(shape), pick(rng, {rng.normal(0, 0.02): 2, rng.uniform(0, 3): 1})
    period, wander, sharpness, lines = log_uniform(rng, 3, 16), log_uniform(rng, 0.1, 2), log_uniform(rng, 1, 6), []
    for _ in range(rng.integers(1, 3)):
        place = math.cos(angle) * y + math.sin(angle) * x + wander * fractal(rng, shape, rng.uniform(1.5, 2.5))
        uneven = blurred(normal(rng, (1, 1024)), (0, period / 4))[0] * rng.uniform(0, 2)
        wave = np.sin(2 * np.pi / period * place) + np.interp(place % 1023, np.arange(1024), uneven)
        lines.append(np.tanh(sharpness * (wave + rng.uniform(-0.6, 0.6))))
        angle, period = angle + rng.normal(np.pi / 2, 0.2), period * log_uniform(rng, 0.8, 1.5)
    return pick(rng, {np.max: 2, np.sum: 1, np.prod: 1})(lines, axis=0).astype(np.float32)


def _fibres(rng: Generator, shape: Shape) -> np.ndarray:
    """Wood, straw or brushed metal: long streaks of all widths and lengths, of which a few stand out."""
    plane = fractal(rng, shape, rng.uniform(0.7, 1.3), log_uniform(rng, 3, 20) ** pick(rng, {1: 1, -1: 1}))
    return standardised(blurred(np.exp(rng.uniform(0.3, 0.8) * plane.clip(-3, 3)), rng.uniform(0, 0.8)))


def _relief(rng: Generator, shape: Shape) -> np.ndarray:
    """A rough surface in slanting light: sand, plaster, leather."""
    height = field(rng, shape, width := log_uniform(rng, 0.5, 3)) + rng.uniform(0, 3) * field(rng, shape, 3 * width)
    height = pick(rng, {np.abs: 1, np.tanh: 1, lambda x: np.maximum(x, 0): 1})(rng.uniform(1, 3) * standardised(height))
    shadow = np.roll(height, rng.integers(-1, 2, 2), (0, 1))
    return standardised(height * rng.uniform(0.1, 1) - shadow * rng.uniform(0, 0.9) ** 0.5)


def material(rng: Generator, data: Path, shape: Shape, colour: bool) -> np.ndarray:
    """Fine texture of the kinds that are most like noise: all over, or on the light or dark parts of a photograph."""
    plane = standardised(pick(rng, {_weave: 4, _mesh: 3, _relief: 3.5, _fibres: 1})(rng, shape))
    if rng.random() < 0.6:
        plane += rng.uniform(0, 0.6) * _relief(rng, shape)
    plane = blurred(stretched(np.tanh(plane * log_uniform(rng, 0.1, 1.5) + rng.normal(0, 0.7))), rng.uniform(0, 0.7))
    plane += rng.uniform(0, 0.04) * field(rng, shape, log_uniform(rng, 5, 60))
    if rng.random() < 0.75:
        return plane[None]
    photo = photograph(rng, data, shape, colour)
    covered = pick(rng, {1: 1, -1: 1}) * standardised(blurred(photo[0], 2)) > rng.uniform(-0.8, 0.3)
    return photo + rng.uniform(0.3, 1) * blurred(covered, 1) * (plane - photo)


ANY = {photograph: 8, texture: 4, material: 4, leaves: 3.5, specimen: 1.7, smooth: 1.5, micrograph: 0.8}
SCIENTIFIC = {photograph: 1.5, texture: 0.4, material: 0.2, leaves: 2.5, specimen: 5, smooth: 1.5, micrograph: 2.5}
UNTEXTURED = ANY | {texture: 0.3, material: 0.1}


def scene(rng: Generator, data: Path, shape: Shape, colour: bool, kinds: dict = ANY) -> np.ndarray:
    planes = pick(rng, kinds)(rng, data, shape, colour)
    if colour and len(planes) == 1:
        tint = [
            field(rng, shape, log_uniform(rng, 6, 60)) * rng.uniform(0, 0.1) + rng.uniform(0.6, 1) for _ in range(3)
        ]
        planes = planes * np.stack(tint) + 0.1 * rng.random((3, 1, 1), np.float32)
    if rng.random() < 0.3:  # Less contrast.
        planes = (contrast := log_uniform(rng, 0.15, 1)) * planes + rng.uniform(0, 1 - contrast)
    return planes.astype(np.float32, copy=False).clip(1e-6, 1) ** log_uniform(rng, 0.75, 1.4)
