"""Renders one window of a map. A task carries all it needs, so it can run on another machine."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Callable, NamedTuple

import numpy as np

from .._arrays import Array, Mask, bounds
from .._grid import Grid
from ..covariance import Model
from ..operators import Field
from ..variance import VarianceSource, sample_grid
from ._trend import Trend


class Tile(NamedTuple):
    """One window of a map: its slices of the whole, and arrays with NaN for no data.

    `variance`, and `lagrange`, which back-transforms need, are None unless asked for.
    """

    window: tuple[slice, ...]
    estimate: Array
    variance: Array | None
    lagrange: Array | None = None


class Values(NamedTuple):
    """Results at some points, and the largest share by which a variance may be too high."""

    estimate: Array
    variance: Array | None = None
    lagrange: Array | None = None
    doubt: float = 0.0

    def map(self, change: Callable[[Array], Array]) -> Values:
        """The values with each array changed."""
        variance, lagrange = (None if array is None else change(array) for array in self[1:3])
        return Values(change(self.estimate), variance, lagrange, self.doubt)


@dataclass(frozen=True)
class Surface:
    """A solved kriging, as far as it is needed to evaluate it. Positions are about the origin."""

    model: Model
    trend: Trend
    coefficients: Array
    trend_covariance: Array
    field: Field | None
    variances: VarianceSource | None
    lagrange: bool

    def part(self, low: Array, high: Array) -> Surface:
        """Only what it takes to evaluate a box."""
        field = self.field and self.field.part(low, high)
        return replace(
            self, field=field, variances=self.variances and self.variances.part(low, high)
        )

    def at(self, points: Array, drift: Array | None) -> Values:
        """Values at scattered points."""
        basis = self.trend.basis(points, drift).T
        estimate = self.trend.offset + self.coefficients @ basis
        if self.field:
            estimate += self.field.at(points)
        if self.variances is None:
            return Values(estimate)
        found = self.variances.at(points)
        variance = np.maximum(found.simple, 0) * self.model.sill + self.model.nugget
        return self._finish(estimate, variance, basis, found.basis.T, float(found.doubt.max()))

    def on_grid(self, grid: Grid, keep: Mask | None, drift: Array | None) -> Values:
        """Values at the cells of a small grid, with the variance interpolated between sites."""
        if self.trend.is_flat:
            basis = np.ones((self.trend.size, *[1] * len(grid.shape)))
        else:
            basis = self.trend.basis(grid.points(), drift).T.reshape(-1, *grid.shape)
        estimate = self.field.on_grid(grid) if self.field else np.zeros(grid.shape)
        estimate += self.trend.offset + np.tensordot(self.coefficients, basis, 1)
        if self.variances is None:
            return Values(estimate)
        source, doubts = self.variances, [0.0]

        def channels(points: Array) -> Array:
            found = source.at(points)
            doubts.append(float(found.doubt.max()))
            return np.vstack([found.simple, found.basis.T]).astype(np.float32)

        sampled = sample_grid(channels, self.model, source.cusps, grid, keep)
        variance = np.multiply(np.maximum(sampled[0], 0), self.model.sill, dtype=float)
        variance += self.model.nugget
        return self._finish(estimate, variance, basis, sampled[1:], max(doubts))

    def _finish(
        self, estimate: Array, variance: Array, basis: Array, weighted: Array, doubt: float
    ) -> Values:
        """Add the variance that comes from estimating the trend."""
        lagrange = np.zeros(variance.shape) if self.lagrange else None
        unmatched = basis - weighted
        for term, row in enumerate(self.trend_covariance):
            multiplier = sum(c * u for c, u in zip(row[1:], unmatched[1:])) + row[0] * unmatched[0]
            if lagrange is not None and not self.trend.precision[term, term]:
                lagrange += basis[term] * multiplier
            multiplier *= unmatched[term]
            variance += multiplier
        return Values(estimate, variance, lagrange, doubt)


@dataclass(frozen=True)
class Task:
    """A window to render. `points` replaces the grid's centres when those had to be projected."""

    surface: Surface
    grid: Grid
    keep: Mask | None
    drift: Array | None
    points: Array | None
    exact: bool

    def trimmed(self) -> Task:
        """The task with only the sites and lattice nodes that its cells need."""
        if self.points is None:
            box = self.grid.window(self._crop()).bounds()
        else:
            box = bounds(self.points if self.keep is None else self.points[self.keep.ravel()])
        return replace(self, surface=self.surface.part(*box))

    def render(self) -> Values:
        """The window's values. The task must have been trimmed."""
        keep, grid = self.keep, self.grid
        if self.points is not None or self.exact:
            place = np.ones(grid.shape, dtype=bool) if keep is None else keep
            points = (grid.points() if self.points is None else self.points)[place.ravel()]
            values = self.surface.at(points, None if self.drift is None else self.drift[place])
            return values.map(lambda array: self._spread(array, place))
        crop = self._crop()
        grid = grid.window(crop)
        drift = None if self.drift is None else np.nan_to_num(self.drift[crop], False, 0, 0, 0)
        drift = None if drift is None else drift.reshape(grid.size, -1)
        values = self.surface.on_grid(grid, None if keep is None else keep[crop], drift)
        if keep is None:
            return values
        return values.map(lambda array: self._spread(np.where(keep[crop], array, np.nan), crop))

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
