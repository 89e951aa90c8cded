import dask.array as da
import numpy as np
import pytest
from scipy.ndimage import gaussian_filter
from skimage import data

from halm_cli import denoise, denoise_dask
from tests.patterns.test_mosaic import mosaic
from tests.support import as_bytes, grain, halm, noisy, psnr, sample

CLEAN = sample("camera")
PLAIN = noisy(CLEAN, 0.02)
Y, X = np.indices(CLEAN.shape)
ONLY = {"stripes": "periodic", "a": 0, "b": 0}


def wave(down, across, phase=0.0, shape=CLEAN.shape):
    y, x = np.indices(shape)
    return 0.04 * np.sin(down * y + across * x + phase)


WAVES = {
    "two": wave(0.5, 1.1) + wave(0.9, -0.7, 1),
    "two that beat": wave(0.8, 0.6) + wave(0.87, 0.66, 2),
    "hum": wave(0.6, 0),
    "fast": wave(0.02, 3.0),
    "square": 0.04 * np.tanh(75 * wave(0.4, 0.45)),
}
BRICKS = 0.3 + 0.3 * gaussian_filter(1.0 * ((Y % 10 > 1) & ((X + Y // 10 * 12) % 24 > 1)), 0.6)


@pytest.mark.parametrize("name", WAVES)
@pytest.mark.parametrize("options", [{}, {"a": 0.01, "solver": "fast"}], ids=str)
def test_the_result_is_as_good_as_without_waves(name, options):
    result = denoise(PLAIN + WAVES[name], stripes="periodic", **options).image
    assert psnr(result, CLEAN) > psnr(denoise(PLAIN, **options).image, CLEAN) - 0.4


@pytest.mark.parametrize("part", [X < 0, X < 128, X < 200, np.hypot(Y - 128, X - 128) < 90])
@pytest.mark.parametrize("lattice", [BRICKS, data.brick()[:256, :256] / 255, CLEAN + 3 * wave(0.7, 0.9)])
def test_a_wall_or_a_lattice_in_part_of_the_picture_stays(lattice, part):
    image = noisy(np.where(part, lattice, CLEAN), 0.02)
    np.testing.assert_allclose(denoise(image, **ONLY).image, image, atol=2e-3)
    assert np.std(denoise(image + wave(1.6, -1.9), **ONLY).image - image) < 3e-3
    assert not [note for note in denoise(image).notes if "periodic" in note] or part.mean() > 0.75


def test_a_note_names_the_flag_where_waves_are_plain_and_nothing_is_removed_unasked():
    result = denoise(PLAIN + WAVES["two"])
    assert 'pass stripes="periodic"' in result.notes[0]
    assert np.mean((result.image - CLEAN) * WAVES["two"]) > 0.5 * WAVES["two"].var()
    assert denoise(PLAIN + WAVES["two"], stripes="periodic").notes == []


def test_each_channel_and_each_frame_has_its_own_phase_also_under_dask():
    clean = np.stack([sample("astronaut")] * 3)
    plain = noisy(clean, 0.02)
    image = plain + np.stack([np.dstack([wave(0.7, 1.2, k + 2 * c) for c in range(3)]) for k in range(3)])
    result = denoise(image, stripes="periodic", stack="time").image
    assert psnr(result, clean) > psnr(denoise(plain, stack="time").image, clean) - 0.3
    lazy = denoise_dask(da.from_array(image, (1, 100, 100, 3)), stripes="periodic", stack="time")
    np.testing.assert_array_equal(lazy.compute(), result)


def test_holes_padding_and_clipping_do_not_hide_the_waves():
    image, mask = as_bytes(PLAIN + WAVES["two"]) / 255, grain(8) > 1
    image[:30], image[100:120, 50:90], image[mask] = 0, np.nan, 5
    result = denoise(image, stripes="periodic", mask=mask).image
    shown = ~mask & ~np.isnan(image) & (Y > 32)
    assert psnr(result[shown], CLEAN[shown]) > psnr(denoise(PLAIN).image[shown], CLEAN[shown]) - 0.5
    assert not result[:25, ~mask[:30].any(axis=0)].any()


@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_a_large_picture_keeps_the_phase_from_end_to_end(unit):
    plain = unit * noisy(np.kron(CLEAN, np.ones((3, 9)))[:701, :2111], 0.02)
    image = plain + unit * wave(0.3137, -2.1871, 1, plain.shape)
    assert np.abs(denoise(image.astype(np.float32), **ONLY).image - plain).max() < 2e-3 * unit


def test_a_mosaic_loses_the_waves_and_keeps_its_colours():
    plain = noisy(mosaic(), 0.02)
    assert np.std(denoise(plain + WAVES["two"], color="bayer", **ONLY).image - plain) < 3e-3


def test_the_summary_names_the_waves(here):
    np.save("waves.npy", PLAIN + WAVES["two"])
    done = halm("denoise", "waves.npy", "out.npy", "--stripes", "periodic")
    assert "waves over the whole picture" in done.stdout + done.stderr
