"""The pictures that may be fitted to, and random crops of them. Each is (channels, rows, columns) on [0, 1]."""

from functools import cache
from pathlib import Path

import numpy as np
from numpy.random import Generator
from PIL import Image

from .filters import Shape, resized, stretched
from .split import paths

WITHOUT_GRAIN = "x_"  # How the names of the scientific crops begin that are as clean as the photographs.


def as_planes(image: Image.Image) -> np.ndarray:
    """A picture of 16 bits seldom uses them all, and is stretched."""
    pixels = np.moveaxis(np.atleast_3d(np.asarray(image)), -1, 0)
    planes = pixels.astype(np.float32, order="C")
    return planes / 255 if pixels.dtype == np.uint8 else stretched(planes)


def _read(found: list[Path]) -> list[np.ndarray]:
    """Gray that is stored as RGB keeps one channel."""
    pictures = (as_planes(Image.open(path)) for path in found)
    return [planes[:1].copy() if (planes == planes[0]).all() else planes for planes in pictures]


@cache
def photographs(data: Path) -> list[np.ndarray]:
    return _read(paths(data, "free/photos", fitted=True))


@cache
def textures(data: Path) -> list[np.ndarray]:
    """Materials, and also tissue sections and land from above."""
    science = [path for path in paths(data, "free/science", fitted=True) if path.name.startswith(WITHOUT_GRAIN)]
    return _read(paths(data, "free/textures", fitted=True) + science)


@cache
def micrographs(data: Path) -> list[np.ndarray]:
    """Light and electron micrographs, and MRI. They keep slight grain."""
    return _read([p for p in paths(data, "free/science", fitted=True) if not p.name.startswith(WITHOUT_GRAIN)])


@cache
def phone_pairs(data: Path) -> list[np.ndarray]:
    """Each has the three channels of a shot, and then those of the mean of many."""
    return [
        np.vstack([as_planes(Image.open(path.parents[1] / part / path.name)) for part in ("noisy", "reference")])
        for path in paths(data, "real/sidd/noisy", fitted=True)
    ]


def crop(
    rng: Generator,
    pictures: list[np.ndarray],
    shape: Shape,
    shrink: float = 1,
    colour: bool = True,
    method: Image.Resampling = Image.Resampling.LANCZOS,
) -> np.ndarray:
    """A random part of one, `shrink` times smaller. Where the picture is too small for that, it is mirrored."""
    picture = pictures[rng.integers(len(pictures))]
    rows, columns = (
        min(max(round(side * shrink), 1), most) for side, most in zip(shape, picture.shape[1:], strict=True)
    )
    top, left = rng.integers(picture.shape[1] - rows + 1), rng.integers(picture.shape[2] - columns + 1)
    part = picture[:, top : top + rows, left : left + columns]
    if not colour:
        part = part.mean(axis=0, keepdims=True)
    if shrink != 1:
        part = resized(part, (max(1, round(rows / shrink)), max(1, round(columns / shrink))), method)
    missing = np.maximum(np.subtract(shape, part.shape[1:]), 0)
    return np.pad(part, [(0, 0), (0, missing[0]), (0, missing[1])], "symmetric")[:, : shape[0], : shape[1]]
