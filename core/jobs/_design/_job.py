"""Chooses new sites and writes them in order."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..._errors import KrigingError
from ..._feedback import Feedback
from ..._message import Message
from ...design import Design, choose_beside, choose_sites
from ...inputs import check_resources
from ...outputs import Layer
from .._canvas import Canvas, choose_canvas
from .._job import Job
from .._model import choose_model, given_model
from .._model_values import model_results
from .._survey import Survey, read_survey
from .._whole_canvas import on_the_ground, whole_drift, whole_mask
from ._candidates import as_area, place_candidates, read_candidates

_NAMES = {"A": Message("mean kriging variance"), "C": Message("variance of the area's mean")}


def run(job: Job) -> dict[str, Any]:
    """Read the sites and the candidates, choose the area and the model, and search."""
    feedback = job.feedback
    sampled = job.get("INPUT") is not None
    survey = read_survey(job, feedback.part(0, 0.05), needs_field=False) if sampled else None
    offered = read_candidates(job, feedback.part(0.05, 0.1))
    canvas = choose_canvas(job, survey or as_area(job, offered, feedback), feedback)
    candidates = None if offered is None else place_candidates(offered, survey, canvas, feedback)
    area = _area(canvas, feedback)
    search = {
        "count": job["COUNT"],
        "criterion": job["CRITERION"],
        "candidates": candidates.points if candidates else None,
        "candidate_drift": candidates.drift if candidates else None,
        "seed": job["SEED"],
        "feedback": feedback.part(0.3, 1),
        **area,
    }
    _check_options(job, survey)
    if survey:
        model = choose_model(job, survey, feedback.part(0.1, 0.25)).model
        posterior = model.condition(survey.readings, feedback.part(0.25, 0.3), defer=True)
        design = choose_beside(posterior.predictor, **search)
    else:
        model = given_model(job, canvas.frame, feedback)
        mean = {"trend": job["TREND"], "mean": job["MEAN"], "mean_sd": job["MEAN_SD"]}
        design = choose_sites(model.spatial, **search, **mean)
    columns = {
        "rank": np.arange(1, len(design.gains) + 1),
        "gain": design.gains,
        "remaining": design.remaining,
    }
    like = ("CANDIDATES", candidates.rows[design.rows]) if candidates else (None, None)
    job.layer(
        "OUTPUT", Layer(columns, canvas.frame.from_working(design.sites), canvas.frame.crs, *like)
    )
    _report(job, design, feedback)
    return {**model_results(model.primary, survey), "BEFORE": design.before, "AFTER": design.after}


def _area(canvas: Canvas, feedback: Feedback) -> dict[str, Any]:
    """The grid, mask and drift of the area in working coordinates."""
    covariates, frame = canvas.covariates, canvas.frame
    per_cell = 2 + 24 * len(covariates.names) if covariates else 2 * bool(canvas.mask)
    check_resources(memory=per_cell * canvas.grid.size)
    mask = whole_mask(canvas, feedback)
    if not frame.project:
        return {"grid": canvas.grid, "mask": mask, "cell_drift": whole_drift(canvas, feedback)}
    grid, mask = on_the_ground(canvas, mask, feedback)
    drift = None
    if covariates:
        drift = covariates.at(frame.from_working(grid.points())).reshape(*grid.shape, -1)
    return {"grid": grid, "mask": mask, "cell_drift": drift}


def _check_options(job: Job, survey: Survey | None) -> None:
    feedback = job.feedback
    if job["TRANSFORM"] != "none" and survey and survey.readings.measured:
        feedback.info("The criterion and the gains are variances of the transformed values.")
    elif job["TRANSFORM"] != "none" and not job.saved_model:
        feedback.warn("TRANSFORM has no effect without measured values. Set INPUT and FIELD.")
    if job.get("DRIFT") and not survey:
        raise KrigingError("A DRIFT is estimated from existing sites. Give INPUT, or clear DRIFT.")
    if not survey and job["MEAN_SD"] is None:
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
