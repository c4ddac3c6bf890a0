"""Leading eigenpairs of a lattice's matrix. Blocks are used because eigenvalues come in pairs."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from .._arrays import Array
from .._feedback import Feedback
from ..linalg import eigh, product
from ..tensor.tucker import symmetric_eigenpairs
from ._lattice import NodeMatrix

# Eigenvalues this far below the first are lost in rounding.
NEGLIGIBLE = 1e-9

_MOST_ROUNDS = 12
_HIGHEST_DEGREE = 16


class Eigenpairs(NamedTuple):
    """Eigenvalues, and their modes on every node of a lattice."""

    values: Array
    fields: Array


def dense_pairs(lattice: NodeMatrix, count: int, feedback: Feedback) -> Eigenpairs:
    values, vectors = symmetric_eigenpairs(lattice.matrix())
    count = min(count, int(np.count_nonzero(values > NEGLIGIBLE * values[-1])))
    values, vectors = values[::-1][:count], vectors.T[::-1][:count]
    return Eigenpairs(values, lattice.fields(vectors / values[:, None], feedback))


def refined_pairs(
    lattice: NodeMatrix, start: Array, wanted: int, tolerance: float, feedback: Feedback
) -> tuple[Eigenpairs, float, float]:
    """Improve the fields `start` by Chebyshev-filtered subspace iteration.

    Also returns the largest relative residual among the `wanted` pairs, before and after.
    """
    vectors, errors = lattice.vectors(start), []
    for attempt in range(_MOST_ROUNDS):
        values, vectors, fields = _ritz(lattice, vectors, feedback)
        images = lattice.vectors(fields)
        gaps = images[:wanted] - values[:wanted, None] * vectors[:wanted]
        errors.append(float(np.max(np.linalg.norm(gaps, axis=1) / values[:wanted])))
        if errors[-1] <= tolerance or attempt == _MOST_ROUNDS - 1:
            break
        # Interpolation errors are rough, and one plain product removes most of them.
        if attempt == 0:
            vectors = images
        else:
            vectors = _filtered(lattice, vectors, images, values, 2**attempt, feedback)
    return Eigenpairs(values, (fields.T / values).T), errors[0], errors[-1]


def _ritz(lattice: NodeMatrix, vectors: Array, feedback: Feedback) -> tuple[Array, Array, Array]:
    """The best pairs in the span of the rows, and the covariance times each."""
    vectors = vectors / np.linalg.norm(vectors, axis=1)[:, None]
    fields = lattice.fields(vectors, feedback)
    sizes, directions = eigh(product(vectors, vectors.T))
    distinct = sizes > 1e-12 * sizes[-1]
    whiten = directions[:, distinct] / np.sqrt(sizes[distinct])
    values, turn = eigh(whiten.T @ product(vectors, lattice.vectors(fields).T) @ whiten)
    kept = np.flatnonzero(values > NEGLIGIBLE * values[-1])[::-1]
    mix = (whiten @ turn[:, kept]).T
    feedback.check()
    fields = product(mix, fields.reshape(len(fields), -1)).reshape(-1, *lattice.shape)
    return values[kept], product(mix, vectors), fields


def _filtered(
    lattice: NodeMatrix,
    vectors: Array,
    images: Array,
    values: Array,
    degree: int,
    feedback: Feedback,
) -> Array:
    """Apply a Chebyshev polynomial that is small below the block's lowest eigenvalue."""
    half = values[-1] / 2
    # A steeper one would drown the last vectors in the first.
    safe = int(math.log(1e6) / math.acosh(max(values[0] / half - 1, 1.001)))
    if safe < 2:
        return images
    previous, current = vectors, images / half - vectors
    for _ in range(min(degree, safe, _HIGHEST_DEGREE) - 1):
        images = lattice.vectors(lattice.fields(current, feedback))
        previous, current = current, 2 * (images / half - current) - previous
    return np.asarray(current)
