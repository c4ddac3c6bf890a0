"""The kriging equations for a set of sites, and their solution for measured values."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._arrays import Array, Indices, pieces
from .._blas import single_threaded_blas
from .._errors import KrigingError
from .._feedback import Feedback
from .._threads import thread_map
from ..covariance import Model
from ..geometry import search_tree
from ..linalg import inv
from ..operators import strip_order
from ..variance import (
    ExactVariance,
    LocalVariance,
    NoField,
    VarianceSource,
    inverse_diagonal,
    unit_model,
    unit_sites,
)
from ._solvers import CholeskySolver, DiagonalSolver, IterativeSolver, Solver, Unstable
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
        self._local: LocalVariance | None = None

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

    def variances(self, points: int, feedback: Feedback) -> VarianceSource:
        """The way to find the variance at about this many points."""
        if not self.model.partial_sill:
            return NoField(self.sites.shape[1], self.trend.size)
        # Neighbourhoods cost far more in three dimensions, so the exact way pays for longer.
        work = _EXACT_VARIANCE_WORK * (1 if self.sites.shape[1] < 3 else 50)
        cheap = len(self.sites) ** 2 * points <= work or len(self.sites) < 300
        if cheap and isinstance(self.solver, CholeskySolver):
            return ExactVariance(self.model, self.sites, self.solver.whitener(), self.basis)
        if self._local is None:
            self._local = LocalVariance(self.model, self.sites, self.noise, self.basis, feedback)
        return self._local

    def inverse_diagonal(self, feedback: Feedback) -> Array:
        """The diagonal of the inverse covariance matrix; from neighbourhoods if it is large."""
        if not self.model.partial_sill:
            return 1 / self.noise
        if isinstance(self.solver, CholeskySolver):
            return np.einsum("ij,ij->j", self.solver.whitener(), self.solver.whitener())
        model, sites = (
            unit_model(self.model),
            unit_sites(self.model, self.sites, self.noise, self.basis),
        )
        search = search_tree(sites.points)
        chunks = pieces(len(self.sites), 2**14)
        parts = thread_map(
            lambda rows: inverse_diagonal(model, sites, search, rows), chunks, feedback
        )
        return np.concatenate(list(parts)) / self.model.sill

    def with_nugget(self, nugget: float) -> System:
        """The same sites, not yet factorised, under a larger nugget."""
        return type(self)(replace(self.model, nugget=nugget), self.rows, self.trend)


def make_solver(
    model: Model, sites: Array, noise: Array, method: str, feedback: Feedback
) -> Solver:
    """The quickest solver, or the one asked for. Sites should be distinct and in strip order."""
    if method not in METHODS:
        raise KrigingError(f"There is no method {method!r}. Choose from {', '.join(METHODS)}.")
    if not model.partial_sill:
        return DiagonalSolver(noise)
    if method == "cholesky" and len(sites) > _CHOLESKY_LIMIT:
        raise KrigingError(
            f"Cholesky takes up to {_CHOLESKY_LIMIT:,} sites, not {len(sites):,}. Use method auto."
        )
    # Above three dimensions there is no lattice to speed up the iteration.
    faster = _CHOLESKY_FASTER * (1 if sites.shape[1] <= 3 else 4)
    if method == "cholesky" or len(sites) <= (faster if method == "auto" else 2):
        return CholeskySolver(model, sites, noise, feedback)
    return IterativeSolver(model, sites, noise, feedback)
