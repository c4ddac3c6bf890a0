"""Which columns of a lab sheet to map."""

from __future__ import annotations

import re

import numpy as np

from ..._errors import KrigingError
from ..._message import Message
from ...inputs import MarkerColumns, coordinate_pairs, find_column, geometry_column
from .._job import Job
from .._survey import read_survey

# Whole names such as "Lab No." and "sample_id", but not NO3 or N.
_LABEL = re.compile(
    r"((sample|lab|point|site|station|plot|field|core|probe|grid|object|ogc)[\W_]*)?"
    r"(f?id|no|nr|num|number|code|name|)\W*",
    re.IGNORECASE,
)


def named_columns(job: Job, parameter: str) -> list[str]:
    """The columns that a parameter lists, as the table spells them, each once."""
    source = job.source("INPUT")
    return list(dict.fromkeys(find_column(source, n, parameter) for n in job.get(parameter, ())))


def measured_columns(job: Job, secondary: list[str]) -> list[str]:
    """Every column of numbers, but for coordinates, ids, limits and what helps the maps."""
    source = job.source("INPUT")
    names = list(source.columns)
    taken = {name for pair in coordinate_pairs(names) for name in (pair.x, pair.y)}
    if not source.id_field:
        taken.update(find_column(source, job[p], p) for p in ("X_FIELD", "Y_FIELD") if job[p])
    marked = job.columns(source, job.feedback).marked_by(
        job["QUALIFIER_FIELD"], job["LIMIT_FIELD"], None
    )
    taken.update([source.id_field, *MarkerColumns(source, marked.marking).all()])
    taken.update([geometry_column(names) or "", *named_columns(job, "DRIFT_FIELDS"), *secondary])
    chosen = [name for name in names if name not in taken and _is_measured(job, name)]
    if not chosen:
        raise KrigingError("No column holds measurements. Choose the columns in FIELDS.")
    if others := ", ".join(repr(name) for name in names if name not in {*chosen, *taken}):
        job.feedback.info(
            Message(
                "These columns hold text, sample numbers or one value, and are not mapped: "
                "{others}. To map one, name it in FIELDS.",
                others=others,
            )
        )
    return chosen


def _is_measured(job: Job, name: str) -> bool:
    """A column of mostly numbers counts even if it does not read, so that its fault is told."""
    if _LABEL.fullmatch(name.strip()):
        return False
    quiet = job.feedback.quiet()
    try:
        samples = read_survey(job.variant({"FIELD": name}, feedback=quiet), quiet).samples
    except KrigingError:
        cells = [
            str(cell).strip() for cell in job.source("INPUT").columns[name] if cell is not None
        ]
        numbers = sum(bool(re.fullmatch(r"[-+<> ]*\d*[.,]?\d+", cell)) for cell in cells)
        return 2 * numbers > sum(map(bool, cells))
    counted = len(samples) > 9 and (np.diff(np.sort(samples.values)) == 1).all()
    placed = any(np.array_equal(samples.values, axis) for axis in samples.points.T)
    return bool(np.ptp(samples.values)) and not (counted or placed)
