import csv
import tracemalloc

import dask.array as da
import imageio.v3 as iio
import numpy as np
import pytest
import tifffile
from scipy.ndimage import gaussian_filter

from halm_cli import HalmError, denoise, denoise_dask
from halm_cli.commands.denoise_file import Request, denoise_file
from halm_cli.engine import layout, waiting
from halm_cli.image import tiles
from halm_cli.planning import tiling
from halm_cli.settings import FileOptions, Settings
from tests.support import SAMPLES, as_bytes, noisy, nuclei, psnr, refusal, report, sample

CELLS = tifffile.imread(SAMPLES / "cells_clean.tif") / 255
NOISY = noisy(CELLS, 0.08)
CAMERA = sample("camera")
STILL = np.stack([CAMERA[40:136, 70:166]] * 12)
kinds = pytest.mark.parametrize("stack", ["volume", "time"])


def panning(speed, picture=CAMERA):
    return np.stack([picture[40 + k * speed // 2 :, 30 + k * speed :][:96, :96] for k in range(12)])


def gains(clean, image, stack):
    """Over `planes`, in dB, for each frame."""
    alone, together = denoise(image).image, denoise(image, stack=stack).image
    return np.array([psnr(y, x) - psnr(z, x) for x, y, z in zip(clean, together, alone, strict=True)])


def test_a_volume_gains_on_every_plane():
    found = gains(CELLS, NOISY, "volume")
    assert found.mean() > 1.5
    assert found.min() > 0.5


@pytest.mark.parametrize(("speed", "least"), [(0, 3), (2, 1.5), (6, 1.2)])
def test_a_series_gains_on_every_frame_however_it_moves(speed, least):
    found = gains(panning(speed), noisy(panning(speed), 0.08), "time")
    assert found.mean() > least
    assert found.min() > least / 2


def test_colour_and_counts_gain_too():
    colour = panning(1, sample("astronaut"))
    assert gains(colour, noisy(colour, 0.08), "time").min() > 1
    counts = np.random.default_rng(0).poisson(10 * CELLS) / 10
    result = denoise(counts, stack="volume").image
    assert psnr(result, CELLS) > psnr(denoise(counts).image, CELLS) + 1
    np.testing.assert_allclose(result.sum(axis=(1, 2)), counts.sum(axis=(1, 2)), rtol=0.01)


@kinds
def test_unrelated_pictures_are_denoised_as_planes(stack):
    image = noisy(np.stack([CAMERA[y : y + 80, x : x + 80] for y in (20, 100, 170) for x in (40, 120, 170)]), 0.05)
    np.testing.assert_array_equal(denoise(image, stack=stack).image, denoise(image).image)


@kinds
def test_nothing_is_lost_at_a_cut(stack):
    clean = np.concatenate([STILL[:6], np.stack([CAMERA[150:246, 100:196]] * 6)])
    assert gains(clean, noisy(clean, 0.08), stack).min() > 1


def test_a_frame_with_other_noise_harms_neither_itself_nor_its_neighbours():
    found = gains(STILL, noisy(STILL, np.where(np.arange(12) == 5, 0.15, 0.03)[:, None, None]), "time")
    assert found[5] == 0
    assert np.delete(found, 5).min() > 1


@pytest.mark.parametrize(("width", "height"), [(1, 10), (1.5, 5), (3, 3), (6, 2.5)])
@pytest.mark.parametrize("ground", [np.full((96, 96), 0.3), STILL[0]], ids=["flat", "photograph"])
def test_an_event_of_one_frame_keeps_its_height_and_does_not_leak(width, height, ground):
    y, x = np.indices(ground.shape)
    frames, rows, columns = np.arange(9) % 4 * 3 + 1, *np.mgrid[16:96:32, 16:96:32].reshape(2, -1)
    before = noisy(np.stack([ground] * 12), 0.05)
    after = before.copy()
    for frame, row, column in zip(frames, rows, columns, strict=True):
        after[frame] += 0.05 * height * np.exp(-((y - row) ** 2 + (x - column) ** 2) / (2 * width**2))
    change = (denoise(after, stack="time").image - denoise(before, stack="time").image) / (0.05 * height)
    assert change[frames, rows, columns].mean() > 0.85
    assert max(abs(change[frames + step, rows, columns].mean()) for step in (-1, 1)) < 0.1


@pytest.mark.parametrize("flicker", [0.02, 0.15])
def test_bleaching_and_flicker_are_kept(flicker):
    scene = 0.1 + 0.7 * nuclei(128)
    brightness = np.exp(-np.arange(16) / 30) * noisy(np.ones(16), flicker, seed=1)
    image = noisy(brightness[:, None, None] * scene, 0.04)
    result = denoise(image, stack="time").image
    np.testing.assert_allclose(result.mean(axis=(1, 2)), image.mean(axis=(1, 2)), rtol=0.005)
    np.testing.assert_allclose(result[:, scene > 0.5].mean(axis=1), brightness * scene[scene > 0.5].mean(), rtol=0.025)


@pytest.mark.parametrize("photons", [(6, 0.6), (1.5, 0.15), (0.6, 9)], ids=str)
def test_a_fading_series_of_counts_does_better_than_alone(photons):
    light = (0.05 + nuclei(128)) * np.geomspace(*photons, 30)[:, None, None]
    counts = np.random.default_rng(0).poisson(light).astype(np.float32)
    together, alone = (denoise(counts, stack=stack).image for stack in ("time", "planes"))
    gains = [psnr(x, truth) - psnr(y, truth) for x, y, truth in zip(together, alone, light, strict=True)]
    assert np.mean(gains) > 0.5
    assert min(gains) > -0.5  # One frame of so few photons varies that much by chance.


def test_frames_that_share_their_noise_are_not_averaged_as_if_they_did_not():
    smeared = gaussian_filter(noisy(0 * CELLS, 1), (0.8, 0, 0))
    image = CELLS + 0.06 * smeared / smeared.std()
    assert "only those 2 apart" in denoise(image, stack="volume").notes[0]
    assert gains(CELLS, image, "volume").mean() > 0.2
    copies = NOISY[[9] * 6]
    result = denoise(copies, stack="time")
    assert "one by one" in result.notes[0]
    np.testing.assert_array_equal(result.image, denoise(copies).image)


@kinds
@pytest.mark.parametrize("depth", [2, 3, 4, 5])
def test_a_few_planes_gain(stack, depth):
    assert gains(STILL[:depth], noisy(STILL[:depth], 0.08), stack).min() > 0.5


@pytest.mark.parametrize("options", [{"stack": "time"}, {"stack": "volume", "a": 0.02, "max_iter": 5}])
@pytest.mark.parametrize("image", [NOISY[9], NOISY[9:10]])
def test_one_plane_is_denoised_as_such_with_a_note(image, options):
    result = denoise(image, **options)
    assert "has no effect" in result.notes[0]
    np.testing.assert_array_equal(result.image, denoise(image, **options | {"stack": None}).image)


@pytest.mark.parametrize("shape", [(6, 1, 90), (5, 7, 7), (2, 9, 300), (7, 17, 19)])
@pytest.mark.parametrize("options", [{}, {"refine": False}, {"solver": "paper", "max_iter": 9}, {"tol": 1e-2}], ids=str)
def test_any_shape_and_solver_removes_noise(shape, options):
    assert psnr(denoise(noisy(np.full(shape, 0.5), 0.1), sigma=0.1, stack="volume", **options).image, 0.5) > 24


@pytest.mark.parametrize("value", [0, 0.5, np.nan])
def test_a_blank_stack_stays_blank(value):
    np.testing.assert_array_equal(denoise(np.full((5, 20, 20), value), stack="volume").image, value)


@kinds
def test_blank_planes_in_a_noisy_stack_stay_blank(stack, here):
    image = np.concatenate([np.zeros((2, 96, 96)), NOISY[:8]])
    np.save("in.npy", image)
    report("denoise", "in.npy", "out.npy", "--stack", stack, "--reference", "in.npy", "--log", "log.csv")
    result = np.load("out.npy")
    np.testing.assert_array_equal(result[:2], 0)
    assert psnr(result[2:], CELLS[:8]) > psnr(image[2:], CELLS[:8]) + 10


def test_the_texture_pass_may_follow_a_given_model():
    given = {"a": 0.03, "solver": "fast", "refine": True}
    alone = psnr(denoise(NOISY, **given).image, CELLS)
    assert min(psnr(denoise(NOISY, stack=stack, **given).image, CELLS) for stack in ("volume", "time")) > alone + 1


def test_masked_pixels_are_filled_from_the_neighbouring_planes_and_missing_ones_stay():
    image, mask = noisy(STILL, 0.05), np.zeros(STILL.shape, bool)
    mask[5, 30:33, 10:80] = True
    image[2, :9, :9] = np.nan
    one, other = (denoise(np.where(mask, value, image), stack="volume", mask=mask).image for value in (0, 1))
    np.testing.assert_array_equal(one, other)
    np.testing.assert_array_equal(np.isnan(one), np.isnan(image))
    assert psnr(one[mask], STILL[mask]) > psnr(denoise(image, mask=mask).image[mask], STILL[mask]) + 1


MODES = [{}, {"a": 0.03, "solver": "fast"}, {"a": 0.03, "solver": "fast", "boundary": "neumann", "spacing": (2, 1, 1)}]
DEEP = np.concatenate([CELLS, CELLS[::-1]] * 2)[:, :64]


@pytest.mark.parametrize("options", MODES, ids=str)
def test_slabs_and_tiles_leave_no_seam_and_threads_change_nothing(options, monkeypatch):
    image, options = noisy(np.tile(DEEP, (1, 1, 2)), 0.08), options | {"stack": "volume"}
    monkeypatch.setattr(tiling, "LARGEST_UNTILED", 0)
    monkeypatch.setattr(layout, "THICKEST", 16)
    monkeypatch.setattr(tiles, "SLAB_TILE", 2**16)
    cut, threaded = (denoise(image, threads=threads, **options) for threads in (1, 3))
    np.testing.assert_array_equal(cut.image, threaded.image)
    monkeypatch.setattr(layout, "THICKEST", 999)
    monkeypatch.setattr(tiles, "cover", lambda shape, *others: tiles.whole(shape))
    whole = denoise(image, **options)
    squares = (cut.image - whole.image) ** 2
    assert max(squares.mean(axis=axes).max() for axes in ((1, 2), (0, 1))) < (1 / 255) ** 2
    assert cut.energy == pytest.approx(whole.energy, rel=0.02)
    assert len(cut.history) == len(whole.history) == whole.iterations


@pytest.mark.parametrize("options", [*MODES, {"a": 0.02, "max_iter": 3}, {"stack": "time"}], ids=str)
def test_dask_overlaps_along_the_stack(options):
    image, options = noisy(np.concatenate([DEEP] * 2)[..., :48], 0.08), {"stack": "volume"} | options
    array = da.from_array(image, chunks=(5, 64, 48))
    result = denoise_dask(array, **options)
    assert result.chunks == array.chunks
    squares = (result.compute() - denoise(image, **options).image) ** 2
    assert squares.mean(axis=(1, 2)).max() < (1 / 255) ** 2


def test_an_unlabelled_stack_runs_along_its_last_axis():
    image = np.stack([noisy(STILL[:6], 0.08), noisy(CELLS[8:14], 0.08, seed=1)])
    options = {"stack": "volume", "a": 0.02, "max_iter": 5}
    result = denoise(image, **options)
    np.testing.assert_array_equal(result.image, [denoise(part, **options).image for part in image])
    np.testing.assert_array_equal(denoise_dask(da.from_array(image, (1, 1, 96, 96)), **options).compute(), result.image)
    assert {record.plane for record in result.history} == {0, 1}


def run(name, **options):
    found = denoise_file(Request(name, "out.tif", Settings(**options), FileOptions()))
    return tifffile.imread("out.tif"), found


@pytest.mark.parametrize("spilled", [False, True])
@pytest.mark.parametrize(("kind", "axes"), [("imagej", "TZCYX"), ("ome", "CZTYX")])
def test_a_hyperstack_runs_along_its_named_axis_and_keeps_channels_apart(kind, axes, spilled, here, monkeypatch):
    monkeypatch.setattr(waiting, "IN_MEMORY", 1000 if spilled else 10**9)
    sides = {"Z": 4, "T": 3, "C": 2, "Y": 24, "X": 28}
    scenes = gaussian_filter(np.random.default_rng(0).random((4, 1, 2, 24, 28)), (0, 0, 0, 1, 1))
    clean = np.einsum(f"ZTCYX->{axes}", np.broadcast_to(scenes, tuple(sides.values())))  # It stands still in time.
    image = noisy(clean, 0.05).astype(np.float32)
    tifffile.imwrite("in.tif", image, metadata={"axes": axes}, photometric="minisblack", **{kind: True})
    options, axis = {"stack": "volume", "a": 0.02, "max_iter": 3}, axes.index("Z")
    expected = np.moveaxis(denoise(np.moveaxis(image, axis, 2), **options).image, 2, axis)
    np.testing.assert_array_equal(run("in.tif", **options)[0], expected)
    result, found = run("in.tif", stack="time")
    assert found["planes"] == sides["Z"] * sides["C"]
    assert psnr(result, clean) > psnr(run("in.tif")[0], clean) + 1


@pytest.mark.parametrize(
    ("how", "spacing"),
    [
        ({"imagej": True, "resolution": (5, 10), "metadata": {"axes": "ZYX", "spacing": 0.3, "unit": "um"}}, [3, 1, 2]),
        ({"imagej": True, "resolution": (4, 4), "metadata": {"axes": "ZYX", "unit": "um"}}, [4, 1, 1]),
        ({"imagej": True, "metadata": {"axes": "ZYX", "spacing": 0}}, [1, 1, 1]),
        ({"ome": True, "metadata": {"axes": "ZYX", "PhysicalSizeX": 0.1, "PhysicalSizeY": 0.1,
                                    "PhysicalSizeZ": 250, "PhysicalSizeZUnit": "nm"}}, [2.5, 1, 1]),
        ({"ome": True, "metadata": {"axes": "ZYX", "PhysicalSizeX": 0.1}}, [1, 1, 1]),
        ({}, [1, 1, 1]),
    ],
)  # fmt: skip
def test_the_spacing_comes_from_the_file_unless_it_is_given(how, spacing, here):
    image, options = NOISY[:6, :20, :20].astype(np.float32), {"stack": "volume", "a": 0.02, "max_iter": 4}
    tifffile.imwrite("in.tif", image, **how)
    result, found = run("in.tif", **options)
    assert found["parameters"]["spacing"] == pytest.approx(spacing)
    np.testing.assert_allclose(result, denoise(image, spacing=spacing, **options).image, atol=1e-6)
    assert run("in.tif", spacing=(14, 2, 2), **options)[1]["parameters"]["spacing"] == [7, 1, 1]


def test_pages_that_were_written_one_by_one_are_a_stack(here):
    for plane in as_bytes(NOISY):
        tifffile.imwrite("in.tif", plane, append=True)
    run("in.tif", stack="volume")
    np.testing.assert_array_equal(iio.imread("out.tif", index=...), denoise(as_bytes(NOISY), stack="volume").image)


@pytest.mark.parametrize(("axes", "advice"), [("ZYX", "so --stack volume would"), ("TYX", "so --stack time would")])
def test_a_note_names_the_flag_that_would_do_better(axes, advice, here):
    tifffile.imwrite("in.tif", as_bytes(NOISY), imagej=True, metadata={"axes": axes})
    assert advice in run("in.tif")[1]["notes"][0]
    assert run("in.tif", stack="planes")[1]["notes"] == run("in.tif", a=0.01, max_iter=2)[1]["notes"] == []
    assert 'stack="volume" or stack="time"' in denoise(NOISY).notes[0]
    assert denoise(noisy(np.stack([CAMERA[:80, :80], CAMERA[100:180, 90:170]]), 0.05)).notes == []


def test_a_missing_axis_is_replaced_with_a_note_but_never_by_channels(here):
    tifffile.imwrite("z.tif", as_bytes(NOISY[:6]), imagej=True, metadata={"axes": "ZYX"})
    tifffile.imwrite("c.tif", as_bytes(NOISY[:6]), imagej=True, metadata={"axes": "CYX"})
    assert "runs along Z" in run("z.tif", stack="time")[1]["notes"][0]
    assert "labelled as channels" in refusal("denoise", "c.tif", "new.tif", "--stack", "volume", code=1)


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--stack volume --spacing 0,1,1", "above 0"),
        ("--stack volume --spacing 1,-1,1", "above 0"),
        ("--stack volume --spacing nan,1,1", "finite"),
        ("--stack volume --spacing 2,1", "three numbers"),
        ("--stack volume --spacing 2x1x1", "three numbers"),
        ("--stack volume --spacing 1e-6,1,1", "one unit"),
        ("--spacing 2,1,1", "without --stack volume"),
        ("--stack time --a 0.01", "no effect"),
    ],
)
def test_wrong_options_are_refused_in_one_line(flags, cause, here):
    assert cause in refusal("denoise", SAMPLES / "cells_noisy.tif", "out.tif", *flags.split(), code=2)


@pytest.mark.parametrize("spacing", [2, "2,1,1", (1, None, 1), (1, "1", 1)])
def test_a_spacing_that_is_not_three_numbers_is_refused(spacing):
    with pytest.raises(HalmError, match=r"^spacing must be"):
        denoise(NOISY, stack="volume", spacing=spacing)


def test_progress_log_and_plot_cover_the_volume(here):
    files = SAMPLES / "cells_noisy.tif", "out.tif"
    flags = "--stack", "volume", "--reference", SAMPLES / "cells_clean.tif", "--log", "log.csv", "--plot", "run.png"
    found = report("denoise", *files, *flags, "--a", 0.03, "--solver", "fast")
    with open("log.csv") as log:
        *_, last = csv.DictReader(log)
    assert (last["plane"], float(last["energy"])) == ("0", pytest.approx(found["energy"]))
    assert float(last["psnr"]) == pytest.approx(found["psnr"], abs=0.1)
    assert iio.imread("run.png").shape[0] == 1100
    shares = []
    denoise_file(Request(str(files[0]), "out.tif", Settings(stack="volume"), FileOptions()), shares.append)
    assert sum(shares) == pytest.approx(1)


def test_memory_does_not_grow_with_depth(here, monkeypatch):
    monkeypatch.setattr(layout, "THICKEST", 16)

    def peak(repeats):
        tifffile.imwrite("in.tif", as_bytes(noisy(np.concatenate([DEEP[:48]] * repeats), 0.08)))
        tracemalloc.start()
        denoise_file(Request("in.tif", "out.tif", Settings(stack="volume", threads=1, refine=False), FileOptions()))
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return most

    assert peak(3) < 1.15 * peak(1)
