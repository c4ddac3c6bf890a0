"""The ways to find kriging variances. Internal."""

from ._choice import Engines
from ._engine import (
    ExactVariance,
    NoField,
    VarianceEngine,
    Variances,
    checked_tolerance,
    warn_of_error,
)
from ._grids import allowed_error, grid_variances
from ._interpolation import cell_centres, refine_grid
from ._local import LocalVariance
from ._system import System, smoothness, variogram
from ._targets import TargetSums
from ._tuning import SMALL_GRID, VARIANCE_TOLERANCE

__all__ = [
    "SMALL_GRID",
    "VARIANCE_TOLERANCE",
    "Engines",
    "ExactVariance",
    "LocalVariance",
    "NoField",
    "System",
    "TargetSums",
    "VarianceEngine",
    "Variances",
    "allowed_error",
    "cell_centres",
    "checked_tolerance",
    "grid_variances",
    "refine_grid",
    "smoothness",
    "variogram",
    "warn_of_error",
]
