"""The rows that the `check` network is fitted to. A row is one picture, of which some blocks are drawn."""

from functools import partial
from pathlib import Path
from typing import NamedTuple
from unittest.mock import patch

import numpy as np
from numpy.random import Generator

from halm_cli import denoise
from halm_cli.engine.stages.put_back import known_and_result, removal_in
from halm_cli.engine.tile_work import TileWork
from halm_cli.image.tiles import reduced
from halm_cli.methods import automatic
from halm_cli.noise.blocks import BLOCK, cut, padded
from halm_cli.noise.check import gather_evidence
from halm_cli.patterns.mosaic import as_four_channels

from . import simulate
from .chance import log_uniform, pick
from .example import Example
from .targets import REAL_WEIGHT, Rows

BLOCKS = 40  # From each picture.
KINDS = {"picture": 0.88, "series": 0.06, "mosaic": 0.06}  # The shares of the examples.
MISREAD = 0.12  # The share in which too much is removed on purpose, as happens to pictures unlike any simulated.


class Blocks(NamedTuple):
    """Each has a row for each block."""

    features: np.ndarray
    clues: np.ndarray  # Each clue of each pixel, over what is usual there.
    removed: np.ndarray  # For each pixel, the square of input − result, summed over the channels.
    crossed: np.ndarray  # Likewise, (input − result) × (result − truth).
    error: np.ndarray  # The sum of the squares of result − truth.


def _record(truth: np.ndarray, found: list[Blocks], work: TileWork) -> None:
    """A stage in place of the check. `truth` is (channels, frames, rows, columns)."""
    if truth.shape[1] > 1 and not work.neighbours:
        return
    given, result = known_and_result(work)
    evidence = gather_evidence(removal_in(work, given, result))
    places = work.neighbours.places if work.neighbours else [0]
    wanted = work.plan.scale.to_unit(work.tile.crop_planes(truth[:, places]), np.float32)
    removed, error = given - result, np.nan_to_num(result - wanted)
    core = (..., *reduced(work.tile.inner, BLOCK))

    def by_block(planes: np.ndarray) -> np.ndarray:
        return cut(padded(planes, BLOCK))[(*core, slice(None))].reshape(*planes.shape[:-3], -1, BLOCK**2)

    clues = by_block(evidence.clues[..., : BLOCK * evidence.usual.shape[-1]])
    clues[: len(evidence.usual)] /= evidence.usual[core].reshape(len(evidence.usual), -1, 1)
    sums = (by_block((x * y).sum(axis=0)) for x, y in ((removed, removed), (removed, error), (error, error)))
    features = evidence.features[core].reshape(len(evidence.features), -1).T
    found.append(Blocks(features, np.hstack(clues), next(sums), next(sums), next(sums).sum(axis=1, keepdims=True)))


def _blocks_of(made: Example, rng: Generator, mosaic: bool) -> list[Blocks]:
    stack, colour, found = made.noisy.ndim == 4, len(made.noisy) == 3, list[Blocks]()
    truth = np.where(np.isnan(made.noisy), np.nan, made.truth)
    truth = as_four_channels(truth) if mosaic else truth
    options = {"stack": "time"} if stack else {"refine": rng.random() > 0.03}
    misread = pick(rng, {1: 1 - MISREAD, log_uniform(rng, 1.3, 6): MISREAD})
    measure = automatic.Automatic._measure

    def measure_wrongly(*arguments: object) -> object:
        chosen = measure(*arguments)
        return chosen._replace(noise=chosen.noise.times(misread))

    record = partial(_record, truth if stack else truth[:, None], found)
    with patch.object(automatic, "put_back", record), patch.object(automatic.Automatic, "_measure", measure_wrongly):
        pixels = np.moveaxis(made.noisy, 0, -1)
        options |= {"color": "bayer" if mosaic else None if colour else "separate", "outliers": "keep"}
        denoise(pixels, data_range=1, channel_axis=-1, threads=1, **options)
    return found


def check_rows(data: Path, seed: tuple[int, ...]) -> Rows | None:
    """Blocks with more at stake are likelier to be drawn, and count for less.

    Errors are in units of the picture's. The last two targets are the input's error and the square of the range.
    """
    rng = np.random.default_rng((*seed, 3))
    kind = pick(rng, KINDS)
    made = simulate.example(data, seed, REAL_WEIGHT) if kind == "picture" else getattr(simulate, kind)(rng, data)
    if not (found := _blocks_of(made, rng, kind == "mosaic")):
        return None
    blocks = Blocks(*map(np.vstack, zip(*found, strict=True)))
    stake = (blocks.error[:, 0] + blocks.removed.sum(axis=1)).astype(np.float64)
    if not blocks.removed.any() or not (total := blocks.error.sum(dtype=np.float64)):
        return None
    odds = 0.4 * stake / stake.sum() + 0.4 * blocks.error[:, 0] / total + 0.2 / len(stake)
    chosen = np.cumsum(odds).searchsorted((np.arange(BLOCKS) + rng.random()) / BLOCKS).clip(0, len(odds) - 1)
    weights = 1 / (BLOCKS * odds[chosen, None] * total)
    before = np.nanmean(np.square(made.noisy - made.truth))
    whole = np.array([before, np.ptp(made.truth) ** 2]) * len(made.noisy) * blocks.removed.size / total
    columns = blocks.clues[chosen], *(own[chosen] * weights for own in blocks[2:]), np.tile(whole, (BLOCKS, 1))
    return {"inputs": blocks.features[None, chosen], "targets": np.hstack(columns, dtype=np.float32)[None]}
