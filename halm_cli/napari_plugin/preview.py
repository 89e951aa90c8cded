"""The preview: a layer that shows the part in view, denoised, and follows the view and the options."""

from collections.abc import Callable
from functools import partial
from itertools import product
from typing import NamedTuple

import numpy as np
from napari.layers import Image
from qtpy.QtCore import QObject, Signal
from qtpy.QtWidgets import QCheckBox

from halm_cli import HalmError
from halm_cli.napari_plugin.form import Form
from halm_cli.napari_plugin.geometry import mapped, part_in_view, to_pixels
from halm_cli.napari_plugin.layers import COLOURS, world_units
from halm_cli.napari_plugin.panel_request import PanelRequest, Report
from halm_cli.napari_plugin.runner import Runner
from halm_cli.napari_plugin.wording import paragraph, remarks_on

NAME = "halm preview"
PAUSE_MILLISECONDS = 80  # A slider or the view must rest this long.
# The longest side that is previewed: of a plane alone, of one with its neighbours, and in a view across the planes.
SIDE, SIDE_WITH_NEIGHBOURS, DEPTH = 1024, 256, 32
REMOVED_DEVIATIONS = 3  # So many of them span half the range of grays.


class Previewed(NamedTuple):
    before: np.ndarray
    after: np.ndarray
    placement: np.ndarray
    units: tuple[object, ...]  # Those of the placement.
    remarks: str


class Preview(QObject):
    """With its check boxes, `switch` and `removed`."""

    said = Signal(str)  # HTML.

    def __init__(self, form: Form) -> None:
        super().__init__(form)
        self.viewer, self._form, self.runner = form.viewer, form, Runner(self)
        self.layer: Image | None = None
        self._shown: Previewed | None = None
        self.switch, self.removed = QCheckBox("Preview"), QCheckBox("Show what is removed")
        self.switch.setToolTip("Denoise the part in view, and follow the view and the options.")
        self.removed.setToolTip("Show the difference. If it holds edges or spots of your sample, lower the strength.")
        self.switch.toggled.connect(lambda is_on: self.refresh() if is_on else self.turn_off())
        self.removed.toggled.connect(self._on_removed)
        form.picture_changed.connect(self._remove)
        self.runner.progressed.connect(self._on_progress)
        self.runner.failed.connect(self._fail)

    def refresh(self, event: object = None) -> None:
        if self.switch.isChecked():
            self.runner.start(self._prepare, PAUSE_MILLISECONDS)

    def turn_off(self) -> None:
        self.switch.setChecked(False)
        self.removed.setChecked(False)
        self._remove()
        self.said.emit("")

    def _on_removed(self, is_on: bool) -> None:
        if is_on:
            self.switch.setChecked(True)
        self.redraw()

    def _on_progress(self, step: str, share: float) -> None:
        self.said.emit(paragraph(f"Updating the preview. {step}: {share:.0%}"))

    def _remove(self) -> None:
        self.runner.cancel()
        layer, self.layer, self._shown = self.layer, None, None
        if layer is not None and layer in self.viewer.layers:
            self._keeping_selection(partial(self.viewer.layers.remove, layer))

    def redraw(self) -> None:
        """From the last result, after a change to the source's colours or to `removed`."""
        if self._shown is None:
            return
        source, (before, after, placement, units, _) = self._form.image.layer, self._shown
        data, colours = after, {name: getattr(source, name) for name in COLOURS}
        if self.removed.isChecked():
            data, limits = _removed(before, after, source.rgb)
            colours |= {"colormap": "gray", "contrast_limits": limits, "gamma": 1.0}
        if self.layer is None:  # It covers all images, but not the labels and shapes above them.
            self.layer = Image(
                data, name=NAME, rgb=source.rgb, affine=placement, units=units,
                axis_labels=source.axis_labels, blending="opaque", metadata={"halm": {}},
            )  # fmt: skip
            top = max(place for place, layer in enumerate(self.viewer.layers) if isinstance(layer, Image))
            self._keeping_selection(partial(self.viewer.layers.insert, top + 1, self.layer))
        for name, value in {"data": data, "affine": placement, "units": units, **colours}.items():
            setattr(self.layer, name, value)

    def _keeping_selection(self, change: Callable[[], None]) -> None:
        """So that the user can go on painting."""
        layers, selected = self.viewer.layers, list(self.viewer.layers.selection)
        change()
        if selected := [layer for layer in selected if layer in layers]:
            layers.selection.clear()
            layers.selection.update(selected)

    def _prepare(self) -> tuple[Callable[[Report], Previewed], Callable[[Previewed], None]]:
        request = self._form.request(alone=True)
        (part, is_cut), units = self._part_in_view(request), world_units(self.viewer, self._form.image.layer)
        cut = paragraph("The preview covers only the middle of the view. Zoom in, or move the view.") if is_cut else ""
        placement = request.placement.copy()
        placement[:-1, -1] = mapped(placement, np.array([span.start for span in part]))

        def work(report: Report) -> Previewed:
            result, before = request.run(report, part), request.pixels.read(lambda share: None)[part]
            return Previewed(before, result.image, placement, units, cut + remarks_on(result))

        return work, self._show

    def _show(self, previewed: Previewed) -> None:
        self._shown = previewed
        self.redraw()
        self.said.emit(previewed.remarks)

    def _fail(self, message: str) -> None:
        """An old preview would pass for the new one."""
        self._remove()
        self.said.emit(paragraph(message, "No preview"))

    def _part_in_view(self, request: PanelRequest) -> tuple[tuple[slice, ...], bool]:
        dims, camera, count = self.viewer.dims, self.viewer.scene.camera, len(request.shape)
        displayed = [axis - (dims.ndim - count) for axis in dims.displayed]
        if dims.ndisplay != 2:
            raise HalmError("It needs the 2D view. Denoise works in the 3D view too.")
        if min(displayed) < 0:
            raise HalmError(f"The view runs along an axis that “{request.name}” does not have.")
        if any(dims.margin_left[axis] or dims.margin_right[axis] for axis in dims.not_displayed):
            raise HalmError("It shows single planes, and the view has thick slices.")
        half = np.array(self.viewer.canvas.viewbox_size(self.viewer.layers)) / 2 / camera.zoom
        corners = np.tile(np.array(dims.point, float), (4, 1))
        corners[:, list(dims.displayed)] = camera.center[-2:] + half * np.array(list(product((-1, 1), repeat=2)))
        is_alone = "stack" not in request.options and min(displayed) == count - 2
        side = SIDE if is_alone else SIDE_WITH_NEIGHBOURS
        longest = {axis: side if axis >= count - 2 else DEPTH for axis in displayed}
        if (found := part_in_view(to_pixels(request.placement, corners), request.shape, longest)) is None:
            raise HalmError(f"No part of “{request.name}” is in view.")
        return found


def _removed(before: np.ndarray, after: np.ndarray, rgb: bool) -> tuple[np.ndarray, tuple[float, float]]:
    """The difference, and the contrast limits that show 0 as middle gray. In colour it is scaled to [0, 1]."""
    with np.errstate(invalid="ignore", over="ignore"):
        removed = np.nan_to_num((before.astype(np.float64) - after).astype(np.float32), posinf=0, neginf=0)
    removed = removed[..., :3] if rgb else removed
    limit = REMOVED_DEVIATIONS * float(np.sqrt(np.mean(np.square(removed, dtype=np.float64)))) or 1.0
    return (np.clip(0.5 + removed / (2 * limit), 0, 1), (0.0, 1.0)) if rgb else (removed, (-limit, limit))
