"""The upper part of the panel: the layers and the options, and the request that they add up to."""

import re
from typing import Any

from napari import Viewer
from napari.layers import Image, Labels, Layer, Shapes
from qtpy.QtCore import Signal
from qtpy.QtWidgets import QCheckBox, QFormLayout, QLineEdit, QWidget
from superqt import QCollapsible

from halm_cli import HalmError
from halm_cli.napari_plugin.axis_roles import axis_along
from halm_cli.napari_plugin.controls import AxesBox, LayerBox, control_for
from halm_cli.napari_plugin.layers import ImageLayer, channels_of, full_size, placement_of, region_of
from halm_cli.napari_plugin.panel_options import OPTIONS
from halm_cli.napari_plugin.panel_request import Mask, PanelRequest


class Form(QWidget):
    changed = Signal()
    picture_changed = Signal()  # It comes before `changed`.

    def __init__(self, viewer: Viewer) -> None:
        super().__init__()
        self.viewer, self.more = viewer, QCollapsible("More options", expandedIcon="▾", collapsedIcon="▸")
        self.picture: ImageLayer | None = None
        self.image, self.axes, self.voxel = LayerBox("The layer to denoise."), AxesBox(), QLineEdit()
        self.voxel.setToolTip(
            "Along Z, the rows and the columns. Unless you type one, it is the layer's or its file's."
        )
        self.sample = LayerBox(
            "A Shapes layer with a rectangle on a part that shows only noise in all planes. The last one counts.",
            "Whole image",
        )
        self.mask_layer = LayerBox("A Labels layer. What is painted in it is filled from its surroundings.", "Nothing")
        self.controls = {keyword: control_for(option, self.changed) for keyword, option in OPTIONS.items()}
        self._lay_out()
        self.image.changed.connect(self.look_at_image)
        for signal in (self.axes.changed, self.sample.changed, self.mask_layer.changed, self.voxel.textChanged):
            signal.connect(self.changed)

    @property
    def images(self) -> list[Image]:
        """The layers that Denoise works on."""
        return self._channels if "channels" in self._options() else [self.image.layer]

    def offer(self, layers: list[Layer]) -> None:
        for box, kind in ((self.sample, Shapes), (self.mask_layer, Labels), (self.image, Image)):
            preferred = self.viewer.layers.selection.active if kind is Image else None
            box.offer([own for own in reversed(layers) if isinstance(own, kind)], preferred)

    def look_at_image(self) -> None:
        """After another layer was chosen, or the chosen one got other data."""
        before, layer = self.picture, self.image.layer
        self.picture = None if layer is None else ImageLayer(layer)
        shape, letters = (self.picture.stack_shape, self.picture.letters) if self.picture else ((), "")
        # The channels of one recording share what the user has said of their axes.
        if not (before and (before.stack_shape, before.letters) == (shape, letters)):
            self.axes.show_axes(shape, letters)
            self.voxel.clear()
        self.picture_changed.emit()
        self.changed.emit()

    def request(self, alone: bool = False) -> PanelRequest:
        """With `alone`, it is for the chosen layer, even if All channels is ticked."""
        if self.picture is None:
            raise HalmError("Open an image first.")
        layer, pixels, options = self.picture.layer, self.picture.pixels, self._options()
        placement = placement_of(layer, self.viewer)
        together, floats, is_model = (options.pop(own, False) for own in ("channels", "floats", "paper"))
        if spacing := self._stated_voxel():
            options["spacing"] = _voxel_from(self.voxel.text()) if self.voxel.text().strip() else spacing
        if not is_model and self.sample.layer is not None:
            options["noise_region"] = region_of(self.viewer, self.sample.layer, placement, pixels.shape[: layer.ndim])
        labels = self.mask_layer.layer
        mask = None if labels is None else Mask(labels.name, full_size(labels), placement_of(labels, self.viewer))
        request = PanelRequest(
            layer.name, pixels, layer.rgb, placement, self.axes.letters, options, mask, floats, self.picture.file
        )
        return request.for_channels(list(map(full_size, self._channels))) if together and not alone else request

    def show_state(self) -> None:
        """Disable what is for the other method, and hide what is not for this layer."""
        self.sample.setEnabled(self._method == "automatic")
        for keyword, option in OPTIONS.items():
            self.controls[keyword].widget.setEnabled(option.needs in (None, self._method))
        self.controls["channels"].widget.setText(f"All channels ({len(self._channels)} layers)")
        self.voxel.setPlaceholderText(" × ".join(f"{size:.4g}" for size in self._stated_voxel()))
        shown = {self.controls[keyword].widget: suits for keyword, suits in self._suits.items()}
        for widget, suits in (shown | {self.axes: self._suits["stack"], self.voxel: self._stated_voxel()}).items():
            for each in filter(None, (widget, self._rows.labelForField(widget))):
                each.setVisible(bool(suits))

    @property
    def _method(self) -> str:
        return "model" if self.controls["paper"].value() else "automatic"

    @property
    def _channels(self) -> list[Image]:
        return channels_of(self.viewer, self.picture.layer) if self.picture and "C" not in self.axes.letters else []

    @property
    def _suits(self) -> dict[str, bool]:
        """Whether the chosen layer has a use for each of the options that not all layers have."""
        return {
            "stack": bool(self.picture and any(side > 1 for side in self.picture.stack_shape)),
            "floats": bool(self.picture and self.picture.pixels.dtype.kind != "f"),
            "channels": len(self._channels) > 1,
        }

    def _options(self) -> dict[str, Any]:
        suits, method = self._suits, self._method
        used = (key for key, option in OPTIONS.items() if option.needs in (None, method) and suits.get(key, True))
        return {keyword: value for keyword in used if (value := self.controls[keyword].value()) is not None}

    def _stated_voxel(self) -> tuple[float, ...]:
        """Empty unless the layer is denoised as a volume."""
        if self.picture is None or self.controls["stack"].value() != "volume":
            return ()
        along = axis_along(self.picture.stack_shape, self.axes.letters, "volume")
        return () if along is None else self.picture.voxel_along(along)

    def _lay_out(self) -> None:
        self._rows, more = QFormLayout(self), QFormLayout(drawer := QWidget())
        before = {  # The other rows, by the option that follows them.
            "channels": [("Image", self.image)],
            "stack": [("Axes", self.axes)],
            "strength": [("Voxel size", self.voxel)],
            "polish": [("Noise sample", self.sample), ("Fill", self.mask_layer)],
        }
        self.more.layout().setContentsMargins(0, 0, 0, 0)
        for rows in (more, self._rows):
            rows.setContentsMargins(0, 0, 0, 0)
            rows.setFieldGrowthPolicy(QFormLayout.FieldGrowthPolicy.AllNonFixedFieldsGrow)
        for keyword, (widget, _) in self.controls.items():
            rows, label = more if keyword == "noise" else rows, OPTIONS[keyword].label
            for row in (*before.get(keyword, ()), ("" if isinstance(widget, QCheckBox) else label, widget)):
                rows.addRow(*row)
        self.more.addWidget(drawer)
        self._rows.addRow(self.more)


def _voxel_from(text: str) -> tuple[float, ...]:
    try:
        depth, height, width = map(float, re.findall(r"[^\s,x×]+", text))
    except ValueError:
        raise HalmError("The voxel size needs three numbers, such as 2 × 0.5 × 0.5.") from None
    return depth, height, width
