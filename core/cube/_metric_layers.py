"""Maps under the metric coupling, whose bands are interpolated where they are smooth."""

from __future__ import annotations

import math
from typing import Callable, cast

import numpy as np

from .._arrays import Array, Indices, bounds, pieces
from .._feedback import Feedback
from .._grid import Grid
from .._threads import thread_map
from ..geometry import Tree, inside
from ..kriging import KrigingEstimator, Sheet, Surface
from ..operators import CHUNK, Field, PointTargets
from ..variance import allowed_error, refine_grid
from ._estimator import drift_on, mean_basis
from ._metric_bands import MetricBands
from ._neighbourhoods import on_layers

SAMPLING_SHARE = 0.3  # of the tolerance; the rest is for the weights and the sums
_WIDEST = 64


class MetricLayers:
    """Renders one window of the plane.

    Interpolation pays only if `halvings` is above 1. `error` is by how much a variance may be
    too high.
    """

    def __init__(self, kriging: KrigingEstimator, cells: Sheet) -> None:
        self._kriging, self._cells, self._grid = kriging, cells, cells.grid
        self.halvings, self.error = self._count_halvings(), 0.0

    def _project(self, points: Array) -> Array:
        """Bilinear between the projected cells, which are small beside the range."""
        grid, projected = self._grid, self._cells.projected
        if projected is None:
            return points
        places = (points - grid.start) / grid.step
        low = np.clip(places.astype(int), 0, np.subtract(grid.counts, 2))
        (across, down), width = (places - low).T[..., None], grid.counts[0]
        a, b, c, d = (projected[low @ [1, width] + step] for step in (0, 1, width, width + 1))
        return (1 - down) * (a + across * (b - a)) + down * (c + across * (d - c))

    def _strided(self, halvings: int) -> Grid:
        """Nodes about this many doublings apart, from the window's first cell to its last."""
        grid = self._grid
        counts = [math.ceil((count - 1) / 2**halvings) + 1 for count in grid.counts]
        steps = [s * (n - 1) / max(m - 1, 1) for s, n, m in zip(grid.step, grid.counts, counts)]
        return Grid(grid.start, tuple(steps), tuple(counts))

    def _count_halvings(self) -> int:
        """The widest stride must still resolve the shortest structure."""
        model = self._kriging.model
        most = int(math.log2(max(min(_WIDEST, (min(self._grid.counts) - 1) / 3), 1)))
        placed = self._cells.projected is None or np.isfinite(self._cells.projected).all()
        if not (most and model.partial_sill and placed):
            return 0
        widest = self._strided(most)
        nodes = model.isotropic(self._project(widest.points())).reshape(*widest.shape, -1)
        stride = max(np.linalg.norm(np.diff(nodes, axis=axis), axis=2).max() for axis in (0, 1))
        shortest = min(s.range for s in model.structures if s.partial_sill)
        return max(most + min(math.floor(math.log2(shortest / 5 / stride)), 0), 0)

    def on(self, levels: Array, count: int, feedback: Feedback) -> Array:
        """As `Render`."""
        surface, trend = self._plan(levels, count, feedback), self._kriging.posterior.fitted_trend
        points, covariates, kept = self._cells.points(), self._cells.covariates(), self._cells.kept
        results, model = np.empty((count, len(levels), len(points))), self._kriging.model
        for run in pieces(len(levels), 2**23 // (self._grid.size * (2 + trend.trend.size))):
            stage = feedback.part(run.start / len(levels), run.stop / len(levels))
            sums = self._sums(surface, levels[run], stage.part(0, 0.25 if count > 1 else 1))
            shares = (
                self._variances(surface, levels[run], stage.part(0.25, 1)) if count > 1 else None
            )
            for number, level in enumerate(levels[run]):
                feedback.check()
                rows = on_layers(points, np.array([[level]])) - self._kriging.origin
                drift = drift_on(covariates, slice(run.start + number, run.start + number + 1))
                basis, own = trend.trend.basis(rows, drift).T, sums[number].ravel()[kept]
                if shares is None:
                    results[0, run.start + number] = own + trend.mean(basis)
                    continue
                found = shares[:, number].reshape(len(shares), -1)[:, kept]
                simple = np.maximum(found[0], 0) * model.sill + model.nugget
                results[:, run.start + number] = trend.predict(basis, own, simple, found[1:])[
                    :count
                ]
        return results

    def on_bands(self, bands: MetricBands, count: int, feedback: Feedback) -> Array:
        """As `Render` for period means or changes, without their share of a known mean."""
        kriging, cells, size = self._kriging, self._cells, len(bands.bands)
        posterior, model, trend = kriging.posterior, kriging.model, kriging.posterior.fitted_trend
        points, settings = cells.points(), (self._grid, size, self.halvings)
        silent = feedback.without_progress()
        # Under a thin mask, evaluating its cells is quicker than interpolating them all.
        direct = self.halvings <= 1 or len(points) <= 0.1 * self._grid.size

        def mapped(evaluate: Callable, allowed: Callable, stage: Feedback) -> Array:
            if direct:
                band_of = np.arange(size).repeat(len(points))
                found = evaluate(np.tile(points, (size, 1)), band_of, stage)
                return found.reshape(len(found), size, -1)
            found = refine_grid(
                lambda at, band_of, _: evaluate(self._project(at), band_of, silent),
                allowed,
                *settings,
                stage,
            )
            return found.reshape(len(found), size, -1)[..., cells.kept]

        accuracy = posterior.tolerance * posterior.spread * SAMPLING_SHARE / (1 - SAMPLING_SHARE)
        sums = mapped(bands.sums, lambda _: accuracy, feedback.part(0, 0.25 if count > 1 else 1))[0]
        basis = mean_basis(bands.trend_basis, points, bands.bands, cells.covariates())
        if count == 1:
            return (sums + trend.mean(basis))[None]
        allowed = allowed_error(
            model.with_nugget(0).scaled(model.sill / (model.partial_sill or 1)),
            posterior.trend_covariance,
            posterior.variance_tolerance,
        )
        found = mapped(bands.variances, allowed, feedback.part(0.25, 1))
        simple = np.maximum(found[0], 0) * model.sill
        return np.array(trend.predict(basis, sums, simple, found[1:])[:count])

    def _rows(self, points: Array, levels: Array) -> Array:
        return np.column_stack([self._project(points), levels]) - self._kriging.origin

    def _plan(self, levels: Array, count: int, feedback: Feedback) -> Surface:
        """For about as many points as will be evaluated, in a box that holds them all."""
        nodes = self._strided(min(self.halvings, 2)).points()
        rows = self._rows(np.tile(nodes, (len(levels), 1)), levels.repeat(len(nodes)))
        low, high = bounds(rows)
        margin = 0.01 * (high - low)  # a projection can bulge between the nodes
        targets = PointTargets(np.vstack([rows, low - margin, high + margin]))
        # Every cell counts, since a cube has many windows and exact variances are slow.
        variances = (count > 1) * self._grid.size * len(levels)
        return self._kriging.surface(targets, variances, count == 3, feedback.quiet())

    def _sums(self, surface: Surface, levels: Array, feedback: Feedback) -> Array:
        """The estimate without its trend."""
        posterior, field = self._kriging.posterior, cast(Field, surface.field)
        accuracy = posterior.tolerance * posterior.spread * SAMPLING_SHARE / (1 - SAMPLING_SHARE)

        def evaluate(points: Array, layers: Indices, feedback: Feedback) -> Array:
            return field.at(self._rows(points, levels[layers]), feedback)[None]

        settings = self._grid, len(levels), self.halvings, feedback
        return refine_grid(evaluate, lambda _: accuracy, *settings)[0]

    def _variances(self, surface: Surface, levels: Array, feedback: Feedback) -> Array:
        """The variance for a known mean as a share of the sill, then the trend's kriged terms."""
        model, source = surface.model, surface.variances
        allowed = allowed_error(model, surface.trend_covariance, surface.tolerance)

        def evaluate(points: Array, layers: Indices, feedback: Feedback) -> Array:
            rows = self._rows(points, levels[layers])
            order = Tree(model.isotropic(rows)).order
            parts = [order[p] for p in pieces(len(order), min(CHUNK, len(order) // 4 + 256))]
            values = np.empty((1 + surface.trend.size, len(rows)))
            found = thread_map(lambda p: source.part(*bounds(rows[p])).at(rows[p]), parts, feedback)  # type: ignore[union-attr]
            for done, (part, variances) in enumerate(zip(parts, found)):
                feedback.progress(done / len(parts))
                values[0, part], values[1:, part] = variances.simple, variances.basis.T
                self.error = max(self.error, float(variances.error.max()))
            return values

        # Each pass factorises every neighbourhood, which pays only for many cells to a reading.
        nodes = self._strided(self.halvings).points()
        ends = self._rows(np.tile(nodes, (2, 1)), np.repeat([min(levels), max(levels)], len(nodes)))
        readings = np.count_nonzero(inside(self._kriging.posterior.sites, *bounds(ends)))
        spare = self._grid.size * len(levels) / (8 * readings + 1)
        halvings = int(np.clip(math.log(spare, 4) + 1, 1, self.halvings))
        return refine_grid(evaluate, allowed, self._grid, len(levels), halvings, feedback)
