"""How often the automatic method does harm, on ordinary scenes with ordinary noise and one edit each."""

import math
from collections.abc import Sequence
from functools import cache, partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from PIL import Image

from fitting import details, edits, library, noises
from fitting.chance import pick
from fitting.example import Example
from fitting.filters import rounded
from halm_cli import denoise

from .common import data_folder, in_parallel, psnr, table

CASES, SIDE = 2000, 224
CLEAN_SHARE = 1 / 6
HARM, BEHIND, UNCHANGED = 0.5, 1.5, 40  # In dB: a loss against the input, one against --sigma, and a PSNR.
EDITS = [None, None, *edits.EDITS]


class Score(NamedTuple):
    """The figures are PSNRs."""

    scene: str
    edit: str
    given: float | None  # None if the picture has no noise.
    result: float
    told: float  # With the true deviation as --sigma.
    warned: bool


def _scene(rng: Generator, photographs: list[np.ndarray]) -> tuple[str, np.ndarray]:
    """A photograph is halved, which takes its own grain away."""
    colour, name = rng.random() < 0.5, pick(rng, {"photograph": 15, "page": 3, "points": 2})
    if name == "photograph":
        photograph = photographs[rng.integers(len(photographs))]
        rows, columns = (min(SIDE, side // 2) for side in photograph.shape[1:])
        return name, library.crop(rng, [photograph], (rows, columns), 2, colour, Image.Resampling.BOX)
    return name, getattr(details, name)(rng, Path(), (SIDE, SIDE), colour).astype(np.float32)


def score(photographs: list[np.ndarray], number: int) -> Score:
    """The case follows from its number. The photographs are (channels, rows, columns) on the range from 0 to 1."""
    rng, edit = np.random.default_rng([1, number]), EDITS[number % len(EDITS)]
    name, scene = _scene(rng, photographs)
    made: Example = (noises.none if (clean := rng.random() < CLEAN_SHARE) else noises.plain)(rng, scene)
    made = edits.clipped(edit(rng, made) if edit else made)
    given, truth = (np.moveaxis(planes, 0, -1).squeeze() for planes in (rounded(made.noisy), made.truth))
    pixels = np.rint(255 * given).astype(np.uint8)
    result, before = denoise(pixels, threads=1), psnr(given, truth)
    told = math.nan if clean else psnr(denoise(pixels, sigma=10 ** (-before / 20), threads=1).image / 255, truth)
    after, label = min(psnr(result.image / 255, truth), 99), edit.__name__ if edit else "no edit"
    return Score(name, label, None if clean else before, after, told, bool(result.warnings))


def figures(scores: Sequence[Score]) -> dict[str, float]:
    noisy, clean = ([own for own in scores if (own.given is None) == wanted] for wanted in (False, True))
    given, result, told, warned = np.array([own[2:] for own in noisy], float).T
    harmed, behind = result < given - HARM, result < told - BEHIND
    return {
        "Mean gain, dB": float(np.mean(result - given)),
        "Worst, dB": float(np.min(result - given)),
        "Harmed, %": 100 * harmed.mean(),
        "With no warning, %": 100 * np.mean(harmed & (warned == 0)),
        "Behind `--sigma`, %": 100 * behind.mean(),
        "Warned in vain, %": 100 * np.mean((warned > 0) & ~harmed & ~behind),
        "Clean ones changed, %": 100 * np.mean([own.result < UNCHANGED for own in clean] or [0]),
    }


@cache
def _photographs(data: Path) -> list[np.ndarray]:
    return [library.as_planes(Image.open(path).convert("RGB")) for path in sorted((data / "clean/photos").iterdir())]


def _score_on(data: Path, number: int) -> Score:
    return score(_photographs(data), number)


def main() -> None:
    scores = in_parallel(partial(_score_on, data_folder(__doc__)), range(CASES))
    groups = {"all": scores}
    for field in ("scene", "edit"):
        names = sorted({getattr(own, field) for own in scores})
        groups |= {name: [own for own in scores if getattr(own, field) == name] for name in names}
    rows = [(name, len(own), *figures(own).values()) for name, own in groups.items()]
    print(table(["Cases", "Count", *figures(scores)], rows))


if __name__ == "__main__":
    main()
