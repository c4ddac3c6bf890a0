"""The kriging equations, for any covariance. No other package implements them.

    K = C(sites, sites) + noise           G = (F' K^-1 F + P)^-1
    beta = G F' K^-1 z                    alpha = K^-1 (z - F beta)      dual weights
    estimate(x) = f(x)' beta + c(x)' alpha
    variance(x) = C(x, x) + nugget - c(x)' K^-1 c(x) + u' G u,   u = f(x) - F' K^-1 c(x)

z holds the values, F the trend's basis at the sites and f(x) at a point, c(x) the covariances of
that point with the sites, and P the prior precision of the trend's coefficients. u is the drift
residual. G is the Schur complement of Fritz et al. (2007), so every solve is with K alone.

Beside this file, `_mean` has the trend's part, `_neighbourhood` the same for a few sites, and
`_groups` the errors of groups left out. Solvers and variance engines only apply K^-1.
"""

from __future__ import annotations

import copy
import math
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Callable, Generic, TypeVar

import numpy as np

from .._arrays import Array, Indices, as_column
from .._errors import KrigingError
from .._feedback import Feedback
from .._message import Message
from ..covariance import Covariance
from ..linalg import NearSingular, eigh, inv, product, single_threaded_blas, trial_nuggets
from ..operators import IterativeSolver, Solver
from ..variance import VARIANCE_TOLERANCE, checked_tolerance
from ._groups import leave_group_out
from ._mean import FittedTrend, Mean, Prediction, trend_variance
from ._observations import Observations

C = TypeVar("C", bound=Covariance)
# Makes a solver from a covariance, distinct sites and their noise variances.
MakeSolver = Callable[[C, Array, Array, Feedback], Solver]

# The share of the tolerance for the weights, and again for the sums that make a map of them.
TOLERANCE_SHARE = 0.45
# K^-1 F only steers the trend, and the solve for the dual weights corrects what it misses.
_BASIS_ACCURACY = 0.01
_SHARED_TERMS = 8  # beyond these, a rougher operator of their own repays its set-up
_MOST_CORRECTIONS = 8  # each gains about two digits
_WEIGHING = 0.65  # the progress at which the solve for the weights begins


class Posterior(Generic[C]):
    """The field given the observations. All positions are about their `origin`.

    The `solvers` are tried in turn, and then again under a larger nugget, until one reaches
    `tolerance` standard deviations of the data, or of `spread`. `basis` is the trend's at each
    observation, if the trend cannot tell from their points. With `defer`, the weights may be left
    until they are first used, since variances do without them. `variance_tolerance` is the
    relative error that the variance engines may leave.
    """

    def __init__(
        self,
        covariance: C,
        observations: Observations,
        trend: Mean,
        solvers: Sequence[MakeSolver[C]],
        *,
        basis: Array | None = None,
        tolerance: float = 1e-3,
        variance_tolerance: float = VARIANCE_TOLERANCE,
        spread: float | None = None,
        defer: bool = False,
        feedback: Feedback | None = None,
    ) -> None:
        if not 1e-9 <= tolerance < 1:
            raise KrigingError(
                "TOLERANCE must be from 1e-9 to under 1, not {tolerance}.", tolerance=tolerance
            )
        self.variance_tolerance = checked_tolerance(variance_tolerance)
        self.covariance, self.observations, self.trend = covariance, observations, trend
        self.origin, self.sites, self.tolerance = observations.origin, observations.sites, tolerance
        self._is_polynomial = basis is None and observations.drift is None and trend.size > 1
        if basis is None:
            basis = trend.basis(observations.points, observations.drift)
        self._row_basis, self._feedback = basis, feedback or Feedback()
        self._take(observations.values, spread)
        nuggets = trial_nuggets(covariance.nugget, covariance.partial_sill)
        # Only if a failure would leave nothing else to try, so that the model as used is settled.
        self._deferred = defer and len(nuggets) == len(solvers) == 1
        for nugget in nuggets:
            self._merge(covariance.with_nugget(nugget))
            if any(map(self._solved_by, solvers)):
                self._report(covariance.nugget)
                return
        raise _too_singular()

    @property
    def weights(self) -> Array:
        """alpha."""
        self.finish()
        return self._weights

    @property
    def coefficients(self) -> Array:
        """beta."""
        self.finish()
        return self._coefficients

    def finish(self) -> None:
        """Find the weights, if they were deferred. Not for several threads."""
        if self._deferred:
            with _no_fallback():
                self._weigh(self._feedback.part(_WEIGHING, 1))
            self._deferred = False
            self._report_weights()

    @property
    def fitted_trend(self) -> FittedTrend:
        """All that a map needs besides sums of covariances."""
        return FittedTrend(self.trend, self.coefficients, self.trend_covariance)

    def with_values(self, values: Array, added: Array | float = 0.0) -> Posterior[C]:
        """The same for other values, which reuses the set-up. Beta is then raised by `added`."""
        self.finish()
        other = copy.copy(self)
        other._take(as_column(values, len(self.values), "values"))
        with _no_fallback():
            other._weigh(self._feedback.quiet())
        other._coefficients += added
        return other

    def combine(self, values: Array) -> Array:
        """A value for each site from one for each observation."""
        return np.bincount(self.observations.site_of_row, values * self._shares)

    def solve(
        self, right: Array, accuracy: float, feedback: Feedback, start: Array | None = None
    ) -> Array:
        """K^-1 times a vector or columns, good for maps of them within `accuracy`."""
        self.finish()  # or the weights would depend on what the solver was asked first
        with _no_fallback():
            return self.solver.solve(right, accuracy, feedback, start)[0]

    def kriging_weights(
        self,
        to_sites: Array,
        basis: Array,
        accuracy: float,
        feedback: Feedback,
        start: Array | None = None,
    ) -> tuple[Array, Array]:
        """The weights of the sites' values for a target with this c and f, and G u."""
        simple = self.solve(to_sites, accuracy, feedback, start)
        multipliers = self.trend_covariance @ (basis - self.basis.T @ simple)
        return simple + self.solved_basis @ multipliers, multipliers

    def functional(
        self, to_sites: Array, within: float, basis: Array, accuracy: float, feedback: Feedback
    ) -> tuple[float, float]:
        """The estimate and variance of a weighted mean with this c, prior variance and f."""
        simple = self.solve(to_sites, accuracy, feedback)
        found = self.fitted_trend.predict(
            basis, to_sites @ self.weights, within - to_sites @ simple, simple @ self.basis
        )
        return float(found.estimate), max(float(found.variance), 0.0)

    def predict(
        self, points: Array, drift: Array | None = None, basis: Array | None = None
    ) -> Prediction:
        """By direct sums and a solve for each point, so for few points."""
        covariance = self.covariance
        basis = self.trend.basis(points, drift) if basis is None else basis
        to_sites = covariance.matrix(self.sites, points)
        solved = self.solve(to_sites, 1e-5 * covariance.sill, self._feedback.quiet())
        simple = covariance.diagonal(points) - np.einsum("ij,ij->j", to_sites, solved)
        simple = np.maximum(simple, 0) + covariance.nugget
        sums, kriged = self.weights @ to_sites, product(self.basis.T, solved)
        return self.fitted_trend.predict(basis.T, sums, simple, kriged)

    def leave_one_out(self, inverse_diagonal: Array) -> Prediction:
        """Each observation from all others, given the diagonal of K^-1 (Dubrule, 1983)."""
        if len(self.sites) <= self.trend.size - np.count_nonzero(np.diag(self.trend.precision)):
            raise KrigingError(
                "With a site left out, too few remain to estimate the mean. Add sites."
            )
        site, share = self.observations.site_of_row, self._shares
        # A repeat is its site's mean plus an independent departure, which adds to each quantity.
        precision = np.where(share < 1 - 1e-12, share / self.noise[site], 0.0)
        centred = self.values - self.trend.offset
        weight = share * self.weights[site] + precision * (centred - self.combine(centred)[site])
        diagonal = share**2 * inverse_diagonal[site] + precision * (1 - share)
        solved = share[:, None] * self.solved_basis[site]
        multipliers = product(solved, self._gain)
        diagonal -= np.einsum("ij,ij->i", multipliers, solved)
        # A site that alone fixes a trend term cannot be predicted: its variance is huge.
        diagonal = np.maximum(diagonal, 1e-12 / (self.covariance.sill + self.noise[site]))
        unknown = np.diag(self.trend.precision) == 0
        lagrange = np.einsum("ij,ij->i", self._row_basis * unknown, multipliers) / diagonal
        estimate = self.values - weight / diagonal
        return Prediction(estimate, self._uncertain / diagonal, self._uncertain * lagrange)

    def leave_groups_out(self, groups: Iterable[tuple[Indices, Array]]) -> Prediction:
        """Each observation from the sites outside its group; NaN where that cannot be.

        A group is some of the sites, with the lower half of their block of K^-1.
        """
        found = np.full((3, len(self.sites)), np.nan)
        unknown, means = np.diag(self.trend.precision) == 0, self.combine(self.values)
        for sites, block in groups:
            multipliers = product(self.solved_basis[sites], self._gain)
            try:
                detrended = block - product(multipliers, self.solved_basis[sites].T)
                errors, variances, factor = leave_group_out(detrended, self.weights[sites])
            except NearSingular:
                continue
            terms = self.basis[sites] * factor.solve(multipliers)
            found[0, sites] = means[sites] - errors
            found[1, sites] = variances - self.noise[sites]
            found[2, sites] = terms[:, unknown].sum(axis=1)
        estimate, variance, lagrange = found[:, self.observations.site_of_row]
        return Prediction(estimate, np.maximum(variance, 0) + self.row_noise, lagrange)

    def _take(self, values: Array, spread: float | None = None) -> None:
        own = float(values.std()) if values.min() < values.max() else 0.0
        self.values, self.spread = values, spread or own or math.sqrt(self.covariance.sill) or 1.0
        self.accuracy = TOLERANCE_SHARE * self.tolerance * self.spread

    def _merge(self, covariance: C) -> None:
        """A weighted mean of repeats carries all that they say. Noise-free ones count equally."""
        self.covariance, site = covariance, self.observations.site_of_row
        self.row_noise = covariance.nugget + self.observations.error_variances
        tiny = 1e-16 * (covariance.sill or float(self.row_noise.max()) or 1.0)
        precision = 1 / np.maximum(self.row_noise, tiny)
        self.noise = 1 / np.bincount(site, precision)
        self._shares = precision * self.noise[site]
        # With no variance anywhere, the stand-in noise must not show in the results.
        self._uncertain = bool(covariance.partial_sill or self.row_noise.any())
        self.basis = np.empty((len(self.sites), self.trend.size))
        for term in range(self.trend.size):
            self.basis[:, term] = self.combine(self._row_basis[:, term])

    def _solved_by(self, make: MakeSolver[C]) -> bool:
        feedback = self._feedback
        try:
            self.solver = make(self.covariance, self.sites, self.noise, feedback.part(0, 0.3))
            self._solve_basis(feedback.part(0.3, _WEIGHING))
            if not self._deferred:
                self._weigh(feedback.part(_WEIGHING, 1))
        except NearSingular:
            return False
        return True

    def _solve_basis(self, feedback: Feedback) -> None:
        """K^-1 F and G. The solves are for orthonormal terms, or like ones would lose accuracy."""
        sizes, axes = eigh(product(self.basis.T, self.basis) / len(self.sites))
        kept = sizes > 1e-13 * sizes.max(initial=0)
        self._root = (axes[:, kept] * sizes[kept] ** 0.5) @ axes[:, kept].T
        self._unmix = (axes[:, kept] * sizes[kept] ** -0.5) @ axes[:, kept].T
        if isinstance(self.solver, IterativeSolver) and self.trend.size <= _SHARED_TERMS:
            self.solver.prepare(self._least_squares()[0], self.accuracy, feedback)
        solved = self.solver.solve(product(self.basis, self._unmix), _BASIS_ACCURACY, feedback)[0]
        self.solved_basis = product(solved, self._root)
        information = product(self.basis.T, self.solved_basis)
        self._gain = inv((information + information.T) / 2 + self.trend.precision)
        self.trend_covariance = self._gain * self._uncertain

    def _least_squares(self) -> tuple[Array, Array]:
        """The residuals from a first guess at the trend, and its coefficients."""
        values = self.combine(self.values - self.trend.offset)
        coefficients = self._unmix @ (self._unmix @ (values @ self.basis)) / len(values)
        if self.trend.size and values.min() == values.max() and self.trend.has_constant:
            coefficients = np.eye(self.trend.size)[0] * values[0]
        return values - self.basis @ coefficients, coefficients

    def _extrapolation(self) -> float:
        """How much a polynomial trend magnifies errors within a survey's length of its centre."""
        if not (self._is_polynomial and self.sites.shape[1] == 2 and self.covariance.sill):
            return 1.0
        corners = 2 * np.abs(self.sites).max() * np.array([[-1, -1], [-1, 1], [1, -1], [1, 1]])
        variance = trend_variance(self.trend.basis(corners).T, self._gain).max()
        return float(np.clip(math.sqrt(abs(variance) / self.covariance.sill) / 2, 1, 300))

    @single_threaded_blas()
    def _weigh(self, feedback: Feedback) -> None:
        """Find alpha and beta, good for a map within `accuracy` of exact."""
        residual, beta = self._least_squares()
        spread, alpha = math.sqrt(self.covariance.partial_sill), None
        accuracy = self.accuracy / self._extrapolation()
        step = self._gain @ (self.solved_basis.T @ residual - self.trend.precision @ beta)
        beta = beta + step
        for _ in range(_MOST_CORRECTIONS):
            residual = residual - self.basis @ step
            alpha, self._error = self.solver.solve(residual, accuracy, feedback, alpha)
            # Unbiasedness is still off by this much, if the solved basis is not exact.
            excess = self.basis.T @ alpha - self.trend.precision @ beta
            step = self._gain @ excess
            alpha, beta = alpha - self.solved_basis @ step, beta + step
            # This step carries the solved basis's own error into the map.
            size = max(np.abs(self._root @ step).sum(), spread * math.sqrt(abs(step @ excess)))
            if 3 * _BASIS_ACCURACY * size <= accuracy:
                self._weights, self._coefficients = alpha, beta
                return
            feedback = feedback.quiet()
        raise NearSingular

    def _report(self, asked: float) -> None:
        feedback, nugget = self._feedback, self.covariance.nugget
        if repeats := len(self.values) - len(self.sites):
            feedback.info(
                Message(
                    "{repeats:,} points repeat a site and are treated as repeat measurements "
                    "(averaged if the nugget is 0).",
                    repeats=repeats,
                )
            )
        if nugget > asked:
            feedback.warn(
                Message(
                    "The nugget was raised from {asked:.3g} to {nugget:.3g}: the model is so "
                    "smooth for these sites that the equations were nearly singular. The map may "
                    "overshoot the data, and miss TOLERANCE far from the sites. Set a realistic "
                    "NUGGET, or leave it blank to fit it.",
                    asked=asked,
                    nugget=nugget,
                )
            )
        if not self._deferred:
            self._report_weights()

    def _report_weights(self) -> None:
        check = spot_check(self._error / self.spread) if self._error else ""
        method = self.solver.description
        self._feedback.detail(f"Weights for {len(self.sites):,} sites: {method}{check}.")


def spot_check(error: float) -> str:
    """The end of a line in the log."""
    return f"; spot check against direct sums: {error:.1e} standard deviations"


@contextmanager
def _no_fallback() -> Iterator[None]:
    try:
        yield
    except NearSingular:
        raise _too_singular() from None


def _too_singular() -> KrigingError:
    return KrigingError(
        "The kriging equations could not be solved to the tolerance. Raise NUGGET or TOLERANCE, "
        "or choose a rougher model."
    )
