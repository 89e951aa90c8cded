"""halm as a process among others: pipes, signals, a terminal, a full disk, and what it loads."""

import os
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from halm_cli.system.signals import CONTROL_C_EXIT
from tests.support import HALM, SAMPLES, halm, refusal, wait_until
from tests.systems import needs_posix, stopped_afterwards

pytestmark = pytest.mark.usefixtures("pictures")

ENDLESS = ["--a", "0.01", "--tol", "0", "--max-iter", "100000000"]
needs_terminal = needs_posix("a pseudo-terminal")


def test_a_pipe_gives_the_same_bytes_as_files():
    halm("denoise", "colour.png", "out.png", "--threads", 1)
    done = halm("denoise", "-", "-", "--format", "png", input=Path("colour.png").read_bytes(), text=False)
    assert done.stdout == Path("out.png").read_bytes()
    assert b"iterations" in done.stderr


@pytest.mark.parametrize("arguments", ["in.png - --format png", "in.png out.png", "in.png out.png --json"])
def test_a_closed_pipe_is_silent(arguments):
    reading, writing = os.pipe()
    os.close(reading)
    done = subprocess.run([HALM, "denoise", *arguments.split()], stdout=writing, stderr=subprocess.PIPE)
    os.close(writing)
    assert (done.returncode, done.stderr) == (1, b"")


@pytest.mark.parametrize("number", [signal.SIGINT, pytest.param(signal.SIGTERM, marks=needs_posix("SIGTERM"))])
@pytest.mark.parametrize(
    "command",
    [
        ["denoise", "colour.png", "out/in.png", "--log", "out/log.csv"],
        ["denoise", "in.png", "out/in.png", "--solver", "fast"],
        ["denoise", SAMPLES / "cells_noisy.tif", "out/in.png", "--format", "tiff", "--stack", "volume"],
        ["batch", "in.png", "colour.png", "--out-dir", "out", "--jobs", "2", "--summary", "out/summary.csv"],
    ],
    ids=["paper", "fast", "volume", "batch"],
)
def test_a_signal_leaves_the_old_file_and_nothing_else(number, command):
    Path("out").mkdir()
    Path("out/in.png").write_bytes(b"old")
    expected = 3 if command[0] == "batch" else 1
    with stopped_afterwards([HALM, *command, *ENDLESS], number):
        wait_until(lambda: len(list(Path("out").glob(".*"))) >= expected)
    assert os.listdir("out") == ["in.png"]
    assert Path("out/in.png").read_bytes() == b"old"


SIGNAL_AS_THE_OUTPUT_OPENS = """
import os, signal, sys
from halm_cli.cli import main

def watch(frame, event, argument):
    if event == "return" and frame.f_code.co_name == "__enter__" and os.listdir("out"):
        signal.raise_signal(signal.SIGINT)

signal.signal(signal.SIGINT, signal.SIG_DFL)
sys.setprofile(watch)
main()
"""


@pytest.mark.parametrize("paths", [("in.png", "out/a.png"), ("slices", "out/a/")], ids=["file", "folder"])
def test_a_signal_just_as_the_temporary_file_is_made_leaves_nothing(paths):
    Path("out").mkdir()
    Path("slices").mkdir()
    for number in (1, 2):
        Path(f"slices/z{number}.png").write_bytes(Path("in.png").read_bytes())
    command = [sys.executable, "-c", SIGNAL_AS_THE_OUTPUT_OPENS, "denoise", *paths, "--stack", "time"]
    done = subprocess.run(command, capture_output=True)
    assert done.returncode in (-signal.SIGINT, CONTROL_C_EXIT), done.stderr
    assert (os.listdir("out"), done.stderr) == ([], b"")


@needs_posix("a limit on the size of files")
def test_a_full_disk_leaves_the_old_file():
    import resource

    Path("out.png").write_bytes(b"old")
    limit = resource.RLIMIT_FSIZE, (2000, 2000)
    cause = refusal("denoise", "colour.png", "out.png", code=1, preexec_fn=lambda: resource.setrlimit(*limit))
    assert "out.png cannot be written" in cause


@needs_terminal
@pytest.mark.parametrize(
    "command", [["denoise", "big.npy", "out.npy", *ENDLESS], ["batch", "big.npy", "--out-dir", "o"]]
)
def test_a_terminal_gets_a_progress_bar(command):
    np.save("big.npy", np.random.default_rng(0).random((300, 300)))
    ours, theirs = os.openpty()
    with subprocess.Popen(
        [HALM, *command], stderr=theirs, env=os.environ | {"TQDM_NCOLS": "80", "TQDM_NROWS": "24"}
    ) as process:
        os.close(theirs)
        shown = os.read(ours, 200)
        process.terminate()
    os.close(ours)
    assert b"%|" in shown
    assert command[0] == "denoise" or b" 0/1 " in shown


@needs_terminal
@pytest.mark.parametrize("target", ["-", "/dev/stdout"])
@pytest.mark.parametrize("command", ["denoise", "inpaint --mask clean.png", "noise --sigma 0.1"])
def test_a_picture_is_not_written_to_a_terminal(command, target):
    ours, theirs = os.openpty()
    arguments = [HALM, *command.split(), "-", target, "--format", "png"]
    # Standard input stays open and empty, so a run that read it first would never end.
    with subprocess.Popen(arguments, stdin=subprocess.PIPE, stdout=theirs, stderr=subprocess.PIPE) as process:
        assert process.wait(60) == 2
        (line,) = process.stderr.read().splitlines()
    assert line.startswith(b"Error: The picture would be written to the terminal.")
    os.write(theirs, b"end")
    assert os.read(ours, 200) == b"end"
    os.close(theirs)
    os.close(ours)


@needs_terminal
def test_a_terminal_gets_the_summary_of_a_picture_written_to_a_file():
    ours, theirs = os.openpty()
    Path("out.png").write_bytes(b"old")
    subprocess.run([HALM, "denoise", "in.png", "out.png"], stdout=theirs, check=True)
    assert os.read(ours, 200).startswith(b"in.png -> out.png")
    os.close(theirs)
    os.close(ours)


def loaded_by(*arguments):
    command = [sys.executable, "-X", "importtime", "-m", "halm_cli", *arguments]
    lines = subprocess.run(command, capture_output=True, text=True, check=True).stderr.splitlines()
    return {line.split("|")[-1].strip() for line in lines}


def test_help_loads_no_numpy_and_a_plain_run_nothing_heavy():
    assert "numpy" not in loaded_by("denoise", "--help")
    heavy = {"scipy", "tifffile", "imagecodecs", "tqdm", "matplotlib", "dask", "numpy.ma", "PIL", "imageio", "zarr"}
    heavy |= {"halm_cli.engine.filling"}
    for name in ("in.png", "colour.png"):
        assert "numpy" in (loaded := loaded_by("denoise", name, "out.png"))
        assert not heavy & loaded


def test_the_shell_completes_flags_and_choices():
    def completions(line):
        words = {"_HALM_COMPLETE": "bash_complete", "COMP_WORDS": line, "COMP_CWORD": str(line.count(" "))}
        return halm(env=os.environ | words).stdout.split()

    assert completions("halm denoise --stre") == ["plain,--strength"]
    assert completions("halm denoise --model t") == ["plain,trv", "plain,tac"]
