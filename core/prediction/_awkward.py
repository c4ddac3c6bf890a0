"""Censored values and outliers, as ordinary measurements with errors of their own.

A censored value is replaced by the normal pseudo-observation that moves its prediction from the
other sites just as the knowledge "below the limit" does. That is expectation propagation (Minka,
2001), and the leave-one-out predictions are its cavity distributions. An outlier gets a larger
error.
"""

from __future__ import annotations

import math
from typing import Callable, NamedTuple, TypeVar

import numpy as np
from scipy.special import log_ndtr, ndtri

from .._arrays import Array
from .._errors import KrigingError
from .._feedback import Feedback
from .._message import Message
from ..kriging import in_rounds
from ._estimator import as_estimator
from ._transform import Transform

Engine = TypeVar("Engine")

OUTLIER_Z = 3.5  # normal errors pass this once in 2,000 sites
_LEAST_SITES = 10  # fewer cannot tell an outlier from the spread
_DAMPING = 0.7  # all sites move at once, and neighbours that say the same would overshoot
_CYCLING = 0.8  # a step that is still this share of the last but one is not dying away
SETTLED = 0.01  # in standard deviations of a site's prediction
_MOST_ROUNDS = 40
# Outliers are then left as they are: borderline ones would go on trading places.
_OUTLIER_ROUNDS, _OUTLIERS_SETTLED = 6, 0.1
_WEAKEST = 1e-3  # the least weight of a pseudo-observation, beside that of its prediction


class PseudoObservations(NamedTuple):
    """Scores to krige, and the variances that censoring and outliers add to their errors.

    `z` is each value's distance from its prediction by the others, in robust standard deviations.
    `expected` is that prediction, and `latent` the mean and variance of each uncensored score.
    `rounds` counts the updates so far.
    """

    values: Array
    censoring: Array
    outlying: Array
    z: Array
    expected: Array
    latent: tuple[Array, Array]
    rounds: int = 0

    @property
    def added(self) -> Array:
        """All the variance added to each error."""
        return self.censoring + self.outlying

    def errors(self, own: Array | None) -> Array | None:
        """The standard deviations to krige with, given the measurements' own."""
        if not self.added.any():
            return own
        return np.sqrt(self.added if own is None else self.added + own**2)


def first_observations(
    transform: Transform, values: Array, censoring: Array | None
) -> PseudoObservations:
    """Before any model: a guess for each censored score, with a quarter of the variance of all."""
    guesses, low, high = transform._limits(values, censoring)
    scores, none = transform.scores(guesses).values, np.zeros(len(values))
    error = (high > low) * (np.var(scores) or 1.0) / 4
    return PseudoObservations(scores, error, none, none, scores, (scores, error))


@in_rounds()
def settle(
    solve: Callable[[PseudoObservations], Engine],
    state: PseudoObservations,
    limits: tuple[Array, Array],
    downweight: bool,
    feedback: Feedback,
    precision: float = SETTLED,
) -> PseudoObservations:
    """Krige and update in turn, for scores between `limits`, until none moves by `precision`.

    Deep in a censored area, hundreds of sites say the same. They may all take up their weight in
    one round and all drop it in the next, without end. Shorter steps break that cycle.
    """
    damping = _DAMPING
    steps: list[Array] = []
    outlier_rounds = downweight * _OUTLIER_ROUNDS // (2 if state.outlying.any() else 1)
    for round_ in range(_MOST_ROUNDS):
        feedback.progress(1 - 0.75**round_)
        estimator = as_estimator(solve(state))
        try:
            mean, variance, _ = estimator.leave_one_out()
        except KrigingError:  # every site is needed for the trend, so none can judge another
            return state
        least = 1e-10 * (estimator.model.sill or float(np.var(state.values)) or 1.0)
        variance = np.maximum(variance - state.added, least)
        state, step = _updated(state, mean, variance, *limits, round_ < outlier_rounds, damping)
        change = float(np.abs(step).max()) * _DAMPING / damping
        steps = [*steps[-2:], step] if round_ >= outlier_rounds else []
        if len(steps) == 3 and _cycles(*steps):
            damping, steps = damping / 2, []
        last = round_ == outlier_rounds - 1 or change < _OUTLIERS_SETTLED
        if change < precision or (last and not state.censoring.any()):
            return state
    if change > 10 * precision:
        feedback.warn(
            Message(
                "The weights of the censored values did not settle: the map near them may be off "
                "by {change:.1f} of its standard deviation. A larger NUGGET would help.",
                change=change,
            )
        )
    return state


def _cycles(first: Array, second: Array, third: Array) -> bool:
    """Whether three steps go to and fro without dying away."""
    return bool(second @ third < 0 and np.abs(third).max() > _CYCLING * np.abs(first).max())


def _updated(
    old: PseudoObservations,
    mean: Array,
    variance: Array,
    low: Array,
    high: Array,
    downweight: bool,
    damping: float,
) -> tuple[PseudoObservations, Array]:
    """The next state, and how it moves the estimate at each site and the site's own weight."""
    z = _robust_z(np.clip(mean, low, high) - mean, variance, high == low)
    outlying, values, censoring = old.outlying, old.values.copy(), old.censoring.copy()
    if downweight:
        # From twice the limit on, the value fades into its prediction: it must not set any scale.
        excess = np.clip(np.abs(z) / OUTLIER_Z, 1, 3)
        own = np.where(high > low, mean, low)
        values = np.where(high > low, values, own + np.maximum(excess - 2, 0) * (mean - own))
        wanted = variance * (excess**4 - 1)
        # Neighbours that only an outlier made suspect are released at once, the rest by steps.
        outlying = np.where(wanted * outlying > 0, np.sqrt(wanted * outlying), wanted)
    rows, total = np.flatnonzero(high > low), variance + outlying
    sd = np.sqrt(total[rows])
    shift, loss = truncated_normal((low[rows] - mean[rows]) / sd, (high[rows] - mean[rows]) / sd)
    loss = np.clip(loss, _WEAKEST, 1 - 1e-6)
    new, kept = damping * loss / (1 - loss) / total[rows], (1 - damping) / censoring[rows]
    values[rows] = (new * (mean[rows] + sd * shift / loss) + kept * values[rows]) / (new + kept)
    censoring[rows] = 1 / (new + kept)
    latent = values.copy(), np.zeros(len(z))
    latent[0][rows], latent[1][rows] = mean[rows] + sd * shift, total[rows] * (1 - loss)
    state = PseudoObservations(values, censoring, outlying, z, mean, latent, old.rounds + 1)
    before, after = (variance / (variance + s.added) for s in (old, state))
    moved = (after * (values - mean) - before * (old.values - mean)) / np.sqrt(variance)
    return state, np.append(moved, after - before)


def _robust_z(residual: Array, variance: Array, measured: Array) -> Array:
    """Residuals over their standard deviations, scaled by how large most of those are."""
    z = residual / np.sqrt(variance)
    if measured.sum() < _LEAST_SITES:
        return np.zeros(len(z))
    # Outliers inflate a fitted model and so hide; but runs of equal values must not condemn all.
    return z / max(float(np.quantile(np.abs(z[measured]), 0.8) / ndtri(0.9)), 0.5)


def truncated_normal(low: Array, high: Array) -> tuple[Array, Array]:
    """The mean of a standard normal between two limits, and the share of its variance lost."""
    sign = np.where(low > -high, -1.0, 1.0)  # mirrored into the lower tail, where digits last
    a, b = np.where(sign < 0, -high, low), np.where(sign < 0, -low, high)
    # So far out, the distribution is all at its nearer limit.
    beyond = np.minimum(b + 100, 0)
    b = np.minimum(b - beyond, 40)
    a = np.clip(a - beyond, -200, b - 1e-4)
    mass = log_ndtr(b) + np.log(-np.expm1(log_ndtr(a) - log_ndtr(b)))
    at_a, at_b = (np.exp(-x * x / 2 - mass) / math.sqrt(2 * math.pi) for x in (a, b))
    return sign * (at_a - at_b + beyond), (at_a - at_b) ** 2 + b * at_b - a * at_a


def as_censoring(censoring: Array | None, count: int) -> Array | None:
    """Checked flags, or None if no value is censored."""
    if censoring is None:
        return None
    flags = np.asarray(censoring)
    if flags.shape != (count,) or not np.isin(flags, (-1, 0, 1)).all():
        raise KrigingError(
            "Pass {count} censoring flags, one per point: -1 below its value, 1 above, else 0.",
            count=count,
        )
    return flags.astype(np.int8) if flags.any() else None
