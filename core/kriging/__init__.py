"""Weights, estimate, variance and trend."""

from ..linalg import NearSingular
from ..operators import CholeskySolver as CholeskySolver
from ..operators import IterativeSolver as IterativeSolver
from ..operators import Solver as Solver
from ._drift_prior import DriftPrior
from ._estimator import KrigingEstimator as KrigingEstimator
from ._estimator import ModelSums as ModelSums
from ._kriging import Kriging
from ._kriging import model_estimator as model_estimator
from ._leave_one_out import leave_one_out as leave_one_out
from ._observations import Observations as Observations
from ._posterior import TOLERANCE_SHARE as TOLERANCE_SHARE
from ._posterior import FittedTrend as FittedTrend
from ._posterior import MakeSolver as MakeSolver
from ._posterior import Mean as Mean
from ._posterior import Posterior as Posterior
from ._posterior import Prediction as Prediction
from ._posterior import _too_singular as _too_singular
from ._posterior import trend_variance as trend_variance
from ._render import Surface as Surface
from ._render import Tile
from ._repeats import identical_rows as identical_rows
from ._repeats import site_numbers as site_numbers
from ._solvers import choose_solvers as choose_solvers
from ._solvers import make_solver as make_solver
from ._solvers import model_solvers as model_solvers
from ._solvers import tuning as tuning
from ._system import Rows as Rows
from ._system import System as System
from ._system import Weights as Weights
from ._tiles import Map as Map
from ._tiles import OfWindow as OfWindow
from ._tiles import warn_of_doubt as warn_of_doubt
from ._trend import Trend
from ._trend import _check_mean as _check_mean

Unstable, _identical = NearSingular, identical_rows

__all__ = ["DriftPrior", "Kriging", "Tile", "Trend"]
