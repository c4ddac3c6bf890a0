"""The logarithm, whose way back has closed forms and can run away."""

from __future__ import annotations

import math

import numpy as np
from scipy.special import log_ndtr, ndtr

from .._arrays import Array
from .._errors import KrigingError
from .._feedback import Feedback
from .._message import Message
from ._transform import Curved, Transform

# Samples of truly lognormal data seldom miss their distribution's mean by this factor.
_RUNAWAY_MEAN = 2.0


class Log(Curved):
    name = "log"
    lower: float

    def __init__(self, lower: float) -> None:
        self.lower = lower

    def forward(self, values: Array) -> Array:
        with np.errstate(divide="ignore"):
            return np.log(np.maximum(np.subtract(values, self.lower), 0))

    def inverse(self, scores: Array) -> Array:
        return np.exp(scores) + self.lower

    def describe(self) -> str:
        return f"log(value {-self.lower:+.6g})" if self.lower else "log(value)"

    @property
    def _shape(self) -> str | None:
        return "lognormal"

    def _tamed(self, values: Array, mean: Array, variance: Array, feedback: Feedback) -> Transform:
        implied = mean.mean() + (mean.var() + variance.mean()) / 2
        if implied <= math.log(_RUNAWAY_MEAN * (values.mean() - self.lower)):
            return self
        feedback.warn(
            Message(
                "The logarithms are far from normal, as when many values lie at a detection "
                "limit, so TRANSFORM=log would give estimates far above the data. The way back "
                "stops at the largest value, {high:.6g}. TRANSFORM=normal_score suits such data "
                "better.",
                high=values.max(),
            )
        )
        return _CappedLog(self.lower, float(values.max()))

    def _admit(self, values: Array) -> Array:
        outside = values <= self.lower
        if outside.any():
            lowest, above = values.min(), values[values > values.min()]
            # A bound just below the lowest value would turn that value into an outlier.
            bound = lowest - ((np.quantile(above, 0.25) - lowest) / 2 if len(above) else 1)
            raise KrigingError(
                "TRANSFORM=log needs values above {lower:.6g}, but {total} of {count} are not "
                "(the lowest is {lowest:.6g}). Use TRANSFORM=normal_score, or set LOWER_BOUND "
                "below them, for instance to {bound:.6g}.",
                lower=self.lower,
                total=outside.sum(),
                count=len(values),
                lowest=lowest,
                bound=bound,
            )
        return values

    def _errors(self, values: Array, errors: Array) -> Array:
        return np.sign(errors) * np.sqrt(np.log1p((errors / (values - self.lower)) ** 2))

    def _mean_score(self, mean: float, sill: float) -> tuple[float, float]:
        if not mean > self.lower:
            raise KrigingError(
                "With TRANSFORM=log, MEAN must be above {lower:.6g}, not {mean:.6g}. Give it in "
                "the data's units.",
                lower=self.lower,
                mean=mean,
            )
        return math.log(mean - self.lower) - sill / 2, mean - self.lower

    def _expectation(self, mean: Array, variance: Array) -> Array:
        return self.inverse(_checked(mean + variance / 2))

    def _moments(self, mean: Array, variance: Array) -> tuple[Array, Array]:
        _checked(mean + variance)
        first = np.exp(mean + variance / 2)
        return first + self.lower, first * first * np.expm1(variance)


class _CappedLog(Log):
    """The logarithm, with a way back that goes no higher than `cap`."""

    def __init__(self, lower: float, cap: float) -> None:
        self.lower, self._cap, self._top = lower, cap, math.log(cap - lower)

    @property
    def _shape(self) -> str | None:
        return None

    def inverse(self, scores: Array) -> Array:
        return np.minimum(super().inverse(np.minimum(scores, self._top + 1)), self._cap)

    def _cut(self, threshold: float) -> float:
        return math.inf if threshold >= self._cap else super()._cut(threshold)

    def _expectation(self, mean: Array, variance: Array) -> Array:
        return self.lower + self._power(mean, variance, 1)

    def _moments(self, mean: Array, variance: Array) -> tuple[Array, Array]:
        first = self._power(mean, variance, 1)
        return self.lower + first, np.maximum(self._power(mean, variance, 2) - first**2, 0)

    def _power(self, mean: Array, variance: Array, power: int) -> Array:
        """The mean of exp(min(Y, top)) to this power."""
        sd = np.sqrt(np.maximum(variance, 1e-24))
        room = (self._top - mean) / sd
        under = power * mean + (power * sd) ** 2 / 2 + log_ndtr(room - power * sd)
        return np.exp(under) + math.exp(power * self._top) * ndtr(-room)


def _checked(logs: Array) -> Array:
    """Refuse logarithms whose values, squared, would overflow."""
    if (logs > 300).any():
        raise KrigingError(
            "With TRANSFORM=log, some estimates grow beyond any number: the model extrapolates "
            "wildly. Raise NUGGET, use a rougher model or a simpler TREND, or a smaller EXTENT."
        )
    return logs
