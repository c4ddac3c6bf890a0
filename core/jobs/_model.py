"""The model of a run: loaded, given or fitted."""

from __future__ import annotations

from dataclasses import fields
from typing import Any, TypeVar

import numpy as np

from .._errors import KrigingError
from .._feedback import Feedback
from .._message import Message
from ..cube import CubeFit, CubeModel, Table, check_solvable
from ..fitting import Fit
from ..inputs import Frame
from ..model import FittedModel, ModelFit, Options, Readings, TypedValues, fit_model, from_saved
from ._combinations import warn_of_idle
from ._job import Job
from ._levels import check_intervals
from ._model_values import log_model
from ._survey import Survey

Settings = TypeVar("Settings", Options, TypedValues)


def settings(kind: type[Settings], job: Job) -> Settings:
    """The job's values of the parameters that are named like the attributes."""
    return kind(**{item.name: job.get(item.name.upper(), item.default) for item in fields(kind)})


def solve_keywords(job: Job) -> dict[str, Any]:
    """The keywords of `FittedModel.condition`, which are about the outputs and not the model."""
    names = ("TOLERANCE", "VARIANCE_TOLERANCE", "THRESHOLD", "ADAPT_VARIANCE")
    return {name.lower(): job[name] for name in names if job.declares(name)}


def choose_model(job: Job, survey: Survey, feedback: Feedback) -> ModelFit:
    """The model of MODEL_FILE, else the typed one with its blanks fitted. It is logged."""
    readings = survey.readings
    if not job.saved_model:
        check_intervals(job, survey, job.get("COUPLING"))
    fit = _chosen(job, readings, feedback)
    if not job.saved_model:
        warn_of_idle(job, fit)
    if job.saved_model and isinstance(cube := fit.model.covariance, CubeModel):
        check_intervals(job, survey, cube.coupling)
        check_solvable(Table(readings.sites, readings.dimension), cube.coupling, readings.gridded)
    if readings.measured and not (fit.search.warnings or np.ptp(readings.values)):
        feedback.warn(
            Message("Every point has the same value, {value:.12g}.", value=readings.values[0])
        )
    log_model(fit.model.primary, survey.frame, feedback)
    return fit


def no_readings(frame: Frame) -> Readings:
    """Those of a run without points."""
    return Readings(np.empty((0, 2 + frame.sphere)), np.empty(0), unit=frame.unit)


def given_model(
    job: Job, frame: Frame, feedback: Feedback, readings: Readings | None = None
) -> FittedModel:
    """The same for a run without points. Empty `readings` may say that there are levels."""
    model = _chosen(job, no_readings(frame) if readings is None else readings, feedback).model
    log_model(model.primary, frame, feedback)
    return model


def _chosen(job: Job, readings: Readings, feedback: Feedback) -> ModelFit:
    options, typed = settings(Options, job), settings(TypedValues, job)
    if readings.errors is not None and options.transform != "none" and not readings.measured:
        raise KrigingError(
            "Under TRANSFORM={name}, the weight of an ERROR_FIELD depends on the measured values. "
            "Set FIELD, or clear ERROR_FIELD.",
            name=options.transform,
        )
    if job.saved_model:
        return from_saved(job.saved_model, readings, options, typed, feedback)
    if readings.measured:
        return fit_model(readings, options, typed, feedback)
    if readings.secondary:
        raise KrigingError(
            "SECONDARY_FIELDS needs FIELD, to fit how the variables go together, or a MODEL_FILE "
            "that was fitted with them."
        )
    if readings.has_levels:
        cube = typed.alone_with_levels(readings.dimension)
        return ModelFit(FittedModel(cube, options), readings, CubeFit(cube))
    covariance = typed.alone()
    return ModelFit(FittedModel(covariance, options), readings, Fit(covariance))
