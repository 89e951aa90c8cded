"""Files under Windows's rules. Most tests only pretend to be there, and so run everywhere."""

import errno
import io
import os
import shutil
import sys
from contextlib import contextmanager
from pathlib import Path

import pytest

from halm_cli.commands.paths import check_distinct_files, identity
from halm_cli.errors import FileError, SettingError
from halm_cli.files import atomic_output
from halm_cli.files.common import atomic, win32
from halm_cli.files.common.signatures import format_by_name
from tests.support import halm, refusal
from tests.systems import needs_windows

pytestmark = pytest.mark.usefixtures("here")


@contextmanager
def on(system):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(sys, "platform", system)
        yield


def write_file(path):
    with atomic_output(path) as temporary:
        temporary.write_bytes(b"new")


def write_folder(path):
    with atomic.atomic_folder(path, lambda folder: None) as temporary:
        (temporary / "a").write_bytes(b"new")


def hold(monkeypatch, tries):
    """Let that many renamings fail as they do on Windows while a file is open."""
    replace, refusals = os.replace, iter(range(tries))

    def replace_unless_held(source, destination):
        if next(refusals, None) is None:
            return replace(source, destination)
        error = PermissionError(errno.EACCES, "Access is denied")
        error.winerror = 5
        raise error

    monkeypatch.setattr(os, "replace", replace_unless_held)
    monkeypatch.setattr(atomic, "_PAUSES", (0, 0))


@pytest.mark.parametrize("write", [write_file, write_folder])
@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("12:30.png", "Windows does not allow ':'"),
        ("what?.png", r"Windows does not allow '\?'"),
        ('out" --quiet', "Windows does not allow '\"'"),
        ("aux.png", "Windows keeps the name AUX"),
        ("out\\Com1.ome.tif", "Windows keeps the name COM1"),
        pytest.param("a" * 256, "its name is too long", id="long"),
        ("con", "Windows keeps the name CON"),
    ],
)
def test_a_name_that_windows_does_not_allow_is_refused(write, name, cause):
    with on("win32"), pytest.raises(FileError, match=cause):
        write(name)
    assert os.listdir() == []


@pytest.mark.parametrize(
    "path", ["C:\\a\\b.png", "C:b.png", "\\\\?\\C:\\b.png", "\\\\lab\\share\\b.png", "console.png", "com10.png", "nul"]
)
def test_the_other_names_are_allowed(path):
    with on("win32"):
        assert win32.objection_to_name(path) is None


def test_the_null_device_takes_a_picture(pictures):
    assert "iterations" in halm("denoise", "in.png", os.devnull, "--format", "png").stdout


def test_a_store_s_name_may_end_in_either_slash(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(os, "sep", "\\")
        patch.setattr(os, "altsep", "/")
        assert [format_by_name(name) for name in ("out.zarr/", "out.zarr\\")] == ["zarr", "zarr"]


@pytest.mark.parametrize("system", ["win32", "darwin"])
def test_two_outputs_that_differ_only_in_case_are_one_file(system):
    with on(system), pytest.raises(SettingError, match="both OUT and --plot"):
        check_distinct_files({}, {"OUT": "out.png", "--plot": "OUT.png"}, False)


def test_files_on_a_drive_that_numbers_them_all_0_are_told_apart(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(os, "stat", lambda path: os.stat_result((0o100666, 0, 7, 1, 0, 0, 0, 0, 0, 0)))
        first, again, other = map(identity, ("a.png", "./a.png", "b.png"))
    assert first == again != other


@pytest.mark.parametrize(("write", "file"), [(write_file, "out"), (write_folder, "out/a")])
def test_an_output_that_stays_open_is_named_and_kept_and_a_brief_hold_is_waited_out(write, file, monkeypatch):
    write("out")
    Path(file).write_bytes(b"old")
    hold(monkeypatch, 5)
    with pytest.raises(FileError, match="out cannot be written: it is open in another program"):
        write("out")
    assert (os.listdir(), Path(file).read_bytes()) == (["out"], b"old")
    write("out")
    assert (os.listdir(), Path(file).read_bytes()) == (["out"], b"new")


def test_an_invalid_argument_on_standard_output_is_a_closed_pipe(monkeypatch):
    class Closed(io.BytesIO):
        def write(self, data):
            raise OSError(errno.EINVAL, "Invalid argument")

    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(Closed()))
    with on("win32"), pytest.raises(BrokenPipeError):
        write_file("-")


@needs_windows("elsewhere an open file can be replaced")
@pytest.mark.parametrize(
    ("name", "arguments"),
    [
        ("é細.png", "denoise in.png é細.png --a 0.01 --tol 0 --max-iter 100000000"),
        ("log.csv", "denoise in.png out.png --log log.csv --a 0.01 --tol 0 --max-iter 100000000"),
        ("out.png", "noise in.png out.png --sigma 0.1"),
        ("rows.csv", "batch in.png --out-dir out --summary rows.csv"),
    ],
)
def test_an_output_that_is_open_in_a_viewer_is_refused_before_any_work(name, arguments, pictures):
    shutil.copy("in.png", name)
    with open(name, "rb"):
        cause = refusal(*arguments.split(), code=1, timeout=60)
    assert f"{name} cannot be written: it is open in another program" in cause


@needs_windows("elsewhere an open file can be replaced")
def test_an_output_that_is_opened_during_the_work_is_kept():
    Path("out").write_bytes(b"old")
    with open("out", "rb"), pytest.raises(FileError, match="open in another program"):
        write_file("out")
    assert (os.listdir(), Path("out").read_bytes()) == (["out"], b"old")
