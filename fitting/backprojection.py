"""The noise of filtered back-projection, without projecting at full size.

Rays of one direction give noise in one wedge of the spectrum, with a power in proportion to the frequency. Its
variance at a pixel is the reciprocal of the share of the photons that pass the body along that pixel's ray.
"""

import math

import numpy as np
from numpy.random import Generator
from PIL import Image

from .chance import log_uniform, normal, pick
from .fields import coordinates, frequencies, with_spectrum
from .filters import Shape, blurred, resized, standardised

WEDGES = 6
SIDE = 32  # Of the grid on which the rays are traced.

# Each kernel's window, at the frequency over its cut-off, and the width of its blur, times that cut-off.
KERNELS = {
    "ramp": (lambda f: 1 / (1 + f**16), 0.17),
    "cosine": (lambda f: np.cos(np.pi / 2 * np.minimum(f, 1)), 0.28),
    "hann": (lambda f: np.cos(np.pi / 2 * np.minimum(f, 1)) ** 2, 0.38),
    "soft": (lambda f: np.exp(-np.minimum(5 * f**2, 30)), 0.5),
}


def _paths(density: np.ndarray, angles: np.ndarray) -> np.ndarray:
    """For each angle and each pixel of a small grid, the body's thickness along the ray, over the greatest."""
    small = resized(density[None], (SIDE, SIDE), Image.Resampling.BOX).ravel()
    y, x = (
        axis * side / max(density.shape) for axis, side in zip(coordinates((SIDE, SIDE)), density.shape, strict=True)
    )
    paths = []
    for angle in angles:
        offset = (math.sin(angle) * y + math.cos(angle) * x).ravel()
        offset -= offset.min()
        below, part = offset.astype(int), offset % 1
        sums = np.bincount(below, small * (1 - part), 2 * SIDE) + np.bincount(below + 1, small * part, 2 * SIDE)
        paths.append(np.interp(offset, np.arange(len(sums)), sums).reshape(SIDE, SIDE))
    return blurred(np.array(paths) / (np.max(paths) + 1e-9), 0.7)


def reconstruction_noise(rng: Generator, density: np.ndarray, kernel: str, cutoff: float) -> np.ndarray:
    """At any scale. `density` is 0 in air and 1 in water, and `cutoff` is in cycles a pixel."""
    down, across = frequencies(shape := density.shape)
    frequency, direction = np.sqrt(down**2 + across**2), np.arctan2(down, across)
    interpolation = np.exp(-rng.uniform(0, 0.8) * np.minimum(frequency / cutoff, 3) ** 2)
    amplitude = (
        np.sqrt(frequency + rng.uniform(0, 0.1) * cutoff) * KERNELS[kernel][0](frequency / cutoff) * interpolation
    )
    angles = (np.arange(WEDGES) + pick(rng, {0: 1, rng.random(): 1})) * np.pi / WEDGES
    # A filter in the beam and a modulated tube may take back much of the body's attenuation.
    attenuation = pick(rng, {log_uniform(rng, 1, 5): 1, rng.uniform(4, 10): 1})
    deviations = np.exp(attenuation / 2 * _paths(density, angles))
    noise = np.zeros(shape, np.float32)
    for angle, deviation in zip(angles.tolist(), resized(deviations, shape, Image.Resampling.BILINEAR), strict=True):
        turns = (direction - angle) / np.pi
        wedge = np.sqrt(np.maximum(1 - WEDGES * np.abs(turns - np.rint(turns)), 0))
        noise += deviation * with_spectrum(rng, shape, amplitude * wedge)
    return noise


def streaks(rng: Generator, shape: Shape, centre: tuple[int, int]) -> np.ndarray:
    """Of deviation 1: the rays through one dense place, which few photons pass."""
    y, x = (axis - int(middle) for axis, middle in zip(coordinates(shape), centre, strict=True))
    count = int(log_uniform(rng, 100, 500))
    rays = blurred(normal(rng, (1, count + 1)) ** 3, (0, 0.7))[0]
    rays *= np.exp(rng.uniform(0, 2) * np.cos(2 * np.pi * (np.arange(count + 1) / count + rng.random())))
    place = (np.arctan2(y, x) / np.pi % 1) * count
    radius = np.sqrt(y**2 + x**2) / (count / 6)
    return standardised(np.interp(place, np.arange(count + 1), rays).astype(np.float32) * radius / (1 + radius**2))
