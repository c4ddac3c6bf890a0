"""A prior for the response to covariates, which shrinks what the data do not support."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._arrays import Array, pieces
from ..linalg import eigh, product

_BATCH = 8192  # rows whose kernel values fit in a processor's cache


@dataclass(frozen=True, eq=False)
class DriftPrior:
    """The response as a sum of features with independent normal coefficients of mean 0.

        lines   sqrt(weights) (clip(x, low, high) - centre) / spread, each of variance `linear`
        curve   a Gaussian process of covariance `curved` exp(-|r(x) - r(x')|^2 / 2)

    r(x) is each covariate's rank among its `quantiles`, standardised, times sqrt(weights).
    The curve is represented by its first `terms` eigenfunctions over the `landmarks`
    (Nyström's method). Every array has a last axis of covariates.
    """

    centre: Array
    spread: Array
    weights: Array  # each covariate's share of the prior variance
    low: Array
    high: Array
    quantiles: Array
    landmarks: Array
    terms: int
    linear: float = 1.0
    curved: float = 1.0

    @property
    def variances(self) -> Array:
        """The prior variance of each feature's coefficient."""
        return np.repeat([self.linear, self.curved], [len(self.centre), self.terms])

    def features(self, drift: Array) -> Array:
        """The features at rows of covariates, a column each: the lines, then the curve's."""
        count = len(self.centre)
        result = np.empty((len(drift), count + self.terms))
        scale = np.sqrt(self.weights) / self.spread
        result[:, :count] = (np.clip(drift, self.low, self.high) - self.centre) * scale
        if self.terms:
            mix, middle = self._eigenfunctions
            for rows in pieces(len(drift), _BATCH):
                result[rows, count:] = product(self._kernel(self._ranks(drift[rows])), mix) - middle
        return result

    def _ranks(self, drift: Array) -> Array:
        columns = [np.interp(x, *table) for x, table in zip(drift.T, self._rank_tables)]
        return np.column_stack(columns)

    @cached_property
    def _rank_tables(self) -> list[tuple[Array, Array]]:
        """Tied quantiles share their mean rank."""
        ranks, tables = np.linspace(-(3**0.5), 3**0.5, len(self.quantiles)), []
        for column, weight in zip(self.quantiles.T, self.weights):
            knots, tie = np.unique(column, return_inverse=True)
            tables.append((knots, weight**0.5 * np.bincount(tie, ranks) / np.bincount(tie)))
        return tables

    @cached_property
    def _ranked_landmarks(self) -> Array:
        return self._ranks(self.landmarks)

    def _kernel(self, ranks: Array) -> Array:
        marks = self._ranked_landmarks
        exponent = product(ranks, marks.T)
        exponent -= np.square(ranks).sum(axis=1)[:, None] / 2 + np.square(marks).sum(axis=1) / 2
        return np.exp(exponent, out=exponent)

    @cached_property
    def _eigenfunctions(self) -> tuple[Array, Array]:
        """What turns kernel values into features, and the features' means."""
        kernel = self._kernel(self._ranked_landmarks)
        values, vectors = (part[..., ::-1][..., : self.terms] for part in eigh(kernel))
        mix = vectors / np.sqrt(np.maximum(values, 1e-6 * values[0]))
        return mix, kernel.mean(axis=0) @ mix
