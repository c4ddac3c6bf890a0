"""What every transform offers: scores for fitting, and moments on the way back."""

from __future__ import annotations

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._arrays import Array, as_column, as_finite
from .._errors import KrigingError
from .._feedback import Feedback
from ._moments import MomentTable, table_axis


class Scores(NamedTuple):
    """Kriging's data arguments on the transformed scale."""

    values: Array
    errors: Array | None
    mean: float | None
    mean_sd: float | None


class Transform:
    """An increasing map from the data's units to scores. Build one with `make_transform`.

    This base class is the identity, cut off at the bounds `lower` and `upper` if there are any.
    """

    name = "none"
    lower: float | None = None
    upper: float | None = None
    _inflation = 1.0  # the factor on the kriging variance that makes up for tied scores

    def __init__(self, lower: float | None = None, upper: float | None = None) -> None:
        self.lower, self.upper = lower, upper

    def forward(self, values: Array) -> Array:
        """The scores of values; infinite for those beyond the bounds."""
        return np.asarray(values, dtype=float)

    def inverse(self, scores: Array) -> Array:
        """The values of scores."""
        scores = np.asarray(scores, dtype=float)
        return scores if self._shape else np.clip(scores, self.lower, self.upper)

    def describe(self) -> str:
        """The formula, for logs and metadata."""
        return self.name

    def scores(
        self,
        values: Array,
        errors: Array | None = None,
        mean: float | None = None,
        mean_sd: float | None = None,
        sill: float | None = None,
    ) -> Scores:
        """The data, their errors (sd) and a known mean on the scale where models are fitted.

        The mean's score is the one that gives `mean` back under the variance `sill`, which is by
        default that of the scores.
        """
        return Scores(values, errors, mean, mean_sd)

    @property
    def _shape(self) -> str | None:
        """The distribution that a normal score becomes, if it has closed forms."""
        return "normal" if self.lower is None and self.upper is None else None

    def _limits(self, values: Array, censoring: Array | None) -> tuple[Array, Array, Array]:
        """A first guess of each value, and the lowest and highest score that it can have."""
        if censoring is None:
            scores = self.forward(values)
            return values, scores, scores
        below, above = censoring < 0, censoring > 0
        floor = least_value(values, censoring, self.lower)
        guesses = np.where(below & (floor > -math.inf), (values + floor) / 2, values)
        low, high = np.tile(self.forward(guesses), (2, 1))
        limits, row = np.unique(values[below | above], return_inverse=True)
        cuts = np.zeros(len(values))
        cuts[below | above] = np.array([self._cut(limit) for limit in limits])[row]
        # A limit on a bound says as much as a value there.
        below, above = below & np.isfinite(cuts), above & np.isfinite(cuts)
        low[below], high[below] = floor if self.name == "none" else -math.inf, cuts[below]
        low[above], high[above] = cuts[above], math.inf
        return guesses, low, high

    def _tamed(self, values: Array, mean: Array, variance: Array, feedback: Feedback) -> Transform:
        """A transform whose way back keeps the scale of values whose scores have these moments."""
        return self

    def _cut(self, threshold: float) -> float:
        """The score above which values exceed the threshold."""
        if self.upper is not None and threshold >= self.upper:
            return math.inf
        return -math.inf if self.lower is not None and threshold < self.lower else threshold

    def _expectation(self, mean: Array, variance: Array) -> Array:
        """The mean of `inverse(Y)` for normal Y. Bounds alone only cut off the estimate."""
        return self.inverse(mean)

    def _moments(self, mean: Array, variance: Array) -> tuple[Array, Array]:
        """The mean and the variance of `inverse(Y)` for normal Y."""
        return self.inverse(mean), variance


def least_value(values: Array, censoring: Array, lower: float | None) -> float:
    """How low a value below its limit can be: at the bound, else at 0 if no value is negative."""
    limits = values[censoring < 0]
    if lower is not None:
        return lower if (limits >= lower).all() else -math.inf
    return 0.0 if values.min() >= 0 and (limits > 0).all() else -math.inf


class Curved(Transform):
    """What the transforms other than the identity share."""

    _span = 8.0  # of the moment table, either side of a score of 0

    @property
    def _shape(self) -> str | None:
        return None

    def scores(
        self,
        values: Array,
        errors: Array | None = None,
        mean: float | None = None,
        mean_sd: float | None = None,
        sill: float | None = None,
    ) -> Scores:
        values = self._admit(as_finite(values, "values"))
        scores = self.forward(values)
        if errors is not None:
            errors = self._errors(values, as_column(errors, len(values), "errors"))
        if mean is not None:
            mean, slope = self._mean_score(mean, float(np.var(scores)) if sill is None else sill)
            mean_sd = None if mean_sd is None else mean_sd / slope
        return Scores(scores, errors, mean, mean_sd)

    def _admit(self, values: Array) -> Array:
        """The values as they are transformed. Refuses those that have no score."""
        return values

    def _errors(self, values: Array, errors: Array) -> Array:
        return (self.forward(values + errors) - self.forward(values - errors)) / 2

    def _mean_score(self, mean: float, sill: float) -> tuple[float, float]:
        """The mean of the scores under which the data have this mean, and the slope there."""
        axis = table_axis(self._span)[1:-1]
        means = self._expectation(axis, np.full(len(axis), sill * self._inflation))
        if not means[0] < mean < means[-1]:
            raise KrigingError(
                "With TRANSFORM={name}, MEAN must lie between {means:.6g} and {means2:.6g}, not "
                "at {mean:.6g}. Give it in the data's units.",
                name=self.name,
                means=means[0],
                means2=means[-1],
                mean=mean,
            )
        score = float(np.interp(mean, means, axis))
        return score, float(np.interp(score, axis, np.gradient(means, axis))) or math.inf

    @cached_property
    def _table(self) -> MomentTable:
        return MomentTable(self.inverse, self._span)

    def _cut(self, threshold: float) -> float:
        return float(self.forward(np.array([threshold]))[0])

    def _expectation(self, mean: Array, variance: Array) -> Array:
        return self._tidied(self._table(mean, np.maximum(variance, 0), 1)[0], mean, variance)

    def _moments(self, mean: Array, variance: Array) -> tuple[Array, Array]:
        first, sd = self._table(mean, variance)
        return self._tidied(first, mean, variance), np.square(sd, out=sd)

    def _tidied(self, found: Array, mean: Array, variance: Array) -> Array:
        """The table must not blur a certain value, nor give -1e-17 for data never below 0."""
        certain = variance <= 0
        found[certain] = self.inverse(mean[certain])
        return np.clip(found, *self.inverse(np.array([-1e300, 1e300])), out=found)
