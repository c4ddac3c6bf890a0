"""The model of a job that runs without points, and so has nothing to fit."""

from __future__ import annotations

from .._errors import KrigingError
from .._feedback import Feedback
from .._message import Message
from ..covariance import Model
from ..families import EXPONENTIAL, family_named
from ..fitting import load_model
from ..inputs import Frame
from ._job import Job
from ._model_values import log_model, with_given_values


def has_points(job: Job) -> bool:
    """Whether the optional INPUT is given, in which case FIELD must be too."""
    if job.get("INPUT") is not None and job.get("LOCATIONS") is None and not job.get("FIELD"):
        raise KrigingError("INPUT is given without FIELD. Choose the field of measured values.")
    return job.get("INPUT") is not None


def given_model(job: Job, frame: Frame, feedback: Feedback) -> Model:
    """The model of MODEL_FILE, else the typed one, which needs only a range. It is logged."""
    if job.get("MODEL_FILE"):
        saved = load_model(job["MODEL_FILE"])
        if saved.transform != "none":
            feedback.info(
                Message(
                    "The saved model describes values under TRANSFORM={transform}.",
                    transform=saved.transform,
                )
            )
        model = saved.model_for(
            unit=frame.unit,
            transform=saved.transform,
            trend=saved.trend,
            drift=saved.drift,
            feedback=feedback,
        )
        model = with_given_values(model, job, feedback)
    elif job.get("RANGE") is None:
        raise KrigingError("There is no model. Set RANGE or MODEL_FILE, or give INPUT and FIELD.")
    else:
        family = job.get("MODEL", "auto").replace("auto", EXPONENTIAL.name)
        if family_named(family).shape and job.get("SMOOTHNESS") is None:
            raise KrigingError(
                "Without points to fit it to, the {family} model needs SMOOTHNESS.", family=family
            )
        model = Model.single(
            family,
            job.get("PARTIAL_SILL", 1.0),
            job["RANGE"],
            nugget=job.get("NUGGET", 0.0),
            smoothness=job.get("SMOOTHNESS"),
            azimuth=job.get("AZIMUTH", 0.0),
            ratio=job.get("RATIO", 1.0),
        )
    log_model(model, frame, feedback)
    return model
