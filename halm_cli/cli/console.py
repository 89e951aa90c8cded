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


def refuse_terminal(target: str) -> None:
    """A picture's bytes would garble a terminal. Standard output may also go by a name, such as /dev/stdout."""
    if not os.isatty(1):
        return
    if target == "-" or (os.path.exists(target) and os.path.samestat(os.stat(target), os.fstat(1))):
        raise click.UsageError(
            "The picture would be written to the terminal. Redirect it with > or |, or name a file for OUT."
        )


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
