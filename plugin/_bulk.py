"""Reads large GeoPackages and Shapefiles in batches, several times faster than QGIS's iterator."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from osgeo import ogr
from qgis.core import QgsVectorLayer, QgsWkbTypes

from ..core import Feedback
from ._gdal import gdal_errors
from ._snapshot import Snapshot

LEAST_FEATURES = 5_000

_STORES = ("GPKG", "ESRI Shapefile", "FlatGeobuf")
_NUMBERS = (ogr.OFTReal, ogr.OFTInteger, ogr.OFTInteger64)


def bulk_reader(
    layer: QgsVectorLayer, parts: Mapping[str, Any], selected: bool
) -> BulkReader | None:
    """A reader, if the layer's points are those of its file and this GDAL can stream them."""
    if (
        layer.providerType() != "ogr"
        or layer.storageType() not in _STORES
        or layer.geometryType() != QgsWkbTypes.GeometryType.PointGeometry
        or layer.isEditable()  # in a transaction, edits are in neither the buffer nor the file
        or layer.subsetString().lstrip().lower().startswith(("select", "with", "-", "/"))
        or parts.get("geometryType")
        or parts.get("openOptions")
        or not hasattr(ogr.Layer, "GetArrowStreamAsNumPy")
        or layer.featureCount() < LEAST_FEATURES
    ):
        return None
    name = parts.get("layerName") or parts.get("layerId") or 0
    return BulkReader(parts["path"], name, selected or bool(layer.subsetString()))


class BulkReader:
    """Reads the whole file, then keeps the features that QGIS lists."""

    def __init__(self, path: str, layer: str | int, filtered: bool) -> None:
        self._path, self._layer, self._filtered = path, layer, filtered

    def read(
        self, names: Sequence[str], snapshot: Snapshot, feedback: Feedback
    ) -> tuple[Any, Any, dict[str, Any]] | None:
        """Feature ids, WKB and the numeric columns among `names`; None to use QGIS instead."""
        try:
            with gdal_errors():
                ids, geometries, columns = self._stream(names, feedback)
        except (OSError, ImportError, AttributeError, KeyError):
            return None
        if self._filtered:
            kept = np.isin(ids, snapshot.ids(feedback.quiet()))
            ids, geometries = ids[kept], geometries[kept]
            columns = {name: column[kept] for name, column in columns.items()}
        return (ids, geometries, columns) if len(ids) == snapshot.count else None

    def _stream(self, names: Sequence[str], feedback: Feedback) -> tuple[Any, Any, dict[str, Any]]:
        dataset = ogr.Open(self._path)
        layer = dataset.GetLayer(self._layer)
        types = {field.GetName(): field.GetType() for field in layer.schema}
        numeric = [name for name in names if types.get(name) in _NUMBERS]
        layer.SetIgnoredFields([name for name in types if name not in numeric])
        keys = [layer.GetFIDColumn() or "OGC_FID", layer.GetGeometryColumn() or "wkb_geometry"]
        total, done = max(layer.GetFeatureCount(), 1), 0
        ids, geometries = [], []
        columns: dict[str, list[Any]] = {name: [] for name in numeric}
        stream = layer.GetArrowStreamAsNumPy(["INCLUDE_FID=YES"])
        try:
            for batch in stream:
                ids.append(np.array(batch[keys[0]]))
                geometries.append(_geometries(batch[keys[1]]))
                for name, column in columns.items():
                    column.append(np.ma.filled(batch[name].astype(float), np.nan))
                done += len(ids[-1])
                feedback.progress(done / total)
        finally:
            batch = stream = None  # before the dataset, whose memory they use
        joined = {name: np.concatenate(column) for name, column in columns.items()}
        return np.concatenate(ids), np.concatenate(geometries), joined


def _geometries(column: Any) -> Any:
    geometries = np.array(np.ma.getdata(column), dtype=object)
    geometries[np.ma.getmaskarray(column)] = None
    return geometries
