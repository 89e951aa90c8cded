"""Heights of land and of other rough surfaces. Their small relief looks much like coarse noise."""

from functools import cache

import numpy as np
from numpy.random import Generator
from PIL import Image

from .chance import log_uniform, normal, pick
from .fields import field, fractal
from .filters import Shape, blurred, resized, standardised, stretched
from .library import crop

LANDSCAPES = 24  # Erosion is slow, so this many are made once, and cropped.
SIDES = (13, 25, 50, 100, 200, 400)  # Each is eroded at one size after another.
_NEIGHBOURS = [(down, across) for down in (-1, 0, 1) for across in (-1, 0, 1) if down or across]


def _receivers(rng: Generator, height: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The flat index of the pixel that each one drains to, and its distance. A pit drains to itself.

    The slopes are varied at random, or the rivers would run along the grid.
    """
    rows, columns = height.shape
    around = np.pad(height, 1, constant_values=np.inf)
    steepest, step, distance = np.zeros_like(height), np.zeros(height.shape, int), np.zeros_like(height)
    for down, across in _NEIGHBOURS:
        length = (down**2 + across**2) ** 0.5
        drop = height - around[1 + down : 1 + down + rows, 1 + across : 1 + across + columns]
        slope = drop / length * np.exp(0.3 * normal(rng, height.shape))
        steeper = slope > steepest
        steepest = np.maximum(slope, steepest)
        step, distance = np.where(steeper, down * columns + across, step), np.where(steeper, length, distance)
    return np.arange(height.size) + step.ravel(), distance.ravel()


def _eroded(rng: Generator, height: np.ndarray, steepness: np.ndarray, concavity: float, hill: float) -> np.ndarray:
    """The steady state of rivers that cut into rising land: slope = steepness · (1 + drained area/hill)^−concavity.

    Sums along the rivers are taken in jumps of 1, 2, 4 and more pixels.
    """
    receivers, distance = _receivers(rng, height)
    jumps = [receivers]
    while not np.array_equal(further := jumps[-1][jumps[-1]], jumps[-1]):
        jumps.append(further)
    area = np.ones(height.size)
    for jump in jumps:
        area += np.bincount(jump, area, height.size)
    rise = distance * steepness.ravel() * (1 + area / hill) ** -concavity
    for jump in jumps:
        rise += rise[jump]
    return (rise + height.ravel()[jumps[-1]]).reshape(height.shape).astype(np.float32)


@cache
def _landscape(number: int) -> np.ndarray:
    rng = np.random.default_rng(number)
    concavity, hill = rng.uniform(0.4, 0.9), log_uniform(rng, 3, 60)
    hardness = np.exp(rng.uniform(0.1, 0.6) * fractal(rng, (SIDES[-1],) * 2, 2))[None]
    height = fractal(rng, (SIDES[0],) * 2, 2)[None]
    for side in SIDES:
        pixel = SIDES[-1] / side
        height, steepness = (resized(x, (side, side), Image.Resampling.BILINEAR) for x in (height, hardness))
        for _ in range(2):
            height = _eroded(rng, height[0], pixel * steepness, concavity, hill / pixel**2)[None]
    return height


def _valleys(rng: Generator, shape: Shape) -> np.ndarray:
    """Branching valleys, on larger hills."""
    landscape = _landscape(int(rng.integers(LANDSCAPES)))[:, :: pick(rng, {1: 1, -1: 1}), :: pick(rng, {1: 1, -1: 1})]
    height = standardised(crop(rng, [landscape], shape, log_uniform(rng, 0.6, 2))[0])
    return height + log_uniform(rng, 0.1, 2) * fractal(rng, shape, rng.uniform(2, 2.8))


def _ridges(rng: Generator, shape: Shape) -> np.ndarray:
    """Creases at every size, which are ridges or valleys. The small ones may keep to the high ground."""
    height, weight = np.zeros(shape, np.float32), 1
    exponent, sign, bond = rng.uniform(0.7, 1.3), pick(rng, {1: 1, -1: 1}), rng.uniform(0, 0.9)
    for width in (log_uniform(rng, 1, 2.5) * 2.2 ** np.arange(5))[::-1].tolist():
        crease = np.abs(field(rng, shape, width))
        height += sign * width**exponent * weight * crease
        weight = 1 - bond + bond * np.minimum(crease, 1.5)
    return height


def _power_law(rng: Generator, shape: Shape) -> np.ndarray:
    """From a fracture to gentle dunes, and now and then drawn out, as by a tool or the wind."""
    stretch = pick(rng, {1: 3, log_uniform(rng, 1, 4): 1})
    return fractal(rng, shape, rng.uniform(1.4, 2.8), stretch, log_uniform(rng, 80, 1000))


def surface(rng: Generator, shape: Shape) -> np.ndarray:
    """One plane on [0, 1]. Some have plains between their mountains, or a sea."""
    height = standardised(pick(rng, {_valleys: 4, _ridges: 2, _power_law: 4})(rng, shape))
    height = blurred(height, pick(rng, {0: 1, rng.uniform(0.4, 1.2): 1}))
    if rng.random() < 0.3:
        height = np.logaddexp(0, rng.uniform(0.5, 2) * height)
    if rng.random() < 0.1:
        height = np.maximum(height, height.mean() - rng.uniform(0, 1) * height.std())
    return stretched(height)
