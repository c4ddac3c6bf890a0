"""Evaluates the posterior of a sum of terms, by one small product along each axis."""

from __future__ import annotations

import math
from functools import cached_property, partial
from typing import Any

import numpy as np

from .._arrays import Array, Indices, pieces
from .._feedback import Feedback
from .._threads import thread_map
from ..covariance import CONSTANT, Model
from ..kriging import Observations, Posterior, Prediction, Sheet, Trend
from ..linalg import product
from ..operators import covariance_sum
from ..variance import VARIANCE_TOLERANCE, warn_of_error
from ._estimator import CubeEstimator, Render, Sample, as_shares, drift_on
from ._model import CubeModel, middles
from ._neighbourhoods import MOST_WHOLE, Neighbourhoods, on_layers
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
        self._table = Table(data.sites, dimension)
        check_solvable(self._table, model.coupling)
        self._solvers, basis = Solvers(self._table), self.trend_basis(data.points, drift)
        self.posterior = Posterior(
            model,
            data,
            self._trend,
            self._solvers.listed(method),
            basis=basis,
            tolerance=tolerance,
            variance_tolerance=variance_tolerance,
            feedback=feedback,
        )
        self.model = self.posterior.covariance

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

    def engine(self, points: Array, layers: Array, feedback: Feedback) -> BlockVariance:
        """The variance engine for targets like these points of the plane on these layers."""
        engine = BlockVariance(self._around, self._basis_sums, points, layers, feedback.quiet())
        warn_of_error(engine.error, self.posterior.variance_tolerance, feedback)
        return engine

    def estimate(self, points: Array, drift: Array | None = None) -> Array:
        rows = self._rows(points)
        mean = self.posterior.fitted_trend.mean(self.trend_basis(rows, drift).T)
        return self._sums.at(rows, self.feedback.quiet())[0] + mean

    def predict(self, points: Array, drift: Array | None = None) -> Prediction:
        rows = self._rows(points)
        basis = self.trend_basis(rows, drift).T
        if not len(rows):
            return Prediction(*np.zeros((3, 0)))
        places, layers = self._table.split(rows)
        found = self.engine(places, distinct(layers)[0], self.feedback).at(rows)
        simple = np.maximum(found.simple, 0) * self.model.sill + self._noise(layers)
        sums = self._sums.at(rows, self.feedback.quiet())[0]
        return self.posterior.fitted_trend.predict(basis, sums, simple, found.basis.T)

    def _noise(self, layers: Array) -> Array:
        """The nugget, but none for a mean over depths where every reading is at one depth."""
        spans, known = split(layers)[1], self._table.spans
        return self.model.nugget * ((spans[:, 0] == spans[:, 1]) | np.diff(known).any())

    def leave_one_out(self) -> Prediction:
        engine = self.engine(self._table.places, self._table.layers, self.feedback)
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
        self, points: Array, layers: Array, shares: Array, drift: Array | None, feedback: Feedback
    ) -> Array:
        model, table, points = self.model, self._table, points - self._first_place
        # As on a map, what is peculiar to stations stays out: over an area it averages to nothing.
        column = map_correlations(model, table.places, points) @ shares
        across = unstack(model, len(table.places), column[:, None])
        within = np.zeros(len(layers))
        for summand in model.as_sum().summands:
            mean = float(summand.space == CONSTANT)
            if isinstance(summand.space, Model):
                mean = shares @ covariance_sum(summand.space, points, shares, points, 1e-8)
            within += mean * summand.sills[0, 0] * summand.along(layers, layers)
        basis = self._basis(points, layers, drift) @ shares * np.ones(len(layers))
        if self._around.is_whole and len(column):
            for number, form in self._around.whole.forms(across, layers):
                within[number] -= form[0, 0]
            sums, kriged = (each.on_map(layers) @ column for each in (self._sums, self._basis_sums))
            found = self.posterior.fitted_trend.predict(basis, sums[0], within, kriged)
            return np.array([found.estimate, np.maximum(found.variance, 0)])

        def solve(number: int) -> tuple[float, float]:
            toward = np.zeros(table.count)
            for kind in map_kinds(model):
                along = model.along_kind(kind, table.layers, layers[[number]])
                toward += across[kind][table.place_of, 0] * along[table.layer_of]
            return self._mean(toward, within[number], basis[:, number])

        return np.array(list(thread_map(solve, range(len(layers)), feedback))).T

    def _renderer(self, sample: Sample, layers: Array, results: int, feedback: Feedback) -> Render:
        if results == 1:
            return partial(self._on, None, 1)
        engine = self.engine(sample() - self._first_place, layers, feedback)
        feedback.detail(f"Variance: {engine.description}.")
        return partial(self._on, engine, results)

    def _on(
        self,
        engine: BlockVariance | None,
        count: int,
        cells: Sheet,
        layers: Array,
        feedback: Feedback,
    ) -> Array:
        """As `Render`, after the first two arguments."""
        points, places = cells.points() - self._first_place, self._table.places
        drift = cells.covariates()
        simple = engine.on(points, layers, feedback.part(0, 0.85)) if engine else None
        results, trend = np.empty((count, len(layers), len(points))), self.posterior.fitted_trend
        wanted = (self._sums, self._basis_sums)[: 1 + bool(engine)]
        columns = sum(each.count for each in wanted)

        def fill(run: slice, weights: Array, part: slice) -> None:
            across = map_correlations(self.model, places, points[part])
            sums = product(weights, across).reshape(columns, run.stop - run.start, -1)
            own = None if drift is None else drift[part] if drift.ndim == 2 else drift[run, part]
            basis = self._basis(points[part], layers[run], own)
            if simple is None:
                results[0, run, part] = sums[0] + trend.mean(basis)
            else:
                known = np.maximum(simple[run, part], 0) + self._noise(layers[run])[:, None]
                results[:, run, part] = trend.predict(basis, sums[0], known, sums[1:])[:count]

        for run in pieces(len(layers), 2**22 // (columns * len(places))):
            weights = np.concatenate([own for each in wanted for own in each.on_map(layers[run])])
            parts = pieces(len(points), max(2**18 // max(len(places), len(weights)), 64))
            list(thread_map(partial(fill, run, weights), parts, feedback))
        return results

    def _basis(self, points: Array, layers: Array, drift: Array | None) -> Array:
        """The trend's terms, (terms, layers, points) or a shape that broadcasts to it."""
        if drift is None or drift.ndim == 2:
            first = None if drift is None else drift[[0] * len(layers)]
            if not np.ptp(self.trend_basis(on_layers(points[:1], layers), first), 0).any():
                layers = layers[:1]  # the same on every layer
        rows = on_layers(points, layers)
        basis = self.trend_basis(rows, drift_on(drift, slice(0, len(layers))))
        return basis.T.reshape(self._trend.size, len(layers), len(points))
