"""Matrices in tensor-train form (Dolgov, Litvinenko and Liu 2019, section 4.3)."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence

import numpy as np

from .._arrays import Array
from .._errors import KrigingError
from ._checks import as_shape, check_entries, check_same_shape
from ._cores import contract
from ._train import TensorTrain


class TrainMatrix:
    """A matrix between tensors, with cores of shape (rank, rows, columns, next rank).

    `+`, `*` by a number and `@` with a train are exact, and add or multiply ranks.
    """

    __array_ufunc__ = None

    def __init__(self, cores: Iterable[Array]) -> None:
        blocks = [np.asarray(core) for core in cores]
        if any(core.ndim != 4 or not core.size for core in blocks):
            raise KrigingError("A train matrix needs cores of shape (rank, rows, columns, rank).")
        self.row_shape = tuple(core.shape[1] for core in blocks)
        self.column_shape = tuple(core.shape[2] for core in blocks)
        self._flat = TensorTrain(core.reshape(len(core), -1, core.shape[3]) for core in blocks)
        self.cores = self._unflattened(self._flat)
        self.ranks = self._flat.ranks

    @classmethod
    def identity(cls, shape: Sequence[int]) -> TrainMatrix:
        """The identity on tensors of this shape, which has rank 1."""
        return cls(np.eye(size)[None, :, :, None] for size in as_shape(shape))

    @classmethod
    def toeplitz(cls, lags: TensorTrain) -> TrainMatrix:
        """The multilevel Toeplitz matrix from its values at lags 1 - n to n - 1 on each axis."""
        if any(size % 2 == 0 for size in lags.shape):
            raise KrigingError(f"Lags from 1 - n to n - 1 make odd sizes, not {lags.shape}.")
        return cls(
            _by_lag(core, (core.shape[1] + 1) // 2, core.shape[1] // 2) for core in lags.cores
        )

    @classmethod
    def circulant(cls, column: TensorTrain) -> TrainMatrix:
        """The multilevel circulant matrix with this first column."""
        return cls(_by_lag(core, core.shape[1], 0) for core in column.cores)

    def __repr__(self) -> str:
        return f"TrainMatrix({self.row_shape} by {self.column_shape}, ranks={self.ranks})"

    def full(self) -> Array:
        """The dense matrix, which acts on tensors flattened in C order."""
        sizes = [size for pair in zip(self.row_shape, self.column_shape) for size in pair]
        order = [*range(0, len(sizes), 2), *range(1, len(sizes), 2)]
        dense = self._flat.full().reshape(sizes).transpose(order)
        return dense.reshape(math.prod(self.row_shape), -1)

    def round(self, tolerance: float, max_rank: int | None = None) -> TrainMatrix:
        """Lower the ranks, to a relative Frobenius error unless `max_rank` binds."""
        return TrainMatrix(self._unflattened(self._flat.round(tolerance, max_rank)))

    def __add__(self, other: TrainMatrix) -> TrainMatrix:
        check_same_shape(self.row_shape + self.column_shape, other.row_shape + other.column_shape)
        return TrainMatrix(self._unflattened(self._flat + other._flat))

    def __mul__(self, factor: float) -> TrainMatrix:
        return TrainMatrix(self._unflattened(self._flat * factor))

    __rmul__ = __mul__

    def __matmul__(self, train: TensorTrain) -> TensorTrain:
        check_same_shape(self.column_shape, train.shape)
        return TensorTrain(applied(a, x) for a, x in zip(self.cores, train.cores))

    def _unflattened(self, flat: TensorTrain) -> tuple[Array, ...]:
        return tuple(
            core.reshape(len(core), rows, -1, core.shape[2])
            for core, rows in zip(flat.cores, self.row_shape)
        )


def applied(matrix: Array, core: Array) -> Array:
    """A core of a product. A core that is k times too long holds k columns, side by side."""
    columns = core.reshape(len(core), matrix.shape[2], -1, core.shape[2])
    result = contract("pijq,ajcb->paicqb", matrix, columns)
    return result.reshape(len(matrix) * len(core), -1, matrix.shape[3] * core.shape[2])


def _by_lag(core: Array, size: int, centre: int) -> Array:
    check_entries(len(core) * size**2 * core.shape[2], "A matrix core", "use convolve instead")
    steps = np.arange(size)
    result: Array = core[:, (steps[:, None] - steps + centre) % core.shape[1]]
    return result
