"""A sparse approximate inverse of the sites' covariance matrix (Vecchia, 1988).

Taken in random order, each site is predicted from a few earlier neighbours. The early sites are
far apart and the late ones close, so the factor sees every scale. Where noise hides the
differences between close sites, a few neighbours say little: such sites are pooled first, and
their departures from the pool's mean are treated as pure noise.
"""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np
from scipy.sparse import csr_matrix

from .._arrays import Array, Indices, pieces
from .._feedback import Feedback
from .._threads import thread_map
from ..covariance import Model
from ..geometry import search_tree
from ..variance import Clusters, Measurements, variogram

_BATCH = 2048
_POOLING = 0.4  # the variogram across a pool, at most, as a share of the noise of its mean


class Preconditioner:
    """Approximately solves with the covariance matrix of the sites, noise included."""

    def __init__(
        self, model: Model, sites: Array, noise: Array, neighbours: int, feedback: Feedback
    ) -> None:
        points, self._pool = model.isotropic(sites), None
        # Without noise nothing is hidden, and the tree is not worth building.
        if noise.max() > 1e-4 * model.partial_sill:
            clusters = Clusters(Measurements(points, noise, points[:, :0]))
            crowds = clusters.crowds(lambda side, mean: variogram(model, side) <= _POOLING * mean)
            if crowds is not None:
                self._pool = np.empty(len(noise), dtype=np.intp)
                sizes = crowds[1] - crowds[0]
                self._pool[clusters.tree.order] = np.repeat(np.arange(len(sizes)), sizes)
                self._precision = 1 / noise
                points, noise = clusters.pool(crowds).points, 1 / np.bincount(self._pool, 1 / noise)
                self._share = self._precision * noise[self._pool]
        self._factor, self.variances = _factor(model, points, noise, neighbours, feedback)

    def __call__(self, residual: Array) -> tuple[Array, float]:
        """The approximate solution, and the residual's largest size in standard deviations."""
        if self._pool is None:
            scores = self._factor @ residual
            return self._factor.T @ scores, float(np.abs(scores).max())
        means = np.bincount(self._pool, residual * self._share)
        scores, departures = self._factor @ means, residual - means[self._pool]
        result = self._precision * departures
        largest = max(np.abs(scores).max(), np.sqrt((result * departures).max()))
        return result + (self._factor.T @ scores)[self._pool] * self._share, float(largest)


def _factor(
    model: Model, points: Array, noise: Array, neighbours: int, feedback: Feedback
) -> tuple[csr_matrix, Array]:
    """The inverse Cholesky factor, a row per point, and each point's conditional variance."""
    count = len(points)
    neighbours = min(neighbours, count - 1)
    rank = np.random.default_rng(0).permutation(count)
    columns, values = np.empty((count, neighbours + 1), np.int32), np.empty((count, neighbours + 1))
    coordinates = np.ascontiguousarray(points.T)

    def batches() -> Iterator[tuple]:
        # The points of one stage look for neighbours among themselves and all earlier stages.
        start = 0
        while start < count:
            stop = min(count, max(4 * neighbours + 1, math.ceil(1.5 * start)))
            known = np.flatnonzero(rank < stop)
            tree, new = search_tree(points[known]), known[rank[known] >= start]
            wanted = stop if start == 0 else neighbours + 1 + neighbours // 3
            yield from ((tree, known, new[rows], wanted) for rows in pieces(len(new), _BATCH))
            start = stop

    def fill(batch: tuple) -> None:
        tree, known, rows, wanted = batch
        found = known[tree.query(points[rows], np.arange(wanted) + 1)[1]]
        first = np.argsort(rank[found] >= rank[rows, None], axis=1, kind="stable")[:, :neighbours]
        group = np.vstack([np.take_along_axis(found, first, axis=1).T, rows])
        # A later point, which only fills up the row, is given so much noise that it has no say.
        silenced = np.where(rank[group] >= rank[rows], 1e30 * model.sill, noise[group])
        silenced[-1] = noise[rows]
        columns[rows], values[rows] = group.T, _last_row(model, coordinates, group, silenced).T

    for done, _ in enumerate(thread_map(fill, batches(), feedback)):
        feedback.progress(done * _BATCH / (count + 20 * _BATCH))
    starts = np.arange(count + 1) * (neighbours + 1)
    factor = csr_matrix((values.ravel(), columns.ravel(), starts), shape=(count, count))
    return factor, values[:, -1] ** -2.0


def _last_row(model: Model, coordinates: Array, group: Indices, noise: Array) -> Array:
    """The last row of the inverse Cholesky factor of each group, a column per group.

    Written out across the whole batch, which at this size is several times faster than LAPACK.
    """
    size, batch = group.shape
    places = [axis[group] for axis in coordinates]
    lower = np.empty((size, size, batch))
    for j in range(size):
        column = model.radial(np.sqrt(sum((axis[j:] - axis[j]) ** 2 for axis in places)))
        column[0] += noise[j]
        column -= np.einsum("ikb,kb->ib", lower[j:, :j], lower[j, :j])
        column[0] = np.maximum(column[0], noise[j])  # true in exact arithmetic
        lower[j:, j] = column / np.sqrt(column[0])
    row = np.empty((size, batch))
    row[-1] = 1 / lower[-1, -1]
    for j in reversed(range(size - 1)):
        row[j] = -np.einsum("ib,ib->b", lower[j + 1 :, j], row[j + 1 :]) / lower[j, j]
    return row
