"""Fits a model and saves it."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..._feedback import Feedback
from ...covariance import Model
from ...cube import across_semivariance, along_semivariance
from ...fitting import save_model, semivariance
from ...inputs import check_resources
from ...outputs import Layer
from .._cube_modelling import CubeModelling, choose_modelling
from .._job import Job
from .._modelling import Modelling
from .._report import write_report
from .._survey import read_survey


def run(job: Job) -> dict[str, Any]:
    """Read, fit and save; only the report needs a solve."""
    feedback = job.feedback
    survey = read_survey(job, feedback.part(0, 0.15))
    check_resources(sites=len(survey.sites))
    modelling = choose_modelling(job, survey)
    fitted = modelling.fit(feedback.part(0.15, 0.5))
    model = fitted.model
    saved = modelling.saved_model(model)
    save_model(job.file("OUTPUT"), saved)
    if job.wants("VARIOGRAM") and isinstance(modelling, CubeModelling):
        job.layer("VARIOGRAM", _marginal_table(modelling, model))
    elif job.wants("VARIOGRAM"):
        job.layer("VARIOGRAM", _variogram_table(modelling, model, feedback))
    if job.wants("REPORT"):
        predictor = modelling.predictor(model, feedback.part(0.5, 0.7))
        write_report(job, modelling, fitted, predictor, feedback.part(0.7, 1))
    return {**modelling.results(model), "AZIMUTH": saved.model.azimuth, "RATIO": saved.model.ratio}


def _marginal_table(modelling: CubeModelling, model: Any) -> Layer:
    """The lags at one level, which have a distance, and then those at one place, with a gap."""
    across, along = modelling.variograms(model)
    curves = across_semivariance(model, across.distance), along_semivariance(model, along.distance)
    columns = {
        "distance": np.append(across.distance, 0 * along.distance),
        "gap": np.append(0 * across.distance, along.distance),
    }
    for name in ("pairs", "classical", "robust"):
        columns[name] = np.append(getattr(across, name), getattr(along, name))
    return Layer({**columns, "model": np.concatenate(curves)})


def _variogram_table(modelling: Modelling, model: Model, feedback: Feedback) -> Layer:
    whole = modelling.variogram(feedback)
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
