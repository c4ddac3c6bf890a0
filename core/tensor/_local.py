"""The small linear system for one core of a train, while the other cores stay fixed."""

from __future__ import annotations

import numpy as np
from scipy import linalg

from .._arrays import Array
from .._feedback import Feedback
from ._cores import contract
from ._factor import kept_rank, thin_svd

_MOST_ITERATIONS = 150


class LocalOperator:
    """One matrix core, as a mix of a few square matrices: applying those first is far cheaper."""

    def __init__(self, core: Array) -> None:
        before, size, _, after = core.shape
        flat = core.transpose(0, 3, 1, 2).reshape(before * after, -1)
        mix, sizes, matrices = thin_svd(flat)
        rank = kept_rank(sizes, 1e-14 * sizes[0])
        self.mix = (mix[:, :rank] * sizes[:rank]).reshape(before, after, rank)
        self.matrices = matrices[:rank].reshape(rank, size, size)

    def mirrored(self) -> LocalOperator:
        other = object.__new__(LocalOperator)
        other.mix, other.matrices = self.mix.swapaxes(0, 1), self.matrices
        return other

    def half_applied(self, left: Array, core: Array) -> Array:
        """The left interface (a, p, A) and this operator, on a core (A, j, column, B)."""
        mixed = contract("apA,pqk->aqkA", left, self.mix)
        return contract(
            "aqkA,kiAcB->aicqB", mixed, contract("kij,AjcB->kiAcB", self.matrices, core)
        )


class LocalSystem:
    """Acts on cores of shape (rank, size, columns, rank), between two interfaces."""

    def __init__(self, left: Array, operator: LocalOperator, right: Array) -> None:
        self._left, self._operator, self._right = left, operator, right
        self._bases, self._diagonal = self._near_eigensystem()

    def __matmul__(self, core: Array) -> Array:
        half = self._operator.half_applied(self._left, core)
        return contract("aicqB,bqB->aicb", half, self._right)

    def _near_eigensystem(self) -> tuple[list[Array], Array]:
        """Eigenvectors of the three partial traces, and the system's diagonal in that basis.

        This is exact for a Kronecker product plus a multiple of the identity, and close for the
        nearly commuting Toeplitz blocks of a covariance.
        """
        mix = self._operator.mix
        stacks = [self._left.swapaxes(0, 1), self._right.swapaxes(0, 1), self._operator.matrices]
        p, q, k = (np.trace(stack, axis1=1, axis2=2) for stack in stacks)
        weights = [mix @ k @ q, p @ (mix @ k), q @ contract("p,pqk->qk", p, mix)]
        bases, diagonals = [], []
        for stack, weight in zip(stacks, weights):
            basis = linalg.eigh(contract("k,kij->ij", weight, stack), check_finite=False)[1]
            bases.append(basis)
            diagonals.append((contract("kij,jm->kim", stack, basis) * basis).sum(axis=1))
        diagonal = contract("aqk,qb->akb", contract("pa,pqk->aqk", diagonals[0], mix), diagonals[1])
        diagonal = np.abs(contract("akb,ki->aib", diagonal, diagonals[2]))
        floor = 1e-14 * diagonal.max() or 1.0
        return bases, np.maximum(diagonal, floor)[:, :, None, :]

    def _preconditioned(self, core: Array) -> Array:
        turned = _turned(core, self._bases) / self._diagonal
        return _turned(turned, [basis.T for basis in self._bases])

    def solve(self, rhs: Array, guess: Array, bound: float, feedback: Feedback) -> Array:
        """Preconditioned conjugate gradients, until the residual's norm is within `bound`."""
        solution, residual = guess, rhs - self @ guess
        direction, previous = np.zeros_like(guess), 1.0
        for _ in range(_MOST_ITERATIONS):
            if np.linalg.norm(residual) <= bound:
                break
            feedback.check()
            step = self._preconditioned(residual)
            energy = np.vdot(residual, step)
            direction, previous = step + energy / previous * direction, energy
            image = self @ direction
            curvature = np.vdot(direction, image)
            if not curvature > 0:  # Singular to rounding, or not positive definite.
                break
            solution = solution + energy / curvature * direction
            residual = residual - energy / curvature * image
        return solution


def _turned(core: Array, bases: list[Array]) -> Array:
    core = contract("aicb,aA->Aicb", core, bases[0])
    core = contract("aicb,bB->aicB", core, bases[1])
    return contract("aicb,iI->aIcb", core, bases[2])
