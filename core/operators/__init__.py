"""Fast sums of covariances, directly or by TT-FFT. Internal."""

from ..geometry import strip_order, thin
from ._convolution import Convolution, embedding
from ._planning import typical_spacing
from ._repeated_sum import RepeatedSum
from ._solvers import CholeskySolver, DiagonalSolver, IterativeSolver, Solver, lower_half
from ._split import support
from ._sums import (
    Field,
    SiteOperator,
    covariance_sum,
    direct_sum,
    first_budget,
    heaviest,
    plan_field,
)
from ._targets import CHUNK, GridTargets, PointTargets, Targets
from ._toeplitz import Toeplitz

__all__ = [
    "CHUNK",
    "CholeskySolver",
    "Convolution",
    "DiagonalSolver",
    "Field",
    "GridTargets",
    "IterativeSolver",
    "PointTargets",
    "RepeatedSum",
    "SiteOperator",
    "Solver",
    "Targets",
    "Toeplitz",
    "covariance_sum",
    "direct_sum",
    "embedding",
    "first_budget",
    "heaviest",
    "lower_half",
    "plan_field",
    "strip_order",
    "support",
    "thin",
    "typical_spacing",
]
