"""Every decision between a door's raw data and clean samples with an output grid. Internal."""

from ._crs import CrsInfo, Projections
from ._dates import DATE_ORDERS, read_date
from ._frame import Frame, choose_frame
from ._limits import MAX_BANDS, MAX_CELLS, MAX_SITES, check_resources
from ._numbers import DECIMALS
from ._output_grid import Extent, Template, choose_grid, geotransform, raster_dtype
from ._samples import Samples, read_samples
from ._source import Source
from .tables import is_table, read_table

__all__ = [
    "DATE_ORDERS",
    "DECIMALS",
    "MAX_BANDS",
    "MAX_CELLS",
    "MAX_SITES",
    "CrsInfo",
    "Extent",
    "Frame",
    "Projections",
    "Samples",
    "Source",
    "Template",
    "check_resources",
    "choose_frame",
    "choose_grid",
    "geotransform",
    "is_table",
    "raster_dtype",
    "read_date",
    "read_samples",
    "read_table",
]
