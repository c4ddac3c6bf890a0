"""The middle steps of a job whose measurements have a time or a depth."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from .._errors import KrigingError
from .._feedback import Feedback
from ..cube import (
    CubeFit,
    CubeKriging,
    CubeModel,
    Levels,
    Table,
    check_solvable,
    fit_cube,
    marginal_variograms,
    saved_cube_model,
)
from ..fitting import Validation, Variogram
from ..prediction import Predictor
from ._job import Job
from ._modelling import Modelling, held_values
from ._survey import Survey

_HELD = ("LEVEL_RANGE", "SPACE_SHARE", "LEVEL_SHARE")


class CubeModelling(Modelling):
    """As `Modelling`, for a `CubeModel`. Its survey's sites have the level as a third axis."""

    def __init__(self, job: Job, survey: Survey) -> None:
        samples = survey.samples
        heights = np.asarray(samples.levels)
        super().__init__(job, replace(survey, sites=np.column_stack([survey.sites, heights])))
        self.levels = Levels(np.unique(heights), samples.dated, job["LEVEL_FIELD"])
        job.feedback.info(f"The measurements have {self.levels.describe()}.")
        trend = job.get("TREND")
        if len(self.levels) < (least := {"linear": 2, "quadratic": 3}.get(trend, 1)):
            raise KrigingError(
                f"TREND={trend} includes the level, so it needs measurements at {least} levels or "
                f"more, and there are {len(self.levels)}. Choose a simpler TREND."
            )
        if len(self.levels) == 1:
            job.feedback.warn(
                "Every measurement is at the same level, so nothing is known of the others. "
                "Check LEVEL_FIELD."
            )

    def wanted_levels(self) -> Levels:
        """The levels from LEVEL_START to LEVEL_END."""
        known, job = self.levels, self._job
        shared = len(self.survey.sites) >= 3 * len(known)
        wanted = known.chosen(*read_span(job, known), shared)
        job.feedback.info(f"Estimating {wanted.describe()}.")
        span = np.ptp(known.values)
        if max(wanted.values[0] - known.values[-1], known.values[0] - wanted.values[-1]) > span:
            job.feedback.warn(
                "Every wanted level is far from the measurements, so the estimates may show "
                "little but the mean. Check LEVEL_START and LEVEL_END."
            )
        return wanted

    def fit(self, feedback: Feedback) -> Any:
        """A `CubeFit`: the model of MODEL_FILE, else the given one with its blanks fitted."""
        job = self._job
        if self.saved:
            result = CubeFit(self._saved_model(self.saved.levels, feedback))
            check_solvable(Table(self.survey.sites), result.model.coupling)
        else:
            values, options = self.scores
            held = {**held_values(job), **{name.lower(): job[name] for name in _HELD}}
            result = fit_cube(
                self.survey.sites,
                values,
                coupling=job["COUPLING"],
                feedback=feedback,
                **held,
                **options,
            )
        if not (result.warnings or np.ptp(self.survey.values)):
            feedback.warn(f"Every point has the same value, {self.survey.values[0]:.12g}.")
        feedback.info(f"Model: {result.model.describe()}")
        return result

    def _saved_model(self, entries: Any, feedback: Feedback) -> CubeModel:
        """The saved model under the values typed beside it."""
        job, space = self._job, super().fit(Feedback(warn=feedback.warn)).model
        if entries:
            model = saved_cube_model(space, entries, self.levels.dated)
        elif space.axis_ratios or job["LEVEL_RANGE"]:
            model = CubeModel.of_metric(space)
        else:
            raise KrigingError(
                "MODEL_FILE was fitted without levels. Run fitmodel with LEVEL_FIELD, or set "
                "LEVEL_RANGE and COUPLING."
            )
        if job["COUPLING"] not in ("auto", model.coupling):
            model = replace(model, coupling=job["COUPLING"], space_share=0.0, level_share=0.0)
        return replace(model, **{n.lower(): job[n] for n in _HELD if job[n] is not None})

    def predictor(self, model: Any, feedback: Feedback, **extra: Any) -> Predictor:
        """Solve for the weights."""
        return super().predictor(model, feedback, engine=CubeKriging, **extra)

    def variograms(self, model: CubeModel) -> tuple[Variogram, Variogram]:
        """The empirical variograms at one level and at one place, on the model's scale."""
        (scores, options), job = self.scores, self._job
        settings = options["trend"], options["drift"], job.get("LAGS", 15), job.get("MAX_DISTANCE")
        return marginal_variograms(self.survey.sites, scores, *settings, model)

    def report(self, fitted: Any, validation: Validation | None, facts: dict[str, object]) -> str:
        """The page of the REPORT output."""
        from ..report import cube_report

        survey, levels = self.survey, self.levels
        return cube_report(
            survey.sites,
            fitted,
            self.variograms(fitted.model),
            validation=validation,
            title=f"Kriging model of {survey.samples.field} by {levels.name}",
            units=(survey.frame.unit, "days" if levels.dated else levels.name),
            facts={**facts, "Levels": levels.describe()},
            warnings=self._job.feedback.warnings,
        )

    def results(self, model: Any) -> dict[str, Any]:
        """The usual results, and those of the level."""
        return {**super().results(model.space), **_level_results(model)}

    def metadata(self, model: Any) -> dict[str, Any]:
        """What a raster records of how it was made."""
        own = {"LEVEL_FIELD": self.levels.name, "FORMULA": model.describe()}
        return {**super().metadata(model.space), **_level_results(model), **own}


def _level_results(model: CubeModel) -> dict[str, Any]:
    return {name: getattr(model, name.lower()) for name in ("COUPLING", *_HELD)}


def read_span(job: Job, levels: Levels) -> tuple[float | None, float | None, float | None]:
    """LEVEL_START, LEVEL_END and LEVEL_STEP as numbers."""
    order = job.get("DATE_ORDER", "auto")
    start, end = (levels.read(job[name], name, order) for name in ("LEVEL_START", "LEVEL_END"))
    return start, end, job["LEVEL_STEP"]


def choose_modelling(job: Job, survey: Survey) -> Modelling:
    """The modelling for a job in which LEVEL_FIELD may be blank."""
    if job["LEVEL_FIELD"]:
        return CubeModelling(job, survey)
    named = (*_HELD, "LEVEL_START", "LEVEL_END", "LEVEL_STEP", "TARGET_LEVEL_FIELD")
    given = [name for name in named if job.get(name) is not None]
    if given or job["COUPLING"] != "auto":
        raise KrigingError(
            f"{(given or ['COUPLING'])[0]} needs a LEVEL_FIELD. Set that, or clear this."
        )
    return Modelling(job, survey)
