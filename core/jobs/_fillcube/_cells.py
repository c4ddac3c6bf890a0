"""Where a stack's cells lie, which of them to fill, and the known ones as a survey."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._arrays import Array, Mask
from ..._errors import KrigingError
from ..._feedback import Feedback
from ..._grid import Grid
from ..._message import Message
from ...inputs import Frame, Samples, Template, choose_frame
from .._combinations import distances
from .._job import Job
from .._layers import read_layers
from .._mask import read_mask
from .._raster_cells import north_up
from .._survey import Survey
from ._stack import DatedStack, centres


@dataclass(frozen=True)
class StackCells:
    """The `grid` of the outputs, which of its cells are `kept`, and their true centres `axes`.

    Those are the grid's own unless it is `uneven`.
    """

    grid: Grid
    axes: list[Array]
    uneven: bool
    frame: Frame
    kept: Mask

    @property
    def tile_options(self) -> dict[str, Any]:
        """The callbacks of `CubeKriging.tiles`."""
        return {"keep": self._keep, "project": self.project if self.uneven else self.frame.project}

    def project(self, points: Array) -> Array:
        """Points of the grid in working coordinates."""
        if self.uneven:
            numbers = ((points - self.grid.start) / self.grid.step).T
            points = np.column_stack(
                [np.interp(n, np.arange(len(axis)), axis) for n, axis in zip(numbers, self.axes)]
            )
        return self.frame.to_working(points)

    def _keep(self, part: Grid) -> Mask:
        axes = zip(part.axes(), self.grid.start, self.grid.step)
        columns, rows = (np.rint((own - start) / step).astype(int) for own, start, step in axes)
        return self.kept[np.ix_(rows, columns)]


def choose_cells(job: Job, stack: DatedStack, feedback: Feedback) -> StackCells:
    """The stack's own grid, with the cells that FILL and MASK keep."""
    template, seen = stack.template, np.isfinite(stack.cells).any(axis=0)
    _check_formats(job, template)
    axes, crs = centres(template), job.get("INPUT_CRS", template.crs)
    points = np.column_stack([axis.ravel() for axis in np.meshgrid(*axes)])
    frame = choose_frame(
        points[seen.ravel()],
        crs,
        job.projections,
        target_crs=crs,
        distances=distances(job, True),
        feedback=feedback,
    )
    kept = seen | (job["FILL"] == "all")
    if mask := read_mask(job, frame, feedback):
        kept &= mask.holds(frame.to_output(points)).reshape(kept.shape)
        if not kept.any():
            raise KrigingError("MASK covers no cell to fill. Check its CRS, and FILL.")
    if not np.isnan(stack.cells[:, kept]).any():
        feedback.warn(
            "There is no gap to fill. If a value marks the gaps, declare it in NODATA. To fill "
            "cells that never have data, set FILL to all."
        )
    return StackCells(north_up(template), axes, template.uneven, frame, kept)


def _check_formats(job: Job, template: Template) -> None:
    """Only netCDF holds uneven rows, and GDAL cannot place those."""
    suffixes = {path.suffix.lower() for path in job.raster_paths()}
    if template.uneven and (suffixes != {".nc"} or job.wants("TENSOR")):
        raise KrigingError(
            "INPUT has uneven latitudes or longitudes, which only netCDF can hold. End OUTPUT and "
            "VARIANCE with .nc and skip TENSOR, or warp the stack to an even grid first."
        )
    # A file in degrees is given a projected CRS only where its rows are even in that alone.
    projected = (
        template.degrees and template.crs and not job.projections.describe(template.crs).geographic
    )
    if ".nc" in suffixes and (template.uneven or projected):
        warning = Message(
            "The netCDF output keeps the input's uneven latitudes, which xarray follows but QGIS "
            "may draw in the wrong place."
        )
        job.feedback.warn(warning + Message(" For a map, write .tif.") if projected else warning)


def known_cells(job: Job, stack: DatedStack, cells: StackCells, feedback: Feedback) -> Survey:
    """Each known cell on each date as a reading at its centre."""
    # By x, then y, then date, as point layers are sorted: the same data then give the same model.
    columns, rows, bands = np.nonzero(np.isfinite(stack.cells[:, ::-1].T))
    height, width = cells.grid.shape
    rows = height - 1 - rows
    numbers = rows * width + columns
    samples = Samples(
        np.column_stack([cells.axes[0][columns], cells.axes[1][rows]]),
        stack.cells[bands, rows, columns],
        bands * cells.grid.size + numbers,
        np.ones(len(rows), bool),
        cells.frame.crs,
        stack.field,
        levels=stack.levels.values[bands],
        dated=True,
        skipped=stack.cells.size - len(rows),
        level_name=stack.levels.name,
    )
    feedback.info(
        Message(
            "Read {count:,} known cells and {skipped:,} with no data.",
            count=len(rows),
            skipped=samples.skipped,
        )
    )
    feedback.check()
    sites = cells.project(cells.grid.points())[numbers]
    if not np.isfinite(sites).all():
        raise KrigingError("Some known cells lie off the globe. Check the CRS, or set INPUT_CRS.")
    layers = read_layers(job, samples)
    return Survey(samples, cells.frame, sites, None, None, layers=layers, gridded=True)
