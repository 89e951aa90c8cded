"""The keyword `progress`: from the shares of the work that threads report, to the share that is done."""

import threading
from collections.abc import Callable


class Progress:
    """Calls never overlap, and none follows one that has raised, so each thread stops at its next step."""

    def __init__(self, report: Callable[[float], object]) -> None:
        self._report, self._done, self._lock = report, 0.0, threading.Lock()
        self._failure: BaseException | None = None

    def advance(self, share: float) -> None:
        with self._lock:
            if self._failure:
                raise self._failure
            self._done = min(self._done + share, 1.0)
            try:
                self._report(self._done)
            except BaseException as failure:
                self._failure = failure
                raise
