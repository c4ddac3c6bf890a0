"""Covariances and triangular factors of small systems, in the quickest precision that serves."""

from __future__ import annotations

import ctypes
from dataclasses import replace
from functools import cache, lru_cache
from typing import Callable, NamedTuple

import numpy as np
from scipy.linalg import cython_blas, cython_lapack
from scipy.linalg.blas import dgemm, sgemm
from scipy.spatial.distance import cdist

from .._arrays import Array, pieces
from ..covariance import Model
from ..linalg import Lookup
from ._clusters import variogram
from ._tuning import BLOCK, ROUNDING_MARGIN


class Arithmetic(NamedTuple):
    """A way to find covariances. It errs by `relative` variograms plus `absolute`."""

    between: Callable[[Array, Array], Array]  # of two sets of `lifted` points
    precision: type
    relative: float
    absolute: float


def unit_model(model: Model) -> Model:
    """The model made isotropic, with a range and a sill of 1."""
    structures = tuple(
        replace(s, partial_sill=s.partial_sill / model.sill, range=s.range / model.range)
        for s in model.structures
    )
    return Model(structures, model.nugget / model.sill)


def lifted(points: Array) -> Array:
    """Rows (x, |x|^2, 1), whose squared distances are one matrix product."""
    rows = np.ones((len(points), points.shape[1] + 2))
    rows[:, :-2], rows[:, -2] = points, np.einsum("ij,ij->i", points, points)
    return rows


class _Table:
    """Single-precision covariances, found by the leading bits of the squared distance.

    With 2,048 entries a doubling, the distance is off by up to 1 part in 8,000. It is scaled so
    that 2^-44 has the lowest exponent, and the bits are the index as they stand.
    """

    _SHIFT, _SCALE = 41, 2.0**-978

    def __init__(self, model: Model, dimension: int) -> None:
        middles = (2 * np.arange(64 << 11, dtype=np.int64) + 1) << (self._SHIFT - 1)
        squared = np.append(0.0, middles[1:].view(float) / self._SCALE)
        self._values = model.radial(np.sqrt(squared)).astype(np.float32)
        form = np.diag([-2.0] * dimension + [0, 0])
        form[-1, -2] = form[-2, -1] = 1
        self._form = form * self._SCALE

    def __call__(self, a: Array, b: Array) -> Array:
        entries = dgemm(1.0, dgemm(1.0, self._form, b.T), a.T, trans_a=1).T.view(np.int64)
        entries >>= self._SHIFT
        return self._values.take(entries, mode="clip")


@lru_cache(maxsize=4)
def arithmetics(model: Model, dimension: int, extent: float) -> tuple[Arithmetic, ...]:
    """From quick to accurate, for a `unit_model` and sites within `extent` of the origin."""

    def exact(squared: Array) -> Array:
        return model.radial(np.sqrt(squared))

    def of_differences(kernel: Callable[[Array], Array]) -> Callable[[Array, Array], Array]:
        return lambda a, b: kernel(cdist(a[:, :-2], b[:, :-2], "sqeuclidean"))

    double = Lookup(exact, 2.0**20, degree=1, bits=9, doublings=90)
    ladder = (
        Arithmetic(of_differences(double), np.float64, 3e-7, 1e-14),
        Arithmetic(of_differences(exact), np.float64, 0.0, 1e-15),
    )
    # The product loses short distances. Beside a site only the nugget can hide that.
    rounding = 1e-6 + float(variogram(model, 3e-7 + 3e-8 * extent))
    if model.nugget < 1e3 * rounding:
        return ladder
    return (Arithmetic(_Table(model, dimension), np.float32, 1e-4, rounding), *ladder)


def factor_of(
    ladder: tuple[Arithmetic, ...], points: Array, noise: Array
) -> tuple[Array, tuple[Arithmetic, ...]]:
    """The Cholesky factor for points that come nearest first, and the ladder from the rung used.

    That is the first whose rounding is far below every innovation variance.
    """
    jitter, size = 0.0, len(points)
    while True:
        numbers, last = ladder[0], len(ladder) == 1
        matrix: Array = np.zeros((size, size), numbers.precision)
        for rows in pieces(size, max(BLOCK // size, 16)):
            matrix[rows, rows.start :] = numbers.between(points[rows], points[rows.start :])
        changes = np.maximum.accumulate(matrix[0, 0] - matrix[0])
        least = ROUNDING_MARGIN * (numbers.relative * changes + numbers.absolute)
        jitter = 10 * max(jitter, numbers.absolute) if last else 0.0
        diagonal = matrix.reshape(-1)[:: size + 1]
        diagonal += noise + jitter
        if _factorise(matrix) and (last or (np.square(diagonal) > least).all()):
            return matrix, ladder
        ladder = ladder if last else ladder[1:]


def inner(a: Array, b: Array) -> Array:
    """`a @ b.T`, through scipy's BLAS, at little cost for small matrices."""
    if not (a.size and b.size):
        return np.zeros((len(a), len(b)))
    gemm = sgemm if a.dtype == b.dtype == np.float32 else dgemm
    return gemm(1.0, b.T, a.T, trans_a=1).T


@cache
def _routine(name: str, arguments: int) -> Callable[..., None]:
    """A routine that scipy exports for Cython. Unlike scipy's wrappers it lets threads run."""
    capsule = {**cython_blas.__pyx_capi__, **cython_lapack.__pyx_capi__}[name]
    label = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)
    pointer = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)
    address = pointer(("PyCapsule_GetPointer", ctypes.pythonapi))(
        capsule, label(("PyCapsule_GetName", ctypes.pythonapi))(capsule)
    )
    return ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * arguments)(address)


_TYPES = {4: ("s", ctypes.c_float(1)), 8: ("d", ctypes.c_double(1))}


@cache
def _size(count: int) -> object:
    return ctypes.byref(ctypes.c_int(count))


def _factorise(matrix: Array) -> bool:
    """Overwrite the upper half of a contiguous matrix with L'. False if it has no such factor."""
    size, failed = _size(len(matrix)), ctypes.c_int()
    potrf = _routine(_TYPES[matrix.itemsize][0] + "potrf", 5)
    potrf(b"L", size, matrix.ctypes.data, size, ctypes.byref(failed))
    return not failed.value


def whiten(factor: Array, rows: Array) -> Array:
    """L^-1 times each row, in place if it can be. Short rows use the factor's leading block."""
    rows = np.ascontiguousarray(rows, factor.dtype)
    if rows.size:
        (letter, one), count, length = _TYPES[factor.itemsize], *map(_size, rows.shape)
        matrices = factor.ctypes.data, _size(len(factor)), rows.ctypes.data, length
        trsm = _routine(letter + "trsm", 11)
        trsm(b"L", b"L", b"N", b"N", length, count, ctypes.byref(one), *matrices)
    return rows
