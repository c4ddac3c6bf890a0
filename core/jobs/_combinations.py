"""Which model options go together, and which algorithms take them.

The refusals, the manual's table and the test of every pair all come from here. An algorithm takes
an option if it has the option's parameter. A pair works unless it is in `REFUSED`.
"""

from __future__ import annotations

from collections.abc import Collection
from typing import Any, NamedTuple

from .._errors import KrigingError
from .._message import Message
from ..model import is_whole
from ._job import Job


class ModelOption(NamedTuple):
    """It is in use when its `parameter` has one of the `values`, or with none listed any value."""

    label: str
    parameter: str
    values: tuple[Any, ...] = ()

    @property
    def setting(self) -> str:
        """As a user sets it."""
        is_choice = len(self.values) == 1 and isinstance(self.values[0], str)
        return f"{self.parameter}={self.values[0]}" if is_choice else self.parameter


OPTIONS = {
    "anisotropy": ModelOption("Anisotropy", "RATIO"),
    "trend": ModelOption("Polynomial trend", "TREND", ("linear", "quadratic")),
    "mean": ModelOption("Known mean", "MEAN"),
    "covariates": ModelOption("Covariates", "DRIFT"),
    "transform": ModelOption("Transform", "TRANSFORM", ("log", "logit", "normal_score")),
    "bounds": ModelOption("Bounds", "LOWER_BOUND"),
    "errors": ModelOption("Measurement errors", "ERROR_FIELD"),
    "censored": ModelOption("Censored values", "CENSORED", ("model",)),
    "outliers": ModelOption("Outliers", "OUTLIERS", ("downweight",)),
    "tracks": ModelOption("Tracks", "TRACKS", ("yes",)),
    "secondary": ModelOption("Cokriging", "SECONDARY_FIELDS"),
    "levels": ModelOption("Dates or depths", "LEVEL_FIELD"),
    "sphere": ModelOption("The sphere", "DISTANCES", ("sphere",)),
    "hard": ModelOption("Hard boundaries", "BOUNDARIES", ("hard",)),
    "adapted": ModelOption("Adapted variance", "ADAPT_VARIANCE", (True,)),
    "least_squares": ModelOption("Least squares", "FIT_METHOD", ("least_squares",)),
    "coarse": ModelOption("Coarse grid", "METHOD", ("coarse_grid",)),
    "cells": ModelOption("Cell means", "SUPPORT", ("cell",)),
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
                second="AZIMUTH or RATIO" if second == "anisotropy" else OPTIONS[second].setting,
                remedy=remedy,
            )


def distances(job: Job, has_levels: bool) -> str | None:
    """DISTANCES; None if the algorithm or another option needs a plane."""
    used = options_in_use(job, levels=has_levels, secondary=False)
    refuse_pairs(used)
    needs_plane = any(first == "sphere" and second in used for first, second in REFUSED)
    saved = job.saved_model
    # Before version 3 of the file, every model with levels was fitted in a plane.
    if has_levels and saved and saved.levels and not is_whole(saved):
        needs_plane |= job.get("DISTANCES") == "auto"
    return None if needs_plane else job.get("DISTANCES")


def _is_set(job: Job, option: ModelOption) -> bool:
    value = job.get(option.parameter)
    return value in option.values if option.values else value is not None
