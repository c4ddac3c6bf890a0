"""Weights, estimate, variance and trend."""

from ._drift_prior import DriftPrior
from ._estimator import KrigingEstimator as KrigingEstimator
from ._estimator import ModelSums as ModelSums
from ._groups import leave_group_out as leave_group_out
from ._kriging import Kriging
from ._kriging import model_estimator as model_estimator
from ._kriging import solved_estimator as solved_estimator
from ._map import Map as Map
from ._mean import FittedTrend as FittedTrend
from ._mean import Mean as Mean
from ._mean import Prediction as Prediction
from ._mean import trend_variance as trend_variance
from ._neighbourhood import DenseSystem as DenseSystem
from ._neighbourhood import KrigingErrors as KrigingErrors
from ._neighbourhood import krige_last_members as krige_last_members
from ._neighbourhood import simple_covariance as simple_covariance
from ._nystrom import improved as improved
from ._observations import Observations as Observations
from ._posterior import TOLERANCE_SHARE as TOLERANCE_SHARE
from ._posterior import MakeSolver as MakeSolver
from ._posterior import Posterior as Posterior
from ._render import Surface as Surface
from ._render import Tile
from ._repeats import identical_rows as identical_rows
from ._repeats import site_numbers as site_numbers
from ._rounds import in_rounds as in_rounds
from ._solvers import choose_solvers as choose_solvers
from ._solvers import make_solver as make_solver
from ._solvers import model_solvers as model_solvers
from ._solvers import tuning as tuning
from ._sums_variance import Neighbourhood as Neighbourhood
from ._sums_variance import SumKriging as SumKriging
from ._tiles import OfWindow as OfWindow
from ._tiles import Sheet as Sheet
from ._tiles import Tiling as Tiling
from ._tiles import Window as Window
from ._trend import Trend

__all__ = ["DriftPrior", "Kriging", "Tile", "Trend"]
