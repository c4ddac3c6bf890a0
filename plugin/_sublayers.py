"""Finds the layer that is meant when a file of several layers is given by its path alone."""

from __future__ import annotations

from collections.abc import Collection
from contextlib import suppress
from itertools import islice
from pathlib import Path
from typing import Any

from osgeo import ogr

from ..core.inputs import LOOKED_AT, choose_layer, feature_kind
from ._gdal import gdal_errors


def with_layer(path: str, wanted: Collection[str]) -> str:
    """The path, followed by the name of the layer if there is a choice. QGIS takes the first."""
    layers = {}
    with suppress(OSError), gdal_errors():
        dataset = ogr.Open(path)
        if dataset is not None and dataset.GetLayerCount() > 1:
            layers = {layer.GetName(): _kinds(layer) for layer in dataset}
    return f"{path}|layername={choose_layer(Path(path).name, layers, wanted)}" if layers else path


def _kinds(layer: Any) -> set[str]:
    shapes = (feature.GetGeometryRef() for feature in islice(layer, LOOKED_AT))
    return {feature_kind(bytes(shape.ExportToWkb()) if shape else None) for shape in shapes}
