"""The end of a run with points: the verdict, the report and the suspect points."""

from __future__ import annotations

import numpy as np

from .._errors import KrigingError
from .._feedback import Feedback
from .._message import Message
from ..fitting import Validation, Verdict
from ..model import Conditioned, ModelFit, judge
from ..outputs import Layer
from ..prediction import OUTLIER_Z
from ._job import Job
from ._model import solve_keywords
from ._report import write_report
from ._survey import Survey


def conclude(
    job: Job,
    survey: Survey,
    fit: ModelFit,
    posterior: Conditioned | None,
    feedback: Feedback,
    scores: tuple[Validation, Verdict | None] | None = None,
) -> Verdict | None:
    """Write REPORT and SUSPECTS if they are wanted, and end the log with a verdict.

    `scores` are a validation and its verdict, if the job has made its own.
    """
    reporting = job.wants("REPORT")
    if not posterior and (job.wants("SUSPECTS") or (reporting and not scores)):
        posterior = fit.model.condition(fit.readings, feedback.part(0, 0.4), **solve_keywords(job))
    validation, verdict = scores or (None, None)
    if not scores and (reporting or fit.was_fitted or survey.boundaries):
        verdict = _verdict(fit, posterior, reporting, feedback)
        validation = verdict.validation if verdict else None
    if reporting:
        write_report(job, survey, fit, posterior, validation, verdict, feedback.part(0.6, 1))
    if posterior and job.wants("SUSPECTS"):
        _write_suspects(job, survey, posterior)
    if verdict and np.isfinite(verdict.rmse):
        # Scoring only the measured values favours whatever is biased towards them.
        if survey.samples.censoring is None and (concern := verdict.concern()):
            feedback.warn(concern)
        feedback.info(verdict.sentence())
    return verdict


def _verdict(
    fit: ModelFit, posterior: Conditioned | None, reporting: bool, feedback: Feedback
) -> Verdict | None:
    try:
        return judge(fit, posterior, feedback, every_point=reporting)
    except KrigingError as error:  # too few sites for scores must not cost the user the map
        feedback.check()
        if reporting:
            feedback.warn(Message("The report has no cross-validation. {error}", error=error))
        return None


def _write_suspects(job: Job, survey: Survey, posterior: Conditioned) -> None:
    samples, (rows, expected, z) = survey.samples, posterior.suspects(job.feedback)
    columns = {"observed": samples.values[rows], "expected": expected, "zscore": z}
    layer = Layer(columns, samples.points[rows], samples.crs, like="INPUT", rows=samples.rows[rows])
    job.layer("SUSPECTS", layer)
    job.feedback.info(
        Message(
            "Suspect points: {count:,}, each over {outlier_z} standard deviations from what its "
            "neighbours predict.",
            count=len(rows),
            outlier_z=OUTLIER_Z,
        )
    )
