"""Fits a model and saves it."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..._feedback import Feedback
from ...cube import across_semivariance, along_semivariance
from ...fitting import save_model, semivariance
from ...inputs import check_resources
from ...model import ModelFit, TypedValues, as_saved, marginal_sample_variograms, sample_variogram
from ...outputs import Layer
from .._conclusion import conclude
from .._job import Job
from .._model import choose_model, settings
from .._model_values import model_results
from .._survey import read_survey


def run(job: Job) -> dict[str, Any]:
    """Read, fit and save; only the report needs a solve."""
    feedback = job.feedback
    survey = read_survey(job, feedback.part(0, 0.15))
    check_resources(sites=len(survey.sites))
    fit = choose_model(job, survey, feedback.part(0.15, 0.5))
    save_model(job.file("OUTPUT"), as_saved(fit.model, fit.readings))
    if job.wants("VARIOGRAM"):
        typed = settings(TypedValues, job)
        table = _marginal_table(fit, typed) if survey.layers else _table(fit, typed, feedback)
        job.layer("VARIOGRAM", table)
    conclude(job, survey, fit, None, feedback.part(0.5, 1))
    anisotropy = {"AZIMUTH": fit.model.spatial.azimuth, "RATIO": fit.model.spatial.ratio}
    return {**model_results(fit.model.primary, survey), **anisotropy}


def _marginal_table(fit: ModelFit, typed: TypedValues) -> Layer:
    """The lags at one level, which have a distance, and then those at one place, with a gap."""
    model = fit.model.primary
    across, along = marginal_sample_variograms(fit.model, fit.readings, typed)
    curves = across_semivariance(model, across.distance), along_semivariance(model, along.distance)
    columns = {
        "distance": np.append(across.distance, 0 * along.distance),
        "gap": np.append(0 * across.distance, along.distance),
    }
    for name in ("pairs", "classical", "robust"):
        columns[name] = np.append(getattr(across, name), getattr(along, name))
    return Layer({**columns, "model": np.concatenate(curves)})


def _table(fit: ModelFit, typed: TypedValues, feedback: Feedback) -> Layer:
    """The lags in all directions, and then in each."""
    used = fit.readings.used
    readings, scores = fit.readings.take(used), fit.scores(feedback)[0][used]
    trend = fit.model.trend_keywords(readings)
    whole = sample_variogram(readings.sites, scores, typed, feedback, **trend)
    parts = [
        {
            "azimuth": np.full(len(part.pairs), np.nan if azimuth is None else azimuth),
            "distance": part.distance,
            "pairs": part.pairs,
            "classical": part.classical,
            "robust": part.robust,
            "model": semivariance(fit.model.spatial, part.distance, azimuth),
        }
        for azimuth, part in [(None, whole), *whole.directions.items()]
    ]
    return Layer({name: np.concatenate([part[name] for part in parts]) for name in parts[0]})
