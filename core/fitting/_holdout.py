"""Predicts whole passes from the others, quickly enough to compare many models.

The survey is cut into windows small enough for dense algebra, and each pass is left out of its
window's ordinary kriging system.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._arrays import Array, Indices, squared_distances
from .._feedback import Feedback
from .._threads import thread_map
from ..covariance import Model
from ..geometry import search_tree
from ..kriging import leave_group_out
from ..linalg import Cholesky, product
from ..operators import lower_half
from ._rivals import RIVALS, weighted_by_distance
from ._tracks import pass_gap, trace_passes, track_nodes, usual_azimuth

_WINDOW = 800  # nodes: about 18 passes, so that most have others on both sides
_MOST_WINDOWS = 7  # 5,000 nodes tell apart models that differ by 1%
_APART = 0.6  # in gaps: with another pass nearer than this, a site tests no gap
_FEWEST_PASSES = 3  # in a window; with fewer, none lies between two others


class _PassWindow(NamedTuple):
    nodes: Indices  # pass by pass
    passes: list[slice]


class PassHoldout:
    """`rows` are the sites that get a prediction, and `passes` the pass of each. Those marked
    `across` are predicted over a gap; the others lie at a crossing, an overlap or a break."""

    def __init__(self, sites: Array, gap: float, feedback: Feedback) -> None:
        self.gap, self._sites, self._feedback = gap, sites, feedback
        node, self._points = track_nodes(sites, gap)
        windows = list(_halves(self._points, np.arange(len(self._points))))
        chosen = np.random.RandomState(0).permutation(len(windows))[:_MOST_WINDOWS]
        traced = np.sort(np.concatenate([windows[number] for number in chosen]))
        self._pass = np.full(len(self._points), -1)
        self._pass[traced] = trace_passes(self._points[traced], gap, feedback)
        self.azimuth = usual_azimuth(self._points[traced], self._pass[traced])
        self._windows: list[_PassWindow] = []
        used = np.zeros(len(self._points), dtype=bool)
        for number in chosen:
            nodes = windows[number][np.argsort(self._pass[windows[number]], kind="stable")]
            edges = [*np.unique(self._pass[nodes], return_index=True)[1], len(nodes)]
            if len(edges) > _FEWEST_PASSES:
                self._windows.append(_PassWindow(nodes, [*map(slice, edges, edges[1:])]))
                used[nodes] = True
        self.rows = np.flatnonzero(used[node])
        self._node = node[self.rows]
        self.density = len(self.rows) / (int(used.sum()) or 1)  # sites to a node
        self.passes = self._pass[self._node]
        apart = np.zeros(len(self._points), dtype=bool)
        apart[traced] = _apart(self._points[traced], self._pass[traced], _APART * gap)
        self.across = apart[self._node] | (not apart[self._node].any())

    def predict(
        self, model: Model, values: Array, noise: Array, feedback: Feedback | None = None
    ) -> tuple[Array, Array]:
        """The estimate and variance of each of `rows`, given the values and their error variances
        at all sites. The sites of a node count as repeats. Work that outlives the fit brings its
        own `feedback`."""
        feedback = feedback or self._feedback
        own = noise[self.rows] + max(model.nugget, 1e-8 * model.sill)
        precision = np.bincount(self._node, 1 / own, len(self._points))
        sums = np.bincount(self._node, values[self.rows] / own, len(self._points))

        def within(window: _PassWindow) -> Array:
            nodes, weight = window.nodes, precision[window.nodes]
            matrix = lower_half(model, self._points[nodes], feedback)
            matrix[np.diag_indices(len(nodes))] += 1 / weight
            estimate, variance = _left_out(matrix, sums[nodes] / weight, window.passes)
            return np.array([estimate, np.maximum(variance - 1 / weight, 0)])

        found = np.zeros((2, len(self._points)))
        for window, part in zip(self._windows, thread_map(within, self._windows, feedback)):
            found[:, window.nodes] = part
        return found[0, self._node], found[1, self._node] + own

    def scatter(self, values: Array) -> float:
        """The semivariance of successive readings, less the spikes that would dominate it."""
        sites = self._sites[self.rows]
        near = self.rows[search_tree(sites).query(sites, 2)[1]]
        halves = np.square(values[near[:, 0]] - values[near[:, 1]]) / 2
        return float(np.minimum(halves, np.quantile(halves, 0.99)).mean())

    def inverse_distance(self, values: Array, most: int) -> tuple[Indices, Array]:
        """About `most` positions among `rows`, and there each rival's estimate from the same
        sites that `predict` uses."""
        chosen, found = [], []
        for window in self._windows:
            inside = np.flatnonzero(np.isin(self._node, window.nodes))
            inside = inside[np.lexsort([values[self.rows[inside]], self._node[inside]])]
            sites, known = self._sites[self.rows[inside]], values[self.rows[inside]]
            count = min(most // len(self._windows), 2 * 10**6 // len(inside))
            some = np.random.RandomState(0).permutation(len(inside))[:count]
            squared = squared_distances(sites[some] - sites[0], sites - sites[0])
            squared[self.passes[inside[some], None] == self.passes[inside]] = np.inf
            widest = min(max(neighbours for neighbours, _ in RIVALS), len(inside))
            near = np.argpartition(squared, widest - 1, axis=1)[:, :widest]
            near = np.take_along_axis(near, np.take_along_axis(squared, near, 1).argsort(), 1)
            distance = np.sqrt(np.take_along_axis(squared, near, 1))
            chosen.append(inside[some])
            found.append([weighted_by_distance(distance, known[near], *rival) for rival in RIVALS])
        return np.concatenate(chosen), np.concatenate(found, axis=1)


def find_passes(sites: Array, tracks: str, feedback: Feedback) -> PassHoldout | None:
    """How to leave whole passes out, if the sites lie along any. `tracks` is as for `fit`."""
    gap = None if tracks == "no" else pass_gap(sites, insist=tracks == "yes")
    holdout = PassHoldout(sites, gap, feedback) if gap else None
    if holdout and len(holdout.rows):
        return holdout
    if tracks == "yes":
        feedback.warn("TRACKS=yes has no effect: the sites do not form three passes or more.")
    return None


def _apart(points: Array, passes: Indices, distance: float) -> Array:
    """Whether each point has none of another pass within the distance."""
    pairs = search_tree(points).query_pairs(distance, output_type="ndarray")
    apart = np.ones(len(points), dtype=bool)
    apart[pairs[passes[pairs[:, 0]] != passes[pairs[:, 1]]]] = False
    return apart


def _halves(points: Array, rows: Indices) -> Iterator[Indices]:
    """Cut across the longer side until the parts are windows."""
    parts = -(-len(rows) // _WINDOW)
    if parts <= 1:
        yield rows
        return
    rows = rows[np.argsort(points[rows, np.ptp(points[rows], axis=0).argmax()], kind="stable")]
    middle = len(rows) * (parts // 2) // parts
    yield from _halves(points, rows[:middle])
    yield from _halves(points, rows[middle:])


def _left_out(matrix: Array, values: Array, groups: list[slice]) -> Array:
    """Ordinary kriging's estimates and error variances, with each group left out in turn."""
    root = Cholesky(matrix).whitener()  # K^-1 is root' root
    ones = root.sum(axis=1) @ root
    weights = root @ (values - ones @ values / ones.sum()) @ root
    found = np.empty((2, len(values)))
    for group in groups:
        columns = root[group.start :, group]
        block = product(columns.T, columns) - np.outer(ones[group], ones[group]) / ones.sum()
        errors, variances, _ = leave_group_out(block, weights[group])
        found[:, group] = values[group] - errors, variances
    return found
