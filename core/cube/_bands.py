"""What each band of a cube stands for: an instant, the mean over a period, or a change.

All three are weighted sums along the level, so kriging them is block kriging in time (Journel and
Huijbregts, 1978). Covariances are integrated in closed form where they can be, and everything else
by Gauss-Legendre quadrature between the levels at which it has a kink or a jump.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._arrays import Array, Indices, as_finite, distinct
from .._errors import KrigingError
from ..covariance import Correlation, Support, layer_axes, layer_table, span_means, split
from ._model import CubeModel

_MOST_PIECES = 2000  # into which a longest step cuts a period
_NO_BREAKS = np.empty(0)


@dataclass(frozen=True, eq=False)
class BandSupport:
    """A weighted sum of layers for each band.

    Parameters
    ----------
    layers
        The sums. Their points are rows without a place, and each band's own comes first.
    durations
        For each of those points, how far beyond its level the field is averaged; 0 at an instant.
    drift_breaks
        The rising levels at which a covariate may jump.
    curved
        Whether the trend changes with the level between those.
    """

    layers: Support
    durations: Array
    drift_breaks: Array
    curved: bool = False

    @classmethod
    def of(cls, layers: Array, durations: Array | float = 0.0) -> BandSupport:
        """The field on each layer, or its mean over so long from there."""
        return cls(Support.of_points(layers), durations + np.zeros(len(layers)), _NO_BREAKS)

    @classmethod
    def of_axes(
        cls,
        columns: int,
        levels: Array,
        depths: Array | None = None,
        ends: Array | None = None,
        since: Array | None = None,
    ) -> BandSupport:
        """Those of `CubeKriging.tiles`, with the levels changing faster than the depths."""
        table = layer_table(levels, depths, columns)
        layers, durations = table.reshape(-1, columns), np.zeros(table.shape[:-1])
        if ends is not None:
            ends = as_finite(ends, "ends")
            if columns == 2 or ends.shape != table.shape[-2:-1] or (ends <= table[..., 0]).any():
                raise KrigingError("Give each level one end of its period, which lies after it.")
            durations = ends - table[..., 0]
        bands = cls.of(layers, durations.ravel())
        return bands if since is None else bands.since(since)

    def since(self, base: Array) -> BandSupport:
        """The change in each band from a level, or from the mean between two levels."""
        base, layers = np.ravel(as_finite(base, "since")), self.layers.points.copy()
        spans = layers.shape[1] == 2
        if len(base) not in (1, 2) or base[0] > base[-1]:
            raise KrigingError("A change is since one level, or since a start and a later end.")
        layers[:, : 1 + spans] = base if spans else base[0]
        before = np.full(len(layers), 0.0 if spans else base[-1] - base[0])
        sums = self.layers.minus(Support.of_points(layers))
        return replace(
            self, layers=sums, durations=np.column_stack([self.durations, before]).ravel()
        )

    def __len__(self) -> int:
        return len(self.layers)

    def __getitem__(self, index: Indices | slice | list[int]) -> BandSupport:
        numbers = np.arange(len(self))[index]
        durations = self.durations[self.layers.rows_of(numbers)]
        return replace(self, layers=self.layers.take(numbers), durations=durations)

    @cached_property
    def keys(self) -> list[bytes]:
        """One for each band, which is the same in any selection of bands."""
        rows = np.column_stack([self.layers.points, self.durations]).reshape(len(self), -1)
        return [row.tobytes() for row in rows]

    @property
    def are_instants(self) -> bool:
        """Whether each band is the field on a single layer."""
        return len(self.durations) == len(self) and not self.durations.any()

    @property
    def own(self) -> Array:
        """Each band's own layer, at the start of its period."""
        return self.layers.points[self.layers.ends[:-1]]

    @property
    def totals(self) -> Array:
        """The sum of each band's weights: 1, or 0 for a change."""
        return self.layers.sum(np.ones(len(self.durations)))

    @property
    def periods(self) -> Array:
        """The first and the last level of each of the layers."""
        levels = split(self.layers.points)[0]
        return np.column_stack([levels, levels + self.durations])

    @property
    def reaches(self) -> Array:
        """The first and the last level of the bands' own layers, and of their bases if any."""
        periods = self.periods.reshape(len(self), -1, 2)
        return np.column_stack([periods[..., 0].min(axis=0), periods[..., 1].max(axis=0)])

    def nodes(self, breaks: Array, order: int, step: float = math.inf) -> Support:
        """The bands as sums of instants: `order` in each piece between `breaks`, up to `step`."""
        if not self.durations.any():
            return self.layers
        roots, weights = np.polynomial.legendre.leggauss(order)
        levels, shares = [], []
        for start, end in self.periods:
            inner = breaks[np.searchsorted(breaks, start + 1e-6 * (end - start)) :]
            inner = inner[: np.searchsorted(inner, end - 1e-6 * (end - start))]
            edges = np.concatenate([[start], inner, [end]])
            longest = max(step, (end - start) / _MOST_PIECES)
            counts = np.maximum(np.ceil(np.diff(edges) / longest), 1).astype(np.intp)
            sizes = (np.diff(edges) / counts).repeat(counts)
            levels.append((start + np.cumsum(sizes))[:, None] + np.outer(sizes, roots - 1) / 2)
            shares.append(np.outer(sizes / (end - start) if end > start else 1, weights / 2))
        counts = np.array([own.size for own in levels])
        points = self.layers.points.repeat(counts, axis=0)
        points[:, 0] = np.concatenate(levels, axis=None)
        signed = np.concatenate(shares, axis=None) * self.layers.weights.repeat(counts)
        return Support(points, signed, np.append(0, np.cumsum(counts))[self.layers.ends])

    @cached_property
    def trend_nodes(self) -> Support:
        """The instants at which the trend and the covariates are taken, for their exact means."""
        return self.nodes(self.drift_breaks, 1 + self.curved)

    def toward(self, model: CubeModel, kind: str, layers: Array) -> Array:
        """The covariances at one place, of the terms of a kind: (layers, bands)."""
        if not self.durations.any():
            found = model.along_kind(kind, layers[:, None], self.layers.points[None])
            return found if self.are_instants else self.layers.sum(found.T).T
        # Many layers share a level or a span, so each factor is found for the distinct ones.
        (levels, spans), total = split(layers), 0.0
        (levels, level_of), (spans, span_of) = distinct(levels[:, None]), distinct(spans)
        own = split(self.layers.points)[1]
        for term in (term for term in model.summands if term.kind == kind):
            level, depth = layer_axes(term.level, term.depth, layers.shape[1])
            along = _means(level, levels[:, None, [0, 0]], self.periods[None])[level_of]
            down = _means(depth, spans[:, None], own[None])[span_of]
            total = total + term.share * model.partial_sill * along * down
        return self.layers.sum(np.transpose(total)).T

    def within(self, model: CubeModel, *kinds: str) -> Array:
        """The variance of each band at one place, of the terms of these kinds."""
        first, second = self.pairs
        spans, total = split(self.layers.points)[1], np.zeros(len(first))
        for term in (term for term in model.summands if term.kind in kinds):
            level, depth = layer_axes(term.level, term.depth, self.layers.points.shape[1])
            along = _means(level, self.periods[first], self.periods[second])
            total += term.share * along * _means(depth, spans[first], spans[second])
        return self.over_pairs(model.partial_sill * total)

    @cached_property
    def pairs(self) -> tuple[Indices, Indices]:
        """Each ordered pair of layers that belong to one band."""
        sums = self.layers
        first = np.arange(len(sums.weights)).repeat(sums.counts[sums.owners])
        return first, sums.rows_of(sums.owners)

    def over_pairs(self, covariances: Array) -> Array:
        """The variance of each band, from the covariances of the `pairs`."""
        (first, second), sums = self.pairs, self.layers
        terms = covariances * sums.weights[first] * sums.weights[second]
        return np.bincount(sums.owners[first], terms, len(self))


def placed(points: Array, band_of: Indices, nodes: Support) -> Support:
    """Each point of the plane on its own band, as a sum over rows."""
    own = nodes.take(band_of)
    return own.moved(np.column_stack([points[own.owners], own.points]))


def grouped(keys: Indices) -> list[Indices]:
    """The positions of each distinct key."""
    order = np.argsort(keys, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(keys[order])) + 1)


def _means(along: Correlation | None, a: Array, b: Array) -> Array:
    if along is None:
        return np.ones(np.broadcast_shapes(a.shape, b.shape)[:-1])
    return span_means(along, a, b)
