"""The dock widget. It ties the form, the preview, the run and the command to the viewer's events."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import napari
from napari.layers import Image, Layer
from qtpy.QtCore import QEvent, Qt
from qtpy.QtWidgets import QCheckBox, QHBoxLayout, QPushButton, QScrollArea, QVBoxLayout, QWidget

from halm_cli import HalmError, Result
from halm_cli.napari_plugin.command import Command
from halm_cli.napari_plugin.command_box import CommandBox
from halm_cli.napari_plugin.controls import text_label
from halm_cli.napari_plugin.form import Form
from halm_cli.napari_plugin.layers import COLOURS, TRANSFORMS, add_result
from halm_cli.napari_plugin.panel_request import PanelRequest
from halm_cli.napari_plugin.preview import Preview
from halm_cli.napari_plugin.runner import Runner
from halm_cli.napari_plugin.task import message_for
from halm_cli.napari_plugin.wording import paragraph, remarks_on

WIDTH = 320
Connections = list[tuple[Any, Callable[..., None]]]  # Each of napari's events, and the method that it calls.


class DenoiseWidget(QScrollArea):
    def __init__(self, napari_viewer: "napari.Viewer") -> None:
        if not hasattr(napari_viewer, "scene"):
            raise HalmError(f"halm needs napari 0.9.2 or later, and this is {napari.__version__}. Update napari.")
        super().__init__()
        self.viewer, self.form, self.runner = napari_viewer, Form(napari_viewer), Runner()
        self.preview, self.command_box = Preview(napari_viewer, self._ask, self), CommandBox()
        self.previewing, self.removed = QCheckBox("Preview"), QCheckBox("Show what is removed")
        self.previewing.setToolTip("Denoise the part in view, and follow the view and the options.")
        self.removed.setToolTip("Show the difference. If it holds edges or spots of your sample, lower the strength.")
        self.denoise_button, self.obstacle, self.messages = QPushButton("Denoise"), text_label(), text_label()
        self._running_on: Image | None = None
        self._to_viewer: Connections = []
        self._to_layers: Connections = []
        self._lay_out()
        self.form.picture_changed.connect(self.preview.stop)
        self.form.changed.connect(self._on_form)
        self.previewing.toggled.connect(self._on_previewing)
        self.removed.toggled.connect(self._on_removed)
        self.denoise_button.clicked.connect(self.denoise)
        self.command_box.save_asked.connect(self._save_files)
        self.runner.busy_changed.connect(self._on_busy)
        self.runner.said.connect(self.messages.setText)
        self.preview.said.connect(self.messages.setText)
        self._attach()

    def denoise(self) -> None:
        try:
            layer, request = self._ask()
        except Exception as error:
            self.messages.setText(paragraph(message_for(error), "Error"))
            return
        self.previewing.setChecked(False)
        self._running_on = layer
        self.runner.start(request.run, partial(self._add_result, layer, self._command_for(request).line))

    def event(self, event: QEvent | None) -> bool:
        """napari closes a dock widget by taking away its parent."""
        if event is not None and event.type() == QEvent.Type.ParentChange:
            if self.parent() is None:
                self._detach()
            elif not self._to_viewer:
                self._attach()
        return bool(super().event(event))

    def _lay_out(self) -> None:
        column, row = QVBoxLayout(content := QWidget()), QHBoxLayout()
        row.addWidget(self.previewing)
        row.addWidget(self.removed)
        column.addWidget(self.form)
        column.addLayout(row)
        for widget in (self.denoise_button, self.obstacle, self.runner, self.messages):
            column.addWidget(widget)
        column.addStretch(1)
        column.addWidget(self.command_box)
        self.setWidget(content)
        self.setWidgetResizable(True)
        self.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAsNeeded)
        self.setMinimumWidth(WIDTH)

    def _attach(self) -> None:
        layers, dims, camera = self.viewer.layers.events, self.viewer.dims.events, self.viewer.scene.camera.events
        views = dims.point, dims.order, dims.ndisplay, dims.margin_left, dims.margin_right, camera.center, camera.zoom
        self._to_viewer = [
            (layers.removed, self._on_layer_removed),
            *((event, self._list_layers) for event in (layers.inserted, layers.reordered, layers.renamed)),
            *((event, self._refresh_preview) for event in (*views, self.viewer.canvas.events.size)),
        ]
        for event, method in self._to_viewer:
            event.connect(method)
        self._list_layers()

    def _detach(self) -> None:
        self.runner.cancel("Cancelled.")
        self.previewing.setChecked(False)
        for event, method in (*self._to_viewer, *self._to_layers):
            event.disconnect(method)
        self._to_viewer, self._to_layers = [], []

    def _watch_chosen_layers(self) -> None:
        form, wanted = self.form, Connections()
        for layer in (own for own in (form.image.layer, form.sample.layer, form.mask_layer.layer) if own is not None):
            wanted += [(getattr(layer.events, name), self._on_layer_changed) for name in TRANSFORMS]
            if isinstance(layer, Image):
                wanted += [(getattr(layer.events, name), self._on_colours) for name in COLOURS]
                wanted.append((layer.events.data, self._on_image_data))
            else:  # Undoing a stroke only refreshes the layer.
                names = ("data",) if layer == form.sample.layer else ("data", "paint", "set_data")
                wanted += [(getattr(layer.events, name), self._on_layer_changed) for name in names]
        for event, method in self._to_layers:
            event.disconnect(method)
        for event, method in wanted:
            event.connect(method)
        self._to_layers = wanted

    def _list_layers(self, event: object = None) -> None:
        self.form.offer([layer for layer in self.viewer.layers if layer != self.preview.layer])
        self._watch_chosen_layers()
        self._show_state()

    def _on_layer_removed(self, event: Any) -> None:
        layer: Layer = event.value
        if layer == self._running_on:
            self.runner.cancel(f"Cancelled, as “{layer.name}” was removed.")
        if layer == self.preview.layer:
            self.previewing.setChecked(False)
        self._list_layers()

    def _on_image_data(self, event: object = None) -> None:
        if self.form.image.layer == self._running_on:
            self.runner.cancel("Cancelled, as the layer has changed.")
        self.form.look_at_image()

    def _on_colours(self, event: object = None) -> None:
        self.preview.redraw()

    def _on_form(self) -> None:
        self._watch_chosen_layers()
        self._on_layer_changed()

    def _on_layer_changed(self, event: object = None) -> None:
        self._show_state()
        self._refresh_preview()

    def _refresh_preview(self, event: object = None) -> None:
        if self.previewing.isChecked():
            self.preview.refresh()

    def _on_previewing(self, is_on: bool) -> None:
        if is_on:
            self.preview.refresh()
        else:
            self.removed.setChecked(False)
            self.preview.stop()
            self.messages.clear()

    def _on_removed(self, is_on: bool) -> None:
        self.preview.shows_removed = is_on
        if is_on:
            self.previewing.setChecked(True)
        self.preview.redraw()

    def _on_busy(self) -> None:
        if not self.runner.is_busy:
            self._running_on = None
        for widget in (self.form, self.previewing, self.removed):
            widget.setEnabled(not self.runner.is_busy)
        self._show_state()

    def _ask(self) -> tuple[Image, PanelRequest]:
        return self.form.image.layer, self.form.request()

    def _command_for(self, request: PanelRequest) -> Command:
        return Command(request, self.form.picture.file if self.form.picture else None)

    def _show_state(self) -> None:
        """The command, or else the reason why nothing can be denoised."""
        command, obstacle = None, ""
        try:
            self.form.show_state()
            command = self._command_for(self.form.request())
        except Exception as error:
            obstacle = paragraph(message_for(error))
        self.obstacle.setText(obstacle)
        self.obstacle.setVisible(command is None)
        self.denoise_button.setEnabled(command is not None and not self.runner.is_busy)
        self.command_box.show_command(command, not self.runner.is_busy)

    def _add_result(self, source: Image, command: str, result: Result) -> str:
        told = {"command": command, "parameters": result.parameters, "notes": result.notes, "warnings": result.warnings}
        layer = add_result(self.viewer, source, result.image, told)
        return paragraph(f"Added “{layer.name}”, and hid the noisy layer and any earlier result.") + remarks_on(result)

    def _save_files(self, command: Command, folder: Path) -> None:
        self.previewing.setChecked(False)
        self.runner.start(partial(command.save_files, folder), lambda names: paragraph(f"Saved {' and '.join(names)}."))
