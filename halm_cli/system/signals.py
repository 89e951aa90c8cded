"""Ctrl-C and SIGTERM as an exception, so that temporary files are removed on the way out."""

import os
import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NoReturn

STOPPING = [getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK") if hasattr(signal, name)]
CONTROL_C_EXIT = 0xC000013A  # The status of a Windows program that Ctrl-C or Ctrl-Break has ended.


class Interrupted(BaseException):
    def __init__(self, number: int) -> None:
        self.signal = number


def raise_on_signals() -> None:
    """A signal that the caller ignores, as `nohup` does, stays ignored."""

    def interrupt(number: int, frame: object) -> None:
        for other in STOPPING:  # A second Ctrl-C must not cut the clean-up short.
            signal.signal(other, lambda number, frame: None)
        raise Interrupted(number)

    for number in STOPPING:
        if signal.getsignal(number) != signal.SIG_IGN:
            signal.signal(number, interrupt)


@contextmanager
def ctrl_c_ignored() -> Iterator[None]:
    """A process that is started in this context ignores Ctrl-C for as long as it runs."""
    handler = signal.signal(signal.SIGINT, signal.SIG_IGN)
    _ignore_on_console(True)
    try:
        yield
    finally:
        _ignore_on_console(False)
        signal.signal(signal.SIGINT, handler)


def _ignore_on_console(ignored: bool) -> None:
    """On Windows a new process inherits this setting, and not its parent's handlers."""
    if sys.platform == "win32":
        import ctypes

        ctypes.windll.kernel32.SetConsoleCtrlHandler(None, ignored)


def die_by(number: int) -> NoReturn:
    """End as the signal would have. A shell loop stops only if its command died by the signal."""
    if sys.platform == "win32":  # There a raised signal exits with 3.
        os._exit(CONTROL_C_EXIT - 2**32)  # It takes a signed number.
    signal.signal(number, signal.SIG_DFL)
    signal.raise_signal(number)
    os._exit(128 + number)
