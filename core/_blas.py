"""Makes BLAS get along with our own threads.

threadpoolctl limits BLAS threads in general, but a stock QGIS does not have it.
"""

from __future__ import annotations

import ctypes
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache, lru_cache
from pathlib import Path
from typing import Any

import numpy as np

_PREFIXES = {"f": "s", "d": "d", "F": "c", "D": "z"}

_lock = threading.Lock()
_saved: list[list[int]] = []  # one entry per active user; the first holds the original counts


def _libraries() -> Iterator[str]:
    """Files through which the loaded OpenBLAS copies of numpy and scipy can be reached."""
    import scipy.linalg  # noqa: F401

    # On Linux and macOS a symbol is also found in the libraries that a module links to.
    for name in ("numpy.linalg._umath_linalg", "scipy.linalg._fblas"):
        yield getattr(sys.modules.get(name), "__file__", None) or ""
    if sys.platform == "win32":
        packages = Path(np.__file__).parents[1]
        for folder in ("numpy.libs", "scipy.libs", "numpy/.libs", "scipy/.libs"):
            yield from map(str, (packages / folder).glob("*openblas*.dll"))


@lru_cache(maxsize=1)
def _controls() -> list[tuple[Any, Any]]:
    controls = []
    for path in filter(None, _libraries()):
        try:
            library = ctypes.CDLL(path)
        except OSError:
            continue
        for prefix in ("", "scipy_"):
            for suffix in ("", "64_"):
                get = getattr(library, f"{prefix}openblas_get_num_threads{suffix}", None)
                put = getattr(library, f"{prefix}openblas_set_num_threads{suffix}", None)
                if get and put:
                    controls.append((get, put))
    return controls


@contextmanager
def single_threaded_blas() -> Iterator[None]:
    """Keep OpenBLAS from fighting us for the cores, until the last overlapping user is done."""
    with _lock:
        _saved.append([get() for get, _ in _controls()])
        for _, put in _controls():
            put(1)
    try:
        yield
    finally:
        with _lock:
            for (_, put), count in zip(_controls(), _saved.pop()):
                put(count)


def _exported(name: str) -> int:
    """The address of a BLAS or LAPACK routine that scipy exports for Cython."""
    from scipy.linalg import cython_blas, cython_lapack

    capsule = {**cython_blas.__pyx_capi__, **cython_lapack.__pyx_capi__}[name]
    label = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)
    pointer = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)
    return pointer(("PyCapsule_GetPointer", ctypes.pythonapi))(
        capsule, label(("PyCapsule_GetName", ctypes.pythonapi))(capsule)
    )


def _routine(name: str, arguments: int) -> Any:
    return ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * arguments)(_exported(name))


@cache
def scipy_routine(name: str, kind: np.dtype, arguments: int) -> Any:
    """scipy's BLAS or LAPACK routine for a type, as a ctypes function."""
    return _routine(_PREFIXES[kind.char] + name, arguments)


@cache
def _integer_type() -> Any:
    """The integer of scipy's routines, which has 32 or 64 bits as scipy was built.

    ilaver writes LAPACK's version as three integers, and so shows how many bytes one has.
    """
    version = [ctypes.c_int64(-1) for _ in range(3)]
    _routine("ilaver", 3)(*map(ctypes.byref, version))
    return ctypes.c_int32 if b"\xff" in bytes(version[0]) else ctypes.c_int64


def released_gemm(a: np.ndarray, b: np.ndarray, out: np.ndarray, flip_a: int, flip_b: int) -> None:
    """Write `a @ b`, each transposed if flipped, to `out`, a stack of column-major matrices.

    scipy's own wrapper holds the interpreter lock throughout; ctypes releases it.
    """
    a, b = (_readable(stack, out.dtype) for stack in (a, b))
    sizes = *out.shape[1:], a.shape[2 - flip_a], a.shape[1], b.shape[1], out.shape[1]
    m, n, k, rows_a, rows_b, rows_out = map(integer, sizes)
    one, zero = (np.full(1, value, out.dtype).ctypes for value in (1, 0))
    flips = [b"T" if flip else b"N" for flip in (flip_a, flip_b)]
    gemm = scipy_routine("gemm", out.dtype, 13)
    for left, right, result in zip(*map(addresses, (a, b, out))):
        gemm(*flips, m, n, k, one, left, rows_a, right, rows_b, zero, result, rows_out)


def _readable(stack: np.ndarray, kind: np.dtype) -> np.ndarray:
    """The stack in this type with column-major matrices. A repeated one is converted once."""
    if stack.dtype == kind and stack[0].flags.f_contiguous:
        return stack
    distinct = stack if stack.strides[0] else stack[:1]
    converted = np.ascontiguousarray(distinct.transpose(0, 2, 1), kind).transpose(0, 2, 1)
    return np.broadcast_to(converted, stack.shape)


def integer(value: int) -> object:
    """As Fortran takes it."""
    return ctypes.byref(_integer_type()(value))


def addresses(stack: np.ndarray) -> list[int]:
    """Where each matrix starts in memory."""
    return (stack.ctypes.data + stack.strides[0] * np.arange(len(stack), dtype=np.int64)).tolist()


def released_whiten(upper: np.ndarray, right: np.ndarray) -> None:
    """Overwrite the row-major `right` with its solution under the transpose of `upper`, likewise.

    `upper` is a column-major triangle of the same type.
    """
    rows, columns = map(integer, right.shape)
    one, matrices = np.ones(1, right.dtype).ctypes, (upper.ctypes, rows, right.ctypes, columns)
    scipy_routine("trsm", right.dtype, 11)(b"R", b"U", b"N", b"N", columns, rows, one, *matrices)


def released_triangle(name: str, flags: bytes, stack: np.ndarray) -> bool:
    """Run potrf or trtri in place on column-major matrices, likewise; whether one failed."""
    routine = scipy_routine(name, stack.dtype, len(flags) + 4)
    letters, size, failed = [bytes([f]) for f in flags], integer(stack.shape[1]), _integer_type()()
    for matrix in addresses(stack):
        routine(*letters, size, matrix, size, ctypes.byref(failed))
        if failed.value:
            return True
    return False
