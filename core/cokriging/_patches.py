"""What a patch of the map sees of the readings: near ones as they are, far ones pooled in boxes.

A sample tells how the primary departs from the secondary at its place, and pooling would blur
that. So it brings a companion: a reading at its own place that makes up for what pooling lost.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Callable, NamedTuple

import numpy as np

from .._arrays import Array, Mask, pieces, squared_distances
from .._threads import checkpoint
from ..covariance import Model
from ..geometry import Boxes, search_tree
from ..linalg import LEAST_VARIANCE, Cholesky, last_rows, product
from ..variance import Clusters, Measurements, variogram
from ._model import Coregionalisation

_UNPOOLED = 80  # a variable with no more sites is taken whole
_DENSER = 1.5  # times the primary's sites, from which a variable's boxes need companions
_RIM = 6  # times smaller are the boxes that face an empty space
_BY_SAMPLES = 0.4  # the floor, at most, over the distance to a sample
_FEW = 200  # boxes at an angle of 1: so few lean on far clusters, and finer ones cost little
_AROUND = 10  # the nearest readings that say how well a variable is known at a sample


class Pooling(NamedTuple):
    """A box is at most `angle` times its distance, or for the densest variables, `floor`."""

    angle: float
    floor: float = 0.0


class BoxKriging:
    """Simple kriging from some boxes. `radial` takes distances and two arrays of variables."""

    def __init__(
        self, radial: Callable[[Array, Array, Array], Array], boxes: Measurements, variable: Array
    ) -> None:
        self._radial, self.points, self._variable = radial, boxes.points, variable
        matrix = np.zeros((len(variable), len(variable)))
        for rows in pieces(len(variable), 64):
            distance = np.sqrt(squared_distances(self.points[rows], self.points[: rows.stop]))
            matrix[rows, : rows.stop] = radial(
                distance, variable[rows, None], variable[: rows.stop]
            )
        matrix[np.diag_indices(len(matrix))] += boxes.noise + 0.01 * LEAST_VARIANCE * matrix.max()
        sill, whitener = matrix.max(), Cholesky(matrix).whitener()
        # Single precision halves the time. Its rounding grows with the entries.
        rough = np.abs(whitener).max() ** 2 * sill < 1e3
        self.whitener = whitener.astype(np.float32) if rough else whitener
        self._basis = product(product(whitener, boxes.basis).T, whitener)
        self._basis = self._basis.astype(self.whitener.dtype)

    def explained(self, points: Array) -> Array:
        """c' K^-1 c for variable 0, and F' K^-1 c below it."""
        found, count = np.zeros((1 + len(self._basis), len(points))), len(self.points)
        centre, kind = points[0] if len(points) else 0.0, self.whitener.dtype
        boxes, points = (self.points - centre).astype(kind), (points - centre).astype(kind)
        for part in pieces(len(points), max(2**17 // count, 128)):
            checkpoint()
            distance = np.sqrt(squared_distances(boxes, points[part]))
            cross = self._radial(distance, self._variable[:, None], np.zeros(1, np.intp))
            cross = cross.astype(kind, copy=False)
            found[1:, part] = product(self._basis, cross)
            for rows in pieces(count, max(count // 4, 64)):  # skips most of the zeros
                scores = product(self.whitener[rows, : rows.stop], cross[: rows.stop])
                found[0, part] += np.einsum("ij,ij->j", scores, scores)
        return found


class PooledReadings:
    """The readings of each variable, at isotropic positions, ready to be pooled.

    `densest` are the secondary variables at the most sites, if they far outnumber the samples.
    """

    def __init__(self, model: Coregionalisation, readings: list[Measurements]) -> None:
        self._model, samples = model, readings[0]
        counts, self._terms = [len(own.noise) for own in readings], samples.basis.shape[1]
        least, most = max(_DENSER * counts[0], _UNPOOLED), readings[int(np.argmax(counts))]
        self._denser = [number for number, count in enumerate(counts) if count > least]
        self.densest = [n for n in self._denser if np.array_equal(readings[n].points, most.points)]
        # How well each is known at the samples rides on their basis, and so is pooled with them.
        known = [self._information(n, readings[n], samples.points)[0] for n in self._denser]
        samples = samples._replace(basis=np.column_stack([samples.basis, *known]))
        self.clusters = [Clusters(own) for own in (samples, *readings[1:])]
        structures = model.primary.structures
        self.smooth = any(s.kind.roughness(s.smoothness) < 0.7 for s in structures)
        self._searches = [search_tree(own.points) for own in readings]

    def _information(self, variable: int, readings: Measurements, at: Array) -> tuple[Array, Array]:
        """The precision of one reading at each place that is worth those around; the nearest."""
        model, wanted = self._model.of(variable), np.arange(min(_AROUND, len(readings.noise))) + 1
        near, precision = search_tree(readings.points).query(at, wanted)[1], np.empty(len(at))

        def between(members: Array, point: Array) -> Array:
            return model.radial(np.linalg.norm(members - point[:, None], axis=0))

        for part in pieces(len(at), 2**12):
            groups = np.hstack([readings.points[near[part]], at[part, None]]).T
            noise = np.pad(readings.noise[near[part]].T, ((0, 1), (0, 0)))
            precision[part] = last_rows(between, groups, noise + 1e-8 * model.sill)[-1] ** 2
        return precision - 1 / model.partial_sill, near[:, 0]

    def unfloored(self, points: Array, floor: float) -> Array:
        """1 where the floor loses nothing, at a sample or well inside a gap, fading to 0."""
        samples, dense = self._searches[0], self._searches[self.densest[0]]
        gaps, nearest = samples.query(points)
        used, radii = np.flatnonzero(np.bincount(nearest)), np.ones(samples.n)
        beside = dense.data[dense.query(samples.data[used])[1]]
        radii[used] = dense.query(beside, [_AROUND])[0][:, 0]
        in_gap = dense.query(points, eps=0.1, distance_upper_bound=2 * floor)[0] / floor - 1
        return np.clip(np.maximum(1 - gaps / radii[nearest], in_gap), 0, 1)

    def cut(self, variable: int, low: Array, high: Array, pooling: Pooling) -> Boxes:
        """The largest boxes that will do. Pooling sets a rim back, so boxes there are smaller."""
        clusters, search = self.clusters[variable], self._searches[variable]
        floor, axes = pooling.floor * (variable in self.densest), np.eye(len(low))
        model = self._model.of(variable)

        def exposed(centres: Array, directions: Array, sides: Array) -> Mask:
            probes = centres + 1.25 * sides[:, None] * directions
            return search.query(probes, eps=0.2)[0] > 0.65 * sides

        def is_small(boxes: Boxes) -> Mask:
            sides, centres = clusters.tree.side(boxes), clusters.pool(boxes).points
            toward = np.clip(centres, low, high) - centres
            gaps = np.linalg.norm(toward, axis=1)
            allowed = pooling.angle * (gaps - sides / 4)
            small = sides < allowed
            # Under a smooth model, the slope across a box counts too, unless noise hides it.
            sloped = self.smooth & (variogram(model, sides) > clusters.noise(boxes))
            coarse = np.where(sloped, _RIM**2, _RIM) * sides > allowed
            if len(rim := np.flatnonzero(small & coarse & (sides > 0))):
                small[rim] = ~exposed(centres[rim], toward[rim] / gaps[rim, None], sides[rim])
            floored = ~small & (sides < floor)
            # A rim that runs on from the patch faces its points too, though not its box.
            beside = small & (gaps < np.max(high - low)) & (_RIM * sides > 1.5 * allowed)
            if len(rest := np.flatnonzero((floored | beside) & (sides > 0))):
                centres, sides, ways = centres[rest], sides[rest], np.vstack([axes, -axes])[:, None]
                inner = ~exposed(centres, ways, sides).any(axis=0)
                away = sides < _BY_SAMPLES * self._searches[0].query(centres)[0]
                small[rest] = np.where(beside[rest], inner, away & (inner | (_RIM * sides < floor)))
            return small

        return clusters.tree.cut(is_small)

    def _cuts(self, low: Array, high: Array, pooling: Pooling) -> list[Boxes]:
        cuts: list[Boxes] = []
        for number, clusters in enumerate(self.clusters):
            count = len(clusters.tree.order)
            if number in self.densest[1:]:
                cuts.append(cuts[self.densest[0]])
            elif not pooling.angle or count <= _UNPOOLED:
                cuts.append(np.arange(count) + np.arange(2)[:, None])
            else:
                cuts.append(self.cut(number, low, high, pooling))
        return cuts

    def seen_from(self, low: Array, high: Array, pooling: Pooling) -> list[Measurements]:
        """The boxes of each variable. The densest variables have theirs at the same places."""
        for finer in (1, 3, 9, 27):
            cuts = self._cuts(low, high, pooling._replace(angle=pooling.angle / finer))
            if not pooling.angle or sum(boxes.shape[1] for boxes in cuts) * pooling.angle > _FEW:
                break
        samples, *_ = pooled = [own.pool(boxes) for own, boxes in zip(self.clusters, cuts)]
        counts, wanted = cuts[0][1] - cuts[0][0], None
        for column, number in enumerate(self._denser if pooling.angle else (), self._terms):
            own, whole = pooled[number], samples.basis[:, column] * counts
            kept, nearest = self._information(number, own, samples.points)
            lost = np.maximum(whole - kept, 1e-6 / self._model.of(number).sill)
            if wanted is None or not pooling.floor:
                wanted = (lost > 0.05 * whole) | bool(pooling.floor)
            added = samples.points[wanted], 1 / lost[wanted], own.basis[nearest[wanted]]
            pooled[number] = Measurements(*map(np.concatenate, zip(own, added)))
        return [samples._replace(basis=samples.basis[:, : self._terms]), *pooled[1:]]

    def factor(self, pooled: list[Measurements]) -> BoxKriging:
        """For kriging the primary from the boxes."""
        variable = np.repeat(np.arange(len(pooled)), [len(own.noise) for own in pooled])
        return BoxKriging(
            self._model.radial, Measurements(*map(np.concatenate, zip(*pooled))), variable
        )

    def regression(self, distance: float) -> tuple[Array, Model]:
        """The mix of the densest variables that follows the primary over a distance; its model."""
        model, own = self._model, np.array(self.densest)
        every = np.arange(len(model.nuggets))
        lags = np.zeros((len(every), len(every)))
        change = model.radial(lags, every[:, None], every)
        change -= model.radial(lags + distance, every[:, None], every)
        among, toward = change[np.ix_(own, own)], change[0, own]
        noise = np.diag(model.nuggets[own] / 4 + 1e-6 * np.diag(among))
        mix = Cholesky(among + noise).solve(toward)
        mix *= (mix @ toward) / (mix @ among @ mix or 1.0)
        sills = np.einsum("i,kij,j->k", mix, model.sills[:, own][:, :, own], mix)
        structures = tuple(
            replace(s, partial_sill=max(sill, 0))
            for s, sill in zip(model.primary.structures, sills)
        )
        return mix, Model(structures, mix**2 @ model.nuggets[own])
