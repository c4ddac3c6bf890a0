"""A sparse inverse Cholesky factor of a covariance matrix (Vecchia, 1988).

Taken in a scattered order, each point is predicted from a few earlier neighbours. The early points
are far apart and the late ones close, so the factor sees every scale.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import reduce
from typing import Callable

import numpy as np
from scipy.spatial import cKDTree

from .._arrays import Array, Indices, as_unit, pieces
from .._feedback import Feedback
from .._kd_tree import search_tree
from .._sparse import Sparse, csr
from .._threads import thread_map

# Covariances of points (coordinates, members, groups) with one point (coordinates, groups) each.
Between = Callable[[Array, Array], Array]

_BATCH = 4096  # at most 2^15, for the sort of sixteen bits
_NEARLY = 1.0  # neighbours may be this much farther than the nearest: a quicker search, as good
_BAND, _MOST_BANDS = 2**17, 4  # rows for one thread; each band makes a whole vector


class VecchiaFactor:
    """A preconditioner. Row i holds `values` in `columns`, the last of which is i itself."""

    def __init__(self, columns: Indices, values: Array) -> None:
        count = len(columns)
        bands = pieces(count, max(_BAND, -(-count // _MOST_BANDS)))
        self._bands = [_band(columns[rows], values[rows], count) for rows in bands]
        self.variances = values[:, -1].astype(float) ** -2  # of each point, given its neighbours

    def __call__(self, residual: Array) -> tuple[Array, Array]:
        """The approximate solution, and the residual's largest size in standard deviations."""
        unit, scale = as_unit(residual, self._bands[0].dtype.type)

        def apply(band: Sparse) -> tuple[Array, Array]:
            scores = band @ unit
            return band.T @ scores, np.abs(scores).max(axis=0)

        several = len(self._bands) > 1
        steps, sizes = zip(
            *(thread_map(apply, self._bands) if several else map(apply, self._bands))
        )
        step = np.multiply(reduce(np.add, steps), scale, dtype=float)
        return step, np.max(sizes, axis=0) * scale

    def draw(self, rng: np.random.Generator, count: int) -> Array:
        """Random columns whose covariance is the approximate inverse."""
        return sum(band.T @ rng.normal(size=(band.shape[0], count)) for band in self._bands)


def _band(columns: Indices, values: Array, count: int) -> Sparse:
    """Some rows as a matrix on the same memory, which scipy's constructor would copy."""
    band = csr((len(columns), count), dtype=values.dtype)
    band.data, band.indices = values.ravel(), columns.ravel()
    band.indptr = np.arange(0, columns.size + 1, columns.shape[1], dtype=columns.dtype)
    return band


def vecchia_factor(
    points: Array,
    between: Between,
    noise: Array,
    neighbours: int,
    feedback: Feedback,
    search: Array | None = None,
    curve: Indices | None = None,
    precision: type = float,
) -> VecchiaFactor:
    """The factor for points with this noise. Neighbours are found among `search`, if given.

    `curve`, the points' order along a space-filling curve, saves a fifth of a solve's iterations.
    In single `precision`, `between` gets offsets from one of the points.
    """
    count, places = len(points), points if search is None else search
    neighbours = min(neighbours, count - 1)
    rank = np.random.default_rng(0).permutation(count) if curve is None else spread_ranks(curve)
    columns = np.empty((count, neighbours + 1), np.int32)
    values: Array = np.empty(columns.shape, precision)
    coordinates = np.ascontiguousarray(points.T)

    def batches() -> Iterator[tuple[cKDTree, Indices, Indices, int]]:
        # The points of one stage look for neighbours among themselves and all earlier stages.
        start = 0
        while start < count:
            stop = min(count, max(4 * neighbours + 1, math.ceil(1.5 * start)))
            known = np.flatnonzero(rank < stop)
            tree = search_tree(places.take(known, 0))
            new = known[rank[known] >= start]
            wanted = stop if start == 0 else neighbours + 1 + neighbours // 3
            yield from ((tree, known, new[rows], wanted) for rows in pieces(len(new), _BATCH))
            start = stop

    def fill(batch: tuple[cKDTree, Indices, Indices, int]) -> None:
        tree, known, rows, wanted = batch
        found = known[tree.query(places.take(rows, 0), np.arange(wanted) + 1, eps=_NEARLY)[1]]
        # Each row's earlier points come first. One long sort is quicker than many short ones.
        keys = 2 * np.arange(len(rows), dtype=np.uint16)[:, None] + (
            rank[found] >= rank[rows, None]
        )
        first = np.argsort(keys.ravel(), kind="stable").reshape(keys.shape)[:, :neighbours]
        group = np.vstack([found.take(first.T), rows])
        # A later point, which only fills up the row, is given so much noise that it has no say.
        silenced = np.where(rank[group] >= rank[rows], np.inf, noise[group])
        silenced[-1] = noise[rows]
        columns[rows] = group.T
        members = coordinates.take(group, axis=1)
        if precision is not float:
            members = (members - members[:, -1:]).astype(precision)
        values[rows] = last_rows(between, members, silenced.astype(precision, copy=False)).T

    for done, _ in enumerate(thread_map(fill, batches(), feedback)):
        feedback.progress(done * _BATCH / (count + 20 * _BATCH))
    return VecchiaFactor(columns, values)


def spread_ranks(curve: Indices) -> Indices:
    """Ranks that keep halving the steps along the curve (van der Corput's sequence)."""
    places, rank = np.zeros(1, np.intp), np.empty(len(curve), np.intp)
    while len(places) < len(curve):
        places = np.concatenate([2 * places, 2 * places + 1])
    rank[curve[places[places < len(curve)]]] = np.arange(len(curve))
    return rank


def last_rows(between: Between, groups: Array, noise: Array) -> Array:
    """The last row of the inverse Cholesky factor of each group, a column per group.

    Members with infinite noise are left out. Written out across the whole batch, which at this
    size is several times faster than LAPACK.
    """
    size, batch = noise.shape
    lower, pivots = np.empty((size, size, batch), noise.dtype), np.empty_like(noise)
    for j in range(size):
        column = between(groups[:, j:], groups[:, j])
        column -= np.einsum("ikb,kb->ib", lower[j:, :j], lower[j, :j])
        # What the field adds to the noise is never negative in exact arithmetic.
        pivots[j] = 1 / np.sqrt(np.maximum(column[0], 0) + noise[j])
        lower[j:, j] = column * pivots[j]
    row = np.empty_like(noise)
    row[-1] = pivots[-1]
    for j in reversed(range(size - 1)):
        row[j] = -np.einsum("ib,ib->b", lower[j + 1 :, j], row[j + 1 :]) * pivots[j]
    return row
