"""The output grid, and which of its cells to estimate."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._errors import KrigingError
from .._feedback import Feedback
from .._grid import Grid
from ..inputs import Extent, Frame, check_resources, choose_frame, choose_grid, raster_dtype
from ..outputs import RasterLayout
from ._covariates import Covariates
from ._job import Job
from ._region import Region
from ._survey import Survey, open_covariates, read_template, target_crs


@dataclass(frozen=True)
class Canvas:
    """A grid in the frame's output CRS, with the mask in the same CRS."""

    grid: Grid
    frame: Frame
    mask: Region | None = None
    covariates: Covariates | None = None
    dtype: str = "float32"

    @property
    def tile_options(self) -> dict[str, Any]:
        """The callbacks that `Kriging.tiles` takes."""
        return {
            "keep": self.mask.covers if self.mask else None,
            "drift": self.covariates.on if self.covariates else None,
            "project": self.frame.project,
        }

    def layout(
        self, labels: Sequence[str], metadata: Mapping[str, Any], **options: Any
    ) -> RasterLayout:
        """A raster on this grid; `options` are other fields of `RasterLayout`."""
        options = {"dtype": self.dtype, **options}
        return RasterLayout(self.grid, self.frame.crs, labels=labels, metadata=metadata, **options)


def choose_canvas(job: Job, survey: Survey | None, feedback: Feedback, bands: int = 1) -> Canvas:
    """The grid from the shared parameters. Refuses a job too large, so call it before fitting."""
    frame = survey.frame if survey else _frame_of_area(job, feedback)
    mask = read_mask(job, frame, feedback)
    grid = choose_grid(
        frame,
        survey.samples.points[survey.samples.core] if survey else None,
        survey.samples.crs if survey else None,
        extent=job.get("EXTENT"),
        cell_size=job.get("CELL_SIZE"),
        template=read_template(job),
        mask=_extent_of(mask) if mask else None,
        bands=bands,
        # A count of fields or modes must not change their grid.
        levels=bands if job.get("LEVEL_FIELD") else 1,
        sites=survey.sites[survey.samples.core] if survey else None,
        feedback=feedback,
    )
    if mask:
        _check_overlap(mask, grid)
    dtype = raster_dtype(survey.values) if survey else "float32"
    job.check_rasters(bands, dtype)
    check_resources(
        sites=len(survey.sites) if survey else 0,
        cells=grid.size,
        bands=bands,
        outputs=job.raster_paths(),
        itemsize=np.dtype(dtype).itemsize,
    )
    covariates = survey.covariates if survey else open_covariates(job, frame, feedback)
    return Canvas(grid, frame, mask, covariates, dtype)


def _own_mask(job: Job) -> tuple[Region, str | None]:
    features, crs = job.polygons("MASK")
    region = Region([polygon for feature in features for polygon in feature])
    if not len(region.starts):
        raise KrigingError("MASK has no polygons. Check its selection and its filter.")
    return region, crs


def read_mask(job: Job, frame: Frame, feedback: Feedback) -> Region | None:
    """MASK in the output CRS, if one is given."""
    if job.get("MASK") is None:
        return None
    region, crs = _own_mask(job)
    if frame.crs and not crs:
        feedback.warn("MASK has no CRS; it is taken to be the output's.")
    if not (crs and frame.crs) or (job.projections.same(crs, frame.crs) and not frame.geographic):
        return region
    return region.moved(lambda points: frame.to_output(points, crs))


def _extent_of(region: Region, crs: str | None = None) -> Extent:
    (left, bottom), (right, top) = (corner.tolist() for corner in region.bounds())
    return Extent(left, bottom, right, top, crs)


def _check_overlap(mask: Region, grid: Grid) -> None:
    (mask_low, mask_high), (low, high) = mask.bounds(), grid.bounds()
    if (mask_high < low).any() or (mask_low > high).any():
        raise KrigingError(
            "MASK covers no cell centre of the grid. Check its CRS, EXTENT, TEMPLATE and CELL_SIZE."
        )


def _frame_of_area(job: Job, feedback: Feedback) -> Frame:
    """Without points, the area to map decides the CRS."""
    template, target = read_template(job), target_crs(job)
    areas = [job.get("EXTENT"), template.extent() if template else None]
    if job.get("MASK") is not None:
        areas.append(_extent_of(*_own_mask(job)))
    given = list(filter(None, areas))
    if not given:
        raise KrigingError("Without points there is no area to map. Set EXTENT, TEMPLATE or MASK.")
    area = given[0] if target else next((area for area in given if area.crs), given[0])
    return choose_frame(
        area.outline(), area.crs or target, job.projections, target_crs=target, feedback=feedback
    )
