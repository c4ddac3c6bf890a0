"""Kriging under the metric coupling, whose layers are interpolated where they are smooth."""

from __future__ import annotations

import math
from functools import partial
from typing import Any, cast

import numpy as np

from .._arrays import Array, Indices, bounds, distinct, pieces
from .._feedback import Feedback
from .._grid import Grid
from .._threads import thread_map
from ..geometry import Tree, inside
from ..kriging import Kriging, KrigingEstimator, Prediction, Sheet, Surface
from ..operators import CHUNK, Field, PointTargets, covariance_sum
from ..variance import allowed_error, refine_grid, warn_of_error
from ._estimator import CubeEstimator, Render, Sample, drift_on
from ._model import CubeModel, middles
from ._neighbourhoods import on_layers

_SAMPLING_SHARE = 0.3  # of the tolerance; the rest is for the weights and the sums
_WIDEST = 64
_MANY_FOR_DIRECT_SUMS = 10_000  # This many readings take about 20 seconds to solve for.


class MetricEstimator(CubeEstimator):
    """Plain kriging in three to five dimensions. The keywords are those of `Kriging`."""

    def __init__(
        self,
        sites: Array,
        values: Array,
        model: CubeModel,
        method: str,
        feedback: Feedback,
        **options: Any,
    ) -> None:
        if 1e-8 < (tolerance := options.get("tolerance", 1e-3)) < 1:
            options["tolerance"] = (1 - _SAMPLING_SHARE) * tolerance
        if model.dimension > 2 and model.partial_sill and len(sites) > _MANY_FOR_DIRECT_SUMS:
            feedback.warn(
                "On the sphere, the time of COUPLING=metric grows with the square of the number "
                "of points, so this may be slow. Select fewer, or set DISTANCES to plane."
            )
        method = "tt_fft" if method == "iterative" else method
        kriging = Kriging(
            middles(sites, model.dimension),
            values,
            model.stretched,
            method=method,
            feedback=feedback,
            **options,
        )
        self._plain, self.posterior = kriging.estimator, kriging.posterior
        self.model, self.feedback = model.with_nugget(kriging.model.nugget), feedback
        self.columns = sites.shape[1] - model.dimension

    def _points(self, rows: Array) -> Array:
        return middles(self._checked(rows), self.model.dimension)

    def estimate(self, points: Array, drift: Array | None = None) -> Array:
        return self._plain.estimate(self._points(points), drift)

    def predict(self, points: Array, drift: Array | None = None) -> Prediction:
        return self._plain.predict(self._points(points), drift)

    def leave_one_out(self) -> Prediction:
        return self._plain.leave_one_out()

    def average(
        self, points: Array, weights: Array | None = None, drift: Array | None = None
    ) -> tuple[float, float]:
        return self._plain.average(self._points(points), weights, drift)

    def series(
        self, points: Array, layers: Array, shares: Array, drift: Array | None, feedback: Feedback
    ) -> Array:
        posterior, model, quiet = self.posterior, self._plain.model, feedback.quiet()
        sites, dimension, accuracy = posterior.sites, self.model.dimension, 1e-8 * model.sill
        places = points - posterior.origin[:dimension]
        heights = (self._points(on_layers(points[:1], layers)) - posterior.origin)[:, dimension:]
        area = np.pad(places, ((0, 0), (0, heights.shape[1])))
        within = shares @ covariance_sum(model, area, shares, area, accuracy, quiet)
        results = np.empty((2, len(layers)))
        for run in pieces(len(layers), 2**20 // len(sites)):
            # A reading's covariance with a layer's mean depends only on its place and on the gap.
            offsets = np.tile(sites, (run.stop - run.start, 1))
            gaps = np.abs(sites[:, dimension:] - heights[run, None])
            offsets[:, dimension:] = gaps.reshape(len(offsets), -1)
            targets, target_of = distinct(offsets)
            sums = covariance_sum(model, area, shares, targets, accuracy, quiet)[target_of]
            for number, to_sites in enumerate(sums.reshape(-1, len(sites)), run.start):
                feedback.progress(number / len(layers))
                own = drift_on(drift, slice(number, number + 1))
                basis = shares @ posterior.trend.basis(on_layers(places, heights[[number]]), own)
                found = posterior.functional(to_sites, within, basis, 1e3 * accuracy, quiet)
                results[:, number] = found
        return results

    def _renderer(self, sample: Sample, layers: Array, results: int, feedback: Feedback) -> Render:
        return partial(self._on, results)

    def _on(self, count: int, cells: Sheet, layers: Array, feedback: Feedback) -> Array:
        """As `Render`, after the first argument."""
        sampled = MetricLayers(self._plain, cells)
        # Under a thin mask, evaluating its cells is quicker than interpolating them all.
        sparse = cells.keep is not None and cells.keep.mean() <= 0.1
        if self.columns == 3 or sparse or sampled.halvings <= 1:
            return self._evaluated(cells, layers, count, feedback)
        found = sampled.on(layers.mean(axis=1), count, feedback)
        warn_of_error(sampled.error, self.posterior.variance_tolerance, feedback)
        return found

    def _evaluated(self, cells: Sheet, layers: Array, count: int, feedback: Feedback) -> Array:
        points, covariates = cells.points(), cells.covariates()
        results = np.empty((count, len(layers), len(points)))
        for run in pieces(len(layers), 2**20 // len(points)):
            feedback.progress(run.start / len(layers))
            size, rows = run.stop - run.start, on_layers(points, layers[run])
            drift = drift_on(covariates, run)
            found = (
                (self.estimate(rows, drift),) if count == 1 else self.predict(rows, drift)[:count]
            )
            results[:, run] = np.reshape(found, (count, size, -1))
        return results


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
        accuracy = posterior.tolerance * posterior.spread * _SAMPLING_SHARE / (1 - _SAMPLING_SHARE)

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
