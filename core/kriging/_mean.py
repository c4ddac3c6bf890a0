"""The trend's part of a prediction, in the terms of the equations in `_posterior`."""

from __future__ import annotations

import math
from typing import NamedTuple, Protocol

import numpy as np

from .._arrays import Array
from ..linalg import product


class Mean(Protocol):
    """A trend: `offset + basis @ coefficients`, whose prior has mean 0 and this `precision`."""

    offset: float
    size: int
    precision: Array
    has_constant: bool  # as its first term

    @property
    def is_flat(self) -> bool:
        """Whether every term is 1 everywhere."""

    def basis(self, points: Array, drift: Array | None = None) -> Array:
        """The terms at the points, a column each."""

    def checked_drift(self, drift: Array | None, count: int) -> Array | None:
        """The covariates at `count` points."""


class Prediction(NamedTuple):
    """The estimate, the variance of a new measurement, and the term that back-transforms need."""

    estimate: Array
    variance: Array
    lagrange: Array


def trend_variance(residual: Array, covariance: Array) -> Array:
    """u' G u, for drift residuals with the trend's terms on the first axis."""
    return np.einsum("i...,i...->...", residual, _multipliers(covariance, residual))


def _multipliers(covariance: Array, residual: Array) -> Array:
    """G u."""
    if len(residual) == 1:
        return covariance[0, 0] * residual
    flat = residual.reshape(len(residual), math.prod(residual.shape[1:]))
    return product(covariance, flat).reshape(residual.shape)


class FittedTrend(NamedTuple):
    """A trend with beta and G. Arrays have its terms on their first axis, and any shape after."""

    trend: Mean
    coefficients: Array
    covariance: Array

    def mean(self, basis: Array) -> Array:
        """f' beta."""
        return self.trend.offset + np.tensordot(self.coefficients, basis, 1)

    def uncertainty(
        self, basis: Array, kriged_basis: Array, lagrange: bool = False
    ) -> tuple[Array, Array | None]:
        """u' G u, given f and F' K^-1 c; and if wanted, f' G u over the terms without a prior."""
        residual = basis - kriged_basis
        multipliers = _multipliers(self.covariance, residual)
        variance = np.einsum("i...,i...->...", residual, multipliers)
        if not lagrange:
            return variance, None
        return variance, (basis * multipliers)[np.diag(self.trend.precision) == 0].sum(axis=0)

    def predict(self, basis: Array, sums: Array, simple: Array, kriged_basis: Array) -> Prediction:
        """From f, c' alpha, the variance for a known mean with its nugget, and F' K^-1 c."""
        added, lagrange = self.uncertainty(basis, kriged_basis, lagrange=True)
        return Prediction(sums + self.mean(basis), simple + added, np.asarray(lagrange))
