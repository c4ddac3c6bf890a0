"""Evaluates the posterior of a sum of terms, by one small product along each axis."""

from __future__ import annotations

import math
from functools import cached_property, partial
from typing import Any

import numpy as np

from .._arrays import Array, Indices, pieces
from .._feedback import Feedback
from .._threads import thread_map
from ..covariance import Model
from ..kriging import MakeSolver, Observations, Posterior, Prediction, Sheet, Trend
from ..linalg import product
from ..operators import covariance_sum
from ..variance import VARIANCE_TOLERANCE, warn_of_error
from ._bands import BandSupport, placed
from ._estimator import CubeEstimator, Render, Sample, as_shares, cell_spreads, drift_of, mean_basis
from ._model import CubeModel, middles
from ._neighbourhoods import MOST_WHOLE, Neighbourhoods
from ._solvers import Solvers, check_solvable
from ._sums import TermSums, map_correlations, map_kinds, unstack
from ._table import Table, distinct
from ._terms import split
from ._variance import BlockVariance


class TermEstimator(CubeEstimator):
    """Under every coupling but `metric`. The keywords are those of `Kriging`."""

    def __init__(
        self,
        sites: Array,
        values: Array,
        model: CubeModel,
        method: str,
        feedback: Feedback,
        *,
        errors: Array | None = None,
        trend: str = "constant",
        drift: Array | None = None,
        tolerance: float = 1e-3,
        variance_tolerance: float = VARIANCE_TOLERANCE,
        **mean: Any,
    ) -> None:
        dimension, self.feedback = model.dimension, feedback
        # Only the places are shifted, since the top and the bottom of a span must not move apart.
        self._first_place, self.columns = sites[0, :dimension], sites.shape[1] - dimension
        self._origin = np.append(self._first_place, np.zeros(self.columns))
        data = Observations(sites, values, errors, drift, origin=self._origin)
        self._trend = Trend(middles(data.points, dimension), trend, drift=drift, **mean)
        self._is_curved = trend == "quadratic"
        self._table = Table(data.sites, dimension)
        self._solvers, basis = Solvers(self._table), self.trend_basis(data.points, drift)
        self.posterior = Posterior(
            model,
            data,
            self._trend,
            self._makers(method, model),
            basis=basis,
            tolerance=tolerance,
            variance_tolerance=variance_tolerance,
            feedback=feedback,
        )
        self.model = self.posterior.covariance

    def _makers(self, method: str, model: CubeModel) -> list[MakeSolver[CubeModel]]:
        check_solvable(self._table, model.coupling)
        return self._solvers.listed(method)

    @property
    def _around(self) -> Neighbourhoods:
        return self._solvers.around(self.model, self.posterior.noise, self.feedback)

    def _rows(self, points: Array) -> Array:
        return self._checked(points) - self._origin

    def trend_basis(self, rows: Array, drift: Array | None) -> Array:
        """The trend's terms at rows. Two Gauss points give a quadratic's exact mean over a span."""
        trend, points = self._trend, middles(rows, self._table.dimension)
        if self.columns == 1:
            return trend.basis(points, drift)
        offsets = np.zeros(points.shape)
        offsets[:, -1] = (rows[:, -1] - rows[:, -2]) / math.sqrt(12)
        return (trend.basis(points - offsets, drift) + trend.basis(points + offsets, drift)) / 2

    @cached_property
    def _sums(self) -> TermSums:
        """c' alpha."""
        return TermSums(self.model, self._table, self.posterior.weights[:, None])

    @cached_property
    def _basis_sums(self) -> TermSums:
        """F' K^-1 c."""
        return TermSums(self.model, self._table, self.posterior.solved_basis)

    def engine(self, points: Array, bands: BandSupport, feedback: Feedback) -> BlockVariance:
        """The variance engine for targets like these points of the plane on these bands."""
        tolerance, quiet = self.posterior.variance_tolerance, feedback.quiet()
        engine = BlockVariance(self._around, self._basis_sums, points, bands, tolerance, quiet)
        warn_of_error(engine.error, tolerance, feedback)
        return engine

    def _instants(self, rows: Array) -> tuple[Array, Indices, BandSupport]:
        places, layers = self._table.split(self._checked(rows))
        layers, layer_of = distinct(layers)
        return places, layer_of, BandSupport.of(layers)

    def estimate(self, points: Array, drift: Array | None = None) -> Array:
        places, band_of, bands = self._instants(points)
        mean = self.posterior.fitted_trend.mean(self.trend_basis(self._rows(points), drift).T)
        return self._sums_at(places - self._first_place, band_of, bands) + mean

    def _sums_at(self, points: Array, band_of: Indices, bands: BandSupport) -> Array:
        """c' alpha at points of the plane, each on its own band."""
        return self._sums.at(points, band_of, bands, self.feedback.quiet())[0]

    def _simple_at(self, points: Array, band_of: Indices, bands: BandSupport) -> tuple[Array, ...]:
        """The same, the variance for a known mean, and F' K^-1 c."""
        found = self.engine(points, bands, self.feedback).each_on(points, band_of, bands)
        return self._sums_at(points, band_of, bands), found.simple * self.model.sill, found.basis.T

    def predict(self, points: Array, drift: Array | None = None) -> Prediction:
        return self.each_on(*self._instants(points), drift)

    def each_on(
        self, points: Array, band_of: Indices, bands: BandSupport, drift: Array | None
    ) -> Prediction:
        if not len(points):
            return Prediction(*np.zeros((3, 0)))
        points = points - self._first_place
        rows = placed(points, band_of, bands.trend_nodes)
        basis = rows.sum(self.trend_basis(rows.points, drift)).T
        sums, simple, kriged = self._simple_at(points, band_of, bands)
        simple = np.maximum(simple, 0) + self._noise(bands)[band_of]
        sums += self._offsets(bands)[band_of]
        return self.posterior.fitted_trend.predict(basis, sums, simple, kriged)

    def _noise(self, bands: BandSupport) -> Array:
        """The nugget, where a band is what a reading measures.

        A period's mean and a change are not. Nor is a mean over depths, if no reading is one.
        """
        spans, known = split(bands.own)[1], self._table.spans
        measured = (spans[:, 0] == spans[:, 1]) | np.diff(known).any()
        return self.model.nugget * measured * bands.are_instants

    def leave_one_out(self) -> Prediction:
        engine = self.engine(self._table.places, BandSupport.of(self._table.layers), self.feedback)
        return self.posterior.leave_one_out(engine.inverse_diagonal(self.feedback))

    def _inverse_blocks(self, group_of: Indices) -> list[tuple[Indices, Array]] | None:
        blocks = super()._inverse_blocks(group_of)
        if blocks is None and (self._around.is_whole or self._table.count <= MOST_WHOLE):
            return self._around.whole.inverse_blocks(group_of)
        return blocks

    def average(
        self, points: Array, weights: Array | None = None, drift: Array | None = None
    ) -> tuple[float, float]:
        rows, model = self._rows(points), self.model
        shares, toward, within = as_shares(weights, len(rows)), np.zeros(self._table.count), 0.0
        for part in pieces(len(rows), max(2**21 // max(len(rows), len(toward)), 16)):
            self.feedback.check()
            toward += model.matrix(self._table.sites, rows[part]) @ shares[part]
            within += shares[part] @ model.matrix(rows[part], rows) @ shares
        return self._mean(toward, within, shares @ self.trend_basis(rows, drift))

    def _mean(self, toward: Array, within: float, basis: Array) -> tuple[float, float]:
        accuracy = 1e-5 * self.model.sill
        return self.posterior.functional(toward, within, basis, accuracy, self.feedback.quiet())

    def series(
        self,
        points: Array,
        bands: BandSupport,
        shares: Array,
        drift: Array | None,
        feedback: Feedback,
        areas: Array | None = None,
    ) -> Array:
        model, table, points = self.model, self._table, points - self._first_place
        # As on a map, what is peculiar to stations stays out: over an area it averages to nothing.
        column = map_correlations(model, table.places, points) @ shares
        across = unstack(model, len(table.places), column[:, None])
        within = np.zeros(len(bands))
        for kind in map_kinds(model):
            mean, space = 1.0, model.space_of(kind)
            if isinstance(space, Model):
                mean = shares @ covariance_sum(space, points, shares, points, 1e-8)
            if areas is not None:
                mean -= np.square(shares) @ (1 - model.radial(kind, cell_spreads(areas)))
            within += mean * bands.within(model, kind)
        basis = mean_basis(self.trend_basis, points, bands, drift) @ shares * np.ones(len(bands))
        offsets = self._offsets(bands)
        if self._around.is_whole and len(column):
            for number, form in self._around.whole.forms(across, bands):
                within[number] -= form[0, 0]
            sums, kriged = (each.on_map(bands) @ column for each in (self._sums, self._basis_sums))
            found = self.posterior.fitted_trend.predict(basis, sums[0] + offsets, within, kriged)
            return np.array([found.estimate, np.maximum(found.variance, 0)])

        def solve(number: int) -> tuple[float, float]:
            toward = np.zeros(table.count)
            for kind in map_kinds(model):
                along = bands[[number]].toward(model, kind, table.layers)[:, 0]
                toward += across[kind][table.place_of, 0] * along[table.layer_of]
            estimate, variance = self._mean(toward, within[number], basis[:, number])
            return estimate + offsets[number], variance

        return np.array(list(thread_map(solve, range(len(bands)), feedback))).T

    def _renderer(
        self, sample: Sample, bands: BandSupport, results: int, feedback: Feedback
    ) -> Render:
        if results == 1:
            return partial(self._on, None, {}, 1)
        engine = self.engine(sample() - self._first_place, bands, feedback)
        feedback.detail(f"Variance: {engine.description}.")
        return partial(self._on, engine, {}, results)

    def _on(
        self,
        engine: BlockVariance | None,
        kept: dict[bytes, Array],
        count: int,
        cells: Sheet,
        bands: BandSupport,
        feedback: Feedback,
    ) -> Array:
        """As `Render`, after the first three arguments. Windows share the weights in `kept`."""
        points, places = cells.points() - self._first_place, self._table.places
        drift, noise, offsets = cells.covariates(), self._noise(bands), self._offsets(bands)
        simple = engine.on(points, bands, feedback.part(0, 0.85)) if engine else None
        results, trend = np.empty((count, len(bands), len(points))), self.posterior.fitted_trend
        wanted = (self._sums, self._basis_sums)[: 1 + bool(engine)]
        columns = sum(each.count for each in wanted)

        def fill(run: slice, own: BandSupport, weights: Array, part: slice) -> None:
            across = map_correlations(self.model, places, points[part])
            sums = product(weights, across).reshape(columns, len(own), -1)
            sums[0] += offsets[run, None]
            covariates = None if drift is None else drift_of(drift[..., part, :], bands, run)
            basis = mean_basis(self.trend_basis, points[part], own, covariates)
            if simple is None:
                results[0, run, part] = sums[0] + trend.mean(basis)
            else:
                known = np.maximum(simple[run, part], 0) + noise[run, None]
                results[:, run, part] = trend.predict(basis, sums[0], known, sums[1:])[:count]

        for run in pieces(len(bands), 2**22 // (columns * len(places))):
            own = bands[run]
            if (weights := kept.get(key := b"".join(own.keys))) is None:
                weights = np.concatenate([rows for each in wanted for rows in each.on_map(own)])
                kept.clear()
                kept[key] = weights
            parts = pieces(len(points), max(2**18 // max(len(places), len(weights)), 64))
            list(thread_map(partial(fill, run, own, weights), parts, feedback))
        return results
