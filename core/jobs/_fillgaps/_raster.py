"""Reads the raster to fill as a survey, and chooses the output grid."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._arrays import Array, pieces
from ..._errors import KrigingError
from ..._feedback import Feedback
from ..._grid import Grid
from ..._message import Message
from ...inputs import (
    Period,
    Samples,
    Template,
    check_resources,
    choose_frame,
    choose_grid,
    geotransform,
    raster_dtype,
)
from .._canvas import Canvas
from .._covariates import Covariates
from .._job import Job
from .._mask import read_mask
from .._raster_cells import band_period, exact_dtype, north_up, read_cells, variable_name
from .._survey import Survey

_BYTES_PER_CELL = 100  # mostly the FFT's, on an embedding four times the raster's size


class Raster(NamedTuple):
    """North-up `cells` with NaN for gaps. The survey's `rows` number the cells, flattened."""

    cells: Array
    grid: Grid
    survey: Survey
    period: Period | None


def read_raster(job: Job, feedback: Feedback) -> Raster:
    """INPUT's cells, and the known ones as samples at their centres."""
    (source,) = job.rasters("INPUT")
    grid = north_up(source.template)
    height, width = grid.shape
    cells = read_cells(job, source, feedback.part(0, 0.5))
    # By x, then y, as point layers are sorted: the same data then give the same fitted model.
    columns, rows = np.nonzero(np.isfinite(cells[::-1].T))
    rows = height - 1 - rows
    check_resources(sites=len(rows), memory=_BYTES_PER_CELL * grid.size)
    xs, ys = grid.axes()
    points, crs = (
        np.column_stack([xs[columns], ys[rows]]),
        job.get("INPUT_CRS", source.template.crs),
    )
    samples = Samples(
        points, cells[rows, columns], rows * width + columns, np.ones(len(rows), bool)
    )
    field = variable_name(source, job["BAND"])
    samples = replace(samples, crs=crs, field=field, skipped=grid.size - len(rows))
    feedback.info(
        Message(
            "Read {count:,} known cells and {skipped:,} with no data.",
            count=len(rows),
            skipped=samples.skipped,
        )
    )
    frame = choose_frame(points, crs, job.projections, target_crs=crs, feedback=feedback)
    sites = np.empty_like(points)
    for part in pieces(len(points), 2**19):
        feedback.check()
        sites[part] = frame.to_working(points[part])
    usable, drift = np.isfinite(sites).all(axis=1), None
    if covariates := Covariates.open(job, frame, feedback, samples=samples):
        drift, lacking = covariates.at_sites(samples, None, usable)
        usable &= ~np.any(list(lacking.values()), axis=0)
        covariates, drift = (covariates, drift) if covariates.names else (None, None)
    if not usable.all():
        _report_unusable(usable, feedback)
        samples, sites = samples.take(usable), sites[usable]
        drift = None if drift is None else drift[usable]
    period = band_period(job, source, feedback)
    return Raster(cells, grid, Survey(samples, frame, sites, drift, covariates), period)


def _report_unusable(usable: Array, feedback: Feedback) -> None:
    reason = Message("where a DRIFT raster has no data, or off the globe")
    if not usable.any():
        raise KrigingError(
            "Every known cell lies {reason}. Check the CRS of each input.", reason=reason
        )
    feedback.warn(
        Message(
            "{total:,} known cells do not inform the estimates: they lie {reason}.",
            total=np.sum(~usable),
            reason=reason,
        )
    )


def choose_output(job: Job, raster: Raster, feedback: Feedback) -> Canvas:
    """The raster's own grid, a refinement of it, or cells of CELL_SIZE."""
    frame, (width, height) = raster.survey.frame, raster.grid.counts
    factor, size, extent = _refinement(job, raster.grid), None, job["EXTENT"]
    left, dx, _, top, _, dy = geotransform(raster.grid)
    template: Template | None = None
    if factor:
        template = Template(
            (left, dx / factor, 0, top, 0, dy / factor), width * factor, height * factor
        )
    else:
        size = job["CELL_SIZE"]
        extent = extent or Template(geotransform(raster.grid), width, height).extent()
    grid = choose_grid(frame, extent=extent, cell_size=size, template=template, feedback=feedback)
    known = raster.survey.values
    dtype = exact_dtype(known) if factor == 1 else raster_dtype(known)
    job.check_rasters(1, dtype)
    check_resources(cells=grid.size, outputs=job.raster_paths(), itemsize=np.dtype(dtype).itemsize)
    return Canvas(grid, frame, read_mask(job, frame, feedback), raster.survey.covariates, dtype)


def _refinement(job: Job, grid: Grid) -> int | None:
    """REFINE, or the whole factor that CELL_SIZE amounts to, as typed with a few digits."""
    if job["CELL_SIZE"] is None:
        return job["REFINE"]
    if job["REFINE"] != 1:
        raise KrigingError("REFINE and CELL_SIZE both set the output's cells. Give only one.")
    factors = np.abs(grid.step) / job["CELL_SIZE"]
    factor = round(min(factors[0], 1e12))
    return factor if np.allclose(factors, factor, rtol=1e-4, atol=0) else None
