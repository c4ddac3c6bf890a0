"""Kriging by direct sums, exact to rounding.

`Kriging` is free to approximate within its tolerance, differently from call to call. TT-cross would
spend its ranks on that noise, so it samples this instead.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import cast

import numpy as np

from .._arrays import Array, pieces
from .._feedback import Feedback
from ..covariance import Model
from ..kriging import Observations, Posterior, Trend
from ..linalg import eigh, product

_PAIRS_AT_ONCE = 1 << 16


class _TruncatedSolver:
    """Drops the null directions, which tames a model that is too smooth without a nugget."""

    method = description = "eigenvectors"

    def __init__(self, model: Model, sites: Array, noise: Array, feedback: Feedback) -> None:
        sizes, vectors = eigh(model.covariance(sites, sites) + np.diag(noise))
        kept = sizes > 1e-13 * sizes[-1]
        self.whiten = vectors[:, kept] / np.sqrt(sizes[kept])

    def solve(
        self, right: Array, accuracy: float, feedback: Feedback, start: Array | None = None
    ) -> tuple[Array, float]:
        return self.whiten @ (self.whiten.T @ right), 0.0


class DirectKriging:
    """The estimate and the variance at points, which count from the observations' origin."""

    def __init__(
        self, model: Model, observations: Observations, trend: Trend, feedback: Feedback
    ) -> None:
        self._posterior = Posterior(
            model, observations, trend, [_TruncatedSolver], feedback=feedback.quiet()
        )
        self._whiten, self._feedback = (
            cast(_TruncatedSolver, self._posterior.solver).whiten,
            feedback,
        )
        self._basis = self._whiten.T @ self._posterior.basis

    def estimate(self, points: Array) -> Array:
        return self._in_pieces(self._estimate, points)

    def variance(self, points: Array) -> Array:
        return self._in_pieces(self._variance, points)

    def _in_pieces(self, function: Callable[[Array, Array], Array], points: Array) -> Array:
        posterior, result = self._posterior, np.empty(len(points))
        for part in pieces(len(points), max(128, _PAIRS_AT_ONCE // len(posterior.sites))):
            self._feedback.check()
            covariances = posterior.covariance.matrix(points[part], posterior.sites)
            result[part] = function(covariances, posterior.trend.basis(points[part]).T)
        return result

    def _estimate(self, covariances: Array, basis: Array) -> Array:
        return self._posterior.fitted_trend.mean(basis) + covariances @ self._posterior.weights

    def _variance(self, covariances: Array, basis: Array) -> Array:
        white = product(covariances, self._whiten)
        trend = self._posterior.fitted_trend.uncertainty(basis, (white @ self._basis).T)[0]
        return self._posterior.covariance.sill - np.einsum("ij,ij->i", white, white) + trend
