"""Kriges at target points, or the means of target polygons."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._conclusion import conclude
from .._job import Job
from .._maps import warn_negative
from .._model import choose_model, solve_keywords
from .._model_values import model_results
from .._survey import read_survey
from ._levels import LevelTargets
from ._targets import read_targets


def run(job: Job) -> dict[str, Any]:
    """Read both layers first, so that a fault in the targets does not wait for the fit."""
    feedback = job.feedback
    survey = read_survey(job, feedback.part(0, 0.1))
    targets: Any = read_targets(job, survey, feedback.part(0.1, 0.15))
    if survey.layers:
        targets = LevelTargets(job, survey, targets)
        survey = targets.survey
    fit = choose_model(job, survey, feedback.part(0.15, 0.35))
    posterior = fit.model.condition(fit.readings, feedback.part(0.35, 0.55), **solve_keywords(job))
    columns = targets.predict(posterior, feedback.part(0.55, 1))
    estimate = columns["estimate"]
    unsigned = survey.values.min() >= 0 and job["CHANGE_FROM"] is None
    if unsigned and (negative := int(np.count_nonzero(estimate < 0))):
        warn_negative(negative, len(estimate), float(np.nanmin(estimate)), feedback)
    job.layer("OUTPUT", targets.layer(columns))
    conclude(job, survey, fit, posterior, feedback.part(1, 1))
    return model_results(posterior.covariance, survey)
