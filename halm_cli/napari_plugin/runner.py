"""Work in a thread of its own. That calls nothing of Qt's: a timer looks at it from time to time."""

import logging
import threading
from collections.abc import Callable
from concurrent.futures import CancelledError, Future
from typing import Any

from qtpy.QtCore import QObject, QTimer, Signal

from halm_cli import HalmError
from halm_cli.napari_plugin.panel_request import Report

POLL_MILLISECONDS = 25
# Runs in the GUI's thread. It returns the work, and what the GUI's thread is then to do with the work's result.
Prepare = Callable[[], tuple[Callable[[Report], Any], Callable[[Any], None]]]


class Runner(QObject):
    """It has at most one thread. New work cancels the old, and starts once that has ended."""

    progressed = Signal(str, float)  # As a `Report` takes them.
    failed = Signal(str)

    def __init__(self, parent: QObject) -> None:
        super().__init__(parent)
        self._waiting: Prepare | None = None
        self._thread, self._timer, self._is_cancelled = threading.Thread(), QTimer(self), False
        self._timer.timeout.connect(self._poll)

    @property
    def is_busy(self) -> bool:
        return bool(self._timer.isActive())

    def start(self, prepare: Prepare, after_milliseconds: int = 0) -> None:
        self._waiting, self._is_cancelled, self._progress = prepare, True, ("Starting", 0.0)
        self._timer.start(after_milliseconds)

    def cancel(self) -> None:
        """It does not wait for the thread, which ends at its next report."""
        self._is_cancelled = True
        self._timer.stop()

    def _poll(self) -> None:
        self._timer.setInterval(POLL_MILLISECONDS)
        try:
            if self._thread.is_alive():
                self.progressed.emit(*self._progress)
            elif prepare := self._waiting:
                self._waiting, self._is_cancelled, self._result = None, False, Future[Any]()
                work, self._finish = prepare()
                self._thread = threading.Thread(target=self._run, args=(work,), name="halm", daemon=True)
                self._thread.start()
            else:
                self._timer.stop()
                self._finish(self._result.result())
        except Exception as error:
            self._timer.stop()
            self.failed.emit(message_for(error))

    def _run(self, work: Callable[[Report], Any]) -> None:
        try:
            self._result.set_result(work(self._report))
        except Exception as error:
            self._result.set_exception(error)

    def _report(self, step: str, share: float) -> None:
        if self._is_cancelled:
            raise CancelledError
        self._progress = step, share


def message_for(error: Exception) -> str:
    """The traceback of an error that is not the user's goes to napari's log."""
    if isinstance(error, HalmError):
        return str(error)
    if isinstance(error, MemoryError):
        return "There is not enough memory. Close other layers or programs, or use the halm command on the file."
    logging.getLogger(__name__).debug("The run failed.", exc_info=error)
    return f"It failed with {type(error).__name__}: {error}"
