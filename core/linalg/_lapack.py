"""Stand-ins for the LAPACK routines of `numpy.linalg` that any thread may call.

A numpy built without LAPACK, as in some QGIS installers, brings a translation of it that keeps its
working variables in static memory. scipy always has a real one, but takes a matrix at a time.
"""

from __future__ import annotations

import sys
from functools import cache
from pathlib import Path
from typing import Callable, TypeVar

import numpy as np
import scipy.linalg
from numpy.linalg import LinAlgError

from .._arrays import Array

Result = TypeVar("Result")


@cache
def numpy_has_lapack() -> bool:
    """Whether numpy calls a real LAPACK. Its own copy shows in the names of inner routines."""
    try:
        module = sys.modules["numpy.linalg._umath_linalg"]
        return b"DLASCL" not in Path(str(module.__file__)).read_bytes()
    except (AttributeError, KeyError, OSError):
        return False


def _each(single: Callable[..., Result], stacked: Callable[..., Result], *arrays: Array) -> Result:
    """`single` for each matrix of the stacks, or numpy's own routine for them all if it is safe."""
    arrays = tuple(np.asarray(a, np.result_type(np.asarray(a), np.float32)) for a in arrays)
    stack = np.broadcast_shapes(*(array.shape[:-2] for array in arrays))
    if not all(array.size for array in arrays) or (stack and numpy_has_lapack()):
        return stacked(*arrays)
    if not stack:
        return single(*arrays)
    flat = (np.broadcast_to(a, stack + a.shape[-2:]).reshape(-1, *a.shape[-2:]) for a in arrays)
    results = list(map(single, *flat))

    def joined(parts: list[Array]) -> Array:
        return np.array(parts).reshape(stack + np.shape(parts[0]))

    several = isinstance(results[0], tuple)
    return tuple(map(joined, zip(*results))) if several else joined(results)  # type: ignore[arg-type, return-value]


def _cholesky(matrix: Array) -> Array:
    # In double precision whatever the type, as numpy does.
    upper, failed = scipy.linalg.lapack.dpotrf(matrix.T)
    if failed:
        raise LinAlgError("Matrix is not positive definite")
    return upper.T.astype(matrix.dtype, copy=False)


def _solve(matrix: Array, right: Array) -> Array:
    *_, solution, failed = scipy.linalg.get_lapack_funcs("gesv", (matrix, right))(matrix, right)
    if failed:
        raise LinAlgError("Singular matrix")
    return solution


def cholesky(matrix: Array) -> Array:
    """The lower factor of each real matrix, from its lower half."""
    return _each(_cholesky, np.linalg.cholesky, matrix)


def solve(matrix: Array, right: Array) -> Array:
    """The solutions for one vector, or for (stacks of) matrices of right sides."""
    if np.ndim(right) == 1:
        return solve(matrix, np.asarray(right)[:, None])[..., 0]
    stack = np.broadcast_shapes(np.shape(matrix)[:-2], np.shape(right)[:-2])
    # numpy 1 would take a right side with one axis fewer for a stack of vectors.
    right = np.broadcast_to(right, stack + np.shape(right)[-2:])
    return _each(_solve, np.linalg.solve, matrix, right)


def inv(matrix: Array) -> Array:
    """The inverse of each matrix."""
    return _each(lambda a: _solve(a, np.eye(len(a), dtype=a.dtype)), np.linalg.inv, matrix)


def det(matrix: Array) -> Array:
    """The determinant of each matrix."""
    return _each(lambda a: scipy.linalg.det(a, check_finite=False), np.linalg.det, matrix)


def eigh(matrix: Array) -> tuple[Array, Array]:
    """Rising eigenvalues, and eigenvectors as columns, of each symmetric matrix."""

    def single(a: Array) -> tuple[Array, Array]:
        # Old scipy gives this driver too little room for one row.
        return scipy.linalg.eigh(a, driver="evd" if len(a) > 1 else None, check_finite=False)

    values, vectors = _each(single, np.linalg.eigh, matrix)
    return values, vectors


def eigvalsh(matrix: Array) -> Array:
    """Rising eigenvalues of each symmetric matrix."""
    return _each(lambda a: scipy.linalg.eigvalsh(a, check_finite=False), np.linalg.eigvalsh, matrix)


def svd(matrix: Array, full_matrices: bool = True) -> tuple[Array, Array, Array]:
    """U, the falling singular values, and V' of each matrix."""
    left, values, right = _each(
        lambda a: scipy.linalg.svd(a, full_matrices, check_finite=False),
        lambda a: np.linalg.svd(a, full_matrices),
        matrix,
    )
    return left, values, right


def svdvals(matrix: Array) -> Array:
    """The falling singular values of each matrix."""
    return _each(
        lambda a: scipy.linalg.svdvals(a, check_finite=False),
        lambda a: np.linalg.svd(a, compute_uv=False),
        matrix,
    )


def qr(matrix: Array) -> tuple[Array, Array]:
    """The reduced factors of one matrix."""
    return scipy.linalg.qr(matrix, mode="economic", check_finite=False)


def pinv(matrix: Array, rcond: float = 1e-15) -> Array:
    """The pseudo-inverse, without singular values under `rcond` times the largest."""
    left, values, right = svd(matrix, full_matrices=False)
    kept = values > rcond * values[..., :1]
    scaled = left * (kept / np.where(kept, values, 1))[..., None, :]
    return np.swapaxes(scaled @ right, -1, -2)


def lstsq(matrix: Array, right: Array, rcond: float | None = None) -> Array:
    """The shortest least-squares solution."""
    if not np.size(matrix):
        return np.zeros(np.shape(matrix)[1:] + np.shape(right)[1:])
    rcond = np.finfo(float).eps * max(np.shape(matrix)) if rcond is None else rcond
    return scipy.linalg.lstsq(matrix, right, rcond, check_finite=False)[0]


def cond(matrix: Array) -> Array:
    """The largest singular value of each matrix over its smallest."""
    values = svdvals(matrix)
    with np.errstate(divide="ignore"):
        return values[..., 0] / values[..., -1]
