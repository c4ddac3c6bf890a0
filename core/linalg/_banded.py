"""Products with interpolation matrices, whose entries lie along one slanted band."""

from __future__ import annotations

import numpy as np

from .._arrays import Array
from .._sparse import Sparse
from ._products import product

_ROWS = 32  # in a block


class Banded:
    """A matrix with no empty row, as dense blocks: BLAS is several times quicker than scipy.sparse.

    The zeros in a block are multiplied too, so the values must be finite.
    """

    def __init__(self, matrix: Sparse) -> None:
        self._count = count = matrix.shape[0]
        rows, side = np.arange(count).repeat(np.diff(matrix.indptr)), min(_ROWS, count)
        first = np.minimum.reduceat(matrix.indices, matrix.indptr[:-1:side])
        places = matrix.indices - first[rows // side]
        blocks = np.zeros((len(first) * side, places.max() + 1))
        blocks[rows, places] = matrix.data
        self._blocks = blocks.reshape(len(first), side, -1)
        self._columns = np.minimum(first[:, None] + np.arange(blocks.shape[1]), matrix.shape[1] - 1)

    def along(self, values: Array, axis: int) -> Array:
        """The matrix times one axis, in the precision of the values. That axis ends up slowest."""
        moved = np.moveaxis(values, axis, 0)
        windows = moved[self._columns].reshape(*self._columns.shape, -1)
        flat = product(self._blocks.astype(values.dtype), windows)
        return np.moveaxis(flat.reshape(-1, *moved.shape[1:])[: self._count], 0, axis)
