"""Fills a grid from few evaluations of a function that is smooth nearly everywhere.

The stride between nodes is halved again and again, and new nodes are interpolated by cubics. Some
are evaluated as a check: those beside each cusp, and those around the misses of the stride before.
Wherever a check misses, its neighbours are evaluated too, until a ring of them passes.
"""

from __future__ import annotations

import itertools
import math
from functools import lru_cache
from typing import Callable, NamedTuple, Union

import numpy as np
from scipy.sparse import csr_matrix

from .._arrays import Array, Indices, Mask
from .._feedback import Feedback
from .._grid import Grid

Allowed = Callable[[Array], Union[Array, float]]

_CUBIC_REACH = 3  # in new nodes
_RINGING = 8  # a cubic carries a sixteenth of a miss that far, past nodes at which it has no error
_FULL_STAGE = 0.25  # with checks at this share of its nodes, a stage is evaluated in one pass


def refine_grid(
    function: Callable[[Array, Indices, Feedback], Array],
    allowed: Allowed,
    grid: Grid,
    layers: int,
    halvings: int,
    feedback: Feedback | None = None,
) -> Array:
    """`refine_cells` for a function of points, their layer numbers and a feedback."""
    quiet = (feedback or Feedback()).quiet()

    def evaluate(cells: Indices) -> Array:
        layer, cell = np.divmod(cells, grid.size)
        return function(cell_centres(grid, cell), layer, quiet)

    return refine_cells(evaluate, allowed, (layers, *grid.shape), halvings, feedback=feedback)


def cell_centres(grid: Grid, cells: Indices) -> Array:
    """The positions of cells, by their flat numbers."""
    places = np.unravel_index(cells, grid.shape)[::-1]
    return np.column_stack([axis[place] for axis, place in zip(grid.axes(), places)])


def refine_cells(
    function: Callable[[Indices], Array],
    allowed: Allowed,
    shape: tuple[int, ...],
    halvings: int,
    *,
    cusps: Array | None = None,
    keep: Mask | None = None,
    factor: Array | None = None,
    feedback: Feedback | None = None,
) -> Array:
    """The values as (channels, *shape). The first axis of `shape` is layers, which stay apart.

    `function` maps flat cell numbers to (channels, n), and `allowed` those values to the error that
    each may have. `cusps` are rows of fractional indices; without them, all the nodes around a miss
    are evaluated. Cells that are not in `keep` get any value. The first channel is smoother when
    multiplied by `factor`, which has an entry for each cell.
    """
    feedback = feedback or Feedback()
    stages = [_Nodes(axes) for axes in zip(*_axes(shape, halvings))]
    needed = _needed(stages, keep)
    seeds = [stage.beside(cusps if number > 1 else None) for number, stage in enumerate(stages)]
    for number, mask in enumerate(seeds):
        # The first two stages are evaluated in full, so that one checks the other.
        mask |= number < 2 or np.count_nonzero(mask) > _FULL_STAGE * mask.size
        mask &= needed[number]
    store = _Store(
        function, factor, shape, [s.cells(np.flatnonzero(m)) for s, m in zip(stages, seeds)]
    )
    values, exact = np.zeros((len(store.values), *stages[0].shape), store.values.dtype), seeds[0]
    values[:, exact] = np.multiply(*store.at(stages[0].cells(np.flatnonzero(exact))))
    nodes, misses = np.zeros(0, np.intp), np.zeros(0)
    for number, stage in enumerate(stages[1:], 1):
        values, exact = stage.interpolate(values), stage.inherit(exact)
        wanted, nodes = seeds[number], stage.renumber(nodes)
        # The error of a cubic at a cusp halves with the stride, and elsewhere falls faster.
        stage.mark(wanted, nodes[misses > 2], 1, corners=True)
        stage.mark(wanted, nodes[misses > (1 if cusps is None else _RINGING)], _CUBIC_REACH)
        flat, found = values.reshape(len(values), -1), [(nodes[:0], misses[:0])]
        for rounds in itertools.count():
            nodes = np.flatnonzero(wanted & ~exact & needed[number])
            if not len(nodes):
                break
            true, scale = store.at(stage.cells(nodes))
            misses = (np.abs(flat[:, nodes] / scale - true) / allowed(true)).max(axis=0)
            flat[:, nodes], exact.reshape(-1)[nodes] = true * scale, True
            nodes, misses = nodes[misses > 1], misses[misses > 1]
            found.append((nodes, misses))
            stage.mark(wanted, nodes, min(1 + rounds // 2, _CUBIC_REACH))
            stage.mark(wanted, nodes[misses > _RINGING / 2], _CUBIC_REACH)
        nodes, misses = map(np.concatenate, zip(*found))
        feedback.progress(number / halvings)
    values[0] /= 1 if factor is None else factor
    return values


class _Store:
    """Evaluates each cell once, beginning with all those that are sure to be wanted."""

    def __init__(
        self,
        function: Callable[[Indices], Array],
        factor: Array | None,
        shape: tuple[int, ...],
        first: list[Indices],
    ) -> None:
        self._function, self._known = function, np.zeros(math.prod(shape), dtype=bool)
        self._factor = factor
        self._known[np.concatenate(first)] = True
        cells = np.flatnonzero(self._known)
        found = function(cells)
        self.values = np.empty((len(found), len(self._known)), found.dtype)
        self.values[:, cells] = found

    def at(self, cells: Indices) -> tuple[Array, Array]:
        """The values, and what they are multiplied by for interpolation."""
        new = cells[~self._known[cells]]
        if len(new):
            self.values[:, new], self._known[new] = self._function(new), True
        scale = np.ones((len(self.values), len(cells)), self.values.dtype)
        scale[0] = 1 if self._factor is None else self._factor.take(cells)
        return self.values.take(cells, 1), scale


class _Line(NamedTuple):
    """The nodes along one axis; which of them the stage before had, and the cubics from those."""

    nodes: Indices
    old: Indices
    cubics: csr_matrix


def _axes(shape: tuple[int, ...], halvings: int) -> list[list[_Line]]:
    layers = _halved(shape[0], 0) * (halvings + 1)
    return [layers, *(_halved(count, halvings) for count in shape[1:])]


@lru_cache(maxsize=16)
def _halved(count: int, halvings: int) -> list[_Line]:
    """From the widest stride to single cells. Strides are uneven so as to end on the last cell."""
    parts = max(-(-(count - 1) // 2**halvings), 3)
    axes: list[_Line] = []
    for halving in range(halvings + 1):
        total = parts << halving
        nodes = np.unique(np.arange(total + 1) * (count - 1) // total)
        old = axes[-1].nodes if axes else nodes
        axes.append(_Line(nodes, np.searchsorted(nodes, old), _cubics(old, nodes)))
    return axes


def _cubics(old: Indices, new: Indices) -> csr_matrix:
    """Lagrange weights on the four nearest nodes, or on all if they are fewer."""
    order = min(len(old), 4)
    first = np.clip(np.searchsorted(old, new) - 2, 0, len(old) - order)
    columns, weights = first[:, None] + np.arange(order), np.ones((len(new), order))
    for i, j in itertools.permutations(range(order), 2):
        weights[:, i] *= (new - old[first + j]) / (old[first + i] - old[first + j])
    matrix = csr_matrix((weights.ravel(), columns.ravel(), np.arange(len(new) + 1) * order))
    matrix.eliminate_zeros()
    return matrix


def _along(matrix: csr_matrix, values: Array, axis: int) -> Array:
    """The matrix times one axis. The result is contiguous unless that is the last."""
    before, matrix = math.prod(values.shape[:axis]), matrix.astype(values.dtype).tocsr()
    shape = (*values.shape[:axis], -1, *values.shape[axis + 1 :])
    if axis == values.ndim - 1:
        return (matrix @ values.reshape(before, -1).T).T.reshape(shape)
    # One copy of the matrix for each index of the axes before spares two transposes.
    copies = np.arange(before, dtype=np.int32)[:, None]
    columns = (matrix.indices + matrix.shape[1] * copies).ravel()
    starts = np.append(0, matrix.indptr[1:] + matrix.nnz * copies)
    size = tuple(before * count for count in matrix.shape)
    diagonal = csr_matrix((np.tile(matrix.data, before), columns, starts), shape=size)
    return (diagonal @ values.reshape(size[1], -1)).reshape(shape)


def _needed(stages: list[_Nodes], keep: Mask | None) -> list[Mask]:
    """For each stage, the nodes that some kept cell depends on."""
    if keep is None:
        return [np.ones(stage.shape, dtype=bool) for stage in stages]
    masks = [keep]
    for stage in stages[:0:-1]:
        share = masks[0].astype(np.float32)
        for axis in range(1, share.ndim):
            share = _along(abs(stage.axes[axis].cubics.T), share, axis)
        masks.insert(0, share > 0)
    return masks


class _Nodes:
    """The nodes of one stride, which are known by their flat numbers."""

    def __init__(self, axes: tuple[_Line, ...]) -> None:
        self.axes, self.shape = axes, tuple(len(axis.nodes) for axis in axes)

    def cells(self, nodes: Indices) -> Indices:
        """The flat numbers of the nodes' cells."""
        whole = tuple(axis.nodes[-1] + 1 for axis in self.axes)
        if whole == self.shape:
            return nodes
        places = np.unravel_index(nodes, self.shape)
        return np.ravel_multi_index([a.nodes[p] for a, p in zip(self.axes, places)], whole)

    def renumber(self, nodes: Indices) -> Indices:
        """The numbers of nodes of the stage before."""
        places = np.unravel_index(nodes, [len(axis.old) for axis in self.axes])
        return np.ravel_multi_index([a.old[p] for a, p in zip(self.axes, places)], self.shape)

    def inherit(self, mask: Mask) -> Mask:
        """A mask of the stage before, on this one."""
        spread = np.zeros(self.shape, dtype=bool)
        spread.reshape(-1)[self.renumber(np.flatnonzero(mask))] = True
        return spread

    def interpolate(self, values: Array) -> Array:
        """Channels on the stage before, on this one."""
        for axis in reversed(range(1, len(self.shape))):
            values = _along(self.axes[axis].cubics, values, axis + 1)
        return np.ascontiguousarray(values)

    def mark(self, mask: Mask, nodes: Indices, reach: int, corners: bool = False) -> None:
        """Set the square around each node, or only its corners."""
        if not len(nodes):
            return
        places = np.unravel_index(nodes, self.shape)
        steps = np.array([-reach, reach]) if corners else np.arange(-reach, reach + 1)
        numbers = places[0][None]
        for place, count in zip(places[1:], self.shape[1:]):
            moved = np.minimum(np.maximum(place + steps[:, None], 0), count - 1)
            numbers = (numbers[:, None] * count + moved).reshape(len(numbers) * len(steps), -1)
        mask.reshape(-1)[numbers] = True

    def beside(self, cusps: Array | None) -> Mask:
        """The node nearest to each cusp; if that is not new, its neighbour along each axis too."""
        mask = np.zeros(self.shape, dtype=bool)
        if cusps is None:
            return mask
        places, beyond = [], []
        close, old = np.ones(len(cusps), dtype=bool), np.ones(len(cusps), dtype=bool)
        for axis, column in zip(self.axes, cusps.T):
            last, count = axis.nodes[-1], len(axis.nodes)
            close &= np.abs(column - last / 2) < last / 2 + 2 * max(last, 1) / max(count - 1, 1)
            nearest = np.rint(np.interp(np.arange(last + 1), axis.nodes, np.arange(count)))
            place = nearest.astype(np.intp)[np.clip(np.rint(column), 0, last).astype(np.intp)]
            side = np.where((column > axis.nodes[place]) | (place == 0), 1, -1)
            old &= np.isin(np.arange(count), axis.old)[place]
            places.append(place)
            beyond.append(np.where(place + side < count, place + side, max(count - 2, 0)))
        mask[tuple(place[close] for place in places)] = True
        old &= close
        for at in range(1, len(places)):
            mask[tuple(p[old] for p in (*places[:at], beyond[at], *places[at + 1 :]))] = True
        return mask
