"""Whoever does what a message advises gets a good picture. The flags are taken from the message itself."""

import re
from pathlib import Path

import numpy as np
import pytest
import tifffile
from PIL import Image

from halm_cli.files import open_picture
from tests.support import as_bytes, halm, noisy, nuclei, psnr, refusal, report, sample

pytestmark = pytest.mark.usefixtures("pictures")

CLEAN = 0.15 + 0.7 * sample("ball")
SIGMA = 0.04
NOISY = noisy(CLEAN, SIGMA).clip(0, 1)
FLAGS = re.compile(r"--[a-z-]+(?: (?:u?int\d+|float\d+|png|auto|fast|paper|volume|independent|\d[\d.e+-]*(?<!\.)))?")


def advised(message, after="[Pp]ass "):
    """The flags that follow the first `after`, up to the next word that is none."""
    found = re.search(rf"{after}((?:{FLAGS.pattern} ?)+)", message)
    assert found, message
    return found[1].split()


def save(white, dtype, black=0):
    values = black + white * NOISY
    tifffile.imwrite("in.tif", (values if np.dtype(dtype).kind == "f" else np.rint(values)).astype(dtype))


def pixels(name):
    with open_picture(name) as picture:
        return picture.read(0)


def assert_is_bright_and_clean(name):
    result = pixels(name)
    result = result.reshape(*CLEAN.shape, -1)[..., 0] / np.iinfo(result.dtype).max
    assert np.ptp(result) > 0.95 * np.ptp(CLEAN)
    assert np.corrcoef(result.ravel(), CLEAN.ravel())[0, 1] > 0.99


@pytest.mark.parametrize(
    ("white", "dtype", "target"),
    [
        (4095, "uint16", "out.jpg"),
        (4095, "uint16", "out.avif"),
        (4095, "uint16", "out.webp"),
        (255, "uint16", "out.bmp"),
        (65535, "uint16", "out.jpg"),
        (4095, "int16", "out.jpg"),
        (4095, "int16", "out.png"),
        (4095, "int32", "out.png"),
        (1, "float32", "out.png"),
        (0.01, "float32", "out.jpg"),
        (0.01, "float32", "out.jp2"),
        (4095, "float32", "out.jpg"),
    ],
)
def test_the_advised_type_gives_a_visible_picture(white, dtype, target):
    save(white, dtype)
    halm("denoise", "in.tif", target, *advised(refusal("denoise", "in.tif", target, code=1)))
    assert_is_bright_and_clean(target)


@pytest.mark.parametrize(("white", "dtype", "black"), [(2000, "int16", -1000), (0.6, "float32", -0.3)])
def test_no_type_is_advised_that_would_flatten_or_cut_off_negative_values(white, dtype, black):
    save(white, dtype, black)
    assert refusal("denoise", "in.tif", "out.jpg", code=1).endswith("Write .tif.\n")
    halm("denoise", "in.tif", "out.tif")
    assert psnr((pixels("out.tif") - black) / white, CLEAN) > 38


def test_the_advised_type_goes_without_keep_values():
    save(4095, "uint16")
    message = refusal("denoise", "in.tif", "out.jpg", "--dtype", "uint16", "--keep-values", code=1)
    assert "without --keep-values" in message
    halm("denoise", "in.tif", "out.jpg", *advised(message))
    assert_is_bright_and_clean("out.jpg")


def test_the_type_advised_for_mrc_keeps_the_values():
    save(4095, "int32")
    halm("denoise", "in.tif", "out.mrc", *advised(refusal("denoise", "in.tif", "out.mrc", code=1)))
    assert psnr(pixels("out.mrc") / 4095, CLEAN) > 38


def test_a_type_advised_for_imagej_is_taken():
    tifffile.imwrite("in.tif", as_bytes(NOISY), imagej=True)
    message = refusal("denoise", "in.tif", "out.tif", "--dtype", "int32", code=1)
    for dtype in re.search("one of (.*) to --dtype", message)[1].split(", "):
        halm("denoise", "in.tif", "out.tif", "--dtype", dtype)
        assert pixels("out.tif").dtype == dtype


@pytest.mark.parametrize(
    ("white", "dtype", "given", "within"),
    [
        (4095, "uint16", SIGMA, 0.01),
        (1023, "uint16", SIGMA, 0.01),
        (4095, "int16", SIGMA, 0.01),
        (4095, "uint16", 0.015, 0.1),
        (255, "uint8", 0.3, 0.1),
        (255, "uint8", 1, 0.1),
        (40, "float32", 40 * SIGMA, 0.01),
    ],
)
def test_the_advised_sigma_is_that_of_the_noise(white, dtype, given, within):
    save(white, dtype)
    (warning,) = report("denoise", "in.tif", "out.tif", "--sigma", given)["warnings"]
    found = report("denoise", "in.tif", "out.tif", *advised(warning))
    assert found["warnings"] == []
    assert found["parameters"]["sigma"] * found["parameters"]["data_range"] == pytest.approx(white * SIGMA, rel=within)


def test_the_sigma_advised_for_speckle_is_relative():
    tifffile.imwrite("in.tif", (100 * CLEAN * noisy(np.ones_like(CLEAN), 0.02)).astype("f4"))
    (warning,) = report("denoise", "in.tif", "out.tif", "--sigma", 2, "--noise", "speckle")["warnings"]
    assert advised(warning) == ["--sigma", "0.02"]


@pytest.mark.parametrize(("white", "dtype"), [(255, "uint8"), (1023, "uint16"), (4095, "uint16"), (65535, "uint16")])
def test_a_sigma_in_gray_levels_is_converted_for_the_type(white, dtype):
    save(white, dtype)
    message = refusal("denoise", "in.tif", "out.tif", "--sigma", white * SIGMA, code=2)
    choices = re.findall(r"pass ([\d.e-]*\d)(?: with (--data-range \d+))?", message)
    sigma, more = choices[0 if dtype == "uint8" else -1]
    assert report("denoise", "in.tif", "out.tif", "--sigma", sigma, *more.split())["warnings"] == []
    assert psnr(pixels("out.tif") / white, CLEAN) > 38


@pytest.mark.parametrize(
    ("dtype", "arguments"),
    [
        ("uint16", "denoise"),
        ("float32", "denoise"),
        ("uint16", "denoise --a 0 --b 0"),
        ("uint16", "denoise --a 0.01 --solver fast"),
        ("float32", "denoise --b 0.01 --solver fast"),
        ("uint16", "denoise --sigma 0.003"),
        ("uint16", "denoise --sigma 0.1 --noise speckle"),
        ("uint16", "denoise --dtype uint8"),
        ("uint16", "denoise --dtype float32"),
        ("uint16", "denoise --dtype float32 --keep-values"),
        ("float32", "denoise --dtype float64"),
        ("uint16", "inpaint --mask mask.png"),
        ("uint16", "inpaint --mask mask.png --a 0.02"),
        ("uint16", "noise --sigma 0.01"),
        ("uint16", "noise --sigma 0.1 --noise speckle"),
    ],
)
def test_data_range_is_advised_if_and_only_if_it_changes_the_picture(dtype, arguments):
    save(4095, dtype)
    Image.fromarray(np.pad(np.ones((20, 60), bool), ((50, 58), (30, 38)))).save("mask.png")
    command, *flags = arguments.split()
    is_advised = "--data-range" in halm(command, "in.tif", "plain.tif", *flags).stderr
    halm(command, "in.tif", "out.tif", *flags, "--data-range", 4095)
    plain = pixels("plain.tif").astype(float)
    assert is_advised == (np.abs(pixels("out.tif") - plain).max() > 0.002 * np.ptp(plain))


def test_the_advised_data_range_makes_sigma_mean_the_same_as_in_8_bits():
    save(4095, "uint16")
    (note,) = report("denoise", "in.tif", "out.tif", "--sigma", SIGMA)["notes"]
    found = report("denoise", "in.tif", "out.tif", *advised(note))
    assert found["notes"] == []
    assert found["parameters"]["sigma"] == pytest.approx(SIGMA, rel=0.1)


@pytest.mark.parametrize("suffix", [".tif", ".png"])
def test_the_advice_on_rounding_keeps_the_light(suffix):
    counts = np.random.default_rng(0).poisson(0.05 + nuclei()).astype(np.uint8)
    Image.fromarray(counts).save(f"in{suffix}")
    (warning,) = report("denoise", f"in{suffix}", f"out{suffix}")["warnings"]
    if suffix == ".png":  # It holds no floats.
        assert "Write .tif" in refusal("denoise", "in.png", "out.png", *advised(warning), code=1)
    assert report("denoise", f"in{suffix}", "out.tif", *advised(warning))["warnings"] == []
    assert pixels("out.tif").sum() == pytest.approx(counts.sum(), rel=0.01)


def test_the_advice_on_a_noisy_alpha_channel_denoises_it():
    Image.fromarray(np.stack([as_bytes(noisy(CLEAN, SIGMA, seed)) for seed in range(4)], axis=-1)).save("in.png")
    (note,) = report("denoise", "in.png", "out.png")["notes"]
    assert report("denoise", "in.png", "out.png", *advised(note))["notes"] == []
    assert psnr(pixels("out.png")[..., 3] / 255, CLEAN) > 38


@pytest.mark.parametrize(("flags", "word"), [("--a 0.01 --max-iter 100", "cap"), ("--a 0.01 --b 0.05 --tau 2", "rose")])
def test_the_advice_on_the_solver_ends_its_warning(flags, word):
    command = ["denoise", "in.png", "out.png", *flags.split()]
    (warning,) = [warning for warning in report(*command)["warnings"] if word in warning]
    assert not any(word in warning for warning in report(*command, *advised(warning))["warnings"])


def test_the_advised_strengths_smooth_more_and_less():
    more, less = re.findall(r"([\d.]+)\s+for\s+(?:more|less)", halm("denoise", "--help").stdout)
    roughness = []
    for strength in (more, 1, less):
        halm("denoise", "colour.png", "out.png", "--strength", strength)
        roughness.append(np.abs(np.diff(pixels("out.png").astype(float), axis=0)).mean())
    assert roughness[0] < roughness[1] < roughness[2]


@pytest.mark.parametrize(
    ("arguments", "after"),
    [
        ("in.png in.png", "Pass "),
        ("in.png -", "such as "),
        ("in.png out.tif --keep-values", "such as "),
        ("in.png out.png --a 0.01 --sigma 0.1", "add "),
        ("in.png out.png --a 0.01 --stack time", "add "),
        ("in.png out.png --a 0.01 --stack time", "pass "),
        ("in.png out.png --spacing 2,1,1", "without "),
        ("in.png out.png --tau auto --max-iter 20", "pass "),
        ("in.png out.png --model trv --a 0 --b 0.001 --solver fast --max-iter 20", "use "),
    ],
)
def test_the_flag_that_a_usage_error_advises_is_accepted(arguments, after):
    message = refusal("denoise", *arguments.split(), code=2)
    before = Path("in.png").read_bytes()
    done = halm("denoise", *arguments.split(), *advised(message, after), text=False)
    target = arguments.split()[1]
    assert (done.stdout if target == "-" else Path(target).read_bytes()) not in (b"", before)


def test_refine_is_not_advised_where_it_would_be_refused():
    assert "--refine" not in refusal("denoise", "in.png", "out.png", "--a", 0, "--b", 0, "--sigma", 0.1, code=2)
