"""A sparse inverse Cholesky factor (Vecchia) for cells of a lattice.

The cells are ordered coarse to fine, and each is regressed on its nearest earlier ones. On a
lattice most cells see the same pattern of neighbours, so only the distinct patterns are solved,
and no search tree is needed.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator

import numpy as np

from .._arrays import Array, Indices, pieces
from .._feedback import Feedback
from .._threads import thread_map
from ..covariance import Model
from ..linalg import VecchiaFactor, last_rows
from ._lattice import Lattice

_NEIGHBOURS = 16  # at least; with patterns solved only once, more are cheap
_CANDIDATES = 64  # one bit each in a pattern
_REACH = 8  # of the candidates, in steps of a level


def lattice_factor(
    lattice: Lattice, model: Model, feedback: Feedback, neighbours: int = 0
) -> VecchiaFactor:
    """The preconditioner. The paper's circulant one needs ten times the steps around gaps."""
    axes, size = lattice.axes, len(lattice.nodes)
    count = min(max(neighbours, _NEIGHBOURS), _REACH if len(axes) == 1 else _CANDIDATES)
    numbers = np.full(lattice.known.shape, -1, dtype=np.int32)
    numbers.flat[lattice.nodes] = np.arange(size)
    columns = np.repeat(np.arange(size, dtype=np.int32)[:, None], count + 1, axis=1)
    values = np.zeros((size, count + 1))
    values[:, -1] = model.sill**-0.5  # stays only for the first node, which has no neighbours

    def fill(task: tuple[int, Indices, Indices, Array]) -> None:
        stride, offsets, own, around = task
        near, values[own] = _regress(around, offsets @ axes * stride, model, count)
        columns[own, :-1] = np.where(near < 0, own[:, None], near)

    list(thread_map(fill, _classes(numbers, model.isotropic(axes)), feedback))
    return VecchiaFactor(columns, values)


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
    size = around.shape[1]
    chosen = np.argsort(~present[example], axis=1, kind="stable")[:, :count]
    real = np.take_along_axis(present[example], chosen, axis=1)
    # Candidates go by their numbers, with the cell itself last.
    places = np.vstack([places, 0 * places[:1]])
    table = model.covariance(places, places)
    groups = np.vstack([chosen.T, np.full(len(chosen), size)])[None]
    noise = np.where(np.vstack([real.T, np.ones(len(real), bool)]), model.nugget, np.inf)
    rows = last_rows(lambda a, b: table[a[0], b[0]], groups, noise + 1e-12 * model.sill).T
    near = np.take_along_axis(around, chosen[pattern], axis=1)
    return np.where(real[pattern], near, -1), rows[pattern]
