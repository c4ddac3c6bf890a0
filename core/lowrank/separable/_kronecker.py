"""One Kronecker product, whose algebra is that of its factors (Lemmas 4.8 to 4.11)."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from functools import reduce

import numpy as np
from scipy import linalg

from ..._arrays import Array, as_finite
from ..._errors import KrigingError
from ...linalg import product
from ...tensor.tucker import along_axes, as_matrices, check_expandable, symmetric_eigenpairs


class Kronecker:
    """The matrix `kron(factors[0], factors[1], ...)`, which is never formed.

    It acts on tables with one axis for each factor; further axes are carried along.
    """

    def __init__(self, factors: Iterable[Array]) -> None:
        self.factors = as_matrices(factors, "factors")

    def full(self) -> Array:
        """The matrix itself."""
        check_expandable([size for factor in self.factors for size in factor.shape])
        return reduce(np.kron, self.factors)

    def __matmul__(self, table: Array) -> Array:
        table = as_finite(table, "values")
        check_table(table.shape, [factor.shape[1] for factor in self.factors])
        return along_axes(table, self.factors)

    def cholesky(self) -> Kronecker:
        """The lower triangular L with L L' equal to this positive definite matrix."""
        return Kronecker(map(_cholesky, self.factors))

    def inverse(self) -> Kronecker:
        """The inverse of a positive definite matrix."""
        lowers = self.cholesky().factors
        return Kronecker(linalg.cho_solve((lower, True), np.eye(len(lower))) for lower in lowers)

    def square_root(self) -> Kronecker:
        """The symmetric square root of a positive semidefinite matrix."""
        pairs = map(spectrum, self.factors)
        return Kronecker(product(vectors * np.sqrt(values), vectors.T) for values, vectors in pairs)

    def log_determinant(self) -> float:
        """The logarithm of the determinant of a positive definite matrix."""
        means = [2 * np.log(lower.diagonal()).mean() for lower in self.cholesky().factors]
        return float(math.prod(float(len(factor)) for factor in self.factors) * sum(means))


def check_table(shape: Sequence[int], leading: Sequence[int]) -> None:
    if tuple(shape[: len(leading)]) != tuple(leading):
        raise KrigingError(
            f"The values have shape {tuple(shape)}. Pass a table of shape {tuple(leading)}, "
            "with one axis for each factor."
        )


def spectrum(factor: Array) -> tuple[Array, Array]:
    """Eigenvalues and eigenvectors of a covariance matrix; rounding noise below 0 becomes 0."""
    _check_symmetric(factor)
    values, vectors = symmetric_eigenpairs(factor)
    if values[0] < -1e-8 * abs(values[-1]):
        raise KrigingError(
            f"A factor has the eigenvalue {values[0]:.3g}, so it is no covariance matrix. "
            "Build it from a valid model."
        )
    return np.maximum(values, 0.0), vectors


def _cholesky(factor: Array) -> Array:
    _check_symmetric(factor)
    try:
        lower: Array = linalg.cholesky(factor, lower=True, check_finite=False)
    except linalg.LinAlgError:
        raise KrigingError(
            "A factor is not positive definite, as happens with very smooth models. "
            "Add a nugget through SeparableCovariance."
        ) from None
    return lower


def _check_symmetric(factor: Array) -> None:
    square = factor.shape[0] == factor.shape[1]
    if not square or np.abs(factor - factor.T).max() > 1e-10 * np.abs(factor).max():
        raise KrigingError("Every factor must be square and symmetric, as a covariance matrix is.")
