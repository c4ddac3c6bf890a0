"""Cross-validates a model."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..._arrays import Array
from ..._feedback import Feedback
from ..._message import Message
from ...cube import distinct, has_closed_form
from ...fitting import Validation, Verdict, make_folds
from ...inputs import check_resources
from ...model import ModelFit, beside_baselines, folds_in_one_solve, judge, validate_model
from ...outputs import Layer
from ...report import concerns
from .._conclusion import conclude
from .._job import Job
from .._levels import axis_column
from .._model import choose_model, solve_keywords
from .._model_values import model_results
from .._survey import Survey, read_survey

_SCORES = ("RMSE", "MAE", "BIAS", "CRPS", "COVERAGE")


def run(job: Job) -> dict[str, Any]:
    """Read, fit once, predict what is left out, and score it."""
    feedback = job.feedback
    survey = read_survey(job, feedback.part(0, 0.1))
    check_resources(sites=len(survey.sites))
    fit = choose_model(job, survey, feedback.part(0.1, 0.3))
    checked = _validate(job, survey, fit, feedback.part(0.3, 0.85))
    scores = {name: getattr(checked, name.lower()) for name in _SCORES}
    listed = ", ".join(f"{name} {score:.6g}" for name, score in scores.items())
    feedback.info(
        Message("Cross-validation ({method}): {listed}.", method=checked.method, listed=listed)
    )
    for concern in concerns(checked):
        feedback.warn(concern)
    if job.wants("OUTPUT"):
        job.layer("OUTPUT", _residuals(survey, checked, _axis_columns(job, survey)))
    conclude(job, survey, fit, None, feedback.part(0.85, 1), (checked, _verdict(job, fit, checked)))
    return {**scores, **model_results(fit.model.primary, survey)}


def _validate(job: Job, survey: Survey, fit: ModelFit, feedback: Feedback) -> Validation:
    readings = fit.readings
    at_once = folds_in_one_solve(fit.model, readings, job["ADAPT_VARIANCE"])
    folds = _station_folds(job, survey) if at_once and job["METHOD"] == "stations" else job["FOLDS"]
    how = job["METHOD"], folds, job["BLOCK_SIZE"], job["SEED"]
    fold, name = make_folds(readings.sites, readings.values, *how, feedback, readings.dimension)
    if readings.censoring is not None:
        feedback.info(
            Message(
                "{count:,} censored values help to predict the others, but are not scored "
                "themselves.",
                count=readings.censored,
            )
        )
    return validate_model(fit.model, readings, fold, name, feedback, **solve_keywords(job))


def _station_folds(job: Job, survey: Survey) -> int:
    """A fold for each station, where only that lets a network of probes go in closed form."""
    asked = job["FOLDS"]
    if not (survey.layers and survey.layers.levels and survey.layers.depths):
        return asked
    sizes = np.bincount(distinct(survey.sites)[1])
    folds = np.bincount(np.arange(len(sizes)) % asked, sizes)
    if has_closed_form(folds) or not has_closed_form(sizes):
        return asked
    job.feedback.info(
        Message(
            "Each of the {count:,} stations is left out alone, which is quicker than {asked} "
            "folds.",
            count=len(sizes),
            asked=asked,
        )
    )
    return len(sizes)


def _verdict(job: Job, fit: ModelFit, checked: Validation) -> Verdict | None:
    """On tracks the verdict rests on whole passes, unless larger parts were left out."""
    feedback = job.feedback
    if job["METHOD"] not in ("leave_one_out", "k_fold") or not fit.passes(feedback):
        return beside_baselines(fit.readings, checked)
    feedback.warn(
        "The points lie along passes, so each has close neighbours and these scores flatter "
        "the map between the passes. Use METHOD=passes."
    )
    return judge(fit, None, feedback)


def _axis_columns(job: Job, survey: Survey) -> dict[str, Array]:
    """Each reading's level and depth, which the rows of a wide table do not tell."""
    columns, layers = {}, survey.layers if job["LEVEL_COLUMNS"] else None
    if layers and layers.levels:
        columns["level"] = axis_column(layers.levels)[distinct(layers.values[:, :1])[1]]
    if layers and layers.depths:
        columns["depth"] = axis_column(layers.depths)[distinct(layers.values[:, -2:])[1]]
    return columns


def _residuals(survey: Survey, checked: Validation, axes: dict[str, Array]) -> Layer:
    """The points in the input's order."""
    columns = {
        **axes,
        "observed": checked.observed,
        "estimate": checked.estimate,
        "variance": checked.variance,
        "residual": checked.residual,
        "zscore": np.where(np.isfinite(checked.z), checked.z, np.nan),
    }
    if checked.fold is not None:
        columns["fold"] = checked.fold + 1
    samples, used = survey.samples, np.flatnonzero(survey.readings.used)
    order = used[np.argsort(samples.rows[used], kind="stable")]
    return Layer(
        {name: column[order] for name, column in columns.items()},
        samples.points[order],
        samples.crs,
        like="INPUT",
        rows=samples.rows[order],
    )
