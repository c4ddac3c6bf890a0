"""Dense solves, and the one rule for systems that are too near singular."""

from __future__ import annotations

import numpy as np
from scipy.linalg import lapack

from .._arrays import Array
from .._blas import released_triangle, released_whiten

# Where some site is predicted by the others to within this share of the sill, rounding takes over.
LEAST_VARIANCE = 1e-10
# Nuggets to fall back on, as shares of the partial sill: two digits of the condition at a time.
_STABILISERS = (1e-6, 1e-4, 1e-2)
_LARGE = 256  # rows from which it pays to let other threads run meanwhile


class NearSingular(Exception):
    """The system is too near singular to solve to the accuracy wanted."""


def trial_nuggets(nugget: float, partial_sill: float) -> list[float]:
    """The nugget asked for, then larger ones to try for as long as a system is `NearSingular`."""
    return [nugget, *(s * partial_sill for s in _STABILISERS if s * partial_sill > nugget)]


class Cholesky:
    """The factor L of a symmetric matrix, whose lower half is read and may be overwritten.

    An eigenvalue under `LEAST_VARIANCE` times `scale` makes it `NearSingular`.
    """

    def __init__(self, matrix: Array, scale: float = 0.0) -> None:
        self._upper, failed = _factored(matrix.T)
        # With a norm of 1, LAPACK's condition estimate is about the smallest eigenvalue.
        if failed or (scale and lapack.dpocon(self._upper, 1.0)[0] < LEAST_VARIANCE * scale):
            raise NearSingular
        self._whitener: Array | None = None

    def solve(self, right: Array) -> Array:
        """The inverse matrix times a vector or columns."""
        return lapack.dpotrs(self._upper, right)[0] if right.size else np.zeros(right.shape)

    def whiten(self, right: Array) -> Array:
        """L^-1 times a vector or columns."""
        if not right.size:
            return np.zeros(right.shape)
        if right.ndim == 1 or len(right) < _LARGE:
            return lapack.dtrtrs(self._upper, right, trans=1)[0]
        result = np.array(right, float, order="C")
        released_whiten(self._upper, result)
        return result

    def whitener(self) -> Array:
        """L^-1."""
        if self._whitener is None:
            self._whitener = _inverted(self._upper).T
        return self._whitener


def _factored(matrix: Array) -> tuple[Array, bool]:
    if len(matrix) < _LARGE:
        return lapack.dpotrf(matrix, overwrite_a=True)
    upper = np.require(matrix, float, ["F", "W"])
    failed = released_triangle("potrf", b"U", upper[None])
    for column in range(len(upper)):
        upper[column + 1 :, column] = 0
    return upper, failed


def _inverted(upper: Array) -> Array:
    if len(upper) < _LARGE:
        return lapack.dtrtri(upper)[0]
    inverse = upper.copy(order="F")
    released_triangle("trtri", b"UN", inverse[None])
    return inverse
