"""The small widgets of which the panel is made."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from napari.layers import Layer
from qtpy.QtCore import Qt, Signal
from qtpy.QtWidgets import QCheckBox, QComboBox, QDoubleSpinBox, QLabel, QVBoxLayout, QWidget
from superqt import QLabeledDoubleSlider

from halm_cli.napari_plugin.axis_roles import ROLES
from halm_cli.napari_plugin.panel_options import Number, PanelOption

LONGEST_SLIDER = 10


class Control(NamedTuple):
    widget: Any  # A check box, a drop-down list, or a slider or box for a number.
    value: Callable[[], object]  # None if nothing is to be passed on.


def control_for(option: PanelOption, changed: Any) -> Control:
    """It emits the signal `changed`."""
    values = option.values
    if isinstance(values, Number):
        if values.most <= LONGEST_SLIDER:
            box = QLabeledDoubleSlider(Qt.Orientation.Horizontal)
            box.setPageStep(5 * values.step)
        else:
            box = QDoubleSpinBox(specialValueText=values.zero)
        box.setDecimals(values.decimals)
        box.setRange(0, values.most)
        box.setSingleStep(values.step)
        box.setValue(values.start)
        box.valueChanged.connect(changed)
        unset = None if option.needs == "model" else values.start
        control = Control(box, lambda: None if (own := round(box.value(), values.decimals)) == unset else own)
    elif isinstance(values, dict):
        choices = QComboBox()
        choices.addItems(list(values.values()))
        choices.currentIndexChanged.connect(changed)
        control = Control(choices, lambda: list(values)[choices.currentIndex()])
    else:
        check = QCheckBox(option.label)
        check.toggled.connect(changed)
        control = Control(check, lambda: values if check.isChecked() else None)
    control.widget.setToolTip(option.tip)
    return control


def text_label() -> QLabel:
    """For sentences, which the user may copy."""
    label = QLabel()
    label.setWordWrap(True)
    label.setMinimumWidth(1)  # A long name must not widen the panel.
    label.setTextFormat(Qt.TextFormat.RichText)
    label.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
    return label


class LayerBox(QComboBox):
    """A choice among layers, which keeps to its layer when that is renamed or moved."""

    changed = Signal()

    def __init__(self, tip: str, none: str | None = None) -> None:
        """`none` names a first entry that stands for no layer."""
        super().__init__()
        self._first: list[tuple[Layer | None, str]] = [(None, none)] if none else []
        self._entries = self._first
        self.setToolTip(tip)
        self.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
        self.setMinimumContentsLength(10)
        self.currentIndexChanged.connect(self.changed)

    @property
    def layer(self) -> Any:
        return self._entries[self.currentIndex()][0] if self.count() else None

    def offer(self, layers: Sequence[Layer], preferred: Layer | None = None) -> None:
        """`preferred` is taken if no layer is chosen yet, or the chosen one is gone."""
        before, self._entries = self.layer, [*self._first, *((layer, layer.name) for layer in layers)]
        offered = [layer for layer, _ in self._entries]
        self.blockSignals(True)
        self.clear()
        self.addItems([name for _, name in self._entries])
        self.setCurrentIndex(next((offered.index(own) for own in (before, preferred) if own in offered), 0))
        self.blockSignals(False)
        if self.layer != before:
            self.changed.emit()


class AxesBox(QWidget):
    """A drop-down list for each axis of the stack."""

    changed = Signal()

    def __init__(self) -> None:
        super().__init__()
        self.boxes: list[QComboBox] = []
        self._column = QVBoxLayout(self)
        self._column.setContentsMargins(0, 0, 0, 0)
        self.setToolTip("What each of the layer's sliders stands for. Each channel gets its own noise measurement.")

    @property
    def letters(self) -> str:
        return "".join(box.currentData() for box in self.boxes)

    def show_axes(self, stack_shape: Sequence[int], letters: str) -> None:
        for box in self.boxes:
            box.hide()
            box.deleteLater()
        self.boxes = [QComboBox() for _ in letters]
        for box, side, letter in zip(self.boxes, stack_shape, letters, strict=True):
            for own, role in ROLES.items():
                box.addItem(f"{role}, {side} long", own)
            box.setCurrentIndex(box.findData(letter))
            box.currentIndexChanged.connect(self.changed)
            self._column.addWidget(box)
