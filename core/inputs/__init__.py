"""Every decision between a door's raw data and clean samples with an output grid. Internal."""

from .._arrays import Array, pieces
from .._dates import DATE_ORDERS, read_date
from .._limits import MAX_BANDS, MAX_CELLS, MAX_SITES, check_memory, check_resources
from .._text import listed, quoted
from ._archives import archive_of, zipped_layer
from ._band_dates import (
    BandDates,
    BandNotes,
    band_dates,
    band_times,
    holds_date,
    named_times,
    whole_days,
)
from ._cf import Period, axis_sources, band_periods, has_degree_axes, missing_values, with_cf_crs
from ._columns import Labels, PointColumns
from ._control_points import grid_of_control_points, not_on_a_grid
from ._crs import CrsInfo, Projections, to_degrees
from ._dates import read_levels
from ._degree_axes import DegreeAxes, placed_by_axes
from ._footprints import Outlines
from ._frame import Frame, choose_frame
from ._intervals import read_intervals
from ._layer_choice import LOOKED_AT, choose_layer, wanted_features
from ._level_axes import LevelAxes, read_axes
from ._locations import locate
from ._marker_columns import MarkerColumns, holds_numbers
from ._names import coordinate_pairs, find_column, geometry_column
from ._nodata import NoData
from ._numbers import DECIMALS, NumberReader
from ._opened import Features, LazyColumns, RasterSource, TableFile
from ._output_grid import Extent, Template, choose_grid, geotransform, raster_dtype
from ._positions import has_positions
from ._raster_values import RasterValues
from ._read_samples import read_samples
from ._repeats import level_column
from ._samples import Samples
from ._source import HEIGHT, Source
from ._stack_files import stack_files
from ._wkb import Polygon, feature_kind, holds_polygons, read_points, read_polygons
from .tables import Wanted, is_table, may_be_table, read_table

__all__ = [
    "DATE_ORDERS",
    "DECIMALS",
    "HEIGHT",
    "LOOKED_AT",
    "MAX_BANDS",
    "MAX_CELLS",
    "MAX_SITES",
    "Array",
    "BandDates",
    "BandNotes",
    "CrsInfo",
    "DegreeAxes",
    "Extent",
    "Features",
    "Frame",
    "Labels",
    "LazyColumns",
    "LevelAxes",
    "MarkerColumns",
    "NoData",
    "NumberReader",
    "Outlines",
    "Period",
    "PointColumns",
    "Polygon",
    "Projections",
    "RasterSource",
    "RasterValues",
    "Samples",
    "Source",
    "TableFile",
    "Template",
    "Wanted",
    "archive_of",
    "axis_sources",
    "band_dates",
    "band_periods",
    "band_times",
    "check_memory",
    "check_resources",
    "choose_frame",
    "choose_grid",
    "choose_layer",
    "coordinate_pairs",
    "feature_kind",
    "find_column",
    "geometry_column",
    "geotransform",
    "grid_of_control_points",
    "has_degree_axes",
    "has_positions",
    "holds_date",
    "holds_numbers",
    "holds_polygons",
    "is_table",
    "level_column",
    "listed",
    "locate",
    "may_be_table",
    "missing_values",
    "named_times",
    "not_on_a_grid",
    "pieces",
    "placed_by_axes",
    "quoted",
    "raster_dtype",
    "read_axes",
    "read_date",
    "read_intervals",
    "read_levels",
    "read_points",
    "read_polygons",
    "read_samples",
    "read_table",
    "stack_files",
    "to_degrees",
    "wanted_features",
    "whole_days",
    "with_cf_crs",
    "zipped_layer",
]
