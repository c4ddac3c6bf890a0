"""The REPORT output."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, cast

from .._errors import KrigingError
from .._feedback import Feedback
from .._message import Message
from ..fitting import Fit, Validation
from ..prediction import Predictor
from ._job import Job
from ._modelling import Modelling

if TYPE_CHECKING:
    from ._cube_modelling import CubeModelling


def write_report(
    job: Job, modelling: Modelling, fitted: Fit, predictor: Predictor, feedback: Feedback
) -> None:
    """Write the report, if it is wanted, with points or whole passes left out."""
    if not job.wants("REPORT"):
        return
    try:
        modelling.concluded = modelling.verdict(predictor.model, predictor, feedback)
    except KrigingError as error:  # too few sites for scores must not cost the user the map
        feedback.check()
        feedback.warn(Message("The report has no cross-validation. {error}", error=error))
    validation = modelling.concluded.validation if modelling.concluded else None
    used = replace(fitted, model=predictor.model)
    write_validated_report(job, modelling, used, validation, feedback.part(0.5, 1))


def write_validated_report(
    job: Job, modelling: Modelling, fitted: Fit, validation: Validation | None, feedback: Feedback
) -> None:
    """Write the report with a cross-validation that is already done."""
    if modelling.has_levels:
        page = cast("CubeModelling", modelling).report(fitted, validation, modelling.facts())
        job.file("REPORT").write_text(page, encoding="utf-8", errors="replace")
        return
    from ..report import model_report

    survey = modelling.survey
    page = model_report(
        survey.sites,
        modelling.kriged_scores[0],
        fitted,
        validation=validation,
        title=f"Kriging model of {survey.samples.field}",
        unit=survey.frame.unit,
        facts=modelling.facts(),
        warnings=job.feedback.warnings,
        sections=modelling.report_parts(),
        verdict=modelling.concluded,
        places=survey.frame.from_working(survey.sites) if survey.frame.sphere else None,
        lags=job.get("LAGS", 15),
        max_distance=job.get("MAX_DISTANCE"),
        feedback=feedback,
        **modelling.trend_options,
    )
    job.file("REPORT").write_text(page, encoding="utf-8", errors="replace")
