"""Kriging by direct sums, exact to rounding.

`Kriging` is free to approximate within its tolerance, differently from call to call. TT-cross would
spend its ranks on that noise, so it samples this instead.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy import linalg

from .._arrays import Array, pieces
from .._feedback import Feedback
from ..covariance import Model
from ..kriging import Trend
from ..linalg import product

_PAIRS_AT_ONCE = 1 << 16


class DirectKriging:
    def __init__(
        self,
        sites: Array,
        values: Array,
        noise: Array,
        model: Model,
        trend: Trend,
        feedback: Feedback,
    ) -> None:
        self._sites, self._model, self._trend, self._feedback = sites, model, trend, feedback
        # Dropping null directions averages repeated sites, and tames a model that is too smooth.
        sizes, vectors = linalg.eigh(model.covariance(sites, sites) + np.diag(noise))
        kept = sizes > 1e-13 * sizes[-1]
        self._whiten = vectors[:, kept] / np.sqrt(sizes[kept])
        self._basis = self._whiten.T @ trend.basis(sites)
        self._doubt = np.linalg.inv(self._basis.T @ self._basis + trend.precision)
        white = self._whiten.T @ (values - trend.offset)
        self._coefficients = self._doubt @ self._basis.T @ white
        self._weights = self._whiten @ (white - self._basis @ self._coefficients)

    def estimate(self, points: Array) -> Array:
        return self._in_pieces(self._estimate, points)

    def variance(self, points: Array) -> Array:
        return self._in_pieces(self._variance, points)

    def _in_pieces(self, function: Callable[[Array, Array], Array], points: Array) -> Array:
        result = np.empty(len(points))
        for part in pieces(len(points), max(128, _PAIRS_AT_ONCE // len(self._sites))):
            self._feedback.check()
            covariances = self._model.covariance(points[part], self._sites)
            result[part] = function(covariances, self._trend.basis(points[part]))
        return result

    def _estimate(self, covariances: Array, basis: Array) -> Array:
        return self._trend.offset + basis @ self._coefficients + covariances @ self._weights

    def _variance(self, covariances: Array, basis: Array) -> Array:
        white = product(covariances, self._whiten)
        unmatched = basis - white @ self._basis
        trend = (unmatched @ self._doubt * unmatched).sum(axis=1)
        return self._model.sill - np.einsum("ij,ij->i", white, white) + trend
