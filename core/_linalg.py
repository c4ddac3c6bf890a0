"""Dense products and factors, for single matrices and for stacks of small ones."""

from __future__ import annotations

from functools import lru_cache

import numpy as np
from scipy.linalg import get_blas_funcs

from ._arrays import Array


@lru_cache(maxsize=1)
def _numpy_has_blas() -> bool:
    """False for builds, such as some in QGIS for Windows, whose products are plain loops."""
    config = getattr(np.__config__, "CONFIG", None)
    if config is None:
        return True
    return bool(config.get("Build Dependencies", {}).get("blas", {}).get("found", True))


def product(a: Array, b: Array) -> Array:
    """`a @ b`, through scipy's BLAS where numpy has none."""
    if _numpy_has_blas() or min(a.ndim, b.ndim) < 2 or a.shape[-2] * a.shape[-1] < 256:
        return a @ b
    return _scipy_product(a, b)


def _scipy_product(a: Array, b: Array) -> Array:
    gemm = get_blas_funcs("gemm", (a, b))
    stack = np.broadcast_shapes(a.shape[:-2], b.shape[:-2])
    a, b = np.broadcast_to(a, stack + a.shape[-2:]), np.broadcast_to(b, stack + b.shape[-2:])
    result = np.empty((*stack, a.shape[-2], b.shape[-1]), dtype=gemm.dtype)
    for index in np.ndindex(*stack):
        result[index] = gemm(1.0, b[index].T, a[index].T).T
    return result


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
