"""Chooses a layer of the project and one of its fields, and hands them to a worker to read."""

from __future__ import annotations

from functools import partial
from typing import Any, Callable

from qgis.core import QgsMapLayerProxyModel, QgsProcessingContext, QgsProject, QgsVectorLayer
from qgis.gui import QgsFieldComboBox, QgsMapLayerComboBox, QgsProjectionSelectionWidget
from qgis.PyQt.QtCore import pyqtSignal
from qgis.PyQt.QtWidgets import QComboBox, QLineEdit, QToolButton, QVBoxLayout, QWidget

from ...core import Feedback
from ...core.inputs import DECIMALS
from ...core.jobs.study import READING, Study, open_study
from .._algorithm import ProcessingAlgorithm
from .._door import QgisDoor
from .._translation import tr
from ._layout import row


class SourcePicker(QWidget):
    """Starts on no field, since a layer's first is seldom the measurement."""

    changed = pyqtSignal()

    def __init__(self) -> None:
        super().__init__()
        self.layer = QgsMapLayerComboBox()
        kinds = QgsMapLayerProxyModel.Filter
        self.layer.setFilters(kinds.PointLayer | kinds.NoGeometry)
        self.field, self.x_field, self.y_field = self._fields = [_field_box() for _ in range(3)]
        self.crs = QgsProjectionSelectionWidget()
        self.crs.setOptionVisible(QgsProjectionSelectionWidget.CrsOption.CrsNotSet, True)
        self.crs.setNotSetText(tr("As in the data"))
        self.nodata, self.decimal = QLineEdit(), QComboBox()
        self.nodata.setPlaceholderText("-9999;n/a")
        self.decimal.addItems(DECIMALS)
        self.more = QToolButton()
        self.more.setText(tr("Reading…"))
        self.more.setToolTip(tr("Coordinates, CRS, no-data codes and the decimal mark."))
        self.more.setCheckable(True)
        self._listed = ""
        self._arrange()
        self._list_fields()
        self.layer.layerChanged.connect(self._list_fields)
        self.nodata.editingFinished.connect(self._codes_typed)
        for box in (*self._fields, self.decimal):
            box.activated.connect(self.changed)
        self.crs.crsChanged.connect(self.changed)

    def _arrange(self) -> None:
        first = row(tr("Measurements"), self.layer, tr("Value field"), self.field, self.more)
        second = row(
            *("X_FIELD", self.x_field, "Y_FIELD", self.y_field, "INPUT_CRS", self.crs),
            *("NODATA", self.nodata, "DECIMAL", self.decimal),
        )
        for layout in (first, second):
            for index in range(1, layout.count(), 2):
                layout.setStretch(index, 1)
        details = QWidget(self)
        details.setLayout(second)
        details.hide()
        self.more.toggled.connect(details.setVisible)
        both = QVBoxLayout(self)
        both.addLayout(first)
        both.addWidget(details)
        for layout in (both, second):
            layout.setContentsMargins(0, 0, 0, 0)

    def offer(self, layer: Any) -> None:
        """Start on this layer, if it could hold measurements."""
        if any(self.layer.layer(index) is layer for index in range(self.layer.count())):
            self.layer.setLayer(layer)

    def _codes_typed(self) -> None:
        if self.nodata.isModified():
            self.nodata.setModified(False)
            self.changed.emit()

    def _list_fields(self) -> None:
        """The list also signals when other layers come and go, which must not cost the trials."""
        layer = self.layer.currentLayer()
        before, self._listed = self._listed, layer.id() if layer is not None else ""
        if self._listed == before:
            return
        for box in self._fields:
            box.setLayer(layer)
            box.setField("")
        self.nodata.clear()
        self.decimal.setCurrentIndex(0)
        self.crs.setCrs(type(self.crs.crs())())
        self.changed.emit()

    def parameters(self) -> dict[str, Any]:
        """What is chosen, as the algorithms take it; nothing without a layer and a field."""
        layer = self.layer.currentLayer()
        if not (isinstance(layer, QgsVectorLayer) and self.field.currentField()):
            return {}
        values = {
            "INPUT": layer.id(),
            "FIELD": self.field.currentField(),
            "X_FIELD": self.x_field.currentField(),
            "Y_FIELD": self.y_field.currentField(),
            "INPUT_CRS": self.crs.crs() if self.crs.crs().isValid() else "",
            "NODATA": self.nodata.text(),
            "DECIMAL": self.decimal.currentText(),
        }
        return {name: value for name, value in values.items() if value != ""}

    def reader(self) -> Callable[[Feedback], Study]:
        """Take what is needed from the project, for a call that any thread may make."""
        algorithm, context = ProcessingAlgorithm(READING), QgsProcessingContext()
        algorithm.initAlgorithm()
        context.setProject(QgsProject.instance())
        door: Any = QgisDoor(algorithm, self.parameters(), context)
        return partial(open_study, door)


def _field_box() -> QgsFieldComboBox:
    box = QgsFieldComboBox()
    box.setAllowEmptyFieldName(True)
    return box
