"""Weights, estimate, variance and trend."""

from ._kriging import Kriging
from ._kriging import _too_singular as _too_singular
from ._leave_one_out import leave_one_out as leave_one_out
from ._render import Surface as Surface
from ._render import Tile
from ._repeats import _identical as _identical
from ._repeats import site_numbers as site_numbers
from ._solvers import CholeskySolver as CholeskySolver
from ._solvers import IterativeSolver as IterativeSolver
from ._solvers import Solver as Solver
from ._solvers import Unstable as Unstable
from ._system import Rows as Rows
from ._system import System as System
from ._system import Weights as Weights
from ._system import make_solver as make_solver
from ._tiles import Map as Map
from ._tiles import OfWindow as OfWindow
from ._tiles import warn_of_doubt as warn_of_doubt
from ._trend import Trend
from ._trend import _check_mean as _check_mean

__all__ = ["Kriging", "Tile", "Trend"]
