"""The REPORT output."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, cast

from .._errors import KrigingError
from .._feedback import Feedback
from ..fitting import Fit, Validation
from ..prediction import Predictor
from ._job import Job
from ._modelling import Modelling

if TYPE_CHECKING:
    from ._cube_modelling import CubeModelling


def write_report(
    job: Job, modelling: Modelling, fitted: Fit, predictor: Predictor, feedback: Feedback
) -> None:
    """Write the report, if it is wanted, with the predictor's leave-one-out scores."""
    if not job.wants("REPORT"):
        return
    validation = None
    try:
        validation = Validation.of(predictor.leave_one_out_distribution(), modelling.survey.values)
    except KrigingError as error:  # too few sites for scores must not cost the user the map
        feedback.warn(f"The report has no cross-validation. {error}")
    used = replace(fitted, model=predictor.model)
    write_validated_report(job, modelling, used, validation, feedback.part(0.5, 1))


def write_validated_report(
    job: Job, modelling: Modelling, fitted: Fit, validation: Validation | None, feedback: Feedback
) -> None:
    """Write the report with a cross-validation that is already done."""
    if modelling.has_levels or job.get("LEVEL_FIELD"):
        page = cast("CubeModelling", modelling).report(fitted, validation, modelling.facts())
        job.file("REPORT").write_text(page, encoding="utf-8", errors="replace")
        return
    from ..report import model_report

    survey = modelling.survey
    scores, options = modelling.scores
    page = model_report(
        survey.sites,
        scores,
        fitted,
        validation=validation,
        title=f"Kriging model of {survey.samples.field}",
        unit=survey.frame.unit,
        facts=modelling.facts(),
        warnings=job.feedback.warnings,
        trend=options["trend"],
        drift=survey.drift,
        lags=job.get("LAGS", 15),
        max_distance=job.get("MAX_DISTANCE"),
        feedback=feedback,
    )
    job.file("REPORT").write_text(page, encoding="utf-8", errors="replace")
