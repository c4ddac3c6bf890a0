"""Increasing maps from the data to scores that are nearer to normal, and back."""

from __future__ import annotations

import math

import numpy as np
from scipy.special import expit, logit, ndtr, ndtri

from .._arrays import Array, as_finite
from .._errors import KrigingError
from .._feedback import Feedback
from .._message import Message
from ._log import Log
from ._moments import table_axis
from ._transform import Curved, Transform, least_value

TRANSFORMS = ("none", "log", "logit", "normal_score")


class _Logit(Curved):
    name = "logit"
    lower: float
    upper: float
    _span = 16.0

    def __init__(self, lower: float, upper: float, values: Array) -> None:
        _check_order(lower, upper)
        self.lower, self.upper = lower, upper
        # A value on a bound has no score. It moves inward by half the least gap to either bound.
        gaps = np.minimum(values - lower, upper - values)
        self.margin = float(np.min(gaps[gaps > 0] / 2, initial=(upper - lower) / 200))

    def forward(self, values: Array) -> Array:
        values = np.asarray(values, dtype=float)
        moved = values + self.margin * (1.0 * (values == self.lower) - (values == self.upper))
        return logit(np.clip((moved - self.lower) / (self.upper - self.lower), 0, 1))

    def inverse(self, scores: Array) -> Array:
        return self.lower + (self.upper - self.lower) * expit(scores)

    def describe(self) -> str:
        return Message(
            "logit of the value between {lower:.6g} and {upper:.6g}",
            lower=self.lower,
            upper=self.upper,
        )

    def _admit(self, values: Array) -> Array:
        outside = (values < self.lower) | (values > self.upper)
        if outside.any():
            percent = self.upper == 1 and values.min() >= 0 and values.max() <= 100
            raise KrigingError(
                Message(
                    "TRANSFORM=logit needs values from {lower:.6g} to {upper:.6g}, but {total} of "
                    "{count} lie outside (the data run from {low:.6g} to {high:.6g}). ",
                    lower=self.lower,
                    upper=self.upper,
                    total=outside.sum(),
                    count=len(values),
                    low=values.min(),
                    high=values.max(),
                )
                + (Message("For percentages, set UPPER_BOUND=100.") if percent else _SET_BOUNDS)
            )
        return values

    def _errors(self, values: Array, errors: Array) -> Array:
        share = expit(self.forward(values))
        relative = errors / ((self.upper - self.lower) * share * (1 - share))
        return np.sign(errors) * np.sqrt(np.log1p(relative**2))

    def _cut(self, threshold: float) -> float:
        return float(logit(np.clip((threshold - self.lower) / (self.upper - self.lower), 0, 1)))


_SET_BOUNDS = Message(
    "Set LOWER_BOUND and UPPER_BOUND to the limits that the quantity cannot pass."
)


class _NormalScore(Curved):
    """The data's quantiles against the normal's, as a broken line that is flat over ties."""

    name = "normal_score"

    def __init__(self, values: Array, lower: float | None, upper: float | None) -> None:
        self.lower, self.upper = lower, upper
        ordered = np.sort(self._admit(values))
        ranks = ndtri((np.arange(len(ordered)) + 0.5) / len(ordered))
        # The knots are the moment table's, so that with no nugget the map meets the data.
        self._axis = axis = table_axis(self._span)
        heights = np.interp(axis, ranks, ordered)
        heights += _tail_slope(ranks, ordered) * np.maximum(axis - ranks[-1], 0)
        heights += _tail_slope(ranks, -ordered[::-1]) * np.minimum(axis - ranks[0], 0)
        if lower is None:
            lower = 0.0 if ordered[0] >= 0 else -math.inf
        self._heights = np.clip(heights, lower, upper)
        # Ties share a score, which leaves the scores with less variance than the ranks have.
        kept = np.var(self.forward(ordered))
        self._inflation = max(float(np.var(ranks) / kept), 1.0) if kept > 1e-12 else 1.0

    def forward(self, values: Array) -> Array:
        values = np.asarray(values, dtype=float)
        start, end = self._crossing(values, "left"), self._crossing(values, "right")
        tied = end > start
        # A tie takes the mean of the normal over its stretch.
        a, b = start[tied], end[tied]
        mass = np.where(a > 0, ndtr(-a) - ndtr(-b), ndtr(b) - ndtr(a))
        start[tied] = (np.exp(-a * a / 2) - np.exp(-b * b / 2)) / math.sqrt(2 * math.pi) / mass
        return start

    def inverse(self, scores: Array) -> Array:
        return np.interp(scores, self._axis, self._heights)

    def describe(self) -> str:
        return "normal score"

    def _crossing(self, values: Array, side: str) -> Array:
        """The first ("left") or last ("right") score at which the line has each value."""
        heights = self._heights
        piece = np.clip(np.searchsorted(heights, values, side), 1, len(heights) - 1) - 1  # type: ignore[call-overload]
        rise = heights[piece + 1] - heights[piece]
        past = values > heights[piece] if side == "left" else values >= heights[piece]
        share = np.where(rise > 0, (values - heights[piece]) / np.where(rise > 0, rise, 1), past)
        return np.array(self._axis[piece] + np.clip(share, 0, 1) * (self._axis[1] - self._axis[0]))

    def _admit(self, values: Array) -> Array:
        low = -math.inf if self.lower is None else self.lower
        high = math.inf if self.upper is None else self.upper
        if values.min() < low or values.max() > high:
            raise KrigingError(
                "The data run from {low:.6g} to {high:.6g}, beyond the bounds {low2:.6g} and "
                "{high2:.6g}. Clear the bounds, or: {set_bounds}",
                low=values.min(),
                high=values.max(),
                low2=low,
                high2=high,
                set_bounds=_SET_BOUNDS,
            )
        return values

    def _errors(self, values: Array, errors: Array) -> Array:
        low, high = self.inverse(np.array([-3.0, 3.0]))
        ends = (np.clip(values + sign * errors, low, high) for sign in (1, -1))
        return np.subtract(*map(self.forward, ends)) / 2

    def _cut(self, threshold: float) -> float:
        if not self._heights[0] <= threshold < self._heights[-1]:
            return -math.inf if threshold < self._heights[0] else math.inf
        return float(self._crossing(np.array([threshold]), "right")[0])


def _tail_slope(ranks: Array, ordered: Array) -> float:
    """How the line goes on above the highest value: as over the top few, or flat after a tie."""
    if len(ordered) < 2 or ordered[-1] == ordered[-2]:
        return 0.0
    inner = max(len(ordered) - 6, (len(ordered) - 1) // 2)
    return float((ordered[-1] - ordered[inner]) / (ranks[-1] - ranks[inner]))


def _untied(
    values: Array, censoring: Array | None, lower: float | None, upper: float | None
) -> Array:
    """Censored values spread evenly beyond their limits, so that each has a rank of its own."""
    if censoring is None:
        return values
    censoring, result = np.asarray(censoring), values.copy()
    spread = float(np.std(values)) or float(np.abs(values).max()) or 1.0
    floor = least_value(values, censoring, lower)
    for side in (-1, 1):
        for limit in np.unique(values[censoring == side]):
            rows = np.flatnonzero((censoring == side) & (values == limit))
            end = floor if side < 0 and floor > -math.inf else limit + side * spread
            end = end if upper is None else min(end, upper)
            result[rows] = np.linspace(limit, end, 2 * len(rows) + 1)[1::2]
    return result


def _bounded(
    values: Array, lower: float | None, upper: float | None, feedback: Feedback
) -> Transform:
    if lower is not None and upper is not None:
        _check_order(lower, upper)
    transform = Transform(lower, upper)
    if beyond := int(np.count_nonzero(transform.inverse(values) != values)):
        feedback.warn(
            Message(
                "{beyond:,} values lie beyond LOWER_BOUND or UPPER_BOUND. They are kriged as they "
                "are, and only the results are cut off. Check the bounds and those values.",
                beyond=beyond,
            )
        )
    return transform


def _check_order(lower: float, upper: float) -> None:
    if not lower < upper:
        raise KrigingError(
            "UPPER_BOUND ({upper:g}) must be above LOWER_BOUND ({lower:g}).",
            upper=upper,
            lower=lower,
        )


def make_transform(
    name: str,
    values: Array,
    *,
    lower: float | None = None,
    upper: float | None = None,
    censoring: Array | None = None,
    feedback: Feedback | None = None,
) -> Transform:
    """The transform of this name for these data; refuses values outside its domain.

    `log` takes the logarithm of the excess over `lower` (default 0). `logit` needs values from
    `lower` to `upper` (default 0 to 1). `normal_score` keeps its tails within the bounds given,
    and `none` cuts off the results there. `censoring` is as for `Predictor`.
    """
    feedback = feedback or Feedback()
    if name not in TRANSFORMS:
        raise KrigingError(
            "There is no transform {name!r}. Choose from {names}.",
            name=name,
            names=", ".join(TRANSFORMS),
        )
    for label, bound in (("LOWER", lower), ("UPPER", upper)):
        if bound is not None and not math.isfinite(bound):
            raise KrigingError(
                "{label}_BOUND must be a number, not {bound}.", label=label, bound=bound
            )
    if upper is not None and name == "log":
        feedback.warn("UPPER_BOUND has no effect with TRANSFORM=log.")
    if name == "none":
        return _bounded(np.asarray(values, dtype=float), lower, upper, feedback)
    values = as_finite(values, "values").ravel()
    if not len(values):
        raise KrigingError("A transform needs at least one value.")
    transform: Curved
    if name == "log":
        transform = Log(lower or 0.0)
    elif name == "logit":
        transform = _Logit(lower or 0.0, 1.0 if upper is None else upper, values)
    else:
        transform = _NormalScore(_untied(values, censoring, lower, upper), lower, upper)
    transform._admit(values)
    feedback.info(
        Message(
            "Transform: {description}. The model describes the transformed values.",
            description=transform.describe(),
        )
    )
    if isinstance(transform, _Logit):
        count = np.count_nonzero((values == transform.lower) | (values == transform.upper))
        if count:
            feedback.warn(
                Message(
                    "{count} values lie on a bound, where the logit is infinite. They were moved "
                    "inward by {margin:.3g}. If they are many, use TRANSFORM=normal_score.",
                    count=count,
                    margin=transform.margin,
                )
            )
    return transform
