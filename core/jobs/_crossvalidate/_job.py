"""Cross-validates a model."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..._arrays import Array, Indices
from ..._feedback import Feedback
from ..._message import Message
from ...covariance import Model
from ...fitting import Validation, make_folds, validate
from ...inputs import Samples, check_resources
from ...outputs import Layer
from ...prediction import Predictor
from ...report import concerns
from .._cube_modelling import CubeModelling, choose_modelling
from .._job import Job
from .._modelling import Modelling
from .._report import write_validated_report
from .._survey import read_survey
from .._verdict import beside_rivals

_SCORES = ("RMSE", "MAE", "BIAS", "CRPS", "COVERAGE")


def run(job: Job) -> dict[str, Any]:
    """Read, fit once, predict what is left out, and score it."""
    feedback = job.feedback
    survey = read_survey(job, feedback.part(0, 0.1))
    check_resources(sites=len(survey.sites))
    modelling = choose_modelling(job, survey)
    fitted = modelling.fit(feedback.part(0.1, 0.3))
    checked = _validate(job, modelling, fitted.model, feedback.part(0.3, 0.85))
    scores = {name: getattr(checked, name.lower()) for name in _SCORES}
    listed = ", ".join(f"{name} {score:.6g}" for name, score in scores.items())
    feedback.info(
        Message("Cross-validation ({method}): {listed}.", method=checked.method, listed=listed)
    )
    for concern in concerns(checked):
        feedback.warn(concern)
    _conclude(job, modelling, fitted.model, checked)
    if job.wants("OUTPUT"):
        axes = modelling.axis_columns() if isinstance(modelling, CubeModelling) else {}
        job.layer("OUTPUT", _residuals(survey.samples, checked, axes))
    if job.wants("REPORT"):
        write_validated_report(job, modelling, fitted, checked, feedback.part(0.85, 1))
    return {**scores, **modelling.results(fitted.model)}


def _validate(job: Job, modelling: Modelling, model: Model, feedback: Feedback) -> Validation:
    survey, samples = modelling.survey, modelling.survey.samples
    folds = job["FOLDS"]
    if isinstance(modelling, CubeModelling) and job["METHOD"] == "stations":
        folds = modelling.station_folds(folds)
    settings = job["METHOD"], folds, job["BLOCK_SIZE"], job["SEED"]
    fold, name = make_folds(survey.sites, survey.values, *settings, feedback)
    if samples.censoring is not None:
        feedback.info(
            Message(
                "{count:,} censored values help to predict the others, but are not scored "
                "themselves.",
                count=np.count_nonzero(samples.censoring),
            )
        )

    def solve(rows: Indices, stage: Feedback) -> Predictor:
        part = modelling if len(rows) == len(samples) else modelling.subset(rows)
        return part.predictor(model, stage)

    return validate(
        survey.sites,
        survey.values,
        solve,
        fold,
        name,
        feedback,
        errors=samples.errors,
        drift=survey.drift,
        censoring=samples.censoring,
        closed_form=modelling.has_levels,
    )


def _conclude(job: Job, modelling: Modelling, model: Model, checked: Validation) -> None:
    """On tracks the verdict rests on whole passes, unless larger parts were left out."""
    feedback = job.feedback
    if job["METHOD"] in ("leave_one_out", "k_fold") and modelling.passes(feedback):
        feedback.warn(
            "The points lie along passes, so each has close neighbours and these scores flatter "
            "the map between the passes. Use METHOD=passes."
        )
        modelling.concluded = modelling.verdict(model, None, feedback)
    else:
        modelling.concluded = beside_rivals(modelling, checked)


def _residuals(samples: Samples, checked: Validation, axes: dict[str, Array]) -> Layer:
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
    order = np.argsort(samples.rows, kind="stable")
    return Layer(
        {name: column[order] for name, column in columns.items()},
        samples.points[order],
        samples.crs,
        like="INPUT",
        rows=samples.rows[order],
    )
