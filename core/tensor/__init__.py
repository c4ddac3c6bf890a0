"""Tensor trains: the format, its arithmetic, cross approximation and solvers."""

from ._cross import Approximation, cross, cross_map
from ._factor import maxvol
from ._train import TensorTrain

__all__ = ["Approximation", "TensorTrain", "cross", "cross_map", "maxvol"]
