import dask.array as da
import numpy as np
import pytest
from astropy.io import fits
from PIL import Image
from scipy.ndimage import gaussian_filter

from halm_cli import HalmError, denoise, denoise_dask, inpaint
from halm_cli.patterns.mosaic import SUB_GRIDS, as_four_channels, balanced_mixing
from tests.support import as_bytes, noisy, psnr, report, sample

CAMERA = sample("camera")
Y, X = np.indices(CAMERA.shape)


def mosaic(colours=None, order=(0, 1, 1, 2), gains=(0.5, 1, 0.6)):
    colours = (sample("astronaut") if colours is None else colours) * gains
    light = np.empty(colours.shape[:2])
    for grid, channel in zip(SUB_GRIDS, order, strict=True):
        light[grid] = colours[..., channel][grid]
    return light


def counted(light, seed=0):
    return np.random.default_rng(seed).poisson(150 * light) / 150


def apart(image, **options):
    result = np.empty_like(image)
    for grid in SUB_GRIDS:
        result[grid] = denoise(image[grid], **options).image
    return result


CLEAN = mosaic()
NOISY = counted(CLEAN)


@pytest.mark.parametrize("order", [(0, 1, 1, 2), (1, 0, 2, 1), (1, 2, 0, 1), (2, 1, 1, 0)])
@pytest.mark.parametrize("window", [np.s_[:, :], np.s_[1:200, 30:181]], ids=["even", "odd"])
def test_a_mosaic_is_found_and_each_colour_keeps_its_mean(order, window):
    clean = mosaic(order=order)[window]
    result = denoise(image := counted(clean))
    assert (result.parameters["color"], "looks like a colour mosaic" in result.notes[0]) == ("bayer", True)
    assert psnr(result.image, clean) > psnr(apart(image), clean) - 0.2
    assert [result.image[grid].mean() for grid in SUB_GRIDS] == pytest.approx(
        [image[g].mean() for g in SUB_GRIDS], 2e-3
    )


def test_a_mosaic_whose_colours_were_balanced_gains_too():
    gains = mosaic(np.ones((256, 256, 3)), gains=(2, 1, 1.7))
    result = denoise(gains * NOISY)
    assert result.parameters["color"] == "bayer"
    assert psnr(result.image, gains * CLEAN) > psnr(apart(gains * NOISY), gains * CLEAN) - 0.3


NO_MOSAICS = {
    "photograph": CAMERA,
    "chequers": CAMERA + 0.1 * (-1.0) ** (X + Y),
    "shaded chequers": CAMERA * (1 + 0.3 * (-1.0) ** (X + Y)),
    "lines": CAMERA * (1 + 0.3 * (-1.0) ** Y),
    "weave": CAMERA + 0.05 * ((-1.0) ** X + (-1.0) ** Y),
    "shaded weave": CAMERA * (1 + 0.2 * ((-1.0) ** X + (-1.0) ** Y)),
    "grid of dots": CAMERA + 0.2 * (X % 2) * (Y % 2),
    "loose weave": CAMERA * (1 + 0.3 * np.sin(2.9 * X) * np.sin(3.0 * Y)),
    "ordered dither": 1.0 * (np.tile([[0.5, 2.5], [3.5, 1.5]], (128, 128)) < 4 * CAMERA),
    "diffused dither": np.array(Image.fromarray(as_bytes(CAMERA)).convert("1"), float),
}


@pytest.mark.parametrize("name", NO_MOSAICS)
@pytest.mark.parametrize("sigma", [0, 0.03])
def test_a_weave_or_a_dither_is_not_taken_for_a_mosaic(name, sigma):
    assert denoise(noisy(NO_MOSAICS[name], sigma), refine=False, max_iter=1).parameters["color"] == "separate"


def test_with_a_only_the_flag_makes_a_mosaic_and_another_flag_turns_the_search_off():
    given = {"a": 0.02, "solver": "fast"}
    result = denoise(NOISY, color="bayer", callback=(records := []).append, **given)
    np.testing.assert_array_equal(result.image, apart(NOISY, **given))
    assert (records, result.notes) == (result.history, [])
    assert (
        denoise(NOISY, **given).parameters["color"] == denoise(NOISY, color="separate").parameters["color"] != "bayer"
    )
    with pytest.raises(HalmError, match="has one channel"):
        denoise(sample("astronaut"), color="bayer")


@pytest.mark.parametrize("shape", [(1, 1), (1, 9), (2, 2), (3, 5), (17, 9)])
def test_any_size_works(shape):
    assert np.isfinite(denoise(NOISY[: shape[0], : shape[1]], color="bayer").image).all()


def test_hot_pixels_and_masked_ones_are_filled_from_their_own_colour():
    chance = np.random.default_rng(1).random(CLEAN.shape)
    hot, mask = chance < 0.002, abs(Y - X) < 2
    result = denoise(np.where(hot, 3, np.where(mask, 0, NOISY)), mask=mask)
    assert result.parameters["color"] == "bayer"
    assert min(psnr(result.image[flags], CLEAN[flags]) for flags in (hot, mask)) > 23
    filled = inpaint(np.where(mask, 0, CLEAN), mask).image
    np.testing.assert_array_equal(filled[~mask], CLEAN[~mask])
    assert psnr(filled[mask], CLEAN[mask]) > psnr(inpaint(CLEAN, mask, color="separate").image[mask], CLEAN[mask]) + 2


def test_a_series_of_mosaics_gains_from_its_neighbours():
    clean = CLEAN[40:168, 60:188]
    frames = np.stack([counted(clean, seed) for seed in range(6)])
    assert psnr(denoise(frames, stack="time").image, clean) > psnr(denoise(frames).image, clean) + 2


@pytest.mark.parametrize("depth", [1, 2])
def test_chunks_of_a_mosaic_agree_with_one_piece(depth):
    image = np.stack([counted(np.tile(CLEAN[:99], (1, 5))[:, :-1], seed) for seed in range(depth)])
    assert psnr(denoise_dask(da.from_array(image, (1, 99, 512))).compute(), denoise(image).image) > 60


def test_a_box_shows_the_noise_of_a_mosaic_and_not_its_colours():
    clean = mosaic(
        np.pad(gaussian_filter(sample("astronaut"), (1, 1, 0)), ((0, 0), (0, 64), (0, 0)), constant_values=0.6)
    )
    result = denoise(noisy(clean, 0.03), noise_region=(257, 3, 61, 200))
    assert result.parameters["sigma"] == pytest.approx(0.03, rel=0.1)


def test_a_header_says_that_it_is_a_mosaic_and_the_log_covers_all_its_colours(here):
    for name, values in (("in", NOISY), ("clean", CLEAN)):
        fits.PrimaryHDU(values.astype("f4"), fits.Header({"BAYERPAT": "RGGB"})).writeto(f"{name}.fits")
    found = report("denoise", "in.fits", "out.fits", "--reference", "clean.fits", "--log", "log.csv")
    assert "its header says" in found["notes"][0]
    rows = np.genfromtxt("log.csv", delimiter=",", names=True)
    last = rows[rows["iteration"] == rows["iteration"].max()]
    assert (len(last), last["energy"].sum()) == (4, pytest.approx(found["energy"]))
    assert -10 * np.log10(np.mean(10 ** (-last["psnr"] / 10))) > found["input_psnr"]


@pytest.mark.parametrize("name", ["astronaut", "camera"])
def test_the_detail_that_a_sub_grid_skips_over_is_not_taken_for_noise(name):
    sharp = sample(name).reshape(256, 256, -1) * np.ones(3)
    sharp += 0.08 * gaussian_filter(np.random.default_rng(1).standard_normal((256, 256, 1)), (1, 1, 0)) * 3.5
    clean = mosaic(sharp)
    result = denoise(image := noisy(clean, 0.01))
    assert result.parameters["sigma"] == pytest.approx(0.01, rel=0.3)
    assert psnr(result.image, clean) > psnr(image, clean) - 0.2


def test_a_mosaic_whose_red_and_blue_are_equal_keeps_its_colours():
    clean = mosaic(CAMERA[..., None], gains=(0.5, 1, 0.5))
    result = denoise(image := noisy(clean, 0.03))
    assert "strong chequers" in result.notes[0]
    assert psnr(result.image, clean) > psnr(image, clean) + 3


def test_mixing_the_sub_grids_gains_at_few_photons():
    image = np.random.default_rng(0).poisson(15 * CLEAN) / 15
    assert psnr(denoise(image, color="bayer").image, CLEAN) > psnr(apart(image), CLEAN) + 0.5


@pytest.mark.parametrize("photons", [100, 1000, 10000])
@pytest.mark.parametrize("scene", ["stars", "photograph"])
def test_a_sharp_mosaic_with_little_noise_is_not_harmed(scene, photons):
    rng = np.random.default_rng(2)
    stars = gaussian_filter((rng.random((256, 256, 1)) < 0.01) * (1 + rng.pareto(1.5, (256, 256, 1))), (0.8, 0.8, 0))
    clean = photons * (0.02 + mosaic(stars if scene == "stars" else None))
    image = rng.poisson(clean).astype(np.float32)
    assert psnr(denoise(image, color="bayer").image, clean) > psnr(image, clean) - 0.3


@pytest.mark.parametrize("window", [np.s_[:, :], np.s_[:201, :155]], ids=["even", "odd"])
def test_hot_pixels_and_stripes_are_removed_from_mixed_sub_grids(window):
    rng = np.random.default_rng(1)
    hot, clean = (rng.random(CLEAN.shape) < 0.002)[window], CLEAN[window]
    result = denoise(np.where(hot, 3, (NOISY + 0.04 * rng.standard_normal(256))[window]), stripes="columns").image
    assert psnr(result[hot], clean[hot]) > 23
    assert psnr(result, clean) > psnr(denoise(NOISY[window]).image, clean) - 2


def test_the_sum_weights_each_colour_by_its_contrast_wherever_the_patches_start():
    light = mosaic(np.dstack([CAMERA] * 3), gains=(0.4, 1, 0.6))
    windows = [np.s_[y : y + 64, x : x + 64] for y in (20, 101) for x in (30, 111)]
    mixing = balanced_mixing(as_four_channels(np.stack([light[window] for window in windows])[None]), windows)
    np.testing.assert_allclose(mixing[0] / mixing[0, 1], [0.4, 1, 1, 0.6], atol=0.02)
    np.testing.assert_allclose(mixing @ mixing.T, np.eye(4), atol=1e-6)
