"""Matrices in Tucker form, in which sums and products can be rounded stably."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from functools import cached_property

import numpy as np

from ..._arrays import Array
from ..._errors import KrigingError
from ...linalg import product
from ...tensor import as_shape, check_accuracy, check_same_shape, split, thin_qr
from ...tensor.tucker import Tucker, along_axes, check_expandable, unfolding

_ROUNDING_NOISE = 2e-15
_SKETCH = 32


class TuckerMatrix:
    """A matrix between two grids, as a Tucker tensor whose axes each pair a row and a column index.

    `rows` is the shape of the grid of rows. `+`, `-` and multiplication by a number are exact.
    """

    __array_ufunc__ = None  # A numpy scalar on the left must defer to our operators.

    def __init__(self, tensor: Tucker, rows: Sequence[int]) -> None:
        self.tensor, self.rows = tensor, as_shape(rows)
        self.columns = tuple(size // count for size, count in zip(tensor.shape, self.rows))
        if len(self.rows) != len(tensor.shape) or np.remainder(tensor.shape, self.rows).any():
            raise KrigingError(f"The sizes {tensor.shape} must be multiples of the rows {rows}.")

    @classmethod
    def identity(cls, shape: Sequence[int]) -> TuckerMatrix:
        """The identity on a grid; a multiple of it is a nugget."""
        factors = [np.eye(size).reshape(-1, 1) for size in as_shape(shape)]
        return cls(Tucker(np.ones((1,) * len(factors)), factors), shape)

    def _stacks(self) -> list[Array]:
        """Each factor as matrices: (rank, rows, columns)."""
        sides = zip(self.tensor.factors, self.rows, self.columns)
        return [factor.T.reshape(-1, rows, columns) for factor, rows, columns in sides]

    def full(self) -> Array:
        """The matrix itself."""
        count = 2 * len(self.rows)
        paired = self.tensor.full().reshape(np.column_stack([self.rows, self.columns]).ravel())
        order = [*range(0, count, 2), *range(1, count, 2)]
        return paired.transpose(order).reshape(math.prod(self.rows), -1)

    def transpose(self) -> TuckerMatrix:
        """The transposed matrix."""
        factors = [stack.T.reshape(-1, len(stack)) for stack in self._stacks()]
        return TuckerMatrix(Tucker(self.tensor.core, factors), self.columns)

    def diagonal(self) -> Tucker:
        """The diagonal, as a table: the variances, for a covariance matrix."""
        check_square(zip(self.rows, self.columns))
        return Tucker(self.tensor.core, [stack.diagonal(0, 1, 2).T for stack in self._stacks()])

    def trace(self) -> float:
        """The sum of the diagonal."""
        sums = [factor.sum(axis=0, keepdims=True) for factor in self.diagonal().factors]
        return float(along_axes(self.tensor.core, sums).item())

    def apply(self, table: Tucker, tolerance: float = 1e-12) -> Tucker:
        """The matrix times a table, rounded."""
        return self.times(TuckerMatrix(table, table.shape), tolerance).tensor

    def quadratic_form(self, table: Tucker) -> float:
        """z' C z for the table z."""
        return table.dot(self.apply(table))

    def times(self, other: TuckerMatrix, tolerance: float = 1e-12) -> TuckerMatrix:
        """The matrix product, rounded. Its exact ranks multiply, so the factors are cut first."""
        check_accuracy(tolerance, None)
        check_same_shape(self.columns, other.rows)
        left, right = self._balanced, other._balanced
        bases, mixers = [], []
        for a, b in zip(left._stacks(), right._stacks()):
            pairs = product(a[:, None], b).reshape(len(a) * len(b), -1).T
            share = max(tolerance / 30, _ROUNDING_NOISE)
            basis, mixer = _sketched_split(pairs, share * float(np.linalg.norm(pairs)))
            bases.append(basis)
            mixers.append(mixer)
        core = _mixed_core(left.tensor.core, right.tensor.core, mixers)
        return TuckerMatrix(Tucker(core, bases).round(tolerance), self.rows)

    @cached_property
    def _balanced(self) -> TuckerMatrix:
        """The same matrix, with each column of a factor as large as its part in the whole."""
        tensor = self.tensor.round(_ROUNDING_NOISE)
        sizes = [np.linalg.norm(unfolding(tensor.core, k), axis=1) for k in range(len(self.rows))]
        sizes = [size / size.max() if size.all() else np.ones(len(size)) for size in sizes]
        core = along_axes(tensor.core, [np.diag(1 / size) for size in sizes])
        return TuckerMatrix(Tucker(core, map(np.multiply, tensor.factors, sizes)), self.rows)

    def round(self, tolerance: float) -> TuckerMatrix:
        """Lower the ranks, to a relative Frobenius error."""
        return TuckerMatrix(self.tensor.round(tolerance), self.rows)

    def __add__(self, other: TuckerMatrix) -> TuckerMatrix:
        check_same_shape(self.rows, other.rows)
        return TuckerMatrix(self.tensor + other.tensor, self.rows)

    def __mul__(self, number: float) -> TuckerMatrix:
        return TuckerMatrix(self.tensor * number, self.rows)

    __rmul__ = __mul__

    def __sub__(self, other: TuckerMatrix) -> TuckerMatrix:
        return self + other * -1.0


def check_square(sides: Iterable[Sequence[int]]) -> None:
    if any(rows != columns for rows, columns in sides):
        raise KrigingError("This needs a matrix whose rows and columns lie on the same grid.")


def _sketched_split(matrix: Array, threshold: float) -> tuple[Array, Array]:
    """`split` for a matrix of low rank: random blocks of its range, until little enough is left."""
    rng, left, basis = np.random.default_rng(0), matrix, matrix[:, :0]
    while 2 * (basis.shape[1] + _SKETCH) < min(matrix.shape):
        sketch = product(left, rng.standard_normal((left.shape[1], _SKETCH)))
        basis = thin_qr(np.hstack([basis, sketch]))[0]
        new = basis[:, -_SKETCH:]
        left = left - product(new, product(new.T, left))
        if np.linalg.norm(left) <= threshold / 2:
            turn, mixer = split(product(basis.T, matrix), 0.85 * threshold)
            return product(basis, turn), mixer
    return split(matrix, threshold)


def _mixed_core(left: Array, right: Array, mixers: Sequence[Array]) -> Array:
    """`along_axes(kron(left, right), mixers)`, a slice at a time: the whole is far too big."""
    check_expandable(left.shape[1:] + right.shape[1:])
    rest = left.ndim - 1
    order = [axis + side * rest for axis in range(rest) for side in (0, 1)]
    slices = []
    for row in mixers[0].reshape(-1, len(left), len(right)):
        pairs = product(unfolding(left, 0).T, product(row, unfolding(right, 0)))
        pairs = pairs.reshape(left.shape[1:] + right.shape[1:]).transpose(order)
        slices.append(along_axes(pairs.reshape([m.shape[1] for m in mixers[1:]]), mixers[1:]))
    return np.stack(slices)
