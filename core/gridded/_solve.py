"""Solves with the covariance matrix of a lattice's known nodes (Fritz et al. 2007, algorithm 1)."""

from __future__ import annotations

from contextlib import suppress
from functools import partial

import numpy as np

from .._arrays import Array
from .._feedback import Feedback
from ..covariance import Model
from ..kriging import improved, tuning
from ..linalg import (
    LEAST_VARIANCE,
    NearSingular,
    Operator,
    Preconditioner,
    by_energy,
    pcg,
)
from ..operators import IterativeSolver, SiteOperator, Solver, Toeplitz
from ._lattice import Lattice
from ._precondition import lattice_factor


class LatticeMatrix:
    """The covariances of the known nodes, in the order of `lattice.nodes`."""

    def __init__(self, lattice: Lattice, model: Model, feedback: Feedback) -> None:
        self._lattice, self._model, self._feedback = lattice, model, feedback.quiet()
        self._toeplitz = Toeplitz(model, lattice.axes, lattice.known.shape, feedback=self._feedback)
        self.description = "lattice " + " x ".join(map(str, lattice.grid.counts))

    def __call__(self, weights: Array) -> Array:
        """Inject, convolve and sample (eq. 19)."""
        if weights.ndim > 1:
            return np.column_stack([self(column) for column in weights.T])
        return self._toeplitz(self._lattice.inject(weights)).take(self._lattice.nodes)

    def solve(self, right: Array, tolerance: float, inverse: Preconditioner, most: int) -> Array:
        """The solution with the nugget, to about this relative error in the energy norm."""

        def multiply(weights: Array) -> Array:
            return self(weights) + self._model.nugget * weights

        measured = by_energy(lambda residual: inverse(residual)[0])
        goal = tolerance * float(np.max(measured(right)[1]))
        return pcg(multiply, measured, right, goal, most=most, feedback=self._feedback).weights


def lattice_solver(
    lattice: Lattice, model: Model, sites: Array, noise: Array, feedback: Feedback
) -> Solver:
    """Conjugate gradients with the lattice's FFT, checked against direct sums.

    Where the sites are only nearly a lattice, as cells in degrees are on the ground, solutions on
    the lattice give the start for the true system, so the answer is still the true one.
    """
    matrix = LatticeMatrix(lattice, model, feedback)
    tuned = tuning(model, sites, noise, partial(lattice_factor, lattice, model, feedback))
    tuned["preconditioner"] = improved(model, sites, noise, tuned["preconditioner"], feedback)
    name = "regular-grid FFT and conjugate gradients"

    def guess(multiply: Operator, right: Array, goal: float) -> Array:
        """Lattice solutions for the true residual, for as long as they gain well."""
        inverse, weights, residual = tuned["preconditioner"], np.zeros(right.shape), right
        size = inverse(residual)[1].max()
        with suppress(NearSingular):
            while size > goal:
                trial = weights + matrix.solve(residual, max(0.01, 0.3 * goal / size), inverse, 100)
                residual = right - multiply(trial)
                last, size = size, inverse(residual)[1].max()
                if not size < last / 2:
                    break
                weights = trial
        return weights

    if lattice.misfit < 1e-7:
        return IterativeSolver(model, sites, noise, lambda budget: matrix, name=name, **tuned)
    name += ", corrected by TT-FFT sums as the grid is not quite regular on the ground"
    plan = partial(SiteOperator, model, sites, feedback=feedback)
    return IterativeSolver(model, sites, noise, plan, guess=guess, name=name, **tuned)


def solve_for_centre(toeplitz: Toeplitz, shape: tuple[int, ...], model: Model) -> Array:
    """The weights for a datum of 1 in the middle of a full lattice of zeros.

    Far from any edge or gap, the circulant itself is the best preconditioner.
    """
    unit, nugget = np.zeros(shape).ravel(), model.nugget + LEAST_VARIANCE * model.sill
    unit[unit.size // 2] = 1.0
    inverse = toeplitz.inverse(nugget, 1e9)
    measured = by_energy(lambda residual: inverse(residual.reshape(shape)).ravel())

    def multiply(weights: Array) -> Array:
        return toeplitz(weights.reshape(shape)).ravel() + nugget * weights

    return pcg(multiply, measured, unit, 1e-8 * float(measured(unit)[1])).weights.reshape(shape)
