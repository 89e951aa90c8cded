"""The automatic method's pictures stay as they are, up to rounding, unless a change is meant to improve them.

automatic_results.npz holds some pixels of each run's result. After such a change, or a new fit, check the benchmarks,
and then store the pixels again:

    python -m tests.test_automatic_results
"""

from pathlib import Path

import numpy as np
import pytest

from tests.support import psnr
from tests.test_released_results import clean, colour, gray, photons, random, scratches, some_pixels, speckled

STORED = Path(__file__).with_name("automatic_results.npz")
LEAST_AGREEMENT = 55  # In dB. On another processor, rounding puts a few blocks into other groups.


def frames(step):
    """A scene that moves by so many pixels from one frame to the next."""
    scenes = np.stack([clean()[:64, step * k : step * k + 64, 1] for k in range(8)])
    return scenes + random().normal(0, 0.06, scenes.shape)


def mosaic():
    rows, columns = np.indices((128, 128))
    return clean()[rows, columns, rows % 2 + columns % 2] + random().normal(0, 0.03, rows.shape)


RUNS = {
    "gray": (gray, {}),
    "colour": (colour, {}),
    "poisson": (photons, {}),
    "speckle": (speckled, {}),
    "volume": (lambda: frames(0), {"stack": "volume"}),
    "time": (lambda: frames(2), {"stack": "time"}),
    "mosaic": (mosaic, {}),
    "mask": (gray, {"mask": scratches()}),
    "polish": (colour, {"polish": True}),
}


@pytest.mark.parametrize("name", RUNS)
def test_an_automatic_run_gives_the_stored_picture(name):
    with np.load(STORED) as stored:
        assert psnr(some_pixels(*RUNS[name]), stored[name]) > LEAST_AGREEMENT


if __name__ == "__main__":
    np.savez_compressed(STORED, **{name: some_pixels(*run) for name, run in RUNS.items()})
