"""A sparse inverse Cholesky factor (Vecchia) for cells of a lattice.

The cells are ordered coarse to fine, and each is regressed on its nearest earlier ones. On a
lattice most cells see the same pattern of neighbours, so only the distinct patterns are solved,
and no search tree is needed.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator

import numpy as np
from scipy.sparse import csr_matrix

from .._arrays import Array, Indices, pieces
from .._feedback import Feedback
from .._threads import thread_map
from ..covariance import Model
from ._lattice import Lattice

_CANDIDATES = 64  # one bit each in a pattern
_REACH = 8  # of the candidates, in steps of a level


class SparseInverse:
    """Multiplies by an approximate inverse of the known cells' covariance matrix.

    Each cell is regressed on `count` neighbours.
    """

    def __init__(self, lattice: Lattice, model: Model, count: int, feedback: Feedback) -> None:
        axes, size = lattice.axes, len(lattice.nodes)
        numbers = np.full(lattice.known.shape, -1, dtype=np.int32)
        numbers.flat[lattice.nodes] = np.arange(size)
        columns = np.empty((size, count + 1), dtype=np.int32)
        values = np.zeros((size, count + 1))
        first = numbers.flat[0]
        if first >= 0:
            columns[first], values[first, 0] = first, model.sill**-0.5

        def fill(task: tuple[int, Indices, Indices, Array]) -> None:
            stride, offsets, own, around = task
            near, weights = _regress(around, offsets @ axes * stride, model, count)
            columns[own, 0], values[own] = own, weights
            columns[own, 1:] = np.where(near < 0, own[:, None], near)

        for _ in thread_map(fill, _classes(numbers, model.isotropic(axes)), feedback):
            pass
        starts = np.arange(size + 1) * (count + 1)
        self.variances = values[:, 0] ** -2.0
        self._factor = csr_matrix((values.ravel(), columns.ravel(), starts), shape=(size, size))

    def __call__(self, residual: Array) -> tuple[Array, float]:
        """The approximate solution, and the residual's largest size in standard deviations."""
        scores = self._factor @ residual
        return self._factor.T @ scores, float(np.abs(scores).max())


def _classes(numbers: Indices, axes: Array) -> Iterator[tuple[int, Indices, Indices, Array]]:
    """Cells of one level and parity: stride, candidate offsets, their numbers and candidates'."""
    dimension = numbers.ndim
    parities = sorted(itertools.product((0, 1), repeat=dimension), key=lambda p: (any(p), -sum(p)))
    offsets = np.argwhere(np.ones([2 * _REACH + 1] * dimension)) - _REACH
    offsets = offsets[np.argsort(np.sum((offsets @ axes) ** 2, axis=1), kind="stable")]
    before = offsets @ (2 * _REACH + 1) ** np.arange(dimension)[::-1] < 0
    candidates = {}
    for rank, parity in enumerate(parities[1:], 1):
        ranks = np.array([parities.index(tuple(p)) for p in ((offsets + parity) % 2).tolist()])
        candidates[parity] = offsets[(ranks < rank) | (ranks == rank) & before][:_CANDIDATES]
    stride = 1
    while stride < max(numbers.shape):
        level = np.pad(
            numbers[(slice(None, None, stride),) * dimension], _REACH, constant_values=-1
        )
        strides, flat = np.array(level.strides) // level.itemsize, level.ravel()
        for parity, chosen in candidates.items():
            part = level[tuple(slice(p, None, 2) for p in parity)]
            cells = (np.argwhere(part >= 0) * 2 + parity) @ strides
            for rows in pieces(len(cells), 2**13):
                yield stride, chosen, flat[cells[rows]], flat[cells[rows, None] + chosen @ strides]
        stride *= 2


def _regress(around: Indices, places: Array, model: Model, count: int) -> tuple[Indices, Array]:
    """Each cell's nearest known candidates, and its row of the factor."""
    present = around >= 0
    present &= np.cumsum(present, axis=1, dtype=np.int8) <= count
    packed = np.zeros((len(around), 8), dtype=np.uint8)
    packed[:, : (around.shape[1] + 7) // 8] = np.packbits(present, axis=1)
    _, example, pattern = np.unique(packed.view(np.uint64).ravel(), True, True)
    # Missing neighbours are stood in for by extra ones that are correlated with nothing.
    size = around.shape[1]
    extended = np.column_stack([present[example], np.ones((len(example), count), bool)])
    chosen = np.argsort(~extended, axis=1, kind="stable")[:, :count]
    table = np.eye(size + count) * (model.nugget + 1e-12 * model.sill)
    table[size:, size:] += np.eye(count) * model.sill
    table[:size, :size] += model.covariance(places, places)
    cross = np.append(model.covariance(places, 0 * places[:1]), np.zeros(count))[chosen]
    weights = np.linalg.solve(table[chosen[:, :, None], chosen[:, None]], cross[..., None])[..., 0]
    left = np.maximum(model.sill - np.sum(weights * cross, axis=1), 1e-12 * model.sill)
    rows = np.column_stack([np.ones(len(example)), -weights]) / np.sqrt(left)[:, None]
    near = np.take_along_axis(around, np.minimum(chosen, size - 1)[pattern], axis=1)
    return np.where((chosen < size)[pattern], near, -1), rows[pattern]
