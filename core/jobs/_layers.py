"""The dates and depths of a survey's readings."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from .._arrays import Array
from .._errors import KrigingError
from .._limits import MAX_BANDS
from .._message import Message
from ..cube import Depths, Levels, distinct
from ..inputs import Samples, read_intervals
from ._job import Job

SPAN = ("LEVEL_START", "LEVEL_END", "LEVEL_STEP", "LEVELS")
LEVEL_VALUES = ("LEVEL_RANGE", "DEPTH_RANGE", "SPACE_SHARE", "LEVEL_SHARE")


@dataclass(frozen=True, eq=False)
class Layers:
    """A row of `values` for each reading: a level; or a top and a bottom; or all three.

    `levels` and `depths` are the distinct ones. Single depths alone count as levels, unless the
    job is to find means over intervals. `name` is that of the first axis's field.
    """

    values: Array
    levels: Levels | None
    depths: Depths | None
    name: str

    @classmethod
    def of(cls, samples: Samples) -> Layers:
        """Those of samples that have any."""
        heights, spans = samples.levels, samples.depths
        if heights is None and spans is not None and not np.diff(spans).any():
            heights, spans = spans[:, 0], None
        name = samples.level_name or samples.depth_name
        return cls(
            np.column_stack([axis for axis in (heights, spans) if axis is not None]),
            None if heights is None else Levels(np.unique(heights), samples.dated, name),
            None if spans is None else Depths(distinct(spans)[0], samples.depth_name),
            name,
        )

    def as_intervals(self) -> Layers:
        """Single depths as intervals of no thickness, so that the targets may be thick ones."""
        spans = self.values[:, [0, 0]]
        return replace(
            self, values=spans, levels=None, depths=Depths(distinct(spans)[0], self.name)
        )


def read_layers(job: Job, samples: Samples) -> Layers | None:
    """The samples' layers, checked against the parameters; None if they have no levels."""
    if not samples.has_levels:
        _refuse_level_parameters(job)
        return None
    layers, asked = Layers.of(samples), read_depths(job)
    axes = [axis for axis in (layers.levels, layers.depths) if axis]
    job.feedback.info(
        Message("The measurements have {names}.", names=" and ".join(a.describe() for a in axes))
    )
    if asked and samples.dated and not layers.depths:
        raise KrigingError("DEPTHS needs measurements with a depth. Set DEPTH_FIELD, or clear it.")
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
    thick = asked and not layers.depths and np.diff(asked.spans).any()
    return layers.as_intervals() if thick else layers


def read_depths(job: Job) -> Depths | None:
    """DEPTHS, if it is given."""
    return Depths(read_intervals(job["DEPTHS"])) if job.get("DEPTHS") else None


def listed_levels(job: Job) -> list[str]:
    """Each of LEVELS as it was typed."""
    if job.get("LEVELS") is None:
        return []
    if given := [name for name in SPAN[:-1] if job[name] is not None]:
        raise KrigingError("Set either LEVELS or {name}, not both.", name=given[0])
    texts = [text.strip() for text in job["LEVELS"].split(";") if text.strip()]
    if not 0 < len(texts) <= MAX_BANDS:
        raise KrigingError(
            "LEVELS must list from 1 to {max_bands:,} dates or numbers, separated by semicolons.",
            max_bands=MAX_BANDS,
        )
    return texts


def no_levels() -> KrigingError:
    """The error of a job that needs levels and has none."""
    return KrigingError(
        "LEVEL_FIELD (Date, time or depth field) is required, unless LEVEL_COLUMNS names a "
        "column for each date or depth."
    )


def _refuse_level_parameters(job: Job) -> None:
    if job.algorithm.name == "krigecube":
        raise no_levels()
    named = (*LEVEL_VALUES, *SPAN, "DEPTHS", "TARGET_LEVEL_FIELD", "CHANGE_FROM")
    given = [name for name in named if job.get(name) is not None]
    given += ["COUPLING"] * (job.get("COUPLING", "auto") != "auto")
    given += ["LEVEL_SUPPORT"] * (job.get("LEVEL_SUPPORT") == "period")
    if given:
        raise KrigingError(
            "{given} needs a LEVEL_FIELD. Set that, or clear this.",
            given=given[0],
        )
