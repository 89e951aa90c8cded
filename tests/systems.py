"""What tests need in order to run on Windows as well as on Linux and macOS."""

import os
import signal
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import pytest

WINDOWS = sys.platform == "win32"
KILL = signal.SIGTERM if WINDOWS else signal.SIGKILL  # For os.kill. On Windows, no process can answer SIGTERM.
STOP = signal.SIGINT if WINDOWS else signal.SIGTERM


def needs_posix(what):
    return pytest.mark.skipif(WINDOWS, reason=f"needs POSIX: {what}")


def needs_windows(what):
    return pytest.mark.skipif(not WINDOWS, reason=f"needs Windows: {what}")


def native(text):
    """With this system's separator in its paths."""
    return text.replace("/", os.sep)


def link_or_skip(name, target):
    try:
        Path(name).symlink_to(target, target_is_directory=Path(name).parent.joinpath(target).is_dir())
    except OSError:
        if not WINDOWS:
            raise
    if not Path(name).is_symlink():  # Wine reports success, and makes none.
        pytest.skip("needs symbolic links, which Windows allows only with a privilege")


@contextmanager
def stopped_afterwards(command, number=STOP):
    """Run a command, and send it that signal when the block ends. It must then end by it, with no further word.

    On Windows the signal must be SIGINT, and is a real Ctrl-C.
    """
    if WINDOWS:
        command = [sys.executable, Path(__file__).with_name("ctrl_c.py"), *command]
        options = {"stdin": subprocess.PIPE, "creationflags": subprocess.CREATE_NO_WINDOW}
    else:
        options = {"preexec_fn": lambda: signal.signal(number, signal.SIG_DFL)}
    with subprocess.Popen(command, stderr=subprocess.PIPE, **options) as process:
        try:
            yield process
        finally:
            if not WINDOWS:
                process.send_signal(number)
            try:
                said = process.communicate(timeout=90)[1]
            finally:
                process.kill()
    assert (process.returncode, said) == (0xC000013A if WINDOWS else -number, b"")
