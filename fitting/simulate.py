"""The mixture of examples that the networks are fitted to."""

from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.random import Generator

from . import coarse, fine
from .chance import log_uniform, pick
from .example import Example
from .fields import coordinates, field

COARSE_SHARE = 0.3  # Of the examples.
COARSE_SIDES = 160, 400


def _spoiled(rng: Generator, example: Example) -> Example:
    """With padding, a burnt-out area, or hidden pixels."""
    shape, (low, high) = example.noisy.shape[1:], (example.noisy.min(), example.noisy.max())
    y, x = (axis / side for axis, side in zip(coordinates(shape), shape, strict=True))
    frame = (np.abs(y - rng.uniform(0.3, 0.7)) < rng.uniform(0.15, 0.6)) & (np.abs(x - 0.5) < rng.uniform(0.2, 0.6))
    valid = [frame, field(rng, shape, log_uniform(rng, 10, 60)) > rng.normal(-0.3, 0.5)][rng.integers(2)]
    value = pick(rng, {"low": 2, "below": 2, "high": 2, "middle": 1, "hidden": 2, "scattered": 2})
    if value == "scattered":
        valid = field(rng, shape, log_uniform(rng, 0.3, 3)) > rng.uniform(-2.5, -0.5)
    fill = {"low": low, "below": low - (high - low) * log_uniform(rng, 0.05, 20), "high": high}.get(value, np.nan)
    fill = np.median(example.noisy) if value == "middle" else fill
    if valid.mean() < 0.1:
        return example
    truth = example.truth if np.isnan(fill) else np.where(valid, example.truth, fill)
    return replace(example, noisy=np.where(valid, example.noisy, fill), truth=truth, valid=valid)


def _fine_example(rng: Generator, data: Path, real_weight: float) -> Example:
    colour = rng.random() < 0.4
    sides = pick(rng, {(96, 200): 4.5, (192, 320): 2 if colour else 3, (12, 100): 1.7})
    shape = tuple(log_uniform(rng, *sides, 2).astype(int).tolist())
    if rng.random() < 0.015:
        shape = int(rng.integers(1, 8)), int(log_uniform(rng, 40, 250))
    weights = dict(fine.COLOUR if colour else fine.GRAY)
    weights[fine.recorded] *= real_weight
    if max(shape) < 100:  # Most small pictures are thumbnails, whose shrinking has left no coarse noise.
        weights = {make: weight * {fine.clean: 3, fine.white: 1}.get(make, 0.4) for make, weight in weights.items()}
    return pick(rng, weights)(rng, data, shape, colour)


def _coarse_example(rng: Generator, data: Path) -> Example:
    colour = rng.random() < 0.2
    side = log_uniform(rng, *COARSE_SIDES)
    shape = tuple((side * log_uniform(rng, 0.85, 1.15, 2)).clip(*COARSE_SIDES).astype(int).tolist())
    return pick(rng, coarse.COLOUR if colour else coarse.GRAY)(rng, data, shape, colour)


def example(data: Path, seed: tuple[int, ...], real_weight: float = 1) -> Example:
    """`real_weight` is a factor on the odds of a real pair."""
    rng = np.random.default_rng(seed)
    made = _coarse_example(rng, data) if rng.random() < COARSE_SHARE else _fine_example(rng, data, real_weight)
    if rng.random() < 0.15 and min(made.noisy.shape[1:]) > 40 and made.valid is None:
        made = _spoiled(rng, made)
    turned = rng.random() < 0.5

    def finished(planes: np.ndarray) -> np.ndarray:
        return np.ascontiguousarray(planes.swapaxes(-1, -2) if turned else planes, np.float32)

    valid = None if made.valid is None else finished(made.valid) > 0
    return replace(made, noisy=finished(made.noisy), truth=finished(made.truth), valid=valid)
