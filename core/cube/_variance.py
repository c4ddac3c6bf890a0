"""Variances for a known mean, block by block, with a spot check that sizes the blocks."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._arrays import Array, Indices, bounds, pieces
from .._feedback import Feedback
from .._linalg import product
from .._threads import checkpoint, thread_map
from ..covariance._planning import thin
from ..covariance._targets import inside
from ._neighbourhoods import MOST_DETAIL, Block, Neighbourhoods, Reach

_EXACT_READINGS = 1200
_MANY_POOLS = 1000
_MOST_POOLS = 3000
# A wider block removes only a part of the excess, and only a few blocks are tried.
_GOAL = 0.003
_PROBES = 6


class _Probe(NamedTuple):
    """A patch, a slab, and some targets in both."""

    patch: Array
    first: int
    last: int
    points: Array
    levels: Array


class BlockVariance:
    """Leaving readings out, or averaging them, can only raise a variance; `doubt` is by how much.

    The blocks are sized for targets like `points` in the plane at `levels`.
    """

    def __init__(
        self, around: Neighbourhoods, points: Array, levels: Array, feedback: Feedback
    ) -> None:
        self._around, self._model, self._table = around, around.model, around.table
        self._whole = Reach(len(self._table.places), MOST_DETAIL + 1)
        self._reach, self.doubt = self._whole, 0.0
        if self._table.count > _EXACT_READINGS:
            self._reach, self.doubt = self._calibrate(thin(points, 4000), levels, feedback)
        self._edges = around.slab_edges(self._reach)
        self._only = None
        if around.is_whole(self._reach):
            self._only = self._block(self._table.places, 0)

    @property
    def description(self) -> str:
        """The method and its error, for the log."""
        if self._only:
            return "exact"
        places = min(self._reach.places, len(self._table.places))
        return f"from {places:,} places at a time, far levels pooled; spot check {self.doubt:.2%}"

    def on(self, points: Array, levels: Array, feedback: Feedback) -> Array:
        """The variance at every point of the plane on each level: (levels, points)."""
        slabs = self._around.slab_of(levels, self._edges)
        size = min(self._reach.places, len(self._table.places)) + 1
        patches = self._around.patches(points, self._reach)
        most = min(2**23 // size**2, max(len(levels) * len(patches) // 8, 12), 64)
        result = np.empty((len(levels), len(points)))

        def fill(task: tuple[Indices, slice]) -> None:
            rows, run = task
            result[run, rows] = self._on_patch(points[rows], levels[run], slabs[run])

        tasks = [(rows, run) for rows in patches for run in _runs(slabs, max(most, 1))]
        for done, _ in enumerate(thread_map(fill, tasks, feedback)):
            feedback.progress((done + 1) / len(tasks))
        return result

    def _on_patch(self, points: Array, levels: Array, slabs: Indices) -> Array:
        model = self._model
        # Single precision is twice as fast, and ample while the noise hides its rounding.
        kind = np.float32 if model.nugget > 0.05 * model.sill else np.float64
        groups = []
        for slab in np.unique(slabs):
            block, numbers = self._block(points, slab), np.flatnonzero(slabs == slab)
            scale = np.append(np.full(len(block.places), model.sill), 1.0) / model.sill**0.5
            forms = [
                (f * scale * scale[:, None]).astype(kind) for f in block.forms(levels[numbers])
            ]
            groups.append((block.places, numbers, forms))
        used = np.unique(np.concatenate([group[0] for group in groups]))
        explained = np.empty((len(levels), len(points)))
        for part in pieces(len(points), max(2**17 // len(used), 256)):
            across = np.ones((len(used) + 1, part.stop - part.start), kind)
            across[:-1] = (
                model.space.covariance(self._table.places[used], points[part]) / model.sill
            )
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
            result[rows] = self._variances(block, points[rows, :2], points[rows, 2])

        list(thread_map(fill, self._groups(points), feedback))
        return result

    def inverse_diagonal(self, sites: Array, feedback: Feedback) -> Array:
        """The diagonal of the inverse covariance matrix of the table's own rows."""
        result = np.empty(len(sites))

        def fill(task: tuple[Indices, int]) -> None:
            rows, slab = task
            block = self._block(sites[rows, :2], slab)
            own = np.flatnonzero(np.isin(block.singles, rows))
            result[block.singles[own]] = 2 * block.half_inverse.diagonal()[own]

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

    def _variances(self, block: Block, points: Array, levels: Array) -> Array:
        result, places = np.empty(len(points)), self._table.places[block.places]
        for part in pieces(len(points), 512):
            checkpoint()
            across = self._model.space.covariance(places, points[part])
            result[part] = self._model.partial_sill - block.explained(across, levels[part])
        return result

    def _calibrate(self, points: Array, levels: Array, feedback: Feedback) -> tuple[Reach, float]:
        """Widen the blocks across and along, until widening them more changes next to nothing."""
        table = self._table
        reach = self._rounded(Reach(int(np.clip(600 / table.series_length, 48, 200)), 0))
        while True:
            probes = self._probes(points, levels, reach)
            checks = thread_map(
                lambda probe, reach=reach: self._check(probe, reach), probes, feedback
            )
            across, along, pools = np.max(list(checks), axis=0)
            wider = self._rounded(
                Reach(
                    int(reach.places * (1 if across <= _GOAL else 1.5 if across < 0.02 else 2)),
                    min(reach.detail + (along > _GOAL) + (along > 0.05), MOST_DETAIL),
                )
            )
            expected = pools * wider.places / reach.places * 1.35 ** (wider.detail - reach.detail)
            if wider == reach or (expected > _MANY_POOLS and across + along <= 2 * _GOAL):
                return reach, float(across + along)
            if table.count <= min(2 * expected, 2 * _MOST_POOLS):
                return self._whole, 0.0
            if expected > _MOST_POOLS:
                return reach, float(across + along)
            reach = wider

    def _rounded(self, reach: Reach) -> Reach:
        """One patch with all the places costs less than several with most of them."""
        count = len(self._table.places)
        return reach._replace(places=count) if count <= 1.8 * reach.places else reach

    def _probes(self, points: Array, levels: Array, reach: Reach) -> list[_Probe]:
        """The largest patches and the emptiest slabs, which are the hardest, and a few others."""
        around, table, rng = self._around, self._table, np.random.default_rng(0)
        edges = around.slab_edges(reach)
        slabs = around.slab_of(levels, edges)
        readings = np.add.reduceat(np.bincount(table.level_of), edges[:-1]) / np.diff(edges)
        wanted = np.unique(slabs)
        wanted = [wanted[np.argmin(readings[wanted])], *rng.permutation(wanted)]
        patches = around.patches(points, reach)
        patches = [
            max(patches, key=len),
            patches[0],
            *map(patches.__getitem__, rng.permutation(len(patches))),
        ]
        count = _PROBES if len(patches) > 3 else _PROBES // 2
        pairs = {(id(patches[n % len(patches)]), wanted[n % len(wanted)]): n for n in range(count)}
        probes = []
        for (_, slab), number in pairs.items():
            patch = points[patches[number % len(patches)]]
            stations = table.places[inside(table.places, *bounds(patch))]
            spots = np.vstack(
                [thin(patch, 80), thin(stations, 80)] if len(stations) else [thin(patch, 80)]
            )
            heights = levels[slabs == slab]
            heights = np.repeat([heights.min(), np.median(heights), heights.max()], len(spots))
            probes.append(
                _Probe(patch, edges[slab], edges[slab + 1], np.tile(spots, (3, 1)), heights)
            )
        return probes

    def _check(self, probe: _Probe, reach: Reach) -> tuple[float, float, int]:
        """By how much more places, and more detail, lower the variances; and the block's size."""
        around, slab = self._around, (probe.first, probe.last)

        def variances(places: Indices, detail: int) -> Array:
            block = around.block(places, *slab, detail)
            found = self._variances(block, probe.points, probe.levels) + self._model.nugget
            return np.maximum(found, 1e-4 * self._model.sill)

        places = around.choose(probe.patch, *slab, reach)
        more = around.choose(probe.patch, *slab, reach._replace(places=2 * reach.places))
        finer = min(reach.detail + 2, MOST_DETAIL)
        pools = around.size(places, *slab, reach.detail)
        found, across, along = variances(places, reach.detail), 0.0, 0.0
        if len(more) > len(places):
            across = float(np.abs(found / variances(more, reach.detail) - 1).max())
        if around.size(places, *slab, finer) != pools:
            along = float(np.abs(found / variances(places, finer) - 1).max())
        return across, along, pools


def _runs(slabs: Indices, most: int) -> Iterator[slice]:
    """Runs of at most `most` levels, which end with a slab where they can."""
    ends, start = np.append(np.flatnonzero(np.diff(slabs)) + 1, len(slabs)), 0
    while start < len(slabs):
        fitting = ends[(ends > start) & (ends <= start + most)]
        stop = int(fitting[-1]) if len(fitting) else start + most
        yield slice(start, stop)
        start = stop
