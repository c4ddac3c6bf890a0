"""Fits a model and saves it."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..._feedback import Feedback
from ...covariance import Model
from ...fitting import SavedModel, save_model, variogram
from ...fitting._variogram import AZIMUTHS, semivariance
from ...inputs import check_resources
from .._door import Layer
from .._job import Job
from .._modelling import Modelling
from .._report import write_report
from .._survey import read_survey


def run(job: Job) -> dict[str, Any]:
    """Read, fit and save; only the report needs a solve."""
    feedback = job.feedback
    survey = read_survey(job, feedback.part(0, 0.15))
    check_resources(sites=len(survey.sites))
    modelling = Modelling(job, survey)
    fitted = modelling.fit(feedback.part(0.15, 0.5))
    model = fitted.model
    save_model(job.file("OUTPUT"), _with_conditions(model, modelling))
    if job.wants("VARIOGRAM"):
        job.layer("VARIOGRAM", _variogram_table(job, modelling, model, feedback))
    if job.wants("REPORT"):
        predictor = modelling.predictor(model, feedback.part(0.5, 0.7))
        write_report(job, modelling, fitted, predictor, feedback.part(0.7, 1))
    return {**modelling.results(model), "AZIMUTH": model.azimuth, "RATIO": model.ratio}


def _with_conditions(model: Model, modelling: Modelling) -> SavedModel:
    survey, options, transform = modelling.survey, modelling.options, modelling.transform
    return SavedModel(
        model,
        unit=survey.frame.unit,
        trend=options["trend"],
        mean=options["mean"],
        mean_sd=options["mean_sd"],
        drift=0 if survey.drift is None else survey.drift.shape[1],
        transform=transform.name,
        lower=transform.lower,
        upper=transform.upper,
        field_name=survey.samples.field,
        sites=len(survey.sites),
    )


def _variogram_table(job: Job, modelling: Modelling, model: Model, feedback: Feedback) -> Layer:
    scores, options = modelling.scores
    whole = variogram(
        modelling.survey.sites,
        scores,
        lags=job["LAGS"],
        max_distance=job["MAX_DISTANCE"],
        azimuths=AZIMUTHS,
        trend=options["trend"],
        drift=options["drift"],
        feedback=feedback,
    )
    parts = [
        {
            "azimuth": np.full(len(part.pairs), np.nan if azimuth is None else azimuth),
            "distance": part.distance,
            "pairs": part.pairs,
            "classical": part.classical,
            "robust": part.robust,
            "model": semivariance(model, part.distance, azimuth),
        }
        for azimuth, part in [(None, whole), *whole.directions.items()]
    ]
    return Layer({name: np.concatenate([part[name] for part in parts]) for name in parts[0]})
