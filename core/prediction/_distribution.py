"""What kriging says about new measurements, in the data's units."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from .._arrays import Array, pieces
from .._errors import KrigingError
from ._transform import Transform


class Distribution:
    """Measurements whose scores under `transform` are normal with this mean and variance.

    With no transform they are plain normal variables. `lagrange` is the covariance of the kriged
    score with its own error, which an estimated trend makes non-zero.
    """

    def __init__(
        self,
        mean: Array,
        variance: Array,
        transform: Transform | None = None,
        lagrange: Array | None = None,
    ) -> None:
        self._transform = transform or Transform()
        self._mean, self._variance = np.asarray(mean), np.asarray(variance)
        self._lagrange = lagrange
        if self._transform._inflation != 1:
            self._variance = self._variance * self._transform._inflation
            self._lagrange = None if lagrange is None else lagrange * self._transform._inflation

    @classmethod
    def of_means(cls, estimate: Array, variance: Array, transform: Transform) -> Distribution:
        """Area means with these moments: lognormal under log, else normal within the bounds."""
        if transform._shape == "lognormal":
            spread = np.log1p(variance / (estimate - transform.lower) ** 2)
            return cls(transform.forward(estimate) - spread / 2, spread, transform)
        ends = transform.inverse(np.array([-math.inf, math.inf]))
        return cls(estimate, variance, Transform(*(e if np.isfinite(e) else None for e in ends)))

    @cached_property
    def estimate(self) -> Array:
        """The unbiased estimate."""
        if self._lagrange is None:
            return self._moments[0]
        # Noise of this variance gives the kriged score the distribution of the true one, so the
        # estimate has the right mean under any transform.
        return self._transform._expectation(self._mean, self._variance - 2 * self._lagrange)

    @cached_property
    def variance(self) -> Array:
        """The expected squared difference between a new measurement and the estimate."""
        mean, variance = self._moments
        return variance if self._lagrange is None else variance + (mean - self.estimate) ** 2

    @property
    def sd(self) -> Array:
        """The square root of `variance`."""
        return np.sqrt(self.variance)

    def exceedance(self, threshold: float) -> Array:
        """The probability that a new measurement is above the threshold."""
        if math.isnan(threshold):
            raise KrigingError("THRESHOLD must be a number, not NaN.")
        excess = self._mean - self._transform._cut(threshold)
        with np.errstate(divide="ignore", invalid="ignore"):
            probability = ndtr(excess / np.sqrt(self._variance))
        return np.where((excess == 0) & (self._variance == 0), 0.0, probability)

    def interval(self, level: float = 0.95) -> tuple[Array, Array]:
        """The ends of the central interval that holds a new measurement with this probability."""
        if not 0 < level < 1:
            raise KrigingError(
                "The level of an interval must be between 0 and 1, not {level}.", level=level
            )
        return self.quantile((1 - level) / 2), self.quantile((1 + level) / 2)

    def quantile(self, probability: float) -> Array:
        """The value that a new measurement stays below with this probability."""
        if not 0 < probability < 1:
            raise KrigingError(
                "QUANTILES must be between 0 and 1, not {probability}.", probability=probability
            )
        return self._transform.inverse(self._mean + ndtri(probability) * np.sqrt(self._variance))

    def covers(self, observed: Array, level: float = 0.95) -> Array:
        """Whether each observed value lies in its `interval`."""
        low, high = self.interval(level)
        # The round trip gives a value that the transform moves off a bound its moved place.
        scores = self._transform.forward(observed)
        moved = self._transform.inverse(scores) if self._transform.name == "logit" else observed
        return (low <= moved) & (moved <= high) & np.isfinite(scores)

    def standardised(self, observed: Array) -> Array:
        """Observed minus kriged score, over its standard deviation; 0 where both vanish."""
        error = self._transform.forward(observed) - self._mean
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.where(error == 0, 0.0, error / np.sqrt(self._variance))

    def crps(self, observed: Array) -> Array:
        """The continuous ranked probability score of each observed value; lower is better.

        In closed form for no transform and for log, else by quadrature.
        """
        observed, sd = np.asarray(observed, dtype=float), np.sqrt(self._variance)
        if not self._transform._shape:
            return self._crps_by_quantiles(observed, sd)
        z = self.standardised(observed)
        if self._transform._shape == "normal":
            density = np.exp(-z * z / 2) / math.sqrt(2 * math.pi)
            spread = sd * (2 * density - 1 / math.sqrt(math.pi))
            return (observed - self._mean) * (2 * ndtr(z) - 1) + spread
        mean, excess = np.exp(self._mean + self._variance / 2), observed - self._transform.lower
        return excess * (2 * ndtr(z) - 1) - 2 * mean * (ndtr(z - sd) - ndtr(-sd / math.sqrt(2)))

    @cached_property
    def _moments(self) -> tuple[Array, Array]:
        return self._transform._moments(self._mean, self._variance)

    def _crps_by_quantiles(self, observed: Array, sd: Array) -> Array:
        """Twice the pinball loss, averaged over all quantiles."""
        # Many scores are only ever averaged, and their quadrature errors cancel.
        nodes = np.linspace(-5, 5, 1001 if sd.size < 20_000 else 101)
        weights = np.exp(-(nodes**2) / 2)
        weights *= 2 / weights.sum()
        levels = ndtr(nodes)
        mean, spread, seen = (a.ravel() for a in np.broadcast_arrays(self._mean, sd, observed))
        scores = np.empty(len(seen))
        for part in pieces(len(seen), 512):
            quantiles = self._transform.inverse(mean[part, None] + spread[part, None] * nodes)
            miss = quantiles - seen[part, None]
            scores[part] = (miss * ((miss > 0) - levels)) @ weights
        return scores.reshape(np.broadcast_shapes(sd.shape, observed.shape))


class MapTile(NamedTuple):
    """A window of the maps; NaN is no data. `probability` is that of exceeding the threshold."""

    window: tuple[slice, ...]
    estimate: Array
    variance: Array | None
    probability: Array | None = None
    quantiles: Array | None = None  # with a leading axis

    @classmethod
    def of(
        cls,
        window: tuple[slice, ...],
        result: Distribution,
        variance: bool,
        threshold: float | None,
        quantiles: Sequence[float],
    ) -> MapTile:
        """The wanted summaries of the cells' distributions."""
        return cls(
            window,
            result.estimate,
            result.variance if variance else None,
            None if threshold is None else result.exceedance(threshold),
            np.array([result.quantile(p) for p in quantiles]) if quantiles else None,
        )

    @property
    def sd(self) -> Array | None:
        """The square root of `variance`."""
        return None if self.variance is None else np.sqrt(self.variance)
