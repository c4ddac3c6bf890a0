"""Which conditional densities make up the Vecchia likelihood."""

from __future__ import annotations

import numpy as np

from .._arrays import Array, Indices
from .._feedback import Feedback
from .._threads import thread_map
from ..geometry import search_tree
from ..linalg import cond, inv, product
from ._data import FitData
from ._likelihood import RestrictedLikelihood

EXACT_SITES = 300  # up to here the exact likelihood is as quick
_HEAD = 100  # the widely spread sites of a large survey whose joint density is exact
NEIGHBOURS = 15
_BY_SIZE = 0.6  # the share of the rows dealt out by the levels' sizes; the rest go evenly


class Vecchia:
    """Makes likelihoods of up to `most_terms` terms; exact ones if the survey is small."""

    def __init__(self, data: FitData, feedback: Feedback, most_terms: int) -> None:
        self._data, self._feedback, self._most_terms = data, feedback, most_terms
        self.exact = len(data.sites) <= EXACT_SITES
        self._metric = np.diag(1 / data.spans)
        self._neighbours: Neighbours | None = None

    def differs(self, metric: Array) -> bool:
        """Whether the metric stretches some direction by half more than the neighbours' does."""
        return not self.exact and bool(cond(metric @ inv(self._metric)) > 1.5)

    def likelihood(self, terms: int, metric: Array | None = None) -> RestrictedLikelihood:
        """The likelihood of about `terms` sites, each given its nearest under `metric`."""
        data = self._data
        if self.exact:
            return RestrictedLikelihood(data, len(data.sites), None, self._feedback)
        if self._neighbours is None or (metric is not None and self.differs(metric)):
            self._metric = self._metric if metric is None else metric
            points = product(data.sites, self._metric.T)
            self._neighbours = Neighbours(points, _HEAD, self._most_terms, self._feedback)
        return RestrictedLikelihood(data, _HEAD, self._neighbours.rows(terms), self._feedback)


class Neighbours:
    """About `budget` rows, each the nearest earlier points of a point and then that point.

    The points from `start` on are cut into levels of growing size. Every level keeps some rows,
    since only the sparse early levels say anything about the long range.
    """

    def __init__(self, points: Array, start: int, budget: int, feedback: Feedback) -> None:
        edges = [len(points)]
        while edges[-1] > start:  # each level needs a tree, so the costly ones are further apart
            edges.append(max(start, edges[-1] // (4 if edges[-1] > 16 * budget else 2)))
        self._sizes = -np.diff(edges)
        # Ties between equal distances must not be left to rounding.
        nudges = 1e-9 * np.random.RandomState(1).random_sample((10007, points.shape[1]))
        points = points + np.resize(nudges, points.shape)
        levels = zip(edges, _allot(self._sizes, budget))
        self._levels = list(thread_map(lambda level: _level(points, *level), levels, feedback))

    def rows(self, budget: int) -> Indices:
        """About `budget` of the rows."""
        counts = _allot(self._sizes, budget)
        return np.concatenate([level[-count:] for level, count in zip(self._levels, counts)])


def _allot(sizes: Array, budget: int) -> Indices:
    """Share the budget among the levels, giving none more than its size."""
    shares = _BY_SIZE * sizes / sizes.sum() + (1 - _BY_SIZE) / len(sizes)
    counts = np.minimum(shares * budget, sizes)
    for _ in sizes:
        room = counts < sizes
        if room.any():
            counts[room] += (budget - counts.sum()) * shares[room] / shares[room].sum()
            counts = np.minimum(counts, sizes)
    return np.maximum(counts.round().astype(int), 1)


def _level(points: Array, end: int, count: int) -> Indices:
    """The rows of the `count` points before `end`."""

    tree = search_tree(points[:end], leafsize=64)
    rows = np.empty((count, NEIGHBOURS + 1), dtype=np.intp)
    rows[:, -1] = np.arange(end - count, end)
    waiting, asked = np.arange(count), int(NEIGHBOURS * end / (end - count)) + 3
    while len(waiting):
        targets = rows[waiting, -1]
        near = tree.query(points[targets], min(asked, end))[1]
        earlier = near < targets[:, None]
        found = np.cumsum(earlier, axis=1)
        done = found[:, -1] >= NEIGHBOURS
        chosen = earlier & (found <= NEIGHBOURS) & done[:, None]
        rows[waiting[done], :-1] = near[chosen].reshape(-1, NEIGHBOURS)
        waiting, asked = waiting[~done], 2 * asked
    return rows
