"""The mixture of examples that the networks are fitted to.

A composed example has a scene, a noise and a chain of edits that are all drawn independently, so that every
combination occurs. The others imitate one instrument each, such as a camera or a CT scanner.
"""

from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
from numpy.random import Generator

from . import coarse, details, edits, fine, noises
from .chance import log_uniform, pick
from .example import Example
from .fields import coordinates, field
from .filters import Shape, blurred, rounded
from .scenes import scene

SHARES = {"composed": 0.35, "fine": 0.4, "coarse": 0.25}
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


def composed(rng: Generator, data: Path, shape: Shape, colour: bool) -> Example:
    truth = scene(rng, data, shape, colour, details.ANY)
    if rng.random() < 0.2:  # The lens is soft, or a part of the scene is out of focus.
        far = pick(rng, {1: 2, 0: 1}) or blurred(field(rng, shape, 60) > 0, 6)
        truth = truth + far * (blurred(truth, rng.uniform(0.4, 0.8) if np.isscalar(far) else rng.uniform(2, 5)) - truth)
    made = edits.edited(rng, pick(rng, noises.ANY)(rng, truth), pick(rng, {0: 2.5, 1: 5.5, 2: 1.5, 3: 0.5}))
    if rng.random() < 0.2 or np.std(made.truth) < 0.01 or made.truth.mean() < 0.03:  # Those need more than 8 bits.
        return made
    clean, made = made.is_clean, edits.clipped(made)
    return replace(made, noisy=rounded(made.noisy), truth=rounded(made.truth) if clean else made.truth)


def series(rng: Generator, data: Path) -> Example:
    """A stack that pans, and may fade. Its planes are (channels, frames, rows, columns)."""
    count, side, speed = int(rng.integers(4, 10)), int(rng.integers(64, 112)), pick(rng, {0: 2, 1: 1, 2: 1})
    whole = scene(rng, data, (side, side + speed * count), rng.random() < 0.2, details.ANY)
    light = np.geomspace(1, pick(rng, {1: 2, rng.uniform(0.1, 1): 1}), count, dtype=np.float32)
    frames = [light[k] * whole[..., speed * k : speed * k + side] for k in range(count)]
    # The frames get their noise as one tall picture, so that it is of one kind.
    made = pick(rng, {noises.plain: 3, noises.counted: 2})(rng, np.concatenate(frames, axis=1))
    noisy, truth = (np.float32(x).reshape(len(whole), count, side, side) for x in (made.noisy, made.truth))
    return replace(made, noisy=noisy, truth=truth)


def mosaic(rng: Generator, data: Path) -> Example:
    """A colour camera's raw frame, of a scene that may be sharper than a lens would leave it."""
    shape = tuple((2 * log_uniform(rng, 70, 150, 2).astype(int)).tolist())
    light = scene(rng, data, shape, True, details.ANY) * rng.uniform(0.4, 1, (3, 1, 1)).astype(np.float32)
    y, x = np.indices(shape) + rng.integers(2, size=(2, 1, 1))
    filtered = np.take_along_axis(np.broadcast_to(light, (3, *shape)), (y % 2 + x % 2)[None], 0)
    made = pick(rng, {noises.plain: 2, noises.counted: 3})(rng, filtered)
    return replace(made, noisy=np.float32(made.noisy), truth=np.float32(made.truth))


def _composed_example(rng: Generator, data: Path) -> Example:
    sides = pick(rng, {(110, 200): 4.5, (192, 300): 3, (40, 110): 1.5})
    return composed(rng, data, tuple(log_uniform(rng, *sides, 2).astype(int).tolist()), rng.random() < 0.45)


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
    makers = {"composed": _composed_example, "fine": partial(_fine_example, real_weight=real_weight)}
    made = makers.get(pick(rng, SHARES), _coarse_example)(rng, data)
    if rng.random() < 0.15 and min(made.noisy.shape[1:]) > 40 and made.valid is None:
        made = _spoiled(rng, made)
    turned = rng.random() < 0.5

    def finished(planes: np.ndarray) -> np.ndarray:
        return np.ascontiguousarray(planes.swapaxes(-1, -2) if turned else planes, np.float32)

    valid = None if made.valid is None else finished(made.valid) > 0
    return replace(made, noisy=finished(made.noisy), truth=finished(made.truth), valid=valid)
