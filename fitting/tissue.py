"""What medical scanners look at. Each function gives one plane, in the scanner's own unit."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.random import Generator

from .chance import log_uniform, normal, pick
from .fields import coordinates, field, fractal
from .filters import Shape, blurred


def layers(rng: Generator, shape: Shape) -> np.ndarray:
    """Retina or skin in OCT: the reflected power over the detector's noise, in decibels."""
    y, _ = coordinates(shape)
    surface, swelling = (field(rng, (1, shape[1]), log_uniform(rng, 30, 200)) for _ in range(2))
    depth = y - shape[0] * (rng.uniform(-0.1, 0.5) + rng.uniform(0, 0.08) * surface)
    depth *= np.exp(rng.uniform(0, 0.15) * swelling)
    ends = np.cumsum(log_uniform(rng, 2, 30, rng.integers(3, 12)))
    levels = np.float32([-20, *rng.uniform(0, rng.uniform(10, 28), len(ends))])
    decibels = levels[np.searchsorted([0, *ends[:-1]], depth)]
    below = np.maximum(depth - ends[-1], 0)
    vessels = rng.uniform(0, 2.5) * fractal(rng, shape, rng.uniform(1.2, 2), rng.uniform(1, 3), largest=60)
    shadows = rng.uniform(0, 8) * np.maximum(field(rng, (1, shape[1]), log_uniform(rng, 2, 6)) - 1.5, 0)
    decibels += vessels * (0.4 + (below > 0)) - shadows * (depth > ends[0]) - below * log_uniform(rng, 0.1, 0.8)
    return blurred(np.maximum(decibels, -20), (rng.uniform(0.7, 2), rng.uniform(1, 3)))


def organs(rng: Generator, shape: Shape, size: float) -> np.ndarray:
    """Regions with sharp edges, about `size` across. Their levels have a deviation of about 1."""
    plane = np.zeros(shape, np.float32)
    if rng.random() < 0.25:  # The plain shapes of a test object.
        (y, x), angle = coordinates(shape), rng.uniform(0, 3)
        for _ in range(2):
            along = (math.cos(angle) * y + math.sin(angle) * x) / (3 * size)
            plane += normal(rng, (256,))[np.floor(along + 128).astype(int) % 256] * 0.7
            angle += rng.uniform(0.8, 2.3)
        return plane
    for _ in range(rng.integers(2, 5)):
        inside = field(rng, shape, size * log_uniform(rng, 0.4, 1.5)) > rng.uniform(0, 1.5)
        plane += inside * (rng.normal(0, 1.3) - plane)
    return plane


def _oval(shape: Shape, centre: Sequence[float], radii: Sequence[float], squareness: float = 2) -> np.ndarray:
    """0 at the centre and 1 on the outline."""
    y, x = (np.abs(axis - c) / r for axis, c, r in zip(coordinates(shape), centre, radii, strict=True))
    return (y**squareness + x**squareness) ** (1 / squareness)


def _soft_tissue(rng: Generator, shape: Shape, size: float, contrast: float) -> np.ndarray:
    faint = log_uniform(rng, 0.05, 0.4) * fractal(rng, shape, rng.uniform(1.5, 2.2), largest=80)
    return 35 + contrast * (blurred(organs(rng, shape, size), rng.uniform(0, 1.5)) + faint)


def _bone(rng: Generator, shape: Shape) -> np.ndarray:
    return rng.uniform(600, 1600) * np.exp(rng.uniform(0.05, 0.3) * fractal(rng, shape, 1.6, largest=60).clip(-2, 2))


def _head(rng: Generator, radius: np.ndarray, size: float) -> np.ndarray:
    """A brain of low contrast in a skull, and at the skull's base more bone and air."""
    shape, skull = radius.shape, rng.uniform(0.9, 0.96)
    bone = _bone(rng, shape)
    units = np.where(radius < skull, _soft_tissue(rng, shape, size / 12, log_uniform(rng, 4, 20)), rng.uniform(-80, 40))
    units = np.where(np.abs(radius - skull + (thickness := rng.uniform(0.025, 0.06))) < thickness, bone, units)
    if rng.random() < 0.4:
        base = field(rng, shape, size / 14) - 1.5 * np.maximum(field(rng, shape, size / 2), 0)
        units = np.where(base > 0.7, np.where(base > 1.3, -1000, bone), units)
    return units


def _trunk(rng: Generator, radius: np.ndarray, size: float) -> np.ndarray:
    """Organs in fat, with ribs and a spine, and perhaps lungs with their vessels."""
    shape, wall = radius.shape, rng.uniform(0.75, 0.92)
    fat = (radius > wall) | (field(rng, shape, size / log_uniform(rng, 6, 20)) > rng.uniform(0.2, 1.5))
    units = _soft_tissue(rng, shape, size / 7, log_uniform(rng, 10, 70))
    units = np.where(fat, 0.3 * units - 110, units)
    if rng.random() < 0.4:
        lungs = (radius < wall - 0.12) & (field(rng, shape, size / 4) > rng.uniform(-0.5, 1))
        units = np.where(lungs, 80 * np.exp(fractal(rng, shape, 1.2, largest=30).clip(-3, 2.4)) - 930, units)
    spots = field(rng, shape, size / 16)
    bones = ((np.abs(radius - wall + 0.07) < 0.04) & (spots > 0.4)) | (spots > 2.3)
    return np.where(bones, _bone(rng, shape), units)


def _test_object(rng: Generator, radius: np.ndarray, size: float) -> np.ndarray:
    """Water, with round inserts of any contrast."""
    units = np.zeros_like(radius)
    for _ in range(rng.integers(1, 9)):
        centre = np.divide(radius.shape, 2) + rng.normal(0, 0.4 * size, 2)
        insert = _oval(
            radius.shape, centre.tolist(), (log_uniform(rng, 0.04, 0.3) * size * rng.uniform(0.7, 1, 2)).tolist()
        )
        units[insert < 1] = log_uniform(rng, 5, 900) * pick(rng, {1: 2, -1: 1})
    return units


def cross_section(rng: Generator, shape: Shape, zoom: float) -> np.ndarray:
    """A head, a trunk or a test object on its couch, in Hounsfield units. At a `zoom` of 1, all of it is in view."""
    fill = pick(rng, {_head: 4, _trunk: 4, _test_object: 2})
    size = zoom * min(shape) * rng.uniform(0.32, 0.5)
    radii = rng.permutation([size, size * rng.uniform(0.5, 1)]).tolist()
    centre = (np.divide(shape, 2) + rng.normal(0, 0.08 * size, 2)).tolist()
    outline = _oval(shape, centre, radii, rng.uniform(2, 2.6))
    radius = outline if fill is _test_object else outline * (1 + 0.02 * field(rng, shape, size / 4))
    air = np.full(shape, -1000, np.float32)
    if rng.random() < 0.6:
        couch = _oval(shape, centre, [size * rng.uniform(1.1, 1.3)] * 2, 3)
        below = coordinates(shape)[0] > centre[0]
        air[below & (couch < 1)] += pick(rng, {0: 1, rng.uniform(10, 80): 1})  # Foam.
        air[below & (np.abs(couch - 1) < rng.uniform(0.01, 0.025))] = rng.uniform(-500, 400)
    return np.where(radius < 1, fill(rng, radius, size), air)


def echoes(rng: Generator, shape: Shape) -> np.ndarray:
    """Tissue in ultrasound: the scattered power in decibels, with bright borders and dark cysts, fading with depth."""
    size = log_uniform(rng, 10, 50)
    decibels = rng.uniform(3, 10) * organs(rng, shape, size)
    if rng.random() < 0.6:
        borders = np.abs(field(rng, shape, size)) < rng.uniform(0.02, 0.08)
        decibels += rng.uniform(4, 15) * borders
    if rng.random() < 0.5:
        decibels -= rng.uniform(10, 30) * (field(rng, shape, size) > rng.uniform(1, 2))
    decibels += pick(rng, {0: 1, rng.uniform(0, 2.5): 2}) * fractal(rng, shape, 1.8, rng.uniform(1, 3))
    return decibels - pick(rng, {0: 1, rng.uniform(0, 15): 1}) * coordinates(shape)[0] / shape[0]
