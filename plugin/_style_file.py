"""Keeps an output's style in the .qml beside it, where QGIS looks whenever the file is opened."""

from __future__ import annotations

from pathlib import Path

from qgis.core import QgsMapLayer, QgsProcessingUtils, QgsRasterLayer, QgsVectorLayer
from qgis.PyQt.QtXml import QDomDocument

from ..core.jobs import FORMATS
from ..core.jobs.runner import Portrayal
from ..core.outputs import is_own_style, signed_style
from ._styles import apply_style

_RASTERS = {f".{extension}" for extension in FORMATS} | {".vrt", ".jp2", ".png", ".jpg"}
_VECTORS = {".shp", ".gpkg", ".geojson", ".json", ".fgb", ".gml", ".kml", ".tab", ".sqlite"}
_TABLES = {".csv", ".txt", ".dat", ".xlsx", ".ods"}


def users_style(shown: Portrayal) -> Path | None:
    """The style that somebody saved or edited for this file, which no run replaces."""
    data = Path(shown.place)
    if not data.is_file():
        return None
    style = data.with_suffix(".qml")
    if not style.is_file() or any(
        is_own_style(style, data.with_suffix(k)) for k in _RASTERS | _VECTORS | {data.suffix}
    ):
        return None
    is_for_raster = b"<rasterrenderer" in style.read_bytes()  # else it is a namesake's
    return style if is_for_raster == bool(shown.bands) else None


def _is_shared(data: Path, raster: bool) -> bool:
    """Whether the .qml would also apply to another layer. A table ignores a raster's."""
    kinds = (_RASTERS | _VECTORS | (set() if raster else _TABLES)) - {data.suffix.lower()}
    return any(data.with_suffix(kind).exists() for kind in kinds)


def save_style(shown: Portrayal) -> None:
    """Write the style of a lasting file, unless that would take the place of another's."""
    data = Path(shown.place)
    if not data.is_file() or Path(QgsProcessingUtils.tempFolder()) in data.parents:
        return
    if not (shown.bands or shown.column) or data.with_suffix(".qml").exists():
        return
    if _is_shared(data, bool(shown.bands)):
        return
    if shown.bands:
        layer = QgsRasterLayer(shown.place, "", "gdal", QgsRasterLayer.LayerOptions(False))
    else:
        layer = QgsVectorLayer(shown.place, "", "ogr", QgsVectorLayer.LayerOptions(False))
    if not (layer.isValid() and layer.isSpatial()):
        return
    apply_style(layer, shown)
    parts, document = QgsMapLayer.StyleCategory, QDomDocument()
    categories = parts.Symbology | parts.Temporal | parts.CustomProperties
    layer.exportNamedStyle(document, categories=categories)
    data.with_suffix(".qml").write_bytes(signed_style(document.toString(2).encode(), data))
