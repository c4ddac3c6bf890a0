"""One run's parameters and files, through QGIS and GDAL."""

from __future__ import annotations

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any, Callable

from qgis.core import (
    QgsMapLayer,
    QgsProcessingContext,
    QgsProcessingFeatureSourceDefinition,
    QgsProcessingUtils,
    QgsProperty,
)

from ..core import Feedback, KrigingError
from ..core.inputs import Extent, Features, RasterSource, TableFile
from ..core.jobs import RASTER_KINDS, VECTOR_KINDS, Kind, Output, Parameter, Product
from ..core.outputs import Layer
from . import _geotiff, _patches, _sinks
from ._datums import ChosenOperations
from ._dialogs import NOTHING
from ._loading import Presentation, Request
from ._open_layers import OpenLayers
from ._parameters import is_skipped
from ._projections import OsrProjections, crs_text
from ._raster_input import OpenRaster, RasterInput, layer_or_source
from ._vector_input import VectorInput
from ._versions import is_null


class QgisDoor:
    """Made on the main thread, where it takes all it needs from the project's layers."""

    create_raster = staticmethod(_geotiff.GeoTiff)
    copy_raster = staticmethod(_geotiff.copy_raster)
    has_codec = staticmethod(_geotiff.has_codec)
    sieve = staticmethod(_patches.sieve)
    outlines = staticmethod(_patches.outlines)
    check_layer_format = staticmethod(_sinks.check_format)

    def __init__(
        self, algorithm: Any, parameters: dict[str, Any], context: QgsProcessingContext
    ) -> None:
        self.projections = OsrProjections(ChosenOperations(context))
        self.context = context
        self._algorithm, self._parameters = algorithm, parameters
        self._tables: dict[tuple[Path, str], str] = {}
        self._stacked: dict[str, RasterInput] = {}
        self._values = {p.name: self._resolve(p) for p in algorithm.declaration.parameters}
        self._open_layers = OpenLayers(context.project())
        # A dialog or a model fills in every choice, so there a default is not the user's word.
        choices = [p for p in algorithm.declaration.parameters if p.kind is Kind.CHOICE]
        if all(p.name in parameters for p in choices):
            self._values.update({p.name: None for p in choices if self.value(p) == p.default})

    def presentation(self) -> Presentation:
        """What to do with the outputs afterwards. Like the door, it is made on the main thread."""
        project, requests = self.context.project(), {}
        # A folder has no box to tick for loading; as a model's step it is no result.
        in_model = self.context.expressionContext().hasVariable("model_name")
        for output in self._algorithm.declaration.outputs:
            value: Any = self._parameters.get(output.name)
            if getattr(value, "destinationProject", None):
                requests[output.name] = Request(value.destinationProject, value.destinationName)
            elif output.product is Product.FOLDER and project and not in_model:
                requests[output.name] = Request(project)
        return Presentation(requests, self._measurements_id(), self._open_layers)

    def _measurements_id(self) -> str:
        value, project = self._parameters.get("INPUT"), self.context.project()
        if isinstance(value, QgsProcessingFeatureSourceDefinition):
            value = value.source.staticValue()
        if isinstance(value, str) and project:
            value = QgsProcessingUtils.mapLayerFromString(value, self.context, False)
        return value.id() if isinstance(value, QgsMapLayer) else ""

    def close(self) -> None:
        """Let go of the inputs, which a failure's traceback would keep open."""
        self._values.clear()
        self._stacked.clear()
        del self.context  # it owns the layers of inputs that were given as paths

    def _resolve(self, parameter: Parameter) -> Any:
        algorithm, name = self._algorithm, parameter.name
        value = self._parameters.get(name)
        if isinstance(value, QgsProperty):
            value = value.value(self.context.expressionContext())[0]
        if is_null(value) or (isinstance(value, (str, list)) and value in ("", NOTHING, [])):
            return None
        arguments = {name: value}, name, self.context
        if parameter.kind in VECTOR_KINDS:
            return VectorInput(algorithm, name, value, self.context)
        given = value if isinstance(value, (list, tuple)) else [value]
        if parameter.kind in RASTER_KINDS:
            return [RasterInput(name, raster, self.context) for raster in given]
        if parameter.kind is Kind.STACK:
            return [self._stack_source(name, raster) for raster in given]
        if parameter.kind is Kind.CRS:
            # What QGIS cannot read goes on as text, to be read by PROJ or refused by name.
            known = crs_text(algorithm.parameterAsCrs(*arguments))
            return known or (value if isinstance(value, str) else None)
        if parameter.kind is Kind.EXTENT:
            return self._extent(name, value)
        if parameter.kind is Kind.FLAG:
            return algorithm.parameterAsBoolean(*arguments)
        return value

    def _stack_source(self, name: str, value: Any) -> str:
        """Files are opened later, one at a time: there may be more than a process can hold open."""
        found = layer_or_source(value, self.context)
        if isinstance(found, str):
            return found
        raster = RasterInput(name, found, self.context)
        self._stacked[raster.source] = raster
        return raster.source

    def _extent(self, name: str, value: Any) -> Extent:
        arguments = {name: value}, name, self.context
        box = self._algorithm.parameterAsExtent(*arguments)
        if box.isNull():
            raise KrigingError(
                "{name} cannot be read from {value!r}. Write xmin,xmax,ymin,ymax [EPSG:code].",
                name=name,
                value=value,
            )
        # For bare numbers QGIS would answer with the project's CRS; they are in the output's.
        bare = isinstance(value, str) and re.fullmatch(r"[-+.,\deE\s]*(\[\s*\])?", value)
        crs = None if bare else crs_text(self._algorithm.parameterAsExtentCrs(*arguments))
        return Extent(box.xMinimum(), box.yMinimum(), box.xMaximum(), box.yMaximum(), crs)

    def value(self, parameter: Parameter) -> Any:
        return self._values[parameter.name]

    def files(self, parameter: Parameter) -> list[Path]:
        value = self._values[parameter.name]
        layers = value if isinstance(value, list) else [value]
        return [path for layer in layers for path in layer.files()]

    def features(
        self, name: str, fields: Sequence[str], feedback: Feedback
    ) -> Features | TableFile:
        return self._values[name].read(fields, feedback)

    def rasters(self, name: str) -> list[RasterSource]:
        return [raster.open() for raster in self._values[name]]

    def open_raster(self, source: str) -> RasterSource:
        return self._stacked[source].open() if source in self._stacked else OpenRaster(source)

    def destination(self, output: Output) -> Path | str | None:
        if is_skipped(self._parameters.get(output.name)):
            # A model leaves an optional output blank even if it uses the results that go with it.
            if output.unless and is_skipped(self._parameters.get(output.unless)):
                return Path(QgsProcessingUtils.generateTempFilename(f"{output.name}.tif"))
            return None
        arguments = self._parameters, output.name, self.context
        if output.product in (Product.LAYER, Product.TABLE):
            place = _sinks.destination(self._algorithm, *arguments)
            if isinstance(place, str) and (table := _sinks.table_of(place)):
                self._claim(output.name, table)
            elif isinstance(place, Path):
                self._open_layers.check_not_edited(place)
            return place
        if output.product is Product.RASTER:
            place = self._algorithm.parameterAsOutputLayer(*arguments)
        else:
            place = self._algorithm.parameterAsFileOutput(*arguments)
        return Path(place) if place else None

    def _claim(self, name: str, table: tuple[Path, str]) -> None:
        """Core guards whole files; a table added to a GeoPackage is guarded here."""
        layers = {n: v for n, v in self._values.items() if isinstance(v, VectorInput)}
        owners = [other for other, layer in layers.items() if layer.is_in(*table)]
        owner = self._tables.setdefault(table, owners[0] if owners else name)
        if owner != name:
            raise KrigingError(
                "{name} would overwrite the layer {table!r}, which belongs to {owner}. Choose "
                "another layer name.",
                name=name,
                table=table[1],
                owner=owner,
            )

    def with_files_closed(self, paths: Sequence[Path], action: Callable[[], None]) -> None:
        self._open_layers.with_files_closed(paths, action)

    def write_layer(self, name: str, target: Path | str, layer: Layer, feedback: Feedback) -> Any:
        like = self._values[layer.like] if layer.like else None
        contents = _sinks.Contents(layer, like, feedback)
        if isinstance(target, Path):
            return contents.save(target, self.context)
        return contents.pour(self._algorithm, self._parameters, name, self.context)
