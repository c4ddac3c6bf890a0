"""A Cholesky factor and its triangular solves, in either precision, that threads can share.

scipy's wrappers hold the interpreter lock, so its routines for Cython are called through ctypes.
"""

from __future__ import annotations

import ctypes
from functools import cache
from typing import Any

import numpy as np
from scipy.linalg import cython_blas, cython_lapack

from .._arrays import Array
from .._threads import checkpoint


class Factor:
    """The lower factor L of a symmetric matrix, to whose diagonal `jitter` or more is added."""

    def __init__(self, matrix: Array, jitter: float) -> None:
        self.dtype, self._size = matrix.dtype, len(matrix)
        self._prefix = "s" if self.dtype == np.float32 else "d"
        size, failed = _integer(self._size), ctypes.c_int(1)
        while failed.value:
            checkpoint()
            self._lower = np.array(matrix.T, order="F")
            self._lower[np.diag_indices(self._size)] += jitter
            factorise = _routine(cython_lapack, f"{self._prefix}potrf", 5)
            factorise(b"L", size, self._lower.ctypes, size, ctypes.byref(failed))
            jitter *= 10

    def whiten(self, rows: Array, first: int = 0) -> Array:
        """Each row r as L^-1 r, in place if the type allows. Rows are zero before `first`."""
        rows = np.ascontiguousarray(rows, self.dtype)
        left, size = self._size - first, _integer(self._size)
        if rows.size and left:
            counts = _integer(left), _integer(rows.size // self._size)
            one, lower, right = (
                np.ones(1, self.dtype),
                self._lower[first:, first:],
                rows[..., first:],
            )
            solve = _routine(cython_blas, f"{self._prefix}trsm", 11)
            solve(
                b"L", b"L", b"N", b"N", *counts, one.ctypes, lower.ctypes, size, right.ctypes, size
            )
        return rows


def _integer(value: int) -> Any:
    return ctypes.byref(ctypes.c_int(value))


@cache
def _routine(module: Any, name: str, arguments: int) -> Any:
    capsule, python = module.__pyx_capi__[name], ctypes.pythonapi
    label = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)(("PyCapsule_GetName", python))
    pointer = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)
    address = pointer(("PyCapsule_GetPointer", python))(capsule, label(capsule))
    return ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * arguments)(address)
