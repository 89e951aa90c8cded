import gzip
import io
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import tifffile
from PIL import Image

from halm_cli.errors import FileError, SettingError
from halm_cli.files import formats, open_picture, plan_output
from tests.files.support import assert_same, frames_of, noise, pixels_of, planes_of, rewritten, saved, smooth

FORMATS = ["png", "tiff", "jpeg", "webp", "bmp", "pnm", "npy", "avif", "jxl", "jpeg2000"]  # Those that hold RGB.


@pytest.fixture(params=[*FORMATS, "gif", "simple"])
def sample(request, tmp_path):
    """A file of each format, named after it."""
    if format := {"gif": "GIF", "simple": "SGI"}.get(request.param):
        return saved(tmp_path / request.param, smooth(), format=format)
    return rewritten(saved(tmp_path / "in.png", smooth()), request.param, format=request.param)


def test_format_is_found_by_content(sample):
    with open_picture(str(sample.rename(sample.with_name("-é x.JPG")))) as picture:
        assert picture.format == sample.name
        assert np.abs(picture.read(0) - smooth().astype(int)).mean() < 4


def test_each_read_gives_a_new_writable_array(sample):
    with open_picture(str(sample)) as picture:
        first = picture.read(0)
        expected = first.copy()
        first[...] = 0
        assert_same(picture.read(0), expected)


@pytest.mark.parametrize("in_memory", [10, 1 << 20])
def test_dash_is_standard_input(sample, monkeypatch, in_memory):
    monkeypatch.setattr(formats, "_PIPE_BYTES_IN_MEMORY", in_memory)
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(sample.read_bytes())))
    assert_same(pixels_of("-"), pixels_of(sample))


def test_pixel_limit_is_applied_on_opening(sample):
    assert frames_of(sample, max_pixels=24 * 32)
    with pytest.raises(FileError, match=r"32×24.*--max-pixels"):
        frames_of(sample, max_pixels=24 * 32 - 1)


def test_truncated_file_is_refused_wherever_it_ends(sample):
    data = sample.read_bytes()
    for length in np.linspace(1, len(data) - 8, 40).astype(int):
        sample.write_bytes(data[:length])
        with pytest.raises(FileError, match=sample.name):
            pixels_of(sample)


def test_damaged_file_gives_pixels_or_one_line_and_no_chatter(sample, capfd, recwarn):
    rng, data = np.random.default_rng(0), np.frombuffer(sample.read_bytes(), np.uint8)
    messages = []
    for _ in range(60):
        damaged = data.copy()
        damaged[rng.integers(-150, 150, 3) % len(data)] = rng.integers(0, 256, 3)
        sample.write_bytes(damaged.tobytes())
        try:
            planes_of(sample, max_pixels=10**5)
        except FileError as error:
            messages.append(str(error))
    assert all(message.startswith(str(sample)) and "\n" not in message for message in messages)
    assert capfd.readouterr().err == ""
    assert not recwarn


@pytest.mark.parametrize("format", FORMATS)
def test_same_input_gives_the_same_bytes(sample, format):
    first, second = (rewritten(sample, name, format=format).read_bytes() for name in "ab")
    assert first == second


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("empty", "empty is empty"),
        ("text", "text is not an image"),
        ("missing\n", r"missing\\n does not exist"),
        ("*.png", r"\*\.png does not exist"),
        (".", "is a folder"),
        ("file://text", "is a URL"),
    ],
)
def test_what_is_not_an_image_is_named_with_the_cause(tmp_path, monkeypatch, name, cause):
    monkeypatch.chdir(tmp_path)
    Path("empty").touch()
    Path("text").write_text("BMI is not a bitmap at all")
    with pytest.raises(FileError, match=cause):
        open_picture(name)


@pytest.mark.parametrize(
    ("start", "words"),
    [
        (b"\0\0\0\x18ftypcrx \0\0\0\1crx isom", "camera raw.*Develop"),
        (b"II*\0\x10\0\0\0CR\2\0", "camera raw"),
        (b"FUJIFILMCCD-RAW 0201", "camera raw"),
        (b"IIRO\x08\0\0\0", "camera raw"),
        (b"v/1\x01\2\0\0\0", "OpenEXR.*oiiotool"),
        (gzip.compress(b"P5 1 1 255 x"), "gzip"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_format_that_is_not_read_is_named_with_a_way_to_convert_it(tmp_path, start, words):
    (tmp_path / "in").write_bytes(start + bytes(400))
    with pytest.raises(FileError, match=words):
        frames_of(tmp_path / "in")


@pytest.mark.parametrize("suffix", ["gif", "png", "webp", "avif"])
def test_animation_is_refused(tmp_path, suffix):
    source = saved(tmp_path / f"in.{suffix}", smooth(), save_all=True, append_images=[Image.fromarray(~smooth())])
    with pytest.raises(FileError, match="animated"):
        frames_of(source)


@pytest.mark.parametrize(
    ("shape", "dtype", "name", "message"),
    [
        ((5, 6), "uint16", "out.jpg", r"16-bit samples, which JPEG cannot store\. .* --dtype uint8"),
        ((5, 6), "float32", "out.png", r"float32 samples.*Write \.tif, or pass --dtype uint16"),
        ((5, 6, 4), "uint8", "out.jpg", r"transparency.*Write \.png or \.tif"),
        ((5, 6, 4), "uint8", "out.ppm", "transparency"),
        ((5, 6, 3), "uint8", "out.pgm", r"Write \.ppm"),
        ((2, 5, 6), "uint8", "out.png", r"2 planes.*Write \.tif"),
        ((1, 16384), "uint8", "out.webp", "16383"),
        ((5, 6), "uint8", "out.xyz", r"out\.xyz.*--format"),
    ],
)
def test_output_that_cannot_hold_the_picture_is_refused_when_planned(tmp_path, shape, dtype, name, message):
    np.save(tmp_path / "in.npy", noise(shape, dtype))
    with open_picture(str(tmp_path / "in.npy")) as picture, pytest.raises(FileError, match=message):
        plan_output(picture, name)


@pytest.mark.parametrize(
    ("name", "options", "flag"),
    [
        ("-", {}, "--format"),
        ("out.png", {"format": "xyz"}, "--format"),
        ("out.png", {"quality": 90}, "--quality"),
        ("out.tif", {"dtype": "bool"}, "--dtype"),
    ],
)
def test_wrong_setting_names_its_flag(tmp_path, name, options, flag):
    source = saved(tmp_path / "in.png", smooth())
    with open_picture(str(source)) as picture, pytest.raises(SettingError, match=flag):
        plan_output(picture, name, **options)


def test_channel_axis_is_refused_for_a_video_that_streams(tmp_path):
    (tmp_path / "in.y4m").write_bytes(b"YUV4MPEG2 W2 H2 Cmono\nFRAME\n1234")
    with pytest.raises(SettingError, match="--channel-axis"):
        frames_of(tmp_path / "in.y4m", channel_axis=0, streams=True)


def test_channel_axis_is_only_for_npy(tmp_path):
    with pytest.raises(SettingError, match="--channel-axis"):
        frames_of(saved(tmp_path / "in.png", smooth()), channel_axis=0)


@pytest.mark.parametrize("output", ["out.png", "out.tif", "out.ppm", "out.npy"])
def test_output_has_the_requested_type(sample, output):
    result = rewritten(sample, output, lambda pixels: pixels * np.uint16(257), dtype="uint16")
    assert_same(pixels_of(result), pixels_of(sample) * np.uint16(257))


@pytest.mark.parametrize("format", FORMATS)
def test_exception_from_the_frames_passes_through(tmp_path, format):
    def fail(pixels):
        raise OSError("mine")

    tifffile.imwrite(tmp_path / "in.tif", smooth())
    with pytest.raises(OSError, match=r"^mine$"):
        rewritten(tmp_path / "in.tif", "out", fail, format=format)


def test_libraries_load_only_when_a_file_needs_them(tmp_path):
    script = """if True:
        import sys
        import halm_cli.settings
        assert "numpy" not in sys.modules
        from halm_cli.files import open_picture, plan_output
        assert "PIL" not in sys.modules
        with open_picture(sys.argv[1]) as picture:
            plan_output(picture, "out.png").write([picture.read(0)], sys.argv[2])
        assert not {"tifffile", "imagecodecs", "imageio"} & set(sys.modules)
        assert not [name for name in sys.modules if name.endswith("ImagePlugin")]
    """
    arguments = [saved(tmp_path / "in.png", smooth()), tmp_path / "out.png"]
    subprocess.run([sys.executable, "-c", script, *arguments], check=True, cwd=Path(__file__).parents[2])
