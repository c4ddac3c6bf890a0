"""The matrix factorisations that tensor-train algorithms are made of."""

from __future__ import annotations

import numpy as np
from scipy import linalg

from .._arrays import Array, Indices
from .._errors import KrigingError
from ..linalg import product


def thin_qr(matrix: Array) -> tuple[Array, Array]:
    q, r = linalg.qr(matrix, mode="economic", check_finite=False)
    return q, r


def thin_svd(matrix: Array) -> tuple[Array, Array, Array]:
    if matrix.shape[0] < matrix.shape[1]:  # LAPACK is much faster on tall matrices.
        v, s, uh = thin_svd(matrix.T)
        return uh.T, s, v.T
    try:
        u, s, vh = linalg.svd(matrix, full_matrices=False, check_finite=False)
    except linalg.LinAlgError:  # Divide and conquer fails to converge on rare matrices.
        u, s, vh = linalg.svd(matrix, full_matrices=False, lapack_driver="gesvd")
    return u, s, vh


def kept_rank(sizes: Array, threshold: float, max_rank: int | None = None) -> int:
    """The fewest leading terms (at least one) that leave a tail of 2-norm within `threshold`."""
    tails = np.hypot.accumulate(sizes[::-1])
    rank = max(1, int(np.count_nonzero(tails > threshold)))
    return rank if max_rank is None else min(rank, max_rank)


def split(matrix: Array, threshold: float, max_rank: int | None = None) -> tuple[Array, Array]:
    """Orthonormal columns and coefficients whose product is within `threshold` of the matrix."""
    u, s, vh = thin_svd(matrix)
    rank = kept_rank(s, threshold, max_rank)
    return u[:, :rank], s[:rank, None] * vh[:rank]


def maxvol(matrix: Array, *, slack: float = 1.05) -> tuple[Indices, Array]:
    """Pick the rows of a tall matrix that span a nearly maximal volume (Goreinov et al. 2010).

    Returns the rows, and coefficients no larger than `slack` in modulus such that
    `coefficients @ matrix[rows]` is the matrix.
    """
    matrix = np.asarray(matrix)
    if matrix.ndim != 2 or not 0 < matrix.shape[1] <= matrix.shape[0]:
        raise KrigingError("maxvol needs a matrix with no more columns than rows: transpose it.")
    if not slack > 1:
        raise KrigingError(f"The slack of maxvol must be above 1, not {slack}.")
    rows, coefficients = _pivoted_rows(matrix)
    name = "geru" if np.iscomplexobj(coefficients) else "ger"
    update = linalg.get_blas_funcs(name, (coefficients,))
    # Each swap multiplies the volume by more than `slack`, so the loop ends.
    while True:
        column, row = divmod(int(np.abs(coefficients.T).argmax()), len(matrix))
        pivot = coefficients[row, column]
        if not abs(pivot) > slack:
            return rows, coefficients
        change = coefficients[row].copy()
        change[column] -= 1
        replaced = coefficients[:, column].copy()
        coefficients = update(-1 / pivot, replaced, change, a=coefficients, overwrite_a=True)
        rows[column] = row


def _pivoted_rows(matrix: Array) -> tuple[Indices, Array]:
    """The pivots of Gaussian elimination, and the coefficients that interpolate from them."""
    count, rank = matrix.shape
    factor = linalg.get_lapack_funcs("getrf", (matrix,))
    lower, swaps, _ = factor(matrix)
    order = np.arange(count)
    for step, other in enumerate(swaps):
        order[step], order[other] = order[other], order[step]
    # The upper factor cancels, so a matrix of deficient rank does no harm.
    lower[:rank] = np.tril(lower[:rank], -1) + np.eye(rank)
    inverse = linalg.solve_triangular(lower[:rank], np.eye(rank), lower=True, check_finite=False)
    coefficients = np.asfortranarray(product(inverse.T, lower.T).T)
    moved = np.flatnonzero(order != np.arange(count))
    coefficients[order[moved]] = coefficients[moved]
    return order[:rank].copy(), coefficients
