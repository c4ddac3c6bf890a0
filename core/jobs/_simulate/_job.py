"""Chooses the model and the cells of random fields, with or without measurements."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..._arrays import Array
from ..._feedback import Feedback
from ...inputs import check_resources
from ...simulation import check_field_size, conditional_fields
from .._canvas import Canvas, choose_canvas
from .._conclusion import conclude
from .._job import Job
from .._levels import axis_keywords
from .._maps import check_threshold
from .._model import choose_model
from .._model_values import model_metadata, model_results
from .._survey import Survey, has_points, read_survey
from .._wanted_axes import WantedAxes, wanted_axes
from .._whole_canvas import whole_drift, whole_mask
from ._files import reserve_fields, write_fields
from ._summary import Summary
from ._without_points import free_fields

# A whole field is in memory at once, with its spectrum.
_BYTES_PER_CELL = 60
_BYTES_PER_PROJECTED_CELL = 300
_SETUP_FIELDS = 3  # setting up takes about as long as this many fields
_NEARLY_A_DAY = 0.9


def run(job: Job) -> dict[str, Any]:
    """Choose the levels, the grid and the model, and write each field as it is made."""
    feedback = job.feedback
    if job.wants("PROBABILITY") or not job.wants("SUMMARY"):
        check_threshold(job)
    if job["AREAS"] is not None and not job.wants("SUMMARY"):
        feedback.warn("AREAS has no effect without the output SUMMARY.")
    survey = read_survey(job, feedback.part(0, 0.05)) if has_points(job) else None
    axes = wanted_axes(job, survey)
    if survey and axes and _are_midnights(survey, axes):
        feedback.warn(
            "The readings are under a day apart, but each band is the field at midnight, not the "
            "day's mean. For daily means, average the readings by day first, or use krigecube. For "
            "another hour, add it to LEVEL_START or LEVELS."
        )
    canvas = _checked_canvas(job, survey, axes)
    mask = whole_mask(canvas, feedback)
    summary = Summary(job, canvas, axes, mask) if job.wants("SUMMARY") else None
    begun = 0.2 if survey else 0.0
    ready = begun + (1 - begun) * _SETUP_FIELDS / (job["COUNT"] + _SETUP_FIELDS)
    keywords = {
        **{name.lower(): job[name] for name in ("SEED", "ADD_NUGGET", "TOLERANCE")},
        **(axis_keywords(*axes) if axes else {}),
        "mask": mask,
        "cell_drift": _cell_drift(canvas, axes, feedback),
        "project": canvas.frame.project,
        "feedback": feedback.part(begun, ready),
    }
    if survey:
        fit = choose_model(job, survey, feedback.part(0.05, 0.2))
        model, solving = fit.model, feedback.part(begun, begun)
        # A rough first pass would move the weights of censored values, and so a seed's fields.
        start = {} if model.options.downweight else {"resume": None}
        posterior = model.condition(fit.readings, solving, tolerance=job["TOLERANCE"], **start)
        simulation = conditional_fields(posterior, canvas.grid, **keywords)
        conclude(job, survey, fit, posterior, feedback.part(ready, ready))
        used = posterior.covariance
        metadata = model_metadata(model, used, canvas.frame, survey)
    else:
        simulation, canvas, used, metadata = free_fields(job, canvas, axes, keywords)
    metadata.update({name: job[name] for name in ("COUNT", "SEED", "ADD_NUGGET", "BOUNDARIES")})
    fields = simulation.fields(job["COUNT"], feedback.part(ready, 1))
    fields = summary.watching(fields) if summary else fields
    files = write_fields(job, canvas, axes, fields, survey, metadata)
    if summary:
        summary.write(used.nugget)
    return {**files, **model_results(used, survey), "COVARIANCE_ERROR": simulation.error}


def _are_midnights(survey: Survey, axes: WantedAxes) -> bool:
    """Whether bands that bear only a date are instants of a record that varies within the day."""
    known = survey.axes.levels
    if known is None or not known.dated or len(known) < 2 or (axes.levels.values % 1).any():
        return False
    return bool(np.median(np.diff(known.values)) < _NEARLY_A_DAY)


def _checked_canvas(job: Job, survey: Survey | None, axes: WantedAxes | None) -> Canvas:
    """The grid. A job whose fields would not fit in memory or on disk is refused here."""
    job.plan_raster("PROBABILITY", len(axes.levels) if axes else 1, "float32")
    bands = len(axes.levels) if axes else job["COUNT"]
    canvas = choose_canvas(
        job, survey, job.feedback, bands=bands if axes or job.wants("OUTPUT") else 1
    )
    per_cell = _BYTES_PER_PROJECTED_CELL if canvas.frame.project else _BYTES_PER_CELL
    check_resources(sites=len(survey.sites) if survey else 0, memory=per_cell * canvas.grid.size)
    if axes:
        check_field_size(canvas.grid.size * len(axes.levels) * len(axes.depths or [0]))
        reserve_fields(job, canvas, axes)
    return canvas


def _cell_drift(canvas: Canvas, axes: WantedAxes | None, feedback: Feedback) -> Array | None:
    """The covariates of every cell, and if they differ by date, of every level."""
    covariates = canvas.covariates
    if not (axes and covariates and covariates.by_date):
        return whole_drift(canvas, feedback)
    covariates.check_levels(axes.levels.values)
    check_field_size(canvas.grid.size * len(axes.levels), len(covariates.names))
    return covariates.on_layers(canvas.grid, axes.levels.values[:, None])
