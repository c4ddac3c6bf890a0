"""What QGIS's own dialogs start with, and the order in which they list advanced parameters."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import qgis.utils
from qgis.core import (
    QgsApplication,
    QgsProcessingOutputLayerDefinition,
    QgsProject,
    QgsVectorLayer,
    QgsWkbTypes,
)

from ..core.jobs import Algorithm, Kind, Parameter, Product
from ._main_thread import is_main_thread
from ._parameters import is_skipped

# A list that must not be blank starts on its first entry, unless it is told to start on one
# that it does not have. This is that entry for a list of fields.
NOTHING = " "
# A layer's property: the name that a run gave it, which tells results from the user's own layers.
GIVEN_NAME = "ttkriging/name"

# From what a user changes most to what only a troubled run needs. A parameter that is not named
# stays behind the one that it is declared after.
_ORDER = (
    *("PARTIAL_SILL", "MODEL_FILE", "COUPLING", "TRANSFORM", "THRESHOLD", "QUANTILES"),
    *("TREND", "DRIFT", "SECONDARY", "OUTLIERS", "TRACKS", "CENSORED", "ERROR_FIELD"),
    *("TARGET_CRS", "TEMPLATE", "X_FIELD", "NODATA", "DATE_ORDER"),
    *("ADAPT_VARIANCE", "TOLERANCE", "VARIANCE_TOLERANCE", "COMPRESSION"),
)
# Outputs that are the only reason to set a parameter.
_ASKED_FOR_BY = {
    "SUMMARY": "AREAS",
    "PROBABILITY": "THRESHOLD",
    "QUANTILE": "QUANTILES",
    "PRESCRIPTION": "RATES",
}


def in_dialog_order(parameters: Sequence[Parameter]) -> list[Parameter]:
    """The plain parameters as declared, then the advanced ones."""
    ranks, rank = {}, 0
    for parameter in parameters:
        if parameter.name in _ORDER:
            rank = _ORDER.index(parameter.name)
        ranks[parameter.name] = rank if parameter.advanced else -1
    return sorted(parameters, key=lambda parameter: ranks[parameter.name])


def preselection(parameter: Parameter) -> Any:
    """What a list of layers or fields starts on, where QGIS's choice would be a wrong one."""
    if not parameter.required or parameter.default is not None:
        return None
    if parameter.kind is Kind.FIELD:
        return NOTHING
    if parameter.kind not in (Kind.POINTS, Kind.FEATURES) or not _may_show_dialogs():
        return None
    fitting = _measurements() if parameter.kind is Kind.POINTS else []
    return fitting[0].id() if fitting else _unlisted_layer()


def _may_show_dialogs() -> bool:
    return is_main_thread() and QgsApplication.platform() != "qgis_process"


def _unlisted_layer() -> Any:
    """A layer that leaves a list blank. QGIS would try to open a text, and show an error."""
    return QgsProject.instance().mainAnnotationLayer()


def _measurements() -> list[QgsVectorLayer]:
    """Points before tables, the active layer before the others, and no result of a run."""
    shapes = QgsWkbTypes.GeometryType
    iface = qgis.utils.iface  # an error here would abort QGIS, and a script may have set anything
    active = iface.activeLayer() if hasattr(iface, "activeLayer") else None
    layers = [node.layer() for node in QgsProject.instance().layerTreeRoot().findLayers()]
    fitting = [
        layer
        for layer in layers
        if isinstance(layer, QgsVectorLayer)
        and layer.geometryType() in (shapes.PointGeometry, shapes.NullGeometry)
        and not layer.customProperty(GIVEN_NAME)
    ]
    return sorted(fitting, key=lambda layer: (layer is not active, not layer.isSpatial()))


def with_implied_outputs(algorithm: Algorithm, values: dict[str, Any]) -> dict[str, Any]:
    """A dialog that loads its results also loads, say, the probability map of a threshold.

    That holds for a saved one too: QGIS leaves its box unticked, and disabled if a name is typed.
    """
    project = getattr(values.get("OUTPUT"), "destinationProject", None)
    if not project:
        return values
    implied = {
        output.name: _loaded(values.get(output.name), project)
        for output in algorithm.outputs
        if output.product in (Product.RASTER, Product.LAYER)
        and values.get(_ASKED_FOR_BY.get(output.name, "")) not in (None, "")
    }
    return {**values, **implied}


def _loaded(destination: Any, project: QgsProject) -> QgsProcessingOutputLayerDefinition:
    definition = QgsProcessingOutputLayerDefinition(
        "TEMPORARY_OUTPUT" if is_skipped(destination) else destination
    )
    definition.destinationProject = project
    return definition
