"""Which model options go together, and which algorithms take them.

The refusals, the manual's table and the test of every pair all come from here. An algorithm takes
an option if it has the option's parameter. A pair works unless it is in `REFUSED` or `IDLE`.
"""

from __future__ import annotations

from collections.abc import Collection
from enum import Enum, auto
from typing import Any, NamedTuple

from .._errors import KrigingError
from .._message import Message
from ..model import ModelFit, is_whole
from ._declaration import Algorithm, Kind
from ._job import Job


class Lacking(Enum):
    """What an algorithm without an option does with a model that was saved under it."""

    REFUSES = auto()
    WARNS = auto()
    USES = auto()  # the option shaped only the fit


class ModelOption(NamedTuple):
    """It is in use when a parameter has one of the `values`, or with none listed any value.

    An option with no `lacking` is about the outputs, and is not saved.
    """

    label: str
    parameters: tuple[str, ...]
    values: tuple[Any, ...] = ()
    lacking: Lacking | None = None

    @property
    def setting(self) -> str:
        """As a user sets it."""
        if len(self.values) == 1 and isinstance(self.values[0], str):
            return f"{self.parameters[0]}={self.values[0]}"
        return " or ".join(self.parameters)

    def is_on(self, value: Any) -> bool:
        """Whether this value of one of its parameters turns it on."""
        return value in self.values if self.values else value not in (None, "")

    def is_taken_by(self, algorithm: Algorithm) -> bool:
        """Whether the algorithm has the parameter, with these choices."""
        # A stack brings its own dates.
        if self.parameters == ("LEVEL_FIELD",) and algorithm.parameters[0].kind is Kind.STACK:
            return True
        return any(
            p.name == self.parameters[0] and (not p.choices or {*self.values} <= {*p.choices})
            for p in algorithm.parameters
        )


_REFUSES, _WARNS, _USES = Lacking
OPTIONS = {
    "anisotropy": ModelOption("Anisotropy", ("AZIMUTH", "RATIO"), (), _USES),
    "trend": ModelOption("Polynomial trend", ("TREND",), ("linear", "quadratic"), _WARNS),
    "mean": ModelOption("Known mean", ("MEAN",), (), _REFUSES),
    "covariates": ModelOption("Covariates", ("DRIFT",), (), _WARNS),
    "transform": ModelOption(
        "Transform", ("TRANSFORM",), ("log", "logit", "normal_score"), _REFUSES
    ),
    "bounds": ModelOption("Bounds", ("LOWER_BOUND", "UPPER_BOUND"), (), _REFUSES),
    "errors": ModelOption("Measurement errors", ("ERROR_FIELD",), (), _WARNS),
    "censored": ModelOption("Censored values", ("CENSORED",), ("model",), _USES),
    "outliers": ModelOption("Outliers", ("OUTLIERS",), ("downweight",), _REFUSES),
    "tracks": ModelOption("Tracks", ("TRACKS",), ("yes",), _USES),
    "secondary": ModelOption("Cokriging", ("SECONDARY_FIELDS",), (), _REFUSES),
    "levels": ModelOption("Dates or depths", ("LEVEL_FIELD",), (), _WARNS),
    "sphere": ModelOption("The sphere", ("DISTANCES",), ("sphere",), _REFUSES),
    "hard": ModelOption("Hard boundaries", ("BOUNDARIES",), ("hard",), _REFUSES),
    "least_squares": ModelOption("Least squares", ("FIT_METHOD",), ("least_squares",), _USES),
    "adapted": ModelOption("Adapted variance", ("ADAPT_VARIANCE",), (True,)),
    "coarse": ModelOption("Coarse grid", ("METHOD",), ("coarse_grid",)),
    "cells": ModelOption("Cell means", ("SUPPORT",), ("cell",)),
}

_PLANE = Message("That needs a plane: clear it, or set DISTANCES to plane.")
_LIKELIHOOD = Message("Use FIT_METHOD=likelihood.")
_SEPARATE = Message("Clear one of them, or krige each polygon in a run of its own.")
# Each pair that cannot be, with the remedy.
REFUSED = {
    ("sphere", "anisotropy"): _PLANE,
    ("sphere", "coarse"): _PLANE,
    ("secondary", "levels"): Message("Clear SECONDARY_FIELDS, or use the points of one level."),
    ("hard", "secondary"): _SEPARATE,
    ("hard", "levels"): _SEPARATE,
    ("hard", "coarse"): _SEPARATE,
    ("least_squares", "levels"): _LIKELIHOOD,
    ("least_squares", "secondary"): _LIKELIHOOD,
}
# Under these options a sum of kriged values is not the kriged sum, so sums over levels are refused.
NONLINEAR = ("transform", "adapted")
LEVEL_SUMS = ("LEVEL_SUPPORT=period", "CHANGE_FROM")
# The first of each pair has no effect beside the second, in the algorithms listed or else in all.
# Released scripts set both, so it warns.
IDLE: dict[tuple[str, str], tuple[str, ...]] = {
    ("tracks", "levels"): (),
    ("tracks", "sphere"): (),
    ("tracks", "least_squares"): (),
    ("tracks", "secondary"): (),
    ("mean", "tracks"): ("modes",),
}
# An algorithm's result does not depend on these, so it takes a model that was saved under them.
IRRELEVANT = {"modes": ("outliers", "secondary")}
# These give only variances, which bounds reach through a transform or a censored value alone.
UNCLIPPED = ("design", "modes")


def options_in_use(job: Job, **found: bool) -> set[str]:
    """The options that a job's parameters set. `found` says so for those that its data settle."""
    used = {name: _is_set(job, option) for name, option in OPTIONS.items()}
    saved = job.saved_model
    ratio = job.get("RATIO", saved.model.ratio if saved else None)
    used["anisotropy"] = job.get("AZIMUTH") is not None if ratio is None else ratio != 1
    return {name for name, is_used in {**used, **found}.items() if is_used}


def refuse_pairs(used: Collection[str]) -> None:
    """Refuse, by name, the first pair of these options that does not go together."""
    for (first, second), remedy in REFUSED.items():
        if first in used and second in used:
            raise KrigingError(
                "{first} does not go with {second}. {remedy}",
                first=OPTIONS[first].setting,
                second=OPTIONS[second].setting,
                remedy=remedy,
            )


def nonlinear_option(job: Job) -> str | None:
    """The setting, if any, that rules out the `LEVEL_SUMS`."""
    for option in (OPTIONS[name] for name in NONLINEAR):
        if _is_set(job, option):
            value = job[option.parameters[0]]
            return f"{option.setting}={value}" if isinstance(value, str) else option.setting
    return None


def refuse_nonlinear(job: Job, setting: str) -> None:
    """Refuse this one of the `LEVEL_SUMS` beside a `NONLINEAR` option."""
    if option := nonlinear_option(job):
        raise KrigingError(
            "{setting} does not go with {option}. Use a model without the latter, or map "
            "instants. To keep values from going negative, LOWER_BOUND works without a transform.",
            setting=setting,
            option=option,
        )


def warn_of_idle(job: Job, fit: ModelFit) -> None:
    """Name each option of a new model that has no effect."""
    used, readings = options_in_use(job), fit.readings
    acting = options_in_use(
        job,
        levels=readings.has_levels,
        sphere=readings.on_sphere,
        secondary=bool(fit.model.secondary),
        tracks=bool(fit.model.pass_gap and getattr(fit.search, "likeliest", None)),
    )
    for (first, second), only in IDLE.items():
        if first in used and second in acting and (not only or job.algorithm.name in only):
            job.feedback.warn(
                Message(
                    "{first} has no effect on the fit with {second}.",
                    first=OPTIONS[first].setting,
                    second=OPTIONS[second].setting,
                )
            )
    only_clips = "bounds" in used and "transform" not in used and not readings.censored
    if only_clips and job.algorithm.name in UNCLIPPED:
        job.feedback.warn(
            Message(
                "{bounds} has no effect on {algorithm} without a TRANSFORM.",
                bounds=OPTIONS["bounds"].setting,
                algorithm=job.algorithm.name,
            )
        )


def needs_plane(job: Job) -> bool:
    """Whether an option is in use that does not go with the sphere."""
    used = options_in_use(job)
    return any(first == "sphere" and second in used for first, second in REFUSED)


def distances(job: Job, has_levels: bool) -> str | None:
    """DISTANCES; None if the algorithm or another option needs a plane."""
    refuse_pairs(options_in_use(job, levels=has_levels, secondary=False))
    asked, saved = job.get("DISTANCES"), job.saved_model
    # Before version 3 of the file, every model with levels was fitted in a plane.
    planar_file = has_levels and saved and saved.levels and not is_whole(saved)
    return None if needs_plane(job) or (planar_file and asked == "auto") else asked


def _is_set(job: Job, option: ModelOption) -> bool:
    return any(option.is_on(job.get(name)) for name in option.parameters)
