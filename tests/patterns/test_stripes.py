import dask.array as da
import imageio.v3 as iio
import numpy as np
import pytest
from PIL import Image
from scipy.ndimage import gaussian_filter
from skimage import data, transform

from halm_cli import denoise, denoise_dask
from tests.patterns.test_mosaic import mosaic
from tests.support import as_bytes, grain, noisy, psnr, report, sample

CLEAN = 0.15 + 0.7 * gaussian_filter(sample("camera"), 0.7)
PLAIN = noisy(CLEAN, 0.02)
ROWS, COLUMNS = (0.03 * grain(0, shape, seed) for seed, shape in enumerate([(256, 1), (256,)], 1))
OFFSETS = {"rows": ROWS, "columns": COLUMNS, "both": ROWS + COLUMNS}
X = np.arange(256)


@pytest.mark.parametrize("lines", OFFSETS)
@pytest.mark.parametrize("options", [{}, {"a": 0.01, "solver": "fast"}, {"a": 0.01, "max_iter": 20}], ids=str)
def test_stripes_are_removed(lines, options):
    image = PLAIN + OFFSETS[lines]
    result = denoise(image, stripes=lines, **options).image
    assert psnr(result, CLEAN) > psnr(denoise(image, **options).image, CLEAN) + 3
    assert result.mean() == pytest.approx(image.mean(), abs=1e-3)


def test_with_a_and_b_of_0_only_the_stripes_go():
    removed = PLAIN + COLUMNS - denoise(PLAIN + COLUMNS, stripes="columns", a=0, b=0).image
    assert np.ptp(removed, axis=0).max() < 1e-6
    assert np.std(removed[0] - COLUMNS) < 0.35 * COLUMNS.std()


def test_odd_and_even_columns_may_differ():
    offsets = 0.02 * (-1.0) ** X
    removed = PLAIN + offsets - denoise(PLAIN + offsets, stripes="columns", a=0, b=0).image
    np.testing.assert_allclose(removed, np.broadcast_to(offsets, PLAIN.shape), atol=0.004)


SCENES = {
    "photograph": CLEAN,
    "bricks": data.brick()[:256, :256] / 255,
    "fence": np.where(X % 12 < 4, 0.8, 0.6 * CLEAN),
    "uneven fence": gaussian_filter(np.where(grain(2.5, (256,)) > 0.5, 0.8, 0.6 * CLEAN), 0.6),
}


@pytest.mark.parametrize("name", SCENES)
def test_a_scene_with_no_stripes_loses_little_by_the_flag(name):
    image, clean = noisy(SCENES[name], 0.02), SCENES[name]
    assert psnr(denoise(image, stripes="both").image, clean) > psnr(denoise(image).image, clean) - 0.3


@pytest.mark.parametrize("lines", OFFSETS)
def test_a_note_names_the_flag_where_stripes_are_seen_and_nothing_is_removed_unasked(lines):
    result = denoise(PLAIN + OFFSETS[lines])
    assert f'pass stripes="{lines}"' in result.notes[0]
    assert result.parameters["stripes"] is None
    assert denoise(PLAIN).notes == denoise(PLAIN + OFFSETS[lines], stripes=lines).notes == []


def test_a_fixed_pattern_is_estimated_from_all_frames_and_each_frame_s_own_from_itself():
    clean = np.stack([np.roll(0.2 + 0.6 * data.grass()[:96, :256] / 255, 37 * k, (0, 1)) for k in range(24)])
    image, only = noisy(clean, 0.02) + COLUMNS, {"stripes": "both", "a": 0, "b": 0}
    together, alone = denoise(image, **only).image[0], denoise(image[0], **only).image
    assert np.std((together - clean[0]).mean(axis=0)) < 0.6 * np.std((alone - clean[0]).mean(axis=0))
    frames = noisy(np.stack([CLEAN] * 4), 0.02) + COLUMNS + 0.03 * grain(0, (4, 256, 1), 5)
    for stack in ("planes", "time"):
        result = denoise(frames, stripes="both", stack=stack)
        assert psnr(result.image, CLEAN) > psnr(denoise(frames, stack=stack).image, CLEAN) + 3
        assert not [note for note in result.notes if "measured apart" in note]


def test_holes_padding_and_saturated_areas_neither_mislead_nor_gain_stripes():
    image, mask = as_bytes(PLAIN + COLUMNS), np.zeros(PLAIN.shape, bool)
    image[:40], image[200:, :90], image[60:80, 100:140], mask[100:103] = 0, 255, 7, True
    result = denoise(image, stripes="columns", nodata=7, mask=mask).image
    for part in (np.s_[:40], np.s_[200:, :90], np.s_[60:80, 100:140]):
        np.testing.assert_array_equal(result[part], image[part])
    assert psnr(result[110:190] / 255, CLEAN[110:190]) > psnr(denoise(image).image[110:190] / 255, CLEAN[110:190]) + 3


def test_colour_and_mosaics_have_their_stripes_removed():
    colour = sample("astronaut")
    for clean, offsets in ((colour, 0.03 * grain(0, (256, 3))), (mosaic(), COLUMNS)):
        image = noisy(clean, 0.02) + offsets
        assert psnr(denoise(image, stripes="columns").image, clean) > psnr(denoise(image).image, clean) + 1.5


@pytest.mark.parametrize("shape", [(1, 1), (1, 40), (40, 1), (3, 9), (9, 9), (33, 40)])
@pytest.mark.parametrize("fill", [None, 0.5, np.nan])
@pytest.mark.parametrize("lines", ["both", "periodic"])
def test_any_picture_takes_the_flag(shape, fill, lines):
    image = PLAIN[: shape[0], : shape[1]] if fill is None else np.full(shape, fill)
    np.testing.assert_allclose(denoise(image, stripes=lines).image, image, atol=0.1)


def test_dask_gives_the_same():
    frames = noisy(np.stack([np.tile(CLEAN[:64], (1, 5))] * 3), 0.02) + np.tile(COLUMNS, 5)
    result = denoise_dask(da.from_array(frames, (2, 32, 512)), stripes="columns").compute()
    np.testing.assert_array_equal(result, denoise(frames, stripes="columns").image)


def test_rows_and_columns_are_those_that_are_displayed(here):
    exif = Image.Exif()
    exif[274] = 6
    Image.fromarray(np.rot90(as_bytes(PLAIN + COLUMNS))).save("turned.png", exif=exif)
    assert "--stripes columns" in report("denoise", "turned.png", "left.png")["notes"][0]
    report("denoise", "turned.png", "out.png", "--stripes", "columns")
    removed, left = (psnr(np.rot90(iio.imread(name), -1) / 255, CLEAN) for name in ("out.png", "left.png"))
    assert removed > left + 3


def test_sparse_counts_have_no_offsets():
    counts = np.random.default_rng(0).poisson(0.1, (200, 200)).astype(np.float32)
    np.testing.assert_array_equal(denoise(counts, stripes="both", a=0, b=0).image, counts)


@pytest.mark.parametrize("seed", range(3))
def test_a_sinogram_loses_the_gains_of_its_detector(seed):
    rng, disc = np.random.default_rng(seed), np.hypot(*(np.indices((256, 256)) - 128)) < 120
    clean = 1e4 * np.exp(-0.02 * transform.radon(CLEAN * disc, np.arange(0, 180.0)).T)
    plain = rng.poisson(clean).astype(np.float32)
    image = plain * rng.normal(1, 0.02, 256).astype(np.float32)
    result = denoise(image, stripes="columns", strength=0).image
    assert np.std(np.log(result / plain)) < 0.55 * np.std(np.log(image / plain))
    assert np.ptp(result / image, axis=0).max() < 1e-4


@pytest.mark.parametrize("lines", OFFSETS)
def test_gains_are_removed_from_a_stack_with_hot_pixels_and_holes(lines):
    clean = np.stack([CLEAN**2] * 3)
    image = noisy(clean, 0.005) * (1 + 2 * OFFSETS[lines])
    image[:, 50, 50], image[:, 9, 9], image[:, 100:110, 100:110] = 30, np.inf, np.nan
    result, known = denoise(image, stripes=lines).image, np.isfinite(image)
    assert np.std((result - clean)[known]) < 0.45 * np.std(clean * 2 * OFFSETS[lines])
    np.testing.assert_allclose(result[:, 50, 50], clean[:, 50, 50], atol=0.03)


def test_a_mosaic_s_gains_are_removed():
    image = noisy(mosaic(), 0.005) * (1 + 2 * COLUMNS)
    result = denoise(image, stripes="columns", color="bayer", a=0, b=0).image
    assert psnr(result, mosaic()) > psnr(image, mosaic()) + 5


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(("name", "most"), [("astronaut", 0.3), ("uneven fence", 0.8)])
def test_stripes_are_told_from_a_scene_s_uprights(name, most, seed):
    scene = SCENES[name] if name in SCENES else gaussian_filter(sample(name).mean(axis=2), 1)
    plain, offsets = noisy(scene, 0.015, seed), 0.03 * grain(0, (256,), seed + 9)
    assert np.std(denoise(plain + offsets, stripes="columns", strength=0).image - plain) < most * 0.03
