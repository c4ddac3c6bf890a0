"""Judges a model by leaving out what the map must predict: single points, or whole passes."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from .._arrays import Array, Indices
from .._feedback import Feedback
from .._message import Message
from ..covariance import Model
from ..fitting import (
    SAMPLED_SITES,
    PassHoldout,
    Validation,
    Verdict,
    detrended,
    kriged_from,
    nearest_others,
    rival_estimates,
    rivals_left_out,
    sampled_rows,
)
from ..prediction import Distribution, Predictor

if TYPE_CHECKING:
    from ._modelling import Modelling

_RIVAL_SITES = 5000


def judge(
    modelling: Modelling, model: Model, predictor: Predictor | None, feedback: Feedback
) -> Verdict:
    """With a `predictor`, every point is left out; without, a sample of a large survey."""
    survey = modelling.survey
    if not survey.secondary and (passes := modelling.passes(feedback)):
        return _by_passes(modelling, model, passes, feedback)
    if predictor is None and len(survey.sites) > SAMPLED_SITES and not survey.secondary:
        return _by_sample(modelling, model)
    predictor = predictor or modelling.solved(model, feedback)
    checked = Validation.of(predictor.leave_one_out_distribution(), survey.values)
    return beside_rivals(modelling, checked.without(survey.samples.censoring))


def beside_rivals(modelling: Modelling, checked: Validation) -> Verdict:
    """The verdict of a cross-validation. Across levels there is no distance to invert."""
    if modelling.has_levels:
        return Verdict.of(checked)
    survey = modelling.survey
    return Verdict.of(checked, rivals_left_out(survey.sites, survey.values, checked.fold))


def _by_passes(
    modelling: Modelling, model: Model, passes: PassHoldout, feedback: Feedback
) -> Verdict:
    scores, noise = modelling.kriged_scores
    residuals = _residuals(modelling, scores)
    found = passes.predict(model, residuals, noise, feedback)
    checked = _validation(modelling, passes.rows, scores - residuals, *found)
    some, rivals = passes.inverse_distance(modelling.survey.values, _RIVAL_SITES)
    groups = np.zeros(len(scores), dtype=np.intp)
    groups[passes.rows] = passes.passes + 1
    checked = replace(checked, method=Message("whole passes left out"))
    return Verdict.of(checked, (passes.rows[some], rivals), groups)


def _by_sample(modelling: Modelling, model: Model) -> Verdict:
    survey, (scores, noise) = modelling.survey, modelling.kriged_scores
    mean = modelling.fitted and modelling.fitted.mean
    trend = mean.at(survey.sites, survey.drift) if mean else scores - _residuals(modelling, scores)
    rows = sampled_rows(survey.sites, survey.values, SAMPLED_SITES)
    distance, near = nearest_others(survey.sites, rows)
    found = kriged_from(model, survey.sites, scores - trend, noise, rows, near)
    checked = _validation(modelling, rows, trend, *found)
    checked = replace(
        checked, method=Message("leave-one-out at {count:,} of the points", count=len(rows))
    )
    return Verdict.of(checked, (rows, rival_estimates(distance, near, survey.values)))


def _residuals(modelling: Modelling, scores: Array) -> Array:
    return detrended(modelling.survey.sites, scores, **modelling.trend_options)


def _validation(
    modelling: Modelling, rows: Indices, trend: Array, residuals: Array, variance: Array
) -> Validation:
    """Of some rows' kriged residuals; the others are not scored."""
    survey = modelling.survey
    found = Distribution(trend[rows] + residuals, variance, modelling.transform)
    part = Validation.of(found, survey.values[rows])
    return Validation.joined(survey.values, [(rows, part)]).without(survey.samples.censoring)
