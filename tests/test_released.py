"""What has been released stays. Add to these lists with each release; never remove from or reorder them."""

import csv
import dataclasses
import importlib.metadata
import inspect
import json
import shutil
from pathlib import Path

import click
import numpy as np
import pytest
import tifffile
from PIL import Image

import halm_cli
from halm_cli.cli import halm as group
from tests.support import halm, report, sample

READING = "--data-range --channel-axis --max-pixels"
WRITING = "--format --dtype --quality --overwrite --keep-values"
MODEL = "--noise --color --refine --no-refine --model --solver --tau --tol --max-iter --boundary --backend --threads"
DENOISING = f"--strength --sigma --a --b --alpha {MODEL} {READING} {WRITING} --json --quiet"
DENOISING += " --mask --outliers --nodata --stack --spacing --noise-region --noise-from --stripes --polish --grain"
INPAINTING = "--a --b --model --alpha --refine --no-refine --color --solver --tau --tol --max-iter --nodata --backend"
# Each command's arguments, by how many values they take (−1 is any number), its required flags, and its others.
COMMANDS = {
    "denoise": ([1, 1], "", f"{DENOISING} --reference --log --plot"),
    "batch": ([-1], "--out-dir", f"{DENOISING} --jobs --scheduler --skip-existing --reference-dir --summary"),
    "inpaint": (
        [1, 1],
        "--mask",
        f"{INPAINTING} --threads {READING} {WRITING} --json --quiet --reference --log --plot",
    ),
    "compare": ([1, -1], "", f"{READING} --json"),
    "noise": ([1, 1], "--sigma", f"--noise --seed {READING} {WRITING} --quiet"),
    "tune": ([1], "--reference", f"{MODEL} {READING} --json --quiet"),
}
SWITCHES = "--refine --no-refine --overwrite --json --quiet --skip-existing --keep-values --polish"
CHOICES = {
    "--noise": "gaussian speckle poisson",
    "--color": "separate joint independent bayer",
    "--model": "elastica trv tac",
    "--solver": "paper fast",
    "--boundary": "periodic neumann",
    "--backend": "numpy native",
    "--format": "png tiff jpeg webp bmp pnm npy avif jxl jpeg2000 nifti mrc fits dicom zarr",
    "--outliers": "auto remove keep",
    "--stripes": "rows columns both periodic",
    "--stack": "planes volume time",
    "--dtype": "uint8 int8 uint16 int16 uint32 int32 float16 float32 float64",
}

REPORT = (
    "input output parameters backend planes iterations converged energy seconds psnr ssim input_psnr input_ssim "
    "notes warnings"
)
PARAMETERS = (
    "a b model alpha boundary solver tau tol max_iter automatic color noise refine levels linear_light data_range"
)
MEASURED = "sigma channel_sigmas correlation strength"
LATER_PARAMETERS = "nodata outliers stack spacing likeness noise_region noise_from nearly_unchanged stripes polish"
LATER_PARAMETERS += " grain"
FILLING = "a b model alpha boundary solver tau tol max_iter automatic color refine data_range nodata"
COUNTS = "outliers_filled masked_pixels"
DASK_REPORT = f"parameters backend planes iterations converged energy notes warnings {COUNTS}"
EXTRAS = "plot dask nifti mrc fits dicom zarr all czi nd2 lif heic napari"
LOG = "plane iteration energy curvature fidelity penalty rel_change seconds"
SUMMARY = (
    "input output status error noise sigma a b alpha iterations converged energy seconds input_psnr psnr "
    "input_ssim ssim outliers_filled masked_pixels warnings put_back"
)

NAMES = "HalmError Record Result denoise denoise_dask inpaint denoise_dask_with_report"
RESULT = "image iterations converged energy parameters backend history notes warnings outliers_filled"
KEYWORDS = {
    "a": 0.01, "b": 0.005, "model": "tac", "alpha": 4, "solver": "fast", "tau": 1, "tol": 0, "max_iter": 2,
    "boundary": "neumann", "color": "joint", "noise": "gaussian", "sigma": 0.1, "strength": 1, "refine": True,
    "backend": "numpy", "threads": 1, "data_range": 1, "channel_axis": -1, "outliers": "keep", "nodata": -1,
    "stack": "volume", "spacing": (2, 1, 1), "mask": np.eye(32), "noise_region": (0, 0, 32, 32),
    "grain": 0.4,
    "polish": False, "stripes": "both", "noise_from": np.random.default_rng(0).normal(0.5, 0.1, (40, 40, 3)),
}  # fmt: skip
INPAINT_KEYWORDS = "a b model alpha solver tau tol max_iter color refine backend threads data_range nodata channel_axis"


def assert_starts_with(names, released):
    assert list(names)[: len(released.split())] == released.split()


@pytest.mark.parametrize("name", COMMANDS)
def test_a_command_keeps_its_arguments_flags_and_choices(name):
    counts, required, optional = COMMANDS[name]
    parameters = group.commands[name].params
    options = {flag: p for p in parameters if isinstance(p, click.Option) for flag in p.opts + p.secondary_opts}
    assert [p.nargs for p in parameters if isinstance(p, click.Argument)] == counts
    assert {flag for flag, option in options.items() if option.required} <= set(required.split())
    for flag in f"{required} {optional}".split():
        assert options[flag].is_flag == (flag in SWITCHES.split())
        if flag in CHOICES:
            assert set(CHOICES[flag].split()) <= set(options[flag].type.choices)


@pytest.mark.parametrize("flag", ["-h", "--help", "--version"])
def test_help_and_version_stay(flag):
    assert "halm" in halm(flag).stdout


@pytest.mark.usefixtures("pictures")
def test_denoise_keeps_its_json_keys():
    found = report("denoise", "in.png", "out.png")
    assert_starts_with(found, f"{REPORT} {COUNTS} put_back version")
    assert found["version"] == halm_cli.__version__
    assert_starts_with(found["parameters"], f"{PARAMETERS} {MEASURED} {LATER_PARAMETERS}")
    Image.fromarray(np.eye(128, dtype=bool)).save("mask.png")
    found = report("inpaint", "in.png", "out.png", "--mask", "mask.png")
    assert_starts_with(found, f"{REPORT} {COUNTS} put_back version")
    assert_starts_with(found["parameters"], FILLING)
    published = report("denoise", "in.png", "out.png", "--a", 0.01)
    assert_starts_with(published["parameters"], f"{PARAMETERS} {LATER_PARAMETERS}")
    stack = np.stack([sample("ball", "noisy")] * 2).astype("f4")
    tifffile.imwrite("two.tif", stack, imagej=True, metadata={"axes": "CYX"})
    parameters = report("denoise", "two.tif", "out.tif")["parameters"]
    assert_starts_with(parameters, f"{PARAMETERS} {MEASURED} channels {LATER_PARAMETERS}")
    for channel in parameters["channels"]:
        assert_starts_with(channel, f"{PARAMETERS} {MEASURED}")


@pytest.mark.usefixtures("pictures")
def test_batch_keeps_its_json_keys_statuses_and_summary_columns():
    Path("out").mkdir()
    shutil.copy("clean.png", "out")
    flags = "--out-dir", "out", "--skip-existing", "--summary", "summary.csv"
    found = report("batch", "in.png", "clean.png", "gone.png", *flags, code=1)
    assert_starts_with(found, "done skipped failed seconds files version")
    done, *others = found["files"]
    assert_starts_with(done, f"{REPORT} status error {COUNTS}")
    for row in others:
        assert_starts_with(row, "input output status error")
    header, *rows = csv.reader(Path("summary.csv").read_text().splitlines())
    assert_starts_with(header, SUMMARY)
    assert [row[2] for row in rows] == [row["status"] for row in found["files"]] == ["done", "skipped", "failed"]


@pytest.mark.usefixtures("pictures")
def test_compare_and_tune_keep_their_json_keys():
    found = report("compare", "clean.png", "in.png")
    assert_starts_with(found, "reference data_range images notes version")
    assert_starts_with(found["images"][0], "image psnr ssim error")
    found = report("tune", "in.png", "--reference", "clean.png", "--solver", "fast")
    scores = "psnr ssim input_psnr automatic_psnr"
    assert_starts_with(found, f"input reference flags parameters {scores} trials notes version")
    assert_starts_with(found["parameters"], "a b alpha solver")


@pytest.mark.usefixtures("pictures")
@pytest.mark.parametrize(("flags", "columns"), [([], LOG), (["--reference", "clean.png"], f"{LOG} psnr")])
def test_the_log_keeps_its_columns(flags, columns):
    for name in ("log.csv", "log.json"):
        halm("denoise", "in.png", "out.png", "--log", name, *flags)
    assert_starts_with(Path("log.csv").read_text().splitlines()[0].split(","), columns)
    assert_starts_with(json.loads(Path("log.json").read_text())[0], columns)


@pytest.mark.usefixtures("pictures")
@pytest.mark.parametrize(
    ("arguments", "code"),
    [
        ("denoise in.png out.png", 0),
        ("denoise in.png out.png --a 0.01 --max-iter 2", 0),
        ("denoise in.png out.png --strength 0 --max-iter 3", 0),
        ("denoise in.png out.png --sigma 2", 0),
        ("noise in.png out.png --sigma 0.1", 0),
        ("denoise gone.png out.png", 1),
        ("compare clean.png gone.png", 1),
        ("denoise in.png out.png --a -1", 2),
        ("denoise in.png", 2),
        ("in.png out.png", 2),
        ("", 2),
    ],
)
def test_exit_codes_stay(arguments, code):
    assert halm(*arguments.split(), code=code).returncode == code


def test_the_public_names_and_their_fields_stay():
    assert set(NAMES.split()) <= set(halm_cli.__all__)
    assert isinstance(halm_cli.__version__, str)
    assert_starts_with(halm_cli.Record._fields, f"{LOG} psnr")
    assert_starts_with((field.name for field in dataclasses.fields(halm_cli.Result)), RESULT)
    assert set(EXTRAS.split()) <= set(importlib.metadata.metadata("halm-cli").get_all("Provides-Extra"))
    assert halm_cli.Result(*RESULT.split()[:7]).history == "history"
    with pytest.raises(halm_cli.HalmError) as refusal:
        halm_cli.denoise(np.zeros(3))
    assert isinstance(refusal.value, ValueError)


def test_the_report_under_dask_keeps_its_keys():
    stack = np.stack([sample("ball", "noisy")[:32, :32]] * 2)
    found = halm_cli.denoise_dask_with_report(image=stack, stack_axes="C", mask=None, channel_axis=None)[1].compute()
    assert_starts_with(found, DASK_REPORT)
    assert_starts_with(found["parameters"], f"{PARAMETERS} {MEASURED} channels {LATER_PARAMETERS}")


def test_the_functions_keep_their_keywords():
    image, records = sample("astronaut", "noisy")[:32, :32], []
    result = halm_cli.denoise(image=image, callback=records.append, **KEYWORDS)
    assert records == result.history != []
    assert halm_cli.denoise_dask(image=image, **KEYWORDS).compute().shape == image.shape
    defaults = inspect.signature(halm_cli.denoise).parameters
    assert {defaults[name].default for name in KEYWORDS} == {None}
    shares = []
    assert halm_cli.denoise(image, part=np.s_[:8, 4:], progress=shares.append).image.shape == (8, 28, 3)
    assert shares[-1] == 1
    assert len(halm_cli.denoise(np.stack([image] * 2), stack_axes="C").parameters["channels"]) == 2
    given = {name: KEYWORDS[name] for name in INPAINT_KEYWORDS.split()}
    assert halm_cli.inpaint(image=image, mask=np.eye(32), callback=records.append, **given).image.shape == image.shape
