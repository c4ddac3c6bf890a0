"""Reads the points that new sites are to be chosen from."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._arrays import Array, Indices
from ..._errors import KrigingError
from ..._feedback import Feedback
from ..._message import Message
from ...geometry import thin
from ...inputs import Samples, choose_frame, read_samples
from .._canvas import Canvas
from .._combinations import distances
from .._covariates import Covariates
from .._job import Job
from .._survey import Survey, target_crs

_TYPICAL_LEVELS = 12


class Candidates(NamedTuple):
    """Usable candidates in working coordinates, with their rows in the layer and their drift."""

    points: Array
    rows: Indices
    drift: Array | None


def read_candidates(job: Job, feedback: Feedback) -> Samples | None:
    """CANDIDATES, if given. A table may use the coordinate columns named for INPUT."""
    if job.get("CANDIDATES") is None:
        return None
    source = job.source("CANDIDATES", feedback)
    named = {"x_field": job.get("X_FIELD"), "y_field": job.get("Y_FIELD")}
    if source.points is not None or not all(name in source.columns for name in named.values()):
        named = {}
    if job.get("INPUT") is None:
        named["input_crs"] = job.get("INPUT_CRS")
    try:
        options = {"decimal": job["DECIMAL"], "feedback": feedback.quiet(), **named}
        return read_samples(source, None, job.projections, **options)
    except KrigingError as error:
        raise KrigingError("CANDIDATES: {error}", error=error) from None


def as_area(job: Job, samples: Samples | None, feedback: Feedback) -> Survey | None:
    """The candidates as the points that the grid is to cover, if nothing else says where it is."""
    if samples is None or any(job.get(name) is not None for name in ("EXTENT", "MASK", "TEMPLATE")):
        return None
    points, crs = samples.points, samples.crs
    frame = choose_frame(
        points[samples.core],
        crs,
        job.projections,
        target_crs=target_crs(job),
        distances=distances(job, False),
        feedback=feedback,
    )
    return Survey(samples, frame, frame.to_working(points, crs), None, None)


def place_candidates(
    samples: Samples,
    survey: Survey | None,
    canvas: Canvas,
    levels: Array | None,
    feedback: Feedback,
) -> Candidates:
    """Those that have a position and covariates."""
    crs = samples.crs or (survey.samples.crs if survey else None)
    if canvas.frame.crs and not samples.crs:
        other = Message("that of the existing sites") if crs else Message("the output's")
        feedback.warn(Message("CANDIDATES has no CRS; it is taken to be {other}.", other=other))
    points = canvas.frame.to_working(samples.points, crs)
    covariates = canvas.covariates
    drift = typical_drift(covariates, samples.points, crs, levels) if covariates else None
    usable = np.isfinite(points if drift is None else np.hstack([points, drift])).all(axis=1)
    reason = Message("no position in the output CRS or no value in a DRIFT raster")
    if not usable.any():
        raise KrigingError(
            "Every candidate has {reason}. Check the CRS of each input.", reason=reason
        )
    if lost := samples.skipped + int(np.count_nonzero(~usable)):
        feedback.warn(
            Message("Skipped {lost:,} candidates, which have {reason}.", lost=lost, reason=reason)
        )
    return Candidates(
        points[usable], samples.rows[usable], None if drift is None else drift[usable]
    )


def typical_drift(
    covariates: Covariates, points: Array, crs: str | None, levels: Array | None
) -> Array:
    """The covariates at points. For those that change by date, the mean on some of the levels."""
    if levels is None or not covariates.by_date:
        return covariates.at(points, crs)
    drift = covariates.at_layers(points, thin(levels, _TYPICAL_LEVELS), crs)
    counts = np.isfinite(drift).sum(axis=0)
    return np.nansum(drift, axis=0) / np.where(counts, counts, np.nan)
