"""The upper part of the panel: the layers and the options, and the request that they add up to."""

from typing import Any

from napari import Viewer
from napari.layers import Image, Labels, Layer, Shapes
from qtpy.QtCore import Qt, Signal
from qtpy.QtWidgets import QCheckBox, QFormLayout, QLabel, QWidget
from superqt import QLabeledDoubleSlider

from halm_cli import HalmError
from halm_cli.napari_plugin.axis_roles import axis_along
from halm_cli.napari_plugin.controls import AxesBox, Drawer, LayerBox, control_for
from halm_cli.napari_plugin.geometry import voxel_size
from halm_cli.napari_plugin.layers import ImageLayer, mask_of, placement_of, region_of, world_units
from halm_cli.napari_plugin.panel_options import OPTIONS, STACK, PanelOption, Switch
from halm_cli.napari_plugin.panel_request import PanelRequest

STRENGTHS = 0.0, 3.0


class Form(QWidget):
    changed = Signal()
    picture_changed = Signal()  # It comes before `changed`.

    def __init__(self, viewer: Viewer) -> None:
        super().__init__()
        self.viewer = viewer
        self.picture: ImageLayer | None = None
        self.image, self.axes, self.voxel = LayerBox("The layer to denoise."), AxesBox(), QLabel()
        self.voxel.setToolTip("Along Z, the rows and the columns. It comes from the layer's scale.")
        self.sample = LayerBox(
            "A Shapes layer with a rectangle on a part that shows only noise in all planes. The last one counts.",
            "Whole image",
        )
        self.mask_layer = LayerBox("A Labels layer. What is painted in it is filled from its surroundings.", "Nothing")
        self.strength = QLabeledDoubleSlider(Qt.Orientation.Horizontal)
        self.strength.setToolTip("More is smoother. At 1, halm removes the noise that it measures.")
        self.strength.setRange(*STRENGTHS)
        self.strength.setSingleStep(0.05)  # type: ignore[arg-type]  # superqt declares these as integers.
        self.strength.setPageStep(0.25)  # type: ignore[arg-type]
        self.strength.setValue(1.0)
        self.model = QCheckBox("Use the paper's model")
        self.model.setToolTip("Solve the elastica model with your own weights, and measure nothing.")
        self.controls = {option.keyword: control_for(option, self._on_change) for option in OPTIONS}
        self.more = Drawer("More options")
        self._rows = QFormLayout(self)
        self._lay_out()
        self.image.changed.connect(self.look_at_image)
        boxes = self.axes, self.sample, self.mask_layer
        for signal in (*(box.changed for box in boxes), self.strength.valueChanged, self.model.toggled):
            signal.connect(self._on_change)

    def offer(self, layers: list[Layer]) -> None:
        for box, kind in ((self.sample, Shapes), (self.mask_layer, Labels), (self.image, Image)):
            box.offer(
                [own for own in reversed(layers) if isinstance(own, kind)], self._active if kind is Image else None
            )

    def look_at_image(self) -> None:
        """After another layer was chosen, or the chosen one got other data."""
        before, layer = self.picture, self.image.layer
        self.picture = None if layer is None else ImageLayer(layer)
        shape, letters = (self.picture.stack_shape, self.picture.letters) if self.picture else ((), "")
        # The channels of one recording share what the user has said of their axes.
        if not (before and (before.stack_shape, before.letters) == (shape, letters)):
            self.axes.show_axes(shape, letters)
        self.picture_changed.emit()
        self._on_change()

    def request(self) -> PanelRequest:
        if self.picture is None:
            raise HalmError("Open an image first.")
        layer, pixels, options = self.picture.layer, self.picture.pixels, dict[str, Any]()
        placement = placement_of(layer, world_units(self.viewer, layer))
        if not self.model.isChecked() and (strength := round(self.strength.value(), 2)) != 1:
            options["strength"] = strength
        for option in filter(self._applies, OPTIONS):
            if (value := self.controls[option.keyword].value()) is not None:
                options[option.keyword] = value
        if spacing := self._spacing():
            options["spacing"] = spacing
        if not self.model.isChecked() and self.sample.layer is not None:
            options["noise_region"] = region_of(self.viewer, self.sample.layer, placement, pixels.shape[: layer.ndim])
        mask = None if self.mask_layer.layer is None else mask_of(self.viewer, self.mask_layer.layer)
        return PanelRequest(layer.name, pixels, layer.rgb, placement, self.axes.letters, options, mask)

    def show_state(self) -> None:
        """Disable what has no effect, and hide what is only for stacks."""
        for widget in (self.strength, self.sample):
            widget.setEnabled(not self.model.isChecked())
        for option in OPTIONS:
            self.controls[option.keyword].widget.setEnabled(self._applies(option))
        spacing = self._spacing()
        self.voxel.setText(" × ".join(f"{size:.4g}" for size in spacing or ()))
        stack = self.controls[STACK.keyword].widget
        for own, is_shown in ((self.axes, self._is_stack), (stack, self._is_stack), (self.voxel, bool(spacing))):
            for each in (own, self._rows.labelForField(own)):
                assert each is not None
                each.setVisible(is_shown)

    @property
    def _active(self) -> Layer | None:
        return self.viewer.layers.selection.active

    @property
    def _is_stack(self) -> bool:
        return self.picture is not None and any(side > 1 for side in self.picture.stack_shape)

    def _applies(self, option: PanelOption) -> bool:
        method = "model" if self.model.isChecked() else "automatic"
        return option.needs in (None, method) and (option is not STACK or self._is_stack)

    def _spacing(self) -> tuple[float, ...] | None:
        if self.picture is None or self.controls[STACK.keyword].value() != "volume":
            return None
        along, layer = axis_along(self.picture.stack_shape, self.axes.letters, "volume"), self.picture.layer
        return None if along is None else voxel_size(placement_of(layer, layer.units[-1:] * layer.ndim), along)

    def _on_change(self) -> None:
        self.show_state()
        self.changed.emit()

    def _lay_out(self) -> None:
        more = QFormLayout(self.more.content)
        for rows in (self._rows, more):
            rows.setContentsMargins(0, 0, 0, 0)
            rows.setFieldGrowthPolicy(QFormLayout.FieldGrowthPolicy.AllNonFixedFieldsGrow)
        self._rows.addRow("Image", self.image)
        self._rows.addRow("Axes", self.axes)
        self._add_options(self._rows, [STACK])
        self._rows.addRow("Voxel size", self.voxel)
        self._rows.addRow("Strength", self.strength)
        self._rows.addRow("Noise sample", self.sample)
        self._rows.addRow("Fill", self.mask_layer)
        self._add_options(self._rows, [own for own in OPTIONS if own.section == "main" and own is not STACK])
        self._add_options(more, [own for own in OPTIONS if own.section == "more"])
        more.addRow(self.model)
        self._add_options(more, [own for own in OPTIONS if own.section == "model"])
        self._rows.addRow(self.more)
        self._rows.addRow(self.more.content)

    def _add_options(self, rows: QFormLayout, options: list[PanelOption]) -> None:
        for option in options:
            rows.addRow("" if isinstance(option, Switch) else option.label, self.controls[option.keyword].widget)
