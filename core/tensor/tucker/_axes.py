"""Operations along the axes of a full tensor."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from scipy import linalg

from ..._arrays import Array, as_finite
from ..._errors import KrigingError
from ...linalg import product
from .._factor import thin_svd

_MOST_FULL_ENTRIES = 1 << 30


def as_matrices(matrices: Iterable[Any], name: str) -> tuple[Array, ...]:
    result = tuple(as_finite(matrix, name) for matrix in matrices)
    if not result or any(matrix.ndim != 2 or not matrix.size for matrix in result):
        raise KrigingError(f"The {name} must be one non-empty matrix for each axis.")
    return result


def as_axes(axes: Iterable[Any]) -> list[Array]:
    result = [as_finite(axis, "coordinates") for axis in axes]
    if not result or any(axis.ndim != 1 or not axis.size for axis in result):
        raise KrigingError("Pass one non-empty list of coordinates for each axis.")
    return result


def check_expandable(shape: Sequence[int]) -> None:
    if math.prod(shape) > _MOST_FULL_ENTRIES:
        raise KrigingError(
            f"An array of shape {tuple(shape)} is too large to expand. Use a smaller grid, or "
            "stay in the low-rank form."
        )


def unfolding(tensor: Array, axis: int) -> Array:
    """The matrix with one row for each index along `axis`."""
    return np.moveaxis(tensor, axis, 0).reshape(tensor.shape[axis], -1)


def along_axes(tensor: Array, matrices: Sequence[Array | None]) -> Array:
    """Multiply each leading axis by its matrix. None leaves an axis alone."""
    used = [(axis, matrix) for axis, matrix in enumerate(matrices) if matrix is not None]
    # The axes that shrink most go first, so the tensors in between stay small.
    for axis, matrix in sorted(used, key=lambda pair: pair[1].shape[0] / pair[1].shape[1]):
        before, after = tensor.shape[:axis], tensor.shape[axis + 1 :]
        if math.prod(after) == 1:
            flat = product(tensor.reshape(-1, tensor.shape[axis]), matrix.T)
        else:
            flat = product(matrix, tensor.reshape(math.prod(before), tensor.shape[axis], -1))
        tensor = flat.reshape(*before, len(matrix), *after)
    return tensor


def left_singular(matrix: Array) -> tuple[Array, Array]:
    """Left singular vectors and values. QR first spares a wide matrix its right vectors."""
    if matrix.shape[1] > 2 * matrix.shape[0]:
        matrix = linalg.qr(matrix.T, mode="raw", check_finite=False)[1].T
    vectors, values, _ = thin_svd(matrix)
    return vectors, values


def symmetric_eigenpairs(matrix: Array) -> tuple[Array, Array]:
    """Rising eigenvalues and their vectors. Older scipy's fastest driver fails on one row."""
    driver = "evd" if len(matrix) > 1 else "ev"
    values, vectors = linalg.eigh(matrix, driver=driver, check_finite=False)
    return values, vectors


def columnwise_kronecker(matrices: Sequence[Array], columns: int) -> Array:
    """The Khatri-Rao product: column k is the Kronecker product of all the columns k."""
    result = np.ones((1, columns))
    for matrix in matrices:
        result = (result[:, None] * matrix).reshape(len(result) * len(matrix), columns)
    return result
