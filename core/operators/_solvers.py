"""Solves with the covariance matrix of some sites: by Cholesky, or by iterating on an operator."""

from __future__ import annotations

import math
from typing import Callable, Protocol

import numpy as np

from .._arrays import Array, Indices, pieces
from .._feedback import Feedback
from .._threads import thread_map
from ..covariance import Covariance
from ..geometry import thin
from ..linalg import (
    LEAST_VARIANCE,
    Cholesky,
    NearSingular,
    Operator,
    Preconditioner,
    pcg,
    product,
    single_threaded_blas,
)
from ._sums import first_budget, heaviest

_BLOCK_VALUES = 2**21  # in the right sides that are solved together: some 100 MB of work arrays
_MOST_REBUILDS = 4
_ALIKE = 0.01  # no weight has changed by more, as a share of a typical one
_AMPLE = 100  # an operator so much more accurate than a solve needs is not checked for it


class Solver(Protocol):
    """The inverse of the sites' covariance matrix, noise included."""

    method: str

    @property
    def description(self) -> str:
        """How it works, for the log."""

    def solve(
        self, right: Array, accuracy: float, feedback: Feedback, start: Array | None = None
    ) -> tuple[Array, float]:
        """Weights for a vector or columns, good for maps within `accuracy`; the error found."""


class DiagonalSolver:
    """For a model that is all nugget."""

    method, description = "cholesky", "no spatial structure, so only the mean is estimated"

    def __init__(self, noise: Array) -> None:
        self._noise = noise

    def solve(
        self, right: Array, accuracy: float, feedback: Feedback, start: Array | None = None
    ) -> tuple[Array, float]:
        return (right.T / self._noise).T, 0.0


def lower_half(covariance: Covariance, sites: Array, feedback: Feedback) -> Array:
    """The sites' covariances on and below the diagonal, which is all that `Cholesky` reads."""
    count = len(sites)
    matrix = np.zeros((count, count))

    def fill(rows: slice) -> None:
        matrix[rows, : rows.stop] = covariance.matrix(sites[rows], sites[: rows.stop])

    list(thread_map(fill, pieces(count, 2**16 // count), feedback))
    return matrix


class CholeskySolver:
    """Exact, and quickest for a few thousand sites or fewer."""

    method, description = "cholesky", "Cholesky"

    def __init__(
        self, covariance: Covariance, sites: Array, noise: Array, feedback: Feedback
    ) -> None:
        matrix = lower_half(covariance, sites, feedback)
        matrix[np.diag_indices(len(sites))] += noise
        self.factor = Cholesky(matrix, covariance.partial_sill)
        self.whitener = self.factor.whitener

    def solve(
        self, right: Array, accuracy: float, feedback: Feedback, start: Array | None = None
    ) -> tuple[Array, float]:
        return self.factor.solve(right), 0.0


class IterativeSolver:
    """Conjugate gradients, checked against direct sums.

    `plan` gives the covariances without the noise as an operator, within a budget for its error
    under unit weights. A residual of z standard deviations, by the preconditioner, is taken to move
    a map by `margin` times z of the field's; an error in a sum at the sites by `magnification`.
    `guess` may give a start from the operator, a right side and the goal. An `exact` operator
    needs no check.
    """

    def __init__(
        self,
        covariance: Covariance,
        sites: Array,
        noise: Array,
        plan: Callable[[float], Operator],
        preconditioner: Preconditioner,
        *,
        method: str = "tt_fft",
        name: str = "TT-FFT and conjugate gradients",
        margin: float = 1.0,
        magnification: float = 1.0,
        guess: Callable[[Operator, Array, float], Array] | None = None,
        exact: bool = False,
    ) -> None:
        self._covariance, self._sites, self._plan = covariance, sites, plan
        self._floor = 1e-3 * LEAST_VARIANCE * covariance.partial_sill
        self._noise = noise + self._floor
        self.method, self._name, self._precondition = method, name, preconditioner
        self._margin, self._magnification, self._guess = margin, magnification, guess
        self._operator: Operator = np.zeros_like
        self._exact = exact
        self._budget, self.iterations = math.inf, 0
        self._checked: tuple[Array, Indices, Array] | None = None

    @property
    def description(self) -> str:
        operator = getattr(self._operator, "description", "exact products")
        return f"{self._name} ({operator}; {self.iterations} iterations)"

    @single_threaded_blas()
    def prepare(self, right: Array, accuracy: float, feedback: Feedback) -> None:
        """Plan the operator for the strictest solve to come, so that looser ones share it."""
        if right.any():
            self._build(first_budget(self._precondition(right)[0], accuracy / self._magnification))

    @single_threaded_blas()
    def solve(
        self, right: Array, accuracy: float, feedback: Feedback, start: Array | None = None
    ) -> tuple[Array, float]:
        if not right.any():
            return np.zeros(right.shape), 0.0
        if right.ndim == 1:
            return self._solve(right, accuracy, feedback, start)
        weights, errors, count = np.empty(right.shape), [], right.shape[1]
        for block in pieces(count, _BLOCK_VALUES // len(right)):
            # A lone column is quicker as a vector.
            part = np.s_[:, block if block.stop - block.start > 1 else block.start]
            stage = feedback.part(block.start / count, block.stop / count)
            near = None if start is None else start[part]
            weights[part], error = self._solve(right[part].copy(), accuracy, stage, near)
            errors.append(error)
        return weights, max(errors)

    def _solve(
        self, right: Array, accuracy: float, feedback: Feedback, weights: Array | None
    ) -> tuple[Array, float]:
        allowed = accuracy / self._magnification
        goal = accuracy / math.sqrt(self._covariance.partial_sill) / self._margin
        wanted = first_budget(self._precondition(right)[0], allowed)
        if wanted < self._budget / 3:
            self._build(wanted)
        if weights is None and self._guess:
            weights = self._guess(self._multiply, right, goal)
        for _ in range(_MOST_REBUILDS):
            weights, residual, iterations = pcg(
                self._multiply, self._precondition, right, goal, start=weights, feedback=feedback
            )
            self.iterations += iterations
            # The floor under the noise must not move the map, as it would under huge weights.
            if self._floor * np.abs(weights).max() > allowed:
                raise NearSingular
            if self._exact or self._budget < wanted / _AMPLE:
                return weights, 0.0
            rows, gaps = self._spot_check(right, weights, residual, feedback)
            if (error := float(np.abs(gaps).max())) <= allowed / 2:
                return weights, float(np.abs(residual[rows] - gaps).max())
            self._build(self._budget * min(0.3, allowed / 4 / error))
        raise NearSingular

    def _spot_check(
        self, right: Array, weights: Array, residual: Array, feedback: Feedback
    ) -> tuple[Indices, Array]:
        """Some rows, and the operator's error there. It is linear, so holds for like weights."""
        if self._checked and self._checked[0].shape == weights.shape:
            before, rows, gaps = self._checked
            if (np.abs(weights - before).max(axis=0) < _ALIKE * np.abs(before).mean(axis=0)).all():
                return rows, gaps
        sizes = np.abs(weights).reshape(len(right), -1).max(axis=1)
        rows = np.append(heaviest(sizes, 16), thin(np.arange(len(right)), 16))
        gaps = residual[rows] - right[rows] + self._direct(rows, weights, feedback)
        self._checked = weights.copy(), rows, gaps
        return rows, gaps

    def release(self) -> None:
        """Free the operator. A later solve plans it again."""
        self._operator, self._budget, self._checked = np.zeros_like, math.inf, None

    def _build(self, budget: float) -> None:
        self.release()
        self._operator, self._budget = self._plan(budget), budget

    def _multiply(self, weights: Array) -> Array:
        return self._operator(weights) + (self._noise * weights.T).T

    def _direct(self, rows: Indices, weights: Array, feedback: Feedback) -> Array:
        """Some rows of the product, term by term."""

        def add(part: slice) -> Array:
            matrix = self._covariance.matrix(self._sites[rows], self._sites[part])
            return product(matrix, weights[part])

        sums = thread_map(add, pieces(len(weights), 2**12), feedback)
        return sum(sums, (self._noise[rows] * weights[rows].T).T)
