"""Pictures that have no noise and must stay as they are: text, line art, patterns and label images."""

import string
from pathlib import Path

import numpy as np
from numpy.random import Generator
from PIL import Image, ImageDraw, ImageFont
from scipy.ndimage import distance_transform_edt

from .chance import log_uniform, pick
from .fields import field
from .filters import Shape, resized, stretched
from .library import as_planes
from .scenes import photograph


def text(rng: Generator, data: Path, shape: Shape) -> np.ndarray:
    paper = pick(rng, {255: 2, 0: 1, int(rng.integers(180, 255)): 2})
    size = int(log_uniform(rng, 7, 40))
    image = Image.new("L", (2 * shape[1], int(size * rng.uniform(1.2, 2))), paper)
    pen = ImageDraw.Draw(image)
    pen.fontmode, font = pick(rng, {"1": 1, "L": 2}), ImageFont.load_default(size)
    letters = list(string.ascii_lowercase * 3 + string.ascii_uppercase + string.digits + " " * 20)
    line = "".join(rng.choice(letters, 5 * shape[1] // size + 2))
    pen.text((0, 0), line, fill=0 if paper else 240, font=font)
    return _in_lines(rng, as_planes(image), shape)


def lettering(rng: Generator, shape: Shape) -> np.ndarray:
    """Lines of small letters, close together. It is 1 where the ink is, and 0 on the paper."""
    size = int(log_uniform(rng, 8, 20))
    image = Image.new("L", (2 * shape[1] + 8, int(size * rng.uniform(1.15, 1.6))))
    letters = rng.choice(list(string.ascii_lowercase + string.digits + ".,      "), 5 * shape[1] // size + 2)
    ImageDraw.Draw(image).text((0, 0), "".join(letters), 255, ImageFont.load_default(size))
    strip = as_planes(image) if rng.random() < 0.85 else np.float32(as_planes(image) > rng.uniform(0.3, 0.55))
    return _in_lines(rng, strip, shape)


def _in_lines(rng: Generator, strip: np.ndarray, shape: Shape) -> np.ndarray:
    """A page on which each line is another part of one long line."""
    _, height, width = strip.shape
    lines = [np.roll(strip, rng.integers(width), -1)[..., : shape[1]] for _ in range(0, shape[0], height)]
    return np.concatenate(lines, axis=1)[:, : shape[0]]


def print_on_paper(rng: Generator, data: Path, shape: Shape, colour: bool) -> np.ndarray:
    """Large letters in any ink, as on a sign or a package."""
    factor = rng.uniform(1, 3)
    letters = resized(text(rng, data, (int(shape[0] / factor) + 1, int(shape[1] / factor) + 1)), shape, Image.BILINEAR)
    ink, paper = rng.normal([[[[0.2]]], [[[0.7]]]], 0.12, (2, 3 if colour else 1, 1, 1)).astype(np.float32)
    return ink + (paper - ink) * letters


def line_art(rng: Generator, data: Path, shape: Shape) -> np.ndarray:
    factor = pick(rng, {1: 1, 2: 1})
    image = Image.new("RGB", (factor * shape[1], factor * shape[0]), tuple(rng.integers(256, size=3).tolist()))
    pen = ImageDraw.Draw(image)
    for _ in range(int(log_uniform(rng, 1, 150))):
        corners, colour = np.sort(rng.random((2, 2)) * image.size, axis=0), tuple(rng.integers(256, size=3).tolist())
        draw = pick(rng, {pen.line: 3, pen.ellipse: 1, pen.rectangle: 1})
        draw((rng.random((2, 2)) * image.size if draw == pen.line else corners).ravel().tolist(), colour)
    return as_planes(image.reduce(factor))


def labels(rng: Generator, data: Path, shape: Shape) -> np.ndarray:
    count = int(shape[0] * shape[1] / log_uniform(rng, 12, 5000)) + 2
    seeds = np.full(shape, -1)
    seeds[tuple(rng.integers(shape, size=(count, 2)).T)] = np.arange(count)
    distance, places = distance_transform_edt(seeds < 0, return_indices=True)
    nearest = seeds[tuple(places)]
    values = rng.integers(1, pick(rng, {4: 1, 10**5: 2}), (pick(rng, {1: 3, 3: 1}), count))[:, nearest]
    radius = pick(rng, {np.inf: 1, np.quantile(distance, rng.uniform(0.1, 0.9)): 1})
    return stretched(values * (distance < radius))


def pattern(rng: Generator, data: Path, shape: Shape) -> np.ndarray:
    """A chequerboard, contour bands, or a dithered photograph."""
    y, x = np.indices(shape) // int(log_uniform(rng, 1, 20))
    gray = Image.fromarray(np.uint8(255 * photograph(rng, data, shape, False)[0].clip(0, 1)))
    bands = np.round(field(rng, shape, log_uniform(rng, 4, 40)) * rng.uniform(0.5, 3))
    return stretched([(y + x) % 2, bands, np.asarray(gray.convert("1"), float)][rng.integers(3)])[None]


def drawing(rng: Generator, data: Path, shape: Shape, colour: bool, kinds: dict | None = None) -> np.ndarray:
    planes = pick(rng, kinds or {text: 3, line_art: 2, labels: 3, pattern: 1.5})(rng, data, shape)
    return np.broadcast_to(planes if colour else planes[:1], (3 if colour else 1, *shape)).astype(np.float32)
