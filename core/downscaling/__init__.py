"""Area-to-point kriging: a fine map from means over coarse cells or polygons. Internal."""

from ._areas import AreaSet, NestedCells, Parcels
from ._kriging import Downscaling

__all__ = ["AreaSet", "Downscaling", "NestedCells", "Parcels"]
