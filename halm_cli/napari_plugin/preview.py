"""The preview: a layer that shows the part in view, denoised, and follows the view and the options."""

from collections.abc import Callable
from functools import partial
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from napari import Viewer
from napari.layers import Image
from qtpy.QtCore import QObject, QTimer, Signal

from halm_cli import HalmError
from halm_cli.napari_plugin.geometry import part_in_view, shifted, to_pixels
from halm_cli.napari_plugin.layers import COLOURS, world_units
from halm_cli.napari_plugin.panel_request import PanelRequest, Report
from halm_cli.napari_plugin.task import POLL_MILLISECONDS, Task, message_for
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
    remarks: str


class Preview(QObject):
    """At most one thread works for it. Whatever is asked meanwhile cancels that, and only the last wish is met."""

    said = Signal(str)  # HTML.

    def __init__(self, viewer: Viewer, ask: Callable[[], tuple[Image, PanelRequest]], parent: Any) -> None:
        """`ask` gives the layer and the options of the moment."""
        super().__init__(parent)
        self.viewer, self._ask, self.shows_removed = viewer, ask, False
        self.layer: Image | None = None
        self._source: Image | None = None
        self._shown: Previewed | None = None
        self._units: tuple[object, ...] = ()  # Those of its placement.
        self._task: Task[Previewed] | None = None
        self._pause, self._poll = QTimer(self), QTimer(self)
        self._pause.setSingleShot(True)
        self._pause.timeout.connect(self._start)
        self._poll.timeout.connect(self._look_at_task)

    @property
    def is_busy(self) -> bool:
        return self._pause.isActive() or self._poll.isActive()

    def refresh(self) -> None:
        self._cancel()
        self._pause.start(PAUSE_MILLISECONDS)

    def stop(self) -> None:
        """Also removes the layer."""
        self._cancel()
        layer, self.layer, self._shown = self.layer, None, None
        if layer is not None and layer in self.viewer.layers:
            self._keeping_selection(partial(self.viewer.layers.remove, layer))

    def redraw(self) -> None:
        """From the last result, after a change to the source's colours or to `shows_removed`."""
        if self._shown is None or self._source is None:
            return
        source, (before, after, placement, _) = self._source, self._shown
        data, colours = after, {name: getattr(source, name) for name in COLOURS}
        if self.shows_removed:
            data, limits = _removed(before, after, source.rgb)
            colours |= {"colormap": "gray", "contrast_limits": limits, "gamma": 1.0}
        if self.layer is None:
            self._add_layer(source, data, placement)
        assert self.layer is not None
        self.layer.data, self.layer.affine, self.layer.units = data, placement, self._units
        for name, value in colours.items():
            setattr(self.layer, name, value)

    def _add_layer(self, source: Image, data: np.ndarray, placement: np.ndarray) -> None:
        """It covers all images, so that none shines through, but not the labels and shapes above them."""
        self.layer = Image(
            data, name=NAME, rgb=source.rgb, affine=placement, units=self._units,
            axis_labels=source.axis_labels, blending="opaque",
        )  # fmt: skip
        top = max(place for place, layer in enumerate(self.viewer.layers) if isinstance(layer, Image))
        self._keeping_selection(partial(self.viewer.layers.insert, top + 1, self.layer))

    def _keeping_selection(self, change: Callable[[], None]) -> None:
        """So that the user can go on painting."""
        layers, selected = self.viewer.layers, list(self.viewer.layers.selection)
        change()
        if selected := [layer for layer in selected if layer in layers]:
            layers.selection.clear()
            layers.selection.update(selected)

    def _cancel(self) -> None:
        self._pause.stop()
        self._poll.stop()
        if self._task:
            self._task.cancel()

    def _start(self) -> None:
        if self._task and self._task.is_running:
            self._pause.start(POLL_MILLISECONDS)
            return
        try:
            self._source, request = self._ask()
            part, is_cut = self._part_in_view(request)
        except Exception as error:
            self._fail(message_for(error))
            return
        self._task = Task(partial(_preview, request, part, is_cut))
        self._poll.start(POLL_MILLISECONDS)

    def _look_at_task(self) -> None:
        assert self._task
        if self._task.is_running:
            self.said.emit(paragraph(f"Updating the preview. {self._task.step}: {self._task.share:.0%}"))
            return
        self._poll.stop()
        if self._task.value is None:
            self._fail(self._task.error or "")
            return
        assert self._source is not None
        self._shown, self._units = self._task.value, world_units(self.viewer, self._source)
        self.redraw()
        self.said.emit(self._shown.remarks)

    def _fail(self, message: str) -> None:
        """An old preview would pass for the new one."""
        self.stop()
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


def _preview(request: PanelRequest, part: tuple[slice, ...], is_cut: bool, report: Report) -> Previewed:
    result = request.run(report, part)
    before = request.pixels.read(lambda share: None)[part]
    cut = paragraph("The preview covers only the middle of the view. Zoom in, or move the view.") if is_cut else ""
    placement = shifted(request.placement, [span.start for span in part])
    return Previewed(before, result.image, placement, cut + remarks_on(result))


def _removed(before: np.ndarray, after: np.ndarray, rgb: bool) -> tuple[np.ndarray, tuple[float, float]]:
    """The difference, and the contrast limits that show 0 as middle gray. In colour it is scaled to [0, 1]."""
    with np.errstate(invalid="ignore", over="ignore"):
        removed = np.nan_to_num((before.astype(np.float64) - after).astype(np.float32), posinf=0, neginf=0)
    removed = removed[..., :3] if rgb else removed
    limit = REMOVED_DEVIATIONS * float(np.sqrt(np.mean(np.square(removed, dtype=np.float64)))) or 1.0
    return (np.clip(0.5 + removed / (2 * limit), 0, 1), (0.0, 1.0)) if rgb else (removed, (-limit, limit))
