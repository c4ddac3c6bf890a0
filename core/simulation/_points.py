"""Draws the field at scattered points, given its values on the lattice.

Points are taken in turn (Vecchia, 1988). One on the lattice is drawn given the nodes around it and
the earlier points nearby, so that points in one cell are right together. Those beyond the lattice
follow, given nodes from all over it and the points near them. Without a lattice, this is
sequential Gaussian simulation from coarse to fine.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple, cast

import numpy as np
from scipy.linalg import cholesky, solve_triangular
from scipy.sparse import vstack
from scipy.sparse.linalg import splu

from .._arrays import Array, Indices, distinct, pieces, squared_distances
from .._feedback import Feedback
from .._grid import Grid
from .._sparse import Sparse, csr, sparse_identity
from .._threads import thread_map
from ..covariance import Model
from ..geometry import inside, search_tree
from ..linalg import last_rows, product
from ._stencil import JITTER, Stencil

_FEW, _MANY = 5_000, 50_000  # points, above which neighbourhoods are smaller
_ANCHORS = 600
_BLOCK = 1500  # points beyond the lattice that are drawn exactly
_SEEN = 900  # points on the lattice that those depend on
_BATCH = 1024
_SEQUENTIAL = 50  # neighbours where there is no lattice
_ROUNDS, _SHRINK = 30, 1.6  # of boxes that shrink by this factor, to order points
_EXACT = 1e-30  # of the sill: the noise that keeps a point on a node finite


class _Rows(NamedTuple):
    """For some points: the numbers of the values they regress on, the weights, and the sd left."""

    columns: Indices
    weights: Array
    sd: Array


class PointDraws:
    """Values are numbered nodes first, then points in the order in which they are drawn.

    Smaller neighbourhoods will do if the points are measured with noise: `noisy`.
    """

    def __init__(
        self,
        model: Model,
        lattice: Grid | None,
        points: Array,
        feedback: Feedback,
        noisy: bool = False,
    ) -> None:
        self._model, self._lattice, self._feedback = model, lattice, feedback
        self._size = size = lattice.size if lattice else 0
        self._order, self._near = _drawing_order(model, lattice, points)
        self._points, self.all_on_lattice = points[self._order], self._near == len(points)
        rows = [*(self._on_lattice(lattice, noisy) if lattice else ()), *self._beyond_lattice()]
        matrix = vstack([_sparse(part, size + len(points)) for part in rows], format="csr")
        self._sd = np.concatenate([part.sd for part in rows])
        del rows
        used = np.zeros(matrix.shape[1], dtype=bool)
        used[matrix.indices] = used[size:] = True
        # Only the nodes in use get a column, so that a draw need not copy the lattice.
        self.nodes = np.flatnonzero(used[:size])
        matrix = matrix[:, np.flatnonzero(used)]
        self._from_nodes = matrix[:, : len(self.nodes)]
        chain = (sparse_identity(len(points)) - matrix[:, len(self.nodes) :]).tocsc()
        self._chain = splu(chain, "NATURAL", diag_pivot_thresh=0, relax=1, panel_size=1)

    def draw(self, nodes: Array, noise: Array) -> Array:
        """The field at the points, from its values at `self.nodes` and a normal number each."""
        values = np.empty(len(noise))
        values[self._order] = self._chain.solve(self._from_nodes @ nodes + self._sd * noise)
        return values

    def sources(self, weights: Array) -> tuple[Array, Array, float]:
        """A weighted sum of the points, as nodes, their weights, and the variance of the rest."""
        back = self._chain.solve(weights[self._order], "T")
        lattice = cast(Grid, self._lattice)
        index = np.column_stack(np.unravel_index(self.nodes, lattice.shape)[::-1])
        nodes = index * lattice.step + lattice.start
        return nodes, self._from_nodes.T @ back, float(np.sum((back * self._sd) ** 2))

    def covariances(self, weights: Array) -> Array:
        """Those of each point with a weighted sum of the points, as drawn given the nodes."""
        back = self._chain.solve(weights[self._order], "T")
        return self.draw(np.zeros(len(self.nodes)), self._sd * back)

    def _on_lattice(self, lattice: Grid, noisy: bool) -> Iterator[_Rows]:
        model, points = self._model, self._points[: self._near]
        few, dimension = len(points) <= _MANY, points.shape[1]
        # Kriging without noise magnifies whatever the neighbourhoods miss.
        ill_conditioned = len(points) <= _FEW and not noisy
        width, count = (8, 48) if ill_conditioned else (6, 24) if few else (4, 8)
        stencil = Stencil(model, lattice, width if dimension < 3 else 4)
        radius = (
            max(width / 2 - 1, 2)
            * np.linalg.norm(model.metric(dimension) * lattice.step, axis=0).max()
        )

        def regress(batch: tuple[Indices, Indices]) -> _Rows:
            group = _group(*batch)
            first, corners = stencil.locate(points[batch[0]])
            offsets = points[group] - corners[:, None]
            loadings = stencil.loadings(offsets)
            left = self._covariances(offsets) - product(loadings, loadings.swapaxes(1, 2))
            weights, sd = self._last_given_others(left, batch[1] >= 0)
            own = loadings[:, -1] - np.einsum("nk,nkj->nj", weights, loadings[:, :-1])
            columns = np.hstack([first[:, None] + stencil.offsets, lattice.size + group[:, :-1]])
            return _Rows(columns, np.hstack([stencil.weights(own), weights]), sd)

        batches = _earlier(model.isotropic(points), 0, count, radius)
        return thread_map(regress, batches, self._feedback)

    def _beyond_lattice(self) -> Iterator[_Rows]:
        if self._near == len(self._points):
            return
        numbers, anchors = np.zeros(0, dtype=np.intp), self._points[:0]
        if self._lattice:
            numbers, anchors = _anchors(self._lattice)
        numbers = np.append(numbers, self._size + np.arange(len(self._points)))
        points = np.concatenate([anchors, self._points])
        start = len(anchors) + self._near
        stop = min(start + _BLOCK, len(points))
        places = self._model.isotropic(points)
        gaps = search_tree(places[start:stop]).query(places[len(anchors) : start])[0]
        closest = len(anchors) + np.sort(np.argsort(gaps, kind="stable")[:_SEEN])
        block = np.concatenate([np.arange(len(anchors)), closest, np.arange(start, stop)])
        yield self._in_one_block(points[block], numbers[block], stop - start)

        def regress(batch: tuple[Indices, Indices]) -> _Rows:
            group = _group(*batch)
            matrices = self._covariances(points[group] - points[batch[0], None])
            return _Rows(numbers[group[:, :-1]], *self._last_given_others(matrices, batch[1] >= 0))

        count = 30 if len(points) <= _MANY else 12
        batches = _earlier(places, stop, count if self._lattice else _SEQUENTIAL, math.inf)
        for done, rows in enumerate(thread_map(regress, batches, self._feedback)):
            if not self._lattice:  # This is then most of the work.
                self._feedback.progress(min(done * _BATCH / len(points), 1))
            yield rows

    def _in_one_block(self, points: Array, numbers: Indices, count: int) -> _Rows:
        """Each of the last `count` points, given all before it."""
        matrix = self._model.covariance(points, points)
        matrix[np.diag_indices(len(points))] += 10 * JITTER * self._model.partial_sill
        self._feedback.check()
        lower = cholesky(matrix, lower=True, overwrite_a=True)
        last, sd = np.eye(len(points), count, count - len(points)), np.diag(lower)[-count:]
        weights = (last - solve_triangular(lower, last * sd, trans="T", lower=True)).T
        weights = np.tril(weights, len(points) - count - 1)
        return _Rows(np.broadcast_to(numbers, weights.shape), weights, sd.copy())

    def _covariances(self, offsets: Array) -> Array:
        places = self._model.isotropic(offsets)
        return self._model.radial(np.sqrt(squared_distances(places, places)))

    def _last_given_others(self, matrices: Array, real: Array) -> tuple[Array, Array]:
        """The regression of each group's last member on the others that are `real`."""
        sill, batch = self._model.partial_sill, np.arange(len(real))
        noise = np.vstack(
            [np.where(real.T, JITTER * sill, np.inf), np.full(len(real), _EXACT * sill)]
        )
        members = np.broadcast_to(np.arange(len(noise))[:, None], (1, *noise.shape))
        row = last_rows(lambda a, b: matrices[batch, a[0], b[0]], members, noise)
        return (-row[:-1] / row[-1]).T, 1 / row[-1]


def _drawing_order(model: Model, lattice: Grid | None, points: Array) -> tuple[Indices, int]:
    """Those on the lattice and their count, then the nearest beyond it, then any others."""
    order = np.random.default_rng(0).permutation(len(points))
    if lattice is None:
        return order[_coarse_to_fine(model.isotropic(points[order]))], 0
    low, high = lattice.bounds()
    on = inside(points[order], low, high)
    far = order[~on]
    gaps = np.linalg.norm(model.isotropic(points[far] - np.clip(points[far], low, high)), axis=1)
    first = np.zeros(len(far), dtype=bool)
    first[np.argsort(gaps, kind="stable")[: _BLOCK // 2]] = True
    return np.concatenate([order[on], far[first], far[~first]]), int(on.sum())


def _coarse_to_fine(places: Array) -> Indices:
    """An order in which the points so far are evenly spread, which makes neighbours say the most
    (Guinness, 2018). Each round takes the first point of every box that has none yet."""
    places = places - places.min(axis=0)
    side, rounds = 1.01 * float(places.max()) or 1.0, np.full(len(places), _ROUNDS)
    for number in range(_ROUNDS):
        taken = rounds < number
        if taken.mean() > 0.9:
            break
        side /= _SHRINK
        box = distinct(np.floor(places / side))[1]
        first = np.unique(box, return_index=True)[1]
        rounds[first[np.bincount(box, taken) == 0]] = number
    return np.argsort(rounds, kind="stable")


def _anchors(lattice: Grid) -> tuple[Indices, Array]:
    """The numbers and positions of some nodes from edge to edge."""
    side = round(_ANCHORS ** (1 / len(lattice.shape)))
    axes = [np.unique(np.linspace(0, count - 1, side).astype(int)) for count in lattice.shape]
    index = np.array([axis.ravel() for axis in np.meshgrid(*axes, indexing="ij")])
    numbers = np.ravel_multi_index(tuple(index), lattice.shape)
    return np.asarray(numbers), index[::-1].T * lattice.step + lattice.start


def _earlier(
    places: Array, start: int, count: int, radius: float
) -> Iterator[tuple[Indices, Indices]]:
    """Batches of the points from `start` on, with their nearest earlier points; -1 for none."""
    # Ties between equal distances must not be left to the library, or a seed would not repeat.
    nudge = 1e-9 * float(np.abs(places).max(initial=0))
    places = places + nudge * np.random.default_rng(1).random(places.shape)
    while start < len(places):
        stop = min(len(places), max(2 * count, math.ceil(1.4 * start)))
        tree = search_tree(places[:stop])
        for part in pieces(stop - start, _BATCH):
            rows = start + np.arange(part.start, part.stop)
            found = tree.query(places[rows], 2 * count, distance_upper_bound=radius)[1]
            earlier = found < rows[:, None]
            width = min(count, int(earlier.sum(axis=1).max()))
            first = np.argsort(~earlier, axis=1, kind="stable")[:, :width]
            yield rows, np.take_along_axis(np.where(earlier, found, -1), first, axis=1)
        start = stop


def _group(rows: Indices, neighbours: Indices) -> Indices:
    """Each point after its neighbours. It stands in itself for those that are missing."""
    return np.column_stack([np.where(neighbours < 0, rows[:, None], neighbours), rows])


def _sparse(rows: _Rows, width: int) -> Sparse:
    kept = rows.weights != 0
    starts = np.append(0, np.cumsum(kept.sum(axis=1)))
    return csr((rows.weights[kept], rows.columns[kept], starts), shape=(len(kept), width))
