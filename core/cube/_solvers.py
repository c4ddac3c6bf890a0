"""Solves with a separable or product-sum covariance: by Cholesky, or by conjugate gradients."""

from __future__ import annotations

import math

import numpy as np
from scipy.linalg import lapack

from .._arrays import Array, pieces
from .._errors import KrigingError
from .._feedback import Feedback
from .._threads import thread_map
from ..kriging import Solver, Unstable
from ._model import CubeModel
from ._preconditioners import KroneckerInverse, SparseInverse
from ._products import covariance_product
from ._table import MOST_DENSE, Table

METHODS = ("auto", "cholesky", "iterative")
_CHOLESKY_FASTER = {True: 1200, False: 5000}  # for a compact table, and for scattered readings
_MOST_ITERATIONS = 1500


def check_solvable(table: Table, coupling: str) -> None:
    """Refuse readings that are too many and too scattered for a coupling."""
    if coupling != "metric" and not table.is_solvable:
        raise KrigingError(
            f"COUPLING={coupling} cannot take {table.describe()}: above {MOST_DENSE:,} readings "
            "they must come from stations that share their levels. Set COUPLING=metric, which has "
            "no such limit, or round the coordinates and levels."
        )


def make_solver(
    model: CubeModel, sites: Array, table: Table, noise: Array, method: str, feedback: Feedback
) -> Solver:
    """The quickest solver for distinct sites, or the one asked for."""
    if method == "cholesky" and len(sites) > MOST_DENSE:
        raise KrigingError(f"Cholesky takes up to {MOST_DENSE:,} readings. Use method auto.")
    faster = _CHOLESKY_FASTER[table.is_compact] if method == "auto" else 50
    if method == "cholesky" or len(sites) <= faster:
        return DenseSolver(model, sites, noise, feedback)
    return ConjugateGradients(model, sites, table, noise, feedback)


class DenseSolver:
    """Exact, and quickest for a few thousand readings or fewer."""

    method, description = "cholesky", "Cholesky"

    def __init__(self, model: CubeModel, sites: Array, noise: Array, feedback: Feedback) -> None:
        matrix = np.zeros((len(sites), len(sites)))

        def fill(rows: slice) -> None:
            matrix[rows, : rows.stop] = model.covariance(sites[rows], sites[: rows.stop])

        list(thread_map(fill, pieces(len(sites), 2**17 // len(sites)), feedback))
        matrix[np.diag_indices(len(sites))] += noise
        self._upper, failed = lapack.dpotrf(matrix.T, overwrite_a=True)
        # With a norm of 1, LAPACK's condition estimate is about the smallest eigenvalue.
        if failed or lapack.dpocon(self._upper, 1.0)[0] < 1e-8 * model.partial_sill:
            raise Unstable

    def solve(
        self, right: Array, accuracy: float, feedback: Feedback, start: Array | None = None
    ) -> tuple[Array, float]:
        return lapack.dpotrs(self._upper, right)[0], 0.0


class ConjugateGradients:
    """Iterates on exact products with the covariance matrix, which is formed only in factors."""

    method, description = "iterative", ""

    def __init__(
        self, model: CubeModel, sites: Array, table: Table, noise: Array, feedback: Feedback
    ) -> None:
        self._spread, self._noise, self._iterations = math.sqrt(model.partial_sill), noise, 0
        self._product = covariance_product(model, sites, table, feedback)
        self._inverse = (
            KroneckerInverse(model, table, noise, feedback)
            if KroneckerInverse.suits(table)
            else SparseInverse(model, sites, table, noise, feedback)
        )

    def _multiply(self, weights: Array) -> Array:
        return self._product(weights) + self._noise * weights

    def solve(
        self, right: Array, accuracy: float, feedback: Feedback, start: Array | None = None
    ) -> tuple[Array, float]:
        """A residual r moves no estimate by more than the field's spread times sqrt(r' K^-1 r)."""
        weights = np.zeros(len(right)) if start is None else start.copy()
        residual = right - self._multiply(weights) if weights.any() else right.copy()
        direction = self._inverse(residual)
        first = energy = float(residual @ direction)
        goal = (accuracy / self._spread) ** 2
        for iteration in range(_MOST_ITERATIONS):
            if energy <= goal:
                self._iterations = max(self._iterations, iteration)
                steps = f"{self._inverse.name} preconditioner, {self._iterations} iterations"
                self.description = f"conjugate gradients ({steps})"
                missed = right - self._multiply(weights)
                return weights, float(np.abs(missed).max())
            feedback.progress(math.log(first / energy) / math.log(first / goal))
            change = self._multiply(direction)
            curvature = float(direction @ change)
            if not curvature > 0:
                break
            weights += energy / curvature * direction
            residual -= energy / curvature * change
            step = self._inverse(residual)
            before, energy = energy, float(residual @ step)
            direction = step + energy / before * direction
        raise Unstable
