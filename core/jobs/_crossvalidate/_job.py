"""Cross-validates a model."""

from __future__ import annotations

from typing import Any

import numpy as np

from ...cube import CubeKriging
from ...fitting import Validation, cross_validate
from ...inputs import Samples, check_resources
from ...outputs import Layer
from ...report import concerns
from .._cube_modelling import choose_modelling
from .._job import Job
from .._report import write_validated_report
from .._survey import read_survey

_SCORES = ("RMSE", "MAE", "BIAS", "CRPS", "COVERAGE")


def run(job: Job) -> dict[str, Any]:
    """Read, fit once, predict what is left out, and score it."""
    feedback = job.feedback
    survey = read_survey(job, feedback.part(0, 0.1))
    check_resources(sites=len(survey.sites))
    modelling = choose_modelling(job, survey)
    fitted = modelling.fit(feedback.part(0.1, 0.3))
    checked = cross_validate(
        modelling.survey.sites,
        survey.values,
        fitted.model,
        method=job["METHOD"],
        folds=job["FOLDS"],
        block_size=job["BLOCK_SIZE"],
        seed=job["SEED"],
        transform=modelling.transform,
        adapt_variance=job["ADAPT_VARIANCE"],
        tolerance=job["TOLERANCE"],
        feedback=feedback.part(0.3, 0.85),
        **modelling.options,
        **({"engine": CubeKriging} if job["LEVEL_FIELD"] else {}),
    )
    scores = {name: getattr(checked, name.lower()) for name in _SCORES}
    listed = ", ".join(f"{name} {score:.6g}" for name, score in scores.items())
    feedback.info(f"Cross-validation ({checked.method}): {listed}.")
    for concern in concerns(checked):
        feedback.warn(concern)
    if job.wants("OUTPUT"):
        job.layer("OUTPUT", _residuals(survey.samples, checked))
    if job.wants("REPORT"):
        write_validated_report(job, modelling, fitted, checked, feedback.part(0.85, 1))
    return {**scores, **modelling.results(fitted.model)}


def _residuals(samples: Samples, checked: Validation) -> Layer:
    """The points in the input's order."""
    columns = {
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
