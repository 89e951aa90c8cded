"""Fit the networks of --polish to the default's results. Run it again after an interruption, and it goes on."""

import argparse
import multiprocessing
import os
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.common import data_folder
from halm_cli.polish.unet import coefficients_path

from ..storage import SEED, save_coefficients
from .examples import make_pair
from .stages import EXAMPLES, STAGES, Stage

STREAM = 10  # Of random numbers. Those before it are the noise measurement's.


def simulate(data: Path, planes: int, work: Path) -> tuple[np.ndarray, np.ndarray]:
    """The examples' planes and descriptions, from the work folder if they are there."""
    paths = work / f"planes{planes}.npy", work / f"descriptions{planes}.npy"
    if not paths[1].exists():
        seeds = [(SEED, STREAM + planes, number) for number in range(EXAMPLES[planes])]
        with multiprocessing.get_context("spawn").Pool() as pool:
            pairs = pool.map(partial(make_pair, data, planes), seeds, 50)
        for path, parts in zip(paths, zip(*pairs, strict=True), strict=True):
            np.save(work / "unfinished.npy", np.stack(parts))
            (work / "unfinished.npy").replace(path)
    return np.load(paths[0], mmap_mode="r"), np.load(paths[1])


def run_stage(data: Path, work: Path, stage: Stage) -> None:
    from .train import Examples, load_network, train  # PyTorch is not needed in the processes that simulate.

    train(stage, Examples(*simulate(data, stage.planes, work)), work, (SEED, STREAM, STAGES.index(stage)))
    save_coefficients(coefficients_path(stage.planes), load_network(stage.state_in(work)).coefficients())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--work", type=Path, default=Path("build/fit"), help="where examples and states are kept")
    data, work = data_folder(parser), parser.parse_args().work
    work.mkdir(parents=True, exist_ok=True)
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    for stage in STAGES:
        run_stage(data, work, stage)


if __name__ == "__main__":
    main()
