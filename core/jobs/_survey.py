"""The first steps of most jobs: read the points, clean them and project them."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from .._arrays import Array, Indices, Mask, pieces
from .._errors import KrigingError
from .._feedback import Feedback
from .._message import Message
from .._text import listed
from ..cokriging import Variable
from ..inputs import Frame, Samples, Source, Template, choose_frame, level_column, read_samples
from ..model import Boundaries, DriftColumns, Readings
from ._combinations import distances, options_in_use, refuse_pairs
from ._covariates import Covariates
from ._job import Job
from ._layers import SPAN, Layers, no_levels, read_layers
from ._mask import read_boundaries, review_polygons
from ._secondary import read_secondary


@dataclass(frozen=True)
class Survey:
    """What a job has read: clean `samples`, their `sites` in the working coordinates of the
    `frame`, and the `drift` that the `covariates` have there.

    `secondary` holds the other variables for cokriging, each a survey in the same frame. The
    sites are `gridded` if they are the centres of a raster's cells.
    """

    samples: Samples
    frame: Frame
    sites: Array
    drift: Array | None
    covariates: Covariates | None
    secondary: tuple[Survey, ...] = ()
    layers: Layers | None = None
    boundaries: Boundaries | None = None
    gridded: bool = False

    @property
    def values(self) -> Array:
        """The measurements, in the data's units."""
        return self.samples.values

    @property
    def axes(self) -> Layers:
        """The `layers` of a survey that must have some."""
        if self.layers is None:
            raise no_levels()
        return self.layers

    @cached_property
    def readings(self) -> Readings:
        """The same as plain arrays, for the model."""
        samples, named, polygons = self.samples, self.covariates, None
        if self.boundaries:
            polygons = self.boundaries.of_points(self.frame.to_output(samples.points, samples.crs))
        return Readings(
            self.sites,
            samples.values,
            samples.errors,
            samples.censoring,
            self.drift,
            self.layers.values if self.layers else None,
            polygons,
            DriftColumns(named.names, named.groups, named.labels) if named else None,
            self.boundaries,
            {other.samples.field: Variable(other.sites, other.values) for other in self.secondary},
            samples.field,
            self.frame.unit,
            samples.dated,
            self.gridded,
        )

    @property
    def counts(self) -> dict[str, Any]:
        """The results POINTS_USED and POINTS_SKIPPED."""
        used, total = int(self.readings.used.sum()), len(self.samples) + self.samples.skipped
        return {"POINTS_USED": used, "POINTS_SKIPPED": total - used}

    def take(self, keep: Mask | Indices) -> Survey:
        """The chosen samples; the others count as skipped."""
        return replace(
            self,
            samples=self.samples.take(keep),
            sites=self.sites[keep],
            drift=None if self.drift is None else self.drift[keep],
            layers=self.layers and replace(self.layers, values=self.layers.values[keep]),
        )


def read_survey(
    job: Job, feedback: Feedback, classes: bool = False, needs_field: bool = True
) -> Survey:
    """Read INPUT by whichever of the shared parameters the algorithm has.

    With `classes`, the values are classes and not numbers.
    """
    source = job.source("INPUT", feedback.part(0, 0.7))
    job.release("INPUT")
    field = job.get("FIELD") or source.value_field
    if needs_field and not (field or job.get("LEVEL_COLUMNS") or job.declares("FIELDS")):
        raise _no_field(job)
    samples = _read_input(job, source, field, classes, feedback.part(0.7, 0.85))
    _warn_if_not_measured(samples, feedback)
    _warn_if_levels_are_pooled(job, source, samples, feedback)
    frame = choose_frame(
        samples.points[samples.core],
        samples.crs,
        job.projections,
        target_crs=target_crs(job),
        distances=distances(job, samples.has_levels),
        cell_size=job.get("CELL_SIZE"),
        feedback=feedback,
    )
    covariates = Covariates.open(job, frame, feedback, source, samples)
    survey = _placed(samples, source, frame, covariates, feedback.part(0.85, 1))
    secondary = [
        _placed(other, table, frame, survey.covariates, feedback.part(1, 1))
        for other, table in read_secondary(job, survey.samples, feedback.part(1, 1))
    ]
    refuse_pairs(options_in_use(job, levels=samples.has_levels, secondary=bool(secondary)))
    survey = replace(
        survey,
        secondary=tuple(secondary),
        layers=read_layers(job, survey.samples),
        boundaries=read_boundaries(job, frame, feedback),
    )
    if survey.boundaries and survey.readings.polygons is not None:
        review_polygons(survey.boundaries, survey.readings.polygons, feedback)
    feedback.progress(1)
    return survey


def has_points(job: Job) -> bool:
    """Whether the optional INPUT is given, in which case FIELD must be too."""
    valued = job.get("FIELD") or job.get("LEVEL_COLUMNS") or job.get("LOCATIONS") is not None
    if job.get("INPUT") is not None and not valued:
        raise KrigingError("INPUT is given without FIELD. Choose the field of measured values.")
    return job.get("INPUT") is not None


def _no_field(job: Job) -> KrigingError:
    if job.declares("LEVEL_COLUMNS"):
        return KrigingError(
            "FIELD (Value field) is required, unless LEVEL_COLUMNS names a column for each date "
            "or depth, or each column is a station of LOCATIONS."
        )
    return KrigingError(
        "FIELD (Value field) is required, unless each column is a station of LOCATIONS."
    )


def _read_input(
    job: Job, source: Source, field: str | None, classes: bool, feedback: Feedback
) -> Samples:
    wide = job.get("LEVEL_COLUMNS")
    if field and wide:
        feedback.info("The values are those of LEVEL_COLUMNS, in place of FIELD.")
    axes = [job.get(name) for name in ("LEVEL_FIELD", "DEPTH_FIELD", "BOTTOM_FIELD")]
    # Levels change what files a simulation makes, so there they must be asked for.
    asked = not job.declares("ADD_NUGGET") or axes[0] or any(map(job.get, (*SPAN, "DEPTHS")))
    if source.axes and asked and job.declares("DEPTH_FIELD") and not any(axes[1:]):
        axes = list(source.axes) if axes[0] in (None, source.axes[0]) else axes
    several = job.declares("FIELDS") and len(job.get("FIELDS", ())) != 1
    return read_samples(
        source,
        field,
        job.projections,
        x_field=job.get("X_FIELD"),
        y_field=job.get("Y_FIELD"),
        input_crs=job.get("INPUT_CRS"),
        error_field=job.get("ERROR_FIELD"),
        qualifier_field=job.get("QUALIFIER_FIELD"),
        limit_field=job.get("LIMIT_FIELD"),
        marked_field=None if wide or several else field,
        level_field=axes[0],
        depth_field=axes[1],
        bottom_field=axes[2],
        level_columns=wide,
        nodata=job.get("NODATA"),
        decimal=job.get("DECIMAL", "auto"),
        date_order=job.get("DATE_ORDER", "auto"),
        censored=job.get("CENSORED", "model"),
        classes=classes,
        feedback=feedback,
    )


def _placed(
    samples: Samples,
    source: Source,
    frame: Frame,
    covariates: Covariates | None,
    feedback: Feedback,
) -> Survey:
    """The samples that have working coordinates and covariates."""
    survey = Survey(samples, frame, _project(samples, frame, feedback), None, None)
    usable = np.isfinite(survey.sites[:, 0]) & np.isfinite(survey.sites[:, 1])
    _report_lost(usable, Message("cannot be placed in the output CRS"), feedback)
    if covariates:
        drift, lacking = covariates.at_sites(samples, source, usable)
        for name, gaps in lacking.items():
            _report_lost(
                ~gaps | ~usable,
                Message("have no value in the covariate {name!r}", name=name),
                feedback,
            )
            usable &= ~gaps
        if covariates.names:
            survey = replace(survey, drift=drift, covariates=covariates)
    if not usable.any():
        raise KrigingError(
            "No point is left: each lies outside a DRIFT raster's data or the output CRS. Check "
            "the CRS and the extent of each input."
        )
    return survey if usable.all() else survey.take(usable)


def _project(samples: Samples, frame: Frame, feedback: Feedback) -> Array:
    sites = np.empty((len(samples), 2 + frame.sphere))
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
            Message(
                "The field {field!r} looks like {which}, not a measurement. Check FIELD.",
                field=samples.field,
                which=Message("an id") if identifier else "a coordinate",
            )
        )


def _report_lost(kept: Array, reason: str, feedback: Feedback) -> None:
    if lost := int(np.count_nonzero(~kept)):
        feedback.warn(
            Message(
                "Skipped {lost:,} of {count:,} points, which {reason}.",
                lost=lost,
                count=len(kept),
                reason=reason,
            )
        )


def _warn_if_levels_are_pooled(
    job: Job, source: Source, samples: Samples, feedback: Feedback
) -> None:
    if samples.has_levels or not samples.field:
        return
    found = level_column(job.columns(source, feedback.quiet()), samples)
    if found and samples.classes:  # a profile's horizons may all repeat its one class
        distinct = np.unique(np.column_stack([samples.points, samples.values]), axis=0)
        found = found if len(distinct) > found.sites else None
    if found and found.parts:
        feedback.warn(
            Message(
                "The sites repeat: {count:,} points lie at {sites:,} places, and differ in a date "
                "that is split over {parts}. All dates are pooled. Select one, or write them in "
                "one column, as 2024-03-31, which krigecube takes as LEVEL_FIELD.",
                count=len(samples),
                sites=found.sites,
                parts=listed(found.parts),
            )
        )
    elif found and job.declares("LEVEL_FIELD"):
        feedback.warn(
            Message(
                "The sites repeat: {count:,} points lie at {sites:,} places, and differ in "
                "{name!r}. All levels are pooled. Set LEVEL_FIELD to {name!r} to keep them apart, "
                "or select one level.",
                count=len(samples),
                sites=found.sites,
                name=found.name,
            )
        )
    elif found:
        feedback.warn(
            Message(
                "The sites repeat: {count:,} points lie at {sites:,} places, and differ in "
                "{name!r}. All levels are pooled. Select one level, or run krigecube with "
                "LEVEL_FIELD set to {name!r} for a map of each.",
                count=len(samples),
                sites=found.sites,
                name=found.name,
            )
        )


def open_covariates(job: Job, frame: Frame, feedback: Feedback) -> Covariates | None:
    """The covariate rasters of a job that has no measurements, if there are any."""
    return Covariates.open(job, frame, feedback)


def read_template(job: Job) -> Template | None:
    """The grid of TEMPLATE, if one is given."""
    return next((raster.template for raster in job.rasters("TEMPLATE")), None)


def target_crs(job: Job) -> str | None:
    """TARGET_CRS, else the template's."""
    template = read_template(job)
    return job.get("TARGET_CRS") or (template.crs if template else None)
