"""Linear systems in tensor-train form, by alternating least squares with residual enrichment.

Each sweep minimises the energy core by core, in bases widened by the residual's leading directions,
as in the AMEn family of Dolgov and Savostyanov (2014).
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from .._arrays import Array
from .._blas import single_threaded_blas
from .._errors import KrigingError
from .._feedback import Feedback
from ._checks import as_shape, check_accuracy, check_same_shape
from ._cores import contract, mirrored, right_orthogonal, times_left
from ._cross import Approximation
from ._factor import thin_qr, thin_svd
from ._local import LocalOperator, LocalSystem
from ._matrix import TrainMatrix
from ._train import TensorTrain

_MOST_SWEEPS = 50
_PATIENCE = 3


@single_threaded_blas()  # The matrices are small, and numpy's and scipy's threads compete.
def solve(
    matrix: TrainMatrix,
    rhs: TensorTrain,
    *,
    columns: Sequence[int] | None = None,
    tolerance: float = 1e-6,
    max_rank: int = 200,
    feedback: Feedback | None = None,
) -> Approximation:
    """Solve a real, symmetric, positive definite system. The error is the relative residual.

    To solve for many right-hand sides at once, give their number along each axis in `columns`.
    Each axis of `rhs`, and of the solution, then runs over (row, column) pairs in C order.
    """
    feedback = feedback or Feedback()
    counts = [1] * len(matrix.cores) if columns is None else as_shape(columns)
    check_same_shape([n * count for n, count in zip(matrix.row_shape, counts)], rhs.shape)
    check_accuracy(tolerance, max_rank)
    check_same_shape(matrix.row_shape, matrix.column_shape)
    if any(np.iscomplexobj(core) for core in matrix.cores + rhs.cores):
        raise KrigingError("The solver needs real cores: take .real() of a Fourier transform.")
    size = rhs.norm()
    if not size:
        return Approximation(rhs.round(0.0), 0.0, True)
    operators = [LocalOperator(core) for core in matrix.cores]
    solution = TensorTrain.constant(rhs.shape, 0.0)
    basis, rng = rhs.round(tolerance, max_rank), np.random.default_rng(0)
    best = Approximation(solution, 1.0, False)
    bound, stalled, last = tolerance * size / (2 * math.sqrt(len(operators))), 0, math.inf
    guess = _widened(solution, basis)
    for _ in range(_MOST_SWEEPS):
        previous, solution = solution, _sweep(operators, rhs, guess, bound, max_rank, feedback)
        kick = max(6, max(solution.ranks) // 2)
        basis, residual = _residual(operators, rhs, solution, kick, rng, feedback)
        error = residual / size
        grew = sum(solution.ranks) > sum(previous.ranks)
        stalled = 0 if error < best.error * (1 if grew else 0.8) else stalled + 1
        if error < best.error:
            best = Approximation(solution, error, error <= tolerance)
        if best.converged or stalled == _PATIENCE:
            break
        if error > last / 2 and not grew:
            bound /= 2
        guess, last = _widened(solution, basis), error
    return best


def _widened(train: TensorTrain, directions: TensorTrain) -> list[Array]:
    """The same tensor, with right-orthogonal cores that also span the directions."""
    return right_orthogonal((train + directions * 0.0).cores)


def _sweep(
    operators: list[LocalOperator],
    rhs: TensorTrain,
    cores: list[Array],
    bound: float,
    max_rank: int,
    feedback: Feedback,
) -> TensorTrain:
    rights = _right_interfaces(operators, rhs, cores)
    left = (np.ones((1, 1, 1)), np.ones((1, 1)))
    for axis, (operator, right) in enumerate(zip(operators, rights)):
        system = LocalSystem(left[0], operator, right[0])
        target = contract("aiS,bS->aib", times_left(left[1], rhs.cores[axis]), right[1])
        target, shape = _columns(target, operator), cores[axis].shape
        core = system.solve(target, _columns(cores[axis], operator), bound / 2, feedback)
        if axis == len(cores) - 1:
            cores[axis] = core.reshape(shape)
            break
        basis, rest = _truncated(system, target, core, bound, max_rank)
        cores[axis] = basis.reshape(*shape[:2], -1)
        cores[axis + 1] = times_left(rest, cores[axis + 1])
        left = _advanced(left, operator, rhs.cores[axis], cores[axis], cores[axis])
    return TensorTrain(cores)


def _truncated(
    system: LocalSystem, target: Array, core: Array, bound: float, max_rank: int
) -> tuple[Array, Array]:
    """The lowest rank that keeps the residual: small singular values can matter to it."""
    u, s, vh = thin_svd(core.reshape(-1, core.shape[-1]))
    rest = s[:, None] * vh
    bound = max(bound, 1.5 * float(np.linalg.norm(target - system @ core)))
    low, high = 1, min(len(s), max_rank)
    while low < high:
        middle = (low + high) // 2
        trial = contract("ir,rb->ib", u[:, :middle], rest[:middle]).reshape(core.shape)
        if np.linalg.norm(target - system @ trial) <= bound:
            high = middle
        else:
            low = middle + 1
    return u[:, :high], rest[:high]


def _columns(core: Array, operator: LocalOperator) -> Array:
    return core.reshape(len(core), operator.matrices.shape[1], -1, core.shape[-1])


def _advanced(
    interface: tuple[Array, Array], operator: LocalOperator, rhs: Array, test: Array, trial: Array
) -> tuple[Array, Array]:
    """The matrix and the right-hand side, projected onto one more core."""
    half = operator.half_applied(interface[0], _columns(trial, operator))
    return (
        contract("aicb,aicqB->bqB", _columns(test, operator), half),
        contract("aib,aiS->bS", test, times_left(interface[1], rhs)),
    )


def _right_interfaces(
    operators: list[LocalOperator],
    rhs: TensorTrain,
    trial: list[Array],
    test: list[Array] | None = None,
) -> list[tuple[Array, Array]]:
    interfaces = [(np.ones((1, 1, 1)), np.ones((1, 1)))]
    rows = zip(operators[:0:-1], mirrored(rhs.cores), mirrored(test or trial), mirrored(trial))
    for operator, *cores in rows:
        interfaces.append(_advanced(interfaces[-1], operator.mirrored(), *cores))
    return interfaces[::-1]


def _residual(
    operators: list[LocalOperator],
    rhs: TensorTrain,
    solution: TensorTrain,
    rank: int,
    rng: np.random.Generator,
    feedback: Feedback,
) -> tuple[TensorTrain, float]:
    """The residual's leading directions and its norm, by a random sketch.

    The residual itself has the product of two ranks, and is never formed. The sketch is widened
    until its smallest directions carry next to nothing.
    """
    width = 2 * rank + 8
    while True:
        feedback.check()
        sketch = _sketch(operators, rhs, solution, width, rng)
        norm = float(np.linalg.norm(sketch.cores[-1]))
        if max(sketch.round(0.1).ranks) <= 0.7 * width:
            return sketch.round(0.0, rank), norm
        width *= 2


def _sketch(
    operators: list[LocalOperator],
    rhs: TensorTrain,
    solution: TensorTrain,
    width: int,
    rng: np.random.Generator,
) -> TensorTrain:
    ranks = [min(width, math.prod(rhs.shape[bond:])) for bond in range(len(rhs.ranks))]
    ranks[0] = 1
    noise = [
        rng.standard_normal((before, size, after)) / math.sqrt(before)
        for before, size, after in zip(ranks, rhs.shape, ranks[1:])
    ]
    rights = _right_interfaces(operators, rhs, list(solution.cores), noise)
    left = np.ones((1, 1, 1)), np.ones((1, 1))
    cores: list[Array] = []
    for operator, right, given, trial in zip(operators, rights, rhs.cores, solution.cores):
        half = operator.half_applied(left[0], _columns(trial, operator))
        core = contract("aiS,bS->aib", times_left(left[1], given), right[1])
        core = core - contract("aicqB,bqB->aicb", half, right[0]).reshape(core.shape)
        if len(cores) < len(operators) - 1:
            core = thin_qr(core.reshape(-1, core.shape[2]))[0].reshape(*core.shape[:2], -1)
            left = _advanced(left, operator, given, core, trial)
        cores.append(core)
    return TensorTrain(cores)
