"""Every decision between a door's raw data and clean samples with an output grid. Internal."""

from .._arrays import Array, pieces
from ._crs import CrsInfo, Projections
from ._dates import DATE_ORDERS, read_date, read_levels
from ._frame import Frame, choose_frame
from ._limits import MAX_BANDS, MAX_CELLS, MAX_SITES, check_memory, check_resources
from ._names import find_column
from ._nodata import NoData
from ._numbers import DECIMALS, NumberReader
from ._opened import Features, LazyColumns, RasterSource, TableFile
from ._output_grid import Extent, Template, choose_grid, geotransform, raster_dtype
from ._samples import Samples, read_samples
from ._source import Source, quoted
from ._wkb import Polygon, holds_polygons, read_points, read_polygons
from .tables import is_table, read_table

__all__ = [
    "DATE_ORDERS",
    "DECIMALS",
    "MAX_BANDS",
    "MAX_CELLS",
    "MAX_SITES",
    "Array",
    "CrsInfo",
    "Extent",
    "Features",
    "Frame",
    "LazyColumns",
    "NoData",
    "NumberReader",
    "Polygon",
    "Projections",
    "RasterSource",
    "Samples",
    "Source",
    "TableFile",
    "Template",
    "check_memory",
    "check_resources",
    "choose_frame",
    "choose_grid",
    "find_column",
    "geotransform",
    "holds_polygons",
    "is_table",
    "pieces",
    "quoted",
    "raster_dtype",
    "read_date",
    "read_levels",
    "read_points",
    "read_polygons",
    "read_samples",
    "read_table",
]
