"""Karhunen-Loève modes: of a model on a grid, and of any cumulants on a curved domain."""

from ._cumulant import CumulantTrain, cumulant_train
from ._expansion import Expansion, expand
from ._grid_modes import GridModes, grid_modes
from ._nurbs import Nurbs

__all__ = [
    "CumulantTrain",
    "Expansion",
    "GridModes",
    "Nurbs",
    "cumulant_train",
    "expand",
    "grid_modes",
]
