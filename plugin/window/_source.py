"""Chooses a layer of the project and one of its fields, and hands them to a worker to read."""

from __future__ import annotations

from functools import partial
from typing import Any, Callable

from qgis.core import QgsProcessingContext, QgsProject, QgsVectorLayer
from qgis.gui import QgsFieldComboBox, QgsMapLayerComboBox, QgsProjectionSelectionWidget
from qgis.PyQt.QtCore import pyqtSignal
from qgis.PyQt.QtWidgets import QComboBox, QLineEdit, QToolButton, QVBoxLayout, QWidget

from ...core import Feedback
from ...core.inputs import DECIMALS
from ...core.jobs.study import READING, Study, open_study
from .._algorithm import ProcessingAlgorithm
from .._door import QgisDoor
from .._translation import tr
from .._versions import points_and_tables
from ._layout import row

# A layer's signals that may mean other points: edits, saved or not, a filter, a reload, a new CRS.
_EDITS = (
    *("layerModified", "afterRollBack", "dataChanged", "subsetStringChanged", "updatedFields"),
    *("dataSourceChanged", "crsChanged"),
)


class SourcePicker(QWidget):
    """Starts on no field, since a layer's first is seldom the measurement."""

    changed = pyqtSignal()  # what is chosen
    edited = pyqtSignal()  # what the chosen layer holds

    def __init__(self) -> None:
        super().__init__()
        self.layer, self.locations = _layer_box(), _layer_box()
        self.locations.setAllowEmptyLayer(True)
        self.locations.setLayer(None)
        self.field, self.qualifier, self.limit = (_field_box() for _ in range(3))
        self.x_field, self.y_field, self.id_field = (_field_box() for _ in range(3))
        self._fields = {
            "FIELD": self.field,
            "QUALIFIER_FIELD": self.qualifier,
            "LIMIT_FIELD": self.limit,
            "X_FIELD": self.x_field,
            "Y_FIELD": self.y_field,
            "ID_FIELD": self.id_field,
        }
        self.crs = QgsProjectionSelectionWidget()
        self.crs.setOptionVisible(QgsProjectionSelectionWidget.CrsOption.CrsNotSet, True)
        self.crs.setNotSetText(tr("As in the data"))
        self.nodata, self.decimal = QLineEdit(), QComboBox()
        self.nodata.setPlaceholderText("-9999;n/a")
        self.decimal.addItems(DECIMALS)
        self.more = QToolButton()
        self.more.setText(tr("Reading…"))
        self.more.setToolTip(tr("Coordinates, locations, no-data codes, non-detects and decimals."))
        self.more.setCheckable(True)
        self._listed = ["", ""]
        self._connections: list[Any] = []
        self._note_fields()
        self.changed.connect(self._note_fields)
        self._arrange()
        self._list_fields()
        for box in (self.layer, self.locations):
            box.layerChanged.connect(self._list_fields)
        self.nodata.editingFinished.connect(self._codes_typed)
        for box in (*self._fields.values(), self.decimal):
            box.activated.connect(self.changed)
        self.crs.crsChanged.connect(self.changed)

    def _arrange(self) -> None:
        first = row(tr("Measurements"), self.layer, tr("Value field"), self.field, self.more)
        second = row(
            *("X_FIELD", self.x_field, "Y_FIELD", self.y_field, "INPUT_CRS", self.crs),
            *("NODATA", self.nodata, "DECIMAL", self.decimal),
        )
        third = row(
            *("LOCATIONS", self.locations, "ID_FIELD", self.id_field),
            *("QUALIFIER_FIELD", self.qualifier, "LIMIT_FIELD", self.limit),
        )
        for layout in (first, second, third):
            for index in range(1, layout.count(), 2):
                layout.setStretch(index, 1)
        details = QWidget(self)
        rows = QVBoxLayout(details)
        rows.addLayout(second)
        rows.addLayout(third)
        details.hide()
        self.more.toggled.connect(details.setVisible)
        both = QVBoxLayout(self)
        both.addLayout(first)
        both.addWidget(details)
        for layout in (both, rows):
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
        """The lists also signal when other layers come and go, which must not cost the trials."""
        layers = layer, locations = self.layer.currentLayer(), self.locations.currentLayer()
        before, self._listed = self._listed, ["" if one is None else one.id() for one in layers]
        if self._listed == before:
            return
        if self._listed[0] != before[0]:
            _offer_fields(layer, self.field, self.qualifier, self.limit)
            self.nodata.clear()
            self.decimal.setCurrentIndex(0)
            if locations is not None:
                self.locations.setLayer(None)  # which comes back here
                return
        _offer_fields(layer if locations is None else locations, self.x_field, self.y_field)
        _offer_fields(locations, self.id_field)
        self.crs.setCrs(type(self.crs.crs())())
        self._follow([one for one in layers if isinstance(one, QgsVectorLayer)])
        self.changed.emit()

    def _follow(self, layers: list[QgsVectorLayer]) -> None:
        """Pass on the edits of these layers, and no longer those of the last."""
        for connection in self._connections:
            self.disconnect(connection)
        signals = [getattr(layer, name) for layer in layers for name in _EDITS]
        self._connections = [signal.connect(self._layer_edited) for signal in signals]

    def _note_fields(self) -> None:
        self._chosen = [box.currentField() for box in self._fields.values()]

    def _layer_edited(self) -> None:
        """A list whose field is deleted would move on to the next one."""
        for box, name in zip(self._fields.values(), self._chosen):
            if box.currentField() != name:
                box.setField(name if box.fields().indexOf(name) >= 0 else "")
        self.edited.emit()

    def parameters(self) -> dict[str, Any]:
        """What is chosen, as the algorithms take it; nothing without a layer and a field."""
        layer = self.layer.currentLayer()
        if not (isinstance(layer, QgsVectorLayer) and self.field.currentField()):
            return {}
        values = {
            "INPUT": layer.id(),
            "LOCATIONS": self._listed[1],
            **{name: box.currentField() for name, box in self._fields.items()},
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


def _offer_fields(layer: Any, *boxes: QgsFieldComboBox) -> None:
    for box in boxes:
        box.setLayer(layer)
        box.setField("")


def _layer_box() -> QgsMapLayerComboBox:
    box = QgsMapLayerComboBox()
    box.setFilters(points_and_tables())
    return box
