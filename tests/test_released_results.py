"""With `a` or `b`, a release's picture stays, up to rounding.

released_results.npz holds some pixels of each run's result. To add a run, add it to `RUNS`, and store its result with
the release that is to be held first on the path:

    PYTHONPATH=/path/to/that/release python tests/test_released_results.py

That stores only the runs that the file lacks. Never store a run again to make this test pass.

A run with `refine` follows the fitted noise measurement, so its pixels may change. It must stay as good as in the best
release, to within what a new fit changes by chance.
"""

from pathlib import Path

import imageio.v3 as iio
import numpy as np
import pytest

import halm_cli

STORED = Path(__file__).with_name("released_results.npz")
SAMPLES = Path(__file__).parent.parent / "sample_images"
KEPT_LINES = 24  # Along each of a picture's two axes, from the first line to the last.
# On the [0, 1] scale, where an 8-bit level is 4e-3. Backends and instruction sets stay well within both.
LARGEST_ERROR, LARGEST_RMS_ERROR = 1e-3, 1e-4


def read(name):
    return iio.imread(SAMPLES / f"{name}.png")


def random():
    """NumPy keeps this generator's numbers the same in every version."""
    return np.random.RandomState(0)


def gray():
    return read("camera_noisy")[40:130, 80:180] / 255


def colour():
    return read("astronaut_noisy")[30:100, 80:160] / 255


def clean():
    return read("astronaut_clean")[30:158, 60:188] / 255


def speckled():
    return clean()[..., 1] * random().gamma(25, 1 / 25, (128, 128))


def photons():
    return random().poisson(45 * clean()) / 45


def stack():
    return np.stack([gray()[2 * k : 2 * k + 40, k : k + 44] for k in range(6)])


def large():
    """Over two million pixels, so the fast solver cuts it into tiles."""
    return np.tile(read("camera_noisy")[:250, :250], (6, 6)).astype(np.float32) / 255


def scratches():
    return np.indices(gray().shape).sum(axis=0) % 23 < 3


A, AB = {"a": 0.03}, {"a": 0.02, "b": 0.005}
FAST = AB | {"solver": "fast"}
RUNS = {
    "a alone": (gray, A),
    "b alone": (gray, {"b": 0.01}),
    "paper, neumann": (gray, AB | {"boundary": "neumann"}),
    "paper, trv": (gray, {"a": 0.001, "b": 0.0001, "model": "trv"}),
    "paper, tac": (gray, AB | {"model": "tac"}),
    "paper, proved step": (gray, AB | {"tau": "auto", "alpha": 2, "max_iter": 40}),
    "fast, periodic": (gray, FAST),
    "fast, neumann": (gray, FAST | {"boundary": "neumann"}),
    "fast, trv": (gray, {"a": 0.001, "b": 0.0001, "model": "trv", "solver": "fast"}),
    "fast, tac": (gray, FAST | {"model": "tac"}),
    "gaussian, 16 bits": (
        lambda: np.rint(4095 * gray()).astype(np.uint16),
        AB | {"noise": "gaussian", "data_range": 4095},
    ),
    "speckle": (speckled, {"a": 0.06, "b": 0.01, "noise": "speckle"}),
    # Stored from the first release, 5626b31, as the second gave a worse picture.
    "poisson": (photons, AB | {"noise": "poisson"}),
    "separate colour": (colour, AB),
    "joint colour": (colour, AB | {"color": "joint"}),
    "mask": (gray, AB | {"mask": scratches()}),
    "planes": (stack, FAST),
    "paper, volume": (stack, AB | {"stack": "volume"}),
    "fast, volume with spacing": (stack, FAST | {"stack": "volume", "spacing": (2, 1, 1), "boundary": "neumann"}),
    "tiles": (large, FAST | {"max_iter": 8}),
}


def some_pixels(make, keywords, backend=None):
    """Denoise what `make` returns, and give a grid of the result's pixels, on the [0, 1] scale."""
    result = halm_cli.denoise(make(), backend=backend, **keywords).image
    if result.shape[-1] == 3:
        result = np.moveaxis(result, -1, 0)
    rows, columns = (np.linspace(0, side - 1, KEPT_LINES).astype(int) for side in result.shape[-2:])
    return (result[..., rows[:, None], columns] / keywords.get("data_range", 1)).astype(np.float32)


@pytest.mark.parametrize("backend", ["native", "numpy"])
@pytest.mark.parametrize("name", RUNS)
def test_a_run_with_a_or_b_gives_the_released_picture(name, backend):
    with np.load(STORED) as stored:
        errors = some_pixels(*RUNS[name], backend) - stored[name]
    assert np.abs(errors).max() < LARGEST_ERROR
    assert np.sqrt(np.mean(errors**2)) < LARGEST_RMS_ERROR


# The best PSNR that any release gave on a sample picture, with a=0.02, refine=True and the fast solver.
BEST_REFINED = [
    ("astronaut", {}, 29.52),
    ("astronaut", {"color": "joint"}, 31.52),
    ("astronaut", {"strength": 1.3}, 29.99),
    ("astronaut", {"model": "tac"}, 29.11),
    ("astronaut", {"boundary": "neumann"}, 29.52),
    ("astronaut", {"alpha": 10}, 29.50),
    ("astronaut", {"outliers": "auto"}, 29.08),
    ("astronaut", {"nodata": 0}, 27.94),
    ("camera", {}, 34.18),
    ("camera", {"strength": 1.3}, 33.48),
    ("ball", {}, 41.27),
    ("ball", {"strength": 1.3}, 41.57),
    ("astronaut", {"sigma": 0.093}, 29.38),
    ("astronaut", {"solver": "paper"}, 29.62),
    ("astronaut", {"solver": "paper", "color": "joint"}, 31.59),
]


@pytest.mark.parametrize(("name", "keywords", "best"), BEST_REFINED, ids=str)
def test_a_run_with_refine_is_as_good_as_in_any_release(name, keywords, best):
    result = halm_cli.denoise(read(f"{name}_noisy"), **{"a": 0.02, "refine": True, "solver": "fast"} | keywords).image
    assert -10 * np.log10(np.mean((result / 255 - read(f"{name}_clean") / 255) ** 2)) > best - 0.05


def store_new_runs():
    stored = dict(np.load(STORED)) if STORED.exists() else {}
    new = {name: some_pixels(*run) for name, run in RUNS.items() if name not in stored}
    np.savez_compressed(STORED, **stored, **new)
    print(f"Stored from {Path(halm_cli.__file__).parent}: {'; '.join(new) or 'nothing'}")


if __name__ == "__main__":
    store_new_runs()
