"""--color spectral: many channels that show the same few things."""

import tracemalloc

import dask.array as da
import numpy as np
import pytest

from benchmarks.spectral import leak, principal_components
from halm_cli import HalmError, denoise, denoise_dask
from tests.support import BACKENDS, grain, noisy, nuclei, points, psnr, sample

BANDS = np.exp(-np.square((np.arange(24) - np.array([[4], [10], [17]])) / 5))
DECAYS = np.exp(-np.arange(48) / np.array([[4], [12], [35]]))


def cube(spectra, photons, side=128):
    return photons * np.tensordot(spectra.T, [0.03 + nuclei(side, 3 * k) for k in range(len(spectra))], 1)


def counted(clean, seed=0):
    return np.random.default_rng(seed).poisson(clean).astype(np.float32)


def spectral(image, **options):
    return denoise(image, color="spectral", channel_axis=0, **options)


def gain(image, clean, **options):
    return psnr(spectral(image, **options).image, clean) - psnr(image, clean)


@pytest.mark.parametrize("backend", BACKENDS)
@pytest.mark.parametrize("spectra", [BANDS, DECAYS], ids=["bands", "decays"])
def test_it_is_ahead_of_principal_components_by_hand(spectra, backend):
    image = counted(clean := cube(spectra, 15) + 0.5)
    result = spectral(image, backend=backend)
    assert psnr(result.image, clean) > psnr(principal_components(image), clean)
    assert (result.parameters["color"], result.parameters["components"]) == ("spectral", 3)


def test_far_less_than_a_photon_a_pixel_keeps_each_channels_light():
    image = counted(clean := cube(DECAYS, 0.3))
    assert gain(image, clean) > 20
    np.testing.assert_allclose(*(x.reshape(4, -1).mean(axis=1) for x in (spectral(image).image, clean)), rtol=0.03)


def test_channels_may_differ_in_gain_offset_and_read_noise():
    rng, light = np.random.default_rng(1), cube(BANDS, 40)
    gains, offsets, read = np.exp(rng.uniform([[0], [3], [-1]], [[4], [7], [1]], (3, 24)))[..., None, None]
    image = gains * (counted(light) + read * rng.standard_normal(light.shape)) + offsets
    result = (spectral(image).image - offsets) / gains
    assert min(psnr(x, z) - psnr(y, z) for x, y, z in zip(result, (image - offsets) / gains, light, strict=True)) > 10


@pytest.mark.parametrize(("count", "photons"), [(2, 1e3), (4, 1e3), (24, 1e3), (24, 1e6)])
def test_a_sharp_cube_with_little_noise_is_hardly_harmed(photons, count):
    amounts = np.moveaxis(sample("astronaut"), -1, 0)[:, :128, 64:192]
    if count == 24:  # Only so many channels can show that this texture is not noise.
        amounts = amounts * np.exp(0.4 * np.array([grain(0.6, (128, 128), seed) for seed in range(3)]))
    clean = photons * np.tensordot(0.05 + BANDS.T[:: 24 // count], amounts, 1)
    assert gain(counted(clean), clean) > (-0.3 if photons < 1e6 else -1)


@pytest.mark.parametrize(("width", "flux"), [(0.4, 80), (1.3, 200), (4, 400)])
def test_a_rare_spectrum_survives(width, flux):
    beads = np.zeros((24, 256, 256))
    beads[21:, 64:96, 160:192] = flux * points(width, 32, 32) * np.reshape([0.6, 1, 0.6], (3, 1, 1))
    clean, near = cube(BANDS, 12, 256) + 1, beads > 0.1 * beads.max()
    result = spectral(counted(clean + beads)).image
    assert (result - clean)[near].sum() > 0.75 * beads[near].sum()


def test_noise_that_neighbouring_channels_share_is_removed_too():
    clean, white = cube(BANDS, 1), np.random.default_rng(0).standard_normal((13, 128, 128))
    assert gain(clean + 0.1 * (white.repeat(2, axis=0)[:24] + white.repeat(2, axis=0)[1:25]), clean) > 10


def test_nothing_leaks_between_unrelated_stains():
    clean = cube(np.eye(3), 30, 256)
    assert leak(spectral(counted(clean)).image, clean) < 0.005


@pytest.mark.parametrize("color", ["separate", "spectral"])
@pytest.mark.parametrize("seed", [0, 1])
def test_a_ratio_at_few_photons_is_hardly_biased(color, seed):
    light = 0.01 + nuclei(seed=seed) * np.where(np.arange(256) < 128, 1, 0.3)
    image, dim = counted(np.stack([12 * light, 2 * light]), seed), (light > 0.1) & (np.arange(256) > 136)
    before, after = (x[:, dim].mean(axis=1) for x in (image, denoise(image, color=color, channel_axis=0).image))
    assert after[1] / after[0] == pytest.approx(before[1] / before[0], rel=0.045)


def test_neighbouring_frames_help_too():
    clean = np.stack([cube(BANDS, 4, 96)] * 8, axis=1)
    assert gain(counted(clean), clean, stack="time") > gain(counted(clean), clean) + 1.5


def test_dask_gives_the_same_picture():
    image = counted(cube(BANDS[:, ::3], 10, 512)).repeat(2, axis=2)[..., :900]
    lazy = denoise_dask(da.from_array(image, (2, 512, 448)), color="spectral", channel_axis=0)
    assert psnr(lazy.compute(), whole := spectral(image).image) > psnr(whole, image) + 35


@pytest.mark.parametrize("masked", [False, True])
def test_blank_channels_holes_and_masks_stay_apart(masked):
    clean, mask = cube(BANDS, 20), np.zeros((128, 128), bool)
    image, mask[60:64] = counted(clean), masked
    image[0], image[1], image[5, :20, :20], image[2:, mask] = 7, 0 if masked else np.nan, np.nan, 1e4
    result = spectral(image, mask=mask if masked else None).image
    np.testing.assert_allclose(result[0], 7, rtol=1e-5)
    assert np.array_equal(np.isnan(result)[:, ~mask], np.isnan(image)[:, ~mask])
    assert psnr(result[6:, ~mask], clean[6:, ~mask]) > psnr(counted(clean), clean) + 10
    assert np.all(result[6:, mask] < 1.2 * clean.max())


@pytest.mark.parametrize("shape", [(2, 1, 1), (5, 3, 200), (512, 12, 12), (3, 40, 40)])
@pytest.mark.parametrize("sigma", [0, 0.1])
def test_any_shape_gives_finite_values_and_no_more_noise(shape, sigma):
    image = noisy(np.full(shape, 0.5), sigma)
    assert np.abs(spectral(image).image - 0.5).mean() <= np.abs(image - 0.5).mean() + 1e-6


def test_the_memory_does_not_grow_with_the_picture():
    def beyond_the_result(side):
        image = counted(cube(DECAYS, 9).repeat(side // 128, 1).repeat(side // 128, 2))
        tracemalloc.start()
        spectral(image, threads=1)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return peak - image.nbytes

    assert beyond_the_result(1024) < 1.3 * beyond_the_result(768)


@pytest.mark.parametrize(
    ("options", "cause"),
    [({"a": 0.01}, "automatic"), ({"sigma": 0.1}, "sigma has no effect"), ({"channel_axis": None}, "channel_axis")],
)
def test_what_it_cannot_do_is_refused(options, cause):
    with pytest.raises(HalmError, match=cause):
        denoise(cube(BANDS, 5), **{"color": "spectral", "channel_axis": 0} | options)


@pytest.mark.parametrize("related", [True, False])
def test_a_note_suggests_it_where_the_channels_are_related(related):
    image = counted(cube(BANDS[:, ::3] if related else np.eye(8), 30))
    for options in ({"channel_axis": 0}, {"stack_axes": "C"}):
        assert any('color="spectral"' in note for note in denoise(image, **options).notes) == related
