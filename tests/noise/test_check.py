"""The check on what was removed."""

import dask.array as da
import imageio.v3 as iio
import numpy as np
import pytest

from halm_cli import denoise, denoise_dask
from halm_cli.methods import automatic
from tests.support import BACKENDS, as_bytes, halm, noisy, page_of_text, psnr, report, sample

TEXT = np.tile(page_of_text(11, "L", 255, 3), (2, 1))[:256, :160] / 255
SCREEN = np.hstack([noisy(sample("camera"), 0.1), TEXT])
COLOUR_SCREEN = np.hstack([noisy(sample("astronaut"), 0.1), np.dstack([TEXT] * 3)])


@pytest.fixture
def misread(monkeypatch):
    """The noise is measured four times too strong."""
    choose = automatic.choose_noise

    def choose_wrongly(*arguments):
        chosen = choose(*arguments)
        return chosen._replace(noise=chosen.noise.times(4))

    monkeypatch.setattr(automatic, "choose_noise", choose_wrongly)


def unchecked(image, monkeypatch, **options):
    with monkeypatch.context() as patch:
        patch.setattr(automatic, "put_back", lambda work: None)
        return denoise(image, **options).image


@pytest.mark.parametrize("backend", BACKENDS)
@pytest.mark.parametrize("color", ["joint", "separate"])
def test_all_channels_of_a_pixel_move_towards_the_input_by_one_share(backend, color, monkeypatch):
    options = {"backend": backend, "color": color, "outliers": "keep"}
    result, before = denoise(COLOUR_SCREEN, **options), unchecked(COLOUR_SCREEN, monkeypatch, **options)
    removed, moved = COLOUR_SCREEN - before, result.image - before
    shares = ((moved * removed).sum(axis=2) / ((removed**2).sum(axis=2) + 1e-12)).clip(0, 1)
    np.testing.assert_allclose(moved, shares[..., None] * removed, atol=1e-5)
    assert result.put_back == pytest.approx(1 - np.sum((removed - moved) ** 2) / np.sum(removed**2), abs=1e-3)
    assert shares[:, 272:].mean() > 0.8 > 0.05 > shares[:, :240].mean()


@pytest.mark.parametrize("stack", [None, "time"])
def test_a_measurement_that_is_far_too_high_does_far_less_harm(misread, stack, monkeypatch):
    clean = np.stack([np.roll(sample("camera"), k, 1) for k in range(4)]) if stack else sample("camera")
    image = noisy(clean, 0.012)
    assert psnr(denoise(image, stack=stack).image, clean) > psnr(unchecked(image, monkeypatch, stack=stack), clean) + 1


@pytest.mark.parametrize(
    "options",
    [{"a": 0.02}, {"b": 0.01, "refine": True}, {"sigma": 0.1}, {"strength": 1.1}, {"noise_region": (0, 0, 48, 48)}],
    ids=str,
)
def test_the_users_word_wins(options):
    assert denoise(SCREEN, max_iter=12, **options).put_back == 0 < denoise(SCREEN, strength=0.9).put_back


@pytest.mark.parametrize("name", ["camera", "astronaut"])
def test_little_is_put_back_where_the_noise_was_read_well(name):
    assert denoise(sample(name, "noisy")).put_back < 0.1


def test_chunks_are_checked_as_the_whole_is():
    image = np.tile(SCREEN, (4, 3)).astype(np.float32)
    assert psnr(denoise_dask(da.from_array(image, 512)).compute(), denoise(image).image) > 60


def test_masked_pixels_do_not_come_back():
    mask = np.zeros(SCREEN.shape, bool)
    mask[100:104, 200:400] = True
    assert denoise(np.where(mask, 50, SCREEN), mask=mask).image.max() < 1.3


def test_the_summary_the_json_and_the_plot_show_what_was_put_back(here):
    iio.imwrite("in.png", as_bytes(np.hstack([SCREEN[:, 100:], TEXT, TEXT])))
    share = report("denoise", "in.png", "out.png", "--plot", "run.png")["put_back"]
    assert f"{share:.0%} of what was removed" in halm("denoise", "in.png", "again.png").stdout
    red, green, blue = np.moveaxis(iio.imread("run.png")[..., :3].astype(int), -1, 0)
    assert np.count_nonzero((green > red + 60) & (green > blue + 40)) > 5000
