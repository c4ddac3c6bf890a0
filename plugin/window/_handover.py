"""Puts the window's model into the dialog of `krige`, for as long as it suits what is chosen."""

from __future__ import annotations

import html
import math
import uuid
from contextlib import suppress
from pathlib import Path
from typing import Any

from qgis.core import (
    Qgis,
    QgsApplication,
    QgsProcessingContext,
    QgsProcessingParameters,
    QgsProject,
    QgsUnitTypes,
)
from qgis.PyQt.QtCore import QObject
from qgis.PyQt.QtWidgets import QGroupBox

from ...core import Model
from ...core.jobs.study import Study
from ...core.outputs import file_stems
from .._translation import tr
from ._edits import family_text, numbers
from ._plot import number

_NUMBERS = ("PARTIAL_SILL", "RANGE", "NUGGET", "SMOOTHNESS", "AZIMUTH", "RATIO")
_WATCHED = ("INPUT", "FIELD", "TRANSFORM", "LOCATIONS", "INPUT_CRS", "TARGET_CRS", "TEMPLATE")
_INFO = Qgis.MessageLevel.Info
_ROUNDING = 1e-5  # relative: far below what a map shows


class Handover(QObject):
    """The model is typed into the dialog, so that it is seen and the History can replay it.

    One that the boxes cannot hold, such as a nested one, is saved in the user's profile instead.
    """

    def __init__(self, dialog: Any, study: Study, model: Model) -> None:
        super().__init__(dialog)
        self._wrappers, self._bar = dialog.mainWidget().wrappers, dialog.messageBar()
        self._context = QgsProcessingContext()
        self._context.setProject(QgsProject.instance())
        self._settings, self._values = study.parameters, _typed(model)
        self._fill(self._settings)
        self._fill(self._values)
        self._field = self._value("FIELD")
        if len(model.structures) > 1 or not self._holds(model):
            self._empty(self._values)
            self._values = {"MODEL": model.family, "MODEL_FILE": _kept(study, model, self._field)}
            self._fill(self._values)
        self._text = _described(model, study)
        self._first = self._owner(), self._scale()
        self._owned = self._suits = True
        for name in _WATCHED:
            self._wrappers[name].widgetValueHasChanged.connect(self._follow)
        self._tell()

    def _value(self, name: str) -> Any:
        return self._wrappers[name].parameterValue()

    def _read(self, name: str, reader: Any) -> Any:
        definition = self._wrappers[name].parameterDefinition()
        return reader(definition, {name: self._value(name)}, self._context)

    def _fill(self, values: dict[str, Any]) -> None:
        for name, value in values.items():
            self._wrappers[name].setParameterValue(value, self._context)

    def _empty(self, values: dict[str, Any]) -> None:
        self._fill({n: self._wrappers[n].parameterDefinition().defaultValue() for n in values})

    def _holds(self, model: Model) -> bool:
        """Whether the boxes, with their few decimals, have taken the numbers."""
        slack = {"NUGGET": _ROUNDING * model.sill, "AZIMUTH": _ROUNDING}
        return all(
            isinstance(shown := self._value(name), float)
            and math.isclose(shown, value, rel_tol=_ROUNDING, abs_tol=slack.get(name, 0))
            for name, value in self._values.items()
            if name in _NUMBERS
        )

    def _owner(self) -> tuple[Any, Any]:
        """The layer and the field. A selection of the layer is still that layer."""
        layer = self._read("INPUT", QgsProcessingParameters.parameterAsVectorLayer)
        return layer.id() if layer is not None else None, self._value("FIELD")

    def _scale(self) -> tuple[Any, Any]:
        """The transform, and the unit of the range."""
        read = QgsProcessingParameters
        template = self._read("TEMPLATE", read.parameterAsRasterLayer)
        placed = "LOCATIONS" if self._value("LOCATIONS") else "INPUT"
        layer = self._read(placed, read.parameterAsVectorLayer)
        systems = (
            self._read("TARGET_CRS", read.parameterAsCrs),
            template.crs() if template is not None else None,
            self._read("INPUT_CRS", read.parameterAsCrs),
            layer.crs() if layer is not None else None,
        )
        crs = next((crs for crs in systems if crs is not None and crs.isValid()), None)
        metres = QgsUnitTypes.DistanceUnit.DistanceMeters
        unit = metres if crs is None or crs.isGeographic() else crs.mapUnits()
        return self._value("TRANSFORM"), unit

    def _follow(self) -> None:
        """Take the model out when it no longer suits, and put it back when it does again."""
        if (owned := self._owner() == self._first[0]) != self._owned:
            self._owned = owned
            (self._fill if owned else self._empty)(self._settings)
        if (suits := owned and self._scale() == self._first[1]) != self._suits:
            self._suits = suits
            (self._fill if suits else self._empty)(self._values)
            self._tell()

    def _tell(self) -> None:
        gone = tr(
            "The window's model was for {}, with its transform and unit of distance. It has been "
            "taken out, and one will be fitted."
        ).format(self._field)
        self._bar.clearWidgets()
        self._bar.pushMessage("", html.escape(self._text if self._suits else gone), _INFO, 0)


def show_advanced(dialog: Any) -> None:
    """Unfold the group that holds the model's numbers, in this dialog alone."""
    if group := dialog.findChild(QGroupBox, "grpAdvanced"):  # Python is not told its real class
        for name in ("saveCollapsedState", "scrollOnExpand", "collapsed"):
            group.setProperty(name, False)


def _typed(model: Model) -> dict[str, Any]:
    values = {name.upper(): value for name, value in numbers(model).items() if value is not None}
    if model.ratio == 1:
        del values["AZIMUTH"], values["RATIO"]
    return {"MODEL": model.family, **values}


def _kept(study: Study, model: Model, field: str) -> str:
    """Save the model under a new name, where it outlasts QGIS."""
    folder = Path(QgsApplication.qgisSettingsDirPath(), "ttkriging", "models")
    with suppress(OSError):  # saving then says what is wrong
        folder.mkdir(parents=True, exist_ok=True)
    path = folder / f"{file_stems([field])[0]}_{uuid.uuid4().hex[:8]}.json"
    study.save(path, model)
    return str(path)


def _described(model: Model, study: Study) -> str:
    return tr("Model for {}: {}, partial sill {}, range {} ({}), nugget {}.").format(
        study.label,
        family_text(model),
        number(model.partial_sill),
        number(model.range),
        study.unit,
        number(model.nugget),
    )
