import numpy as np
import pytest
from PIL import Image

from halm_cli import denoise
from tests.support import as_bytes, noisy, nuclei, page_of_text, points, psnr, sample


def chance(shape, seed=1):
    return np.random.default_rng(seed).random(shape)


def salted(image, share):
    draw = chance(image.shape)
    return np.where(draw < share / 2, 0, np.where(draw > 1 - share / 2, 1, image))


def with_hot_pixels(image, share):
    return image + (chance(image.shape) < share) * (0.4 + 2 * chance(image.shape, 2))


@pytest.mark.parametrize("name", ["camera", "astronaut"])
@pytest.mark.parametrize(("spoil", "share", "loss"), [(with_hot_pixels, 0.003, 0.3), (salted, 0.04, 0.7)])
def test_impulses_cost_little_and_are_counted(name, spoil, share, loss):
    clean = sample(name)
    image = noisy(clean, 0.04).clip(0, 1)
    plain, result = denoise(image), denoise(spoil(image, share))
    assert psnr(result.image, clean) > psnr(plain.image, clean) - loss
    assert result.outliers_filled == pytest.approx(share * image.size, rel=0.3)
    assert result.parameters["sigma"] == pytest.approx(plain.parameters["sigma"], rel=0.08)
    assert result.parameters["data_range"] == 1


def test_one_firefly_is_removed_and_does_not_set_the_scale_wherever_it_is():
    image = noisy(np.tile(sample("camera"), (4, 4)), 0.03).astype(np.float32)
    expected = denoise(image).image
    image[3, 3] = 80
    result = denoise(image)
    assert (result.outliers_filled, result.parameters["data_range"]) == (1, 1)
    assert np.abs(result.image - expected).max() < 0.05


def test_salt_and_pepper_on_a_clean_picture_is_removed():
    clean = sample("camera")
    assert psnr(denoise(salted(clean, 0.1)).image, clean) > 33


def test_dead_pixels_are_filled_in_photon_noise():
    rate = 300 + 900 * nuclei()
    dead = chance(rate.shape) < 0.002
    result = denoise((np.random.default_rng(0).poisson(rate) * ~dead).astype(np.uint16))
    assert result.image[dead] == pytest.approx(rate[dead], rel=0.15)


@pytest.mark.parametrize("height", [30, 1000])
@pytest.mark.parametrize("share", [0, 0.003])
def test_a_narrow_star_keeps_its_peak(height, share):
    clean = height * points(0.8) / points(0.8).max()
    hot = 200 * (chance(clean.shape) < share) * (clean < 1e-3)
    peaks = clean > 0.7 * height
    assert denoise(noisy(clean, 1) + hot).image[peaks].mean() > 0.95 * clean[peaks].mean()


def lines():
    picture = np.full((128, 128), 0.2)
    picture[20, 10:100] = picture[30:90, 40] = picture[100, 10:13] = 1
    picture[np.arange(40, 110), np.arange(50, 120)] = 1
    return picture


DITHERED = np.array(Image.fromarray(as_bytes(sample("camera"))).convert("1"), float)


@pytest.mark.parametrize(
    "clean", [lines(), page_of_text(10, "1", 240, 3) / 255, page_of_text(12, "L", 0, 9) / 255, DITHERED]
)
@pytest.mark.parametrize("sigma", [0, 0.02])
def test_lines_text_and_dithering_stay(clean, sigma):
    assert denoise(noisy(clean, sigma)).outliers_filled == 0


def test_lines_stay_among_salt_and_pepper():
    clean = lines()
    assert np.mean(denoise(salted(noisy(clean, 0.02).clip(0, 1), 0.03)).image[clean == 1] > 0.8) > 0.95


@pytest.mark.parametrize("kind", ["normal", "counts", "multiplier", "speckle"])
def test_the_long_tails_of_noise_are_not_outliers(kind):
    rng, light = np.random.default_rng(0), 0.05 + nuclei()
    image = {
        "normal": noisy(sample("astronaut"), 0.05),
        "counts": rng.poisson(0.3 * light),
        "multiplier": noisy(rng.gamma(rng.poisson(light), 30), 1),
        "speckle": light * rng.exponential(1, light.shape),
    }[kind]
    assert denoise(image).outliers_filled <= 2


def test_with_a_or_b_outliers_stay_unless_their_removal_is_asked_for():
    clean = sample("camera")
    image, options = salted(noisy(clean, 0.03).clip(0, 1), 0.02), {"a": 0.01, "solver": "fast"}
    assert denoise(image, **options).outliers_filled == denoise(image, outliers="keep").outliers_filled == 0
    assert psnr(denoise(image, outliers="remove", **options).image, clean) > 32


def test_remove_takes_dense_impulses_of_any_value_that_auto_leaves():
    clean = sample("camera")
    image = np.where(chance(clean.shape) < 0.05, chance(clean.shape, 2), noisy(clean, 0.02))
    assert psnr(denoise(image, outliers="remove").image, clean) > psnr(denoise(image, outliers="keep").image, clean) + 4


def test_a_lone_pixel_in_a_label_image_stays():
    labels = np.add.outer(np.arange(200) // 20, np.arange(200) // 20).astype(np.uint16)
    labels[50, 50], labels[110, 70] = 900, 1000
    np.testing.assert_array_equal(denoise(labels).image, labels)


def test_a_speckled_target_of_four_pixels_stays():
    light = np.full((200, 200), 1.0)
    light[20::30, 20::30] = light[21::30, 20::30] = light[20::30, 21::30] = light[21::30, 21::30] = 1000
    assert denoise(light * np.random.default_rng(0).gamma(4, 1 / 4, light.shape)).outliers_filled <= 2


@pytest.mark.parametrize("sigma", [0.03, 0.1])
def test_thin_black_print_on_clipped_white_is_not_pepper(sigma):
    clean = page_of_text(10, "L", 255, 3) > 140
    assert denoise(as_bytes(noisy(clean, sigma))).outliers_filled <= 2


@pytest.mark.parametrize("height", [8, 15, 40, 1000])
def test_stars_that_are_hardly_wider_than_a_pixel_stay(height):
    assert denoise(noisy(height * points(0.55, 16) / points(0.55, 16).max(), 1)).outliers_filled <= 1


def test_a_brief_event_of_one_pixel_stays_and_a_hot_pixel_goes():
    frames = noisy(np.full((24, 64, 64), 0.2), 0.01)
    frames[8:14, 20, 20] += 0.5
    frames[:, 40, 40] += 0.5
    result = denoise(frames, stack="time").image
    assert result[8:14, 20, 20].min() > 0.6
    assert result[:, 40, 40].max() < 0.22
