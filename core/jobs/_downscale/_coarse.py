"""Reads the means to downscale: the cells of a raster, or polygons."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._arrays import Array, Indices
from ..._errors import KrigingError
from ..._feedback import Feedback
from ..._grid import Grid
from ..._message import Message
from ...geometry import Region
from ...inputs import Period
from .._job import Job
from .._raster_cells import band_period, north_up, read_cells, variable_name


@dataclass(frozen=True)
class Coarse:
    """The means that are known, of `total` areas in all.

    `rows` number them among the flattened cells of `grid`, or else among the features, whose
    `polygons` are those with a mean.
    """

    values: Array
    rows: Indices
    total: int
    crs: str | None
    field: str
    grid: Grid | None = None
    polygons: tuple[Region, ...] = ()
    period: Period | None = None

    @property
    def cells(self) -> Indices:
        """The row and column of each known cell of a raster."""
        return np.column_stack(np.divmod(self.rows, self.grid.counts[0] if self.grid else 1))

    def points(self) -> Array:
        """The centres of the known cells, or the vertices of the polygons."""
        if self.grid:
            return self.grid.start + self.cells[:, ::-1] * self.grid.step
        return np.concatenate([polygon.starts for polygon in self.polygons])

    def regions(self) -> tuple[Region, ...]:
        """The outline of each area."""
        if not self.grid:
            return self.polygons
        corners = np.array([[-1, -1], [1, -1], [1, 1], [-1, 1]]) * self.grid.step / 2
        return tuple(Region([[centre + corners]]) for centre in self.points())


def read_coarse(job: Job, feedback: Feedback) -> Coarse:
    """INPUT, or else AREAS and FIELD."""
    if (job["INPUT"] is None) == (job["AREAS"] is None):
        raise KrigingError(
            "Give the means in one way: either a coarse raster as INPUT, or polygons as AREAS with "
            "their FIELD."
        )
    coarse = _polygons(job, feedback) if job["INPUT"] is None else _raster(job, feedback)
    feedback.info(
        Message(
            "Read the means of {count:,} areas; {skipped:,} have no data.",
            count=len(coarse.rows),
            skipped=coarse.total - len(coarse.rows),
        )
    )
    return coarse


def _raster(job: Job, feedback: Feedback) -> Coarse:
    (source,) = job.rasters("INPUT")
    if job["FIELD"]:
        feedback.warn("FIELD has no effect on a raster. BAND chooses its band.")
    grid, cells = north_up(source.template), read_cells(job, source, feedback).ravel()
    rows, crs = np.flatnonzero(np.isfinite(cells)), job.get("INPUT_CRS", source.template.crs)
    name, period = variable_name(source, job["BAND"]), band_period(job, source, feedback)
    return Coarse(cells[rows], rows, grid.size, crs, name, grid, period=period)


def _polygons(job: Job, feedback: Feedback) -> Coarse:
    if not job["FIELD"]:
        raise KrigingError("AREAS needs FIELD, the field that holds each polygon's mean.")
    features, crs = job.polygons("AREAS")
    if not features:
        raise KrigingError("AREAS has no polygons. Check its selection and its filter.")
    columns = job.columns(job.table("AREAS"), feedback)
    name = columns.find(job["FIELD"], "FIELD")
    values, regions = columns.numbers(name), [Region(feature) for feature in features]
    drawn = np.array([len(region.starts) > 0 for region in regions])
    if not len(rows := np.flatnonzero(np.isfinite(values) & drawn)):
        raise KrigingError(
            "No polygon of AREAS has both a shape and a value of {name!r}. Check FIELD.", name=name
        )
    columns.reader.check_codes(values[rows], name)
    if len(rows) < len(features):
        feedback.warn(
            Message(
                "Skipped {count:,} features of AREAS that have no value or no shape.",
                count=len(features) - len(rows),
            )
        )
    polygons = tuple(regions[row] for row in rows)
    return Coarse(
        values[rows], rows, len(features), job.get("INPUT_CRS", crs), name, None, polygons
    )
