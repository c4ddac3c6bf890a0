"""Approximate inverses of the readings' covariance matrix."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np
from scipy import fft
from scipy.sparse import csr_matrix

from .._arrays import Array, Indices, bounds, pieces, squared_distances
from .._feedback import Feedback
from .._threads import thread_count, thread_map
from ..geometry import search_tree
from ..linalg import product
from ..lowrank.separable import spectrum
from ._model import CubeModel
from ._table import Table

_MOST_EIGENVECTORS = 1200
_NEIGHBOURS = 30


class KroneckerInverse:
    """The inverse for the table without its gaps, from the eigenvectors of its two axes."""

    name = "Kronecker"

    @staticmethod
    def suits(table: Table) -> bool:
        """Whether the table is full enough, and its places few enough."""
        return table.filled > 0.2 and len(table.places) <= 2500 and table.is_compact

    def __init__(self, model: CubeModel, table: Table, noise: Array, feedback: Feedback) -> None:
        self._table = table
        sizes, self._across = spectrum(model.space.covariance(table.places, table.places))
        feedback.check()
        self._along, factor, term = _level_spectrum(model, table.levels)
        least = (1e-9 if table.filled == 1 else 1e-4) * model.partial_sill
        typical = max(float(np.median(noise)), least)
        self._reciprocal = 1 / (np.outer(sizes, factor) + typical)
        # The term that all places share has rank one at each level frequency (Sherman-Morrison).
        self._ones = self._across.sum(axis=0)
        self._gain = term / (1 + term * (self._ones**2 @ self._reciprocal))
        # A reading far noisier than the rest is nearly independent of them.
        own = 1 / float(self._reciprocal.mean())
        self._scale = np.sqrt(own / (own + np.maximum(noise - typical, 0)))

    def __call__(self, residual: Array) -> Array:
        waves = product(self._across.T, self._table.spread(residual * self._scale))
        if self._along is None:
            waves = fft.dct(waves, norm="ortho", workers=thread_count())
        else:
            waves = product(waves, self._along)
        waves *= self._reciprocal
        waves -= self._reciprocal * np.outer(self._ones, self._gain * (self._ones @ waves))
        if self._along is None:
            waves = fft.idct(waves, norm="ortho", workers=thread_count())
        else:
            waves = product(waves, self._along.T)
        return product(self._across, waves).ravel()[self._table.cells] * self._scale


def _level_spectrum(model: CubeModel, levels: Array) -> tuple[Array | None, Array, Array]:
    """A basis along the levels (None for cosines), and the diagonals of both factors in it."""
    count = len(levels)
    if count <= _MOST_EIGENVECTORS:
        factor, term = model.factors(model.level_correlation(levels[:, None] - levels))
        vectors = spectrum(factor + term / model.partial_sill)[1]
        diagonals = (np.einsum("ij,ij->j", vectors, product(m, vectors)) for m in (factor, term))
        return (vectors, *(np.maximum(diagonal, 0) for diagonal in diagonals))  # type: ignore[return-value]
    lags = np.arange(count + 1)
    along = model.level_correlation(lags * np.median(np.diff(levels))) * (1 - lags / count)
    factor, term = model.factors(np.maximum(fft.dct(along, type=1)[:count], 0))
    factor = np.maximum(factor - model.space_share, 0)
    factor[0] += model.space_share * count
    return None, factor, term


class SparseInverse:
    """Each reading predicted from a few earlier ones, in random order (Vecchia, 1988)."""

    name = "Vecchia"

    def __init__(
        self, model: CubeModel, sites: Array, table: Table, noise: Array, feedback: Feedback
    ) -> None:
        count = len(sites)
        points = np.column_stack([model.space.isotropic(sites[:, :2]), sites[:, 2]])
        noise = noise + 1e-9 * model.partial_sill
        order = np.random.default_rng(0).permutation(count)
        searched = (points * [1, 1, level_stretch(table, model)])[order]
        points, noise = points[order], noise[order]

        def fill(batch: tuple) -> tuple[Indices, Array]:
            tree, rows = batch
            found = tree.query(searched[rows], min(3 * _NEIGHBOURS // 2, tree.n))[1]
            first = np.argsort(found >= rows[:, None], axis=1, kind="stable")[:, :_NEIGHBOURS]
            group = np.column_stack([np.take_along_axis(found, first, axis=1), rows])
            # A later reading, which only fills up the row, gets so much noise that it has no say.
            silenced = np.where(group >= rows[:, None], 1e20 * model.sill, noise[group])
            silenced[:, -1] = noise[rows]
            return order[group], _last_rows(model, points[group], silenced)

        columns, values = map(np.concatenate, zip(*thread_map(fill, _batches(searched), feedback)))
        starts = np.arange(count + 1) * columns.shape[1]
        self._factor = csr_matrix((values.ravel(), columns.ravel(), starts), shape=(count, count))

    def __call__(self, residual: Array) -> Array:
        return self._factor.T @ (self._factor @ residual)


def level_stretch(table: Table, model: CubeModel | None = None) -> float:
    """The distance that a unit of level should count as, in a search for neighbours.

    In a series, one step counts as the way to the next station, so that both are found.
    """
    low, high = bounds(table.places)
    size, span = float(np.linalg.norm(high - low)) or 1.0, float(np.ptp(table.levels)) or 1.0
    if table.has_series:
        return 0.7 * size / math.sqrt(len(table.places)) * table.series_length / span
    return model.space.range / model.level_range if model else size / span


def _batches(points: Array) -> Iterator[tuple]:
    """Runs of rows, each with a search tree of the points up to a little past them."""
    start = 0
    while start < len(points):
        stop = min(len(points), max(3 * _NEIGHBOURS // 2, math.ceil(1.4 * start)))
        tree, rows = search_tree(points[:stop]), np.arange(start, stop)
        yield from ((tree, rows[part]) for part in pieces(len(rows), 256))
        start = stop


def _last_rows(model: CubeModel, groups: Array, noise: Array) -> Array:
    """The last row of the inverse Cholesky factor of each group of isotropic points."""
    across = model.space.radial(np.sqrt(squared_distances(groups[..., :2], groups[..., :2])))
    factor, term = model.factors(model.level_correlation(groups[..., 2:] - groups[:, None, :, 2]))
    matrices = across * factor + term
    diagonal = np.arange(noise.shape[1])
    matrices[:, diagonal, diagonal] += noise
    last = np.zeros((*noise.shape, 1))
    last[:, -1] = 1
    rows = np.linalg.solve(matrices, last)[..., 0]
    return rows / np.sqrt(np.abs(rows[:, -1:]))
