"""What the benchmarks share: their arguments, the evaluation data, timing, and Markdown tables."""

import argparse
import sys
import time
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

import imageio.v3 as iio
import numpy as np

from fitting.split import paths
from halm_cli.system.threads import core_count

from .pictures import with_gaussian

Pair = tuple[np.ndarray, np.ndarray]  # Noisy and clean, on [0, 1].

PAPER_SIGMA = 0.0015**0.5
REAL_SETS = ("camera", "phone", "microscopy", "oct")


def data_folder(parser: argparse.ArgumentParser | str | None) -> Path:
    """Takes a parser, or the description for one."""
    parser = parser if isinstance(parser, argparse.ArgumentParser) else argparse.ArgumentParser(description=parser)
    parser.add_argument("--data", type=Path, required=True, help="the evaluation data; see docs/benchmarks.md")
    folder = parser.parse_args().data
    if not (folder / "clean").is_dir():
        sys.exit(f"Error: {folder} holds no evaluation data. docs/benchmarks.md gives its sources and layout.")
    return folder


def pictures_in(folder: Path) -> list[np.ndarray]:
    return [iio.imread(path) / 255 for path in sorted(folder.iterdir())]


def held_out(data: Path, folder: str) -> list[np.ndarray]:
    """The pictures of a folder that nothing was fitted to."""
    return [iio.imread(path) / 255 for path in paths(data, folder, fitted=False)]


def real_pairs(data: Path, name: str) -> list[Pair]:
    return list(zip(*(held_out(data, f"real/{name}/{part}") for part in ("noisy", "reference")), strict=True))


def noisy_pairs(pictures: Iterable[np.ndarray], sigma: float) -> list[Pair]:
    return [(with_gaussian(clean, sigma), clean) for clean in pictures]


def quality_sets(data: Path) -> dict[str, tuple[list[Pair], float | None]]:
    """Each set's pairs, and its true σ if the noise is synthetic."""
    gray, colour = pictures_in(data / "clean/gray")[:7], pictures_in(data / "clean/color")
    synthetic = {
        "gray 01–07, σ = √0.0015": (gray, PAPER_SIGMA),
        "gray 01–07, σ = 25/255": (gray, 25 / 255),
        "colour, σ = 25/255": (colour, 25 / 255),
    }
    sets = {name: (noisy_pairs(pictures, sigma), sigma) for name, (pictures, sigma) in synthetic.items()}
    return sets | {f"real/{name}": (real_pairs(data, name), None) for name in REAL_SETS}


def psnr(image: np.ndarray, clean: np.ndarray) -> float:
    return float(-10 * np.log10(max(np.mean((image - clean) ** 2), 1e-30)))


def channel_axis(image: np.ndarray) -> int | None:
    return -1 if image.ndim == 3 else None


def seconds(*works: Callable[[], object], rounds: int) -> list[float]:
    """The least time of each work. They take turns, so that a busy spell slows all alike."""
    least = [np.inf] * len(works)
    for _ in range(rounds):
        for index, work in enumerate(works):
            began = time.perf_counter()
            work()
            least[index] = min(least[index], time.perf_counter() - began)
    return least


def fastest_of(*rivals: Callable[[], object], ours: Callable[[], object], rounds: int) -> tuple[float, float]:
    """Our time, and that of the fastest rival."""
    mine, *theirs = seconds(ours, *rivals, rounds=rounds)
    return mine, min(theirs)


def on_either_type(peer: Callable[..., object], noisy: np.ndarray, *arguments: object, **options: object) -> list:
    return [partial(peer, noisy.astype(dtype), *arguments, **options) for dtype in (np.float32, np.float64)]


def in_parallel(work: Callable[..., Any], *columns: Iterable[Any]) -> list[Any]:
    """`map`, on all cores. Not for anything that is timed."""
    with ProcessPoolExecutor(core_count()) as pool:
        return list(pool.map(work, *columns))


def middle(image: np.ndarray, side: int) -> np.ndarray:
    return image[tuple(slice(max(length - side, 0) // 2, (length + side) // 2) for length in image.shape[:2])]


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """Floats get two decimals, and None a dash."""

    def line(cells: Sequence[object]) -> str:
        texts = ("–" if cell is None else f"{cell:.2f}" if isinstance(cell, float) else str(cell) for cell in cells)
        return f"| {' | '.join(texts)} |\n"

    return line(header) + "|---" * len(header) + "|\n" + "".join(map(line, rows))
