"""Writes layers and tables: to a file, or to a memory or database layer."""

from __future__ import annotations

import re
from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
from qgis.core import (
    QgsCoordinateReferenceSystem,
    QgsDataSourceUri,
    QgsFeature,
    QgsFeatureRequest,
    QgsFeatureSink,
    QgsFields,
    QgsGeometry,
    QgsPointXY,
    QgsProcessingContext,
    QgsProcessingOutputLayerDefinition,
    QgsVectorFileWriter,
    QgsWkbTypes,
)

from ..core import Feedback, KrigingError
from ..core.outputs import Layer, free_names, layer_name, multipolygon_wkb
from ._gdal import gdal_errors
from ._vector_input import VectorInput
from ._versions import new_field

# "memory:name" or "ogr:dbname=...", but not "C:\maps".
_PROVIDER_PREFIX = re.compile(r"\w{3,}:")


def destination(
    algorithm: Any, parameters: dict[str, Any], name: str, context: QgsProcessingContext
) -> Path | str:
    """A file, which QGIS then loads if asked to, or the name of another kind of layer."""
    value = parameters[name]
    if isinstance(value, QgsProcessingOutputLayerDefinition):
        appending = value.useRemapping()
        value = value.sink.valueAsString(context.expressionContext())[0]
        if appending:
            return value
    if value == "TEMPORARY_OUTPUT":
        return "memory:"
    if isinstance(value, str) and _PROVIDER_PREFIX.match(value):
        return value
    return Path(algorithm.parameterAsOutputLayer(parameters, name, context))


def table_of(place: str) -> tuple[Path, str] | None:
    """The file and the table of a destination such as `ogr:dbname='a.gpkg' table="b"`."""
    if not place.startswith("ogr:"):
        return None
    uri = QgsDataSourceUri(place[len("ogr:") :])
    return Path(uri.database()).resolve(), uri.table().casefold()


def check_format(path: Path) -> None:
    """Refuse an extension that QGIS cannot write."""
    if not QgsVectorFileWriter.driverForExtension(path.suffix):
        raise KrigingError(
            "A layer cannot be written as {name!r}. End the name with .gpkg, .shp, .geojson, .csv "
            "or .xlsx.",
            name=path.name,
        )


class Contents:
    """The fields, geometry type, CRS and features of a layer to write."""

    def __init__(self, layer: Layer, like: VectorInput | None, feedback: Feedback) -> None:
        self._layer, self._like, self._feedback = layer, like, feedback
        self.fields = QgsFields(like.fields) if like else QgsFields()
        for name, column in layer.columns.items():
            self.fields.append(new_field(name, column.dtype.kind))
        if layer.points is not None or layer.polygons is not None:
            shapes = QgsWkbTypes.Type
            self.shape = shapes.Point if layer.polygons is None else shapes.MultiPolygon
            self.crs = QgsCoordinateReferenceSystem()
            if layer.crs:
                self.crs.createFromUserInput(layer.crs)
        else:
            self.shape = like.shape if like else QgsWkbTypes.Type.NoGeometry
            self.crs = like.crs if like else QgsCoordinateReferenceSystem()

    def save(self, path: Path, context: QgsProcessingContext) -> None:
        """Write a new file in the format of its extension."""
        options = QgsVectorFileWriter.SaveVectorOptions()
        options.driverName = QgsVectorFileWriter.driverForExtension(path.suffix)
        options.fileEncoding, options.layerName = "UTF-8", layer_name(path)
        options.datasourceOptions = QgsVectorFileWriter.defaultDatasetOptions(options.driverName)
        options.layerOptions = QgsVectorFileWriter.defaultLayerOptions(options.driverName)
        if options.driverName == "CSV" and self.shape != QgsWkbTypes.Type.NoGeometry:
            options.layerOptions = [*options.layerOptions, "GEOMETRY=AS_WKT"]
        key = self.fields.lookupField("fid")
        if options.driverName == "GPKG" and key >= 0 and not self._keeps_ids():
            # QGIS would make it the table's key, and fail on its first repeat.
            self.fields.rename(key, free_names(["fid"], self.fields.names(), Feedback())["fid"])
        with gdal_errors():
            writer = QgsVectorFileWriter.create(
                str(path),
                self.fields,
                self.shape,
                self.crs,
                context.transformContext(),
                options,
            )
            try:
                if writer.hasError():
                    raise OSError(writer.errorMessage())
                self._fill(writer)
            finally:
                del writer

    def pour(
        self,
        algorithm: Any,
        parameters: dict[str, Any],
        name: str,
        context: QgsProcessingContext,
    ) -> str:
        """Write through Processing's own sink, and return the layer's id."""
        self._feedback.check()
        flags = [] if self._keeps_ids() else [QgsFeatureSink.SinkFlag.RegeneratePrimaryKey]
        sink, layer_id = algorithm.parameterAsSink(
            parameters, name, context, self.fields, self.shape, self.crs, *flags
        )
        if sink is None:
            raise KrigingError("{name} cannot be created. Choose another destination.", name=name)
        self._fill(sink)
        return layer_id

    def _keeps_ids(self) -> bool:
        """Whether the input's `fid` is a GeoPackage's key, with no feature repeated or moved."""
        rows = self._layer.rows
        rising = rows is None or bool((np.diff(rows) > 0).all())
        return rising and self._like is not None and self._like.keyed

    def _fill(self, sink: Any) -> None:
        for feature in self._features():
            if not sink.addFeature(feature, QgsFeatureSink.Flag.FastInsert):
                raise OSError(sink.lastError())
        if not sink.flushBuffer():
            raise OSError(sink.lastError())

    def _features(self) -> Iterator[QgsFeature]:
        points, polygons = self._layer.points, self._layer.polygons
        columns = [_cells(column) for column in self._layer.columns.values()]
        count = len(points) if points is not None else len(columns[0])
        for done, (index, feature) in enumerate(self._in_order() if self._like else _blanks(count)):
            if not done % 1024:
                self._feedback.progress(done / count)
            own = feature.attributes()
            feature.setFields(self.fields, False)
            feature.setAttributes(own + [column[index] for column in columns])
            if points is not None:
                feature.setGeometry(_point(*points[index].tolist()))
            elif polygons is not None:
                feature.setGeometry(_geometry(multipolygon_wkb(polygons[index], self._feedback)))
            yield feature

    def _in_order(self) -> Iterable[tuple[int, QgsFeature]]:
        """The copies, held back and sorted only if the layer ranks them anew."""
        rows = self._layer.rows
        if rows is None or (np.diff(rows) >= 0).all():
            return self._copies()
        return sorted(self._copies(), key=lambda copy: copy[0])

    def _copies(self) -> Iterator[tuple[int, QgsFeature]]:
        """The input's features in its own order, each with the index of its new values."""
        like: Any = self._like
        rows = slice(None) if self._layer.rows is None else self._layer.rows
        ids = np.asarray(like.ids)[rows]
        order = np.argsort(ids, kind="stable")
        ranked, found = ids[order].tolist(), 0
        for feature in like.features(QgsFeatureRequest(), self._feedback.quiet()):
            start = bisect_left(ranked, feature.id())
            for index in order[start : bisect_right(ranked, feature.id(), start)].tolist():
                found += 1
                yield index, QgsFeature(feature)
        if found != len(ranked):
            raise KrigingError("{name!r} changed while the job ran. Run it again.", name=like.name)


def _blanks(count: int) -> Iterator[tuple[int, QgsFeature]]:
    return ((index, QgsFeature()) for index in range(count))


def _point(x: float, y: float) -> QgsGeometry:
    return QgsGeometry.fromPointXY(QgsPointXY(x, y)) if x == x and y == y else QgsGeometry()


def _geometry(wkb: bytes) -> QgsGeometry:
    geometry = QgsGeometry()
    geometry.fromWkb(wkb)
    return geometry


def _cells(column: Any) -> list[Any]:
    cells = column.astype(str) if column.dtype.kind == "M" else column
    found = [None if cell != cell else cell for cell in cells.tolist()]
    # Qt converts only plain text, and not a message that is marked for translation.
    return (
        ["".join(c) if isinstance(c, str) else c for c in found] if cells.dtype == object else found
    )
