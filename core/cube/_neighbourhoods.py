"""The readings that matter to a block of targets: a patch of the plane by a slab of levels.

Readings near the slab count singly. Further off, each place's readings are averaged in pools
that widen with the gap, so that a whole series informs the block at the cost of a few values.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_matrix

from .._arrays import Array, Indices, bounds, pieces
from .._threads import checkpoint
from ..linalg import product
from ._factor import Factor
from ._model import CubeModel
from ._table import Table

_SLAB_STEPS = 6
# For each degree of detail: the steps beside a slab that count singly, the growth of the pools
# after them, and the pools for what lies beyond the range.
_DETAILS = (
    (1, 4.0, 1),
    (2, 3.0, 3),
    (3, 2.0, 6),
    (5, 1.7, 12),
    (8, 1.5, 24),
    (14, 1.4, 40),
    (24, 1.3, 80),
    (48, 1.2, 80),
    (96, 1.1, 80),
)
MOST_DETAIL = len(_DETAILS) - 1


class Reach(NamedTuple):
    """How many `places` a block takes, and in what `detail` their far levels are pooled."""

    places: int
    detail: int


@dataclass(frozen=True)
class Block:
    """Pools of readings in the order of their places, with the factor of their covariances.

    Covariances and variances, given or returned, are shares of the model's sill.
    """

    model: CubeModel
    places: Indices  # in the table
    place_of: Indices  # of each pool, in `places`
    nodes: Array  # the levels that the pools average
    shares: csr_matrix  # pools by nodes
    rows: Indices  # the table's row for a pool of one near reading, else -1
    factor: Factor

    def _factors(self, levels: Array) -> tuple[Array, Array]:
        """The factor of the covariance in space and the term added to it: (levels, pools)."""
        along = self.model.level_correlation(self.nodes[:, None] - levels)
        factor, term = self.model.factors((self.shares @ along).T)
        return factor, term / self.model.sill

    def _whiten(self, rows: Array) -> Array:
        return self.factor.whiten(in_precision(rows, self.factor.dtype))

    def explained(self, across: Array, levels: Array) -> Array:
        """The variance explained at points, given their covariances (points, places) in space."""
        factor, term = self._factors(levels)
        white = self._whiten(across[:, self.place_of] * factor + term)
        return np.einsum("ij,ij->i", white, white, dtype=float)

    def inverse_diagonal(self, pools: Indices) -> Array:
        """Some entries on the diagonal of the inverse covariance matrix."""
        units = np.zeros((len(pools), len(self.rows)), self.factor.dtype)
        units[np.arange(len(pools)), pools] = 1
        white = self.factor.whiten(units, int(pools.min(initial=len(self.rows))))
        return np.einsum("ij,ij->i", white, white, dtype=float)

    def form_on(self, basis: Array, level: float) -> Array:
        """As one of `forms`, for covariances given as coefficients of `basis` (places, rank)."""
        checkpoint()
        factor, term = self._factors(np.array([level]))
        return _gram(self._whiten(np.vstack([basis[self.place_of].T * factor, term])))

    def forms(self, levels: Array) -> Iterator[Array]:
        """For each level the matrix M such that c' M c is the variance explained at any cell.

        c holds the cell's covariances in space with the places, and then a 1.
        """
        count, size, kind = len(self.rows), len(self.places), self.factor.dtype
        for run in pieces(len(levels), 2**22 // (count * (size + 1))):
            factor, term = self._factors(levels[run])
            sides = np.zeros((size + 1, len(factor), count), kind)
            sides[self.place_of, :, np.arange(count)] = in_precision(factor.T, kind)
            # A place's side is zero before its first pool, which saves half the work.
            for group in pieces(size, max(size // 6, 64 // len(factor))):
                checkpoint()
                self.factor.whiten(sides[group], int(np.searchsorted(self.place_of, group.start)))
            if term.any():
                sides[size] = self._whiten(term)
            yield from map(_gram, sides.transpose(1, 0, 2))


class Neighbourhoods:
    """Cuts targets into patches and slabs, and builds the block for each pair of them."""

    def __init__(self, model: CubeModel, table: Table, noise: Array) -> None:
        self.model, self.table = model, table
        self._places = model.space.isotropic(table.places)
        self._order = np.argsort(table.cells)
        self._cells, self._noise = table.cells[self._order], noise[self._order]
        weights = 1 / (self._noise + 0.05 * model.sill)
        self._sums = [np.append(0, np.cumsum(a)) for a in (weights, weights**2 * self._noise)]
        # The levels that pass, over all places, while one place is read once.
        self._step = max(1, int(len(table.levels) / table.series_length))
        # Some far places must be taken too, for the targets in gaps and beyond the edge.
        self._luck = np.random.default_rng(0).uniform(size=len(table.places)) ** 0.25

    @property
    def whole(self) -> Reach:
        """One block with every reading singly, which makes variances exact."""
        return Reach(len(self._places), MOST_DETAIL + 1)

    def slab_edges(self, reach: Reach) -> Indices:
        """The level numbers at which slabs start, and then the number of levels."""
        table, count = self.table, len(self.table.levels)
        slabs = table.series_length / _SLAB_STEPS
        if reach == self.whole:
            slabs = 1
        elif slabs < 1 and reach.places < len(table.places):
            # Without series, a block should span about as many ranges along each axis.
            low, high = bounds(self._places)
            across = max(float(np.mean(high - low)) / self.model.space.range, 1e-6)
            along = float(np.ptp(table.levels)) / self.model.level_range
            blocks = 6 * len(table.places) / reach.places
            slabs = min((blocks * (along / across) ** 2) ** (1 / 3), blocks) / table.series_length
        return np.unique(np.linspace(0, count, math.ceil(max(slabs, 1)) + 1).round().astype(int))

    def slab_of(self, levels: Array, edges: Indices) -> Indices:
        """The slab of each target level."""
        known = self.table.levels
        return np.searchsorted((known[edges[1:-1] - 1] + known[edges[1:-1]]) / 2, levels)

    def patches(self, points: Array, reach: Reach) -> list[Indices]:
        """Groups of points in the plane, each small enough to share its places."""
        points = self.model.space.isotropic(points)
        # With short series, only some of the places in a patch are near any one slab.
        rounds = len(self.slab_edges(reach)) - 1 if self.table.series_length < _SLAB_STEPS else 1
        # More places should widen the ring around a patch, rather than the patch.
        allowed = 3.2 * math.sqrt(reach.places) * max(rounds / self.table.series_length / 2, 1)
        done, waiting = [], [np.arange(len(points))]
        while waiting:
            rows = waiting.pop()
            low, high = bounds(points[rows])
            gaps, axis = self._gaps(low, high), int(np.argmax(high - low))
            near = np.count_nonzero(gaps <= gaps.min() + 0.2 * (high - low)[axis])
            first = points[rows, axis] <= (low + high)[axis] / 2
            if reach.places >= len(gaps) or near <= allowed or first.all():
                done.append(rows)
            else:
                waiting += [rows[first], rows[~first]]
        return done

    def _gaps(self, low: Array, high: Array) -> Array:
        return np.hypot(*np.maximum(np.maximum(low - self._places, self._places - high), 0).T)

    def choose(self, points: Array, first: int, last: int, reach: Reach) -> Indices:
        """The places for some points and the levels from `first` to before `last`."""
        model, count = self.model, len(self._places)
        if reach.places >= count:
            return np.arange(count)
        gaps = self._gaps(*bounds(model.space.isotropic(points)))
        lag = self._lags(first, last)
        factor, term = model.factors(model.level_correlation(lag))
        # Screening is weak along the axes, so the nearest in space or in level alone count too.
        rank = _ranks(-(model.space.radial(gaps) * factor + term), gaps)
        rank = np.minimum(rank, (1 if self.table.has_series else 3) * _ranks(gaps, lag))
        if model.level_share:
            rank = np.minimum(rank, 6 * _ranks(lag, gaps))
        rank = np.where((gaps == 0) & (lag == 0), -1, rank * self._luck)
        wanted = max(reach.places, int(np.count_nonzero(rank < 0)))
        return np.sort(np.argpartition(rank, wanted - 1)[:wanted])

    def _lags(self, first: int, last: int) -> Array:
        """For each place, the gap from a slab to its nearest reading."""
        levels, places = self.table.levels, np.arange(len(self._places))
        after = self._positions(places, np.array([first]))[:, 0]
        cells = self._cells.take([after - 1, after], mode="clip")
        level = levels[cells % len(levels)]
        lags = np.maximum(np.maximum(levels[first] - level, level - levels[last - 1]), 0)
        return np.where(cells // len(levels) == places, lags, np.inf).min(axis=0)

    def _positions(self, places: Indices, numbers: Indices) -> Indices:
        """Where each place's readings from each level number on start, in the sorted rows."""
        starts = places.astype(np.int64)[:, None] * len(self.table.levels)
        return np.searchsorted(self._cells, starts + numbers)

    def size(self, places: Indices, first: int, last: int, detail: int) -> int:
        """The number of pools in a block."""
        return len(self._pools(places, first, last, detail)[0])

    def block(self, places: Indices, first: int, last: int, detail: int) -> Block:
        """The block of these places, for the levels from `first` to before `last`."""
        model, points = self.model, self.table.places[places]
        place_of, nodes, shares, noise, rows = self._pools(places, first, last, detail)
        order = np.argsort(place_of, kind="stable")
        place_of, shares, noise, rows = place_of[order], shares[order], noise[order], rows[order]
        # Single precision is twice as fast, and ample while the noise hides its rounding.
        single = detail <= MOST_DETAIL and model.nugget > 0.005 * model.sill
        kind, jitter = (np.float32, 1e-6) if single else (np.float64, 1e-10)
        mix, along = shares.astype(kind), model.level_correlation(nodes[:, None] - nodes)
        matrix = mix @ np.ascontiguousarray((mix @ in_precision(along, kind)).T)
        across = in_precision(model.space.covariance(points, points) / model.sill, kind)[
            :, place_of
        ]
        factor = (1 - model.space_share - model.level_share) * across
        factor += model.level_share * model.partial_sill / model.sill
        matrix *= factor[place_of]
        if model.space_share or single:  # the constant keeps the factor free of denormal numbers
            matrix += (model.space_share * across + 1e-8 * single)[place_of]
        matrix[np.diag_indices(len(matrix))] += noise / model.sill
        return Block(model, places, place_of, nodes, shares, rows, Factor(matrix, jitter))

    def _pools(
        self, places: Indices, first: int, last: int, detail: int
    ) -> tuple[Indices, Array, csr_matrix, Array, Indices]:
        """Each pool's place; the nodes; the pools' shares of them; their noise; their `rows`."""
        levels = self.table.levels
        margin, growth, parts = _DETAILS[detail] if detail <= MOST_DETAIL else (len(levels), 2, 1)
        near = np.clip([first - margin * self._step, last + margin * self._step], 0, len(levels))
        starts, stops = self._positions(places, near).T
        owner = np.repeat(np.arange(len(places)), stops - starts)
        rows = np.arange(len(owner)) + (stops - np.cumsum(stops - starts))[owner]
        used, node_of = np.unique(self._cells[rows] % len(levels), return_inverse=True)

        low, high, bins = self._far_nodes(first, last, near, growth, parts)
        ends = self._positions(places, low), self._positions(places, high)
        weights, noises = (sums[ends[1]] - sums[ends[0]] for sums in self._sums)
        place, node = np.nonzero(ends[1] > ends[0])
        keys, pool = np.unique(place * 1024 + bins[node], return_inverse=True)
        weights = np.maximum(weights[place, node], 1e-300)
        totals = np.bincount(pool, weights, len(keys))
        far_noise = np.bincount(pool, noises[place, node], len(keys)) / totals / totals

        entries = np.append(np.ones(len(rows)), weights / totals[pool])
        where = (
            np.append(np.arange(len(rows)), len(rows) + pool),
            np.append(node_of, len(used) + node),
        )
        nodes = np.append(levels[used], (levels[low] + levels[high - 1]) / 2)
        shares = csr_matrix((entries, where), shape=(len(rows) + len(keys), len(nodes)))
        noise = np.append(self._noise[rows], far_noise)
        rows = np.append(self._order[rows], np.full(len(keys), -1))
        return np.append(owner, keys // 1024), nodes, shares, noise, rows

    def _far_nodes(
        self, first: int, last: int, near: Indices, growth: float, parts: int
    ) -> tuple[Indices, Indices, Indices]:
        """Runs of levels outside `near`, each narrow enough to count as one, and their pools."""
        levels = self.table.levels
        offsets = [0]
        while offsets[-1] < len(levels):
            offsets.append(offsets[-1] + 1 + min(offsets[-1] // 8, len(levels) // 80))
        before = np.unique(np.maximum(near[0] - np.array(offsets), 0))
        after = np.unique(np.minimum(near[1] + np.array(offsets), len(levels)))
        low, high = np.append(before[:-1], after[:-1]), np.append(before[1:], after[1:])
        later = low >= last
        steps = np.where(later, low - near[1], near[0] - high) / self._step
        margin = max(first - near[0], near[1] - last, 1) / self._step
        bins = np.floor(np.log1p(steps / margin * (growth - 1) / 1.4) / math.log(growth))
        gap = np.where(later, levels[low] - levels[last - 1], levels[first] - levels[high - 1])
        # Beyond the range, a series tells only of the pattern that all levels share.
        beyond = (self.model.level_correlation(gap) < 0.04 / margin**2) & (bins > 0)
        part = low * parts // len(levels) if self.model.space_share else 0
        return low, high, np.where(beyond, part, parts + 2 * bins.astype(int) + later)


def _ranks(first: Array, second: Array) -> Array:
    ranks = np.empty(len(first))
    ranks[np.lexsort([second, first])] = np.arange(len(first))
    return ranks


def in_precision(values: Array, kind: Any) -> Array:
    """The values in a precision, without those so small that their products would be slow."""
    return values if kind == np.float64 else np.where(abs(values) < 1e-10, 0, values).astype(kind)


def _gram(rows: Array) -> Array:
    rows = rows.astype(float)
    return product(rows, rows.T)
