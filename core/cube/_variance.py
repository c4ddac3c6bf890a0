"""Variances for a known mean, block by block, with a spot check that sizes the blocks."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from .._arrays import Array, Indices, pieces
from .._feedback import Feedback
from .._threads import checkpoint, thread_map
from ..geometry import Tree
from ..linalg import product
from ..operators import thin
from ..variance import VARIANCE_TOLERANCE
from ._neighbourhoods import Block, Neighbourhoods, in_precision
from ._reach import choose_reach, variances_at

_EXACT_READINGS = 1200
_FEW_PLACES = 128
_CELLS_A_BASIS = 2048


class BlockVariance:
    """Leaving readings out, or averaging them, can only raise a variance; `doubt` is by how much.

    The blocks are sized for targets like `points` in the plane at `levels`.
    """

    def __init__(
        self, around: Neighbourhoods, points: Array, levels: Array, feedback: Feedback
    ) -> None:
        self._around, self._model, self._table = around, around.model, around.table
        self._reach, self.doubt = around.whole, 0.0
        if self._table.count > _EXACT_READINGS:
            self._reach, self.doubt = choose_reach(around, thin(points, 4000), levels, feedback)
        self._edges = around.slab_edges(self._reach)
        self._only = None
        if self._reach == around.whole:
            self._only = self._block(self._table.places, 0)

    @property
    def description(self) -> str:
        """The method and its error, for the log."""
        if self._only:
            return "exact"
        places = min(self._reach.places, len(self._table.places))
        return f"from {places:,} places at a time, far levels pooled; spot check {self.doubt:.2%}"

    def warn_of_doubt(self, feedback: Feedback) -> None:
        """Say so if the largest blocks were not enough."""
        if self.doubt > VARIANCE_TOLERANCE / 2:
            feedback.warn(
                f"In places the variance is too high, by {self.doubt:.0%} or more, because under "
                "this model very many distant readings matter. The estimate is not affected. A "
                "larger nugget, a rougher model or another COUPLING may avoid that."
            )

    def on(self, points: Array, levels: Array, feedback: Feedback) -> Array:
        """The variance at every point of the plane on each level: (levels, points)."""
        slabs = self._around.slab_of(levels, self._edges)
        size = min(self._reach.places, len(self._table.places)) + 1
        patches = self._around.patches(points, self._reach)
        result = np.empty((len(levels), len(points)))
        if size > _FEW_PLACES and not self._table.has_series:
            evaluate, most = self._by_bases, len(levels)
            patches = [rows[Tree(points[rows]).order] for rows in patches]
            if self._only:  # it is built once, so its cells can be shared among the threads
                patches = [patches[0][part] for part in pieces(len(points), _CELLS_A_BASIS)]
        else:
            evaluate = self._by_forms
            most = max(min(2**23 // size**2, max(len(levels) * len(patches) // 8, 12), 64), 1)

        def fill(task: tuple[Indices, slice]) -> None:
            rows, run = task
            result[run, rows] = evaluate(points[rows], levels[run], slabs[run])

        tasks = [(rows, run) for rows in patches for run in _runs(slabs, most)]
        for done, _ in enumerate(thread_map(fill, tasks, feedback)):
            feedback.progress((done + 1) / len(tasks))
        return result

    def _by_bases(self, points: Array, levels: Array, slabs: Indices) -> Array:
        """For many places: the covariances of nearby cells with them span only a few vectors."""
        model, explained = self._model, np.empty((len(levels), len(points)))
        accuracy = 5e-4 * max(model.nugget, 0.02 * model.sill)
        for slab in np.unique(slabs):
            block = self._block(points, slab)
            for part in pieces(len(points), _CELLS_A_BASIS):
                across = model.space.covariance(self._table.places[block.places], points[part])
                basis, own = _low_rank(across, accuracy)
                own = np.vstack([own / model.sill, np.ones(own.shape[1])])
                for number in np.flatnonzero(slabs == slab):
                    form = block.form_on(basis, levels[number])
                    explained[number, part] = np.einsum("ij,ij->j", own, product(form, own))
        return model.partial_sill - model.sill * explained

    def _by_forms(self, points: Array, levels: Array, slabs: Indices) -> Array:
        """For few places: one small quadratic form for each level."""
        model = self._model
        groups = []
        for slab in np.unique(slabs):
            block, numbers = self._block(points, slab), np.flatnonzero(slabs == slab)
            groups.append((block.places, numbers, list(block.forms(levels[numbers]))))
        # Single precision is twice as fast. It serves if its rounding is under 0.1% of the nugget.
        largest = max(np.square(form).sum() for group in groups for form in group[2]) ** 0.5
        kind = np.float32 if 1e-7 * largest < 1e-3 * model.nugget / model.sill else np.float64
        for _, _, forms in groups:
            forms[:] = [in_precision(form, kind) for form in forms]
        used = np.unique(np.concatenate([group[0] for group in groups]))
        explained = np.empty((len(levels), len(points)))
        for part in pieces(len(points), max(2**17 // len(used), 256)):
            across = np.ones((len(used) + 1, part.stop - part.start), kind)
            covariances = model.space.covariance(self._table.places[used], points[part])
            across[:-1] = in_precision(covariances / model.sill, kind)
            for places, numbers, forms in groups:
                checkpoint()
                own = across[np.append(np.searchsorted(used, places), -1)]
                for number, form in zip(numbers, forms):
                    explained[number, part] = np.einsum("ij,ij->j", own, product(form, own))
        return model.partial_sill - model.sill * explained

    def at(self, points: Array, feedback: Feedback) -> Array:
        """The variance at rows (x, y, level)."""
        result = np.empty(len(points))

        def fill(task: tuple[Indices, int]) -> None:
            rows, slab = task
            block = self._block(points[rows, :2], slab)
            result[rows] = variances_at(self._around, block, points[rows, :2], points[rows, 2])

        list(thread_map(fill, self._groups(points), feedback))
        return result

    def inverse_diagonal(self, sites: Array, feedback: Feedback) -> Array:
        """The diagonal of the inverse covariance matrix of the table's own rows."""
        result = np.empty(len(sites))

        def fill(task: tuple[Indices, int]) -> None:
            rows, slab = task
            block = self._block(sites[rows, :2], slab)
            own = np.flatnonzero(np.isin(block.rows, rows))
            for part in pieces(len(own), 256):
                checkpoint()
                result[block.rows[own[part]]] = block.inverse_diagonal(own[part]) / self._model.sill

        list(thread_map(fill, self._groups(sites), feedback))
        return result

    def _groups(self, points: Array) -> Iterator[tuple[Indices, int]]:
        slabs = self._around.slab_of(points[:, 2], self._edges)
        for rows in self._around.patches(points[:, :2], self._reach):
            rows = rows[np.argsort(slabs[rows], kind="stable")]
            for group in np.split(rows, np.flatnonzero(np.diff(slabs[rows])) + 1):
                yield group, slabs[group[0]]

    def _block(self, points: Array, slab: int) -> Block:
        if self._only:
            return self._only
        first, last = self._edges[slab : slab + 2]
        places = self._around.choose(points, first, last, self._reach)
        return self._around.block(places, first, last, self._reach.detail)


def _low_rank(matrix: Array, accuracy: float) -> tuple[Array, Array]:
    """A basis and coefficients that give each column within `accuracy`. The matrix is used up."""
    bases: list[Array] = []
    rng, coefficients = np.random.default_rng(0), []
    while not bases or np.einsum("ij,ij->j", matrix, matrix).max() > accuracy**2:
        checkpoint()
        mix = rng.standard_normal((matrix.shape[1], min(32, *matrix.shape)))
        bases.append(np.linalg.qr(product(matrix, mix))[0])
        coefficients.append(product(bases[-1].T, matrix))
        matrix -= product(bases[-1], coefficients[-1])
    return np.hstack(bases), np.vstack(coefficients)


def _runs(slabs: Indices, most: int) -> Iterator[slice]:
    """Runs of at most `most` levels, which end with a slab where they can."""
    ends, start = np.append(np.flatnonzero(np.diff(slabs)) + 1, len(slabs)), 0
    while start < len(slabs):
        fitting = ends[(ends > start) & (ends <= start + most)]
        stop = int(fitting[-1]) if len(fitting) else start + most
        yield slice(start, stop)
        start = stop
