"""Variances for a known mean under a sum of terms: C(x, x) - c' K^-1 c, block by block.

On one layer, c is linear in the few correlations s of a cell with the places. So c' K^-1 c is a
small quadratic form s' M s, and the readings are met once for each layer, not for each cell.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Iterator
from typing import Callable

import numpy as np

from .._arrays import Array, Indices, pieces
from .._feedback import Feedback
from .._threads import checkpoint, thread_map
from ..covariance import split
from ..geometry import Tree, thin
from ..linalg import product, qr
from ..variance import Variances
from ._factors import Factor
from ._neighbourhoods import Neighbourhoods, on_layers
from ._sums import TermSums, map_correlations, map_kinds, unstack

_FEW_CORRELATIONS = 160  # up to here, forms are applied as they are
_CELLS_A_BASIS = 2048
_KEPT_VALUES = 2**24  # of the forms held at a time


class BlockVariance:
    """A `VarianceEngine` for targets like `points` on `layers`; `error` is its largest excess."""

    def __init__(
        self,
        around: Neighbourhoods,
        basis_sums: TermSums,
        points: Array,
        layers: Array,
        feedback: Feedback,
    ) -> None:
        self._around, self._model, self._layers = around, around.model, layers
        self._basis_sums, self._feedback, self.cusps = basis_sums, feedback, around.table.sites
        self._size, self.error = around.choose_size(thin(points, 4000), layers, feedback)
        local = f"from {self._size:,} places at a time; spot check {self.error:.2%}"
        self.description = local if self._size else "exact"
        self._kept: dict[tuple[float, ...], Array] = {}

    def part(self, low: Array, high: Array) -> BlockVariance:
        """The same engine, since a series informs every level."""
        return self

    def on(self, points: Array, layers: Array, feedback: Feedback) -> Array:
        """The variance at every cell of the plane on each layer: (layers, points)."""
        around, levels = self._around, split(layers)[0]
        result = np.empty((len(layers), len(points)))
        result[:] = self._model.diagonal(on_layers(points[:1], layers))[:, None]
        if not map_kinds(self._model):
            return result
        if not self._size:
            return result - self._explained(around.whole, points, layers, feedback)

        def fill(task: tuple[Indices, Indices]) -> None:
            cells, own = task
            factor = around.factor(around.rows(points[cells], levels[own], self._size))
            found = self._explained(factor, points[cells], layers[own], feedback.quiet())
            result[own[:, None], cells] -= found

        slabs = _grouped(around.slab_of(levels, self._size))
        self._run(
            fill, list(itertools.product(around.patches(points, self._size), slabs)), feedback
        )
        return result

    def at(self, points: Array) -> Variances:
        """The variances at rows."""
        if not len(points):
            return Variances.zeros(0, self._basis_sums.count)
        result = self._model.diagonal(points)

        def subtract(own: Indices, _: Indices, factor: Factor) -> None:
            result[own] -= factor.explained(points[own])

        self._by_blocks(points, subtract, self._feedback)
        basis = self._basis_sums.at(points, self._feedback).T
        return Variances(result / self._model.sill, basis, np.full(len(points), self.error))

    def inverse_diagonal(self, feedback: Feedback) -> Array:
        """The diagonal of the inverse covariance matrix of the table's own rows."""
        result = np.empty(self._around.table.count)

        def fill(own: Indices, readings: Indices, factor: Factor) -> None:
            result[own] = factor.inverse_diagonal()[np.searchsorted(readings, own)]

        self._by_blocks(self._around.table.sites, fill, feedback)
        return result

    def _by_blocks(
        self, rows: Array, use: Callable[[Indices, Indices, Factor], None], feedback: Feedback
    ) -> None:
        """Hand each block's targets among the rows, its readings and its factor to `use`."""
        around = self._around
        points, levels = around.table.split(rows)[0], around.table.levels_of(rows)
        if not self._size:
            return use(np.arange(len(rows)), np.arange(around.table.count), around.whole)

        def run(own: Indices) -> None:
            readings = around.rows(points[own], levels[own], self._size)
            use(own, readings, around.factor(readings))

        slabs, patches = around.slab_of(levels, self._size), around.patches(points, self._size)
        return self._run(run, [p[own] for p in patches for own in _grouped(slabs[p])], feedback)

    def _run(self, work: Callable, tasks: list, feedback: Feedback) -> None:
        """A block of all the places shares its own work among the threads."""
        alone = self._size >= len(self._around.table.places)
        for done, _ in enumerate(map(work, tasks) if alone else thread_map(work, tasks, feedback)):
            feedback.progress((done + 1) / len(tasks))

    def _explained(self, factor: Factor, points: Array, layers: Array, feedback: Feedback) -> Array:
        """c' K^-1 c as (layers, points)."""
        model, places = self._model, factor.table.places
        width, result = (
            len(map_correlations(model, places, points[:1])),
            np.empty((len(layers), len(points))),
        )
        few = width <= _FEW_CORRELATIONS
        order = np.arange(len(points)) if few else Tree(points).order
        parts = [
            order[part] for part in pieces(len(points), 2**17 // width if few else _CELLS_A_BASIS)
        ]
        # Errors count against the least variance that a cell can have.
        least = (model.nugget + model.share_of("station") * model.partial_sill) / model.sill

        def fill(cells: Indices, numbers: list[int], forms: Array | None) -> None:
            own = map_correlations(model, places, points[cells])
            if not few:  # the correlations of nearby cells with many places span few vectors
                basis, own = _low_rank(own, 5e-4 * max(least, 0.02))
                if forms is None:
                    found = dict(factor.forms(unstack(model, len(places), basis), layers))
                    forms = np.array([found[number] for number in numbers])
                else:
                    forms = product(basis.T, product(forms, basis))
            shares = _quadratic(np.asarray(forms) / model.sill, own, least)
            result[np.array(numbers)[:, None], cells] = model.sill * shares

        batches: Iterable[tuple[list[int], Array | None]] = [(list(range(len(layers))), None)]
        if few or factor.table.has_stations:
            batches = self._forms(factor, layers, width)
        done = 0
        for numbers, forms in batches:
            for _ in thread_map(lambda cells: fill(cells, numbers, forms), parts, feedback):  # noqa: B023
                done += len(numbers)
                feedback.progress(done / len(layers) / len(parts))
        return result

    def _forms(
        self, factor: Factor, layers: Array, width: int
    ) -> Iterator[tuple[list[int], Array]]:
        """Some layers at a time, with their forms, which all windows share if they fit."""
        across = unstack(self._model, len(factor.table.places), np.eye(width))
        if not self._size and len(self._layers) * width**2 <= _KEPT_VALUES:
            if not self._kept:
                self._kept = {
                    tuple(self._layers[n]): m for n, m in factor.forms(across, self._layers)
                }
            found: Iterator = enumerate(self._kept[tuple(layer)] for layer in layers)
        else:
            found = factor.forms(across, layers)
        while batch := dict(itertools.islice(found, max(_KEPT_VALUES // 2 // width**2, 1))):
            yield list(batch), np.array(list(batch.values()))


def _quadratic(forms: Array, columns: Array, least: float) -> Array:
    """s' M s for each form and column."""
    # Single precision is twice as fast. It serves if its rounding is under 0.1% of any variance.
    if 1e-7 * np.einsum("kij,kij->k", forms, forms).max() ** 0.5 < 1e-3 * least:
        forms, columns = (
            np.where(abs(a) < 1e-10, 0, a).astype(np.float32) for a in (forms, columns)
        )
    result = np.empty((len(forms), columns.shape[1]))
    for run in pieces(len(forms), max(64 // len(columns), 1)):
        checkpoint()
        mixed = product(forms[run].reshape(-1, len(columns)), columns)
        result[run] = np.einsum("kij,ij->kj", mixed.reshape(-1, *columns.shape), columns)
    return result


def _low_rank(matrix: Array, accuracy: float) -> tuple[Array, Array]:
    """A basis and coefficients that give each column within `accuracy`. The matrix is used up."""
    bases: list[Array] = []
    rng, coefficients = np.random.default_rng(0), []
    while not bases or np.einsum("ij,ij->j", matrix, matrix).max() > accuracy**2:
        checkpoint()
        mix = rng.standard_normal((matrix.shape[1], min(32, *matrix.shape)))
        bases.append(qr(product(matrix, mix))[0])
        coefficients.append(product(bases[-1].T, matrix))
        matrix -= product(bases[-1], coefficients[-1])
    return np.hstack(bases), np.vstack(coefficients)


def _grouped(keys: Indices) -> list[Indices]:
    """The positions of each distinct key."""
    order = np.argsort(keys, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(keys[order])) + 1)
