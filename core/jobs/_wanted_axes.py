"""The levels and depths of a job that may run with or without points."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._errors import KrigingError
from ..cube import CubeModel, Depths, Levels
from ._job import Job
from ._layers import LEVEL_VALUES, SPAN, listed_levels, read_depths
from ._levels import no_metric_intervals, read_levels, read_span, wanted_depths, wanted_levels
from ._survey import Survey

_OF_POINTS = (
    *("LEVEL_FIELD", "LEVEL_COLUMNS", "DEPTH_FIELD", "BOTTOM_FIELD"),
    *("SECONDARY", "SECONDARY_FIELDS"),
)


class WantedAxes(NamedTuple):
    """The `levels`, which may be depths alone, and any `depths` beside them."""

    levels: Levels | Depths
    depths: Depths | None


def wanted_axes(job: Job, survey: Survey | None) -> WantedAxes | None:
    """Those of a survey that has levels, or without points those that the parameters give."""
    if survey is None:
        return _typed_axes(job)
    if survey.layers is None:
        return None
    return WantedAxes(wanted_levels(job, survey), wanted_depths(job, survey))


def _typed_axes(job: Job) -> WantedAxes | None:
    """LEVELS, or those from LEVEL_START to LEVEL_END, by default 1 apart; and the DEPTHS."""
    if name := next((name for name in _OF_POINTS if job[name] is not None), None):
        raise KrigingError("{name} needs measurements. Give INPUT, or clear it.", name=name)
    depths, saved = read_depths(job), job.saved_model
    dated = saved.levels.get("dated") if saved and saved.levels else None
    if texts := listed_levels(job):
        dated = not _is_number(texts[0]) if dated is None else bool(dated)
        return WantedAxes(read_levels(job, Levels(np.zeros(1), dated)), depths)
    if job["LEVEL_START"] is not None:
        dated = not _is_number(job["LEVEL_START"]) if dated is None else bool(dated)
        kind = Levels(np.zeros(1), dated, "level")
        start, end, step = read_span(job, kind)
        first = replace(kind, values=np.array([start]))
        return WantedAxes(first.chosen(start, end, step or 1.0, shared=True), depths)
    given = [name for name in (*SPAN, *(() if depths else LEVEL_VALUES)) if job[name] is not None]
    given += ["DEPTHS"] if depths and dated else []
    given += ["COUPLING"] if not depths and job["COUPLING"] != "auto" else []
    if given:
        raise KrigingError(
            "Without points, {name} needs LEVEL_START. Set that, or clear this.", name=given[0]
        )
    return WantedAxes(depths, None) if depths else None


def check_typed_depths(model: CubeModel, axes: WantedAxes) -> None:
    """Refuse depths that the model cannot give."""
    if axes.depths and model.depth_range is None:
        raise KrigingError(
            "DEPTHS beside LEVEL_START need a model with a depth. Set DEPTH_RANGE, or clear one "
            "of the two."
        )
    spans = [axis.spans for axis in axes if isinstance(axis, Depths)]
    if model.coupling == "metric" and spans and np.diff(spans[0]).any():
        raise no_metric_intervals()


def _is_number(text: str) -> bool:
    try:
        float(text)
    except ValueError:
        return False
    return True
