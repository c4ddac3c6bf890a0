"""Writes rasters and layers, and moves them into place together. Internal."""

from ._destinations import (
    check_destinations,
    check_on_disk,
    file_stems,
    is_own_style,
    same_file,
    signed_style,
)
from ._layers import Columns, free_names, multipolygon_wkb, table_with_columns
from ._layout import Layer, RasterFile, RasterLayout
from ._rasters import RasterWriter, choose_codec, class_cells, creation_options, plain_text
from ._staging import Staging
from ._stretch import Stretch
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
    "check_on_disk",
    "choose_codec",
    "class_cells",
    "creation_options",
    "file_stems",
    "free_names",
    "is_own_style",
    "multipolygon_wkb",
    "plain_text",
    "same_file",
    "signed_style",
    "table_with_columns",
]
