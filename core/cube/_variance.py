"""Variances for a known mean under a sum of terms: C(x, x) - c' K^-1 c, block by block.

On one band, c is linear in the few correlations s of a cell with the places. So c' K^-1 c is a
small quadratic form s' M s, and the readings are met once for each band, not for each cell.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Iterator
from functools import cached_property
from typing import Callable, cast

import numpy as np

from .._arrays import Array, Indices, distinct, pieces
from .._feedback import Feedback
from .._threads import checkpoint, thread_map
from ..covariance import split
from ..geometry import Tree, thin
from ..linalg import product, qr
from ..variance import Variances
from ._bands import BandSupport, grouped
from ._factors import Factor
from ._neighbourhoods import Neighbourhoods
from ._sums import TermSums, map_correlations, map_kinds, unstack

_FEW_CORRELATIONS = 160  # up to here, forms are applied as they are
_CELLS_A_BASIS = 2048
_KEPT_VALUES = 2**24  # of the forms held at a time


class BlockVariance:
    """A `VarianceEngine` for targets like `points` on `bands`; `error` is its largest excess."""

    def __init__(
        self,
        around: Neighbourhoods,
        basis_sums: TermSums,
        points: Array,
        bands: BandSupport,
        tolerance: float,
        feedback: Feedback,
    ) -> None:
        self._around, self._model, self._bands = around, around.model, bands
        self._basis_sums, self._feedback, self.cusps = basis_sums, feedback, around.table.sites
        self._size, self.error = around.choose_size(thin(points, 4000), bands, tolerance, feedback)
        local = f"from {self._size:,} places at a time; spot check {self.error:.2%}"
        self.description = local if self._size else "exact"
        self._tolerance = tolerance
        self._kept: dict[bytes, Array] = {}

    def part(self, low: Array, high: Array) -> BlockVariance:
        """The same engine, since a series informs every level."""
        return self

    def on(self, points: Array, bands: BandSupport, feedback: Feedback) -> Array:
        """The variance at every cell of the plane on each band: (bands, points)."""
        around, model = self._around, self._model
        result = bands.within(model, *model.kinds)[:, None].repeat(len(points), axis=1)
        if not map_kinds(model):
            return result
        if not self._size:
            return result - self._explained(around.whole, points, bands, feedback)
        if self._shares_forms:
            return result - self._explained(None, points, bands, feedback)

        def fill(task: tuple[Indices, Indices]) -> None:
            cells, own = task
            factor = around.factor(around.rows(points[cells], bands[own], self._size))
            found = self._explained(factor, points[cells], bands[own], feedback.quiet())
            result[own[:, None], cells] -= found

        patches = around.patches(points, self._size)
        self._run(fill, list(itertools.product(patches, self._slabs(bands))), feedback)
        return result

    def at(self, points: Array) -> Variances:
        """The variances at rows."""
        if not len(points):
            return Variances.zeros(0, self._basis_sums.count)
        places, layers = self._around.table.split(points)
        layers, layer_of = distinct(layers)
        return self.each_on(places, layer_of, BandSupport.of(layers))

    def each_on(self, points: Array, band_of: Indices, bands: BandSupport) -> Variances:
        """The variances at points of the plane, each on its own band."""
        result = bands.within(self._model, *self._model.kinds)[band_of]

        def subtract(own: Indices, _: Indices, factor: Factor) -> None:
            result[own] -= factor.explained(points[own], band_of[own], bands)

        self._by_blocks(points, band_of, bands, subtract, self._feedback)
        basis = self._basis_sums.at(points, band_of, bands, self._feedback).T
        return Variances(result / self._model.sill, basis, np.full(len(points), self.error))

    def inverse_diagonal(self, feedback: Feedback) -> Array:
        """The diagonal of the inverse covariance matrix of the table's own rows."""
        table = self._around.table
        result, bands = np.empty(table.count), BandSupport.of(table.layers)

        def fill(own: Indices, readings: Indices, factor: Factor) -> None:
            result[own] = factor.inverse_diagonal()[np.searchsorted(readings, own)]

        self._by_blocks(table.split(table.sites)[0], table.layer_of, bands, fill, feedback)
        return result

    def _slabs(self, bands: BandSupport) -> list[Indices]:
        return grouped(self._around.slab_of(split(bands.own)[0], self._size))

    def _by_blocks(
        self,
        points: Array,
        band_of: Indices,
        bands: BandSupport,
        use: Callable[[Indices, Indices, Factor], None],
        feedback: Feedback,
    ) -> None:
        """Hand each block's targets among the points, its readings and its factor to `use`."""
        around, levels = self._around, split(bands.own)[0][band_of]
        if not self._size:
            return use(np.arange(len(points)), np.arange(around.table.count), around.whole)

        def run(own: Indices) -> None:
            readings = around.rows(points[own], bands[np.unique(band_of[own])], self._size)
            use(own, readings, around.factor(readings))

        slabs, patches = around.slab_of(levels, self._size), around.patches(points, self._size)
        return self._run(run, [p[own] for p in patches for own in grouped(slabs[p])], feedback)

    def _run(self, work: Callable, tasks: list, feedback: Feedback) -> None:
        """A block of all the places shares its own work among the threads."""
        alone = self._size >= len(self._around.table.places)
        for done, _ in enumerate(map(work, tasks) if alone else thread_map(work, tasks, feedback)):
            feedback.progress((done + 1) / len(tasks))

    def _explained(
        self, factor: Factor | None, points: Array, bands: BandSupport, feedback: Feedback
    ) -> Array:
        """c' K^-1 c as (bands, points). Shared forms need no factor."""
        model, table = self._model, factor.table if factor else self._around.table
        places, result = table.places, np.empty((len(bands), len(points)))
        width = len(map_correlations(model, places, points[:1]))
        few = width <= _FEW_CORRELATIONS
        order = np.arange(len(points)) if few else Tree(points).order
        parts = [
            order[part] for part in pieces(len(points), 2**17 // width if few else _CELLS_A_BASIS)
        ]
        # Errors count against the least variance that a cell can have.
        least = bands.within(model, "station").min() + model.nugget * bands.are_instants
        least /= model.sill
        accuracy = self._tolerance / 40 * max(least, 0.02)

        def fill(cells: Indices, numbers: list[int], forms: Array | None) -> None:
            own = map_correlations(model, places, points[cells])
            if not few:  # the correlations of nearby cells with many places span few vectors
                basis, own = _low_rank(own, accuracy)
                if forms is None:
                    found = dict(
                        cast(Factor, factor).forms(unstack(model, len(places), basis), bands)
                    )
                    forms = np.array([found[number] for number in numbers])
                else:
                    forms = product(basis.T, product(forms, basis))
            shares = _quadratic(np.asarray(forms) / model.sill, own, least)
            result[np.array(numbers)[:, None], cells] = model.sill * shares

        batches: Iterable[tuple[list[int], Array | None]] = [(list(range(len(bands))), None)]
        if few or table.has_stations or not factor:
            batches = self._forms(factor, bands, width)
        done = 0
        for numbers, forms in batches:
            for _ in thread_map(lambda cells: fill(cells, numbers, forms), parts, feedback):  # noqa: B023
                done += len(numbers)
                feedback.progress(done / len(bands) / len(parts))
        return result

    @cached_property
    def _shares_forms(self) -> bool:
        """Whether all windows take all the places, and the forms of all bands fit in memory."""
        places = self._around.table.places
        width = len(map_correlations(self._model, places, places[:1]))
        everywhere = not self._size or self._size >= len(places)
        return everywhere and len(self._bands) * width**2 <= _KEPT_VALUES

    def _forms(
        self, factor: Factor | None, bands: BandSupport, width: int
    ) -> Iterator[tuple[list[int], Array]]:
        """Some bands at a time, with their forms."""
        if factor and not self._shares_forms:
            across = unstack(self._model, len(factor.table.places), np.eye(width))
            found: Iterator = factor.forms(across, bands)
        else:
            self._kept = self._kept or dict(self._all_forms(width))
            found = enumerate(self._kept[key] for key in bands.keys)
        while batch := dict(itertools.islice(found, max(_KEPT_VALUES // 2 // width**2, 1))):
            yield list(batch), np.array(list(batch.values()))

    def _all_forms(self, width: int) -> Iterator[tuple[bytes, Array]]:
        around, places = self._around, self._around.table.places
        across = unstack(self._model, len(places), np.eye(width))
        for own in self._slabs(self._bands) if self._size else [np.arange(len(self._bands))]:
            bands, some = self._bands[own], across
            if self._size:
                rows = around.rows(places, bands, self._size)
                factor, present = around.factor(rows), np.unique(around.table.place_of[rows])
                some = {kind: columns[present] for kind, columns in across.items()}
            else:
                factor = around.whole
            yield from ((bands.keys[number], form) for number, form in factor.forms(some, bands))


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
