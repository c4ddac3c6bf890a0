"""BLAS and LAPACK on stacks of small matrices, with other threads running meanwhile.

scipy's own wrappers hold the interpreter lock, so these call the routines it exports for Cython.
Stacks are contiguous, and a factor L is held as L' in the upper half of its matrix.
"""

from __future__ import annotations

import numpy as np

from .._arrays import Array, Indices
from .._blas import addresses, integer, released_gemm, released_triangle, scipy_routine


def factorise(matrices: Array) -> bool:
    """Overwrite each matrix, of which the upper half is read. False if one has no factor."""
    return not released_triangle("potrf", b"L", matrices)


def whiten(factors: Array, rows: Array, owners: Indices | None = None, back: bool = False) -> Array:
    """L^-1 times rows, in place if it can be. Short rows use a factor's leading block.

    The rows are a stack, or a matrix whose rising `owners` say which factor each row takes.
    `back` is for L'^-1, which turns scores into kriging weights.
    """
    rows = np.ascontiguousarray(rows, factors.dtype)
    if not rows.size:
        return rows
    if owners is None:
        edges = np.arange(len(factors) + 1) * rows.shape[1]
    else:
        edges = np.searchsorted(owners, np.arange(len(factors) + 1))
    trsm, one = scipy_routine("trsm", rows.dtype, 11), np.ones(1, rows.dtype).tobytes()
    length, side, flip = integer(rows.shape[-1]), integer(factors.shape[1]), b"T" if back else b"N"
    starts = (rows.ctypes.data + edges * (rows.shape[-1] * rows.itemsize)).tolist()
    for factor, start, count in zip(addresses(factors), starts, np.diff(edges).tolist()):
        if count:
            trsm(b"L", b"L", flip, b"N", length, integer(count), one, factor, side, start, length)
    return rows


def inner(a: Array, b: Array) -> Array:
    """The products of the rows of two stacks: a b'."""
    if b.shape[1] < 3 or not a.size:
        return np.einsum("bik,bjk->bij", a, b)
    result = np.empty((*a.shape[:2], b.shape[1]), a.dtype)
    released_gemm(b.transpose(0, 2, 1), a.transpose(0, 2, 1), result.transpose(0, 2, 1), 1, 0)
    return result


def squares(rows: Array) -> Array:
    """The sum of squares along the last axis."""
    if rows.shape[-1] == 2:  # for which einsum is four times slower
        both = rows * rows
        return both[..., 0] + both[..., 1]
    return np.einsum("...i,...i->...", rows, rows)
