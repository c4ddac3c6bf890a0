"""Lets the options of MODEL_FILE fill in the parameters that were not set."""

from __future__ import annotations

from typing import Any

from .._errors import KrigingError
from .._message import Message
from ..model import is_whole, saved_options, saved_secondary
from ._combinations import IRRELEVANT, OPTIONS, Lacking, needs_plane
from ._declaration import Parameter
from ._job import Job
from ._values import checked

# An option that belongs with another is taken only if the run agrees on that other.
_BELONGS_WITH = {
    "LOWER_BOUND": "TRANSFORM",
    "UPPER_BOUND": "TRANSFORM",
    "MEAN": "TREND",
    "MEAN_SD": "MEAN",
}
_WITHOUT_POINTS = ("DISTANCES", "BOUNDARIES")
# Scripts rely on these to make plain kriging of an old cokriging model without SECONDARY_FIELDS.
_PLAIN_WITH_OLD_FILES = ("krige", "predict", "crossvalidate")


def follow_saved_model(job: Job) -> None:
    """Take the saved options that the job has left blank, and refuse those that it cannot take."""
    if not (saved := job.saved_model):
        return
    wanted = {name.upper(): value for name, value in saved_options(saved).items()}
    if saved.mean is not None and job.get("FIELD", saved.field_name) != saved.field_name:
        # One quantity's mean says nothing of another's.
        wanted = {name: value for name, value in wanted.items() if not _is_of_mean(name, value)}
    _refuse_unknown(job, {**wanted, "SECONDARY_FIELDS": ";".join(saved_secondary(saved) or ())})
    taken = []
    for name, value in wanted.items():
        parameter, head = job.parameter(name), _BELONGS_WITH.get(name)
        if not parameter or value in (job[name], parameter.default):
            continue
        setting = f"{name}={value:.12g}" if isinstance(value, float) else f"{name}={value}"
        has_data = job.get("INPUT") is not None or name in _WITHOUT_POINTS
        if not _is_open(job, parameter):
            _warn_if_overruled(job, name, setting)
        elif has_data and (head is None or job.get(head) == wanted.get(head)):
            job.fill(name, _checked(parameter, value))
            taken.append(setting)
    if taken:
        job.feedback.info(
            Message(
                "Using {settings}, with which the saved model was fitted.",
                settings=", ".join(taken),
            )
        )


def saved_secondary_fields(job: Job) -> list[str]:
    """The secondary variables that MODEL_FILE asks for, if SECONDARY_FIELDS is blank."""
    saved = job.saved_model
    if not (saved and job.declares("SECONDARY_FIELDS")):
        return []
    if job.algorithm.name in _PLAIN_WITH_OLD_FILES and not is_whole(saved):
        return []
    return list(saved_secondary(saved) or ())


def _is_of_mean(name: str, value: Any) -> bool:
    return name in ("MEAN", "MEAN_SD") or (name, value) == ("TREND", "known")


def _is_open(job: Job, parameter: Parameter) -> bool:
    """Whether the job leaves a parameter to the saved model."""
    name, value = parameter.name, job[parameter.name]
    if name == "DISTANCES" and needs_plane(job):
        return False
    # A model holds only on its own scale, and auto asks for whatever suits.
    is_weak = (name, value) in (("TRANSFORM", "none"), ("DISTANCES", "auto"))
    return is_weak or (name in job.left_blank and value == parameter.default)


def _warn_if_overruled(job: Job, name: str, setting: str) -> None:
    """Loading the model checks the trend, the transform and the distances itself."""
    if name in ("OUTLIERS", "CENSORED", "BOUNDARIES"):
        job.feedback.warn(
            Message(
                "The saved model was fitted with {setting}, but this run has {name}={value}.",
                setting=setting,
                name=name,
                value=job[name],
            )
        )


def _refuse_unknown(job: Job, wanted: dict[str, Any]) -> None:
    irrelevant = IRRELEVANT.get(job.algorithm.name, ())
    for key, option in OPTIONS.items():
        if option.lacking is not Lacking.REFUSES or key in irrelevant:
            continue
        for name in option.parameters:
            if option.is_on(wanted.get(name)) and not job.declares(name):
                raise KrigingError(
                    "The saved model was fitted with {name}={value}, which {algorithm} does not "
                    "take. Fit a model without it, or clear MODEL_FILE.",
                    name=name,
                    value=wanted[name],
                    algorithm=job.algorithm.name,
                )


def _checked(parameter: Parameter, value: Any) -> Any:
    try:
        return checked(parameter, value)
    except KrigingError as error:
        raise KrigingError(
            "MODEL_FILE cannot be used. {error} Correct it, or save a new one with the fitmodel "
            "algorithm.",
            error=error,
        ) from None
