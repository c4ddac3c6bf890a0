"""The first steps of most jobs: read the points, clean them and project them."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._arrays import Array, pieces
from .._errors import KrigingError
from .._feedback import Feedback
from ..inputs import Frame, Samples, Template, choose_frame, read_samples
from ._covariates import Covariates
from ._job import Job


@dataclass(frozen=True)
class Survey:
    """Clean `samples`, their `sites` in working coordinates, and the `drift` values there."""

    samples: Samples
    frame: Frame
    sites: Array
    drift: Array | None
    covariates: Covariates | None

    @property
    def values(self) -> Array:
        """The measurements, in the data's units."""
        return self.samples.values

    @property
    def counts(self) -> dict[str, Any]:
        """The results POINTS_USED and POINTS_SKIPPED."""
        return {"POINTS_USED": len(self.samples), "POINTS_SKIPPED": self.samples.skipped}


def read_survey(job: Job, feedback: Feedback) -> Survey:
    """Read INPUT by whichever of the shared parameters the algorithm has."""
    samples = read_samples(
        job.source("INPUT", feedback.part(0, 0.7)),
        job.get("FIELD"),
        job.projections,
        x_field=job.get("X_FIELD"),
        y_field=job.get("Y_FIELD"),
        input_crs=job.get("INPUT_CRS"),
        error_field=job.get("ERROR_FIELD"),
        level_field=job.get("LEVEL_FIELD"),
        nodata=job.get("NODATA"),
        decimal=job.get("DECIMAL", "auto"),
        date_order=job.get("DATE_ORDER", "auto"),
        feedback=feedback.part(0.7, 0.85),
    )
    job.release("INPUT")
    _warn_if_not_measured(samples, feedback)
    frame = choose_frame(
        samples.points[samples.core],
        samples.crs,
        job.projections,
        target_crs=target_crs(job),
        feedback=feedback,
    )
    sites = _project(samples, frame, feedback.part(0.85, 1))
    usable = np.isfinite(sites[:, 0]) & np.isfinite(sites[:, 1])
    _report_lost(usable, "cannot be placed in the output CRS", feedback)
    covariates, drift = open_covariates(job, frame, feedback), None
    if covariates:
        drift = covariates.at(samples.points, samples.crs)
        for name, column in zip(covariates.names, drift.T):
            covered = ~np.isnan(column)
            _report_lost(covered | ~usable, f"have no value in the covariate {name!r}", feedback)
            usable &= covered
    if not usable.any():
        raise KrigingError(
            "No point is left: each lies outside a DRIFT raster's data or the output CRS. Check "
            "the CRS and the extent of each input."
        )
    if not usable.all():
        samples, sites = samples.take(usable), sites[usable]
        drift = None if drift is None else drift[usable]
    feedback.progress(1)
    return Survey(samples, frame, sites, drift, covariates)


def _project(samples: Samples, frame: Frame, feedback: Feedback) -> Array:
    sites = np.empty(samples.points.shape)
    for piece in pieces(len(sites), 250_000):
        feedback.progress(piece.start / len(sites))
        sites[piece] = frame.to_working(samples.points[piece], samples.crs)
    return sites


def _warn_if_not_measured(samples: Samples, feedback: Feedback) -> None:
    """A dialog starts on the layer's first field, which is seldom the measurement."""
    identifier = samples.field.casefold() in ("fid", "id", "objectid", "ogc_fid")
    coordinate = any(np.array_equal(samples.values, axis) for axis in samples.points.T)
    if samples.field and (identifier or coordinate):
        feedback.warn(
            f"The field {samples.field!r} looks like {'an id' if identifier else 'a coordinate'}, "
            "not a measurement. Check FIELD."
        )


def _report_lost(kept: Array, reason: str, feedback: Feedback) -> None:
    if lost := int(np.count_nonzero(~kept)):
        feedback.warn(f"Skipped {lost:,} of {len(kept):,} points, which {reason}.")


def open_covariates(job: Job, frame: Frame, feedback: Feedback) -> Covariates | None:
    """The DRIFT rasters, if there are any."""
    rasters = job.rasters("DRIFT")
    for raster in rasters:
        if not raster.template.crs:
            feedback.warn(
                f"The covariate {raster.name!r} has no CRS; it is taken to be the output's."
            )
        if raster.bands > 1:
            feedback.info(f"Using the first of the {raster.bands} bands of {raster.name!r}.")
    bilinear = job.get("DRIFT_SAMPLING", "bilinear") == "bilinear"
    return Covariates(rasters, frame, bilinear, feedback) if rasters else None


def read_template(job: Job) -> Template | None:
    """The grid of TEMPLATE, if one is given."""
    return next((raster.template for raster in job.rasters("TEMPLATE")), None)


def target_crs(job: Job) -> str | None:
    """TARGET_CRS, else the template's."""
    template = read_template(job)
    return job.get("TARGET_CRS") or (template.crs if template else None)
