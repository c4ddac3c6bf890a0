"""The areas whose means are known, as weighted sums over the cells of one fine grid.

An area is the mean of the field at the centres of the fine cells, each weighted by its overlap.
Kriging from exactly these sums makes the fine map average back to them (Kyriakidis, 2004).
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Callable, Union

import numpy as np

from .._arrays import Array, Indices, Mask, pieces
from .._feedback import Feedback
from .._grid import Grid
from .._sparse import Sparse, csr
from ..covariance import Support
from ..geometry import Region, cell_overlaps
from ..linalg import Cholesky

OfGrid = Callable[[Grid], Array]  # columns of values for the cells of a window; NaN for no data

_WINDOW = 512  # cells along a side
_SHAPE_POINTS = 256
_OWN_SHARE = 1e-3  # of an area's squared weights, which the areas before it must leave unexplained


@dataclass(frozen=True, eq=False)
class _OnGrid:
    """`scale` turns each coordinate of the `fine` grid into the model's unit of distance."""

    fine: Grid
    scale: Array

    @property
    def steps(self) -> Array:
        """The offset from a fine cell to the next, a row for each array axis."""
        return np.diag(self.fine.step * self.scale)[::-1]

    def places(self, rows: Array, columns: Array) -> Array:
        """The model's coordinates of these positions among the fine cells."""
        return (self.fine.start + np.column_stack([columns, rows]) * self.fine.step) * self.scale

    def means(self, values: OfGrid, feedback: Feedback) -> tuple[Array, Array]:
        """Each area's mean of some columns where all have data, and the share of it that has."""
        total = np.zeros((len(self), 1))  # it widens at the first values
        for window, areas, weights in self._windows():
            feedback.progress(window[0].start / self.fine.shape[0])
            if not len(areas):
                continue
            part = self.fine.window(window)
            columns = np.reshape(values(part), (part.size, -1))
            known = np.isfinite(columns).all(axis=1)
            sums = weights @ np.column_stack([known, np.where(known[:, None], columns, 0.0)])
            if total.shape[1] < sums.shape[1]:
                total = np.zeros((len(self), sums.shape[1]))
            total[areas] += sums
        return total[:, 1:] / np.maximum(total[:, :1], 1e-300), total[:, 0]

    def __len__(self) -> int:
        raise NotImplementedError

    def _windows(self) -> Iterator[tuple[tuple[slice, ...], Indices, Sparse]]:
        """Windows that cover the grid, the areas that each meets, and their weights in it."""
        raise NotImplementedError


@dataclass(frozen=True, eq=False)
class NestedCells(_OnGrid):
    """Cells of a coarse grid that has the fine grid's edges, and `factors` fine rows and columns
    to a cell. `cells` holds the row and column of each one whose mean is known."""

    factors: tuple[int, int]
    cells: Indices

    def __len__(self) -> int:
        return len(self.cells)

    @property
    def shape(self) -> tuple[int, int]:
        """That of the coarse grid."""
        return self.fine.shape[0] // self.factors[0], self.fine.shape[1] // self.factors[1]

    @cached_property
    def numbers(self) -> Indices:
        """The number of each coarse cell among the known ones; -1 in gaps."""
        numbers = np.full(self.shape, -1)
        numbers[tuple(self.cells.T)] = np.arange(len(self))
        return numbers

    @property
    def centres(self) -> Array:
        """The centroids, in the model's coordinates."""
        return self.places(*((self.cells + 0.5) * self.factors - 0.5).T)

    @property
    def shapes(self) -> Support:
        """The one shape of all the cells, about its centre."""
        points = np.argwhere(np.ones(self.factors)) @ self.steps
        owners = np.zeros(len(points), np.intp)
        return Support.of_means(points - points.mean(axis=0), np.ones(len(points)), owners, 1)

    def some_points(self, count: int) -> Array:
        """The centres of at most `count` fine cells in the areas, in the grid's coordinates."""
        inside = _some(len(self) * int(np.prod(self.factors)), count)
        area, *phase = np.unravel_index(inside, (len(self), *self.factors))
        cells = self.cells[area] * self.factors + np.transpose(phase)
        return self.fine.start + cells[:, ::-1] * self.fine.step

    def take(self, kept: Mask) -> NestedCells:
        """Some of the cells."""
        return replace(self, cells=self.cells[kept])

    def _windows(self) -> Iterator[tuple[tuple[slice, ...], Indices, Sparse]]:
        for window in self.fine.windows(_WINDOW):
            coarse = (np.arange(s.start, s.stop) // f for s, f in zip(window, self.factors))
            owners = self.numbers[np.ix_(*coarse)].ravel()
            inside = np.flatnonzero(owners >= 0)
            areas, rows = np.unique(owners[inside], return_inverse=True)
            weights = np.full(len(inside), 1 / np.prod(self.factors))
            yield window, areas, csr((weights, (rows, inside)), (len(areas), len(owners)))


@dataclass(frozen=True, eq=False)
class Parcels(_OnGrid):
    """Areas of any shape, which may overlap. The points of `support` are fine rows and columns."""

    support: Support

    @classmethod
    def of_regions(cls, regions: Sequence[Region], fine: Grid, scale: Array) -> Parcels:
        """Regions within the fine grid. One without an area gets an empty sum."""
        cells, shares, owners = cell_overlaps(regions, fine)
        points = np.column_stack(np.unravel_index(cells, fine.shape))
        return cls(fine, scale, Support.of_means(points, shares, owners, len(regions)))

    def __len__(self) -> int:
        return len(self.support)

    @cached_property
    def matrix(self) -> Sparse:
        """The weights, with a row for each area and a column for each fine cell."""
        support = self.support
        cells = support.points @ [self.fine.shape[1], 1]
        return csr((support.weights, cells, support.ends), (len(self), self.fine.size))

    @property
    def centres(self) -> Array:
        """The centroids, in the model's coordinates."""
        return self.places(*self.support.sum(self.support.points).T)

    @property
    def shapes(self) -> Support:
        """Each area about its centroid."""
        support = self.support
        points = self.places(*support.points.T) - self.centres[support.owners]
        return support.moved(points).coarsened(_SHAPE_POINTS)

    def some_points(self, count: int) -> Array:
        """The centres of at most `count` fine cells in the areas, in the grid's coordinates."""
        cells = self.support.points[_some(len(self.support.points), count)]
        return self.fine.start + cells[:, ::-1] * self.fine.step

    def take(self, kept: Mask) -> Parcels:
        """Some of the areas."""
        return replace(self, support=self.support.take(np.flatnonzero(kept)))

    def redundant(self) -> Indices:
        """The areas whose mean all but follows from those of earlier ones, whatever the field."""
        gram = (self.matrix @ self.matrix.T).toarray()
        sizes = np.sqrt(np.diag(gram))
        gram = gram / sizes / sizes[:, None] + 1e-6 * _OWN_SHARE * np.eye(len(self))
        return np.flatnonzero(np.diag(Cholesky(gram).whitener()) ** -2.0 < _OWN_SHARE)

    def _windows(self) -> Iterator[tuple[tuple[slice, ...], Indices, Sparse]]:
        (height, width), by_cell = self.fine.shape, self.matrix.tocsc()
        for rows in pieces(height, _WINDOW**2 // width):
            weights = by_cell[:, rows.start * width : rows.stop * width].tocsr()
            areas = np.flatnonzero(np.diff(weights.indptr))
            yield (rows, slice(0, width)), areas, weights[areas]


def _some(total: int, count: int) -> Indices:
    return np.arange(total) if total <= count else np.random.default_rng(0).choice(total, count)


AreaSet = Union[NestedCells, Parcels]
