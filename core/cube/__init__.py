"""Kriging through time or depth, and cubes saved as tensor trains."""

from ..covariance import Correlation
from ._bands import BandSupport as BandSupport
from ._depths import Depths
from ._estimator import has_closed_form as has_closed_form
from ._fit import fit_cube
from ._kriging import CubeKriging
from ._levels import Levels
from ._model import CubeModel
from ._model import middles as middles
from ._saved import saved_cube_model as saved_cube_model
from ._saved import with_cube_model as with_cube_model
from ._selection import CubeFit
from ._solvers import check_solvable as check_solvable
from ._stack import MOST_STACK_CELLS as MOST_STACK_CELLS
from ._stack import MOST_STACK_LEVELS as MOST_STACK_LEVELS
from ._stack import is_stack as is_stack
from ._table import Table as Table
from ._table import distinct as distinct
from ._tensor_file import TensorFile, TensorWriter
from ._tensor_header import CubeLayout
from ._tensor_header import block_windows as block_windows
from ._terms import Term
from ._variograms import across_semivariance as across_semivariance
from ._variograms import along_semivariance as along_semivariance
from ._variograms import marginal_variograms as marginal_variograms

__all__ = [
    "Correlation",
    "CubeFit",
    "CubeKriging",
    "CubeLayout",
    "CubeModel",
    "Depths",
    "Levels",
    "TensorFile",
    "TensorWriter",
    "Term",
    "fit_cube",
]
