"""--grain keeps a share of the luminance's noise, and none of the colour's."""

import dask.array as da
import imageio.v3 as iio
import numpy as np
import pytest

from halm_cli import HalmError, denoise, denoise_dask
from tests.support import SAMPLES, noisy, report, sample

PHOTO = noisy(sample("astronaut")[:128, :128] * 0.6 + 0.2, 0.04)
GRAY = noisy(sample("camera")[60:156, 90:186] * 0.6 + 0.2, 0.04)


def added(image, share, **options):
    """What was removed with no grain, and what the grain adds."""
    smooth = denoise(image, **options).image
    return image - smooth, denoise(image, grain=share, **options).image - smooth


@pytest.mark.parametrize("method", [{}, {"polish": True}, {"a": 0.03, "solver": "fast"}], ids=str)
@pytest.mark.parametrize("share", [0.4, 1])
def test_a_photograph_gets_that_share_of_the_removed_luminance_in_every_colour(share, method):
    removed, grain = added(PHOTO, share, **method)
    assert removed.std() > 0.02
    np.testing.assert_allclose(grain, share * removed.mean(axis=2, keepdims=True).repeat(3, axis=2), atol=1e-6)


@pytest.mark.parametrize(
    ("image", "options"),
    [
        (GRAY, {}),
        (noisy(np.stack([sample("camera")[60:108, 90:138]] * 8), 0.04), {"stack": "time"}),
        (PHOTO, {"color": "separate"}),
        (
            noisy(sample("camera")[:64, :64, None] * np.linspace(0.2, 1, 8), 0.04),
            {"color": "spectral", "channel_axis": 2},
        ),
    ],
    ids=["gray", "stack", "stains", "spectral"],
)
def test_any_other_channel_keeps_its_own_share(image, options):
    removed, grain = added(image, 0.4, **options)
    assert removed.std() > 0.02
    np.testing.assert_allclose(grain, 0.4 * removed, atol=1e-6)


def test_a_mosaics_grain_has_the_colour_of_its_scene():
    gains = np.tile([[0.5, 1], [1, 0.6]], (96, 96))
    _, grain = added(noisy(sample("camera")[:192, :192] * gains, 0.02), 1, color="bayer")
    red, green = grain[::2, ::2].ravel(), grain[::2, 1::2].ravel()
    assert np.corrcoef(red, green)[0, 1] > 0.999
    assert red.std() / green.std() == pytest.approx(0.5, abs=0.1)


def test_hot_pixels_and_transparent_ones_do_not_come_back_as_grain():
    image = np.dstack([PHOTO, np.ones(PHOTO.shape[:2])])
    image[:8, :8, 3] = 0
    image[20::17, 20::17, 1] = 3
    result = denoise(image, grain=1, data_range=1).image
    assert result[20::17, 20::17, 1].max() < 1
    assert np.array_equal(result[:8, :8], image[:8, :8])


def test_dask_gives_the_same():
    lazy = denoise_dask(da.from_array(GRAY), grain=0.4)
    np.testing.assert_allclose(np.asarray(lazy), denoise(GRAY, grain=0.4).image, atol=1e-6)


@pytest.mark.parametrize("share", [-0.1, 1.5, float("nan"), "much"])
def test_a_share_outside_0_to_1_is_refused(share):
    with pytest.raises(HalmError, match="grain must be"):
        denoise(GRAY, grain=share)


def test_the_command_and_a_batch_take_it(here):
    source = SAMPLES / "astronaut_noisy.png"
    report("denoise", source, "out.png", "--grain", 0.4)
    report("batch", source, "--out-dir", "batch", "--grain", 0.4)
    expected = denoise(iio.imread(source), grain=0.4).image
    assert np.array_equal(iio.imread("out.png"), expected)
    assert np.array_equal(iio.imread("batch/astronaut_noisy.png"), expected)
