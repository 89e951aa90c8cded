import concurrent.futures
import csv
import json
import os
import shutil
from pathlib import Path

import imageio.v3 as iio
import numpy as np
import pytest
import tifffile
from PIL import Image, ImageOps

from halm_cli import denoise
from halm_cli.commands.denoise_file import Request, denoise_file
from halm_cli.settings import FileOptions, Settings
from tests.support import SAMPLES, halm, noisy, nuclei, psnr, refusal, report, sample, without
from tests.systems import link_or_skip

pytestmark = pytest.mark.usefixtures("pictures")

COLUMNS = ["plane", "iteration", "energy", "curvature", "fidelity", "penalty", "rel_change", "seconds"]


def test_the_main_job_writes_what_the_function_returns():
    done = halm("denoise", "in.png", "out.png", "--a", 0.01, "--b", 0.005)
    result = denoise(iio.imread("in.png"), a=0.01, b=0.005)
    np.testing.assert_array_equal(iio.imread("out.png"), result.image)
    assert f"{result.iterations} iterations, energy {result.energy:.2f}" in done.stdout
    assert done.stderr == ""


def test_with_no_flags_it_prints_the_noise_but_no_advice_and_no_weights_to_pass_back():
    text = halm("denoise", "colour.png", "out.png").stdout
    chosen = report("denoise", "colour.png", "out.png")["parameters"]
    assert f"sigma {chosen['sigma']:.3g}" in text
    assert "automatic: elastica, neumann, joint colour" in text
    assert "--" not in text
    assert "alpha" not in text


def test_json_has_its_keys_and_null_metrics_without_a_reference():
    found = report("denoise", "in.png", "out.png")
    assert list(found) == [
        "input", "output", "parameters", "backend", "planes", "iterations", "converged", "energy", "seconds",
        "psnr", "ssim", "input_psnr", "input_ssim", "notes", "warnings", "outliers_filled", "masked_pixels",
        "put_back", "version",
    ]  # fmt: skip
    assert (found["backend"], found["psnr"], found["ssim"]) == ("native", None, None)


@pytest.mark.parametrize("target", [["o.png"], ["o.jpg", "--quality", 30], ["o.webp"], ["o.npy", "--dtype", "float32"]])
def test_metrics_describe_the_file_as_written(target):
    found = report("denoise", "in.png", *target, "--reference", "clean.png")
    written = np.load("o.npy") if target[0] == "o.npy" else np.array(Image.open(target[0]).convert("L")) / 255
    assert found["psnr"] == pytest.approx(psnr(written, sample("ball")))
    assert found["input_psnr"] == pytest.approx(psnr(sample("ball", "noisy"), sample("ball")))


def test_the_log_has_a_row_for_each_plane_and_iteration():
    halm("denoise", "colour.png", "out.png", "--a", 0.03, "--max-iter", 4, "--log", "log.csv")
    rows = list(csv.DictReader(Path("log.csv").read_text().splitlines()))
    assert list(rows[0]) == COLUMNS
    assert [(row["plane"], row["iteration"]) for row in rows] == [(p, k) for p in "012" for k in "1234"]


@pytest.mark.parametrize("flags", [["--a", 0.01], ["--no-refine", "--sigma", 0.04], ["--a", 0.01, "--solver", "fast"]])
def test_with_a_reference_the_log_ends_at_the_result_s_psnr(flags):
    arguments = "denoise", "in.png", "out.tif", "--dtype", "float32", "--reference", "clean.png", *flags
    found = report(*arguments, "--log", "log.json")
    rows = json.loads(Path("log.json").read_text())
    assert list(rows[0]) == [*COLUMNS, "psnr"]
    assert (rows[-1]["psnr"], rows[-1]["energy"]) == pytest.approx((found["psnr"], found["energy"]), abs=1e-3)
    assert report(*arguments)["psnr"] == found["psnr"]


def test_the_cap_and_a_rising_energy_are_reported_with_their_remedies():
    flags = "denoise", "in.png", "out.png", "--a", 0.01, "--alpha", 10, "--max-iter", 30
    capped, rose = halm(*flags, "--tau", 3).stderr.splitlines()
    assert "cap of 30 iterations" in capped
    assert "--max-iter" in capped
    assert "energy rose" in rose
    assert "--tau auto" in rose
    assert "rose" not in halm(*flags, "--tau", "auto").stderr
    quiet = halm(*flags, "--tau", 3, "--quiet")
    assert quiet.stdout + quiet.stderr == ""


@pytest.mark.parametrize(
    ("arguments", "code", "cause"),
    [
        ("gone.png out.png", 1, "gone.png does not exist"),
        ("in.png no/out.png", 1, "the folder no does not exist"),
        ("in.png out.xyz", 1, "out.xyz"),
        ("in.png out.png --log no/log.csv", 1, "no/log.csv"),
        ("in.png out.png --reference colour.png", 1, "colour.png is of another size"),
        ("in.png out.png --max-pixels 100", 1, "--max-pixels"),
        ("in.png out.png --a -1", 2, "--a must be"),
        ("in.png out.png --b nan", 2, "--b must be"),
        ("in.png out.png --alpha inf", 2, "--alpha must be"),
        ("in.png out.png --tau soon", 2, "--tau"),
        ("in.png out.JPG --quality 0", 2, "--quality must be from 1 to 100"),
        ("in.png out.png --quality 50", 2, "no effect"),
        ("in.png out.png --color joint", 2, "in.png: --color joint has no effect"),
        ("in.png out.png --log log.txt", 2, ".csv or .json"),
        ("in.png out.png --plot out.png", 2, "both OUT and --plot"),
        ("in.png clean.png --reference clean.png --overwrite", 2, "both --reference and OUT"),
        ("in.png ./in.png", 2, "--overwrite"),
        ("in.png -", 2, "--format"),
        ("in.png - --format png --json", 2, "standard output"),
        ("in.png", 2, "OUT"),
    ],
)
def test_a_refusal_is_one_line_and_changes_nothing(arguments, code, cause):
    assert cause in refusal("denoise", *arguments.split(), code=code)


@pytest.mark.parametrize("link", [link_or_skip, lambda name, target: os.link(target, name)], ids=["symbolic", "hard"])
def test_the_input_is_replaced_only_on_request_under_any_name(link):
    link("link.png", "in.png")
    assert "--overwrite" in refusal("denoise", "in.png", "link.png", code=2)
    halm("denoise", "in.png", "out.png")
    halm("denoise", "in.png", "in.png", "--overwrite")
    assert Path("in.png").read_bytes() == Path("out.png").read_bytes()


def test_awkward_names_work():
    shutil.copy("in.png", "-é 1.JPG")
    halm("denoise", "--", "-é 1.JPG", "-ü 2.PNG")
    assert Image.open("-ü 2.PNG").format == "PNG"


@pytest.mark.parametrize(("dtype", "top", "remedy"), [("u2", 4095, "--data-range 4095"), ("f4", 4000, "--data-range")])
def test_a_surprising_scale_gets_a_note_and_the_metrics_use_it(dtype, top, remedy):
    images = [(sample("ball", kind) * top).astype(dtype) for kind in ("noisy", "clean")]
    for name, image in zip(("in.tif", "clean.tif"), images, strict=True):
        tifffile.imwrite(name, image)
    arguments = "denoise", "in.tif", "out.tif", "--reference", "clean.tif"
    assert remedy in halm(*arguments).stderr
    for flags, span in (([], 65535 if dtype == "u2" else np.ptp(images[0])), (["--data-range", top], top)):
        found = report(*arguments, *flags)
        assert found["parameters"]["data_range"] == pytest.approx(span)
        assert found["psnr"] == pytest.approx(psnr(tifffile.imread("out.tif") / span, images[1] / span))
    assert found["notes"] == []


def test_the_channels_of_a_hyperstack_share_one_note_on_their_bits():
    channels = np.stack([sample("ball", "noisy") * top for top in (1000, 4000)]).astype("u2")
    tifffile.imwrite("in.tif", channels, imagej=True, metadata={"axes": "CYX"})
    (note,) = report("denoise", "in.tif", "out.tif", "--dtype", "uint8")["notes"]
    assert note.endswith("--data-range 4095.")


@pytest.mark.parametrize(
    ("dtype", "expected"),
    [
        ("uint8", [0, 64, 255]),
        ("uint16", [0, 16384, 65535]),
        ("int16", [-32768, -16384, 32767]),
        ("float32", [0, 0.25, 1]),
    ],
)
def test_dtype_spreads_the_scale_over_the_new_type(dtype, expected):
    np.save("in.npy", np.array([[0, 1000, 4000]], np.uint16))
    halm("denoise", "in.npy", "out.npy", "--a", 0, "--b", 0, "--data-range", 4000, "--dtype", dtype)
    assert np.load("out.npy").dtype == dtype
    assert np.load("out.npy").tolist() == [expected]


def test_a_hyperstack_keeps_its_axes_and_each_channel_has_its_own_noise():
    stack = np.stack([np.stack([noisy(sample("ball"), sigma, z) for sigma in (0.02, 0.05, 0.1)]) for z in range(3)])
    tifffile.imwrite("in.tif", stack.astype("f4"), imagej=True, metadata={"axes": "ZCYX", "spacing": 0.3})
    channels = report("denoise", "in.tif", "out.tif")["parameters"]["channels"]
    assert [channel["sigma"] for channel in channels] == pytest.approx([0.02, 0.05, 0.1], rel=0.1)
    with tifffile.TiffFile("out.tif") as out:
        assert (out.series[0].axes, out.imagej_metadata["spacing"]) == ("ZCYX", 0.3)
        assert min(psnr(plane, sample("ball")) for plane in out.asarray().reshape(9, 128, 128)) > 32


@pytest.mark.parametrize("orientation", [3, 6, 7, 8])
def test_a_turned_photograph_is_compared_the_right_way_up(orientation):
    exif = Image.Exif()
    exif[274] = orientation
    for name in ("in.png", "clean.png"):
        Image.open(name).crop((0, 0, 128, 100)).save(name, exif=exif)
    ImageOps.exif_transpose(Image.open("clean.png")).save("clean.bmp")
    found = report("denoise", "in.png", "out.bmp", "--reference", "clean.bmp", "--a", 0.01, "--log", "log.json")
    assert found["psnr"] > found["input_psnr"] + 5
    assert json.loads(Path("log.json").read_text())[-1]["psnr"] == pytest.approx(found["psnr"], abs=0.1)


@pytest.mark.parametrize("source", ["in.png", "colour.png", "stack.tif", "dot.npy"])
def test_the_plot_shows_the_picture_at_full_contrast(source):
    tifffile.imwrite("stack.tif", np.stack([iio.imread("in.png").astype("u2") * 4] * 5))
    np.save("dot.npy", np.zeros((1, 1)))
    halm("denoise", source, "out.tif", "--plot", "run.png")
    output_panel = iio.imread("run.png")[130:380, 420:680, :3]
    assert output_panel.std() > 40 or source == "dot.npy"


def test_without_matplotlib_the_plot_is_refused_before_solving():
    done = without("matplotlib", "denoise", "in.png", "out.png", "--plot", "run.png")
    assert (done.returncode, Path("out.png").exists()) == (1, False)
    assert 'pip install ".[plot]"' in done.stderr


def test_without_the_kernel_it_says_so_and_runs_on_numpy():
    arguments = "halm_cli.kernel._native", "denoise", SAMPLES / "ball_noisy.png", "out.png"
    done = without(*arguments)
    assert "runs on NumPy" in done.stderr
    assert psnr(iio.imread("out.png") / 255, sample("ball")) > 38
    assert "needs the compiled kernel" in without(*arguments, "--backend", "native").stderr


def test_a_tiff_s_no_data_pixels_stay_and_do_not_spread():
    image = (1000 * sample("ball", "noisy")).astype(np.int16)
    image[:40, :40] = -9999
    tifffile.imwrite("in.tif", image, extratags=[(42113, "s", 0, "-9999", True)])
    halm("denoise", "in.tif", "out.tif")
    result = tifffile.imread("out.tif")
    np.testing.assert_array_equal(result == -9999, image == -9999)
    assert psnr(result[image != -9999] / 1000, sample("ball")[image != -9999]) > 38


def test_the_summary_tells_channels_apart_and_says_when_there_is_no_noise():
    stack = np.stack([sample("circle"), noisy(sample("circle"), 0.05)]).astype("f4")
    tifffile.imwrite("in.tif", stack, imagej=True, metadata={"axes": "CYX"})
    text = halm("denoise", "in.tif", "out.tif", "--plot", "run.png").stdout
    assert "channel 0: none to remove" in text
    assert "channel 1: gaussian, sigma 0.0" in text


@pytest.mark.parametrize(
    ("arguments", "names"),
    [
        ("colour.png", ["luminance", "red − blue"]),
        ("colour.png --a 0.01 --max-iter 3", ["red", "green", "blue"]),
        ("stack.npy", ["frame 1", "frame 2"]),
    ],
)
def test_the_plot_s_legend_names_the_planes(arguments, names):
    np.save("stack.npy", [sample("ball", "noisy")] * 2)
    halm("denoise", *arguments.split(), "out.npy", "--plot", "run.svg")
    text = Path("run.svg").read_text("utf-8")
    assert [name for name in names if f"<!-- {name} -->" in text] == names


@pytest.mark.parametrize(("name", "options"), [("in.png", {}), ("in.tif", {"compression": "zlib"})])
@pytest.mark.parametrize("threads", [1, 3])
def test_encoders_use_the_threads_given(name, options, threads, monkeypatch):
    iio.imwrite(name, np.zeros((2000, 2000), np.uint8), **options)
    pools, real = [], concurrent.futures.ThreadPoolExecutor
    monkeypatch.setattr(concurrent.futures, "ThreadPoolExecutor", lambda count: pools.append(count) or real(count))
    denoise_file(Request(name, f"out-{name}", Settings(a=0, b=0, threads=threads), FileOptions()))
    assert pools == ([] if threads == 1 else [threads])


def test_keep_values_changes_the_type_alone_and_so_keeps_faint_light():
    counts = np.random.default_rng(0).poisson(0.05 + nuclei()).astype(np.uint8)
    np.save("in.npy", counts)
    assert "--dtype float32 --keep-values" in halm("denoise", "in.npy", "out.npy").stderr
    found = report("denoise", "in.npy", "out.npy", "--dtype", "float32", "--keep-values", "--reference", "in.npy")
    assert found["warnings"] == []
    assert np.load("out.npy").sum() == pytest.approx(counts.sum(), rel=0.01)
    assert found["psnr"] == pytest.approx(psnr(np.load("out.npy") / 255, counts / 255))


@pytest.mark.parametrize(("before", "after"), [("uint16", "float32"), ("int16", "int32"), ("float32", "uint8")])
def test_keep_values_keeps_every_number_and_the_no_data_value(before, after):
    image = np.arange(240).reshape(12, 20).astype(before)
    tifffile.imwrite("in.tif", image, extratags=[(42113, "s", 0, "7", True)])
    halm("denoise", "in.tif", "out.tif", "--a", 0, "--b", 0, "--dtype", after, "--keep-values")
    with tifffile.TiffFile("out.tif") as out:
        np.testing.assert_array_equal(out.asarray(), image.astype(after), strict=True)
        assert out.pages[0].nodata == 7


@pytest.mark.parametrize(
    ("arguments", "code", "cause"),
    [
        ("in.tif out.tif", 2, "no effect without --dtype"),
        ("in.tif out.tif --dtype uint8", 1, "to 300, which uint8 cannot hold"),
        ("in.tif out.tif --dtype uint8 --nodata 300", 1, "uint8 cannot hold"),
        ("holes.npy out.tif --dtype uint8", 1, "not finite"),
        ("inverted.tif out.tif --dtype float32", 1, "shows 0 as white"),
    ],
)
def test_keep_values_refuses_what_it_cannot_keep(arguments, code, cause):
    tifffile.imwrite("in.tif", np.full((9, 9), 300, np.uint16))
    np.save("holes.npy", [[1, np.nan]])
    tifffile.imwrite("inverted.tif", np.full((9, 9), 300, np.uint16), photometric="miniswhite")
    assert cause in refusal("denoise", *arguments.split(), "--keep-values", code=code)


def test_under_independent_colour_the_metrics_count_every_channel():
    clean = np.dstack([0.2 + 0.6 * nuclei(96, seed) for seed in range(4)])
    np.save("clean.npy", clean)
    np.save("in.npy", noisy(clean, np.array([0.02, 0.02, 0.02, 0.1])))
    found = report("denoise", "in.npy", "out.npy", "--color", "independent", "--reference", "clean.npy")
    assert (found["planes"], found["psnr"]) == (4, pytest.approx(psnr(np.load("out.npy"), clean)))
