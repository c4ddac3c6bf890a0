"""The kriging equations for a set of sites, and their solution for measured values."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from .._arrays import Array, Indices
from .._blas import single_threaded_blas
from .._feedback import Feedback
from ..covariance import Model
from ..linalg import NearSingular as Unstable
from ..linalg import inv
from ..operators import IterativeSolver, Solver, strip_order
from ._solvers import make_solver
from ._trend import Trend

METHODS = ("auto", "cholesky", "tt_fft")
_BASIS_ACCURACY = 0.01
_CHOLESKY_FASTER = 2500
_CHOLESKY_LIMIT = 20_000
_EXACT_VARIANCE_WORK = 1e10  # sites squared times points: about half a second


class Rows(NamedTuple):
    """The caller's measurements: positions about the origin, noise on top of the nugget, trend
    basis, and for each the first row at the same site."""

    points: Array
    error_variances: Array
    basis: Array
    first: Indices


class Weights(NamedTuple):
    """Weights of the sites, trend coefficients, and the largest residual found by direct sums."""

    sites: Array
    trend: Array
    error: float


class System:
    """Distinct sites in the solver's order, with their noise, trend basis and solver."""

    def __init__(self, model: Model, rows: Rows, trend: Trend) -> None:
        self.model, self.rows, self.trend = model, rows, trend
        leaders = np.flatnonzero(rows.first == np.arange(len(rows.first)))
        leaders = leaders[strip_order(model.isotropic(rows.points[leaders]))]
        number = np.empty(len(rows.first), dtype=np.intp)
        number[leaders] = np.arange(len(leaders))
        self.site_of_row, self.sites = number[rows.first], rows.points[leaders]
        # A weighted mean of repeats carries all that they say. Noise-free ones count equally.
        self.row_noise = model.nugget + rows.error_variances
        self._tiny = 1e-16 * (model.sill or float(self.row_noise.max()) or 1.0)
        precision = 1 / np.maximum(self.row_noise, self._tiny)
        self.noise = 1 / np.bincount(self.site_of_row, precision)
        self.shares = precision * self.noise[self.site_of_row]
        self.basis = np.empty((len(leaders), trend.size))
        for term in range(trend.size):
            self.basis[:, term] = self.combine(rows.basis[:, term])

    def combine(self, values: Array) -> Array:
        """A value for each site from one for each row."""
        return np.bincount(self.site_of_row, values * self.shares)

    def factorise(self, method: str, values: Array, accuracy: float, feedback: Feedback) -> None:
        """Set up the solver, and with it the trend's Schur complement (Fritz et al., 2007)."""
        self.solver = self.make_solver(method, feedback.part(0, 0.5))
        if isinstance(self.solver, IterativeSolver):
            self.solver.prepare(self._start(values)[0], accuracy, feedback)
        # These only steer the trend, and `weights` corrects what they miss.
        self.solved_basis = np.empty(self.basis.shape)
        for term in range(self.trend.size):
            stage = feedback.part(*(0.7 + 0.3 * (term + end) / self.trend.size for end in (0, 1)))
            self.solved_basis[:, term] = self.solver.solve(
                self.basis[:, term], _BASIS_ACCURACY, stage
            )[0]
        information = self.basis.T @ self.solved_basis
        information = (information + information.T) / 2 + self.trend.precision
        self.estimation_covariance = inv(information)
        # With no variance anywhere, the stand-in noise must not show in the results.
        self.uncertain = bool(self.model.partial_sill or self.row_noise.any())
        self.trend_covariance = self.estimation_covariance * self.uncertain

    def make_solver(self, method: str, feedback: Feedback) -> Solver:
        """The solver for these sites."""
        return make_solver(self.model, self.sites, self.noise, method, feedback)

    @single_threaded_blas()
    def weights(self, values: Array, accuracy: float, feedback: Feedback) -> Weights:
        """The solution for one value per row, good for a map within `accuracy` of exact."""
        residual, coefficients = self._start(values)
        spread, weights = math.sqrt(self.model.partial_sill), None
        excess = self.solved_basis.T @ residual - self.trend.precision @ coefficients
        step = self.estimation_covariance @ excess
        coefficients = coefficients + step
        for _ in range(8):
            residual = residual - self.basis @ step
            weights, error = self.solver.solve(residual, accuracy, feedback, weights)
            # Unbiasedness is still off by this much, if the solved basis is not exact.
            excess = self.basis.T @ weights - self.trend.precision @ coefficients
            step = self.estimation_covariance @ excess
            weights, coefficients = weights - self.solved_basis @ step, coefficients + step
            # This step carries the solved basis's own error into the map.
            size = max(np.abs(step).sum(), spread * math.sqrt(abs(step @ excess)))
            if 3 * _BASIS_ACCURACY * size <= accuracy:
                return Weights(weights, coefficients, error)
            feedback = feedback.quiet()
        raise Unstable

    def _start(self, values: Array) -> tuple[Array, Array]:
        """Residuals from a least-squares trend, and its coefficients."""
        values = self.combine(values - self.trend.offset)
        coefficients = self.rows.basis.T @ values[self.site_of_row] / len(self.site_of_row)
        if self.trend.size and values.min() == values.max() and self.trend.has_constant:
            coefficients = np.eye(self.trend.size)[0] * values[0]
        return values - self.basis @ coefficients, coefficients

    def inverse_diagonal(self, feedback: Feedback) -> Array:
        raise NotImplementedError
