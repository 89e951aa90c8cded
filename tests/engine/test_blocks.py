"""Memory, a store and Dask give the same picture and the same report."""

import dask
import dask.array as da
import numpy as np
import pytest
import tifffile
import zarr
from hypothesis import given
from hypothesis import strategies as st

from halm_cli import HalmError, denoise, denoise_dask, denoise_dask_with_report
from halm_cli.commands.denoise_file import denoise_file
from halm_cli.commands.request import Request
from halm_cli.engine import block, layout
from halm_cli.files.science import zarr as stores
from halm_cli.image import source, tiles
from halm_cli.image.windows import Selection
from halm_cli.planning import tiling
from halm_cli.settings import FileOptions, Settings
from tests.support import noisy, psnr, sample

CAMERA = sample("camera")
WIDE = np.tile(CAMERA[40:104], (1, 7))
FAST = {"a": 0.02, "solver": "fast"}
pytestmark = pytest.mark.usefixtures("here", "small_blocks")


@pytest.fixture
def small_blocks(monkeypatch):
    for module, name in ((stores, "PART_SAMPLES"), (source, "PART_SAMPLES"), (layout, "BLOCK_SAMPLES")):
        monkeypatch.setattr(module, name, 2**17)
    monkeypatch.setattr(tiling, "LARGEST_UNTILED", 0)


def save(name, image, chunks):
    zarr.open_array(name, mode="w", shape=image.shape, chunks=chunks, dtype=image.dtype, fill_value=0)[...] = image


def on_store(image, chunks, options, files=None, **others):
    save("in.zarr", image, chunks)
    found = denoise_file(Request("in.zarr", "out.zarr", Settings(**options), FileOptions(**files or {}), **others))
    return zarr.open_array("out.zarr", mode="r")[...], found


def on_dask(image, chunks, options):
    return dask.compute(*denoise_dask_with_report(da.from_array(image, chunks), **options))


def partly_moving():
    clean = np.stack([WIDE] * 5)
    clean[..., 1200:] = [np.tile(CAMERA[y : y + 64], (1, 3))[:, 9 * y % 150 :][:, :592] for y in (0, 190, 60, 130, 30)]
    return noisy(clean, 0.08)


def with_hot_pixels(image):
    return np.where(np.random.default_rng(1).random(image.shape) < 2e-3, 3, image)


RUNS = {
    "hot pixels": (with_hot_pixels(noisy(WIDE, 0.03)), {}),
    "periodic": (noisy(WIDE, 0.05), FAST),
    "speckle": (WIDE * noisy(1 + 0 * WIDE, 0.1), FAST | {"noise": "speckle"}),
    "own range": (900 * noisy(WIDE, 0.05), FAST),
    "odd frame": (noisy(np.stack([WIDE] * 4), np.reshape([0.03, 0.1, 0.03, 0.03], (4, 1, 1))), {}),
    "time": (partly_moving(), {"stack": "time"}),
    "volume": (noisy(np.stack([WIDE] * 5), 0.2), {"stack": "volume"}),
    "given volume": (noisy(np.stack([WIDE] * 5), 0.08), FAST | {"stack": "volume"}),
}


@pytest.mark.parametrize("name", RUNS)
def test_a_store_and_dask_agree_with_memory(name):
    image, options = RUNS[name]
    whole, chunks = denoise(image, **options), (2, 64, 448)[-image.ndim :]
    for result, found in (on_store(image, chunks, options), on_dask(image, chunks, options)):
        assert psnr(result / np.ptp(image), whole.image / np.ptp(image)) > 60
        assert found["parameters"] == whole.parameters
        assert found["energy"] == pytest.approx(whole.energy, rel=0.01)
        assert (found["iterations"], found["outliers_filled"]) == (whole.iterations, whole.outliers_filled)
        assert (len(found["notes"]), len(found["warnings"])) == (len(whole.notes), len(whole.warnings))


def test_the_blocks_of_a_volume_leave_no_seam(monkeypatch):
    image = noisy(np.stack([WIDE] * 5), 0.08)
    cut = denoise(image, stack="volume").image
    monkeypatch.setattr(layout, "BLOCK_SAMPLES", 2**30)
    squares = (cut - denoise(image, stack="volume").image) ** 2
    beside_seams = np.add.outer([384, 768, 1152, 1536], range(-8, 8))
    assert 0 < squares.mean(axis=(0, 1))[beside_seams].max() < (1 / 255) ** 2


def test_a_large_store_of_counts_is_warned_of_rounding_and_takes_the_remedy():
    counts = np.random.default_rng(0).poisson(0.6 * WIDE).astype(np.uint16)
    (warning,) = [line for line in on_store(counts, (64, 64), {})[1]["warnings"] if "rounding" in line]
    assert f"loses {1 - denoise(counts).image.sum() / counts.sum():.0%} of the light" in warning
    assert "rounding" in on_dask(counts, 64, {})[1]["warnings"][-1]
    kept, found = on_store(counts, (64, 64), {}, {"dtype": "float32", "keep_values": True})
    assert kept.sum() == pytest.approx(counts.sum(), rel=0.01)
    assert not [line for line in found["warnings"] if "rounding" in line]


@pytest.mark.parametrize("suffix", [".zarr", ".tif"])
def test_a_large_store_takes_a_mask_a_reference_a_log_and_a_plot(suffix):
    clean, mask = np.stack([WIDE] * 3).astype("f4"), np.zeros((3, *WIDE.shape), np.uint8)
    mask[1, 20:23] = 1
    image = np.where(mask, 9, noisy(clean, 0.05)).astype("f4")
    for name, values in (("mask", mask), ("clean", clean)):
        if suffix == ".zarr":
            save(name + suffix, values, (3, 50, 300))
        else:
            tifffile.imwrite(name + suffix, values, photometric="minisblack")
    others = {"mask": f"mask{suffix}", "reference": f"clean{suffix}", "log": "log.csv", "plot": "run.png"}
    result, found = on_store(image, (2, 64, 64), {}, **others)
    assert psnr(result, denoise(image, mask=mask).image) > 60
    assert (found["masked_pixels"], found["psnr"]) == (mask.sum(), pytest.approx(psnr(result, clean)))
    assert np.loadtxt("log.csv", delimiter=",", skiprows=1).shape == (3 * found["iterations"], 9)


def test_a_store_is_never_read_in_larger_parts_than_its_blocks(monkeypatch):
    sizes, real = [], stores.Level.around

    def around(level, piece):
        sizes.append(np.prod([span.stop - span.start for span in real(level, piece)]))
        return real(level, piece)

    monkeypatch.setattr(stores.Level, "around", around)
    on_store(noisy(np.stack([WIDE] * 16), 0.05), (8, 32, 32), FAST)
    assert max(sizes) < 2 * source.PART_SAMPLES


def test_the_array_and_its_report_share_their_work(monkeypatch):
    calls, real = [], block.BlockWork.run
    monkeypatch.setattr(block.BlockWork, "run", lambda *given: calls.append(1) or real(*given))
    on_dask(noisy(np.stack([CAMERA] * 3), 0.05), (1, 256, 256), FAST)
    assert len(calls) == 3


def test_unknown_chunk_sizes_are_refused_with_the_remedy():
    array = da.from_array(np.stack([CAMERA] * 3), (1, 256, 256))
    selected = array[array.mean(axis=(1, 2)) > 0]
    with pytest.raises(HalmError, match=r"compute_chunk_sizes\(\)"):
        denoise_dask(selected)
    assert denoise_dask(selected.compute_chunk_sizes(), **FAST).compute().shape == array.shape


@given(st.integers(1, 3000), st.integers(1, 700), st.integers(0, 100), st.booleans())
def test_windows_cover_the_frame_once_and_start_on_the_grid(side, chunk, halo, periodic):
    windows = tiles.grid((side, 5), (chunk, 5), halo, periodic)
    assert [place for window in windows for place in range(side)[window.core[0]]] == list(range(side))
    assert not any(span.start % tiles.GRID for window in windows for span in (window.core[0], window.box[0]))


@given(st.lists(st.integers(0, 11), min_size=1, max_size=5), st.integers(-4, 6), st.integers(1, 9), st.integers(1, 5))
def test_a_selection_gives_its_frames_from_pieces_that_cross_no_cut(places, top, height, chunk):
    array = np.arange(3 * 4 * 7 * 6).reshape(3, 4, 7, 6)
    cuts = [np.arange(0, side, chunk) for side in array.shape]
    selection = Selection((3, 4), (7, 6), places, (slice(top, top + height), slice(1, 5)), cuts)
    assert all(span.start // chunk == (span.stop - 1) // chunk for piece in selection.pieces for span in piece)
    expected = array.reshape(12, 7, 6)[places].take(range(top, top + height), axis=1, mode="wrap")[..., 1:5]
    np.testing.assert_array_equal(selection.frames([array[piece] for piece in selection.pieces]), expected)
