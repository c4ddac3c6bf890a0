"""Tensor trains: the format, its arithmetic, cross approximation and solvers."""

from ._checks import as_shape as as_shape
from ._checks import check_accuracy as check_accuracy
from ._checks import check_entries as check_entries
from ._checks import check_same_shape as check_same_shape
from ._cores import contract as contract
from ._cores import left_orthogonal as left_orthogonal
from ._cores import mirrored as mirrored
from ._cores import right_orthogonal as right_orthogonal
from ._cores import times_left as times_left
from ._cross import Approximation, cross, cross_map
from ._factor import kept_rank as kept_rank
from ._factor import maxvol
from ._factor import split as split
from ._factor import thin_qr as thin_qr
from ._factor import thin_svd as thin_svd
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
