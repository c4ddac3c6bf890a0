"""Kriging of scattered sites at their true positions, in any dimension."""

from __future__ import annotations

import copy
import math
from collections.abc import Iterator
from typing import Any, Callable

import numpy as np

from .._arrays import Array, as_column, as_points, bounds, pieces
from .._errors import KrigingError
from .._feedback import Feedback
from .._grid import Grid
from .._threads import thread_map
from ..covariance import Model
from ..geometry import Tree
from ..operators import CHUNK, PointTargets, Targets, covariance_sum, plan_field
from ._leave_one_out import leave_one_out
from ._render import Surface, Tile, Values
from ._repeats import site_numbers
from ._solvers import Unstable
from ._system import Rows, System
from ._tiles import Map, OfWindow, warn_of_doubt
from ._trend import Trend

# Nuggets to fall back on, as shares of the partial sill, while the system is too near singular.
_STABILISERS = (1e-6, 1e-4, 1e-2)
# Grids up to this size get the variance evaluated in every cell.
_SMALL_GRID = 2**14


class Kriging:
    """Solves for the weights, then gives estimates and variances anywhere.

    `errors` are the measurements' standard deviations on top of the nugget. `trend` is
    `constant`, `known`, `linear` or `quadratic`; `mean` is the known mean, or with `mean_sd` an
    uncertain one; `drift` has a column per covariate. Estimates are within `tolerance` standard
    deviations of the data from exact kriging, and variances within 2%. `method` is `auto`,
    `cholesky` or `tt_fft`.
    """

    _system_type = System

    def __init__(
        self,
        sites: Array,
        values: Array,
        model: Model,
        *,
        errors: Array | None = None,
        trend: str = "constant",
        mean: float | None = None,
        mean_sd: float | None = None,
        drift: Array | None = None,
        tolerance: float = 1e-3,
        method: str = "auto",
        feedback: Feedback | None = None,
    ) -> None:
        self._feedback = feedback = feedback or Feedback()
        sites = as_points(sites, "sites")
        if not len(sites):
            raise KrigingError("There are no sites to krige. Pass at least one.")
        if not 1e-9 <= tolerance < 1:
            raise KrigingError(f"TOLERANCE must be from 1e-9 to under 1, not {tolerance}.")
        errors = np.zeros(len(sites)) if errors is None else as_column(errors, len(sites), "errors")
        if (errors < 0).any():
            raise KrigingError("A measurement error is negative. Give standard deviations.")
        low, high = bounds(sites)
        self._origin, self._tolerance = (low + high) / 2, tolerance
        points = sites - self._origin
        self._take(values, len(sites), model)
        first = site_numbers(model, points, self._values, model.nugget + errors**2)
        mean_model = Trend(points, trend, mean, mean_sd, drift)
        rows = Rows(points, errors**2, mean_model.basis(points, drift), first)
        self._solve(self._system_type(model, rows, mean_model), method)
        self._report(model)

    @property
    def model(self) -> Model:
        """The model as used, with any nugget that was added for stability."""
        return self._system.model

    @property
    def method(self) -> str:
        """How the weights were found: `cholesky` or `tt_fft`."""
        return self._system.solver.method

    def with_values(self, values: Array) -> Kriging:
        """The kriging of other values at the same sites, which reuses the set-up."""
        other = copy.copy(self)
        other._feedback = self._feedback.quiet()
        other._take(values, len(self._values), self.model)
        try:
            other._weigh(other._feedback)
        except Unstable:
            raise _too_singular() from None
        return other

    def estimate(self, points: Array, drift: Array | None = None) -> Array:
        """The estimate of the noise-free field at each point."""
        return self._at(points, drift, estimate=True, variance=False).estimate

    def variance(self, points: Array, drift: Array | None = None) -> Array:
        """The variance of a new measurement at each point, nugget included."""
        return np.asarray(self._at(points, drift, estimate=False, variance=True).variance)

    def predict(
        self, points: Array, drift: Array | None = None, *, lagrange: bool = False
    ) -> tuple[Array, ...]:
        """The estimate and the variance; with `lagrange`, also the trend's Lagrange term."""
        values = self._at(points, drift, estimate=True, variance=True, lagrange=lagrange)
        return tuple(np.asarray(array) for array in values[: 2 + lagrange])

    def leave_one_out(self, *, lagrange: bool = False) -> tuple[Array, ...]:
        """The estimate and variance of each measurement from all the others, in closed form."""
        results = leave_one_out(self._system, self._weights, self._values, self._feedback)
        return results[: 2 + lagrange]

    def average(
        self, points: Array, weights: Array | None = None, drift: Array | None = None
    ) -> tuple[float, float]:
        """The estimate and variance of the noise-free field's weighted mean over the points."""
        system, model = self._system, self.model
        points = as_points(points, dimension=len(self._origin)) - self._origin
        shares = as_column(
            np.ones(len(points)) if weights is None else weights, len(points), "weights"
        )
        if not shares.sum() > 0:
            raise KrigingError("An average needs points whose weights add up to more than 0.")
        shares, quiet = shares / shares.sum(), self._feedback.quiet()
        accuracy = 1e-8 * model.sill
        to_sites = covariance_sum(model, points, shares, system.sites, accuracy, quiet)
        within = shares @ covariance_sum(model, points, shares, points, accuracy, quiet)
        basis = shares @ system.trend.basis(points, drift)
        solved = system.solver.solve(to_sites, 1e3 * accuracy, quiet)[0]
        unmatched = basis - solved @ system.basis
        variance = within - to_sites @ solved + unmatched @ system.trend_covariance @ unmatched
        estimate = basis @ self._weights.trend + to_sites @ self._weights.sites
        return float(system.trend.offset + estimate), max(float(variance), 0.0)

    def on_grid(self, grid: Grid, variance: bool = True) -> tuple[Array, Array | None]:
        """The estimate and, if wanted, the variance at every cell of a grid."""
        estimates, variances = np.empty(grid.shape), np.empty(grid.shape) if variance else None
        for tile in self.tiles(grid, variance=variance):
            estimates[tile.window] = tile.estimate
            if variances is not None:
                variances[tile.window] = tile.variance
        return estimates, variances

    def tiles(
        self,
        grid: Grid,
        *,
        variance: bool = True,
        keep: OfWindow = None,
        drift: OfWindow = None,
        project: Callable[[Array], Array] | None = None,
        lagrange: bool = False,
        client: Any = None,
        feedback: Feedback | None = None,
    ) -> Iterator[Tile]:
        """The map, window by window, so that memory does not grow with the grid.

        Given a window's grid, `keep` returns which cells are wanted and `drift` the covariates,
        one more axis, NaN for no data. `project` maps cell centres to the sites' coordinates.
        All three run on the calling thread. `client` is a `dask.distributed` client.
        """
        feedback = feedback or self._feedback
        if len(grid.counts) != len(self._origin):
            raise KrigingError(
                f"The sites have {len(self._origin)} coordinates; the grid must too."
            )
        # Between the sites a variance is interpolated, unless the cells are projected.
        evaluated = (
            grid.size if project else min(grid.size, 100 * len(self._values) + grid.size // 256)
        )

        def plan(targets: Targets) -> Surface:
            surface = self._surface(
                targets, evaluated if variance or lagrange else 0, lagrange, feedback
            )
            self._report_surface(surface, feedback)
            return surface

        chart = Map(grid, self._origin, keep, drift, project)
        return chart.tiles(plan, grid.size <= _SMALL_GRID, client, feedback)

    def _take(self, values: Array, count: int, model: Model) -> None:
        self._values = as_column(values, count, "values")
        varies = self._values.min() < self._values.max()
        self._spread = float(self._values.std()) if varies else math.sqrt(model.sill) or 1.0

    def _weigh(self, feedback: Feedback) -> None:
        # The rest of the tolerance is for rendering.
        accuracy = 0.45 * self._tolerance * self._spread
        self._weights = self._system.weights(self._values, accuracy, feedback)

    def _solve(self, system: System, method: str) -> None:
        model, accuracy = system.model, 0.45 * self._tolerance * self._spread
        nuggets = [share * model.partial_sill for share in _STABILISERS]
        for nugget in (model.nugget, *(n for n in nuggets if n > model.nugget)):
            self._system = system if nugget == model.nugget else system.with_nugget(nugget)
            try:
                self._system.factorise(method, self._values, accuracy, self._feedback.part(0, 0.65))
                return self._weigh(self._feedback.part(0.65, 1))
            except Unstable:
                continue
        raise _too_singular()

    def _report(self, asked: Model) -> None:
        system, feedback = self._system, self._feedback
        repeats = len(self._values) - len(system.sites)
        if repeats:
            feedback.info(
                f"{repeats:,} points repeat a site and are treated as repeat measurements "
                "(averaged if the nugget is 0)."
            )
        if self.model.nugget > asked.nugget:
            feedback.warn(
                f"The nugget was raised from {asked.nugget:.3g} to {self.model.nugget:.3g}: the "
                "model is so smooth for these sites that the equations were nearly singular. The "
                "map may overshoot the data. Set a realistic NUGGET, or leave it blank to fit it."
            )
        check = _spot_check(self._weights.error / self._spread) if self._weights.error else ""
        feedback.info(
            f"Weights for {len(system.sites):,} sites: {system.solver.description}{check}."
        )

    def _report_surface(self, surface: Surface, feedback: Feedback) -> None:
        if surface.field:
            text = surface.field.description
            if surface.field.smooth:
                error = surface.field.error / self._spread
                text = f"TT-FFT ({text}){_spot_check(error)}"
            feedback.info(f"Estimate: {text}.")
        if surface.variances:
            feedback.info(f"Variance: {surface.variances.description}.")

    def _surface(
        self, targets: Targets | None, variances: int, lagrange: bool, feedback: Feedback
    ) -> Surface:
        """Ready for estimates in the box of the targets, if any, and for this many variances."""
        system, weights = self._system, self._weights
        accuracy = 0.45 * self._tolerance * self._spread
        field = None
        if targets:
            field = plan_field(self.model, system.sites, weights.sites, targets, accuracy, feedback)
        source = system.variances(variances, feedback) if variances else None
        covariance = system.trend_covariance
        return Surface(self.model, system.trend, weights.trend, covariance, field, source, lagrange)

    def _at(
        self,
        points: Array,
        drift: Array | None,
        *,
        estimate: bool,
        variance: bool,
        lagrange: bool = False,
    ) -> Values:
        points = as_points(points, dimension=len(self._origin)) - self._origin
        drift = self._system.trend.checked_drift(drift, len(points))
        results = np.zeros((3, len(points)))
        if not len(points):
            return Values(*results)
        feedback = self._feedback.quiet()
        targets = PointTargets(points) if estimate else None
        surface = self._surface(targets, variance * len(points), lagrange, feedback)
        order = Tree(points).order
        chunks = [order[rows] for rows in pieces(len(order), min(CHUNK, len(order) // 4 + 256))]

        def evaluate(rows: Array) -> Values:
            part = surface.part(*bounds(points[rows]))
            return part.at(points[rows], None if drift is None else drift[rows])

        doubt = 0.0
        for rows, values in zip(chunks, thread_map(evaluate, chunks, feedback)):
            doubt = max(doubt, values.doubt)
            for result, array in zip(results, values[:3]):
                result[rows] = 0 if array is None else array
        warn_of_doubt(doubt, self._feedback)
        return Values(*results)


def _spot_check(error: float) -> str:
    return f"; spot check against direct sums: {error:.1e} standard deviations"


def _too_singular() -> KrigingError:
    return KrigingError(
        "The kriging equations could not be solved to the tolerance. Raise NUGGET or TOLERANCE, "
        "or choose a rougher model."
    )
