"""Sums of Kronecker products: the canonical form of a matrix (equations 3.10, 4.1 and 4.2)."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from ..._arrays import Array, as_finite
from ..._errors import KrigingError
from ...linalg import product
from ...tensor import check_same_shape
from ...tensor.tucker import Canonical, GaussianSum, as_axes, canonical_to_tucker
from ._kronecker import Kronecker
from ._tucker_matrix import TuckerMatrix, check_square


class KroneckerSum:
    """The sum over k of `weights[k] * kron(factors[0][k], factors[1][k], ...)`.

    `@` takes a full table or a `Canonical` one, and returns the same kind. All results are exact,
    and those in canonical form cost time linear in the number of axes.
    """

    def __init__(self, weights: Array, factors: Iterable[Array]) -> None:
        self.weights = as_finite(weights, "weights")
        self.factors = tuple(as_finite(stack, "factors") for stack in factors)
        if not self.factors or any(
            stack.ndim != 3 or not stack.size or stack.shape[:1] != self.weights.shape
            for stack in self.factors
        ):
            raise KrigingError("Each axis needs a stack of matrices, one for each weight.")

    @classmethod
    def from_gaussians(
        cls, function: GaussianSum, rows: Sequence[Array], columns: Sequence[Array] | None = None
    ) -> KroneckerSum:
        """The function of the distances between two grids, each given by its axes' coordinates."""
        rows = as_axes(rows)
        columns = rows if columns is None else as_axes(columns)
        if len(rows) != len(columns):
            raise KrigingError("The two grids must have the same number of axes.")
        exponents = function.exponents[:, None, None]
        stacks = [np.exp(-exponents * (a[:, None] - b) ** 2) for a, b in zip(rows, columns)]
        return cls(function.weights, stacks)

    def _terms(self) -> Iterable[tuple[float, Kronecker]]:
        return zip(self.weights, map(Kronecker, zip(*self.factors)))

    def full(self) -> Array:
        """The matrix itself."""
        return np.asarray(sum(weight * term.full() for weight, term in self._terms()))

    def __matmul__(self, table: Array | Canonical) -> Any:
        if not isinstance(table, Canonical):
            return sum(weight * (term @ table) for weight, term in self._terms())
        check_same_shape(table.shape, [stack.shape[2] for stack in self.factors])
        factors = [np.hstack(list(images)) for images in map(product, self.factors, table.factors)]
        return Canonical(np.outer(self.weights, table.weights).ravel(), factors)

    def diagonal(self) -> Canonical:
        """The diagonal, as a table."""
        check_square(stack.shape[1:] for stack in self.factors)
        return Canonical(self.weights, [stack.diagonal(0, 1, 2).T for stack in self.factors])

    def mean_diagonal(self) -> float:
        """The trace over the number of rows, which stays finite with thousands of axes."""
        means = math.prod(factor.mean(axis=0) for factor in self.diagonal().factors)
        return float(self.weights @ np.asarray(means))

    def trace(self) -> float:
        """The sum of the diagonal."""
        return self.mean_diagonal() * math.prod(float(stack.shape[1]) for stack in self.factors)

    def quadratic_form(self, table: Canonical) -> float:
        """z' C z for the table z."""
        return table.dot(self @ table)

    def to_tucker(self, tolerance: float = 1e-12) -> TuckerMatrix:
        """The same matrix in Tucker form, to a relative Frobenius error."""
        flat = Canonical(self.weights, [stack.reshape(len(stack), -1).T for stack in self.factors])
        rows = [stack.shape[1] for stack in self.factors]
        return TuckerMatrix(canonical_to_tucker(flat, tolerance=tolerance), rows)
