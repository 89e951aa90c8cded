import numpy as np
import pytest

from halm_cli.core import groups
from halm_cli.core.holes import filled
from halm_cli.core.pyramid import double, halve, with_coarse
from halm_cli.core.refine import WINDOW, find_groups


@pytest.mark.parametrize("basis", [groups.cosine_basis(8), groups.haar_basis(8), groups.haar_basis(16)])
def test_bases_are_orthonormal(basis):
    np.testing.assert_allclose(basis @ basis.T, np.eye(len(basis)), atol=1e-12)


def test_a_repeating_pattern_groups_with_its_repeats():
    plane = 10 * np.tile(np.random.default_rng(0).random((3, 3)), (16, 16))
    rows, columns = np.divmod(find_groups(plane, plane, "numpy")[5, 5], 48)
    assert (rows[0], columns[0]) == (20, 20)
    assert len(set(zip(rows, columns, strict=True))) == 16
    assert set(rows % 3) == set(columns % 3) == {20 % 3}


@pytest.mark.parametrize("wiener", [False, True])
def test_with_no_noise_the_filter_returns_its_input(wiener):
    plane = np.random.default_rng(0).random((24, 20), np.float32)
    found = find_groups(plane, plane, "numpy")
    result = groups.shrink(plane, plane if wiener else None, found, True, np.full((8, 8), 1e-14), WINDOW)
    np.testing.assert_allclose(result, plane, atol=1e-5)


def test_doubling_undoes_halving_on_a_ramp():
    ramp = np.add.outer(np.arange(12.0), 3 * np.arange(10))
    np.testing.assert_allclose(double(halve(ramp))[1:-1, 1:-1], ramp[1:-1, 1:-1])


def test_the_coarse_level_sets_the_mean_and_leaves_the_detail():
    plane = np.random.default_rng(0).random((9, 7))
    np.testing.assert_allclose(with_coarse(plane, halve(plane) + 2), plane + 2)


def test_holes_take_the_value_around_them():
    plane, hidden = np.full((20, 31), 0.25), np.zeros((20, 31), bool)
    plane[3:18, 2:], hidden[3:18, 2:] = np.nan, True
    np.testing.assert_allclose(filled(plane, hidden), 0.25)
