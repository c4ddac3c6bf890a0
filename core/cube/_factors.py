"""Exact factors of the covariance matrix of a table's readings, and the choice between them."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple, Protocol

import numpy as np

from .._arrays import Array, Indices, pieces
from .._feedback import Feedback
from .._sparse import csr
from .._threads import checkpoint, thread_map
from ..linalg import LEAST_VARIANCE, Cholesky, NearSingular, product
from ._bands import BandSupport
from ._model import CubeModel
from ._sweep import Across, Sweep, sweep_size
from ._table import Table

_MOST_SERIES = 1500  # for a sweep, which takes eigenvectors of that size


class Factor(Protocol):
    """K^-1 for the readings of `table`, in some form."""

    table: Table

    def solve(self, right: Array) -> Array:
        """K^-1 times one column or several."""

    def explained(self, points: Array, band_of: Indices, bands: BandSupport) -> Array:
        """c' K^-1 c at points of the plane, each on its own band."""

    def forms(self, across: Across, bands: BandSupport) -> Iterator[tuple[int, Array]]:
        """Each band's number, with the matrix c' K^-1 c for the columns of `across` on it."""

    def inverse_diagonal(self) -> Array:
        """The diagonal of K^-1."""

    def inverse_blocks(self, group_of: Indices) -> list[tuple[Indices, Array]]:
        """For each group of readings, its rows and at least the lower half of its block of K^-1."""


class Cost(NamedTuple):
    """What the cheaper factor takes: multiplications and additions, and memory."""

    operations: float
    bytes: float
    states: int  # of the sweep; 0 if a dense factor is cheaper


def cost(model: CubeModel, table: Table, noise: Array) -> Cost:
    """The cost of `factorise`, and of one pass back over it."""
    count = float(table.count)
    dense = Cost(count**3, 8 * count**2, 0)
    if len(table.levels) < 3 or len(np.unique(table.series_of)) > min(_MOST_SERIES, count / 3):
        return dense
    states, stage = sweep_size(model, table, noise)
    operations = count * (8 * states**2 + 10 * states * stage + 2 * stage**2)
    return min(dense, Cost(operations, 8 * count * (2 * states + stage), max(states, 1)))


def factorise(model: CubeModel, table: Table, noise: Array, feedback: Feedback) -> Factor:
    """The cheaper factor. Noise is added if rounding, or the sweep's own error, calls for it."""
    kind = Sweep if cost(model, table, noise).states else Dense
    for digits in range(0, 8, 2):
        try:
            added = LEAST_VARIANCE * 10.0**digits * model.partial_sill
            return kind(model, table, np.maximum(noise, added), feedback)
        except NearSingular:
            continue
    raise NearSingular


class Dense:
    """The inverse Cholesky factor of the whole matrix."""

    def __init__(self, model: CubeModel, table: Table, noise: Array, feedback: Feedback) -> None:
        self._model, self.table, self._feedback = model, table, feedback.quiet()
        sites, matrix = table.sites, np.diag(noise)

        def fill(rows: slice) -> None:
            matrix[rows, : rows.stop] += model.matrix(sites[rows], sites[: rows.stop])

        list(thread_map(fill, pieces(len(sites), 2**19 // len(sites)), feedback))
        self._whitener = Cholesky(matrix).whitener()

    def solve(self, right: Array) -> Array:
        """As `Factor.solve`."""
        return product(self._whitener.T, product(self._whitener, right))

    def explained(self, points: Array, band_of: Indices, bands: BandSupport) -> Array:
        """As `Factor.explained`."""
        model, table, result = self._model, self.table, np.empty(len(points))
        for part in pieces(len(points), 512):
            checkpoint()
            numbers, number_of = np.unique(band_of[part], return_inverse=True)
            own, toward = bands[numbers], np.zeros((table.count, len(number_of)))
            for kind, across in model.across(table.places, points[part]).items():
                along = own.toward(model, kind, table.layers)[:, number_of]
                toward += across[table.place_of] * along[table.layer_of]
            white = product(self._whitener, toward)
            result[part] = np.einsum("ij,ij->j", white, white)
        return result

    def forms(self, across: Across, bands: BandSupport) -> Iterator[tuple[int, Array]]:
        """As `Factor.forms`."""
        table, own, layer_of = self.table, self.table.layers, self.table.layer_of
        columns = {k: a[table.place_of] for k, a in across.items() if a.any()}
        # Columns that each stand for one place are nearly all zeros.
        sparse = {k: csr(a.T) for k, a in columns.items() if np.mean(a != 0) < 0.02}
        transposed = np.ascontiguousarray(self._whitener.T)

        def form(number: int) -> tuple[int, Array]:
            band = bands[[number]]
            along = {k: band.toward(self._model, k, own)[layer_of, 0] for k in columns}
            if len(sparse) == len(columns):
                white = sum(sparse[k].multiply(along[k]).tocsr() for k in columns) @ transposed
            else:
                white = product(sum(columns[k].T * along[k] for k in columns), transposed)
            return number, product(white, white.T)

        return thread_map(form, range(len(bands)), self._feedback)

    def inverse_diagonal(self) -> Array:
        """As `Factor.inverse_diagonal`."""
        return np.einsum("ij,ij->j", self._whitener, self._whitener)

    def inverse_blocks(self, group_of: Indices) -> list[tuple[Indices, Array]]:
        """As `Factor.inverse_blocks`."""
        groups = [np.flatnonzero(group_of == n) for n in range(group_of.max() + 1)]
        sides = (self._whitener[:, rows] for rows in groups)
        return [(rows, product(side.T, side)) for rows, side in zip(groups, sides)]
