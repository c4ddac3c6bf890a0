"""Kriging through time or depth, and cubes saved as tensor trains."""

from ._fit import CubeFit, fit_cube
from ._kriging import CubeKriging
from ._levels import Levels
from ._model import CubeModel
from ._tensor_file import TensorFile, TensorWriter
from ._tensor_header import CubeLayout

__all__ = [
    "CubeFit",
    "CubeKriging",
    "CubeLayout",
    "CubeModel",
    "Levels",
    "TensorFile",
    "TensorWriter",
    "fit_cube",
]
