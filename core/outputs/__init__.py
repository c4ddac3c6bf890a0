"""Writes rasters and layers, and moves them into place together. Internal."""

from ._layers import Columns, free_names, table_with_columns
from ._layout import Layer, RasterFile, RasterLayout
from ._rasters import RasterWriter, Stretch, choose_codec, creation_options, plain_text
from ._staging import Staging, check_destinations
from ._surfer import SurferGrid

__all__ = [
    "Columns",
    "Layer",
    "RasterFile",
    "RasterLayout",
    "RasterWriter",
    "Staging",
    "Stretch",
    "SurferGrid",
    "check_destinations",
    "choose_codec",
    "creation_options",
    "free_names",
    "plain_text",
    "table_with_columns",
]
