"""Solves with the covariance matrix of the sites: by Cholesky, or by TT-FFT and iteration."""

from __future__ import annotations

import math
from typing import Protocol

import numpy as np
from scipy.linalg import lapack

from .._arrays import Array, pieces
from .._blas import single_threaded_blas
from .._feedback import Feedback
from .._threads import thread_map
from ..covariance import Model
from ..linalg import NearSingular
from ..operators import SiteOperator, direct_sum, first_budget, heaviest, thin, typical_spacing
from ..variance import smoothness
from ._preconditioner import Preconditioner

# Where some site is predicted by the others to within this share of the sill, rounding takes over.
_LEAST_VARIANCE = 1e-10
_MOST_ITERATIONS = 600


Unstable = NearSingular


class Solver(Protocol):
    """The inverse of the sites' covariance matrix, noise included."""

    method: str

    @property
    def description(self) -> str:
        """How it works, for the log."""

    def solve(
        self, right: Array, accuracy: float, feedback: Feedback, start: Array | None = None
    ) -> tuple[Array, float]:
        """Weights that give a map within `accuracy` of exact, and the error found in checking."""


class DiagonalSolver:
    """For a model that is all nugget."""

    method, description = "cholesky", "no spatial structure, so only the mean is estimated"

    def __init__(self, noise: Array) -> None:
        self._noise = noise

    def solve(
        self, right: Array, accuracy: float, feedback: Feedback, start: Array | None = None
    ) -> tuple[Array, float]:
        return right / self._noise, 0.0


class CholeskySolver:
    """Exact, and quickest for a few thousand sites or fewer."""

    method, description = "cholesky", "Cholesky"

    def __init__(self, model: Model, sites: Array, noise: Array, feedback: Feedback) -> None:
        count = len(sites)
        matrix = np.zeros((count, count))

        def fill(rows: slice) -> None:
            matrix[rows, : rows.stop] = model.covariance(sites[rows], sites[: rows.stop])

        list(thread_map(fill, pieces(count, 2**17 // count), feedback))
        matrix[np.diag_indices(count)] += noise
        self._upper, failed = lapack.dpotrf(matrix.T, overwrite_a=True)
        # With a norm of 1, LAPACK's condition estimate is about the smallest eigenvalue.
        if failed or lapack.dpocon(self._upper, 1.0)[0] < _LEAST_VARIANCE * model.partial_sill:
            raise Unstable
        self._whitener: Array | None = None

    def solve(
        self, right: Array, accuracy: float, feedback: Feedback, start: Array | None = None
    ) -> tuple[Array, float]:
        return lapack.dpotrs(self._upper, right)[0], 0.0

    def whitener(self) -> Array:
        """The inverse of the lower factor."""
        if self._whitener is None:
            self._whitener = lapack.dtrtri(self._upper)[0].T
        return self._whitener


class IterativeSolver:
    """Conjugate gradients on the TT-FFT operator, checked against direct sums."""

    method = "tt_fft"

    def __init__(self, model: Model, sites: Array, noise: Array, feedback: Feedback) -> None:
        self._model, self._sites = model, sites
        self._noise = noise + 1e-3 * _LEAST_VARIANCE * model.partial_sill
        spacing = min(typical_spacing(model, sites), model.range / 4)
        self._smooth = smooth = smoothness(model, spacing)
        crisp = smooth > 0.5 and noise.min() < 0.02 * model.partial_sill
        neighbours = (30 if crisp else 10) + 4 * max(sites.shape[1] - 2, 0)
        self._precondition = self._preconditioner(neighbours, feedback)
        least, small = np.quantile(self._precondition.variances, [0, 0.05]) / model.sill
        if least < _LEAST_VARIANCE or small < 1e3 * _LEAST_VARIANCE:
            raise Unstable
        # A smooth model extrapolates, which magnifies errors at the sites.
        self._magnification = float(small) ** (-smooth / 2)
        self._operator: SiteOperator | None = None
        self._budget, self._iterations = math.inf, 0

    @property
    def description(self) -> str:
        operator = self._operator.description if self._operator else "not needed"
        return f"TT-FFT and conjugate gradients ({operator}; {self._iterations} iterations)"

    @single_threaded_blas()
    def solve(
        self, right: Array, accuracy: float, feedback: Feedback, start: Array | None = None
    ) -> tuple[Array, float]:
        if not right.any():
            return np.zeros(len(right)), 0.0
        weights = np.zeros(len(right)) if start is None else start
        allowed = accuracy / self._magnification
        wanted = first_budget(self._precondition(right)[0], allowed)
        if wanted < self._budget / 3:
            self._build(wanted, feedback)
        for _ in range(4):
            weights, product = self._iterate(right, weights, accuracy, feedback)
            rows = np.append(heaviest(weights, 16), thin(np.arange(len(right)), 16))
            exact = direct_sum(self._model, self._sites, weights, self._sites[rows], feedback)
            exact += self._noise[rows] * weights[rows]
            error = float(np.abs(product[rows] - exact).max())
            if error <= allowed / 2:
                return weights, float(np.abs(right[rows] - exact).max())
            self._build(self._budget * min(0.3, allowed / 4 / error), feedback)
        raise Unstable

    @single_threaded_blas()
    def prepare(self, right: Array, accuracy: float, feedback: Feedback) -> None:
        """Build the operator for the strictest solve to come, so that looser ones share it."""
        if right.any():
            guess = self._precondition(right)[0]
            self._build(first_budget(guess, accuracy / self._magnification), feedback)

    def _preconditioner(self, neighbours: int, feedback: Feedback) -> Preconditioner:
        return Preconditioner(self._model, self._sites, self._noise, neighbours, feedback)

    def _build(self, budget: float, feedback: Feedback) -> None:
        self._operator = None  # frees its memory first
        self._operator = SiteOperator(self._model, self._sites, budget, feedback)
        self._budget = budget

    def _multiply(self, weights: Array, feedback: Feedback) -> Array:
        return self._operator(weights, feedback) + self._noise * weights  # type: ignore[misc]

    def _iterate(
        self, right: Array, weights: Array, accuracy: float, feedback: Feedback
    ) -> tuple[Array, Array]:
        """Improved weights, and the operator times them.

        A residual of z standard deviations moves the map by at most about z times the field's.
        """
        goal = accuracy / math.sqrt(self._model.partial_sill) / (1.5 + 2.5 * self._smooth)
        residual = right - self._multiply(weights, feedback) if weights.any() else right.copy()
        step, first = self._precondition(residual)
        direction, size, fit = step, first, residual @ step
        for _ in range(_MOST_ITERATIONS):
            if size <= goal:
                return weights, right - residual
            feedback.progress(math.log(first / size) / math.log(first / goal))
            self._iterations += 1
            change = self._multiply(direction, feedback)
            curvature = direction @ change
            if not curvature > 0:
                break
            weights = weights + fit / curvature * direction
            residual -= fit / curvature * change
            step, size = self._precondition(residual)
            # This form tolerates the slight asymmetry that local lattices bring.
            direction = step - (step @ change) / curvature * direction
            fit = residual @ direction
        raise Unstable
