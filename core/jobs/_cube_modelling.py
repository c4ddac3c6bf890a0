"""The middle steps of a job whose measurements have a time, a depth, or both."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from .._arrays import Array
from .._errors import KrigingError
from .._feedback import Feedback
from .._message import Message
from ..cube import (
    CubeFit,
    CubeKriging,
    CubeModel,
    Depths,
    Levels,
    Table,
    check_solvable,
    distinct,
    fit_cube,
    has_closed_form,
    marginal_variograms,
    saved_cube_model,
    with_cube_model,
)
from ..fitting import SavedModel, Validation, Variogram, Verdict
from ..inputs import read_intervals
from ..prediction import Predictor
from ._job import Job
from ._model_values import formula
from ._modelling import Modelling, held_values
from ._survey import Survey

_HELD = ("LEVEL_RANGE", "DEPTH_RANGE", "SPACE_SHARE", "LEVEL_SHARE")
SPAN = ("LEVEL_START", "LEVEL_END", "LEVEL_STEP")
_SHARED = 3  # readings on a level, on average, that make it a level of the survey
# Readings that a verdict rests on: all up to the first, else some levels of long series.
_JUDGED, _SAMPLED = 2000, 1000
_ROUND_BANDS, _ROUND_FILES = 20, 6  # depths to map where the data suggest none


class CubeModelling(Modelling):
    """As `Modelling`, for a `CubeModel`, whose rows are its survey's sites.

    The readings have `levels`, or `depths`, or both. Single depths alone count as levels, unless
    the job is to find means over intervals.
    """

    has_levels = True

    def __init__(self, job: Job, survey: Survey) -> None:
        samples, self._asked = survey.samples, read_depths(job)
        if not samples.has_levels:
            raise KrigingError(
                "LEVEL_FIELD (Date, time or depth field) is required, unless LEVEL_COLUMNS names a "
                "column for each date or depth."
            )
        heights, spans = samples.levels, samples.depths
        if heights is None and spans is not None and not np.diff(spans).any():
            heights, spans = spans[:, 0], None
        self._name = samples.level_name or samples.depth_name
        self.levels = (
            None if heights is None else Levels(np.unique(heights), samples.dated, self._name)
        )
        self.depths = None if spans is None else Depths(distinct(spans)[0], samples.depth_name)
        axes = [axis for axis in (heights, spans) if axis is not None]
        super().__init__(job, replace(survey, sites=np.column_stack([survey.sites, *axes])))
        self._check_axes()
        if self._asked and not self.depths and np.diff(self._asked.spans).any():
            self.take_levels_as_depths()

    def _check_axes(self) -> None:
        job, axes = self._job, [axis for axis in (self.levels, self.depths) if axis]
        job.feedback.info(
            Message(
                "The measurements have {names}.", names=" and ".join(a.describe() for a in axes)
            )
        )
        if self._asked and self.survey.samples.dated and not self.depths:
            raise KrigingError(
                "DEPTHS needs measurements with a depth. Set DEPTH_FIELD, or clear it."
            )
        trend, count = job.get("TREND"), min(len(np.unique(axis.values)) for axis in axes)
        if count < (least := {"linear": 2, "quadratic": 3}.get(trend, 1)):
            raise KrigingError(
                "TREND={trend} includes the level, so it needs measurements at {least} levels or "
                "more, and there are {count}. Choose a simpler TREND.",
                trend=trend,
                least=least,
                count=count,
            )
        if len(axes[0]) == 1:
            job.feedback.warn(
                "Every measurement is at the same level, so nothing is known of the others. "
                "Check LEVEL_FIELD."
            )

    def take_levels_as_depths(self) -> None:
        """Let the targets be intervals, though each reading is at one depth."""
        sites = self.survey.sites[:, [0, 1, 2, 2]]
        self.survey = replace(self.survey, sites=sites)
        self.levels, self.depths = None, Depths(distinct(sites[:, 2:])[0], self._name)

    def wanted_levels(self) -> Levels | Depths:
        """The bands: from LEVEL_START to LEVEL_END, or DEPTHS where there are no dates."""
        job, sites, known = self._job, self.survey.sites, self.levels
        wanted: Levels | Depths
        if self._asked and not (known and self.depths):
            if any(job[name] is not None for name in SPAN):
                raise KrigingError("Set either DEPTHS or {names}, not both.", names=", ".join(SPAN))
            asked = replace(self._asked, name=self._name)
            wanted = replace(known, values=np.sort(asked.values)) if known else asked
        elif known:
            shared = len(distinct(sites[:, :3])[0]) >= _SHARED * len(known)
            wanted = known.chosen(*read_span(job, known), shared, Table(sites).series_length)
        else:
            wanted = self._own_depths(
                read_span(job, Levels(np.zeros(1), name=self._name)), _ROUND_BANDS
            )
        self._announce(wanted, sites[:, 2:3] if known else sites[:, 2:])
        return wanted

    def wanted_depths(self) -> Depths | None:
        """The depths beside the levels, if the measurements have both."""
        if not (self.levels and self.depths):
            return None
        wanted = self._asked or self._own_depths((None, None, None), _ROUND_FILES)
        self._announce(wanted, self.depths.spans)
        return replace(wanted, name=self.depths.name)

    def _own_depths(
        self, span: tuple[float | None, float | None, float | None], most: int
    ) -> Depths:
        sites = self.survey.sites
        known = Depths(distinct(sites[:, -2:])[0], self.survey.samples.depth_name or self._name)
        series = len(distinct(sites[:, [0, 1, -2, -1]])[0])
        shared = series >= _SHARED * len(known) or len(known) <= _ROUND_FILES
        return known.chosen(*span, shared, most)

    def _announce(self, wanted: Levels | Depths, known: Array) -> None:
        feedback, (first, last) = self._job.feedback, (known.min(), known.max())
        feedback.info(Message("Estimating {description}.", description=wanted.describe()))
        if max(wanted.values.min() - last, first - wanted.values.max()) > last - first:
            feedback.warn(
                "Every wanted level is far from the measurements, so the estimates may show "
                "little but the mean. Check LEVEL_START, LEVEL_END and DEPTHS."
            )
        if self._new_intervals and isinstance(wanted, Depths) and self.transform.name != "none":
            feedback.warn(
                Message(
                    "With TRANSFORM={name}, the mean over an interval is taken on the transformed "
                    "scale, and then turned back. Clear TRANSFORM for a plain mean.",
                    name=self.transform.name,
                )
            )

    @property
    def _new_intervals(self) -> bool:
        """Whether DEPTHS has an interval that is not one of the data's."""
        if not (self._asked and self.depths):
            return False
        return bool(np.diff(self._asked.spans)[self.depths.find(self._asked.spans) < 0].any())

    def fit(self, feedback: Feedback) -> Any:
        """A `CubeFit`. The log says how a sum of terms divides the variance."""
        result: Any = super().fit(feedback)
        if (model := result.model).terms:
            feedback.info(
                Message(
                    "Of the variance without the noise, {share_of:.0%} is the mean course of all "
                    "places, {share_of2:.0%} is a pattern in the plane, and {share_of3:.0%} is "
                    "peculiar to each place.",
                    share_of=model.share_of("course"),
                    share_of2=model.share_of("regional", "local"),
                    share_of3=model.share_of("station"),
                )
            )
        return result

    def _fit_from(self, step: int, feedback: Feedback, /, **changes: Any) -> Any:
        """A `CubeFit`: the model of MODEL_FILE, else the given one with its blanks fitted."""
        job = self._job
        if step < len(self._steps):
            return super()._fit_from(step, feedback, **changes)
        if self.saved:
            model = self._cube_of_file(self.saved, feedback)
            self._check_intervals(model.coupling, feedback)
            check_solvable(Table(self.survey.sites), model.coupling)
            return CubeFit(model)
        self._check_intervals(job["COUPLING"], feedback)
        values, options = self.scores
        held = {**held_values(job), **{name.lower(): job[name] for name in (*_HELD, "COUPLING")}}
        given = {"sites": self.survey.sites, "values": values, **held, **options, **changes}
        return fit_cube(**given, feedback=feedback)

    def _check_intervals(self, coupling: str, feedback: Feedback) -> None:
        if coupling == "metric" and self._new_intervals:
            raise KrigingError(
                "COUPLING=metric cannot give the mean over an interval of DEPTHS. Fit the model "
                "with another COUPLING, or give single depths."
            )
        if coupling == "metric" and self.depths and np.diff(self.depths.spans).any():
            feedback.warn("COUPLING=metric takes each interval as the single depth at its middle.")

    def _cube_of_file(self, saved: SavedModel, feedback: Feedback) -> CubeModel:
        """The saved model under the values typed beside it."""
        job, space = self._job, self._model_of_file(saved, feedback)
        if saved.levels:
            model = saved_cube_model(space, saved, self.survey.samples.dated)
        elif space.axis_ratios or job["LEVEL_RANGE"]:
            model = CubeModel.of_metric(space)
        else:
            raise KrigingError(
                "MODEL_FILE was fitted without levels. Run fitmodel with LEVEL_FIELD, or set "
                "LEVEL_RANGE and COUPLING."
            )
        if job["COUPLING"] not in ("auto", model.coupling):
            model = replace(
                model, coupling=job["COUPLING"], space_share=0.0, level_share=0.0, terms=()
            )
        model = model.with_ranges(job["LEVEL_RANGE"], job["DEPTH_RANGE"])
        return replace(model, **{n.lower(): job[n] for n in _HELD[2:] if job[n] is not None})

    def predictor(self, model: Any, feedback: Feedback, **extra: Any) -> Predictor:
        """Solve for the weights."""
        return super().predictor(model, feedback, engine=CubeKriging, **extra)

    def verdict(
        self, model: Any, predictor: Predictor | None, feedback: Feedback
    ) -> Verdict | None:
        """From each station left out, in closed form; None for many readings in short series."""
        part: Modelling = self
        table, name = Table(self.survey.sites), "each station left out"
        if table.count > _JUDGED:
            stride = -(-table.count // _SAMPLED)
            rows = np.flatnonzero(table.level_of % stride == stride // 2)
            if not table.is_long or not _SAMPLED / 4 <= len(rows) <= _JUDGED:
                return None
            part, name = self.subset(rows), "each station left out, on some of the levels"
        sites, samples = part.survey.sites, part.survey.samples
        if not (fold := distinct(sites[:, :2])[1]).any():
            return None
        solved: Any = part.solved(model, feedback.quiet())
        if not (kriged := solved.kriging.leave_folds_out(fold)):
            return None
        checked = Validation.of(solved.distribution_of(kriged, sites), samples.values)
        return Verdict.of(replace(checked, method=name).without(samples.censoring))

    def station_folds(self, asked: int) -> int:
        """A fold for each station, where only that lets a network of probes go in closed form."""
        if not (self.levels and self.depths):
            return asked
        sizes = np.bincount(distinct(self.survey.sites[:, :2])[1])
        folds = np.bincount(np.arange(len(sizes)) % max(asked, 1), sizes)
        if has_closed_form(folds) or not has_closed_form(sizes):
            return asked
        self._job.feedback.info(
            Message(
                "Each of the {count:,} stations is left out alone, which is quicker than {asked} "
                "folds.",
                count=len(sizes),
                asked=asked,
            )
        )
        return len(sizes)

    def axis_columns(self) -> dict[str, Array]:
        """Each reading's level and depth, which the rows of a wide table do not tell."""
        columns, sites = {}, self.survey.sites
        if self._job.get("LEVEL_COLUMNS") and self.levels:
            columns["level"] = axis_column(self.levels)[distinct(sites[:, 2:3])[1]]
        if self._job.get("LEVEL_COLUMNS") and self.depths:
            columns["depth"] = axis_column(self.depths)[distinct(sites[:, -2:])[1]]
        return columns

    def saved_model(self, model: Any) -> SavedModel:
        """The model with the conditions under which it was fitted."""
        return with_cube_model(super().saved_model(model.space), model, self.survey.samples.dated)

    def variograms(self, model: CubeModel) -> tuple[Variogram, Variogram]:
        """The empirical variograms at one level and at one place, on the model's scale."""
        (scores, options), job = self.scores, self._job
        drift = None if options.get("drift_prior") else options["drift"]
        settings = options["trend"], drift, job.get("LAGS", 15), job.get("MAX_DISTANCE")
        return marginal_variograms(self.survey.sites, scores, *settings, model)

    def report(self, fitted: Any, validation: Validation | None, facts: dict[str, object]) -> str:
        """The page of the REPORT output."""
        from ..report import cube_report

        survey, axes = self.survey, {"Levels": self.levels, "Depths": self.depths}
        return cube_report(
            survey.sites,
            fitted,
            self.variograms(fitted.model),
            validation=validation,
            title=f"Kriging model of {survey.samples.field} by {self._name}",
            units=(survey.frame.unit, "days" if survey.samples.dated else self._name),
            facts={**facts, **{name: axis.describe() for name, axis in axes.items() if axis}},
            warnings=self._job.feedback.warnings,
        )

    def results(self, model: Any) -> dict[str, Any]:
        """The usual results, and those of the level."""
        return {**super().results(model.space), **_level_results(model)}

    def metadata(self, model: Any) -> dict[str, Any]:
        """What a raster records of how it was made."""
        own = {"LEVEL_FIELD": self._name, "FORMULA": formula(model, self.survey.frame)}
        return {**super().metadata(model.space), **_level_results(model), **own}


def _level_results(model: CubeModel) -> dict[str, Any]:
    found = {name: getattr(model, name.lower()) for name in ("COUPLING", *_HELD)}
    return {name: value for name, value in found.items() if value is not None}


def axis_column(axis: Levels | Depths) -> Array:
    """For a table: dates and intervals as text, and the rest as numbers."""
    words = axis.dated or (isinstance(axis, Depths) and np.diff(axis.spans).any())
    return np.array(axis.texts) if words else axis.values


def axis_keywords(levels: Levels | Depths, depths: Depths | None) -> dict[str, Any]:
    """The `levels` and `depths` of `CubeKriging`."""
    own = levels.spans if isinstance(levels, Depths) else levels.values
    return {"levels": own, "depths": depths.spans if depths else None}


def read_span(job: Job, levels: Levels) -> tuple[float | None, float | None, float | None]:
    """LEVEL_START, LEVEL_END and LEVEL_STEP as numbers."""
    order = job.get("DATE_ORDER", "auto")
    start, end = (levels.read(job[name], name, order) for name in SPAN[:2])
    return start, end, job["LEVEL_STEP"]


def read_depths(job: Job) -> Depths | None:
    """DEPTHS, if it is given."""
    return Depths(read_intervals(job["DEPTHS"])) if job.get("DEPTHS") else None


def choose_modelling(job: Job, survey: Survey) -> Modelling:
    """The modelling for a job in which the measurements need have no levels."""
    if survey.samples.has_levels:
        return CubeModelling(job, survey)
    named = (*_HELD, *SPAN, "DEPTHS", "TARGET_LEVEL_FIELD")
    given = [name for name in named if job.get(name) is not None]
    if given or job["COUPLING"] != "auto":
        raise KrigingError(
            "{given} needs a LEVEL_FIELD. Set that, or clear this.",
            given=(given or ["COUPLING"])[0],
        )
    return Modelling(job, survey)
