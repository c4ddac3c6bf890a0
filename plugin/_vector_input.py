"""Reads a vector parameter, with its selection, filter and unsaved edits."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from qgis.core import (
    QgsFeature,
    QgsFeatureRequest,
    QgsGeometry,
    QgsProcessingContext,
    QgsProcessingFeatureSource,
    QgsProcessingFeatureSourceDefinition,
    QgsProviderRegistry,
    QgsVectorLayer,
    QgsWkbTypes,
)
from qgis.PyQt.QtCore import QDate, QDateTime, Qt, QTime

from ..core import Feedback, KrigingError
from ..core.inputs import Features, LazyColumns, TableFile, check_resources, is_table
from ._bulk import BulkReader, bulk_reader
from ._projections import crs_text
from ._versions import is_null

_PLAIN = (float, int, str)


class VectorInput:
    """Made on the main thread; `read` and `features` then work on any one thread."""

    def __init__(
        self, algorithm: Any, name: str, value: Any, context: QgsProcessingContext
    ) -> None:
        self._table: TableFile | None = None
        self._bulk: BulkReader | None = None
        self._path: Path | None = None
        self._layer_name = ""
        defined = isinstance(value, QgsProcessingFeatureSourceDefinition)
        given = value.source.staticValue() if defined else value
        selected = defined and value.selectedFeaturesOnly
        cut = defined and (value.featureLimit >= 0 or getattr(value, "filterExpression", ""))
        if isinstance(given, Path):
            given = value = str(given)
        if isinstance(given, str) and not (selected or cut) and _is_table_file(given, context):
            self._path = Path(given)
            self._table = TableFile(self._path)
            return
        self.source = algorithm.parameterAsSource({name: value}, name, context)
        if self.source is None:
            raise KrigingError(f"{str(given)!r} does not open as a layer or a table. Check {name}.")
        self.name, self.fields = self.source.sourceName(), self.source.fields()
        self.crs, self.shape = self.source.sourceCrs(), self.source.wkbType()
        layer = algorithm.parameterAsVectorLayer({name: given}, name, context)
        self.keyed = layer is not None and layer.storageType() == "GPKG"
        if layer is not None:
            self._inspect(layer, selected, bool(cut))

    def _inspect(self, layer: QgsVectorLayer, selected: bool, cut: bool) -> None:
        """Find the file, and whether reading it directly gives what the layer shows."""
        parts = QgsProviderRegistry.instance().decodeUri(layer.providerType(), layer.source())
        self._path = Path(parts["path"]) if parts.get("path") else None
        self._layer_name = parts.get("layerName") or ""
        if selected and not layer.selectedFeatureCount():
            raise KrigingError(
                f"No feature of {layer.name()!r} is selected. Select some, or untick "
                "'Selected features only'."
            )
        if self._path is None or not self._path.is_file() or cut or layer.isModified():
            return
        own_fields = layer.fields().names() == layer.dataProvider().fields().names()
        if is_table(self._path) and not layer.isSpatial():
            if own_fields and not (selected or layer.subsetString()):
                workbook = self._path.suffix.lower() in (".xlsx", ".xlsm", ".ods")
                self._table = TableFile(self._path, parts.get("layerName") if workbook else None)
        else:
            self._bulk = bulk_reader(layer, parts, selected)

    def files(self) -> list[Path]:
        """The file behind the layer, if there is one."""
        return [self._path] if self._path else []

    def is_in(self, path: Path, table: str) -> bool:
        """Whether this may be that table of that file."""
        same_file = self._path is not None and self._path.resolve() == path
        return same_file and self._layer_name.casefold() in ("", table)

    def read(self, fields: Sequence[str], feedback: Feedback) -> Features | TableFile:
        """The geometries and `fields` in one pass; other columns when they are asked for."""
        if self._table:
            return self._table
        check_resources(sites=max(self.source.featureCount(), 0))
        wanted = {field.strip().casefold() for field in fields}
        names = [name for name in self.fields.names() if name.strip().casefold() in wanted]
        spatial = self.shape != QgsWkbTypes.Type.NoGeometry
        found = self._bulk.read(names, self.source, feedback) if self._bulk else None
        self.ids, geometries, columns = found or self._scan(names, spatial, feedback)
        lazy = LazyColumns(
            self.fields.names(),
            lambda name: columns[name] if name in columns else self._column(name, feedback.quiet()),
        )
        return Features(self.name, lazy, geometries if spatial else None, crs_text(self.crs))

    def features(self, request: QgsFeatureRequest, feedback: Feedback) -> Iterator[QgsFeature]:
        """The features, valid or not: bad geometry is for core to count."""
        flag = QgsProcessingFeatureSource.Flag.FlagSkipGeometryValidityChecks
        total = max(self.source.featureCount(), 1)
        for done, feature in enumerate(self.source.getFeatures(request, flag)):
            if not done % 1024:
                feedback.progress(done / total)
            yield feature

    def _scan(
        self, names: Sequence[str], spatial: bool, feedback: Feedback
    ) -> tuple[Any, list[bytes | None], dict[str, Any]]:
        indexes = [self.fields.indexOf(name) for name in names]
        request = QgsFeatureRequest().setSubsetOfAttributes(indexes)
        if not spatial:
            request.setFlags(request.flags() | QgsFeatureRequest.Flag.NoGeometry)
        curved = QgsWkbTypes.isCurvedType(self.shape) or self.shape == QgsWkbTypes.Type.Unknown
        ids, geometries = [], []
        columns: list[list[Any]] = [[] for _ in names]
        for feature in self.features(request, feedback):
            ids.append(feature.id())
            if spatial:
                geometry = feature.geometry()
                geometries.append((_straight(geometry) if curved else geometry).asWkb().data())
            for index, column in zip(indexes, columns):
                value = feature[index]
                column.append(value if type(value) in _PLAIN else _python(value))
        return ids, geometries, dict(zip(names, columns))

    def _column(self, name: str, feedback: Feedback) -> list[Any]:
        """One more column, in the order of the first pass."""
        ids, _, columns = self._scan([name], False, feedback)
        values = dict(zip(ids, columns[name]))
        return [values.get(feature) for feature in self.ids]


def _is_table_file(text: str, context: QgsProcessingContext) -> bool:
    """A path that core should read, unless it names a layer that the user has set up."""
    project = context.project()
    if project and (project.mapLayer(text) or project.mapLayersByName(text)):
        return False
    return is_table(text) and Path(text).is_file()


def _straight(geometry: QgsGeometry) -> QgsGeometry:
    if not geometry.isNull():
        geometry.convertToStraightSegment()
    return geometry


def _python(value: Any) -> Any:
    if is_null(value):
        return None
    if isinstance(value, QDateTime):
        # A time without a zone is taken as written, whatever the computer's zone.
        local = value.timeSpec() == Qt.TimeSpec.LocalTime
        return (value if local else value.toUTC()).toPyDateTime()
    if isinstance(value, QDate):
        return value.toPyDate()
    return value.toPyTime() if isinstance(value, QTime) else value
