"""Preconditioned conjugate gradients, for one right side or many."""

from __future__ import annotations

import math
from typing import NamedTuple, Protocol

import numpy as np

from .._arrays import Array, keep_work_memory
from .._feedback import Feedback
from ._cholesky import NearSingular


class Operator(Protocol):
    """A symmetric matrix that is known only by its products."""

    def __call__(self, weights: Array, /) -> Array:
        """The product with a vector, or with columns."""


class Preconditioner(Protocol):
    """An approximate inverse, which also says how far from solved a system is."""

    def __call__(self, residual: Array, /) -> tuple[Array, Array]:
        """The approximate solution for a vector or columns, and the size of each residual."""


class Solution(NamedTuple):
    """Weights, and what their product still lacks of the right side."""

    weights: Array
    residual: Array
    iterations: int


def by_energy(inverse: Operator) -> Preconditioner:
    """The preconditioner that measures a residual r by sqrt(r' inverse r)."""

    def precondition(residual: Array) -> tuple[Array, Array]:
        step = inverse(residual)
        return step, np.sqrt(np.abs(_dot(residual, step)))

    return precondition


def pcg(
    multiply: Operator,
    precondition: Preconditioner,
    right: Array,
    goal: float,
    *,
    start: Array | None = None,
    most: int = 600,
    feedback: Feedback | None = None,
) -> Solution:
    """Iterate until the size of each residual is at most `goal`, or raise `NearSingular`.

    Columns of `right` share every product, and drop out as they finish.
    """
    feedback = feedback or Feedback()
    keep_work_memory()
    weights = np.zeros(right.shape) if start is None else np.array(start, dtype=float)
    residual = right - multiply(weights) if weights.any() else np.array(right, dtype=float)
    done = weights, residual
    direction, size = precondition(residual)
    first, columns = float(np.max(size, initial=0)), np.arange(np.size(size))
    for iteration in range(most + 1):
        left = ~(np.asarray(size) <= goal)
        if right.ndim > 1 and not left.all():
            done[0][:, columns], done[1][:, columns] = weights, residual
            columns = columns[left]
            weights, residual, direction = (a[:, left] for a in (weights, residual, direction))
        if not left.any():
            return Solution(*done, iteration)
        feedback.progress(math.log(first / np.max(size)) / math.log(first / max(goal, 1e-300)))
        change = multiply(direction)
        curvature = _dot(direction, change)
        if not np.all(curvature > 0):
            break
        length = _dot(residual, direction) / curvature
        weights += length * direction
        residual -= length * change
        step, size = precondition(residual)
        # This form tolerates slight asymmetry, as local lattices and inner solves bring.
        direction = step - _dot(step, change) / curvature * direction
    raise NearSingular


def _dot(a: Array, b: Array) -> Array:
    return np.einsum("i...,i...->...", a, b)
