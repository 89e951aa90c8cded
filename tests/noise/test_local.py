"""Noise that varies with place or frame."""

import numpy as np
import pytest

from halm_cli import denoise, denoise_dask
from tests.support import noisy, nuclei, psnr, sample

Y, X = np.mgrid[-1:1:256j, -1:1:256j]
FORMS = {
    "ramp": 0.015 * 8 ** ((X + 1) / 2),
    "bright centre": 0.02 + 0.07 * np.exp(-3 * (X * X + Y * Y)),
    "two halves": np.where(0.3 * X + 0.1 < Y, 0.02, 0.15),
}


@pytest.mark.parametrize("name", ["camera", "astronaut"])
@pytest.mark.parametrize("form", FORMS)
def test_uneven_noise_is_removed_better_than_at_any_one_sigma(name, form):
    clean, deviation = sample(name), FORMS[form]
    image = noisy(clean, deviation if clean.ndim == 2 else deviation[..., None])
    even = max(psnr(denoise(image, sigma=sigma).image, clean) for sigma in np.quantile(deviation, [0.5, 0.7, 0.9]))
    assert psnr(denoise(image).image, clean) > even + 0.3


def test_a_quiet_object_is_not_smoothed_like_its_loud_background():
    clean, inside = sample("camera"), np.hypot(X, Y) < 0.6
    image = np.where(inside, noisy(clean, 0.03), np.random.default_rng(1).random(clean.shape))
    scored = np.hypot(X, Y) < 0.55
    ideal = psnr(denoise(noisy(clean, 0.03)).image[scored], clean[scored])
    assert psnr(denoise(image).image[scored], clean[scored]) > ideal - 1.5


@pytest.mark.parametrize("name", ["camera", "ball", "astronaut"])
def test_even_noise_loses_nothing_to_the_map(name):
    image = noisy(sample(name), 0.06)
    result = denoise(image)
    assert psnr(result.image, sample(name)) > psnr(denoise(image, sigma=0.06).image, sample(name)) - 0.05


def test_each_frame_of_a_stack_is_denoised_about_as_well_as_alone():
    clean = sample("camera")[40:168, 60:188]
    stack = np.stack([noisy(clean, sigma, seed) for seed, sigma in enumerate(np.geomspace(0.02, 0.12, 6))])
    for together, frame in zip(denoise(stack).image, stack, strict=True):
        assert psnr(together, clean) > psnr(denoise(frame).image, clean) - 0.6


@pytest.mark.parametrize("run", [lambda x: denoise(x).image, lambda x: denoise_dask(x).compute()], ids=["", "dask"])
@pytest.mark.parametrize("sigma", [0.01, 0.15])
def test_one_odd_frame_that_the_survey_skips_gets_its_own_level(run, sigma):
    clean = sample("camera")[40:168, 60:188]
    stack = np.stack([noisy(clean, 0.04 if seed else sigma, seed) for seed in range(24)])
    assert psnr(run(stack)[0], clean) > psnr(denoise(stack[0]).image, clean) - 1


def test_a_steady_series_does_not_flicker():
    """Each frame comes out as if the stack held nothing but copies of it at that stack's noise level."""
    clean = 0.2 + 0.6 * nuclei(128)
    stack = np.stack([noisy(clean, 0.05, seed) for seed in range(16)])
    removed = (stack - denoise(stack).image).std(axis=(1, 2)) / (stack - clean).std(axis=(1, 2))
    assert np.ptp(removed) < 0.01
    changed = stack.copy()
    changed[0] = noisy(clean, 0.2)  # The survey skips this one.
    result = denoise(changed)
    np.testing.assert_array_equal(result.image[1:], denoise(stack).image[1:])
    advice, apart = result.notes
    assert "would remove more noise" in advice
    assert "in 1 of 16 frames" in apart


@pytest.mark.parametrize("fill", [0, 1.5, np.nan])
def test_padding_does_not_mislead_the_map(fill):
    clean, image = sample("camera"), noisy(sample("camera"), FORMS["ramp"])
    padded = denoise(np.pad(image, (77, 45), constant_values=fill)).image[77:-45, 77:-45]
    assert psnr(padded[4:-4, 4:-4], clean[4:-4, 4:-4]) > psnr(denoise(image).image[4:-4, 4:-4], clean[4:-4, 4:-4]) - 0.3
