"""Solves with the covariance matrix of a lattice's known nodes (Fritz et al. 2007, algorithm 1)."""

from __future__ import annotations

from functools import cached_property
from typing import Any, Callable

import numpy as np

from .._arrays import Array
from .._feedback import Feedback
from ..covariance import Model
from ..kriging import IterativeSolver
from ._lattice import Lattice
from ._precondition import SparseInverse
from ._toeplitz import Toeplitz

Linear = Callable[[Array], Array]

_NEIGHBOURS = 16


class LatticeMatrix:
    """The covariance matrix of the known nodes, in the order of `lattice.nodes`."""

    def __init__(self, lattice: Lattice, model: Model, feedback: Feedback) -> None:
        self._lattice, self._model, self._feedback = lattice, model, feedback.quiet()
        self.toeplitz = Toeplitz(model, lattice.axes, lattice.known.shape, feedback=feedback)

    @cached_property
    def inverse(self) -> SparseInverse:
        """The preconditioner. The paper's circulant one needs ten times the steps around gaps."""
        return SparseInverse(self._lattice, self._model, _NEIGHBOURS, self._feedback)

    def multiply(self, weights: Array) -> Array:
        """Inject, convolve and sample (eq. 19); the nugget is included."""
        sums = self.toeplitz(self._lattice.inject(weights), self._feedback)
        return sums.take(self._lattice.nodes) + self._model.nugget * weights

    def solve(self, right: Array, tolerance: float) -> Array:
        """The solution, to about this relative error in the energy norm."""
        return conjugate_gradients(self.multiply, lambda r: self.inverse(r)[0], right, tolerance)


class LatticeSolver(IterativeSolver):
    """Conjugate gradients with the lattice's FFT, checked against direct sums.

    Where the sites are only nearly a lattice, as cells in degrees are on the ground, solutions on
    the lattice correct the residual of the true system, so the answer is still the true one.
    """

    def __init__(
        self, lattice: Lattice, model: Model, sites: Array, noise: Array, feedback: Feedback
    ) -> None:
        self._lattice, self._matrix = lattice, LatticeMatrix(lattice, model, feedback)
        self._regular = lattice.misfit < 1e-7
        super().__init__(model, sites, noise, feedback)

    @property
    def description(self) -> str:
        size = " x ".join(map(str, self._lattice.grid.counts))
        text = f"regular-grid FFT and conjugate gradients (lattice {size})"
        if self._regular:
            return text
        return f"{text}, corrected by TT-FFT sums as the grid is not quite regular on the ground"

    def _preconditioner(self, neighbours: int, feedback: Feedback) -> Any:
        return SparseInverse(self._lattice, self._model, max(neighbours, _NEIGHBOURS), feedback)

    def _build(self, budget: float, feedback: Feedback) -> None:
        if not self._regular:
            super()._build(budget, feedback)

    def _multiply(self, weights: Array, feedback: Feedback) -> Array:
        if self._regular:
            return self._matrix.multiply(weights)
        return super()._multiply(weights, feedback)

    def _iterate(
        self, right: Array, weights: Array, accuracy: float, feedback: Feedback
    ) -> tuple[Array, Array]:
        if not (self._regular or weights.any()):
            goal = accuracy / np.sqrt(self._model.partial_sill) / 2
            weights = self._corrected(right, goal, feedback)
        return super()._iterate(right, weights, accuracy, feedback)

    def _corrected(self, right: Array, goal: float, feedback: Feedback) -> Array:
        """Weights from lattice solutions for the true residual, for as long as they gain well."""
        weights, residual = np.zeros(len(right)), right
        size = self._precondition(residual)[1]
        while size > goal:
            trial = weights + conjugate_gradients(
                self._matrix.multiply,
                lambda r: self._precondition(r)[0],
                residual,
                max(0.01, 0.3 * goal / size),
                most=100,
            )
            residual = right - self._multiply(trial, feedback)
            last, size = size, self._precondition(residual)[1]
            if not size < last / 2:
                break
            weights = trial
        return weights


def solve_for_centre(toeplitz: Toeplitz, shape: tuple[int, ...], model: Model) -> Array:
    """The weights for a datum of 1 in the middle of a full lattice of zeros.

    Far from any edge or gap, the circulant itself is the best preconditioner.
    """
    unit, nugget = np.zeros(shape), model.nugget + 1e-10 * model.sill
    unit.flat[unit.size // 2] = 1.0
    inverse = toeplitz.inverse_spectrum(nugget, 1e9)
    return conjugate_gradients(
        lambda x: toeplitz(x) + nugget * x, lambda r: toeplitz.filter(r, inverse), unit, 1e-8
    )


def conjugate_gradients(
    multiply: Linear, precondition: Linear, right: Array, tolerance: float, most: int = 500
) -> Array:
    """Preconditioned conjugate gradients from zero."""
    solution, residual = np.zeros_like(right), right.copy()
    direction = precondition(residual)
    first = size = np.vdot(residual, direction)
    for _ in range(most):
        if size <= tolerance**2 * first:
            break
        image = multiply(direction)
        step = size / np.vdot(direction, image)
        solution += step * direction
        residual -= step * image
        smoothed = precondition(residual)
        last, size = size, np.vdot(residual, smoothed)
        direction = smoothed + size / last * direction
    return solution
