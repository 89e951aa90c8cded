"""Terminal output. Results go to stdout; progress, notes, warnings and errors to stderr."""

import os
import sys
import threading
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

import click

BAR_DELAY = 0.5  # Seconds of work before a bar appears, and tqdm is loaded.


def set_up_streams() -> None:
    """Any name can be printed. On Windows, Python would write to a pipe or a file in a code page that has few."""
    encoding = "utf-8" if sys.platform == "win32" and not os.environ.get("PYTHONIOENCODING") else None
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(encoding=encoding, errors="backslashreplace")


def refuse_terminal(target: str) -> None:
    """A picture's bytes would garble a terminal. Standard output may also go by a name, such as /dev/stdout."""
    if _is_terminal(target):
        raise click.UsageError(
            "The picture would be written to the terminal. Redirect it with > or |, or name a file for OUT."
        )


def _is_terminal(target: str) -> bool:
    if not os.isatty(1):
        return False
    if sys.platform == "win32":  # There `isatty` holds for NUL too, and `samestat` for any two devices.
        import ctypes
        import msvcrt

        handle, mode = ctypes.c_void_p(msvcrt.get_osfhandle(1)), ctypes.c_ulong()
        return target == "-" and bool(ctypes.windll.kernel32.GetConsoleMode(handle, ctypes.byref(mode)))
    return target == "-" or (os.path.exists(target) and os.path.samestat(os.stat(target), os.fstat(1)))


class Console:
    """`piping` says that the picture itself goes to stdout, so that nothing else may."""

    def __init__(self, options: dict[str, Any], piping: bool = False) -> None:
        self.json, self.quiet, self.piping = options.get("json", False), options.get("quiet", False), piping
        if self.json and piping:
            raise click.UsageError("--json and the picture cannot both go to standard output. Name a file for OUT.")
        self._bar: Any = None
        self._said: set[str] = set()

    def result(self, data: dict[str, Any], text: str) -> None:
        if self.json:
            from halm_cli.reports.strict_json import dumps

            click.echo(dumps(data))
        elif not self.quiet:
            click.echo(text, err=self.piping)

    def remarks(self, kind: str, messages: Iterable[str]) -> None:
        """Print each message once. --quiet lets only errors through."""
        for message in messages:
            if message not in self._said and (kind == "Error" or not self.quiet):
                self._said.add(message)
                if self._bar is not None:
                    self._bar.clear()
                click.echo(f"{kind}: {message}", err=True)

    @contextmanager
    def progress(self, files: int | None = None) -> Iterator[Any]:
        """Yield a function that advances a bar by a share of the work, or by files. None if none would show."""
        if self.quiet or not (sys.stderr and sys.stderr.isatty()):
            yield None
            return
        began, lock = time.monotonic(), threading.Lock()
        done: float = 0  # A count of files stays an integer.

        def advance(step: float) -> None:
            nonlocal done
            with lock:
                done = min(done + step, files or 1)
                if self._bar is None and (files or time.monotonic() - began > BAR_DELAY):
                    from tqdm import tqdm

                    shape = None if files else "{percentage:3.0f}%|{bar}| {elapsed}<{remaining}"
                    self._bar = tqdm(total=files or 1, initial=done, unit="file", bar_format=shape, leave=False)
                elif self._bar is not None:
                    self._bar.update(done - self._bar.n)

        try:
            advance(0)
            yield advance
        finally:
            with lock:
                if self._bar is not None:
                    self._bar.close()
