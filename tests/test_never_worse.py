"""Pictures that the automatic method once harmed or left noisy, each with the figure that it must keep."""

import io

import numpy as np
import pytest
from PIL import Image
from scipy.ndimage import gaussian_filter, uniform_filter

from benchmarks import sweep
from halm_cli import denoise
from tests.support import as_bytes, grain, noisy, page_of_text, points, psnr, sample

CAMERA, ASTRONAUT = sample("camera"), sample("astronaut")
ROWS, COLUMNS = np.indices(CAMERA.shape)
HARMLESS = -0.3  # A gain in dB.
STATED_LIMIT = pytest.mark.xfail(strict=True, reason="A limit that docs/settings.md states.")
pytestmark = pytest.mark.parametrize("seed", [0, 1])


def gain(image, clean, where=..., **options):
    return psnr(denoise(image, **options).image[where], clean[where]) - psnr(image[where], clean[where])


def star_field(rng, fluxes, width):
    """`fluxes` has a row for each band. The stars lie on a grid three times as fine as the pixels."""
    fine = np.zeros((768, 768, len(fluxes)))
    np.add.at(fine, tuple(rng.integers(768, size=(2, len(fluxes[0])))), np.transpose(fluxes))
    return 9 * gaussian_filter(fine, (3 * width, 3 * width, 0))[1::3, 1::3].squeeze()


@pytest.mark.parametrize("quality", [70, 88])
def test_small_print_in_a_jpeg_is_not_harmed(seed, quality):
    clean, stream = 0.05 + 0.85 * np.pad(page_of_text(10, "L", 255, 3) / 255, 28, constant_values=1), io.BytesIO()
    Image.fromarray(as_bytes(noisy(clean, 0.015, seed))).save(stream, "JPEG", quality=quality)
    assert gain(np.array(Image.open(stream)), 255 * clean) > HARMLESS


def test_text_beside_a_noisy_photograph_stays_as_it_is(seed):
    text = np.dstack([0.1 + 0.85 * np.tile(page_of_text(11, "L", 255, 3), (2, 1))[:256, :104] / 255] * 3)
    image = as_bytes(np.hstack([noisy(ASTRONAUT, 0.08, seed), text]))
    result = denoise(image).image
    assert np.std(result[:, 272:] - 1.0 * image[:, 272:]) < 2
    assert psnr(result[:, :256] / 255, ASTRONAUT) > psnr(image[:, :256] / 255, ASTRONAUT) + 7


def test_dense_tracer_particles_are_not_harmed(seed):
    rng = np.random.default_rng(seed)
    clean = (0.02 + star_field(rng, rng.uniform(0.5, 1.3, (1, 8000)), 0.6)).clip(0, 1)
    assert gain(as_bytes(noisy(clean, 0.008, seed)), 255 * clean) > HARMLESS


def test_a_crowded_star_field_is_not_harmed(seed):
    rng = np.random.default_rng(seed)
    clean = 300 + star_field(rng, 400 * np.minimum(1 + rng.pareto(1.2, (1, 20000)), 300), 0.7)
    assert gain(rng.poisson(clean).astype(np.uint16), clean) > HARMLESS


def test_sharp_stars_keep_their_light_in_every_band(seed):
    rng = np.random.default_rng(seed)
    clean = star_field(rng, 400 * (1 + rng.pareto(1.5, 120)) * rng.uniform(0.3, 1, (3, 120)), 0.55)
    image = rng.poisson(100 + clean).astype(np.uint16)
    before, after = (9 * uniform_filter(x - 100.0, (3, 3, 1)) for x in (image, denoise(image).image))
    clear = (before > 240) & (clean > 60)
    assert np.mean(after[clear] > before[clear] / 2) > 0.99


def test_faint_stars_keep_half_their_light(seed):
    clean = 400 * points(1.3)
    result = denoise(np.random.default_rng(seed).poisson(200 + clean).astype(np.float32)).image
    assert (result - 200)[clean > 0.3].sum() > 0.55 * clean[clean > 0.3].sum()


@STATED_LIMIT
def test_small_red_details_keep_their_colour(seed):
    berries = star_field(np.random.default_rng(seed), np.full((1, 80), 9), 1.1).clip(0, 1)[..., None]
    clean = (0.3 + 0.7 * CAMERA[..., None]) * [0.3, 0.5, 0.2] * (1 - berries) + berries * [0.8, 0.05, 0.05]
    image = as_bytes(clean + 0.06 * grain((0.8, 0.8, 0), clean.shape, seed))
    assert gain(image, 255 * clean, berries[..., 0] > 0.5) > 0


@STATED_LIMIT
def test_a_steady_tone_in_a_spectrogram_keeps_its_height(seed):
    tones = np.array([50, 133, 200])
    power = np.exp(-ROWS / 120) * (1 + 5 * np.isin(ROWS, tones))
    image = 10 * np.log10(power * np.random.default_rng(seed).exponential(size=power.shape))
    before, after = (np.mean(x[tones] - (x[tones - 3] + x[tones + 3]) / 2) for x in (image, denoise(image).image))
    assert after > 0.7 * before


def test_a_diffraction_pattern_with_gaps_is_not_harmed(seed):
    radius = np.hypot(ROWS - 120, COLUMNS - 131)
    clean = 0.02 + 1e6 * (1.05 + np.cos(radius)) / (1 + (radius / 4) ** 4)
    known = (radius > 6) & (abs(ROWS - 110) > 3) & (abs(COLUMNS - 150) > 2)
    image = np.where(known, np.random.default_rng(seed).poisson(clean), -1).astype(np.float32)
    assert gain(image, clean, known, nodata=-1) > HARMLESS


def test_a_mosaic_of_an_unknown_pattern_is_not_smoothed_to_gray(seed):
    rng = np.random.default_rng(seed)
    filters = rng.choice([0, 1, 1, 2], (6, 6))[ROWS % 6, COLUMNS % 6]
    clean = 400 * (ASTRONAUT * [0.8, 1, 0.9])[ROWS, COLUMNS, filters]
    assert gain((500 + 5 * rng.poisson(clean)).astype(np.uint16), 500 + 5 * clean) > HARMLESS


def test_a_blown_sky_does_not_hide_the_noise_beside_it(seed):
    clean = gaussian_filter(ASTRONAUT, (0.7, 0.7, 0))
    image = as_bytes(clean + 0.012 * grain((1, 1, 0.8), clean.shape, seed))
    sky = np.dstack([255 - (grain(3, (256, 170), seed) > 0.7)] * 3).astype(np.uint8)
    beside, alone = denoise(np.hstack([image, sky])).image[:, :256], denoise(image).image
    assert psnr(beside, 255 * clean) > psnr(alone, 255 * clean) - 0.5


def test_a_render_gains_more_than_from_any_blur(seed):
    clean, samples = gaussian_filter(ASTRONAUT, (1, 1, 0)), np.where(grain(25, seed=seed) > 0, 400, 12)
    image = as_bytes(clean * np.random.default_rng(seed).gamma(samples, 1 / samples)[..., None] ** 0.45)
    best = max(psnr(gaussian_filter(1.0 * image, (width, width, 0)), 255 * clean) for width in (0.5, 0.7, 1))
    assert psnr(denoise(image).image, 255 * clean) > best


def test_dark_land_keeps_its_level_beside_bright_targets(seed):
    clean = 10 ** (2.5 * gaussian_filter(CAMERA, 1) - 2.5)
    far = (abs(ROWS % 64 - 32) > 7) | (abs(COLUMNS % 64 - 32) > 7)
    clean[(ROWS % 64 // 2 == 16) & (COLUMNS % 64 // 2 == 16)] = 100
    result = denoise(np.float32(clean * np.random.default_rng(seed).gamma(4, 1 / 4, clean.shape))).image
    dark = far & (clean < 0.03)
    assert result[dark].mean() == pytest.approx(clean[dark].mean(), rel=0.1)


def test_a_part_of_the_sweep_does_little_harm(seed):
    photographs = [np.float32(x) for x in (CAMERA[None], np.moveaxis(ASTRONAUT, -1, 0))]
    found = sweep.figures([sweep.score(photographs, number) for number in range(80 * seed, 80 * seed + 80)])
    assert found["Worst, dB"] > -2
    assert found["Harmed, %"] < 2
    assert found["Mean gain, dB"] > 3.8
    assert found["Clean ones changed, %"] < 6
