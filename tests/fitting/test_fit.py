"""The targets of `make fit`, on stand-in pictures."""

import numpy as np
import pytest

from fitting import targets
from halm_cli.noise import network


def test_a_seed_gives_the_same_rows_and_they_fit_the_coefficients(data):
    for number in range(40):
        rows, again = (targets.reading_rows(data, (0, 0, number)) for _ in range(2))
        np.testing.assert_equal(rows, again)
        assert np.isfinite(rows["inputs"]).all()
        assert network.predict("reading", rows["inputs"]).shape == rows["targets"].shape


@pytest.mark.parametrize(("name", "width"), [("local", 1), ("tuning", 3)])
def test_the_later_networks_rows_fit_their_coefficients(data, name, width):
    made = (getattr(targets, f"{name}_rows")(data, (0, 1, number)) for number in range(50))
    rows = next(filter(None, made))
    assert np.isfinite(rows["targets"]).all()
    assert network.predict(name, rows["inputs"]).shape == (len(rows["targets"]), width)


def test_the_coefficients_stay_small():
    assert network.COEFFICIENTS.stat().st_size < 300_000
