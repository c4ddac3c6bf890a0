"""Finds the layer that is meant when a file of several layers is given by its path alone."""

from __future__ import annotations

from collections.abc import Collection
from contextlib import suppress
from itertools import islice
from pathlib import Path
from typing import Any

from osgeo import ogr

from ..core.inputs import (
    LOOKED_AT,
    choose_layer,
    feature_kind,
    is_table,
    may_be_table,
    zipped_layer,
)
from ._gdal import gdal_errors


def holds_table(path: str) -> bool:
    """Whether core reads a file itself: a table by its name, or text that is no layer."""
    return Path(path).exists() and (is_table(path) or (may_be_table(path) and not _layers(path)))


def with_layer(source: str, wanted: Collection[str]) -> str:
    """The path, followed by the name of the layer if there is a choice. QGIS takes the first."""
    path, _, name = source.partition("|layername=")
    if zipped := zipped_layer(Path(path), name, wanted, _layers):
        return zipped
    layers = {} if name else _layers(path, least=2)
    return f"{path}|layername={choose_layer(Path(path).name, layers, wanted)}" if layers else source


def _layers(path: str, least: int = 1) -> dict[str, set[str]]:
    with suppress(OSError), gdal_errors():
        dataset = ogr.Open(path)
        if dataset is not None and dataset.GetLayerCount() >= least:
            return {layer.GetName(): _kinds(layer) for layer in dataset}
    return {}


def _kinds(layer: Any) -> set[str]:
    shapes = (feature.GetGeometryRef() for feature in islice(layer, LOOKED_AT))
    return {feature_kind(bytes(shape.ExportToWkb()) if shape else None) for shape in shapes}
