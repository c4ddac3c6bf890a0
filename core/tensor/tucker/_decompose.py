"""Tucker decompositions of full and canonical tensors (sections 3.2 and 3.4 of the paper)."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from ..._arrays import Array, as_finite
from ...linalg import product
from .._checks import as_shape, check_accuracy
from .._factor import kept_rank
from ._axes import along_axes, left_singular, unfolding
from ._canonical import Canonical
from ._tucker import Tucker, nested, truncated

_MOST_SWEEPS = 50
_LEAST_GAIN = 1e-6


def hosvd(
    array: Array, ranks: int | Sequence[int] | None = None, *, tolerance: float = 1e-14
) -> Tucker:
    """The higher-order SVD, to a relative Frobenius error unless the limit `ranks` binds."""
    array = as_finite(array, "tensor's entries")
    as_shape(array.shape)
    return truncated(array, tolerance, ranks)


def tucker_als(
    array: Array, ranks: int | Sequence[int] | None = None, *, tolerance: float = 1e-14
) -> Tucker:
    """`hosvd`, then alternating least squares until the error at those ranks stops falling."""
    best = hosvd(array, ranks, tolerance=tolerance)
    array = np.asarray(array, dtype=float)
    least = np.linalg.norm(array - best.full())
    for _ in range(_MOST_SWEEPS):
        trial = _sweep(array, best.factors)
        error = np.linalg.norm(array - trial.full())
        if error >= least * (1 - _LEAST_GAIN):
            break
        best, least = trial, error
    return best


def _sweep(array: Array, start: Sequence[Array]) -> Tucker:
    factors = list(start)
    for axis in range(array.ndim):
        factors[axis] = best_basis(single_hole(array, factors, axis), axis, factors[axis].shape[1])
    return Tucker(along_axes(array, [factor.T for factor in factors]), factors)


def single_hole(array: Array, factors: Sequence[Array], hole: int) -> Array:
    """The array projected onto the factors of every axis but one."""
    return along_axes(array, [None if axis == hole else f.T for axis, f in enumerate(factors)])


def best_basis(array: Array, axis: int, rank: int) -> Array:
    return left_singular(unfolding(array, axis))[0][:, :rank]


def canonical_to_tucker(
    tensor: Canonical, ranks: int | Sequence[int] | None = None, *, tolerance: float = 1e-14
) -> Tucker:
    """As `tucker_als`, for a canonical tensor on a grid of any size, which is never expanded.

    The reduced HOSVD takes a basis for each axis from its factor alone; ALS runs in those bases.
    """
    check_accuracy(tolerance, None)
    lengths = [np.linalg.norm(factor, axis=0) for factor in tensor.factors]
    units = [f / np.where(length > 0, length, 1.0) for f, length in zip(tensor.factors, lengths)]
    weights = tensor.weights * math.prod(lengths)
    norm = math.sqrt(max(tensor.dot(tensor), 0.0))
    # What the terms lose adds up at worst, hence the root of their number.
    threshold = 0.1 * tolerance * norm / math.sqrt(tensor.rank * len(units))
    bases = []
    for unit in units:
        vectors, values = left_singular(unit * weights)
        bases.append(vectors[:, : kept_rank(values, max(threshold, 1e-16 * values[0]))])
    core = Canonical(weights, [product(basis.T, unit) for basis, unit in zip(bases, units)]).full()
    return nested(tucker_als(core, ranks, tolerance=0.9 * tolerance), bases)
