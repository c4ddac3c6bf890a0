"""Kriging from few enough sites to factorise K = L L', in the terms of `_posterior`.

The sites are a search neighbourhood, or all of a small survey. The trend stays that of the whole
survey, with its G. The kriging errors at two targets x and y have the covariance

    C(x, y) - c(x)' K^-1 c(y) + u(x)' G u(y)

which for x = y is the kriging variance without the nugget.
"""

from __future__ import annotations

from typing import Callable, NamedTuple

import numpy as np

from .._arrays import Array, Indices
from ..linalg import Cholesky, eigh, last_rows, product


class KrigingErrors(NamedTuple):
    """The errors at some targets, a column for each, as factors of their covariance."""

    explained: Array  # L^-1 c
    trend: Array  # R' u, where G = R R'

    def take(self, targets: Indices | slice) -> KrigingErrors:
        """Those at some of the targets."""
        return KrigingErrors(self.explained[:, targets], self.trend[:, targets])

    def variance(self, prior: Array | float) -> Array:
        """The variance of each, given C(x, x)."""
        explained, trend = (np.einsum("ij,ij->j", factor, factor) for factor in self)
        return prior - explained + trend

    def covariance(self, other: KrigingErrors, prior: Array) -> Array:
        """Their covariances with the errors at other targets, given C(x, y)."""
        simple = simple_covariance(prior, self.explained, other.explained)
        return simple + product(self.trend.T, other.trend) if len(self.trend) else simple


def simple_covariance(prior: Array, left: Array, right: Array) -> Array:
    """The errors' covariances under a known mean. `left` and `right` are K^-1 c(x) and c(y), or
    L^-1 c(x) and L^-1 c(y)."""
    return prior - product(left.T, right)


class DenseSystem:
    """Some sites' `factor` L, with their `basis` F and G. Without those two the mean is known."""

    def __init__(
        self, factor: Cholesky, basis: Array | None = None, trend_covariance: Array | None = None
    ) -> None:
        self._factor, self._trend = factor, None
        if basis is not None and trend_covariance is not None and basis.size:
            self._trend = factor.whiten(basis).T, _root(trend_covariance)

    @classmethod
    def of(cls, covariances: Array, noise: Array) -> DenseSystem:
        """For a known mean, from the sites' covariances and their noise variances."""
        return cls(Cholesky(covariances + np.diag(noise)))

    def weights(self, to_sites: Array) -> Array:
        """Simple kriging's weights K^-1 c, for a vector c or columns."""
        return self._factor.solve(to_sites)

    def errors(self, to_sites: Array, basis: Array | None = None) -> KrigingErrors:
        """At targets with these c and f, a column for each. Without f the mean counts as known."""
        many = to_sites.shape[1] > 2 * len(to_sites)  # enough to repay inverting L
        factor = self._factor
        explained = product(factor.whitener(), to_sites) if many else factor.whiten(to_sites)
        if basis is None or self._trend is None:
            return KrigingErrors(explained, explained[:0])
        whitened_basis, root = self._trend
        return KrigingErrors(explained, product(root.T, basis - product(whitened_basis, explained)))


def _root(covariance: Array) -> Array:
    """R with G = R R'. G may be singular, and its terms may differ greatly in scale."""
    scale = np.sqrt(np.maximum(np.diag(covariance), 0))
    scale[scale == 0] = 1
    sizes, axes = eigh(covariance / np.outer(scale, scale))
    return scale[:, None] * axes * np.sqrt(np.maximum(sizes, 0))


def krige_last_members(
    between: Callable[[Array, Array], Array], groups: Array, noise: Array, values: Array
) -> tuple[Array, Array]:
    """Simple kriging in many small groups at once: each one's last member from its other members.

    `groups` has the axes coordinate, member and group; `noise` and `values` have the last two.
    `between` is as for `last_rows`. Returns the estimates, and the variances with the noise.
    """
    # The last row of L^-1 is (-weights, 1) over the kriging standard deviation.
    row = last_rows(between, groups, noise)
    return -np.einsum("ib,ib->b", row[:-1], values[:-1]) / row[-1], row[-1] ** -2.0
