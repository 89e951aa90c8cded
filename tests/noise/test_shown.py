"""--noise-region and --noise-from."""

import re
import shutil
from pathlib import Path

import dask.array as da
import imageio.v3 as iio
import numpy as np
import pytest
import tifffile
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image
from scipy.ndimage import gaussian_filter

from halm_cli import HalmError, denoise, denoise_dask
from halm_cli.image.orientation import as_box, as_region, orient
from halm_cli.noise.spectrum import measure_spectrum
from tests.support import as_bytes, grain, halm, nuclei, psnr, refusal, report, sample

SCENE = np.pad(0.15 + 0.7 * gaussian_filter(sample("camera"), 1), ((0, 0), (0, 96)), constant_values=0.5)
BOX = (264, 0, 88, 200)
NOISY = SCENE + 0.05 * grain((0, 2), SCENE.shape)
FLAT = 0.5 + 0.05 * grain((0, 2), seed=1)
FLAG = "--noise-region", "264,0,88,200"


@pytest.mark.parametrize("width", [0, 1, (0, 3), (4, 1), 3])
def test_the_spectrum_is_measured_under_smooth_shading(width):
    noise, (y, x) = grain(width), np.indices((256, 256)) / 256
    found = measure_spectrum((noise + 30 * (x - 0.3) ** 2 - 9 * x * y)[None]).noise
    assert found.variance == pytest.approx(1, rel=0.15)
    true = np.mean(noise[1:] * noise[:-1]), np.mean(noise[:, 1:] * noise[:, :-1])
    assert found.correlations() == pytest.approx(true, abs=0.04)
    assert found.at(2).mean() == pytest.approx(noise.reshape(64, 4, 64, 4).mean(axis=(1, 3)).var(), rel=0.2)


@pytest.mark.parametrize("width", [0, 2, 4, 8, (0, 8), (8, 0), (1, 5)], ids=str)
def test_noise_of_any_grain_is_removed_better_than_by_any_blur(width):
    image = SCENE + 0.05 * grain(width, SCENE.shape)
    result = denoise(image, noise_from=0.05 * grain(width, seed=1))
    best = max(psnr(gaussian_filter(image, blur), SCENE) for blur in (0, 0.5, 1, 1.5, 2, 3))
    assert psnr(result.image, SCENE) > best + 0.3
    assert result.warnings == []


@pytest.mark.parametrize("stack", ["volume", "time"])
@pytest.mark.parametrize("width", [2.5, (0, 8)], ids=str)
def test_a_volume_gains_under_coarse_noise_too(stack, width):
    clean = np.stack([SCENE[30:158, 60:188]] * 8)
    image = clean + 0.05 * np.stack([grain(width, (128, 128), seed) for seed in range(8)])
    alone, together = (denoise(image, noise_from=0.05 * grain(width, seed=9), stack=own) for own in ("planes", stack))
    assert psnr(together.image, clean) > psnr(alone.image, clean) + 1.5


def test_a_box_is_the_same_as_its_crop():
    result = denoise(NOISY, noise_region=BOX)
    assert result.parameters["sigma"] == pytest.approx(0.05, rel=0.1)
    for options in ({"noise_from": NOISY[:200, 264:]}, {"noise_from": NOISY, "noise_region": BOX}):
        np.testing.assert_array_equal(denoise(NOISY, **options).image, result.image)
    np.testing.assert_array_equal(denoise_dask(da.from_array(NOISY, 100), noise_region=BOX).compute(), result.image)


@pytest.mark.parametrize("gray", [False, True], ids=["coloured grain", "gray grain"])
@pytest.mark.parametrize("axis", [0, -1])
def test_colour_noise_is_measured_in_each_plane(gray, axis):
    clean = sample("astronaut")[:128, :128]
    image, flat = (
        0.05 * np.dstack([grain(1.5, (128, 128), seed + k * (not gray)) for k in range(3)]) for seed in (0, 9)
    )
    result = denoise(np.moveaxis(clean + image, -1, axis), noise_from=np.moveaxis(flat, -1, axis), channel_axis=axis)
    assert result.parameters["channel_sigmas"] == pytest.approx([0.05] * 3, rel=0.15)
    assert psnr(np.moveaxis(result.image, axis, -1), clean) > psnr(clean + image, clean) + 1


def test_a_given_kind_or_sigma_goes_with_the_box():
    counts = np.random.default_rng(0).poisson(40 * SCENE) / 40
    result = denoise(counts, noise="poisson", noise_region=BOX)
    assert result.parameters["noise"] == "poisson"
    assert psnr(result.image, SCENE) > psnr(denoise(counts, noise="gaussian", noise_region=BOX).image, SCENE)
    found = denoise(NOISY, noise_region=BOX, sigma=0.04).parameters
    assert (found["sigma"], found["correlation"]) == (pytest.approx(0.04), pytest.approx(0.47, abs=0.05))


@pytest.mark.parametrize("peak", [10, 200])
@pytest.mark.parametrize("shown", ["box", "dark frame", "flat field", "bright field"])
def test_showing_photon_noise_does_not_hurt_at_any_brightness(peak, shown):
    rng, light = np.random.default_rng(0), 2 + peak * np.pad(nuclei(), ((0, 0), (64, 0)))

    def recorded(photons):
        return 100 + 4 * rng.poisson(photons) + rng.normal(0, 2, photons.shape)

    image, level = recorded(light), {"flat field": light.mean(), "bright field": light.max()}.get(shown, 0)
    options = (
        {"noise_region": (0, 0, 60, 60)} if shown == "box" else {"noise_from": recorded(np.full((128, 128), level))}
    )
    helped, alone = denoise(image, **options), denoise(image)
    assert helped.parameters["noise"] == alone.parameters["noise"] != "gaussian"
    assert psnr(helped.image, 100 + 4 * light) > psnr(alone.image, 100 + 4 * light) - 0.3


@pytest.mark.parametrize("shape", [(256, 256), (70, 90), (40, 300)], ids=str)
def test_a_box_that_a_warning_suggests_is_never_refused(shape):
    boxes = 0
    for seed, width in enumerate([1, 2, 3, 5, 7, 9, (1, 12)] * 3):
        image = as_bytes((0.5, 0.87, 0.98)[seed // 7] + 0.1 * grain(width, shape, seed))
        for found in filter(None, (re.search(r"noise_region=\((.*?)\)", text) for text in denoise(image).warnings)):
            assert denoise(image, noise_region=tuple(map(int, found[1].split(",")))).image.std() < image.std()
            boxes += 1
    assert boxes


def test_a_dark_frame_s_hot_pixels_and_a_stack_s_busy_frames_do_not_count():
    dark = np.where(np.random.default_rng(0).random(FLAT.shape) < 3e-4, 9, FLAT)
    frames = np.stack([FLAT, SCENE[:, :256], 0.5 + 0.05 * grain((0, 2), seed=2), FLAT[::-1]])
    for shown in (dark, frames):
        result = denoise(NOISY, noise_from=shown)
        assert (result.parameters["sigma"], result.warnings) == (pytest.approx(0.05, rel=0.1), [])


@pytest.mark.parametrize("width", [0, (0, 2), 1.5], ids=str)
@pytest.mark.parametrize("slope", [0, 0.6, 99])
def test_a_box_that_holds_an_edge_gets_a_warning_and_one_of_noise_none(width, slope):
    y, x = np.indices((64, 64)) - 30
    for seed in range(5):
        noise = 0.03 * grain(width, (64, 64), seed)
        assert denoise(NOISY[:64, :64], noise_from=noise).warnings == []
        (warning, *_) = denoise(NOISY[:64, :64], noise_from=noise + 0.3 * (x + slope * y > 0)).warnings
        assert "seems to show an edge" in warning


def test_noise_in_other_units_gets_a_warning():
    assert "far stronger" in denoise(NOISY, noise_from=255 * FLAT).warnings[0]
    assert "far weaker" in denoise(NOISY, noise_from=FLAT / 255).warnings[0]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"noise_region": (300, 0, 88, 50)}, r"noise_region=\(300, 0, 88, 50\) reaches outside .* 352×256"),
        ({"noise_region": (-1, 0, 40, 40)}, "starts outside"),
        ({"noise_region": (0, 0, 0, 40)}, "above 0"),
        ({"noise_region": (0, 0, 40)}, "four whole numbers"),
        ({"noise_region": (0, 0, 40.5, 40)}, "four whole numbers"),
        ({"noise_region": (0, 0, np.nan, 40)}, "four whole numbers"),
        ({"noise_region": (300, 0, 6, 90)}, "too small"),
        ({"noise_from": grain(5)[:24, :24]}, "too small"),
        ({"noise_from": np.full((50, 50), 0.5)}, "is constant"),
        ({"noise_from": np.add.outer(np.arange(50.0), np.arange(50))}, "is smooth"),
        ({"noise_from": FLAT.clip(0, 0.5)}, "is saturated"),
        ({"noise_from": np.full((50, 50), np.nan)}, "hidden"),
        ({"noise_from": np.dstack([FLAT] * 3)}, "has 3 channels"),
        ({"noise_from": "flat.png"}, "takes an array"),
        ({"noise_from": FLAT, "a": 0.01}, "no effect"),
        ({"noise_region": BOX, "a": 0.01}, "no effect"),
    ],
)
def test_what_cannot_show_the_noise_is_refused(options, cause):
    with pytest.raises(HalmError, match=cause):
        denoise(NOISY, **options)


@given(st.integers(1, 8), st.integers(0, 3), st.integers(0, 2), st.integers(1, 3), st.integers(1, 4))
def test_a_region_is_where_a_viewer_shows_it(orientation, x, y, width, height):
    stored = np.arange(7 * 9).reshape(7, 9)
    box = as_box((x, y, width, height), stored.shape, orientation)
    np.testing.assert_array_equal(
        orient(stored[box], orientation), orient(stored, orientation)[y:, x:][:height, :width]
    )
    assert as_region(box, stored.shape, orientation) == (x, y, width, height)


def test_a_box_and_a_noise_picture_count_as_displayed(here):
    exif = Image.Exif()
    exif[274] = 6
    Image.fromarray(np.rot90(as_bytes(NOISY))).save("turned.png", exif=exif)
    iio.imwrite("flat.png", as_bytes(FLAT))
    for flags in (FLAG, ("--noise-from", "flat.png")):
        found = report("denoise", "turned.png", "out.png", *flags)
        assert found["parameters"]["sigma"] == pytest.approx(0.05, rel=0.1)
        assert psnr(np.rot90(iio.imread("out.png"), -1) / 255, SCENE) > psnr(NOISY, SCENE) + 6


def test_the_summary_names_the_box_and_the_plot_draws_it(here):
    iio.imwrite("in.png", as_bytes(NOISY))
    assert (
        "the noise in the box 264,0,88,200" in halm("denoise", "in.png", "out.png", *FLAG, "--plot", "run.png").stdout
    )
    assert (iio.imread("run.png")[..., :3] == (0, 255, 255)).all(axis=2).sum() > 200
    assert "reaches outside" in refusal("denoise", "in.png", "new.png", "--noise-region", "0,0,400,40", code=1)
    assert "four whole numbers" in refusal("denoise", "in.png", "new.png", "--noise-region", "0;0", code=2)
    assert "both --noise-from and OUT" in refusal("denoise", "in.png", "out.png", "--noise-from", "out.png", code=2)


@pytest.mark.parametrize("on_cluster", [False, True])
def test_one_picture_of_the_noise_serves_a_whole_batch(here, on_cluster, request):
    Path("in").mkdir()
    iio.imwrite("flat.png", as_bytes(FLAT))
    iio.imwrite("in/a.png", as_bytes(NOISY))
    iio.imwrite("in/b.png", as_bytes(sample("ball") + 0.05 * grain((0, 2), (128, 128))))
    how = ("--scheduler", request.getfixturevalue("cluster").scheduler_address) if on_cluster else ("--jobs", 1)
    one, other = report("batch", "in", "--out-dir", "out", "--noise-from", "flat.png", *how)["files"]
    assert [one["parameters"][key] for key in ("sigma", "a")] == [other["parameters"][key] for key in ("sigma", "a")]
    shutil.copy("flat.png", "out/a.png")
    refusal("batch", "in", "--out-dir", "out", "--noise-from", "out/a.png", code=2)


def test_each_channel_of_a_hyperstack_has_its_own_noise(here):
    sigmas = np.reshape([0.02, 0.08], (2, 1, 1))
    for name, values in (("in", SCENE + sigmas * grain(1, SCENE.shape)), ("flat", sigmas * grain(1, seed=1))):
        tifffile.imwrite(f"{name}.tif", values.astype("f4"), imagej=True, metadata={"axes": "CYX"})
    for flags in (FLAG, ("--noise-from", "flat.tif")):
        channels = report("denoise", "in.tif", "out.tif", *flags)["parameters"]["channels"]
        assert [own["sigma"] for own in channels] == pytest.approx(sigmas.ravel(), rel=0.1)
