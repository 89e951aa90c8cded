"""Faint spots and photometry."""

import numpy as np
import pytest

from halm_cli import denoise
from halm_cli.image.residual import WHITE_PEAKS, restore_spots, smoothed
from tests.support import noisy, nuclei, points, psnr, sample


def test_white_peaks_are_what_white_noise_reaches_at_one_place_in_ten_thousand():
    reached = [np.quantile(np.abs(plane), 1 - 1e-4) for plane in smoothed(noisy(np.zeros((3000, 3000)), 1))]
    assert reached == pytest.approx(WHITE_PEAKS, rel=0.04)


@pytest.mark.parametrize("shape", [(1, 1), (3, 50), (61, 77)])
def test_a_residual_that_is_noise_stays_removed_and_one_that_is_not_comes_back(shape):
    result = np.zeros(shape)
    restore_spots(result, noisy(result, 1), WHITE_PEAKS, None)
    restore_spots(result, result + 50, WHITE_PEAKS, result + 40_000)
    assert not result.any()
    restore_spots(result, result + 50, WHITE_PEAKS, None)
    np.testing.assert_allclose(result, 50)


@pytest.mark.parametrize("width", [1, 1.5, 2.5])
@pytest.mark.parametrize("sign", [1, -1])
def test_faint_spots_keep_their_flux(width, sign):
    clean = sign * 8 * 2 * np.sqrt(np.pi) * width * points(width)  # Eight deviations under a matched filter.
    result, near = denoise(noisy(clean, 1)).image, np.abs(clean) > 0.01 * np.abs(clean).max()
    assert result[near].sum() / clean[near].sum() == pytest.approx(1, abs=0.15)
    assert result[~near].std() < 0.1


@pytest.mark.parametrize("mean", [0.1, 0.5, 3, 50])
@pytest.mark.parametrize("scene", [nuclei() + 0.02, sample("camera"), points(1.5) + 0.001, np.ones((256, 256))])
def test_counts_keep_their_sum(mean, scene):
    rate = mean * scene / scene.mean()
    counts = np.random.default_rng(0).poisson(rate).astype(np.float32)
    result = denoise(counts).image
    assert result.sum() == pytest.approx(counts.sum(), rel=0.01)
    assert psnr(result, rate) > psnr(counts, rate) + 2


def test_sparse_counts_are_denoised_as_well_as_by_the_best_gaussian_filter():
    from scipy.ndimage import gaussian_filter

    rate = 0.03 + nuclei()
    counts = np.random.default_rng(0).poisson(rate).astype(np.float32)
    assert psnr(denoise(counts).image, rate) > max(psnr(gaussian_filter(counts, w), rate) for w in (2, 2.5, 3, 4)) - 0.1


def test_a_detector_that_counts_at_most_one_is_denoised_and_keeps_its_light():
    rate = 0.04 + 0.2 * sample("camera")
    frame = (np.random.default_rng(0).random(rate.shape) < rate).astype(np.float32)
    result = denoise(frame, noise="poisson").image
    assert result.sum() == pytest.approx(frame.sum(), rel=0.01)
    assert psnr(result, rate) > psnr(frame, rate) + 18


def test_bright_targets_do_not_lift_the_speckled_ground_around_them():
    clean = 10 ** (2 * sample("camera") - 2)
    targets = np.zeros(clean.shape, bool)
    targets[20::50, 20::50] = targets[21::50, 20::50] = targets[20::50, 21::50] = targets[21::50, 21::50] = True
    image = np.where(targets, 300, clean) * np.random.default_rng(0).gamma(3, 1 / 3, clean.shape)
    result, dark = denoise(image).image, (clean < 0.03) & ~targets
    assert result[dark].mean() == pytest.approx(clean[dark].mean(), rel=0.1)


def test_rounding_that_costs_light_gets_a_warning():
    rng = np.random.default_rng(0)
    for offset in (0, 100):
        (warning,) = denoise((offset + rng.poisson(0.05 + nuclei())).astype(np.uint16)).warnings
        assert "rounding to integers loses" in warning
        assert "as floats" in warning
    assert denoise(rng.poisson(10 + 50 * nuclei()).astype(np.uint16)).warnings == []
