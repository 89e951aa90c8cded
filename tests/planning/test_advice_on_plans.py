import numpy as np
import pytest

from halm_cli import denoise
from tests.support import as_bytes, noisy, sample

QUIET = as_bytes(noisy(sample("ball"), 2 / 255))


@pytest.mark.parametrize(
    ("image", "options", "advice"),
    [
        (QUIET, {"sigma": 2}, "2 gray levels of 255, pass sigma=0.00784."),
        (QUIET, {"sigma": 2, "a": 0.01, "refine": True}, "pass sigma=0.00784."),
        (as_bytes(sample("circle")), {"sigma": 1}, "pass sigma=0.00392."),
        (QUIET.astype(np.uint16), {"sigma": 2}, "2 in the stored values, pass sigma=3.05e-05."),
        (noisy(sample("ball"), 0.02), {"sigma": 2}, "2 percent, pass sigma=0.02."),
        (QUIET, {"sigma": 0.1}, "Pass sigma=0.00"),
    ],
)
def test_a_sigma_far_above_the_noise_gets_a_warning_with_the_likely_value(image, options, advice):
    assert advice in denoise(image, **options).warnings[0]


@pytest.mark.parametrize("sigma", [0, 0.02, 0.04, 0.08])
def test_a_plausible_sigma_gets_no_warning(sigma):
    assert denoise(noisy(sample("ball"), 0.04), sigma=sigma).warnings == []


def test_the_automatic_method_reports_the_kind_of_noise_that_it_used():
    clean = sample("layers")
    image = noisy(clean, 0.08 * (1.2 - clean))
    result = denoise(image, noise="poisson")
    np.testing.assert_array_equal(result.image, denoise(image, noise="gaussian").image)
    assert result.parameters["noise"] == "gaussian"
    assert 'despite noise="poisson"' in result.notes[0]


def test_with_a_the_given_kind_stays_and_a_note_says_that_no_gain_was_found():
    clean, options = sample("layers"), {"a": 0.01, "solver": "fast"}
    image = noisy(clean, 0.08 * (1.2 - clean))
    result = denoise(image, noise="poisson", **options)
    np.testing.assert_array_equal(result.image, denoise(image, noise="gaussian", **options).image)
    assert result.parameters["noise"] == "poisson"
    assert "counts as read noise" in result.notes[0]


@pytest.mark.parametrize("shape", [(1, 1, 4), (40, 1, 4), (1, 40, 4)])
def test_alpha_that_is_one_pixel_wide_raises_no_warning_of_numpy_s(shape):
    image = np.random.default_rng(0).integers(1, 256, shape, np.uint8)
    np.testing.assert_array_equal(denoise(image).image[..., -1], image[..., -1])
