"""Tensor trains: the format, its arithmetic, cross approximation and solvers."""

from ._cross import Approximation, cross, cross_map
from ._factor import maxvol
from ._factored import FactoredTrain
from ._matrix import TrainMatrix
from ._solve import solve
from ._spectral import convolve, deconvolve
from ._train import TensorTrain

__all__ = [
    "Approximation",
    "FactoredTrain",
    "TensorTrain",
    "TrainMatrix",
    "convolve",
    "cross",
    "cross_map",
    "deconvolve",
    "maxvol",
    "solve",
]
