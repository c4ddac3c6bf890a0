"""Whether a job's bands are instants, period means or changes."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, cast

import numpy as np

from .._arrays import Array
from .._dates import has_clock
from .._errors import KrigingError
from .._message import Message
from ..cube import Depths, Levels
from ..inputs import read_intervals
from ._combinations import nonlinear_option, refuse_nonlinear
from ._job import Job
from ._layers import listed_levels
from ._survey import Survey

_SECOND = 1 / 86_400
_LONGEST_PAUSE = 0.7  # of a period: with a longer one, its readings are no record of it
_SURVEY = 0.5  # days: the longest survey that its date alone stands for


def with_support(job: Job, survey: Survey, wanted: Levels | Depths) -> Levels | Depths:
    """The wanted bands as LEVEL_SUPPORT and CHANGE_FROM make them."""
    known = survey.axes.levels
    if isinstance(wanted, Depths) or known is None:
        if job["LEVEL_SUPPORT"] == "period":
            raise KrigingError(
                "LEVEL_SUPPORT=period is for dates and single depths. Clear it, and give the "
                "intervals to average over in DEPTHS."
            )
        return _as_changes(job, wanted, read_base(job, survey, wanted))
    periods = wanted.as_periods(job["LEVEL_STEP"])
    # A list has no step, and whoever lists two dates means those days, not the time between them.
    if days := job["LEVEL_SUPPORT"] == "auto" and bool(listed_levels(job)):
        periods = replace(periods, ends=np.minimum(np.asarray(periods.ends), periods.values + 1))
    if _wants_periods(job, known, periods):
        wanted = periods
        job.feedback.info(
            Message(
                "Each band is the mean from its level until {end}. For the value at each level, "
                "set LEVEL_SUPPORT to instant.",
                end=Message("a day later") if days else Message("the next"),
            )
        )
    elif texts := listed_levels(job):
        found = [_instant(job, known, text, "LEVELS") for text in texts]
        wanted = replace(wanted, values=np.unique(found))
    return _as_changes(job, wanted, read_base(job, survey, wanted))


def read_base(
    job: Job, survey: Survey, wanted: Levels | Depths | None = None
) -> Levels | Depths | None:
    """CHANGE_FROM, as one band like the `wanted` ones."""
    text, known = job["CHANGE_FROM"], survey.axes.levels
    if text is None:
        return None
    refuse_nonlinear(job, "CHANGE_FROM")
    if known is None:
        spans = read_intervals([text], "CHANGE_FROM")
        return Depths(spans, survey.axes.name)
    if not isinstance(wanted, Levels) or wanted.ends is None:
        return replace(known, values=np.array([_instant(job, known, text, "CHANGE_FROM")]))
    start = np.array([known.read(text, "CHANGE_FROM", job["DATE_ORDER"])], dtype=float)
    nearest = np.abs(wanted.values - start).argmin()
    return replace(known, values=start, ends=start + (wanted.ends - wanted.values)[nearest])


def base_span(base: Levels | Depths | None) -> Array | None:
    """The `since` of `CubeKriging.tiles`."""
    if base is None:
        return None
    if isinstance(base, Depths):
        return base.spans[0]
    return np.append(base.values, base.values if base.ends is None else base.ends)


def drift_breaks(survey: Survey) -> Array:
    """The levels at which a dated covariate goes from one band to the next."""
    return survey.covariates.breaks if survey.covariates else np.empty(0)


def support_keywords(levels: Levels | Depths, survey: Survey) -> dict[str, Any]:
    """Those of `CubeKriging.tiles` that make the bands period means or changes."""
    breaks = drift_breaks(survey)
    return {"ends": levels.ends, "since": base_span(levels.base), "drift_breaks": breaks}


def support_metadata(levels: Levels | Depths) -> dict[str, str]:
    """What a raster's metadata gain, unless its bands are instants."""
    tags = {} if levels.ends is None else {"LEVEL_SUPPORT": "period"}
    return {**tags, "CHANGE_FROM": levels.base.texts[0]} if levels.base else tags


def check_covariates(survey: Survey, levels: Levels | Depths) -> None:
    """Warn of the bands that a dated covariate does not cover, and refuse if that is all."""
    if survey.covariates:
        survey.covariates.check_levels(levels.values)
    if survey.covariates and levels.base:
        survey.covariates.check_levels(levels.base.values)


def _wants_periods(job: Job, known: Levels, periods: Levels) -> bool:
    if job["LEVEL_SUPPORT"] == "period":
        refuse_nonlinear(job, "LEVEL_SUPPORT=period")
    if job["LEVEL_SUPPORT"] != "auto":
        return job["LEVEL_SUPPORT"] == "period"
    ends = np.asarray(periods.ends)
    lengths = ends - periods.values
    # One band with no step stands for its whole day only if it starts at midnight.
    stepless = len(periods) == 1 and job["LEVEL_STEP"] is None and periods.values[0] % 1
    if not known.dated or stepless or lengths.min() < 1 - _SECOND:
        return False
    # A daily reading stands for its day, so the map of that day is no mere midnight value.
    if len(known) < 2 or np.median(np.diff(known.values)) >= 1 - _SECOND:
        return False
    if not _are_closer(known.values, periods.values, ends):
        return False
    if option := nonlinear_option(job):
        job.feedback.warn(
            Message(
                "Each band is the value at its first moment, since period means do not go with "
                "{option}. Clear that for means, or set LEVEL_SUPPORT to instant.",
                option=option,
            )
        )
    return not option


def _are_closer(levels: Array, starts: Array, ends: Array) -> bool:
    """Whether readings at these levels are spread through most of the periods that have any."""
    first, stop = (np.searchsorted(levels, edges - _SECOND / 2) for edges in (starts, ends))
    pauses = [
        np.diff(levels[a:b], append=levels[a] + length).max() / length
        for a, b, length in zip(first, stop, ends - starts)
        if b > a
    ]
    if pauses:
        return bool(np.median(pauses) <= _LONGEST_PAUSE)
    # The bands lie in a gap or beyond the record, so periods of their length are laid over it.
    length = float(np.median(ends - starts))
    starts = levels[0] + length * np.unique((levels - levels[0] + _SECOND) // length)
    return _are_closer(levels, starts, starts + length)


def _instant(job: Job, known: Levels, text: str, parameter: str) -> float:
    """A typed level. A date alone means that day's survey, if its readings make a short one."""
    level = cast(float, known.read(text, parameter, job["DATE_ORDER"]))
    if not known.dated or has_clock(text):
        return level
    day = known.values[(known.values >= level) & (known.values < level + 1)]
    if not len(day) or day[0] == level or day[-1] - day[0] > _SURVEY:
        return level
    middle = replace(known, values=day[[len(day) // 2]])
    job.feedback.info(
        Message(
            "In {parameter}, {text} is taken as the middle of that day's survey, {middle}.",
            parameter=parameter,
            text=text,
            middle=middle.texts[0],
        )
    )
    return float(middle.values[0])


def _as_changes(job: Job, wanted: Levels | Depths, base: Any) -> Levels | Depths:
    """The bands but the base's own, whose change is 0."""
    if base is None:
        return wanted
    if isinstance(wanted, Depths):
        same = base.find(wanted.spans) >= 0
    else:
        same = np.abs(wanted.values - base.values[0]) <= wanted.slack
    if same.all():
        raise KrigingError(
            "The only level to map is CHANGE_FROM itself. Give the other one in LEVELS."
        )
    job.feedback.info(Message("Each band is the change from {base}.", base=base.labels[0]))
    return replace(wanted.take(np.flatnonzero(~same)), base=base)
