"""Evaluates the posterior of a sum of terms, by one small product along each axis."""

from __future__ import annotations

import math
from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse import csr_matrix

from .._arrays import Array, Indices, pieces
from .._feedback import Feedback
from .._threads import checkpoint, thread_map
from ..geometry import Projection
from ..kriging import Observations, Posterior, Prediction, Trend
from ..linalg import product
from ._estimator import CubeEstimator, Render, Sample, Sheet, as_shares
from ._model import CubeModel, as_rows, middles
from ._neighbourhoods import MOST_WHOLE, Neighbourhoods, on_layers
from ._solvers import Solvers, check_solvable
from ._table import Table, distinct
from ._terms import split
from ._variance import BlockVariance, map_correlations, map_kinds, unstack


def trend_basis(trend: Trend, rows: Array, drift: Array | None) -> Array:
    """The trend's terms at rows. Two Gauss points give a quadratic's exact mean over a span."""
    points = middles(rows)
    if rows.shape[1] == 3:
        return trend.basis(points, drift)
    offsets = np.zeros(points.shape)
    offsets[:, -1] = (rows[:, -1] - rows[:, -2]) / math.sqrt(12)
    return (trend.basis(points - offsets, drift) + trend.basis(points + offsets, drift)) / 2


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
        **mean: Any,
    ) -> None:
        self.width, self.feedback, self._origin = sites.shape[1], feedback, np.zeros(sites.shape[1])
        self._origin[:2] = sites[0, :2]  # the top and the bottom of a span must not move apart
        data = Observations(sites, values, errors, drift, origin=self._origin)
        self._trend, self._table = (
            Trend(middles(data.points), trend, drift=drift, **mean),
            Table(data.sites),
        )
        check_solvable(self._table, model.coupling)
        self._solvers, basis = Solvers(self._table), trend_basis(self._trend, data.points, drift)
        self.posterior = Posterior(
            model,
            data,
            self._trend,
            self._solvers.listed(method),
            basis=basis,
            tolerance=tolerance,
            feedback=feedback,
        )
        self.model = self.posterior.covariance

    @property
    def _around(self) -> Neighbourhoods:
        return self._solvers.around(self.model, self.posterior.noise, self.feedback)

    def _rows(self, points: Array) -> Array:
        return as_rows(points, width=self.width) - self._origin

    def _blocks(self, points: Array, layers: Array, feedback: Feedback) -> BlockVariance:
        blocks = BlockVariance(self._around, points, layers, feedback.quiet())
        blocks.warn_of_error(feedback)
        return blocks

    def estimate(self, points: Array, drift: Array | None = None) -> Array:
        rows = self._rows(points)
        basis = trend_basis(self._trend, rows, drift).T
        return self._sums_at(rows, 1)[0] + self.posterior.fitted_trend.mean(basis)

    def predict(self, points: Array, drift: Array | None = None) -> Prediction:
        rows = self._rows(points)
        basis = trend_basis(self._trend, rows, drift).T
        if not len(rows):
            return Prediction(*np.zeros((3, 0)))
        blocks = self._blocks(rows[:, :2], distinct(rows[:, 2:])[0], self.feedback)
        simple = blocks.at(rows, self.feedback.quiet())
        return self._finish(
            basis, self._sums_at(rows, 1 + len(basis)), simple, self._noise(rows[:, 2:])
        )

    def _noise(self, layers: Array) -> Array:
        """The nugget, but none for a mean over depths where every reading is at one depth."""
        spans, known = split(layers)[1], self._table.spans
        return self.model.nugget * ((spans[:, 0] == spans[:, 1]) | np.diff(known).any())

    def _finish(self, basis: Array, sums: Array, simple: Array, noise: Array | float) -> Prediction:
        simple = np.maximum(simple, 0) + noise
        return self.posterior.fitted_trend.predict(basis, sums[0], simple, sums[1:])

    def leave_one_out(self) -> Prediction:
        blocks = self._blocks(self._table.places, self._layers[0], self.feedback)
        return self.posterior.leave_one_out(blocks.inverse_diagonal(self.feedback))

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
        return self._mean(toward, within, shares @ trend_basis(self._trend, rows, drift))

    def _mean(self, toward: Array, within: float, basis: Array) -> tuple[float, float]:
        accuracy = 1e-5 * self.model.sill
        return self.posterior.functional(toward, within, basis, accuracy, self.feedback.quiet())

    def series(
        self, points: Array, layers: Array, shares: Array, drift: Array | None, feedback: Feedback
    ) -> Array:
        model, table, points = self.model, self._table, points - self._origin[:2]
        # As on a map, what is peculiar to stations stays out: over an area it averages to nothing.
        column, within = (
            map_correlations(model, table.places, points) @ shares,
            np.zeros(len(layers)),
        )
        across, own = (
            unstack(model, len(table.places), column[:, None]),
            model.across(points, points),
        )
        for kind in map_kinds(model):
            within += shares @ own[kind] @ shares * model.along_kind(kind, layers, layers)
        basis = (
            np.broadcast_to(
                self._basis(points, layers, drift), (self._trend.size, len(layers), len(points))
            )
            @ shares
        )
        if self._around.is_whole and len(column):
            for number, form in self._around.whole.forms(across, layers):
                within[number] -= form[0, 0]
            sums = self._map_weights(layers, 1 + len(basis)) @ column
            return np.array(self._finish(basis, sums, within, 0.0)[:2])

        def solve(number: int) -> tuple[float, float]:
            (known, layer_of), toward = self._layers, np.zeros(table.count)
            for kind in map_kinds(model):
                along = model.along_kind(kind, known, layers[[number]])
                toward += across[kind][table.place_of, 0] * along[layer_of]
            return self._mean(toward, within[number], basis[:, number])

        return np.array(list(thread_map(solve, range(len(layers)), feedback))).T

    def _renderer(
        self, sample: Sample, layers: Array, results: int, project: Projection, feedback: Feedback
    ) -> Render:
        blocks = (
            self._blocks(sample() - self._origin[:2], layers, feedback) if results > 1 else None
        )
        if blocks:
            feedback.detail(f"Variance: {blocks.description}.")
        return lambda cells, own, stage: self._on(cells, own, blocks, results, stage)

    def _on(
        self,
        cells: Sheet,
        layers: Array,
        blocks: BlockVariance | None,
        count: int,
        feedback: Feedback,
    ) -> Array:
        """As `Render`."""
        points, places = cells.points - self._origin[:2], self._table.places
        simple = blocks.on(points, layers, feedback.part(0, 0.85)) if blocks else None
        results, fields = (
            np.empty((count, len(layers), len(points))),
            1 + self._trend.size * bool(blocks),
        )

        def fill(task: tuple[slice, Array, slice]) -> None:
            run, weights, part = task
            across = map_correlations(self.model, places, points[part])
            flat = weights.reshape(fields * weights.shape[1], len(across))
            sums = product(flat, across).reshape(*weights.shape[:2], -1)
            basis = self._basis(
                points[part], layers[run], None if cells.drift is None else cells.drift[part]
            )
            if simple is None:
                results[0, run, part] = sums[0] + self.posterior.fitted_trend.mean(basis)
            else:
                noise = self._noise(layers[run])[:, None]
                results[:, run, part] = self._finish(basis, sums, simple[run, part], noise)[:count]

        for run in pieces(len(layers), 2**22 // (fields * len(places))):
            weights = self._map_weights(layers[run], fields)
            parts = pieces(
                len(points), max(2**18 // max(len(places), fields * weights.shape[1]), 64)
            )
            list(thread_map(fill, [(run, weights, part) for part in parts], feedback))
        return results

    def _basis(self, points: Array, layers: Array, drift: Array | None) -> Array:
        """The trend's terms, (terms, layers, points) or a shape that broadcasts to it."""
        ends = on_layers(points[:1], layers), None if drift is None else drift[[0] * len(layers)]
        if not np.ptp(trend_basis(self._trend, *ends), axis=0).any():  # the same on every layer
            layers = layers[:1]
        drift = None if drift is None else np.tile(drift, (len(layers), 1))
        basis = trend_basis(self._trend, on_layers(points, layers), drift)
        return basis.T.reshape(self._trend.size, len(layers), len(points))

    @cached_property
    def _layers(self) -> tuple[Array, Indices]:
        """The distinct layers of the readings, and each reading's."""
        return distinct(self._table.sites[:, 2:])

    @cached_property
    def _fields(self) -> csr_matrix:
        """The dual weights, and K^-1 F for each trend term, as stacked places by layers."""
        table, (known, layer_of) = self._table, self._layers
        columns = (self.posterior.weights, *self.posterior.solved_basis.T)
        rows = np.arange(len(columns))[:, None] * len(table.places) + table.place_of
        cells = rows.ravel(), np.tile(layer_of, len(columns))
        return csr_matrix(
            (np.concatenate(columns), cells), (len(columns) * len(table.places), len(known))
        )

    def _weights(self, kind: str, layers: Array, fields: int) -> Array:
        """For the first few fields, each place's weight on each layer: (fields, layers, places)."""
        known, places = self._layers[0], len(self._table.places)
        own, total = (
            self._fields[: fields * places].tocsc(),
            np.zeros((fields * places, len(layers))),
        )
        for part in pieces(len(known), 2**20 // len(layers)):
            checkpoint()
            along, weights = (
                self.model.along_kind(kind, known[part, None], layers[None]),
                own[:, part],
            )
            total += (
                product(weights.toarray(), along) if self._table.filled > 0.1 else weights @ along
            )
        return total.reshape(fields, places, -1).transpose(0, 2, 1)

    def _map_weights(self, layers: Array, fields: int) -> Array:
        """The same for the rows of `map_correlations`."""
        parts = [np.empty((fields, len(layers), 0))]
        for kind in map_kinds(self.model):
            weights = self._weights(kind, layers, fields)
            parts.append(weights.sum(axis=2, keepdims=True) if kind == "course" else weights)
        return np.concatenate(parts, axis=2)

    def _sums_at(self, rows: Array, fields: int) -> Array:
        """c' alpha at rows, and then the first few terms of F' K^-1 c."""
        places, order, sums = (
            self._table.places,
            np.lexsort(rows.T[2:]),
            np.zeros((fields, len(rows))),
        )

        def fill(part: slice) -> None:
            own = order[part]
            layers, layer_of = distinct(rows[own, 2:])
            for kind, across in self.model.across(places, rows[own, :2]).items():
                weights = self._weights(kind, layers, fields)[:, layer_of]
                sums[:, own] += np.einsum("fnp,pn->fn", weights, across)

        size = max(2**20 // len(places) // fields, 64)
        list(thread_map(fill, pieces(len(rows), size), self.feedback.quiet()))
        return sums
