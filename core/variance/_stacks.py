"""BLAS and LAPACK on stacks of small matrices, with other threads running meanwhile.

scipy's own wrappers hold the interpreter lock, so these call the routines it exports for Cython.
Stacks are contiguous, and a factor L is held as L' in the upper half of its matrix.
"""

from __future__ import annotations

import ctypes
from typing import Callable

import numpy as np

from .._arrays import Array, Indices
from .._blas import addresses, released_gemm, scipy_routine

_TYPES = {4: ("s", ctypes.c_float), 8: ("d", ctypes.c_double)}


def _routine(name: str, itemsize: int, arguments: int) -> Callable[..., None]:
    return scipy_routine(_TYPES[itemsize][0] + name, arguments)


def _size(count: int) -> object:
    return ctypes.byref(ctypes.c_int(count))


def _number(value: float, itemsize: int) -> object:
    return ctypes.byref(_TYPES[itemsize][1](value))


def factorise(matrices: Array) -> bool:
    """Overwrite each matrix, of which the upper half is read. False if one has no factor."""
    potrf, size = _routine("potrf", matrices.itemsize, 5), _size(matrices.shape[1])
    failed = ctypes.c_int()
    for matrix in addresses(matrices):
        potrf(b"L", size, matrix, size, ctypes.byref(failed))
        if failed.value:
            return False
    return True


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
    trsm, one = _routine("trsm", rows.itemsize, 11), _number(1, rows.itemsize)
    length, side, flip = _size(rows.shape[-1]), _size(factors.shape[1]), b"T" if back else b"N"
    starts = (rows.ctypes.data + edges * (rows.shape[-1] * rows.itemsize)).tolist()
    for factor, start, count in zip(addresses(factors), starts, np.diff(edges).tolist()):
        if count:
            trsm(b"L", b"L", flip, b"N", length, _size(count), one, factor, side, start, length)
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
