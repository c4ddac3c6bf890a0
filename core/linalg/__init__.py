"""Linear algebra that the solvers share, safe on any thread. Internal."""

from .._blas import single_threaded_blas
from ._banded import Banded
from ._cholesky import LEAST_VARIANCE, Cholesky, NearSingular, trial_nuggets
from ._circulant import Circulant, at_lags, fast_sizes, tabulate, wrapped_lags
from ._lapack import (
    cholesky,
    cond,
    det,
    eigh,
    eigvalsh,
    inv,
    lstsq,
    numpy_has_lapack,
    pinv,
    qr,
    solve,
    svd,
    svdvals,
)
from ._lookup import CoarseLookup, Lookup
from ._pcg import Operator, Preconditioner, Solution, by_energy, pcg
from ._products import invert_lower, product
from ._vecchia import VecchiaFactor, last_rows, spread_ranks, vecchia_factor

__all__ = [
    "LEAST_VARIANCE",
    "Banded",
    "Cholesky",
    "Circulant",
    "CoarseLookup",
    "Lookup",
    "NearSingular",
    "Operator",
    "Preconditioner",
    "Solution",
    "VecchiaFactor",
    "at_lags",
    "by_energy",
    "cholesky",
    "cond",
    "det",
    "eigh",
    "eigvalsh",
    "fast_sizes",
    "inv",
    "invert_lower",
    "last_rows",
    "lstsq",
    "numpy_has_lapack",
    "pcg",
    "pinv",
    "product",
    "qr",
    "single_threaded_blas",
    "solve",
    "spread_ranks",
    "svd",
    "svdvals",
    "tabulate",
    "trial_nuggets",
    "vecchia_factor",
    "wrapped_lags",
]
