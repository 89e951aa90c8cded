"""--polish, on pictures that its networks were not fitted to."""

import dask.array as da
import imageio.v3 as iio
import numpy as np
import pytest
from scipy.ndimage import gaussian_filter

from halm_cli import HalmError, denoise, denoise_dask
from halm_cli.image import tiles
from halm_cli.image.stabilise import Gaussian
from halm_cli.noise.noise import Noise, PlaneNoise
from halm_cli.planning.polishing import polish_for
from halm_cli.polish import correction
from halm_cli.polish.unet import Network, coefficients_path
from tests.support import SAMPLES, as_bytes, grain, halm, noisy, nuclei, points, psnr, refusal, report, sample

CAMERA, ASTRONAUT = sample("camera"), sample("astronaut")[:256, 64:320]
BOTH = pytest.mark.parametrize("clean", [CAMERA, ASTRONAUT], ids=["gray", "colour"])


def both(image, **options):
    """Without and with."""
    return (denoise(image, polish=polish, **options).image for polish in (False, True))


def gain(image, clean, **options):
    plain, polished = both(image, **options)
    return psnr(polished, clean) - psnr(plain, clean)


@BOTH
@pytest.mark.parametrize("sigma", [0.04, 0.1])
def test_it_gains_on_white_noise(clean, sigma):
    assert gain(noisy(clean, sigma), clean) > 0.2


@BOTH
def test_it_gains_on_uneven_noise(clean):
    deviation = np.linspace(0.02, 0.12, len(clean)).reshape(-1, *[1] * (clean.ndim - 1))
    assert gain(noisy(clean, deviation), clean) > 0.15


@pytest.mark.parametrize("strength", [0.7, 1.5])
def test_it_gains_at_another_strength_which_still_steers_it(strength):
    image = noisy(CAMERA, 0.08)
    assert gain(image, CAMERA, strength=strength) > 0.1
    usual, steered = (np.std(image - denoise(image, polish=True, strength=own).image) for own in (1, strength))
    assert (steered - usual) * np.sign(strength - 1) > 0.02 * usual


def test_where_nothing_was_removed_nothing_is_corrected():
    result = CAMERA[None].astype(np.float32)
    step = polish_for(Noise(Gaussian(), None, [PlaneNoise.white(0.1)]), [0])
    given = np.where(np.arange(256) < 128, noisy(result, 0.1), result).astype(np.float32)
    moved = step.correction(given, result, step.deviation_at([None], np.float32))
    assert moved[..., :128].std() > 0.002
    assert not moved[..., 176:].any()


def test_noise_that_is_in_doubt_is_polished_only_once_its_level_is_given(monkeypatch):
    monkeypatch.setattr("halm_cli.noise.noise.DOUBT_RATIO", 1)
    doubted, told = (denoise(noisy(CAMERA, 0.1), polish=True, sigma=sigma) for sigma in (None, 0.1))
    assert (doubted.parameters["polish"], told.parameters["polish"]) == (False, True)
    assert any("pass sigma" in note for note in doubted.notes)


def test_it_gains_on_channels_that_are_denoised_apart():
    assert gain(noisy(ASTRONAUT, 0.08), ASTRONAUT, color="separate") > 0.2


def test_gray_that_is_stored_as_rgb_gains_and_stays_gray():
    plain, polished = both(np.dstack([noisy(CAMERA, 0.1)] * 3))
    assert psnr(polished[..., 0], CAMERA) > psnr(plain[..., 0], CAMERA) + 0.2
    assert np.ptp(polished, axis=2).max() < 1e-5


@pytest.mark.parametrize("photons", [0.3, 3, 30])
def test_counts_keep_their_sum_and_lose_nothing(photons):
    light = photons * (0.1 + nuclei()) / (0.1 + nuclei()).mean()
    counts = np.random.default_rng(0).poisson(light).astype(float)
    plain, polished = both(counts)
    assert polished.sum() == pytest.approx(counts.sum(), rel=0.01)
    assert psnr(polished, light) > psnr(plain, light) - 0.05


@pytest.mark.parametrize("width", [1, 1.5, 2.5])
@pytest.mark.parametrize("deviations", [6, 8, 16])
def test_faint_spots_keep_their_flux_as_without_it(width, deviations):
    spots = points(width) * deviations * 0.02 * 2 * np.sqrt(np.pi) * width
    near = spots > 0.01 * spots.max()
    plain, polished = (np.sum((x - 0.3)[near]) / spots[near].sum() for x in both(noisy(0.3 + spots, 0.02)))
    assert abs(polished - 1) < abs(plain - 1) + 0.03


@BOTH
def test_a_clean_picture_stays_itself_as_without_it(clean):
    plain, polished = both(as_bytes(clean))
    assert psnr(polished / 255, clean) > min(psnr(plain / 255, clean) - 0.5, 55)


@pytest.mark.parametrize("shape", [(256, 256), (256, 256, 3)])
def test_noise_on_a_flat_ground_gains_no_pattern(shape, monkeypatch):
    monkeypatch.setattr("halm_cli.methods.automatic.put_back", lambda work: None)  # It is about the network alone.
    plain, polished = (x - 0.5 for x in both(noisy(np.full(shape, 0.5), 0.1)))
    assert polished.std() < 1.1 * plain.std()
    # The network's cells are 2, 4 and 8 pixels wide, so any pattern of its own repeats every 8.
    repeated = (polished - plain).reshape(32, 8, 32, 8, -1).mean(axis=(0, 2))
    assert np.abs(repeated).max() < 0.01 * 0.1


@BOTH
def test_local_means_and_colours_stay(clean):
    plain, polished = both(noisy(clean, 0.1))
    moved = gaussian_filter(polished - plain, 12, axes=(0, 1))
    assert np.abs(moved).max() < 0.02 * 0.1
    assert np.abs((polished - plain).mean(axis=(0, 1))).max() < 0.002 * 0.1


@BOTH
def test_no_pixel_moves_past_the_bound_whatever_the_network_predicts(clean, monkeypatch):
    monkeypatch.setattr(Network, "predict", lambda self, inputs: noisy(inputs[::2], 50).astype(inputs.dtype))
    monkeypatch.setattr("halm_cli.methods.automatic.restore_spots", lambda work: None)
    monkeypatch.setattr("halm_cli.methods.automatic.put_back", lambda work: None)
    plain, polished = (denoise(noisy(clean, 0.1), polish=polish) for polish in (False, True))
    moves = np.abs(polished.image - plain.image).max(axis=(0, 1)) / plain.parameters["channel_sigmas"]
    np.testing.assert_allclose(moves, correction.FARTHEST, rtol=0.02)


@BOTH
@pytest.mark.parametrize(("scale", "offset"), [(4000, 1000), (1e-9, 0), (3, -700)])
def test_the_scale_and_the_offset_do_not_matter(clean, scale, offset):
    image = noisy(clean[:128, :128], 0.1)
    moved = denoise(scale * image + offset, polish=True).image
    assert psnr((moved - offset) / scale, denoise(image, polish=True).image) > 55


@BOTH
def test_the_threads_do_not_change_the_result(clean):
    image = noisy(clean, 0.1)
    np.testing.assert_array_equal(*(denoise(image, polish=True, threads=count).image for count in (1, 3)))


@BOTH
def test_tiles_leave_no_seam(clean, monkeypatch):
    image = noisy(np.tile(clean, (2, 2, 1)[: clean.ndim])[:400, :400], 0.1)
    monkeypatch.setattr(tiles, "SIDE", 200)
    tiled = denoise(image, polish=True).image
    monkeypatch.setattr(tiles, "cover", lambda shape, *rest: tiles.whole(shape))
    assert np.abs(tiled - denoise(image, polish=True).image).max() < 0.05 * 0.1


def test_dask_and_a_part_agree_with_the_whole():
    image = noisy(np.tile(CAMERA, (1, 5))[:128], 0.1)
    whole = denoise(image, polish=True).image
    assert psnr(denoise_dask(da.from_array(image, 512), polish=True).compute(), whole) > 60
    assert psnr(denoise(image, polish=True, part=np.s_[10:90, 600:700]).image, whole[10:90, 600:700]) > 60


@BOTH
def test_numpy_agrees_with_the_kernel(clean):
    image = noisy(clean[:70, :91], 0.1)
    assert psnr(*(denoise(image, polish=True, backend=backend).image for backend in ("numpy", "native"))) > 60


def test_what_lies_under_a_mask_has_no_influence_and_hidden_pixels_stay():
    image, mask = noisy(CAMERA, 0.1), np.indices(CAMERA.shape).sum(axis=0) % 50 < 3
    image[200:, 200:] = np.nan
    plain, polished = both(np.where(mask, 9, image), mask=mask)
    np.testing.assert_array_equal(polished, denoise(np.where(mask, -9, image), mask=mask, polish=True).image)
    np.testing.assert_array_equal(np.isnan(polished), np.isnan(plain))
    assert psnr(polished[:200], CAMERA[:200]) > psnr(plain[:200], CAMERA[:200]) + 0.15


@pytest.mark.parametrize("shape", [(8, 8), (9, 33), (17, 8, 3), (41, 47, 4)])
@pytest.mark.parametrize("dtype", ["uint8", "int16", "float32"])
def test_it_takes_any_shape_and_type(shape, dtype):
    image = noisy(np.full(shape, 100), 10).astype(dtype)
    result = denoise(image, polish=True, sigma=10 / 255, data_range=255)
    assert (result.image.shape, result.image.dtype, result.parameters["polish"]) == (shape, dtype, True)
    assert result.image[..., :3].std() < 5


@pytest.mark.parametrize(
    ("image", "options", "reason"),
    [
        (CAMERA + 0.06 * grain(1.5), {}, "as coarse as this"),
        (np.eye(64), {}, "hardly any noise"),
        (noisy(CAMERA[:5], 0.1), {}, "too small"),
        (noisy(np.stack([CAMERA[:96, :96]] * 6), 0.1), {"stack": "time"}, "denoised alone"),
    ],
)
def test_where_it_does_not_apply_it_changes_nothing_and_says_so(image, options, reason):
    plain, polished = (denoise(image, polish=polish, **options) for polish in (False, True))
    np.testing.assert_array_equal(polished.image, plain.image)
    (note,) = set(polished.notes) - set(plain.notes)
    assert note.startswith("polish=True")
    assert reason in note
    assert polished.parameters["polish"] is False


def test_each_frame_of_a_stack_is_polished_even_if_its_noise_is_measured_apart():
    clean = np.stack([CAMERA] * 4)
    plain, polished = both(noisy(clean, np.reshape([0.05, 0.05, 0.05, 0.12], (4, 1, 1))), stack="planes")
    assert min(psnr(after, CAMERA) - psnr(before, CAMERA) for before, after in zip(plain, polished, strict=True)) > 0.2


@pytest.mark.parametrize(("flags", "cause"), [("--a 0.01", "--a or --b"), ("--no-refine", "--no-refine")])
def test_it_is_refused_with_options_that_leave_it_nothing_to_correct(here, flags, cause):
    assert cause in refusal("denoise", SAMPLES / "ball_noisy.png", "out.png", "--polish", *flags.split(), code=2)


def test_a_refusal_names_keywords_in_python():
    with pytest.raises(HalmError, match=r"polish=True corrects .* refine=False"):
        denoise(CAMERA, polish=True, refine=False)


def test_denoise_and_batch_take_the_flag_and_report_it(here):
    source = SAMPLES / "camera_noisy.png"
    assert report("denoise", source, "plain.png")["parameters"]["polish"] is False
    assert "fitted network" in halm("denoise", source, "one.png", "--polish").stdout
    assert report("batch", source, "--out-dir", "all", "--polish")["files"][0]["parameters"]["polish"] is True
    plain, one, batched = (iio.imread(name) / 255 for name in ("plain.png", "one.png", "all/camera_noisy.png"))
    np.testing.assert_array_equal(one, batched)
    assert psnr(one, CAMERA) > psnr(plain, CAMERA) + 0.2


def test_the_coefficients_stay_under_two_megabytes():
    assert sum(coefficients_path(planes).stat().st_size for planes in (1, 3)) < 2_000_000
