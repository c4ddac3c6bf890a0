"""Writes rasters and layers, and moves them into place together. Internal."""

from ._destinations import (
    Destinations,
    check_on_disk,
    file_stems,
    is_own_style,
    same_file,
    signed_style,
)
from ._layers import Columns, free_names, multipolygon_wkb, table_with_columns
from ._layout import Layer, RasterFile, RasterLayout
from ._netcdf import in_degrees, restore_axes
from ._rasters import RasterWriter, choose_codec, class_cells, creation_options, plain_text
from ._spreadsheets import for_workbook, is_workbook, keep_text_as_text, layer_name
from ._staging import Staging
from ._stretch import Stretch
from ._surfer import SurferGrid

__all__ = [
    "Columns",
    "Destinations",
    "Layer",
    "RasterFile",
    "RasterLayout",
    "RasterWriter",
    "Staging",
    "Stretch",
    "SurferGrid",
    "check_on_disk",
    "choose_codec",
    "class_cells",
    "creation_options",
    "file_stems",
    "for_workbook",
    "free_names",
    "in_degrees",
    "is_own_style",
    "is_workbook",
    "keep_text_as_text",
    "layer_name",
    "multipolygon_wkb",
    "plain_text",
    "restore_axes",
    "same_file",
    "signed_style",
    "table_with_columns",
]
