"""Names for what the functions accept."""

from __future__ import annotations

import os
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Union

if TYPE_CHECKING:
    import pandas
    import pyproj
    import shapely

File = Union[str, "os.PathLike[str]"]
Table = Union[File, "pandas.DataFrame"]  # a GeoDataFrame is a DataFrame
Polygons = Union[Table, "pandas.Series", "shapely.Geometry"]
Files = Union[File, Sequence[File]]
Crs = Union[str, int, "pyproj.CRS"]
Bounds = Union[Sequence[Any], "pandas.DataFrame"]  # (xmin, ymin, xmax, ymax[, crs]), or a layer
NoData = Union[float, str, Sequence[Union[float, str]]]
Results = dict[str, Any]
