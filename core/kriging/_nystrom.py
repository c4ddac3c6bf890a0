"""A preconditioner for very smooth fields, which a few hundred functions describe in full.

Many noisy sites fix such a field together, and no few neighbours tell what they all do.
"""

from __future__ import annotations

from typing import Protocol

import numpy as np
from scipy.linalg import lapack

from .._arrays import Array, pieces
from .._feedback import Feedback
from .._threads import thread_map
from ..covariance import Model
from ..geometry import thin
from ..linalg import Cholesky, product
from ..variance import smoothness

_CANDIDATES, _MOST_RANK = 800, 300  # with more functions, the steps saved no longer pay for them
_MOST_VALUES = 2**25  # of the functions at the sites: 270 MB
_LEAST_NOISE = 1e-4  # of the partial sill; with less, the identity loses too many digits
_LEFT_OUT = 10.0  # what the functions miss, over the noise, summed; it bounds the condition number


class Sparse(Protocol):
    """A preconditioner that knows each site's variance given its neighbours."""

    variances: Array

    def __call__(self, residual: Array, /) -> tuple[Array, Array]:
        """As a `Preconditioner`."""


class Nystrom:
    """The inverse of U U' + noise, by Woodbury's identity, from U over the root of the noise.

    The `sparse` one still measures the residuals, so that a solve stops by the same rule.
    """

    def __init__(self, scaled: Array, noise: Array, sparse: Sparse) -> None:
        self._scaled, self._root = scaled, np.sqrt(noise)[:, None]
        self._sparse, self.variances = sparse, sparse.variances
        self._inner = Cholesky(product(scaled.T, scaled) + np.eye(scaled.shape[1]))

    def __call__(self, residual: Array) -> tuple[Array, Array]:
        step = residual.reshape(len(residual), -1) / self._root
        step -= product(self._scaled, self._inner.solve(product(self._scaled.T, step)))
        return (step / self._root).reshape(residual.shape), self._sparse(residual)[1]


def improved(
    model: Model, sites: Array, noise: Array, sparse: Sparse, feedback: Feedback
) -> Sparse:
    """A `Nystrom` preconditioner if few functions will do, or else the `sparse` one."""
    noisy = noise.min() > _LEAST_NOISE * model.partial_sill
    if not noisy or smoothness(model, 0.05 * model.range) < 0.95:
        return sparse
    some = thin(sites, _CANDIDATES)
    least = max(0.01 * _LEFT_OUT / float((1 / noise).sum()), 1e-12 * model.partial_sill)
    upper, pivots, rank, _ = lapack.dpstrf(model.covariance(some, some), tol=least)
    if not 0 < rank <= min(_MOST_RANK, _MOST_VALUES // len(sites)):
        return sparse
    whitener, landmarks = np.triu(lapack.dtrtri(upper[:rank, :rank])[0]), some[pivots[:rank] - 1]
    scaled = np.empty((len(sites), rank))

    def fill(rows: slice) -> None:
        functions = product(model.covariance(sites[rows], landmarks), whitener)
        scaled[rows] = functions / np.sqrt(noise[rows, None])

    list(thread_map(fill, pieces(len(sites), 2**17 // rank), feedback))
    missed = (model.partial_sill / noise - np.einsum("ij,ij->i", scaled, scaled)).sum()
    return Nystrom(scaled, noise, sparse) if missed < _LEFT_OUT else sparse
