"""The one place that chooses scipy's sparse classes: arrays, or matrices on an old scipy.

The two differ in `*`, `**`, the shape of a sum and indexing by one integer, so callers use `@`,
`multiply`, slices and arrays of indices.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse

Sparse = Any

# `eye_array` came with scipy 1.12, the first in which stacking keeps arrays as arrays.
_KIND = "array" if hasattr(sparse, "eye_array") else "matrix"
_LARGEST_INDEX = np.iinfo(np.int32).max


def csr(source: Any, shape: tuple[int, int] | None = None, dtype: Any = None) -> Sparse:
    """Compressed rows, from whatever scipy's constructor takes."""
    return getattr(sparse, f"csr_{_KIND}")(_narrowed(source), shape=shape, dtype=dtype)


def csc(source: Any, shape: tuple[int, int] | None = None) -> Sparse:
    """Compressed columns, likewise."""
    return getattr(sparse, f"csc_{_KIND}")(_narrowed(source), shape=shape)


def sparse_identity(size: int) -> Sparse:
    """The identity, as compressed rows."""
    return csr((np.ones(size), np.arange(size), np.arange(size + 1)), (size, size))


def _narrowed(source: Any) -> Any:
    """With 32-bit indices where they fit. Sparse arrays would keep wider ones, which are slower."""
    if not isinstance(source, tuple) or not isinstance(source[0], np.ndarray):
        return source
    if isinstance(source[1], tuple):
        return source[0], tuple(map(_narrow, source[1]))
    return source[0], *map(_narrow, source[1:])


def _narrow(indices: np.ndarray) -> np.ndarray:
    if indices.dtype == np.int32 or indices.max(initial=0) > _LARGEST_INDEX:
        return indices
    return indices.astype(np.int32)
