"""Turns declarations into Processing parameters."""

from __future__ import annotations

import html
from functools import cache
from typing import Any

from qgis.core import (
    QgsProcessing,
    QgsProcessingOutputNumber,
    QgsProcessingOutputString,
    QgsProcessingParameterBoolean,
    QgsProcessingParameterCrs,
    QgsProcessingParameterDefinition,
    QgsProcessingParameterEnum,
    QgsProcessingParameterExtent,
    QgsProcessingParameterFeatureSink,
    QgsProcessingParameterFeatureSource,
    QgsProcessingParameterField,
    QgsProcessingParameterFile,
    QgsProcessingParameterFileDestination,
    QgsProcessingParameterFolderDestination,
    QgsProcessingParameterMultipleLayers,
    QgsProcessingParameterNumber,
    QgsProcessingParameterRasterDestination,
    QgsProcessingParameterRasterLayer,
    QgsProcessingParameterString,
    QgsProperty,
)

from ..core.jobs import Kind, Output, Parameter, Product, Result
from ._translation import tr
from ._versions import models_use_defaults

_Source = QgsProcessing.SourceType
_Number = QgsProcessingParameterNumber.Type

# TypeVector admits tables, and with them any layer: core refuses the wrong geometry by name.
_BUILDERS: dict[Kind, tuple[Any, dict[str, Any]]] = {
    Kind.POINTS: (QgsProcessingParameterFeatureSource, {"types": [_Source.TypeVector]}),
    Kind.FEATURES: (QgsProcessingParameterFeatureSource, {"types": [_Source.TypeVector]}),
    Kind.POLYGONS: (QgsProcessingParameterFeatureSource, {"types": [_Source.TypeVectorPolygon]}),
    Kind.FIELD: (QgsProcessingParameterField, {}),
    Kind.FIELDS: (QgsProcessingParameterField, {"allowMultiple": True}),
    Kind.RASTER: (QgsProcessingParameterRasterLayer, {}),
    Kind.RASTERS: (QgsProcessingParameterMultipleLayers, {"layerType": _Source.TypeRaster}),
    Kind.STACK: (QgsProcessingParameterMultipleLayers, {"layerType": _Source.TypeRaster}),
    Kind.FILE: (QgsProcessingParameterFile, {}),
    Kind.NUMBER: (QgsProcessingParameterNumber, {"type": _Number.Double}),
    Kind.INTEGER: (QgsProcessingParameterNumber, {"type": _Number.Integer}),
    Kind.FLAG: (QgsProcessingParameterBoolean, {}),
    Kind.TEXT: (QgsProcessingParameterString, {}),
    Kind.CHOICE: (QgsProcessingParameterEnum, {"usesStaticStrings": True}),
    Kind.CRS: (QgsProcessingParameterCrs, {}),
    Kind.EXTENT: (QgsProcessingParameterExtent, {}),
}


def build_parameter(parameter: Parameter) -> QgsProcessingParameterDefinition:
    """The Processing form of an input."""
    builder, fixed = _BUILDERS[parameter.kind]
    options = dict(fixed)
    if parameter.kind in (Kind.FIELD, Kind.FIELDS):
        options["parentLayerParameterName"] = parameter.parent
    elif parameter.kind is Kind.CHOICE:
        options["options"] = list(parameter.choices)
    elif parameter.kind is Kind.FILE and parameter.extension:
        options["fileFilter"] = f"{_filter(parameter.extension)};;{tr('All files')} (*.*)"
    built = builder(
        parameter.name,
        tr(parameter.label),
        defaultValue=parameter.default,
        optional=not parameter.required if parameter.default is None else not models_use_defaults(),
        **options,
    )
    if parameter.kind in (Kind.NUMBER, Kind.INTEGER):
        _limit(built, parameter)
    if parameter.dialog_default is not None:
        built.setGuiDefaultValueOverride(parameter.dialog_default)
    return _described(built, parameter)


def _limit(built: QgsProcessingParameterNumber, parameter: Parameter) -> None:
    if parameter.decimals:
        built.setMetadata({"widget_wrapper": {"decimals": parameter.decimals}})
    lowest = parameter.above if parameter.minimum is None else parameter.minimum
    if lowest is not None:
        built.setMinimum(lowest)
    if parameter.maximum is not None:
        built.setMaximum(parameter.maximum)


def build_output(output: Output) -> QgsProcessingParameterDefinition:
    """The Processing form of an output."""
    head = output.name, tr(output.label)
    optional = not output.required or bool(output.unless)
    options = {"optional": optional, "createByDefault": output.required or output.ticked}
    if output.product is Product.RASTER:
        built = QgsProcessingParameterRasterDestination(*head, **options)
    elif output.product is Product.LAYER:
        sink = _sink_of(output.extension) if output.extension else QgsProcessingParameterFeatureSink
        built = sink(*head, _Source.TypeVectorAnyGeometry, **options)
    elif output.product is Product.FOLDER:
        built = QgsProcessingParameterFolderDestination(*head, **options)
    elif output.product is Product.TABLE:
        built = QgsProcessingParameterFeatureSink(*head, _Source.TypeVector, **options)
    else:
        extension = "html" if output.product is Product.HTML else output.extension
        built = QgsProcessingParameterFileDestination(*head, _filter(extension), **options)
    return _described(built, output)


@cache
def _sink_of(extension: str) -> Any:
    """A layer destination whose file dialog starts on that format."""

    class Sink(QgsProcessingParameterFeatureSink):
        def defaultFileExtension(self) -> str:
            return extension

        def supportedOutputVectorLayerExtensions(self) -> list[str]:
            usual = super().supportedOutputVectorLayerExtensions()
            return [extension, *(other for other in usual if other != extension)]

    return Sink


def is_skipped(value: Any) -> bool:
    """Whether a destination is blank. The batch dialog wraps even a blank one in a definition."""
    if hasattr(value, "sink"):
        return not value.sink.isActive() or value.sink == QgsProperty.fromValue("")
    return not value


def build_result(result: Result) -> Any:
    """The Processing form of a result."""
    builder = QgsProcessingOutputString if result.text else QgsProcessingOutputNumber
    return builder(result.name, tr(result.label))


def _filter(extension: str) -> str:
    return f"{extension.upper()} (*.{extension})"


def _described(built: Any, declared: Parameter | Output) -> Any:
    built.setHelp(html.escape(tr(declared.help), quote=False))
    if declared.advanced:
        built.setFlags(built.flags() | QgsProcessingParameterDefinition.Flag.FlagAdvanced)
    return built
