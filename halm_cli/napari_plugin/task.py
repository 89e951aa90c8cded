"""Work in a thread of its own. It calls nothing of Qt's: the panel looks at it from time to time."""

import logging
import threading
from collections.abc import Callable
from typing import Generic, TypeVar

from halm_cli import HalmError
from halm_cli.napari_plugin.panel_request import Report

Value = TypeVar("Value")
POLL_MILLISECONDS = 25


class CancelledByUser(Exception):
    """Ends the work at its next report."""


class Task(Generic[Value]):
    def __init__(self, work: Callable[[Report], Value]) -> None:
        self.step, self.share, self.is_cancelled = "Starting", 0.0, False
        self.value: Value | None = None
        self.error: str | None = None
        self._thread = threading.Thread(target=self._run, args=(work,), name="halm", daemon=True)
        self._thread.start()

    @property
    def is_running(self) -> bool:
        return self._thread.is_alive()

    def cancel(self) -> None:
        self.is_cancelled = True

    def _report(self, step: str, share: float) -> None:
        if self.is_cancelled:
            raise CancelledByUser
        self.step, self.share = step, share

    def _run(self, work: Callable[[Report], Value]) -> None:
        try:
            self.value = work(self._report)
        except CancelledByUser:
            pass
        except Exception as error:
            self.error = message_for(error)


def message_for(error: Exception) -> str:
    """The traceback of an error that is not the user's goes to napari's log."""
    if isinstance(error, HalmError):
        return str(error)
    if isinstance(error, MemoryError):
        return "There is not enough memory. Close other layers or programs, or use the halm command on the file."
    logging.getLogger(__name__).debug("The run failed.", exc_info=error)
    return f"It failed with {type(error).__name__}: {error}"
