"""Solves, inverse, square root and conditional covariance in Tucker form (sections 3.6 to 4.3).

The paper's series diverges for a correlated field, and its splitting (3.12) drops terms.
Newton-Schulz iterations keep its plan of adding and compressing, and converge for any covariance.
"""

from __future__ import annotations

import math

from ..._errors import KrigingError
from ..._feedback import Feedback
from ...tensor import check_same_shape
from ...tensor.tucker import Tucker
from ._tucker_matrix import TuckerMatrix, check_square

_MOST_STEPS = 60
_MOST_GRADIENT_STEPS = 5000
_DIRECTION_ACCURACY = 1e-8


def solve(
    matrix: TuckerMatrix,
    table: Tucker,
    tolerance: float = 1e-6,
    *,
    feedback: Feedback | None = None,
) -> Tucker:
    """The table w with |C w - z| at most `tolerance` times |z|, by rounded conjugate gradients.

    `z.dot(w)` is then the quadratic form of the inverse.
    """
    feedback = feedback or Feedback()
    _check(matrix, tolerance)
    check_same_shape(matrix.rows, table.shape)
    bound, size = matrix.tensor.norm(), table.norm()
    weights, residual, direction = table * 0.0, table, table
    error = 1.0 if size else 0.0
    for _ in range(_MOST_GRADIENT_STEPS):
        if error <= 0.9 * tolerance:
            return weights
        feedback.check()
        image = matrix.apply(direction, _DIRECTION_ACCURACY)
        curvature = direction.dot(image)
        if not curvature > 0:
            break
        weights = weights + direction * (direction.dot(residual) / curvature)
        fine = tolerance * size / (10 * max(bound * weights.norm(), size))
        weights = weights.round(fine)
        residual = table - matrix.apply(weights, fine)
        error = residual.norm() / size
        direction = (residual - direction * (residual.dot(image) / curvature)).round(
            _DIRECTION_ACCURACY
        )
    raise _unreachable("solution", error)


def inverse(
    matrix: TuckerMatrix, tolerance: float = 1e-6, *, feedback: Feedback | None = None
) -> TuckerMatrix:
    """The inverse X of a positive definite C, with |I - C X| at most `tolerance` times |I|."""
    feedback = feedback or Feedback()
    identity, norm = _start(matrix, tolerance)
    root_size = identity.tensor.norm()
    result, least = identity * (1 / norm), math.inf
    for _ in range(_MOST_STEPS):
        feedback.check()
        # Rounding errors in X come back multiplied by about the condition number.
        condition = max(norm * result.tensor.norm() / root_size**2, 1.0)
        fine = min(tolerance, 1 / root_size**2) / (5 * condition)
        residual = identity - matrix.times(result, fine)
        error = residual.tensor.norm() / root_size
        if error <= 0.9 * tolerance:
            return result
        if error >= least:
            break
        least = error
        step = result.times(residual.round(min(fine / error, 0.1)), min(fine / error, 0.1))
        result = (result + step).round(fine)
    raise _unreachable("inverse", least)


def square_root(
    matrix: TuckerMatrix, tolerance: float = 1e-6, *, feedback: Feedback | None = None
) -> TuckerMatrix:
    """The symmetric root S of a covariance C, with |S S - C| at most `tolerance` times |C|."""
    feedback = feedback or Feedback()
    identity, norm = _start(matrix, tolerance)
    target, fine = matrix * (1 / norm), tolerance / 100
    root, reciprocal, least = target.round(fine), identity, math.inf
    for _ in range(_MOST_STEPS):
        feedback.check()
        error = (root.times(root, fine) - target).tensor.norm()
        if error <= 0.9 * tolerance:
            return root * math.sqrt(norm)
        if error >= least:
            break
        least = error
        step = 1.5 * identity - 0.5 * reciprocal.times(root, fine)
        root, reciprocal = root.times(step, fine), step.times(reciprocal, fine)
    raise _unreachable("square root", least)


def conditional_covariance(
    prior: TuckerMatrix,
    cross: TuckerMatrix,
    measured: TuckerMatrix,
    tolerance: float = 1e-6,
    *,
    feedback: Feedback | None = None,
) -> TuckerMatrix:
    """`prior - cross inverse(measured) cross'`, to about `tolerance` times the prior's norm.

    `prior` is among the targets, `measured` among the samples, and `cross` between the two.
    """
    precision = inverse(measured, tolerance / 2, feedback=feedback)
    weights = cross.times(precision, tolerance / 1000)
    return (prior - weights.times(cross.transpose(), tolerance / 100)).round(tolerance / 10)


def _start(matrix: TuckerMatrix, tolerance: float) -> tuple[TuckerMatrix, float]:
    """The identity, and a bound on the largest eigenvalue."""
    _check(matrix, tolerance)
    return TuckerMatrix.identity(matrix.rows), matrix.tensor.norm()


def _check(matrix: TuckerMatrix, tolerance: float) -> None:
    check_square(zip(matrix.rows, matrix.columns))
    if not 0 < tolerance < 1:
        raise KrigingError(f"The tolerance must be above 0 and below 1, not {tolerance}.")
    if not matrix.trace() > 0:
        raise KrigingError("The matrix has no positive trace. Pass a covariance matrix.")


def _unreachable(name: str, error: float) -> KrigingError:
    return KrigingError(
        f"The {name} stalled at an error of {error:.2g}: the matrix is nearly singular or not "
        "positive definite. Add a nugget, or raise the tolerance."
    )
