"""Kriging of scattered sites at their true positions, in any dimension."""

from __future__ import annotations

import copy
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, Callable

import numpy as np

from .._arrays import Array
from .._feedback import Feedback
from .._grid import Grid
from ..covariance import Model
from ..geometry import Projection
from ..variance import VARIANCE_TOLERANCE, Engines, System
from ._drift_prior import DriftPrior
from ._estimator import KrigingEstimator, ModelSums
from ._observations import Observations
from ._posterior import MakeSolver, Posterior
from ._render import Tile
from ._solvers import model_solvers
from ._tiles import OfWindow
from ._trend import Trend


def model_estimator(
    sites: Array,
    values: Array,
    model: Model,
    solvers: Callable[[Observations], list[MakeSolver[Model]]],
    *,
    errors: Array | None = None,
    trend: str = "constant",
    drift: Array | None = None,
    tolerance: float = 1e-3,
    variance_tolerance: float = VARIANCE_TOLERANCE,
    defer: bool = False,
    feedback: Feedback | None = None,
    **mean: Any,
) -> KrigingEstimator:
    """Solve under a spatial model. The keywords are those of `Kriging`."""
    feedback, data = feedback or Feedback(), Observations(sites, values, errors, drift, model)
    terms = Trend(data.points, trend, drift=drift, **mean)
    p = Posterior(
        model,
        data,
        terms,
        solvers(data),
        tolerance=tolerance,
        variance_tolerance=variance_tolerance,
        defer=defer,
        feedback=feedback,
    )
    return solved_estimator(p, feedback)


def solved_estimator(p: Posterior[Model], feedback: Feedback) -> KrigingEstimator:
    """The estimator of a posterior under a spatial model."""
    system = System(p.covariance, p.sites, p.noise, p.basis, p.trend_covariance)
    engines = Engines(system, p.solver, p.variance_tolerance)
    return KrigingEstimator(p, p.covariance, p.origin, ModelSums(p), engines, feedback)


class Kriging:
    """Solves for the weights, then gives estimates and variances anywhere.

    `errors` are the measurements' standard deviations on top of the nugget. `trend` is
    `constant`, `known`, `linear` or `quadratic`; `mean` is the known mean, or with `mean_sd` an
    uncertain one; `drift` has a column per covariate, shrunk by any `drift_prior`.
    Estimates are within `tolerance` standard deviations of the data from exact kriging, and
    variances within the share `variance_tolerance`. `method` is `auto`, `cholesky` or `tt_fft`.
    With `defer` the solve may end on first use, beside a map's variance.
    """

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
        drift_prior: DriftPrior | None = None,
        tolerance: float = 1e-3,
        variance_tolerance: float = VARIANCE_TOLERANCE,
        method: str = "auto",
        defer: bool = False,
        feedback: Feedback | None = None,
    ) -> None:
        self.estimator = model_estimator(
            sites,
            values,
            model,
            lambda data: model_solvers(model, data.sites, method),
            errors=errors,
            trend=trend,
            mean=mean,
            mean_sd=mean_sd,
            drift=drift,
            drift_prior=drift_prior,
            tolerance=tolerance,
            variance_tolerance=variance_tolerance,
            defer=defer,
            feedback=feedback,
        )

    @property
    def posterior(self) -> Posterior[Model]:
        """The solved equations."""
        return self.estimator.posterior

    @property
    def model(self) -> Model:
        """The model as used, with any nugget that was added for stability."""
        return self.estimator.model

    @property
    def method(self) -> str:
        """How the weights were found: `cholesky` or `tt_fft`."""
        return self.estimator.method

    def with_values(self, values: Array) -> Kriging:
        """The kriging of other values at the same sites, which reuses the set-up."""
        other, posterior = copy.copy(self), self.posterior.with_values(values)
        sums, quiet = ModelSums(posterior), self.estimator.feedback.quiet()
        other.estimator = replace(self.estimator, posterior=posterior, sums=sums, feedback=quiet)
        return other

    def estimate(self, points: Array, drift: Array | None = None) -> Array:
        """The estimate of the noise-free field at each point."""
        return self.estimator.estimate(points, drift)

    def variance(self, points: Array, drift: Array | None = None) -> Array:
        """The variance of a new measurement at each point, nugget included."""
        return self.estimator.variance(points, drift)

    def predict(
        self, points: Array, drift: Array | None = None, *, lagrange: bool = False
    ) -> tuple[Array, ...]:
        """The estimate and the variance; with `lagrange`, also the trend's Lagrange term."""
        return self.estimator.predict(points, drift)[: 2 + lagrange]

    def leave_one_out(self, *, lagrange: bool = False) -> tuple[Array, ...]:
        """The estimate and variance of each measurement from all the others, in closed form."""
        return self.estimator.leave_one_out()[: 2 + lagrange]

    def average(
        self, points: Array, weights: Array | None = None, drift: Array | None = None
    ) -> tuple[float, float]:
        """The estimate and variance of the noise-free field's weighted mean over the points."""
        return self.estimator.average(points, weights, drift)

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
        project: Projection = None,
        lagrange: bool = False,
        client: Any = None,
        feedback: Feedback | None = None,
    ) -> Iterator[Tile]:
        """The map, window by window, so that memory does not grow with the grid.

        Given a window's grid, `keep` returns which cells are wanted and `drift` the covariates,
        one more axis, NaN for no data. `project` maps cell centres to the sites' coordinates.
        All three run on the calling thread. `client` is a `dask.distributed` client.
        """
        return self.estimator.tiles(
            grid,
            variance=variance,
            keep=keep,
            drift=drift,
            project=project,
            lagrange=lagrange,
            client=client,
            feedback=feedback,
        )
