import re

import numpy as np
import pytest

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
