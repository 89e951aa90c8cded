"""Coarse and directional noise with no flags or with --sigma, and what is said when little is removed."""

import re

import imageio.v3 as iio
import numpy as np
import pytest
from matplotlib import cbook
from scipy.ndimage import gaussian_filter, uniform_filter
from skimage import transform

from halm_cli import denoise
from tests.support import SAMPLES, as_bytes, grain, halm, noisy, psnr, sample

CAMERA = sample("camera")
SOFT = gaussian_filter(CAMERA, 1)
Y, X = np.indices(CAMERA.shape)


def with_grain(clean, sigma, width, floor=0.0):
    return clean + sigma * grain(width) + floor * grain(0, seed=1), clean


def enlarged(factor, order):
    clean = sample("astronaut")[..., 1][: 256 // factor, 60:][:, : 256 // factor]
    image, clean = (transform.rescale(x, factor, order=order, clip=False) for x in (noisy(clean, 0.06), clean))
    return as_bytes(image) / 255, clean


def ultrasound():
    echo = gaussian_filter(np.where(np.hypot(Y - 90, X - 150) < 50, 0.2, 1) * np.where(Y + X / 3 > 220, 3, 1.0), 1.5)
    image = np.log(echo * np.hypot(grain((1, 2.5)), grain((1, 2.5), seed=1))) / 10
    return image, np.log(echo) / 10 + np.mean(image - np.log(echo) / 10)


KINDS = {
    "grain": lambda: with_grain(SOFT, 0.05, 2),
    "grain over white noise": lambda: with_grain(SOFT, 0.06, 3, 0.02),
    "scan lines": lambda: with_grain(CAMERA, 0.08, (0, 4)),
    "scan columns": lambda: with_grain(CAMERA, 0.08, (2.5, 0)),
    "cubic": lambda: enlarged(5, 3),
    "nearest": lambda: enlarged(3, 0),
    "ultrasound": ultrasound,
}


def best_blur(image, clean):
    return max(psnr(gaussian_filter(image, width), clean) for width in (0.5, 1, 1.5, 2, 3, 4))


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("told", [False, True], ids=["blind", "sigma"])
def test_coarse_noise_is_read_and_removed_better_than_by_any_blur(kind, told):
    image, clean = KINDS[kind]()
    sigma = np.std(image - clean)
    result = denoise(image, sigma=sigma if told else None, data_range=1)
    assert result.parameters["sigma"] == pytest.approx(sigma, rel=0.25)
    assert psnr(result.image, clean) > best_blur(image, clean)
    assert not result.parameters["nearly_unchanged"]
    assert not (told and result.warnings)


def test_a_tomogram_loses_its_grain_and_keeps_its_values():
    head = np.hypot((Y - 128) / 105, (X - 128) / 85)
    density = np.where(head < 0.92, 1.035 - 0.025 * (np.hypot(Y - 110, X - 110) < 18), 2.0 * (head < 1))
    angles = np.arange(240) * 0.75
    paths = transform.radon(gaussian_filter(density, 0.8), angles)
    measured = paths + 0.07 * np.exp(0.01 * paths) * np.random.default_rng(0).standard_normal(paths.shape)
    image, clean = (1000 * transform.iradon(x, angles, filter_name="hann") - 1000 for x in (measured, paths))
    result, brain = denoise(np.rint(image).astype(np.int16)), head < 0.75
    assert np.std((result.image - clean)[brain]) < 0.5 * np.std((image - clean)[brain])
    errors = [np.abs(uniform_filter(x - clean, 24))[brain].max() for x in (image, result.image)]
    assert errors[1] < errors[0]
    assert not result.parameters["nearly_unchanged"]


def test_a_real_terrain_keeps_its_valleys():
    heights = cbook.get_sample_data("jacksboro_fault_dem.npz")["elevation"].astype(np.float32)
    assert np.std(denoise(heights).image - heights) < 1.5


DISC = gaussian_filter(np.where(np.hypot(*np.indices((512, 512)) - 150) < 100, 0.8, 0.3), 2)
TOO_COARSE = DISC + 0.04 * grain(8, DISC.shape)


def test_noise_that_is_too_coarse_to_be_read_gets_a_warning_whose_box_removes_it(here):
    np.save("in.npy", TOO_COARSE)
    box = re.search(r"--noise-region \d+,\d+,\d+,\d+", halm("denoise", "in.npy", "out.npy").stderr).group()
    halm("denoise", "in.npy", "out.npy", *box.split())
    assert psnr(np.load("out.npy"), DISC) > psnr(TOO_COARSE, DISC) + 2


def test_a_given_sigma_finds_the_spectrum_of_such_noise():
    result = denoise(TOO_COARSE, sigma=0.04)
    assert psnr(result.image, DISC) > psnr(TOO_COARSE, DISC) + 2
    assert result.warnings == []


@pytest.mark.parametrize("name", ["circle", "camera"])
def test_the_summary_says_so_when_the_picture_comes_back_nearly_as_it_was(name, here):
    done = halm("denoise", SAMPLES / f"{name}_clean.png", "out.png")
    assert "nearly unchanged" in done.stdout
    assert "comes back nearly as it went in" in done.stderr
    assert "Warning" not in done.stderr
    assert "nearly" not in halm("denoise", SAMPLES / f"{name}_noisy.png", "out.png").stdout


def test_the_hubble_sample_is_not_taken_for_speckle():
    assert denoise(iio.imread(SAMPLES / "hubble.png")).parameters["noise"] != "speckle"


def test_a_grating_that_loses_its_noise_is_not_called_unchanged():
    assert not denoise(noisy(0.3 + 0.4 * (X % 12 < 3), 0.03)).parameters["nearly_unchanged"]
