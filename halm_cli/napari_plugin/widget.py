"""The dock widget. It ties the form, the preview, the run and the command to the viewer's events."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import napari
from napari.layers import Image, Labels
from qtpy.QtCore import QEvent
from qtpy.QtWidgets import QGridLayout, QProgressBar, QPushButton, QScrollArea, QWidget

from halm_cli import HalmError, Result
from halm_cli.napari_plugin.command import Command
from halm_cli.napari_plugin.command_box import CommandBox
from halm_cli.napari_plugin.controls import text_label
from halm_cli.napari_plugin.form import Form
from halm_cli.napari_plugin.layers import COLOURS, TRANSFORMS, add_result
from halm_cli.napari_plugin.preview import Preview
from halm_cli.napari_plugin.runner import Prepare, Runner, message_for
from halm_cli.napari_plugin.wording import paragraph, remarks_on

WIDTH = 320


class DenoiseWidget(QScrollArea):
    def __init__(self, napari_viewer: "napari.Viewer") -> None:
        if not hasattr(napari_viewer, "scene"):
            raise HalmError(f"halm needs napari 0.9.2 or later, and this is {napari.__version__}. Update napari.")
        super().__init__()
        self.viewer, self.form, self.runner = napari_viewer, Form(napari_viewer), Runner(self)
        self.preview, self.command_box = Preview(self.form), CommandBox()
        self.denoise_button, self.obstacle, self.messages = QPushButton("Denoise"), text_label(), text_label()
        self.bar, self.cancel_button = QProgressBar(), QPushButton("Cancel")
        self._running_on: list[Image] = []
        self._connections: list[tuple[Any, Callable[..., None]]] = []  # napari's events, and the methods they call.
        self._lay_out()
        self.form.changed.connect(self._on_change)
        self.denoise_button.clicked.connect(self._denoise)
        self.cancel_button.clicked.connect(lambda: self._end(paragraph("Cancelled.")))
        self.command_box.save_asked.connect(self._save_files)
        self.runner.progressed.connect(self._on_progress)
        self.runner.failed.connect(lambda message: self._end(paragraph(message, "Error")))
        self.preview.said.connect(self.messages.setText)
        self._attach()

    def event(self, event: QEvent | None) -> bool:
        """napari closes a dock widget by taking away its parent."""
        if event is not None and event.type() == QEvent.Type.ParentChange:
            if self.parent() is None:
                self._detach()
            elif not self._connections:
                self._attach()
        return bool(super().event(event))

    def _lay_out(self) -> None:
        grid = QGridLayout(content := QWidget())
        run = [self.denoise_button], [self.obstacle], [self.bar, self.cancel_button], [self.messages]
        previewing = [self.preview.switch, self.preview.removed]
        for row, widgets in enumerate(([self.form], previewing, *run, [], [self.command_box])):
            grid.setRowStretch(row, 0 if widgets else 1)
            for column, widget in enumerate(widgets):
                grid.addWidget(widget, row, column, 1, 2 // len(widgets))
        self.setWidget(content)
        self.setWidgetResizable(True)
        self.setMinimumWidth(WIDTH)

    def _attach(self) -> None:
        dims, camera = self.viewer.dims.events, self.viewer.scene.camera.events
        views = dims.point, dims.order, dims.ndisplay, dims.margin_left, dims.margin_right, camera.center, camera.zoom
        self._connections += [(event, self.preview.refresh) for event in (*views, self.viewer.canvas.events.size)]
        self._connections.append((self.viewer.layers.events, self._on_layers))
        for event, method in self._connections:
            event.connect(method)
        self._list_layers()

    def _detach(self) -> None:
        self.preview.turn_off()
        self._end(paragraph("Cancelled.") if self.runner.is_busy else "")
        for event, method in self._connections:
            event.disconnect(method)
        self._connections = []

    def _list_layers(self) -> None:
        self.form.offer([layer for layer in self.viewer.layers if layer != self.preview.layer])
        self._show_state()

    def _on_layers(self, event: Any) -> None:
        """The list of layers passes on the events of each layer too."""
        kind, form = event.type, self.form
        layer = event.value if kind == "removed" else event.sources[0]
        if kind in ("removed", "data") and layer in self._running_on:
            self._end(paragraph(f"Cancelled, as “{layer.name}” {'has changed' if kind == 'data' else 'was removed'}."))
        if kind == "removed" and layer == self.preview.layer:
            self.preview.turn_off()
        if kind in ("inserted", "removed", "reordered", "renamed"):
            self._list_layers()
        elif layer == form.image.layer and kind == "data":
            form.look_at_image()
        elif layer == form.image.layer and kind in COLOURS:
            self.preview.redraw()
        elif layer in (form.image.layer, form.sample.layer, form.mask_layer.layer):
            # Undoing a stroke only refreshes the layer.
            if kind in (*TRANSFORMS, "data", "paint") or (kind == "set_data" and isinstance(layer, Labels)):
                self._on_change()
        elif kind in (*TRANSFORMS, "data") and layer != self.preview.layer:  # It may be a channel now, or no longer.
            self._show_state()

    def _on_change(self) -> None:
        self._show_state()
        self.preview.refresh()

    def _show_state(self) -> None:
        """The command, or else the reason why nothing can be denoised."""
        command, is_busy = None, self.runner.is_busy
        try:
            self.form.show_state()
            command = Command(self.form.request())
            self.obstacle.clear()
        except Exception as error:
            self.obstacle.setText(paragraph(message_for(error)))
        for widget in (self.form, self.preview.switch, self.preview.removed):
            widget.setEnabled(not is_busy)
        for widget, is_shown in ((self.obstacle, not command), (self.bar, is_busy), (self.cancel_button, is_busy)):
            widget.setVisible(is_shown)
        self.denoise_button.setEnabled(command is not None and not is_busy)
        self.command_box.show_command(command, not is_busy)

    def _start(self, prepare: Prepare) -> None:
        self.preview.turn_off()
        self.runner.start(prepare)
        self._on_progress("Starting", 0)
        self._show_state()

    def _on_progress(self, step: str, share: float) -> None:
        self.bar.setValue(round(100 * share))
        self.messages.setText(paragraph(f"{step}…"))

    def _end(self, message: str) -> None:
        self.runner.cancel()
        self._running_on = []
        self._show_state()
        self.messages.setText(message)

    def _denoise(self) -> None:
        request, self._running_on = self.form.request(), self.form.images
        self._start(lambda: (request.run, partial(self._add_results, Command(request).line)))

    def _add_results(self, command: str, result: Result) -> None:
        told = {"command": command, "parameters": result.parameters, "notes": result.notes, "warnings": result.warnings}
        sources, names = self._running_on, []
        for channel, source in enumerate(sources):
            layer = add_result(self.viewer, source, result.image[channel] if sources[1:] else result.image, told)
            names.append(f"“{layer.name}” (channel {channel})" if sources[1:] else f"“{layer.name}”")
        hidden = "layers" if sources[1:] else "layer"
        added = paragraph(f"Added {', '.join(names)}, and hid the noisy {hidden} and any earlier result.")
        self._end(added + remarks_on(result))

    def _save_files(self, command: Command, folder: Path) -> None:
        saved = paragraph(f"Saved {' and '.join(command.files_to_save)}.")
        self._start(lambda: (partial(command.save_files, folder), lambda _: self._end(saved)))
