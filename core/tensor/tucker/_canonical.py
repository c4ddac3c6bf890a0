"""The canonical format: a sum of outer products."""

from __future__ import annotations

import math
from collections.abc import Iterable

import numpy as np

from ..._arrays import Array, Indices, as_finite
from ..._errors import KrigingError
from ...linalg import product
from .._checks import as_indices, check_same_shape
from ._axes import as_matrices, check_expandable, columnwise_kronecker


class Canonical:
    """The sum over k of `weights[k]` times the outer product of column k of every factor."""

    def __init__(self, weights: Array, factors: Iterable[Array]) -> None:
        self.weights = as_finite(weights, "weights")
        self.factors = as_matrices(factors, "factors")
        if any(factor.shape[1:] != self.weights.shape for factor in self.factors):
            raise KrigingError("Every factor needs one column for each weight.")

    @property
    def shape(self) -> tuple[int, ...]:
        """The size of each axis."""
        return tuple(len(factor) for factor in self.factors)

    @property
    def rank(self) -> int:
        """The number of terms."""
        return len(self.weights)

    def full(self) -> Array:
        """Every entry, as an array."""
        check_expandable(self.shape)
        half = len(self.factors) // 2
        left = columnwise_kronecker(self.factors[:half], self.rank)
        right = columnwise_kronecker(self.factors[half:], self.rank)
        return product(left * self.weights, right.T).reshape(self.shape)

    def at(self, indices: Indices) -> Array:
        """The entries at the rows of an (m, d) array of indices."""
        columns = as_indices(indices, self.shape).T
        terms = math.prod(factor[column] for factor, column in zip(self.factors, columns))
        return np.asarray(terms) @ self.weights

    def dot(self, other: Canonical) -> float:
        """The sum of the products of the two tensors' entries."""
        check_same_shape(self.shape, other.shape)
        overlaps = math.prod(product(a.T, b) for a, b in zip(self.factors, other.factors))
        return float(self.weights @ np.asarray(overlaps) @ other.weights)
