"""What --outliers remove takes besides single pixels."""

import dask.array as da
import numpy as np
import pytest
from scipy.ndimage import gaussian_filter, median_filter
from skimage import data

from halm_cli import denoise, denoise_dask
from tests.support import grain, noisy, page_of_text, psnr, sample

CLEAN = 0.2 + 0.6 * gaussian_filter(sample("camera"), 1)
PLAIN = noisy(CLEAN, 0.02)
FAULTS = {
    "dead column": (np.s_[:, 40], 0),
    "hot row": (np.s_[133], 1),
    "stuck at gray": (np.s_[:, 200], 0.5),
    "three columns": (np.s_[:, 70:73], 0),
    "part of a column": (np.s_[150:, 99], 1),
    "first row": (np.s_[0], 0),
    "weak column": (np.s_[:, 30], 0.3 * PLAIN[:, 30]),
}


def spoiled(*names):
    image = PLAIN.copy()
    for place, value in (FAULTS[name] for name in names):
        image[place] = value
    return image


@pytest.mark.parametrize("names", [*([name] for name in FAULTS), list(FAULTS)[:2]], ids=str)
def test_dead_lines_are_filled(names):
    result = denoise(spoiled(*names), outliers="remove")
    assert psnr(result.image, CLEAN) > psnr(denoise(PLAIN).image, CLEAN) - 0.5
    assert result.outliers_filled >= np.count_nonzero(spoiled(*names) != PLAIN)


@pytest.mark.parametrize("name", ["dead column", "hot row", "weak column"])
def test_auto_leaves_a_dead_line_and_a_note_names_remove(name):
    result = denoise(spoiled(name))
    assert abs(result.image - CLEAN)[FAULTS[name][0]].mean() > 0.1
    assert 'outliers="remove"' in result.notes[-1]
    assert denoise(spoiled(name), outliers="keep").notes == denoise(PLAIN).notes == []


def test_padding_and_a_drawing_s_lines_are_not_dead():
    padded = np.pad(PLAIN, 16)
    assert denoise(padded).notes == []
    np.testing.assert_array_equal(denoise(padded, outliers="remove").image[:16], 0)
    drawing = np.kron(np.arange(16).reshape(4, 4) / 20, np.ones((40, 40)))
    drawing[10:90, 20] = 1
    np.testing.assert_array_equal(denoise(drawing, outliers="remove").image, drawing)


@pytest.mark.parametrize("speed", [0, 2])
@pytest.mark.parametrize("counts", [False, True])
def test_hits_that_last_one_frame_are_removed_in_time(speed, counts):
    rng = np.random.default_rng(0)
    clean = np.stack([CLEAN[40:136, 60 + speed * k :][:, :96] for k in range(8)])
    plain = rng.poisson(400 * clean) / 400 if counts else noisy(clean, 0.03)
    hits = gaussian_filter((rng.random(clean.shape) < 5e-4) * rng.uniform(2, 10, clean.shape), (0, 0.8, 0.8))
    hits[3, range(20, 50), range(40, 70)] = 1  # A track.
    result = denoise(plain + hits, stack="time", outliers="remove").image
    assert psnr(result, clean) > psnr(denoise(plain, stack="time").image, clean) - (3 if speed else 1.5)
    assert psnr(result, clean) > psnr(denoise(plain + hits, stack="time").image, clean) + 10


def test_a_wide_flash_and_a_spot_that_lasts_are_no_hits():
    y, x = np.indices((96, 96))
    clean = np.full((8, 96, 96), 0.2)
    clean[3] += 0.5 * (np.hypot(y - 30, x - 30) < 12)
    clean[4:7] += 0.5 * np.exp(-((y - 70) ** 2 + (x - 70) ** 2) / 4)
    assert np.abs(denoise(noisy(clean, 0.02), stack="time", outliers="remove").image - clean).max() < 0.1


@pytest.mark.parametrize("page", [page_of_text(24, "1", 255, 4), np.uint8(200 * (abs(grain(4)) > 0.3) + 20)])
@pytest.mark.parametrize("share", [0.002, 0.03])
def test_a_bilevel_scan_loses_its_specks_and_keeps_its_two_levels(page, share):
    specks = np.random.default_rng(0).random(page.shape) < share
    image = np.where(specks, page.max() - page + page.min(), page)
    result = denoise(image, outliers="remove").image
    assert set(np.unique(result)) == set(np.unique(page))
    assert np.count_nonzero(result != page) < 0.55 * specks.sum()


@pytest.mark.parametrize("starts", [(0, 3, 6, 9, 12), (0, 5, 10, 15, 20), (0, 12, 24, 36, 48), (0, 0, 0, 0, 110)])
def test_a_fast_pan_or_a_cut_has_no_hits(starts):
    clean = np.stack([sample("camera")[60:156, 50 + start :][:, :96] for start in starts])
    image = noisy(clean, 0.02)
    assert psnr(denoise(image, stack="time", outliers="remove").image, clean) > psnr(denoise(image).image, clean) - 0.5


@pytest.mark.parametrize("cut", ["hot pixels", "bad rows", "mask", "NaN"])
@pytest.mark.parametrize("name", ["dead column", "stuck at gray", "three columns", "part of a column"])
@pytest.mark.parametrize("rows", [[20, 170, 235], list(range(12, 256, 25))], ids=["few", "many"])
def test_a_dead_column_is_filled_between_its_cuts(name, cut, rows):
    image, mask, place = spoiled(name), np.zeros(PLAIN.shape, bool), FAULTS[name][0]
    if cut == "hot pixels":
        image[rows, place[1]] = 2
    elif cut == "bad rows":
        image[rows] = 0.9
    else:
        mask[rows] = mask[21:50] = True
    image[mask] = np.nan if cut == "NaN" else 0.3
    result = denoise(image, outliers="remove", mask=mask if cut == "mask" else None).image
    assert np.abs(result - CLEAN)[place][~mask[place]].max() < 0.1


def with_zingers(scene, seed, speed=0):
    rng = np.random.default_rng(seed)
    clean = np.stack([400 + 2000 * gaussian_filter(scene, 1)[100:200, 60 + speed * k :][:, :100] for k in range(10)])
    hits = (rng.random(clean.shape) < 1e-3) * rng.uniform(4e3, 3e4, clean.shape)
    hits[4:6, 50, 50] = 2e4  # Two fall on one place.
    return clean, (rng.poisson(clean) + gaussian_filter(hits, (0, 0.7, 0.7))).astype(np.uint16)


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("scene", [sample("astronaut").mean(axis=2), data.immunohistochemistry().mean(axis=2) / 255])
def test_dense_hits_do_not_pass_for_noise_and_the_result_beats_a_median_in_time(scene, seed):
    clean, image = with_zingers(scene, seed)
    result = denoise(image, stack="time", outliers="remove").image
    assert psnr(result, clean) > psnr(median_filter(image, (5, 1, 1), mode="mirror"), clean) + 4


def test_dask_finds_the_same_hits():
    _, image = with_zingers(CLEAN, 0, 1)
    lazy = denoise_dask(da.from_array(image, (3, 64, 64)), stack="time", outliers="remove")
    np.testing.assert_array_equal(lazy.compute(), denoise(image, stack="time", outliers="remove").image)


def test_a_spot_of_two_frames_stays_where_hits_are_rare():
    y, x = np.indices((96, 96))
    clean = np.full((8, 96, 96), 0.2)
    clean[3:5] += 0.5 * np.exp(-((y - 70) ** 2 + (x - 70) ** 2) / 4)
    assert np.abs(denoise(noisy(clean, 0.02), stack="time", outliers="remove").image - clean).max() < 0.1
