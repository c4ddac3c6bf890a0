"""Chooses new sites and writes them in order."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from ..._errors import KrigingError
from ..._feedback import Feedback
from ..._message import Message
from ...design import Design, choose_beside, choose_first
from ...inputs import Frame
from ...model import FittedModel
from ...outputs import Layer
from .._canvas import choose_canvas
from .._job import Job
from .._levels import axis_keywords
from .._model import choose_model, given_model, no_readings
from .._model_values import model_results
from .._survey import Survey, read_survey
from .._wanted_axes import WantedAxes, check_typed_depths, wanted_axes
from ._area import area_keywords
from ._candidates import as_area, place_candidates, read_candidates

_NAMES = {"A": Message("mean kriging variance"), "C": Message("variance of the area's mean")}


def run(job: Job) -> dict[str, Any]:
    """Read the sites and the candidates, choose the area and the model, and search."""
    feedback = job.feedback
    sampled = job.get("INPUT") is not None
    survey = read_survey(job, feedback.part(0, 0.05), needs_field=False) if sampled else None
    _check_options(job, survey)
    axes = wanted_axes(job, survey)
    layers = axis_keywords(*axes) if axes else {}
    offered, levels = read_candidates(job, feedback.part(0.05, 0.1)), layers.get("levels")
    canvas = choose_canvas(job, survey or as_area(job, offered, feedback), feedback)
    candidates = (
        None if offered is None else place_candidates(offered, survey, canvas, levels, feedback)
    )
    search = {
        "count": job["COUNT"],
        "criterion": job["CRITERION"],
        "seed": job["SEED"],
        "feedback": feedback.part(0.3, 1),
        **layers,
        **area_keywords(canvas, candidates, levels, feedback),
    }
    if survey:
        fit = choose_model(job, survey, feedback.part(0.1, 0.25))
        # Variances need no weights, which kriging in the plane can leave unsolved.
        model, lazy = fit.model, {} if axes else {"defer": True}
        posterior = model.condition(fit.readings, feedback.part(0.25, 0.3), **lazy)
        design = choose_beside(posterior.predictor, **search)
    else:
        model = _first_model(job, canvas.frame, axes)
        design = choose_first(model.primary, mean_sd=job["MEAN_SD"], **search)
    columns = {
        "rank": np.arange(1, len(design.gains) + 1),
        "gain": design.gains,
        "remaining": design.remaining,
    }
    like = ("CANDIDATES", candidates.rows[design.rows]) if candidates else (None, None)
    frame = canvas.frame
    sites = design.sites if frame.sphere else frame.from_working(design.sites)
    job.layer("OUTPUT", Layer(columns, sites, frame.crs, *like))
    _report(job, design, feedback)
    return {**model_results(model.primary, survey), "BEFORE": design.before, "AFTER": design.after}


def _first_model(job: Job, frame: Frame, axes: WantedAxes | None) -> FittedModel:
    if axes is None:
        return given_model(job, frame, job.feedback)
    none = replace(no_readings(frame), layers=np.empty((0, 1)), dated=axes.levels.dated)
    model = given_model(job, frame, job.feedback, none)
    check_typed_depths(model.primary, axes)
    return model


def _check_options(job: Job, survey: Survey | None) -> None:
    """Name the options that need sites or values, where there are none."""
    feedback, measured = job.feedback, bool(survey and survey.readings.measured)
    if job["TRANSFORM"] != "none" and measured:
        feedback.info("The criterion and the gains are variances of the transformed values.")
    elif job["TRANSFORM"] != "none" and not job.saved_model:
        feedback.warn("TRANSFORM has no effect without measured values. Set INPUT and FIELD.")
    if job["OUTLIERS"] == "downweight" and not measured:
        feedback.warn("OUTLIERS has no effect without measured values. Set INPUT and FIELD.")
    saved = job.saved_model
    if (
        survey
        and not measured
        and saved
        and saved.transform != "none"
        and saved.mean_sd
        and job["MEAN_SD"]
    ):
        raise KrigingError(
            "The saved model's MEAN_SD is in the data's units, and under TRANSFORM={name} its "
            "weight depends on the measured values. Set FIELD.",
            name=saved.transform,
        )
    if survey:
        return
    if job.get("DRIFT"):
        raise KrigingError("A DRIFT is estimated from existing sites. Give INPUT, or clear DRIFT.")
    if job["TREND"] not in ("known", "constant"):
        raise KrigingError(
            "A TREND or a DRIFT is estimated from existing sites. Give INPUT, or use MEAN_SD to "
            "say how uncertain a constant mean is."
        )
    if job["MEAN_SD"] is None:
        feedback.info("With no existing sites, the field's mean is taken as known.")


def _report(job: Job, design: Design, feedback: Feedback) -> None:
    feedback.info(
        Message(
            "With {count:,} new sites the {names} falls from {before:.6g} to {after:.6g}.",
            count=len(design.gains),
            names=_NAMES[job["CRITERION"]],
            before=design.before,
            after=design.after,
        )
    )
    if design.gains.sum() <= 1e-6 * design.before:
        feedback.warn(
            "The new sites gain almost nothing. Check that RANGE is well above CELL_SIZE, and that "
            "any CANDIDATES lie in or near the area."
        )
