"""Evaluates a posterior at points and on grids, by fast sums and a variance engine."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Callable, Protocol

import numpy as np

from .._arrays import Array, as_column, as_points, bounds, pieces
from .._errors import KrigingError
from .._feedback import Feedback
from .._grid import Grid
from .._threads import meanwhile, once, thread_map
from ..covariance import Model
from ..geometry import Projection, Tree
from ..operators import CHUNK, IterativeSolver, PointTargets, Targets, covariance_sum, plan_field
from ..variance import SMALL_GRID, Engines, warn_of_error
from ._map import MANY_SITES, Map
from ._mean import Prediction
from ._posterior import MakeSolver, Posterior, spot_check
from ._render import Sum, Surface, Tile, Values
from ._solvers import fast_solver
from ._sums_variance import SumKriging
from ._tiles import OfWindow


class Sums(Protocol):
    """Sums of the covariances between the sites and points on the map."""

    def field(self, targets: Targets, feedback: Feedback) -> Sum:
        """c(x)' alpha, ready for the targets."""

    def to_sites(self, points: Array, shares: Array, accuracy: float, feedback: Feedback) -> Array:
        """The covariance of each site with a weighted sum over the points."""


@dataclass(frozen=True)
class ModelSums:
    """`Sums` under a spatial model."""

    posterior: Posterior[Model]

    def field(self, targets: Targets, feedback: Feedback) -> Sum:
        p = self.posterior
        return plan_field(p.covariance, p.sites, p.weights, targets, p.accuracy, feedback)

    def to_sites(self, points: Array, shares: Array, accuracy: float, feedback: Feedback) -> Array:
        p = self.posterior
        return covariance_sum(p.covariance, points, shares, p.sites, accuracy, feedback)


@dataclass(frozen=True)
class KrigingEstimator:
    """The methods are `Kriging`'s. `model` is that of the mapped field, `origin` its points'."""

    posterior: Posterior
    model: Model
    origin: Array
    sums: Sums
    engines: Engines
    feedback: Feedback
    iterative: MakeSolver = fast_solver  # For a large part of the engines' system.

    @property
    def method(self) -> str:
        return self.posterior.solver.method

    def estimate(self, points: Array, drift: Array | None = None) -> Array:
        return self._at(points, drift, estimate=True, variance=False).estimate

    def variance(self, points: Array, drift: Array | None = None) -> Array:
        return self._at(points, drift, estimate=False, variance=True).variance

    def predict(self, points: Array, drift: Array | None = None) -> Prediction:
        return self._at(points, drift, estimate=True, variance=True)

    def leave_one_out(self) -> Prediction:
        return self.posterior.leave_one_out(self.engines.inverse_diagonal(self.feedback))

    def average(
        self, points: Array, weights: Array | None = None, drift: Array | None = None
    ) -> tuple[float, float]:
        points = as_points(points, dimension=len(self.origin)) - self.origin
        shares = np.ones(len(points)) if weights is None else weights
        shares = as_column(shares, len(points), "weights")
        if not shares.sum() > 0:
            raise KrigingError("An average needs points whose weights add up to more than 0.")
        shares, quiet = shares / shares.sum(), self.feedback.quiet()
        accuracy = 1e-8 * self.model.sill
        to_sites = self.sums.to_sites(points, shares, accuracy, quiet)
        within = shares @ covariance_sum(self.model, points, shares, points, accuracy, quiet)
        basis = shares @ self.posterior.trend.basis(points, drift)
        return self.posterior.functional(to_sites, within, basis, 1e3 * accuracy, quiet)

    def of_sums(self) -> SumKriging:
        """What finds the kriging errors of weighted sums."""
        return SumKriging(self.posterior, self.engines, self.iterative, self.origin)

    def tiles(
        self,
        grid: Grid,
        *,
        variance: bool = True,
        keep: OfWindow = None,
        drift: OfWindow = None,
        project: Projection = None,
        lagrange: bool = False,
        client: Any = None,
        feedback: Feedback | None = None,
    ) -> Iterator[Tile]:
        feedback = self.engines.watched(grid.size, feedback or self.feedback)
        if len(grid.counts) != len(self.origin) and not project:
            raise KrigingError(
                "The sites have {count} coordinates; the grid must too.", count=len(self.origin)
            )
        # Between the sites a variance is interpolated.
        evaluated = min(grid.size, 100 * len(self.posterior.values) + grid.size // 256)

        solver = self.posterior.solver
        if isinstance(solver, IterativeSolver) and len(self.posterior.sites) > MANY_SITES:
            self.posterior.finish()
            solver.release()  # its tables would double the memory, and are made again if needed

        wanted, quiet = evaluated * (variance or lagrange), feedback.quiet()
        uncertainty = once(partial(self._uncertainty, wanted, lagrange, quiet), quiet)

        def plan(targets: Targets) -> Surface:
            surface = self._with_estimates(uncertainty, targets, feedback)
            self._report(surface, feedback)
            return surface

        chart = Map(grid, self.origin, keep, drift, project, *self.posterior.basis.shape)
        early = uncertainty if wanted else None
        return chart.tiles(plan, grid.size <= SMALL_GRID, client, feedback, early)

    def surface(
        self, targets: Targets | None, variances: int, lagrange: bool, feedback: Feedback
    ) -> Surface:
        """Ready for estimates in the box of the targets, if any, and for this many variances."""
        quiet = feedback.quiet()
        with meanwhile(partial(self._uncertainty, variances, lagrange, quiet), quiet) as built:
            return self._with_estimates(built, targets, feedback)

    def _uncertainty(self, variances: int, lagrange: bool, feedback: Feedback) -> Surface:
        """Ready for this many variances, and for no estimates, so it needs no weights."""
        p, engine = self.posterior, self.engines.engine(variances, feedback) if variances else None
        beta = np.zeros(p.trend.size)
        return Surface(
            self.model,
            p.trend,
            beta,
            p.trend_covariance,
            None,
            engine,
            lagrange,
            p.variance_tolerance,
        )

    def _with_estimates(
        self, uncertainty: Callable[[], Surface], targets: Targets | None, feedback: Feedback
    ) -> Surface:
        beta = self.posterior.coefficients
        field = self.sums.field(targets, feedback) if targets else None
        return replace(uncertainty(), coefficients=beta, field=field)

    def _report(self, surface: Surface, feedback: Feedback) -> None:
        if surface.field:
            text = surface.field.description
            if surface.field.error:
                text = f"TT-FFT ({text}){spot_check(surface.field.error / self.posterior.spread)}"
            feedback.detail(f"Estimate: {text}.")
        if surface.variances:
            feedback.detail(f"Variance: {surface.variances.description}.")

    def _at(
        self, points: Array, drift: Array | None, *, estimate: bool, variance: bool
    ) -> Prediction:
        points = as_points(points, dimension=len(self.origin)) - self.origin
        drift = self.posterior.trend.checked_drift(drift, len(points))
        results = np.zeros((3, len(points)))
        if not len(points):
            return Prediction(*results)
        feedback = self.engines.watched(len(points), self.feedback).quiet()
        targets = PointTargets(points) if estimate else None
        surface = self.surface(targets, variance * len(points), variance, feedback)
        order = Tree(points).order
        chunks = [order[rows] for rows in pieces(len(order), min(CHUNK, len(order) // 4 + 256))]

        def evaluate(rows: Array) -> Values:
            part = surface.part(*bounds(points[rows]))
            return part.at(points[rows], None if drift is None else drift[rows])

        error = 0.0
        for rows, values in zip(chunks, thread_map(evaluate, chunks, feedback)):
            error = max(error, values.error)
            for result, array in zip(results, values[:3]):
                result[rows] = 0 if array is None else array
        warn_of_error(error, surface.tolerance, self.feedback)
        return Prediction(*results)
