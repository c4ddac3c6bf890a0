"""Where a sum is wanted: at scattered points or on a grid. Both answer the same questions."""

from __future__ import annotations

import math
from functools import partial, reduce
from typing import Any, Callable, Union

import numpy as np

from .._arrays import Array, Indices, bounds, pieces
from .._grid import Grid
from .._sparse import Sparse, csc, csr
from .._threads import checkpoint
from ..geometry import bin_numbers, inside, search_tree
from ._blocks import BlockTree, block_builders
from ._spline import Stencils, interpolate_to_grid, interpolate_to_points
from ._split import Split

# A linear map into some of the targets: where its result belongs, and the map itself.
Part = tuple[Any, Callable[[Array], Array]]
Builder = Callable[[], Part]

CHUNK = 2**15
BLOCK_PAIRS = 48  # for each point: with more, dense blocks are quicker than a list of pairs


def _compress(index: Indices) -> Any:
    """A slice if the rising indices have no gap: it is much quicker to add through."""
    return slice(index[0], index[-1] + 1) if index[-1] - index[0] == len(index) - 1 else index


class PointTargets:
    """Scattered points, best in an order that keeps neighbours together."""

    pair_cost = 130.0  # nanoseconds to find and evaluate one source-target pair
    precision: type = float  # of the covariances that are stored

    def __init__(self, points: Array, index: Indices | None = None) -> None:
        self.points, self.size = points, len(points)
        self.index = np.arange(len(points)) if index is None else index
        self.place = _compress(self.index)
        self.low, self.high = bounds(points)

    def within(self, low: Array, high: Array) -> PointTargets | None:
        """Those in the box."""
        found = np.flatnonzero(inside(self.points, low, high))
        if not len(found):
            return None
        some = PointTargets(self.points[found], self.index[found])
        some.precision = self.precision
        return some

    def crowding(self, sources: Array, reach: Array) -> Array:
        """About how many targets lie within `reach` of each source."""
        low, high = bounds(sources)
        box = np.minimum(low, self.low), np.maximum(high, self.high), 1.8 * reach
        numbers = bin_numbers(sources, *box)
        counts = np.bincount(bin_numbers(self.points, *box), minlength=numbers.max() + 1)
        return counts[numbers]

    def reader(self, lattice: Grid, order: int, repeated: bool = False) -> Callable[[Array], Array]:
        """A map from values on a lattice. It pays to prepare one that is `repeated`."""
        if not repeated:
            return partial(interpolate_to_points, lattice, points=self.points, order=order)
        stencils = [Stencils(lattice, self.points[r], order) for r in pieces(self.size, CHUNK)]
        return lambda nodes: np.concatenate([s.interpolate(nodes) for s in stencils])

    def direct(
        self, split: Split, sources: Array, index: Indices, reach: Array, pairs: float
    ) -> list[Builder]:
        """Maps from all weights, through the compact part, for the sources numbered `index`."""
        if pairs > BLOCK_PAIRS * max(self.size, len(index)):
            both = zip((self.points, sources), (self.index, index))
            trees = (BlockTree(split.model.isotropic(p - self.low), numbers) for p, numbers in both)
            return block_builders(split, next(trees), next(trees), self.precision)

        def build(rows: slice) -> Part:
            points = self.points[rows]
            low, high = bounds(points)
            near = np.flatnonzero(inside(sources, low - reach, high + reach))
            trees = [search_tree(split.model.isotropic(p - low)) for p in (points, sources[near])]
            found = trees[0].sparse_distance_matrix(trees[1], split.radius, output_type="ndarray")
            values = np.empty(len(found))
            for part in pieces(len(found), CHUNK):
                values[part] = split.compact(found["v"][part] ** 2)
            matrix = _rows(values, found["i"], found["j"], (len(points), len(near)))
            columns = _compress(index[near]) if len(near) else near
            return _compress(self.index[rows]), lambda weights: matrix @ weights[columns]

        size = min(CHUNK, int(1e6 * self.size / max(pairs, 1)))
        return [partial(build, rows) for rows in pieces(self.size, size)]


class SiteTargets(PointTargets):
    """The sources themselves, so that each pair is found and stored once."""

    def __init__(self, points: Array, precision: type) -> None:
        super().__init__(points)
        self.precision = precision

    def direct(
        self, split: Split, sources: Array, index: Indices, reach: Array, pairs: float
    ) -> list[Builder]:
        if len(index) < self.size:
            return super().direct(split, sources, index, reach, pairs)
        if pairs > BLOCK_PAIRS * self.size:
            tree = BlockTree(split.model.isotropic(sources), index)
            return block_builders(split, tree, tree, self.precision)
        own = float(split.compact(np.zeros(1))[0])

        def build(rows: slice) -> Part:
            low, high = bounds(sources[rows])
            near = rows.start + np.flatnonzero(
                inside(sources[rows.start :], low - reach, high + reach)
            )
            points, count = split.model.isotropic(sources[near] - low), rows.stop - rows.start
            first, second = search_tree(points).query_pairs(split.radius, output_type="ndarray").T
            first, second = first[first < count], second[first < count]
            values: Array = np.empty(len(first), self.precision)
            axes = np.ascontiguousarray(points.T)
            for part in pieces(len(first), CHUNK):
                gaps = (axis.take(first[part]) - axis.take(second[part]) for axis in axes)
                values[part] = split.compact(reduce(np.add, map(np.square, gaps)))
            matrix, place = _rows(values, first, second, (count, len(near))), _compress(near)

            def apply(weights: Array) -> Array:
                total = matrix.T @ weights[rows]
                total[:count] += matrix @ weights[place] + own * weights[rows]
                return total

            return place, apply

        size = min(CHUNK, int(2e6 * self.size / max(pairs, 1)))
        return [partial(build, rows) for rows in pieces(self.size, size)]


def _rows(values: Array, rows: Indices, columns: Indices, shape: tuple[int, int]) -> Sparse:
    """A sparse matrix, without the sorting of each row that scipy's own conversion spends on."""
    order = np.argsort(rows.astype(np.uint16), kind="stable")
    starts = np.append(0, np.cumsum(np.bincount(rows, minlength=shape[0])))
    return csr((values[order], columns.astype(np.int32)[order], starts), shape=shape)


class GridTargets:
    """The cells of a grid, or of a window of one."""

    pair_cost = 7.0

    def __init__(self, grid: Grid, window: tuple[slice, ...] | None = None) -> None:
        self._whole = grid
        self.place = window or tuple(slice(0, count) for count in grid.shape)
        self.grid = grid.window(self.place)
        self.size = self.grid.size
        self.low, self.high = self.grid.bounds()

    def within(self, low: Array, high: Array) -> GridTargets | None:
        """Those in the box."""
        window = []
        for centres, a, b, old in zip(self.grid.axes(), low, high, self.place[::-1]):
            found = old.start + np.flatnonzero((centres >= a) & (centres <= b))
            if not len(found):
                return None
            window.append(slice(found[0], found[-1] + 1))
        return GridTargets(self._whole, tuple(window[::-1]))

    def patch(self, reach: Array) -> Indices:
        """The cells along each axis that one source can reach."""
        return np.minimum(2 * reach / np.abs(self.grid.step) + 1, self.grid.counts).astype(int)

    def crowding(self, sources: Array, reach: Array) -> Array:
        """How many cells are evaluated for each source."""
        return np.full(len(sources), float(self.patch(reach).prod()))

    def reader(self, lattice: Grid, order: int, repeated: bool = False) -> Callable[[Array], Array]:
        """A map from values on a lattice."""
        return partial(interpolate_to_grid, lattice, grid=self.grid, order=order)

    def direct(
        self, split: Split, sources: Array, index: Indices, reach: Array, pairs: float
    ) -> list[Builder]:
        """Maps from all weights, through the compact part, for the sources numbered `index`."""
        return [lambda: (self.place, lambda w: self._stamp(split, sources, w[index], reach))]

    def _stamp(self, split: Split, sources: Array, weights: Array, reach: Array) -> Array:
        """Add a patch of cells around each source."""
        grid, patch = self.grid, self.patch(reach)
        first = np.ceil((sources - grid.start) / grid.step - reach / np.abs(grid.step))
        first = np.clip(first, 0, grid.counts - patch)
        # Rows of a power of two in length would all compete for the same few lines of the cache.
        padded = (grid.counts[0] + 16 * (grid.counts[0] % 128 == 0), *grid.counts[1:])
        strides = np.cumprod((1, *padded[:-1]))
        corner = (first @ strides).astype(np.int32)
        cells = (Grid(0 * patch, strides, patch).points().sum(axis=1)).astype(np.int32)
        offsets = (first * grid.step + grid.start - sources) / split.radius
        steps = [np.arange(n) * h / split.radius for n, h in zip(patch, grid.step)]
        metric, scale = split.model.metric(len(patch)), float(np.abs(weights).max()) or 1.0
        weights = (weights / scale).astype(split.precision)
        total: Array = np.zeros(math.prod(padded), split.precision)
        order = np.argsort(corner)
        for batch in pieces(len(order), 2**18 // len(cells)):
            checkpoint()
            chosen = order[batch]
            values = split.unit_compact(_squares(metric, offsets[chosen], steps, split.precision))
            start, stop = corner[chosen[0]], corner[chosen[-1]] + cells[-1] + 1
            numbers = (corner[chosen] - start)[:, None] + cells
            starts = np.arange(len(chosen) + 1, dtype=np.int32) * len(cells)
            matrix = csc(
                (values.ravel(), numbers.ravel(), starts), shape=(stop - start, len(chosen))
            )
            total[start:stop] += matrix @ weights[chosen]
        total = total.reshape(padded[::-1])[..., : grid.counts[0]]
        scale *= split.model.partial_sill
        if not 1e-9 < scale < 1e9:
            return np.multiply(total, scale, dtype=float)
        total *= scale
        return total


def _squares(metric: Array, offsets: Array, steps: list[Array], precision: type) -> Array:
    """Squared distances from sources to their patches, whose first cells are at `offsets`.

    Each axis stays one-dimensional for as long as it can, so mostly only the last sum is large.
    """
    gaps = []
    for axis, along in enumerate(steps):
        shape = [len(offsets)] + [1] * len(steps)
        shape[-1 - axis] = len(along)
        gaps.append((offsets[:, axis, None] + along).astype(precision).reshape(shape))
    rows = (reduce(np.add, [float(m) * g for m, g in zip(row, gaps) if m]) for row in metric)
    return reduce(np.add, map(np.square, rows))


Targets = Union[PointTargets, GridTargets]
