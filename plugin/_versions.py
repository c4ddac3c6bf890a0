"""The few things that differ between QGIS 3.22 and 4."""

from __future__ import annotations

from typing import Any

from qgis.core import Qgis, QgsField, QgsMapLayerProxyModel
from qgis.PyQt import QtCore

_TYPES = {  # numpy's kind: the type's name from QGIS 3.38 on, and before
    "f": ("Double", "Double"),
    "i": ("LongLong", "LongLong"),
    "u": ("LongLong", "LongLong"),
    "b": ("Bool", "Bool"),
}


def new_field(name: str, kind: str) -> QgsField:
    """A field for a column of numpy's `kind`; text unless it is a number."""
    modern, old = _TYPES.get(kind, ("QString", "String"))
    if Qgis.QGIS_VERSION_INT >= 33800:
        return QgsField(name, getattr(QtCore.QMetaType.Type, modern))
    return QgsField(name, getattr(QtCore.QVariant, old))


def is_null(value: Any) -> bool:
    """NULL is None under Qt6, and an empty Qt object under Qt5."""
    return value is None or (hasattr(value, "isNull") and value.isNull())


def points_and_tables() -> Any:
    """The filter for a list of layers."""
    if Qgis.QGIS_VERSION_INT >= 33400:
        return Qgis.LayerFilters(Qgis.LayerFilter.PointLayer | Qgis.LayerFilter.NoGeometry)
    return QgsMapLayerProxyModel.Filter.PointLayer | QgsMapLayerProxyModel.Filter.NoGeometry


def has_band_times() -> bool:
    """Whether the temporal controller can step through a raster's bands."""
    return Qgis.QGIS_VERSION_INT >= 33800


def models_use_defaults() -> bool:
    """Whether a saved model is valid without a parameter that was added later, with a default.

    Before, only an optional parameter may be missing.
    """
    return Qgis.QGIS_VERSION_INT >= 34000


def show_band(renderer: Any, band: int) -> None:
    """Let a single-band renderer draw another band."""
    (renderer.setInputBand if has_band_times() else renderer.setBand)(band)
