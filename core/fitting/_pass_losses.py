"""Compares and scales models by their errors on passes left out."""

from __future__ import annotations

import math

import numpy as np

from .._arrays import Array, Indices
from ..covariance import Model
from ..linalg import NearSingular
from ._holdout import PassHoldout

WORTH = 0.006  # the share of the loss that a model must gain
CLEAR = 1.5  # standard errors by which a model must beat another
# The share of passes left out that the 95% intervals should hold, and the span that is let stand.
# The aim is high because the model was chosen on the same passes.
_AIM, COVERAGE = 0.96, (0.935, 0.975)
# In robust standard deviations: from where an error counts by its size and not its square, and
# from where a reading is a spike.
_HUBER, _SPIKE = 10.0, 4.0
_LEAST_SCALE = 0.3  # of the squared errors: rare values count, though the intervals may miss them
_OWN_ERRORS = 0.2  # if given errors are more of the variance, scaling the rest would move the map
_NORMAL_95 = 1.959964
_RIVAL_SITES = 3000


class PassLosses:
    """Scores models on the `residuals` of the trend, which have the error variances `noise`.

    `rival_variance` is the mean squared error of the better inverse distance map.
    """

    def __init__(self, holdout: PassHoldout, residuals: Array, noise: Array) -> None:
        self._holdout, self._residuals, self._noise = holdout, residuals, noise
        self._observed = residuals[holdout.rows]
        some, rivals = holdout.inverse_distance(residuals, _RIVAL_SITES)
        errors = min(rivals - self._observed[some], key=lambda error: error @ error)
        self.rival_variance = float(np.mean(errors**2))
        self._limit = _HUBER * _robust_sd(errors) or math.inf
        self._some, self._rival = some, self._huber(errors) * holdout.across[some]
        self._found: dict[Model, tuple[Array, Array]] = {}

    def errors(self, model: Model) -> tuple[Array, Array]:
        """The errors at the holdout's rows, and their kriging variances."""
        if model not in self._found:
            try:
                estimate, variance = self._holdout.predict(model, self._residuals, self._noise)
            except NearSingular:
                estimate = variance = np.full(len(self._observed), np.inf)
            self._found[model] = estimate - self._observed, variance
        return self._found[model]

    def loss(self, model: Model) -> Array:
        """Huber's, at each row that is predicted across a gap; 0 at the others."""
        return np.where(self._holdout.across, self._huber(self.errors(model)[0]), 0.0)

    def behind(self, model: Model, doubt: float = 0.0) -> float:
        """By how much a model loses to inverse distance, less `doubt` standard errors; or 0."""
        gain = self.loss(model)[self._some] - self._rival
        return max(_discounted(gain, self._holdout.passes[self._some], doubt), 0.0)

    def sure_gain(self, model: Model, other: Model, doubt: float) -> float:
        """The fall in loss from `other` to `model`, less `doubt` standard errors."""
        own = self.loss(model)
        if not np.isfinite(own).all():
            return -math.inf
        return _discounted(self.loss(other) - own, self._holdout.passes, doubt)

    def clearly_better(self, model: Model, other: Model) -> bool:
        """By enough to matter, and by more than chance."""
        worth = self.loss(model).mean() < (1 - WORTH) * self.loss(other).mean()
        return bool(worth and self.sure_gain(model, other, CLEAR) > 0)

    def coverage(self, model: Model) -> float:
        """The share of the rows that the 95% intervals hold."""
        errors, variance = self.errors(model)
        return float(np.mean(errors**2 < _NORMAL_95**2 * variance))

    def calibrated(self, model: Model, exactly: bool) -> Model:
        """The model scaled so that its 95% intervals hold as many of the passes left out."""
        errors, variance = self.errors(model)
        own = np.median(self._noise[self._holdout.rows] / variance)
        if not np.isfinite(errors).all() or own > _OWN_ERRORS:
            return model
        if not exactly and COVERAGE[0] <= self.coverage(model) <= COVERAGE[1]:
            return model
        z = np.abs(errors) / np.sqrt(variance)
        factor = max((np.quantile(z, _AIM) / _NORMAL_95) ** 2, _LEAST_SCALE * np.mean(z**2))
        return model.scaled(float(factor) or 1.0)

    def spike_share(self, model: Model) -> float:
        """The share of the squared error that is due to spikes."""
        errors = self.errors(model)[0]
        squares, limit = errors**2, (_SPIKE * _robust_sd(errors)) ** 2
        return (
            float(squares[squares > limit].sum() / squares.sum()) if 0 < limit < math.inf else 0.0
        )

    def _huber(self, errors: Array) -> Array:
        size = np.abs(errors)
        inside = np.minimum(size, self._limit)
        return inside * (2 * size - inside)


def _discounted(gain: Array, passes: Indices, doubt: float) -> float:
    """The total gain less `doubt` standard errors, for which each pass is one observation."""
    if math.isinf(total := float(gain.sum())):
        return total
    spread = np.bincount(passes, gain - gain.mean())
    return total - doubt * math.sqrt(spread @ spread)


def _robust_sd(errors: Array) -> float:
    return 1.4826 * float(np.median(np.abs(errors)))
