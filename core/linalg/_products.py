"""Dense products and factors, for single matrices and for stacks of small ones."""

from __future__ import annotations

import math
import timeit
from functools import lru_cache

import numpy as np
from scipy.linalg import get_blas_funcs

from .._arrays import Array
from .._blas import released_gemm

# Below this many multiplications, a call to scipy costs more than the slowest loop.
_SMALL_PRODUCT = 8000
# From this many on, and this many for each matrix, it pays to let other threads run meanwhile.
_LARGE_PRODUCT, _LARGE_SHARE = 4e6, 2e5


@lru_cache(maxsize=1)
def _numpy_is_slow() -> bool:
    """Whether numpy multiplies with plain loops, ten times slower than scipy does.

    It does in some QGIS builds for Windows, which have no BLAS, and in QGIS on Debian, where its
    calls bind to the reference CBLAS that QGIS loads with GSL. Only a trial shows the latter.
    """
    square = np.ones((64, 64), np.float32, order="F")
    gemm = get_blas_funcs("gemm", (square,))
    trials = (lambda: square @ square, lambda: gemm(1.0, square, square))
    ours, theirs = (min(timeit.repeat(trial, number=1, repeat=7)) for trial in trials)
    return ours > 2.5 * theirs


def product(a: Array, b: Array) -> Array:
    """`a @ b`, through scipy's BLAS where numpy's is slow."""
    small = min(a.ndim, b.ndim) < 2 or a.shape[-2] * a.shape[-1] * b.shape[-1] < _SMALL_PRODUCT
    return a @ b if small or not _numpy_is_slow() else _scipy_product(a, b)


def _scipy_product(a: Array, b: Array) -> Array:
    gemm = get_blas_funcs("gemm", (a, b))
    stack = np.broadcast_shapes(a.shape[:-2], b.shape[:-2])
    result = np.empty((math.prod(stack), a.shape[-2], b.shape[-1]), dtype=gemm.dtype)
    # BLAS is column-major, so it is given b' a' to write to the result's transpose.
    (left, flip_left), (right, flip_right) = _column_major(b, stack), _column_major(a, stack)
    work, outs = result.size * a.shape[-1], result.transpose(0, 2, 1)
    if work >= max(_LARGE_PRODUCT, _LARGE_SHARE * len(result)):
        released_gemm(left, right, outs, flip_left, flip_right)
    else:
        for x, y, out in zip(left, right, outs):
            gemm(1.0, x, y, 0.0, out, flip_left, flip_right, 1)
    return result.reshape(*stack, *result.shape[1:])


def _column_major(matrices: Array, stack: tuple[int, ...]) -> tuple[Array, int]:
    """A flat stack of the transposes, or with 1, of the matrices if BLAS can read those as is."""
    flat = np.broadcast_to(matrices, stack + matrices.shape[-2:]).reshape(-1, *matrices.shape[-2:])
    return (flat, 1) if flat.strides[1] < flat.strides[2] else (flat.transpose(0, 2, 1), 0)


def invert_lower(lower: Array) -> Array:
    """Inverses of a stack of lower triangular matrices, by halving: numpy has no routine."""
    size = lower.shape[-1]
    if size <= 10:
        return _substitute(np.ascontiguousarray(lower.transpose(1, 2, 0))).transpose(2, 0, 1)
    half = size // 2
    if size % 2:
        first, second = invert_lower(lower[:, :half, :half]), invert_lower(lower[:, half:, half:])
    else:
        both = invert_lower(np.concatenate([lower[:, :half, :half], lower[:, half:, half:]]))
        first, second = both[: len(lower)], both[len(lower) :]
    first, second = np.ascontiguousarray(first), np.ascontiguousarray(second)
    inverse = np.zeros_like(lower)
    inverse[:, :half, :half] = first
    inverse[:, half:, half:] = second
    inverse[:, half:, :half] = -product(second, product(lower[:, half:, :half], first))
    return inverse


def _substitute(lower: Array) -> Array:
    """The same for tiny matrices, with the stack as the last axis so that every step is long."""
    inverse = np.zeros_like(lower)
    for i in range(len(lower)):
        inverse[i, i] = 1 / lower[i, i]
        inverse[i, :i] = np.einsum("kb,kjb->jb", lower[i, :i], inverse[:i, :i]) * -inverse[i, i]
    return inverse
