import tracemalloc

import numpy as np
import pytest
import tifffile
from hypothesis import given
from hypothesis import strategies as st

from halm_cli import denoise
from halm_cli.commands.denoise_file import Request, denoise_file
from halm_cli.image import tiles
from halm_cli.planning import tiling
from halm_cli.settings import FileOptions, Settings
from tests.support import as_bytes, noisy, psnr, sample

IMAGE = noisy(np.tile(sample("astronaut"), (2, 2, 1))[:419, :503], 0.06)
FAST = {"a": 0.02, "solver": "fast"}
modes = pytest.mark.parametrize(
    "options",
    [{}, {"noise": "speckle"}, FAST, FAST | {"boundary": "neumann", "alpha": 20, "b": 0.05}],
    ids=str,
)


@pytest.fixture
def small_tiles(monkeypatch):
    monkeypatch.setattr(tiles, "SIDE", 100)
    monkeypatch.setattr(tiling, "LARGEST_UNTILED", 0)


@given(st.integers(1, 2500), st.integers(1, 2500), st.integers(0, 60), st.booleans())
def test_cores_cover_the_plane_once(rows, columns, halo, periodic):
    plane, count = np.arange(rows * columns).reshape(rows, columns), np.zeros((rows, columns), np.uint8)
    for tile in tiles.cover(plane.shape, halo, periodic):
        count[tile.core] += 1
        np.testing.assert_array_equal(tile.crop(plane)[tile.inner], plane[tile.core])
    assert (count == 1).all()


@modes
def test_tiled_agrees_with_untiled_and_shows_no_seam(options, monkeypatch, request):
    with monkeypatch.context() as patch:
        patch.setattr(tiles, "cover", lambda shape, *others: tiles.whole(shape))
        whole = denoise(IMAGE, **options)
    request.getfixturevalue("small_tiles")
    tiled = denoise(IMAGE, **options)
    assert psnr(tiled.image, whole.image) > 60
    squares = (tiled.image - whole.image) ** 2
    assert max(squares.mean(axis=(0, 2)).max(), squares.mean(axis=(1, 2)).max()) < (1 / 255) ** 2
    assert tiled.energy == pytest.approx(whole.energy, rel=0.01)


@modes
@pytest.mark.usefixtures("small_tiles")
def test_the_thread_count_does_not_change_the_result(options):
    one, five = (denoise(IMAGE, threads=threads, **options) for threads in (1, 5))
    np.testing.assert_array_equal(one.image, five.image)
    assert one.energy == five.energy


def test_with_periodic_boundaries_the_automatic_result_does_not_depend_on_the_cut(request):
    few = denoise(IMAGE, boundary="periodic").image
    request.getfixturevalue("small_tiles")
    assert psnr(denoise(IMAGE, boundary="periodic").image, few) > 60


@pytest.mark.usefixtures("small_tiles")
def test_a_tiled_run_still_reports_the_cap():
    assert not denoise(IMAGE, max_iter=6, **FAST).converged


def test_memory_does_not_grow_with_a_stack_s_depth(here):
    def peak(depth):
        tifffile.imwrite("in.tif", np.stack([as_bytes(IMAGE[..., 0])] * depth))
        tracemalloc.start()
        denoise_file(Request("in.tif", "out.tif", Settings(threads=1, max_iter=2, refine=False), FileOptions()))
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return most

    assert peak(160) < peak(40) + 10 * IMAGE[..., 0].size
