"""Kriging from the cells of a raster, whose means are again a stationary field on a lattice."""

from __future__ import annotations

import math
from typing import Callable

import numpy as np

from .._arrays import Array, Indices, Mask
from .._feedback import Feedback
from ..covariance import Model
from ..kriging import Posterior, Window, choose_solvers
from ..linalg import (
    LEAST_VARIANCE,
    NearSingular,
    by_energy,
    pcg,
)
from ._areas import NestedCells
from ._cell_table import CellTable
from ._cell_variance import CellUncertainty
from ._means import MeanCovariance

_CHOLESKY_FASTER = 1000  # cells
# Of the right side. The variance uses the solved trend, which elsewhere need only be rough.
_ROUGHEST = 1e-4
_MARGIN = 3.0  # for what the preconditioner misjudges of a residual's size


class CellSystem:
    """The covariances of the known `cells` with each other and with the fine cells."""

    description = "convolutions by FFT on the coarse grid"

    def __init__(self, cells: NestedCells, model: Model, feedback: Feedback) -> None:
        self._table = table = CellTable(cells, model, feedback)
        self.solvers = choose_solvers(
            len(cells),
            "auto",
            lambda covariance, _, noise, stage: _CellSolver(table, covariance.model, noise, stage),
            _CHOLESKY_FASTER,
        )

    def between(self, a: Indices, b: Indices) -> Array:
        """The covariances of two lists of cells."""
        return self._table.between(self._table.keys[a, None], self._table.keys[b])

    def sums(self, weights: Array, feedback: Feedback) -> Array:
        """In every fine cell, the sum of the cells' weights times their covariances with it."""
        table = self._table
        sums = table.sums(weights[:, None], table.every_phase, feedback)
        return sums.reshape(table.cells.fine.shape)

    def uncertainty(
        self, posterior: Posterior[MeanCovariance], wanted: Mask, feedback: Feedback
    ) -> Callable[[Window], Array]:
        """For a window, the variance under a known mean, and then each term of F' K^-1 c."""
        return CellUncertainty(self._table, posterior, wanted, feedback)


class _CellSolver:
    """Conjugate gradients with exact products by FFT (Fritz et al., 2007, algorithm 1)."""

    method = "tt_fft"

    def __init__(self, table: CellTable, model: Model, noise: Array, feedback: Feedback) -> None:
        self._table, self._noise, self._sill, self._iterations = table, noise, model.partial_sill, 0
        factor = table.approximate_inverse(model.nugget, feedback)
        if factor.variances.min() < 100 * LEAST_VARIANCE * self._sill:
            raise NearSingular
        self._precondition = by_energy(lambda residual: factor(residual)[0])

    @property
    def description(self) -> str:
        return f"regular-grid FFT and conjugate gradients ({self._iterations} iterations)"

    def solve(
        self, right: Array, accuracy: float, feedback: Feedback, start: Array | None = None
    ) -> tuple[Array, float]:
        if not right.any():
            return np.zeros(right.shape), 0.0
        if right.ndim > 1:
            columns = [self.solve(column, accuracy, feedback.quiet())[0] for column in right.T]
            return np.column_stack(columns), 0.0
        # By Cauchy and Schwarz, a residual r moves no estimate by over sqrt(sill r' K^-1 r).
        goal = min(accuracy, _ROUGHEST * np.abs(right).max()) / math.sqrt(self._sill) / _MARGIN
        found = pcg(self._multiply, self._precondition, right, goal, start=start, feedback=feedback)
        self._iterations += found.iterations
        return found.weights, 0.0

    def _multiply(self, weights: Array) -> Array:
        return self._table.multiply(weights) + self._noise * weights
