"""Kriging under the metric coupling."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np

from .._arrays import Array, Indices, distinct, pieces
from .._feedback import Feedback
from ..kriging import Kriging, Prediction, Sheet
from ..operators import covariance_sum
from ..variance import warn_of_error
from ._bands import BandSupport, placed
from ._estimator import CubeEstimator, Render, Sample, cell_spreads, drift_on, mean_basis
from ._metric_bands import MetricBands, pair_shares
from ._metric_layers import SAMPLING_SHARE, MetricLayers
from ._model import CubeModel, middles
from ._neighbourhoods import on_layers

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
            options["tolerance"] = (1 - SAMPLING_SHARE) * tolerance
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
        self._is_curved = options.get("trend") == "quadratic"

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

    def each_on(
        self, points: Array, band_of: Indices, bands: BandSupport, drift: Array | None
    ) -> Prediction:
        rows = placed(points, band_of, bands.trend_nodes)
        if bands.are_instants:
            return self.predict(rows.points, drift)
        own, quiet = MetricBands(self._plain, self.model.dimension, bands), self.feedback.quiet()
        sums = own.sums(points, band_of, quiet)[0] + self._offsets(bands)[band_of]
        found = own.variances(points, band_of, self.feedback.without_progress())
        basis = rows.sum(own.trend_basis(rows.points, drift)).T
        simple = np.maximum(found[0], 0) * self.model.sill
        return self.posterior.fitted_trend.predict(basis, sums, simple, found[1:])

    def series(
        self,
        points: Array,
        bands: BandSupport,
        shares: Array,
        drift: Array | None,
        feedback: Feedback,
        areas: Array | None = None,
    ) -> Array:
        posterior, model, quiet = self.posterior, self._plain.model, feedback.quiet()
        sites, dimension, accuracy = posterior.sites, self.model.dimension, 1e-8 * model.sill
        own = MetricBands(self._plain, dimension, bands)
        area = np.pad(
            points - posterior.origin[:dimension], ((0, 0), (0, len(sites.T) - dimension))
        )
        within = np.zeros(len(bands))
        for part in pieces(len(points), 2**21 // len(points) + 1):
            distances = model.distances(area[part], area)
            if areas is not None:
                np.fill_diagonal(distances[:, part], cell_spreads(areas[part]))
            within += own.within(*pair_shares(distances, np.outer(shares[part], shares)))
        basis = mean_basis(own.trend_basis, points, bands, drift) @ shares * np.ones(len(bands))
        results = np.empty((2, len(bands)))
        for run in pieces(len(bands), max(2**20 // len(sites) // int(own.nodes.counts.max()), 1)):
            # A reading's covariance with a layer's mean depends only on its place and on the gap.
            nodes = own.nodes.take(np.arange(run.start, run.stop))
            heights = nodes.points - posterior.origin[dimension:]
            offsets = np.tile(sites, (len(heights), 1))
            gaps = np.abs(sites[:, dimension:] - heights[:, None])
            offsets[:, dimension:] = gaps.reshape(len(offsets), -1)
            targets, target_of = distinct(offsets)
            sums = covariance_sum(model, area, shares, targets, accuracy, quiet)[target_of]
            for number, toward in enumerate(nodes.sum(sums.reshape(-1, len(sites))), run.start):
                feedback.progress(number / len(bands))
                results[:, number] = posterior.functional(
                    toward, within[number], basis[:, number], 1e3 * accuracy, quiet
                )
        results[0] += self._offsets(bands)
        return results

    def _renderer(
        self, sample: Sample, bands: BandSupport, results: int, feedback: Feedback
    ) -> Render:
        if bands.durations.any():
            feedback.warn(
                "Under COUPLING=metric a period's mean is summed from many instants, so a large "
                "map is slow. Another COUPLING, or LEVEL_SUPPORT=instant, is much faster."
            )
        return partial(self._on if bands.are_instants else self._on_sums, results)

    def _on_sums(self, count: int, cells: Sheet, bands: BandSupport, feedback: Feedback) -> Array:
        """As `Render` for period means or changes, after the first argument."""
        own = MetricBands(self._plain, self.model.dimension, bands)
        results = MetricLayers(self._plain, cells).on_bands(own, count, feedback)
        results[0] += self._offsets(bands)[:, None]
        return results

    def _on(self, count: int, cells: Sheet, bands: BandSupport, feedback: Feedback) -> Array:
        """As `Render` for instants, after the first argument."""
        layers = bands.own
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
