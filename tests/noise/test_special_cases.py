"""The hand-set rules around the networks. Each test fails without its rule."""

from dataclasses import replace

import numpy as np
import pytest

from halm_cli import HalmError, denoise
from halm_cli.image.stabilise import Gaussian
from halm_cli.noise import features, measure, network
from halm_cli.noise.noise import LEVELS, Noise, PlaneNoise, Tuning
from halm_cli.noise.padding import tidied
from halm_cli.noise.survey import Survey
from tests.support import noisy, psnr, sample

FLAT = noisy(np.zeros((1, 128, 128)), 1)


def surveyed(image):
    patches = np.moveaxis(np.atleast_3d(image), -1, 0)[:, None].astype(np.float32)
    return Survey(float(patches.min()), float(patches.max()), patches)


@pytest.mark.parametrize("fill", [-50, 0, 50])
def test_padding_is_hidden_below_inside_and_above_the_range(fill):
    channel = np.where(padding := np.arange(128) < 40, fill, FLAT)
    assert (np.isnan(tidied(channel)[0]) == padding).all()


def test_empty_pixels_among_counts_are_not_padding():
    assert not np.isnan(tidied(np.random.default_rng(0).poisson(0.5, FLAT.shape).astype(float))[0]).any()


def test_a_stray_value_is_clipped():
    channel = FLAT.copy()
    channel[0, 5, 5] = 1e6
    assert tidied(channel)[0].max() < 30


@pytest.mark.parametrize("red_lines", [0, 12])
def test_gray_that_is_stored_as_rgb_is_read_alike_with_and_without_a_fused_multiply_add(red_lines, monkeypatch):
    def fused(matrix, planes):
        total = np.zeros_like(planes)
        for weights, plane in zip(matrix.astype(np.float32).T, planes, strict=True):
            total = (total + np.multiply.outer(weights, plane, dtype=np.float64)).astype(np.float32)
        return total

    def unfused(matrix, planes):
        return sum(map(np.multiply.outer, matrix.astype(np.float32).T, planes))

    image, strengths = np.dstack([noisy(sample("camera"), 0.08)] * 3), []
    image[20:120, 20 : 20 + 9 * red_lines : 9] = 1, 0, 0
    for mix in (fused, unfused):
        monkeypatch.setattr(features, "mix", mix)
        luminance = measure.measure_noise(surveyed(image), 0, None, True).planes[0]
        strengths.append(luminance.variance**0.5 * luminance.tuning.strength)
    assert strengths[1] == pytest.approx(strengths[0], rel=0.01)


def test_blocks_in_which_red_and_blue_are_burnt_out_do_not_count_for_their_difference():
    bright = sample("astronaut") * (2.2, 1.3, 2.6)
    image, clean = noisy(bright, 0.02).clip(0, 1), bright.clip(0, 1)
    assert psnr(denoise(image).image, clean) > psnr(image, clean) + 0.7


@pytest.mark.parametrize("exposure", [(3, 1, 3), (1, 1, 4), (3, 3, 3), (6, 1.5, 8)])
def test_burnt_out_channels_do_not_upset_the_noise_of_the_others(exposure):
    bright = sample("astronaut") * exposure
    noise = measure.measure_noise(surveyed(noisy(bright, 0.05).clip(0, 1)), 0, "gaussian", True)
    assert noise.sigmas == pytest.approx([0.05] * 3, rel=0.3)


def test_channels_that_are_burnt_out_nearly_everywhere_are_denoised_apart():
    bright = sample("astronaut") + np.array([0, 0, 0.97])
    image, clean = noisy(bright, 0.05).clip(0, 1), bright.clip(0, 1)
    result = denoise(image)
    assert result.parameters["color"] == "separate"
    assert psnr(result.image, clean) > psnr(image, clean) + 5


@pytest.mark.parametrize("shape", [(64, 64), (64, 64, 3)])
def test_a_data_range_far_too_small_to_measure_on_is_an_error(shape):
    image = np.random.default_rng(0).random(shape)
    assert denoise(image, data_range=1e-17).image.std() < image.std() / 4
    for data_range in (1e-19, 1e-22, 1e-30):
        with pytest.raises(HalmError, match="Check data_range"):
            denoise(image, data_range=data_range)


def test_doubt_limits_the_strength_of_the_luminance_alone(monkeypatch):
    patches = surveyed(sample("astronaut", "noisy"))
    noise, *rest = measure.read_noise(patches, 0, None, True)
    doubted = noise._replace(planes=[replace(plane, bounds=(0.3, 3)) for plane in noise.planes])
    monkeypatch.setattr(measure, "read_noise", lambda *arguments: (doubted, *rest))
    monkeypatch.setattr(network, "tune", lambda *arguments: [Tuning(2)] * 3)
    assert [plane.tuning.strength for plane in measure.measure_noise(patches, 0, None, True).planes] == [1, 2, 2]


@pytest.mark.parametrize("kind", ["poisson", "speckle"])
def test_counts_and_speckle_of_the_same_strength_are_told_apart(kind):
    clean, rng = 0.03 + sample("camera"), np.random.default_rng(0)
    image = rng.poisson(100 * clean) / 100 if kind == "poisson" else clean * rng.gamma(30, 1 / 30, clean.shape)
    assert measure.measure_noise(surveyed(image), 0, None, False).stabiliser.name == kind


def test_noise_that_does_not_grow_with_brightness_gets_no_poisson_stabiliser():
    assert measure.find_stabiliser(surveyed(noisy(sample("camera"), 0.1)), ["poisson"], 0, None) == Gaussian()


SPECTRUM = np.full((LEVELS, 8, 8), 0.008)
SPECTRUM[:, :2, :2] = 0.1
COARSE = replace(PlaneNoise.white(1), spectrum=SPECTRUM, tuning=Tuning(0.5))


@pytest.mark.parametrize(("factor", "white"), [(0.5, False), (1.1, False), (5, True)])
def test_a_given_sigma_keeps_the_measured_shape_unless_that_was_hardly_seen(factor, white):
    noise = Noise(Gaussian(), None, [COARSE])
    (plane,) = noise.with_sigma(factor * noise.sigma).planes
    assert plane.correlation == pytest.approx(0 if white else COARSE.correlation, abs=1e-9)
    assert plane.tuning.strength == 1
