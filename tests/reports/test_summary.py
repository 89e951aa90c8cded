import re

import numpy as np
import pytest

from halm_cli.errors import NO_KERNEL
from halm_cli.reports.summary import describe_batch
from tests.support import halm, noisy, report, sample

pytestmark = pytest.mark.usefixtures("here")

BALL = sample("ball")


def summary_of(image, *flags):
    np.save("in.npy", image)
    return halm("denoise", "in.npy", "out.npy", *flags).stdout


@pytest.mark.parametrize(
    ("dtype", "white", "sigma", "flags"),
    [
        ("int16", 1000, 5, []),
        ("int16", 1000, 5, ["--data-range", 4095]),
        ("uint16", 40000, 1500, []),
        ("uint8", 200, 8, []),
        ("float32", 500, 20, []),
    ],
)
def test_sigma_is_shown_in_the_stored_values_too(dtype, white, sigma, flags):
    summary = summary_of(np.rint(noisy(white * (0.2 + BALL), sigma)).astype(dtype), *flags)
    assert float(re.search(r"= ([\d.]+) in stored values", summary)[1]) == pytest.approx(sigma, rel=0.1)


def test_sigma_is_shown_once_for_floats_on_0_to_1():
    assert re.search(r"sigma [\d.]+, correlation", summary_of(noisy(BALL, 0.05)))


def test_the_sigma_of_speckle_is_shown_as_a_share_of_the_brightness():
    summary = summary_of(500 * BALL * noisy(np.ones_like(BALL), 0.1), "--noise", "speckle")
    assert float(re.search(r"= ([\d.]+)% of the brightness", summary)[1]) == pytest.approx(10, rel=0.1)


def test_a_small_energy_keeps_its_digits():
    summary = summary_of(np.rint(noisy(1000 * BALL, 5)).astype(np.int16))
    energy = report("denoise", "in.npy", "out.npy")["energy"]
    assert 0 < energy < 0.005
    assert float(re.search(r"energy (\S+)", summary)[1]) == pytest.approx(energy, rel=0.01)


def test_a_batch_lists_its_gravest_files_first_and_no_more_than_twenty():
    fine = {"input": "fine", "error": None, "warnings": [NO_KERNEL], "put_back": 0.19, "parameters": {}}
    unchanged = fine | {"input": "clean", "parameters": {"nearly_unchanged": True}}
    files = [*[unchanged] * 25, fine, fine | {"input": "stars", "put_back": 0.4, "warnings": ["one", "two"]}]
    lines = describe_batch({"done": 27, "skipped": 0, "failed": 0, "seconds": 1, "files": files}).splitlines()
    assert lines[2] == "  stars: 2 warnings, 40% of what was removed was put back"
    assert lines[3:] == [*["  clean: nearly unchanged"] * 19, "  and 6 more. --json tells of every file."]
