"""Covariance matrices made of Kronecker products (Litvinenko et al. 2018, section 4)."""

from ._covariance import SeparableCovariance
from ._functions import conditional_covariance, inverse, solve, square_root
from ._kronecker import Kronecker
from ._kronecker import spectrum as spectrum
from ._sum import KroneckerSum
from ._tucker_matrix import TuckerMatrix

__all__ = [
    "Kronecker",
    "KroneckerSum",
    "SeparableCovariance",
    "TuckerMatrix",
    "conditional_covariance",
    "inverse",
    "solve",
    "square_root",
]
