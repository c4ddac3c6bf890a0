"""Kriging under the separable and product-sum couplings."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse import csc_matrix

from .._arrays import Array, as_column, bounds, pieces
from .._errors import KrigingError
from .._feedback import Feedback
from .._threads import checkpoint, thread_map
from ..kriging import Rows, Solver, System, Trend, Unstable, _identical, leave_one_out
from ..linalg import product
from ._model import CubeModel
from ._neighbourhoods import Neighbourhoods
from ._solvers import check_solvable, make_solver
from ._table import Table
from ._variance import BlockVariance

# Nuggets to fall back on, as shares of the partial sill, while the system is too near singular.
_STABILISERS = (1e-6, 1e-4, 1e-2)


class _CubeSystem(System):
    """The kriging equations of readings that are cells of a table."""

    model: Any

    @cached_property
    def table(self) -> Table:
        return Table(self.sites)

    @cached_property
    def around(self) -> Neighbourhoods:
        return Neighbourhoods(self.model, self.table, self.noise)

    def make_solver(self, method: str, feedback: Feedback) -> Solver:
        check_solvable(self.table, self.model.coupling)
        return make_solver(self.model, self.sites, self.table, self.noise, method, feedback)

    def inverse_diagonal(self, feedback: Feedback) -> Array:
        blocks = BlockVariance(self.around, self.table.places, self.table.levels, feedback)
        return blocks.inverse_diagonal(self.sites, feedback)


class ProductKriging:
    """The weights of the readings, and from them values at points or on layers of cells.

    Results are stacked: the estimate, the variance and the trend's Lagrange term.
    """

    def __init__(
        self,
        sites: Array,
        values: Array,
        model: CubeModel,
        *,
        errors: Array | None = None,
        trend: str = "constant",
        mean: float | None = None,
        mean_sd: float | None = None,
        drift: Array | None = None,
        tolerance: float = 1e-3,
        method: str = "auto",
        feedback: Feedback,
    ) -> None:
        if not 1e-9 <= tolerance < 1:
            raise KrigingError(f"TOLERANCE must be from 1e-9 to under 1, not {tolerance}.")
        errors = np.zeros(len(sites)) if errors is None else as_column(errors, len(sites), "errors")
        if (errors < 0).any():
            raise KrigingError("A measurement error is negative. Give standard deviations.")
        self._values, self._feedback = as_column(values, len(sites), "values"), feedback
        self._origin = np.add(*bounds(sites)) / 2
        points = sites - self._origin
        mean_model = Trend(points, trend, mean, mean_sd, drift)
        rows = Rows(points, errors**2, mean_model.basis(points, drift), _identical(points))
        self._spread = float(self._values.std()) or math.sqrt(model.sill)
        self._solve(model, rows, mean_model, method, 0.45 * tolerance * self._spread)
        self.model: CubeModel = self._system.model
        self.method = self._system.solver.method
        self._report(model)

    def _solve(
        self, model: CubeModel, rows: Rows, trend: Trend, method: str, accuracy: float
    ) -> None:
        nuggets, feedback = [s * model.partial_sill for s in _STABILISERS], self._feedback
        for nugget in (model.nugget, *(n for n in nuggets if n > model.nugget)):
            raised: Any = replace(model, space=replace(model.space, nugget=nugget))
            self._system = system = _CubeSystem(raised, rows, trend)
            try:
                system.factorise(method, self._values, accuracy, feedback.part(0, 0.6))
                self._weights = system.weights(self._values, accuracy, feedback.part(0.6, 1))
            except Unstable:
                continue
            return
        raise KrigingError(
            "The kriging equations could not be solved to the tolerance. Raise NUGGET or "
            "TOLERANCE, or choose a rougher model."
        )

    def _report(self, asked: CubeModel) -> None:
        system, feedback = self._system, self._feedback
        if repeats := len(self._values) - len(system.sites):
            feedback.info(
                f"{repeats:,} points repeat a place and level and are treated as repeat "
                "measurements (averaged if the nugget is 0)."
            )
        if self.model.nugget > asked.nugget:
            feedback.warn(
                f"The nugget was raised from {asked.nugget:.3g} to {self.model.nugget:.3g}: the "
                "model is so smooth for these readings that the equations were nearly singular. "
                "Set a realistic NUGGET, or leave it blank to fit it."
            )
        error = self._weights.error / self._spread
        check = f"; largest residual {error:.1e} standard deviations" if error else ""
        feedback.info(f"Weights for {system.table.describe()}: {system.solver.description}{check}.")

    def leave_one_out(self, *, lagrange: bool = False) -> tuple[Array, ...]:
        """As `Kriging.leave_one_out`."""
        results = leave_one_out(self._system, self._weights, self._values, self._feedback)
        return results[: 2 + lagrange]

    def variances(self, points: Array, levels: Array, feedback: Feedback) -> BlockVariance:
        """The way to find variances for targets like these points in the plane and levels."""
        moved = points - self._origin[:2], levels - self._origin[2]
        return BlockVariance(self._system.around, *moved, feedback)

    def at(self, points: Array, drift: Array | None, blocks: BlockVariance | None) -> Array:
        """The results at rows (x, y, level); only the estimate without `blocks`."""
        points, feedback = points - self._origin, self._feedback.quiet()
        system, places = self._system, self._system.table.places
        basis = system.trend.basis(points, drift)
        order = np.argsort(points[:, 2], kind="stable")
        sums = np.empty((1 + system.trend.size * bool(blocks), len(points)))

        def fill(part: slice) -> None:
            rows = order[part]
            levels, level_of = np.unique(points[rows, 2], return_inverse=True)
            across = self.model.space.covariance(places, points[rows, :2])
            for total, (factor, term) in zip(sums, self._tables(levels, len(sums))):
                total[rows] = np.einsum("ij,ij->j", across, factor[:, level_of]) + term[level_of]

        list(thread_map(fill, pieces(len(points), max(2**20 // len(places), 64)), feedback))
        return self._results(sums, basis.T, blocks.at(points, feedback) if blocks else None)

    def on(
        self,
        points: Array,
        levels: Array,
        drift: Array | None,
        blocks: BlockVariance | None,
        lagrange: bool,
        feedback: Feedback,
    ) -> Array:
        """The results at every point of the plane on each level: (results, levels, points)."""
        points, levels = points - self._origin[:2], levels - self._origin[2]
        system, places = self._system, self._system.table.places
        simple = blocks.on(points, levels, feedback.part(0, 0.85)) if blocks else None
        results = np.empty((2 + lagrange if blocks else 1, len(levels), len(points)))
        count = 1 + system.trend.size * bool(blocks)
        for run in pieces(len(levels), 2**23 // (count * len(places))):
            factors, terms = map(np.array, zip(*self._tables(levels[run], count)))
            factors = np.ascontiguousarray(factors.transpose(0, 2, 1)).reshape(-1, len(places))

            def fill(part: slice, run: slice = run, sides: tuple = (factors, terms)) -> None:
                across = self.model.space.covariance(places, points[part])
                sums = product(sides[0], across).reshape(*sides[1].shape, -1)
                sums += sides[1][..., None]
                basis = self._basis(
                    points[part], levels[run], None if drift is None else drift[part]
                )
                found = self._results(sums, basis, None if simple is None else simple[run, part])
                results[:, run, part] = found[: len(results)]

            size = max(2**18 // max(len(places), len(factors)), 64)
            list(thread_map(fill, pieces(len(points), size), feedback))
        return results

    def average(
        self, points: Array, weights: Array | None = None, drift: Array | None = None
    ) -> tuple[float, float]:
        """As `Kriging.average`."""
        system, model, points = self._system, self.model, points - self._origin
        shares = np.ones(len(points)) if weights is None else weights
        shares = as_column(shares, len(points), "weights") / np.sum(shares)
        table, toward, within = system.table, np.zeros(len(system.sites)), 0.0
        for level in np.unique(points[:, 2]):
            for part in np.array_split(
                np.flatnonzero(points[:, 2] == level), len(points) // 256 + 1
            ):
                across = model.space.covariance(table.places, points[part, :2]) @ shares[part]
                factor, term = model.factors(model.level_correlation(table.levels - level))
                toward += across[table.place_of] * factor[table.level_of]
                toward += shares[part].sum() * term[table.level_of]
                within += shares[part] @ model.covariance(points[part], points) @ shares
        basis = shares @ system.trend.basis(points, drift)
        return self._mean(toward, within, basis)

    def series(
        self, points: Array, levels: Array, shares: Array, drift: Array | None, feedback: Feedback
    ) -> Array:
        """As `CubeKriging.series`."""
        model, table = self.model, self._system.table
        points, levels = points - self._origin[:2], levels - self._origin[2]
        across = product(shares, model.space.covariance(points, table.places))
        within = np.einsum(
            "ij,ij->i", shares, product(shares, model.space.covariance(points, points))
        )
        within += model.level_share * (model.partial_sill - within)

        def solve(number: int) -> tuple[float, float]:
            factor, term = model.factors(model.level_correlation(table.levels - levels[number]))
            toward = across[number, table.place_of] * factor[table.level_of] + term[table.level_of]
            basis = self._basis(points, levels[[number]], drift)[:, 0]
            return self._mean(toward, within[number], (basis * shares[number]).sum(axis=1))

        results = np.empty((2, len(levels)))
        for number, found in enumerate(thread_map(solve, range(len(levels)), feedback)):
            results[:, number] = found
            feedback.progress((number + 1) / len(levels))
        return results

    def _mean(self, toward: Array, within: float, basis: Array) -> tuple[float, float]:
        """For an average with these covariances with the readings and itself, and this basis."""
        system, spread = self._system, math.sqrt(self.model.sill)
        # The solver's accuracy is for a right side in the data's units.
        solved = (
            spread * system.solver.solve(toward / spread, 2e-3 * spread, self._feedback.quiet())[0]
        )
        unmatched = basis - toward @ system.solved_basis
        variance = within - toward @ solved + unmatched @ system.trend_covariance @ unmatched
        estimate = system.trend.offset + basis @ self._weights.trend + toward @ self._weights.sites
        return float(estimate), max(float(variance), 0.0)

    @cached_property
    def _fields(self) -> list[csc_matrix]:
        """The weights of the data, and of each trend term, as sparse tables."""
        table = self._system.table
        columns = (self._weights.sites, *self._system.solved_basis.T)
        return [csc_matrix((c, (table.place_of, table.level_of)), table.shape) for c in columns]

    def _tables(self, levels: Array, count: int) -> list[tuple[Array, Array]]:
        """For the first `count` fields: each place's weight on each level, and the common term."""
        model, table = self.model, self._system.table
        mixed = np.zeros((count, len(table.places), len(levels)))
        for part in pieces(len(table.levels), 2**20 // len(levels)):
            checkpoint()
            along = model.level_correlation(table.levels[part, None] - levels)
            for total, field in zip(mixed, self._fields):
                weights = field[:, part]
                total += (
                    product(weights.toarray(), along) if table.filled > 0.1 else weights @ along
                )
        joint = 1 - model.space_share - model.level_share
        return [
            (
                joint * total + model.space_share * np.asarray(field.sum(axis=1)),
                model.level_share * model.partial_sill * total.sum(axis=0),
            )
            for total, field in zip(mixed, self._fields)
        ]

    def _basis(self, points: Array, levels: Array, drift: Array | None) -> Array:
        """The trend's terms, (terms, levels, points) or a shape that broadcasts to it."""
        trend = self._system.trend
        if trend.is_flat:
            return np.ones((trend.size, 1, 1))
        rows = np.column_stack([np.tile(points, (len(levels), 1)), np.repeat(levels, len(points))])
        basis = trend.basis(rows, None if drift is None else np.tile(drift, (len(levels), 1)))
        return basis.T.reshape(trend.size, len(levels), len(points))

    def _results(self, sums: Array, basis: Array, simple: Array | None) -> Array:
        """Add the trend to the fields' sums and to the variance for a known mean."""
        system, trend = self._system, self._system.trend
        estimate = sums[0] + (trend.offset + np.tensordot(self._weights.trend, basis, 1))
        if simple is None:
            return estimate[None]
        unmatched = basis - sums[1:]
        multipliers = np.einsum("ij,j...->i...", system.trend_covariance, unmatched)
        variance = np.maximum(simple + (unmatched * multipliers).sum(axis=0), 0) + self.model.nugget
        unknown = np.diag(trend.precision) == 0
        return np.stack([estimate, variance, (basis * multipliers)[unknown].sum(axis=0)])
