import numpy as np
import pytest
from scipy.ndimage import gaussian_filter

from halm_cli.noise.spectrum import measure_spectrum
from halm_cli.texture import groups
from halm_cli.texture.refine import WINDOW, covariances, find_groups


@pytest.mark.parametrize("basis", [groups.cosine_basis(8), groups.haar_basis(8), groups.haar_basis(16)])
def test_bases_are_orthonormal(basis):
    np.testing.assert_allclose(basis @ basis.T, np.eye(len(basis)), atol=1e-12)


def test_a_repeating_pattern_groups_with_its_repeats():
    plane = 10 * np.tile(np.random.default_rng(0).random((3, 3)), (16, 16))
    rows, columns = np.divmod(find_groups(plane, plane, np.ones((8, 8)), "numpy")[5, 5], 48)
    assert (rows[0], columns[0]) == (20, 20)
    assert len(set(zip(rows, columns, strict=True))) == 16
    assert set(rows % 3) == set(columns % 3) == {20 % 3}


@pytest.mark.parametrize("wiener", [False, True])
def test_with_no_noise_the_filter_returns_its_input(wiener):
    plane = np.random.default_rng(0).random((24, 20), np.float32)
    found = find_groups(plane, plane, np.ones((8, 8)), "numpy")
    result = groups.shrink(plane, plane if wiener else None, found, True, np.full((8, 8), 1e-14), WINDOW)
    np.testing.assert_allclose(result, plane, atol=1e-5)


def test_white_noise_shares_nothing_and_coarse_noise_about_what_its_pixels_do():
    offsets = np.array([(0, 1), (1, 0), (0, 2), (3, 3), (0, 10)])
    np.testing.assert_allclose(covariances(np.ones((8, 8)), offsets), 0, atol=1e-12)
    noise = gaussian_filter(np.random.default_rng(0).standard_normal((256, 256)), (0, 1))
    spectrum = measure_spectrum(noise[None] / noise.std()).noise.at(0)
    np.testing.assert_allclose(covariances(spectrum, offsets), [0.78, 0, 0.37, 0, 0], rtol=0.3, atol=0.05)
