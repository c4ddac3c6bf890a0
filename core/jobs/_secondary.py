"""Reads the secondary variables of cokriging."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .._errors import KrigingError
from .._feedback import Feedback
from .._message import Message
from ..inputs import Samples, Source, listed, quoted, read_samples
from ._job import Job
from ._saved_model import saved_secondary_fields

MAX_SECONDARY = 8
# Two variables whose correlation is this close to 1 are one variable in two units.
_SAME = 1e-9


def secondary_fields(job: Job) -> list[str]:
    """The names that SECONDARY_FIELDS lists."""
    return [name.strip() for name in job.get("SECONDARY_FIELDS", "").split(";") if name.strip()]


def read_secondary(job: Job, primary: Samples, feedback: Feedback) -> list[tuple[Samples, Source]]:
    """Each variable of SECONDARY_FIELDS that adds something, with the source it is from."""
    own_layer = job.get("SECONDARY") is not None
    fields = secondary_fields(job)
    saved = [] if fields else saved_secondary_fields(job)
    if not (fields or saved or own_layer):
        return []
    name = "SECONDARY" if own_layer else "INPUT"
    source = job.source(name, feedback)
    job.release(name)
    fields = fields or (saved if set(saved) <= set(source.columns) else [])
    if own_layer and not fields:
        raise KrigingError(
            "SECONDARY is set, but SECONDARY_FIELDS names none of its fields. Choose from: "
            "{listed}.",
            listed=listed(list(source.columns)),
        )
    if len(fields) > MAX_SECONDARY:
        raise KrigingError(
            "SECONDARY_FIELDS names {count} fields; the limit is {max_secondary}. Keep those that "
            "go best with the value field.",
            count=len(fields),
            max_secondary=MAX_SECONDARY,
        )
    kept: list[Samples] = []
    for field in fields:
        samples = _read(job, source, field, primary, own_layer, feedback)
        if not np.ptp(samples.values):
            feedback.warn(
                Message(
                    "The secondary variable {field} is left out: it has the same value everywhere.",
                    field=quoted(samples.field),
                )
            )
        elif twin := next((other for other in (primary, *kept) if _repeats(samples, other)), None):
            feedback.warn(
                Message(
                    "The secondary variable {field} is left out: it repeats {field2}.",
                    field=quoted(samples.field),
                    field2=quoted(twin.field),
                )
            )
        else:
            kept.append(samples)
    return [(samples, source) for samples in kept]


def _read(
    job: Job, source: Source, field: str, primary: Samples, own_layer: bool, feedback: Feedback
) -> Samples:
    """A table of its own may use the coordinate columns and the CRS of the measurements."""
    x, y = job.get("X_FIELD"), job.get("Y_FIELD")
    if own_layer and (source.points is not None or not {x, y} <= set(source.columns)):
        x = y = None
    samples = read_samples(
        source,
        field,
        job.projections,
        x_field=x,
        y_field=y,
        input_crs=None if own_layer else job.get("INPUT_CRS"),
        # The named qualifiers are those of the value field, and must not pass for this one's.
        qualifier_field=None if own_layer else job.get("QUALIFIER_FIELD"),
        limit_field=None if own_layer else job.get("LIMIT_FIELD"),
        marked_field=job.get("FIELD") or source.value_field,
        nodata=job.get("NODATA"),
        decimal=job.get("DECIMAL", "auto"),
        censored=job.get("CENSORED", "model"),
        parameter="SECONDARY_FIELDS",
        feedback=feedback,
    ).substituted(feedback)
    if primary.crs and not samples.crs:
        feedback.warn("SECONDARY has no CRS; it is taken to be that of the measurements.")
        return replace(samples, crs=primary.crs)
    if samples.crs and not primary.crs and not job.get("TARGET_CRS"):
        if job.projections.describe(samples.crs).geographic:
            raise KrigingError(
                "SECONDARY is in longitude and latitude, but the measurements have no CRS. Set "
                "INPUT_CRS."
            )
        feedback.warn("The measurements have no CRS; they are taken to be in that of SECONDARY.")
    return samples


def _repeats(samples: Samples, other: Samples) -> bool:
    """Whether a variable is another one over again, at the same places, perhaps in other units."""
    if len(samples) < 3 or not np.array_equal(samples.points, other.points):
        return False
    pairs = [(samples.values, other.values)]
    if np.array_equal(np.sort(samples.rows), np.sort(other.rows)):  # repeats sort by their values
        pairs.append((samples.values[samples.rows.argsort()], other.values[other.rows.argsort()]))
    return bool(np.ptp(other.values)) and any(
        abs(np.corrcoef(a, b)[0, 1]) > 1 - _SAME for a, b in pairs
    )
