"""Fit the noise measurement's four networks in turn, as each uses those before it."""

import multiprocessing
import os
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.common import data_folder
from halm_cli.noise import network

from .credits import credits_for
from .designs import DESIGNS
from .storage import SEED, save_coefficients
from .targets import Rows


def gather(make: Callable[..., Rows | None], data: Path, stream: int, numbers: range) -> Rows:
    """Each example has its own seed, so the rows do not depend on the number of processes."""
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    with multiprocessing.get_context("spawn").Pool() as pool:
        parts = [part for part in pool.imap(partial(make, data), [(SEED, stream, k) for k in numbers], 50) if part]
    return {key: np.vstack([part[key] for part in parts], dtype=np.float32) for key in parts[0]}


def fit(name: str, rows: Rows) -> None:
    """Replace one network in the file of coefficients."""
    import torch  # Not in the processes that simulate.

    from . import train

    torch.set_num_threads(2)  # Another number would round differently.
    stored = np.load(network.COEFFICIENTS)
    values = {key: stored[key] for key in stored.dtype.names if not key.startswith(name)}
    values |= train.train(name, rows, DESIGNS[name])
    save_coefficients(network.COEFFICIENTS, values)


def main() -> None:
    data = data_folder(__doc__)
    for stream, (name, design) in enumerate(DESIGNS.items()):
        fit(name, gather(design.rows_of, data, stream, range(design.examples)))
    network.COEFFICIENTS.with_name("CREDITS.md").write_text(credits_for(data), "utf-8")


if __name__ == "__main__":
    main()
