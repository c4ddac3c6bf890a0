"""The model's numbers, to type and to hold fixed."""

from __future__ import annotations

import math
from functools import partial
from typing import Any

from qgis.PyQt.QtCore import QLocale, pyqtSignal
from qgis.PyQt.QtWidgets import (
    QCheckBox,
    QComboBox,
    QGridLayout,
    QLabel,
    QLineEdit,
    QSpinBox,
    QWidget,
)

from ...core import KrigingError
from ...core.covariance import Model
from ...core.families import FAMILIES
from .._translation import tr, tr_message
from ._edits import LEAST_RATIO, edited, family_text, in_family, numbers
from ._plot import CENTRE, RIGHT, number


class CountBox(QSpinBox):
    """A spin box that says why it takes an entry back."""

    refused = pyqtSignal(str)

    def fixup(self, text: str) -> str:
        message = tr("{} must be from {} to {}.")
        self.refused.emit(message.format(self.accessibleName(), self.minimum(), self.maximum()))
        return text


class ModelEditor(QWidget):
    """A row for each parameter: its name, its value, and whether a fit must hold it."""

    edited = pyqtSignal(object)
    refused = pyqtSignal(str)

    def __init__(self) -> None:
        super().__init__()
        self.model: Model | None = None
        self.family = QComboBox()
        self.family.setSizeAdjustPolicy(
            QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon
        )
        self.family.activated.connect(self._choose_family)
        self.boxes: dict[str, QLineEdit] = {}
        self.holds: dict[str, QCheckBox] = {}
        self._shown: dict[str, str] = {}
        self._grid = QGridLayout(self)
        self._grid.setContentsMargins(0, 0, 0, 0)
        self._grid.setVerticalSpacing(4)
        self._grid.addWidget(QLabel(tr("Hold")), 0, 2)
        self._add("family", tr("Model"), tr("How similarity fades with distance."), self.family)
        for name, label, tip in (
            ("partial_sill", tr("Partial sill"), tr("The variance of the field, less the nugget.")),
            ("range", tr("Range"), tr("The practical range, along the major axis.")),
            ("nugget", tr("Nugget"), tr("The variance of the noise in the measurements.")),
            ("smoothness", tr("Smoothness"), tr("Higher is smoother. Not every model has one.")),
            ("azimuth", tr("Azimuth"), tr("The major axis, in degrees clockwise from north.")),
            ("ratio", tr("Ratio"), tr("The minor range over the major range.")),
        ):
            box = self.boxes[name] = QLineEdit()
            box.setAlignment(RIGHT)
            box.editingFinished.connect(partial(self._read, name))
            self._add(name, label, tip, box)

    def _add(self, name: str, label: str, tip: str, widget: QWidget) -> None:
        row, hold = self._grid.rowCount(), QCheckBox()
        widget.setToolTip(tip)
        widget.setAccessibleName(label)
        hold.setToolTip(tr("Keep this as it is when fitting."))
        hold.setAccessibleName(f"{tr('Hold')}: {label}")
        self.holds[name] = hold
        self._grid.addWidget(QLabel(label), row, 0)
        self._grid.addWidget(widget, row, 1)
        self._grid.addWidget(hold, row, 2, CENTRE)

    def show_model(self, model: Model | None, planar: bool = True) -> None:
        """Fill in the boxes. Off a plane there is no anisotropy."""
        self.model = model
        values = numbers(model) if model else {}
        for name, box in self.boxes.items():
            value = values.get(name) if planar or name not in ("azimuth", "ratio") else None
            self._shown[name] = "" if value is None else _local(number(value, 5))
            box.setText(self._shown[name])
            box.setEnabled(value is not None)
            self.holds[name].setEnabled(value is not None)
        self.family.clear()
        self.family.setEnabled(model is not None)
        if model:
            self.family.addItems(dict.fromkeys([*FAMILIES, family_text(model)]))
            self.family.setCurrentText(family_text(model))

    def held(self) -> dict[str, Any]:
        """What a fit must keep, as its keywords. A held smoothness holds its family."""
        if self.model is None:
            return {}
        values = {"family": self.model.family, **numbers(self.model)}
        names = [name for name, hold in self.holds.items() if hold.isChecked() and hold.isEnabled()]
        return {name: values[name] for name in names + ["family"] * ("smoothness" in names)}

    def release(self, *names: str) -> None:
        """Hold these no longer."""
        for name in names:
            self.holds[name].setChecked(False)

    def _choose_family(self, index: int) -> None:
        if self.model and (name := self.family.itemText(index)) != family_text(self.model):
            self.holds["family"].setChecked(True)
            self.edited.emit(in_family(self.model, name))

    def _read(self, name: str) -> None:
        box = self.boxes[name]
        if self.model is None or box.text() == self._shown[name]:
            return
        try:
            model = edited(self.model, **{name: _parsed(name, box.text())})
        except KrigingError as error:
            box.setText(self._shown[name])
            self.refused.emit(f"{box.accessibleName()}: {tr_message(error.args[0])}")
        else:
            self.edited.emit(model)


def _local(text: str) -> str:
    return text.replace(".", QLocale().decimalPoint())


def _parsed(name: str, text: str) -> float:
    """The user's decimal mark or a point. Any other mark could mean two numbers, so it fails."""
    try:
        value = float(text.replace(QLocale().decimalPoint(), "."))
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        example = _local("1250.5")
        raise KrigingError(
            "{text!r} is not a number. Write it like {example}.", text=text, example=example
        )
    if name == "ratio" and not LEAST_RATIO <= value <= 1:
        raise KrigingError(
            "The ratio must be from {least_ratio} to 1, not {value:g}.",
            least_ratio=LEAST_RATIO,
            value=value,
        )
    return value
