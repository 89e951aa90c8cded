"""The simulator, on stand-in pictures."""

import numpy as np
import pytest
from scipy.ndimage import correlate1d

from fitting import backprojection, coarse, fields, filters, fine, library, simulate, speckle, split, terrain

SHAPE = 160, 176
NOISY = coarse.tomogram, coarse.sonogram, coarse.slowly_detected, coarse.enlarged, coarse.grainy
KINDS = [
    pytest.param(make, colour, id=f"{make.__name__}-{'colour' if colour else 'gray'}")
    for module in (fine, coarse)
    for colour, weights in ((False, module.GRAY), (True, module.COLOUR))
    for make in weights
]


def examples(make, data, count, colour=False):
    return [make(np.random.default_rng(number), data, SHAPE, colour) for number in range(count)]


def correlation(noise, axis):
    return 1 - np.var(np.diff(noise, axis=axis)) / (2 * np.var(noise))


def test_only_free_pictures_and_some_scenes_of_sidd_are_fitted_to(data):
    fitted = [path.relative_to(data) for path in data.rglob("*.png") if split.is_fitted(data, path)]
    assert {path.parts[1] for path in fitted} == {"photos", "textures", "science", "sidd"}
    assert {path.as_posix() for path in fitted if path.parts[0] != "free"} == {
        "real/sidd/noisy/1_1.png",
        "real/sidd/reference/1_1.png",
    }


def test_a_micrograph_of_16_bits_fills_the_unit_range(data):
    (picture,) = library.micrographs(data)
    assert (picture.min(), picture.max()) == pytest.approx((0, 1))


@pytest.mark.parametrize("shape", [(1, 5), (3, 40), (2, 33, 16)])
@pytest.mark.parametrize("axis", [-2, -1])
def test_filtering_by_matrices_agrees_with_scipy(shape, axis):
    rng = np.random.default_rng(0)
    planes, taps = rng.random(shape), rng.random(9)
    expected = correlate1d(planes, taps, axis, mode="mirror")
    np.testing.assert_allclose(filters.filtered(planes, taps, axis), expected, rtol=1e-5)


@pytest.mark.parametrize("width", [1, 2.5, 4])
def test_a_field_has_the_correlation_of_its_width(width):
    plane = fields.field(np.random.default_rng(0), (400, 400), width)
    assert 1 - correlation(plane, 0) == pytest.approx(1 - np.exp(-1 / (4 * width**2)), rel=0.1)


@pytest.mark.parametrize(("make", "colour"), KINDS)
def test_each_kind_gives_finite_planes_of_the_shape_asked_for(data, make, colour):
    for made in examples(make, data, 8, colour):
        assert made.noisy.shape == made.truth.shape == (3 if colour else 1, *SHAPE)
        assert np.isfinite([made.noisy, made.truth]).all()
        assert made.coarse == (make.__module__ == coarse.__name__)


def test_a_seed_gives_the_same_example(data):
    for number in range(30):
        first, again = (simulate.example(data, (0, number)) for _ in range(2))
        np.testing.assert_equal(vars(first), vars(again))


@pytest.mark.parametrize("make", [fine.counted, coarse.enlarged, coarse.slowly_detected])
def test_simulated_counts_follow_the_law_that_they_state(data, make):
    counted = [e for e in examples(make, data, 60) if e.gain]
    ratios = [np.mean((e.noisy - e.truth) ** 2) / np.mean(e.gain * (e.truth - e.zero)) for e in counted]
    assert np.quantile(ratios, [0.6, 0.9]) == pytest.approx(1, rel=0.15)  # Some are clipped, and have less.


@pytest.mark.parametrize("make", [*NOISY, fine.coherence_tomogram, fine.photographed])
def test_the_truth_is_the_mean_of_the_noisy_picture(data, make):
    noises = [e.noisy - e.truth for e in examples(make, data, 20)]
    assert np.median([abs(noise.mean()) / noise.std() for noise in noises]) < 0.1


@pytest.mark.parametrize("make", NOISY)
def test_coarse_noise_is_much_alike_in_neighbouring_pixels(data, make):
    assert np.median([correlation(e.noisy - e.truth, -1) for e in examples(make, data, 20)]) > 0.6


def test_back_projected_noise_is_strongest_in_the_body_and_streaks_along_it():
    y, x = fields.coordinates((256, 256))
    density = np.float32(((y - 128) / 40) ** 2 + ((x - 128) / 110) ** 2 < 1)
    noise = backprojection.reconstruction_noise(np.random.default_rng(0), density, "hann", 0.5)
    inside = noise[100:156, 80:176]
    assert inside.std() > 1.5 * noise[:40].std()
    assert correlation(inside, 1) > correlation(inside, 0) + 0.1


def test_the_mean_of_speckle_in_decibels_lies_below_that_of_its_power():
    mean = speckle.mean_in_decibels(np.array([1.0, 10]), 1, -50, 50)
    assert 100 * mean - 50 == pytest.approx([-2.51, 7.49], abs=0.05)  # Euler's constant, in decibels.


def test_terrain_has_more_relief_at_each_larger_size():
    for number in range(12):
        height = terrain.surface(np.random.default_rng(number), (256, 256))
        steps = [np.var(height[lag:] - height[:-lag]) for lag in (1, 2, 4, 8)]
        assert (np.divide(steps[1:], steps[:-1]) > 1.2).all()
