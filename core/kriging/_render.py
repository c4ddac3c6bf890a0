"""Renders one window of a map. A task carries all it needs, so it can run on another machine."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial
from typing import Callable, NamedTuple, Protocol

import numpy as np

from .._arrays import Array, Mask, bounds, pieces
from .._grid import Grid
from ..covariance import Model
from ..variance import VarianceEngine, grid_variances
from ._mean import FittedTrend, Mean, trend_variance

_CACHED = 2**17  # cells


class Tile(NamedTuple):
    """One window of a map: its slices of the whole, and arrays with NaN for no data.

    `variance`, and `lagrange`, which back-transforms need, are None unless asked for.
    """

    window: tuple[slice, ...]
    estimate: Array
    variance: Array | None
    lagrange: Array | None = None


class Values(NamedTuple):
    """Results at some points, and the largest estimated relative error of a variance."""

    estimate: Array
    variance: Array | None = None
    lagrange: Array | None = None
    error: float = 0.0

    def map(self, change: Callable[[Array], Array]) -> Values:
        """The values with each array changed."""
        variance, lagrange = (None if array is None else change(array) for array in self[1:3])
        return Values(change(self.estimate), variance, lagrange, self.error)


class Sum(Protocol):
    """c(x)' alpha, ready to evaluate in some box."""

    @property
    def description(self) -> str:
        """How it works, for the log."""

    @property
    def error(self) -> float:
        """The largest that a check against direct sums found."""

    def part(self, low: Array, high: Array) -> Sum:
        """Only what it takes to evaluate a smaller box."""

    def at(self, points: Array) -> Array:
        """The sum at scattered points."""

    def on_grid(self, grid: Grid) -> Array:
        """The sum at the cells of a small grid."""


@dataclass(frozen=True)
class Surface:
    """A solved kriging, as far as it is needed to evaluate it. Positions are about the origin."""

    model: Model
    trend: Mean
    coefficients: Array
    trend_covariance: Array
    field: Sum | None
    variances: VarianceEngine | None
    lagrange: bool
    tolerance: float  # of the variances

    def part(self, low: Array, high: Array) -> Surface:
        """Only what it takes to evaluate a box."""
        field = self.field and self.field.part(low, high)
        return replace(
            self, field=field, variances=self.variances and self.variances.part(low, high)
        )

    @property
    def fitted_trend(self) -> FittedTrend:
        return FittedTrend(self.trend, self.coefficients, self.trend_covariance)

    def at(self, points: Array, drift: Array | None) -> Values:
        """Values at scattered points."""
        basis = self.trend.basis(points, drift).T
        estimate = self.fitted_trend.mean(basis) + (self.field.at(points) if self.field else 0.0)
        if self.variances is None:
            return Values(estimate)
        found = self.variances.at(points)
        return self.finish(estimate, basis, found.simple, found.basis.T, float(found.error.max()))

    def on_grid(
        self, grid: Grid, keep: Mask | None, drift: Array | None, placed: Array | None
    ) -> Values:
        """Values at the cells of a small grid, or at the rows of `placed` that stand for them."""
        if self.trend.is_flat:
            basis = np.ones((self.trend.size, *[1] * len(grid.shape)))
        else:
            points = grid.points() if placed is None else placed
            basis = self.trend.basis(points, drift).T.reshape(-1, *grid.shape)
        estimate = partial(self._estimates, grid, keep, placed, basis)  # last, to spare memory
        if self.variances is None:
            return Values(estimate())
        # Under a constant mean the whole variance is smooth, and one channel carries it.
        whole = self.trend.is_flat and not self.lagrange
        share = self._share_of_mean if whole else None
        found, error = grid_variances(
            self.variances,
            self.model,
            self.trend_covariance,
            self.tolerance,
            grid,
            keep,
            placed,
            share,
        )
        if whole:
            return Values(estimate(), self._with_nugget(found[0]), None, error)
        return self.finish(estimate(), basis, found[0], found[1:], error)

    def _estimates(
        self, grid: Grid, keep: Mask | None, placed: Array | None, basis: Array
    ) -> Array:
        mean = self.fitted_trend.mean(basis)
        if self.field is None:
            return np.broadcast_to(mean, grid.shape)
        if placed is None:
            return np.add(self.field.on_grid(grid), mean, dtype=float)
        sums, cells = np.zeros(grid.size), slice(None) if keep is None else keep.ravel()
        sums[cells] = self.field.at(placed[cells])
        return sums.reshape(grid.shape) + mean

    def _share_of_mean(self, kriged_basis: Array) -> Array:
        return trend_variance(1 - kriged_basis, self.trend_covariance) / (self.model.sill or 1.0)

    def _with_nugget(self, share: Array) -> Array:
        variance = np.empty(share.shape)
        for rows in pieces(len(share), _CACHED // share[:1].size):
            np.multiply(np.maximum(share[rows], 0), self.model.sill, variance[rows], dtype=float)
            variance[rows] += self.model.nugget
        return variance

    def finish(
        self, estimate: Array, basis: Array, simple: Array, kriged_basis: Array, error: float = 0.0
    ) -> Values:
        """From an engine's results, with the trend's terms on the first axis."""
        variance, lagrange = self.fitted_trend.uncertainty(basis, kriged_basis, self.lagrange)
        variance += self._with_nugget(simple)
        return Values(estimate, variance, lagrange, error)


@dataclass(frozen=True)
class Cells:
    """A window to render. `points` replaces the grid's centres when those had to be projected."""

    grid: Grid
    keep: Mask | None
    drift: Array | None
    points: Array | None
    exact: bool

    def bounds(self) -> tuple[Array, Array]:
        """The box around those to keep."""
        if self.points is None:
            return self.grid.window(self._crop()).bounds()
        return bounds(self.points if self.keep is None else self.points[self.keep.ravel()])

    def values(self, surface: Surface) -> Values:
        """From the part of a surface for their `bounds`."""
        keep, crop, placed = self.keep, self._crop(), None
        grid = self.grid.window(crop)
        if self.points is not None:
            placed = self.points.reshape(*self.grid.shape, -1)[crop].reshape(grid.size, -1)
        if self.exact or (placed is not None and not np.isfinite(placed).all()):
            return self._cell_by_cell(surface)
        drift = None if self.drift is None else np.nan_to_num(self.drift[crop], False, 0, 0, 0)
        drift = None if drift is None else drift.reshape(grid.size, -1)
        if keep is None or keep.all():
            return surface.on_grid(grid, None, drift, placed)
        values = surface.on_grid(grid, keep[crop], drift, placed)
        return values.map(lambda array: self._spread(np.where(keep[crop], array, np.nan), crop))

    def _cell_by_cell(self, surface: Surface) -> Values:
        place = np.ones(self.grid.shape, dtype=bool) if self.keep is None else self.keep
        points = (self.grid.points() if self.points is None else self.points)[place.ravel()]
        values = surface.at(points, None if self.drift is None else self.drift[place])
        return values.map(lambda array: self._spread(array, place))

    def _crop(self) -> tuple[slice, ...]:
        """The smallest window around the cells to keep."""
        if self.keep is None:
            return (slice(None),) * len(self.grid.shape)
        axes = set(range(self.keep.ndim))
        used = [np.flatnonzero(self.keep.any(axis=tuple(axes - {axis}))) for axis in sorted(axes)]
        return tuple(slice(index[0], index[-1] + 1) for index in used)

    def _spread(self, values: Array, place: Mask | tuple[slice, ...]) -> Array:
        whole = np.full(self.grid.shape, np.nan)
        whole[place] = values
        return whole


@dataclass(frozen=True)
class Task:
    """Some cells, and the surface to evaluate there."""

    surface: Surface
    cells: Cells

    def trimmed(self) -> Task:
        """The task with only the sites and lattice nodes that its cells need."""
        return Task(self.surface.part(*self.cells.bounds()), self.cells)

    def render(self) -> Values:
        """The window's values. The task must have been trimmed."""
        return self.cells.values(self.surface)
