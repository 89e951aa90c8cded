"""One piece of work at a time, with a progress bar and a button to cancel it."""

from collections.abc import Callable
from typing import Any

from qtpy.QtCore import QTimer, Signal
from qtpy.QtWidgets import QHBoxLayout, QProgressBar, QPushButton, QWidget

from halm_cli.napari_plugin.panel_request import Report
from halm_cli.napari_plugin.task import POLL_MILLISECONDS, Task, message_for
from halm_cli.napari_plugin.wording import paragraph


class Runner(QWidget):
    """It shows only while it works."""

    said = Signal(str)  # HTML.
    busy_changed = Signal()

    def __init__(self) -> None:
        super().__init__()
        self._running: tuple[Task[Any], Callable[[Any], str]] | None = None
        self.bar, self.cancel_button, self._poll = QProgressBar(), QPushButton("Cancel"), QTimer(self)
        self.cancel_button.clicked.connect(lambda: self.cancel("Cancelled."))
        self._poll.timeout.connect(self._look_at_task)
        row = QHBoxLayout(self)
        row.setContentsMargins(0, 0, 0, 0)
        row.addWidget(self.bar, 1)
        row.addWidget(self.cancel_button)
        self.hide()

    @property
    def is_busy(self) -> bool:
        return self._running is not None

    def start(self, work: Callable[[Report], Any], finish: Callable[[Any], str]) -> None:
        """`finish` gets what `work` returns, in the GUI's thread, and returns what to tell the user."""
        self.bar.setValue(0)
        self._running = Task(work), finish
        self._poll.start(POLL_MILLISECONDS)
        self.show()
        self.busy_changed.emit()

    def cancel(self, reason: str) -> None:
        """It does not wait for the thread, which ends at its next step."""
        if self._running:
            self._running[0].cancel()
            self._end(paragraph(reason))

    def _look_at_task(self) -> None:
        assert self._running
        task, finish = self._running
        if task.is_running:
            self.bar.setValue(round(100 * task.share))
            self.said.emit(paragraph(f"{task.step}…"))
            return
        self._poll.stop()
        try:
            message = finish(task.value) if task.error is None else paragraph(task.error, "Error")
        except Exception as error:
            message = paragraph(message_for(error), "Error")
        self._end(message)

    def _end(self, message: str) -> None:
        self._running = None
        self._poll.stop()
        self.hide()
        self.busy_changed.emit()
        self.said.emit(message)
