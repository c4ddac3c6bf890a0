"""The levels and depths at which a job is to estimate."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, Optional

import numpy as np

from .._arrays import Array
from .._errors import KrigingError
from .._message import Message
from ..cube import Depths, Levels, Table, distinct
from ..inputs import read_intervals
from ._job import Job
from ._layers import SPAN, listed_levels, read_depths
from ._survey import Survey

Span = tuple[Optional[float], Optional[float], Optional[float]]

_SHARED = 3  # readings on a level, on average, that make it a level of the survey
_ROUND_BANDS, _ROUND_FILES = 20, 6  # depths to map where the data suggest none


def wanted_levels(job: Job, survey: Survey) -> Levels | Depths:
    """The bands: LEVELS, or from LEVEL_START to LEVEL_END, or DEPTHS where there are no dates."""
    layers, asked = survey.axes, read_depths(job)
    known, values = layers.levels, layers.values
    wanted: Levels | Depths
    if asked and not (known and layers.depths):
        if any(job[name] is not None for name in SPAN):
            raise KrigingError("Set either DEPTHS or {names}, not both.", names=", ".join(SPAN))
        asked = replace(asked, name=layers.name)
        wanted = replace(known, values=np.sort(asked.values)) if known else asked
    elif listed_levels(job):
        wanted = read_levels(job, known) if known else read_spans(job, layers.name)
    elif known and job["LEVEL_STEP"]:
        wanted = known.chosen(*read_span(job, known), shared=False)
    elif known:
        shared = _count(survey, values[:, :1]) >= _SHARED * len(known)
        length = Table(survey.readings.sites, survey.readings.dimension).series_length
        wanted = known.chosen(*read_span(job, known), shared, length)
    else:
        span = read_span(job, Levels(np.zeros(1), name=layers.name))
        wanted = _own_depths(survey, span, _ROUND_BANDS)
    _announce(job, survey, wanted, values[:, :1] if known else values)
    if known and (text := job.get("CHANGE_FROM")):
        _review_base(job, known, text)
    return wanted


def wanted_depths(job: Job, survey: Survey) -> Depths | None:
    """The depths beside the levels, if the measurements have both."""
    depths = survey.axes.depths
    if not (survey.axes.levels and depths):
        return None
    wanted = read_depths(job) or _own_depths(survey, (None, None, None), _ROUND_FILES)
    _announce(job, survey, wanted, depths.spans)
    return replace(wanted, name=depths.name)


def check_intervals(job: Job, survey: Survey, coupling: str | None) -> None:
    """The metric coupling knows single depths only."""
    if coupling != "metric" or not (survey.layers and survey.layers.depths):
        return
    if _asks_new_intervals(job, survey):
        raise no_metric_intervals()
    if np.diff(survey.layers.depths.spans).any():
        job.feedback.warn("COUPLING=metric takes each interval as the single depth at its middle.")


def no_metric_intervals() -> KrigingError:
    """The error of asking the metric coupling for a mean over an interval."""
    return KrigingError(
        "COUPLING=metric cannot give the mean over an interval of DEPTHS. Fit the model "
        "with another COUPLING, or give single depths."
    )


def axis_column(axis: Levels | Depths) -> Array:
    """For a table: dates and intervals as text, and the rest as numbers."""
    words = axis.dated or (isinstance(axis, Depths) and np.diff(axis.spans).any())
    return np.array(axis.texts) if words else axis.values


def axis_keywords(levels: Levels | Depths, depths: Depths | None) -> dict[str, Any]:
    """The `levels` and `depths` of `CubeKriging`."""
    own = levels.spans if isinstance(levels, Depths) else levels.values
    return {"levels": own, "depths": depths.spans if depths else None}


def read_span(job: Job, levels: Levels) -> Span:
    """LEVEL_START, LEVEL_END and LEVEL_STEP as numbers."""
    order = job.get("DATE_ORDER", "auto")
    start, end = (levels.read(job[name], name, order) for name in SPAN[:2])
    return start, end, job["LEVEL_STEP"]


def read_levels(job: Job, kind: Levels) -> Levels:
    """LEVELS, as levels of this kind."""
    order = job.get("DATE_ORDER", "auto")
    values = np.array([kind.read(text, "LEVELS", order) for text in listed_levels(job)], float)
    return Levels(np.unique(values), kind.dated, kind.name)


def read_spans(job: Job, name: str) -> Depths:
    """LEVELS, where the levels are intervals."""
    return Depths(distinct(read_intervals(listed_levels(job), "LEVELS"))[0], name)


def _count(survey: Survey, columns: Array) -> int:
    """The number of distinct pairs of a place and a row of these columns."""
    return len(distinct(np.column_stack([survey.sites, columns]))[0])


def _own_depths(survey: Survey, span: Span, most: int) -> Depths:
    spans = survey.axes.values[:, -2:]
    known = Depths(distinct(spans)[0], survey.samples.depth_name or survey.axes.name)
    shared = _count(survey, spans) >= _SHARED * len(known) or len(known) <= _ROUND_FILES
    return known.chosen(*span, shared, most)


def _asks_new_intervals(job: Job, survey: Survey) -> bool:
    """Whether the job names an interval that is not one of the data's."""
    asked, known = read_depths(job), survey.axes.depths
    if known is None:
        return False
    texts = [] if survey.axes.levels else [*listed_levels(job), job.get("CHANGE_FROM", "")]
    spans = np.vstack([read_intervals(texts, "LEVELS"), *([asked.spans] if asked else [])])
    return bool(np.diff(spans)[known.find(spans) < 0].any())


def _review_base(job: Job, known: Levels, text: str) -> None:
    """A mistyped year would give the difference from the mean, which looks like a change."""
    base, (first, last) = known.read(text, "CHANGE_FROM", job["DATE_ORDER"]), known.values[[0, -1]]
    if max(base - last, first - base) > last - first:
        job.feedback.warn(
            Message(
                "CHANGE_FROM is {text}, far from the measurements ({first} to {last}), so the "
                "change may show little but the difference from the mean. Check it.",
                text=text,
                first=known.texts[0],
                last=known.texts[-1],
            )
        )


def _announce(job: Job, survey: Survey, wanted: Levels | Depths, known: Array) -> None:
    feedback, first, last = job.feedback, known.min(), known.max()
    feedback.info(Message("Estimating {description}.", description=wanted.describe()))
    if max(wanted.values.min() - last, first - wanted.values.max()) > last - first:
        feedback.warn(
            "Every wanted level is far from the measurements, so the estimates may show "
            "little but the mean. Check LEVELS, LEVEL_START, LEVEL_END and DEPTHS."
        )
    transform = job.get("TRANSFORM", "none")
    if isinstance(wanted, Depths) and transform != "none" and _asks_new_intervals(job, survey):
        feedback.warn(
            Message(
                "With TRANSFORM={name}, the mean over an interval is taken on the transformed "
                "scale, and then turned back. Clear TRANSFORM for a plain mean.",
                name=transform,
            )
        )
