"""Reads a vector parameter, with its selection, filter and unsaved edits."""

from __future__ import annotations

import codecs
import os
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from qgis.core import (
    QgsFeature,
    QgsFeatureRequest,
    QgsGeometry,
    QgsProcessingContext,
    QgsProcessingFeatureSourceDefinition,
    QgsProperty,
    QgsProviderRegistry,
    QgsVectorLayer,
    QgsWkbTypes,
)
from qgis.PyQt.QtCore import QDate, QDateTime, Qt, QTime, QUrl, QUrlQuery

from ..core import Feedback, KrigingError
from ..core.inputs import (
    Features,
    LazyColumns,
    TableFile,
    archive_of,
    check_resources,
    is_table,
    wanted_features,
)
from ..core.jobs import Product
from ._bulk import BulkReader, bulk_reader
from ._projections import crs_text
from ._snapshot import Snapshot
from ._sublayers import holds_table, with_layer
from ._versions import is_null

_PLAIN = (float, int, str)
# A feature takes about a kilobyte. A larger layer is read again, and refused if it has changed.
_MOST_HELD = 200_000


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
        if isinstance(given, str) and _is_file(given, context):
            if holds_table(given) and not (selected or cut):
                self._path = Path(given)
                self._table = TableFile(self._path)
                return
            (kind,) = (p.kind for p in algorithm.declaration.parameters if p.name == name)
            given = with_layer(given, wanted_features(kind.name))
            given = _loaded(given, context) if given.startswith("/vsizip/") else given
            value = _redirected(value, given) if defined else given
        source = algorithm.parameterAsSource({name: value}, name, context)
        if source is None:
            raise KrigingError(
                "{given!r} does not open as a layer or a table. Check {name}.",
                given=str(given),
                name=name,
            )
        self.name, self.fields = source.sourceName(), source.fields()
        self.crs, self.shape = source.sourceCrs(), source.wkbType()
        layer = algorithm.parameterAsVectorLayer({name: given}, name, context)
        self.keyed = layer is not None and layer.storageType() == "GPKG"
        if layer is not None:
            self._inspect(layer, selected, bool(cut))
        if not self._table:
            self._snapshot = Snapshot(source, None if cut else layer, selected)
        # The main output of such an algorithm is a copy of an input, written after the work.
        outputs = algorithm.declaration.outputs
        self._copied = any(o.required and o.product is Product.LAYER for o in outputs)
        self._copied &= name != "INPUT" or algorithm.parameterDefinition("TARGETS") is None

    def _inspect(self, layer: QgsVectorLayer, selected: bool, cut: bool) -> None:
        """Find the file, and whether reading it directly gives what the layer shows."""
        parts = QgsProviderRegistry.instance().decodeUri(layer.providerType(), layer.source())
        self._path = archive_of(_whole_path(parts)) if parts.get("path") else None
        self._layer_name = parts.get("layerName") or ""
        if selected and not layer.selectedFeatureCount():
            raise KrigingError(
                "No feature of {name!r} is selected. Select some, or untick 'Selected features "
                "only'.",
                name=layer.name(),
            )
        zipped = layer.source().startswith("/vsi")
        if self._path is None or not self._path.is_file() or zipped or cut or layer.isModified():
            return
        own_fields = layer.fields().names() == layer.dataProvider().fields().names()
        if is_table(self._path) and not layer.isSpatial():
            if own_fields and not (selected or layer.subsetString()):
                workbook = self._path.suffix.lower() in (".xlsx", ".xlsm", ".ods")
                sheet = parts.get("layerName") if workbook else None
                self._table = TableFile(self._path, sheet, _encoding(layer))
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
        check_resources(sites=self._snapshot.count)
        if self._copied and self._snapshot.count <= _MOST_HELD:
            self._snapshot.hold(feedback.quiet())
        wanted = {field.strip().casefold() for field in fields}
        names = [name for name in self.fields.names() if name.strip().casefold() in wanted]
        spatial = self.shape != QgsWkbTypes.Type.NoGeometry
        found = self._bulk.read(names, self._snapshot, feedback) if self._bulk else None
        self.ids, geometries, columns = found or self._scan(names, spatial, feedback)
        lazy = LazyColumns(
            self.fields.names(),
            lambda name: columns[name] if name in columns else self._column(name, feedback.quiet()),
        )
        return Features(self.name, lazy, geometries if spatial else None, crs_text(self.crs))

    def features(self, request: QgsFeatureRequest, feedback: Feedback) -> Iterator[QgsFeature]:
        """The features, valid or not: bad geometry is for core to count."""
        return self._snapshot.features(request, feedback)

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


def _is_file(text: str, context: QgsProcessingContext) -> bool:
    """A path, unless it names a layer that the user has set up."""
    project = context.project()
    if project and (project.mapLayer(text) or project.mapLayersByName(text)):
        return False
    return os.path.exists(text.partition("|layername=")[0] if ".zip|" in text.lower() else text)


def _loaded(source: str, context: QgsProcessingContext) -> str:
    """The id of a layer inside a ZIP file, which QGIS 3.22 does not open by its path."""
    options = QgsVectorLayer.LayerOptions(context.transformContext(), False)
    options.skipCrsValidation = True
    layer = QgsVectorLayer(source, source.rpartition("|layername=")[2], "ogr", options)
    if not layer.isValid():
        return source
    context.temporaryLayerStore().addMapLayer(layer)
    return layer.id()


def _whole_path(parts: dict[str, Any]) -> str:
    return "".join(parts.get(key) or "" for key in ("vsiPrefix", "path", "vsiSuffix"))


def _redirected(value: QgsProcessingFeatureSourceDefinition, source: str) -> Any:
    copy = QgsProcessingFeatureSourceDefinition(value)
    copy.source = QgsProperty.fromValue(source)
    return copy


def _encoding(layer: QgsVectorLayer) -> str | None:
    """The code page that is set on a text layer, if Python knows it. UTF-8 is QGIS's default."""
    if layer.providerType() == "delimitedtext":
        name = QUrlQuery(QUrl(layer.source())).queryItemValue("encoding")
    else:
        name = layer.dataProvider().encoding()
    try:
        codec = codecs.lookup(name).name
    except LookupError:
        return None
    return None if codec == "utf-8" else codec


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
