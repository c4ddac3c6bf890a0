"""The trend of a fitted model, and the finished prior of its covariates."""

from __future__ import annotations

import math
from dataclasses import replace

from ..covariance import Model
from ..kriging import DriftPrior
from ._covariates import FittedMean, clear_slopes, extrapolating
from ._form import RESPONSE, Held
from ._likelihood import RestrictedLikelihood
from ._scoring import Optimum

_FITTED_VARIANCES = 3  # what the five parameters of a model with covariates amount to, with priors


def fitted_mean(
    likelihood: RestrictedLikelihood, best: Optimum[Model], held: Held
) -> tuple[Model, DriftPrior | None, FittedMean | None]:
    """The model to use, the prior that goes with it, and the trend unless it is flat."""
    data, prior = likelihood.data, likelihood.data.trend.drift_prior
    if data.trend.is_flat or math.isinf(best.deviance):
        return best.model, prior, None
    mean = likelihood.mean(best.form, best.values)
    if not prior:
        return best.model, None, mean
    prior = extrapolating(prior, clear_slopes(prior, mean))
    if prior.terms:  # its prior shrinks a curve, so it need only fit better than none
        straight = likelihood(best.form, {**best.values, "curved": RESPONSE["curved"].low}, False)
        if straight and straight.deviance <= best.deviance:
            prior = replace(prior, terms=0, landmarks=prior.landmarks[:1])
    # Akaike's final prediction error: fitted variances understate the errors at new sites.
    count, factor = max(len(data.sites), 4 * _FITTED_VARIANCES), 1.0
    if held.partial_sill is None and held.nugget is None:
        factor = (count + _FITTED_VARIANCES) / (count - _FITTED_VARIANCES)
    linear, curved = (factor * data.spread**2 * math.exp(best.values.get(n, 0)) for n in RESPONSE)
    return best.model.scaled(factor), replace(prior, linear=linear, curved=curved), mean
