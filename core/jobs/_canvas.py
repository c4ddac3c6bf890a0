"""The output grid, and which of its cells to estimate."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol

import numpy as np

from .._arrays import Array, Mask
from .._errors import KrigingError
from .._feedback import Feedback
from .._grid import Grid
from .._message import Message
from ..geometry import Region, Touched, sampled_ground
from ..inputs import Extent, Frame, check_resources, choose_frame, choose_grid, raster_dtype
from ..outputs import RasterLayout
from ._combinations import distances
from ._covariates import Covariates
from ._job import Job
from ._mask import own_mask, read_mask
from ._survey import Survey, open_covariates, read_template, target_crs

# For a legend or a warning, the ground is traced from a sample of sites, thinned further.
_ROUGH_SITES, _ROUGH_OUTLINE = 20_000, 600


class Cover(Protocol):
    """The cells to map."""

    def covers(self, grid: Grid, /) -> Mask:
        """Which cells of a part of the grid."""


@dataclass(frozen=True)
class Canvas:
    """A grid in the frame's output CRS, with the cells that MASK or CLIP keeps."""

    grid: Grid
    frame: Frame
    mask: Cover | None = None
    covariates: Covariates | None = None
    dtype: str = "float32"
    sites: Array | None = None

    @cached_property
    def sampled(self) -> Cover | None:
        """The sampled ground of a map that is neither masked nor clipped, where it has any."""
        return None if self.mask else self.ground()

    def ground(self, share: float = 1.0) -> Cover | None:
        """The sampled ground, roughly, with a `share` of its usual margin."""
        if self.sites is None:
            return None
        sites = self.sites
        if len(sites) > _ROUGH_SITES:
            sites = sites[np.random.default_rng(0).integers(len(sites), size=_ROUGH_SITES)]
        found = sampled_ground(sites, self.frame, enough=_ROUGH_OUTLINE, share=share)
        return found[0] if found else None

    @property
    def tile_options(self) -> dict[str, Any]:
        """The callbacks of `Kriging.tiles`, or under dated covariates of `CubeKriging.tiles`."""
        options = {"keep": self.mask.covers if self.mask else None, "project": self.frame.project}
        if self.covariates and self.covariates.by_date:
            return {**options, "layer_drift": self.covariates.on_layers}
        return {**options, "drift": self.covariates.on if self.covariates else None}

    def layout(
        self, labels: Sequence[str], metadata: Mapping[str, Any], **options: Any
    ) -> RasterLayout:
        """A raster on this grid; `options` are other fields of `RasterLayout`."""
        options = {"dtype": self.dtype, "sampled": self.sampled and self.sampled.covers, **options}
        return RasterLayout(self.grid, self.frame.crs, labels=labels, metadata=metadata, **options)


def choose_canvas(
    job: Job, survey: Survey | None, feedback: Feedback, bands: int = 1, grid: Grid | None = None
) -> Canvas:
    """The grid from the shared parameters. Refuses a job too large, so call it before fitting."""
    frame = survey.frame if survey else _frame_of_area(job, feedback)
    mask = read_mask(job, frame, feedback)
    clip = None if mask else _clip(job, survey, feedback)
    grid = grid or choose_grid(
        frame,
        survey.samples.points[survey.samples.core] if survey else None,
        survey.samples.crs if survey else None,
        extent=job.get("EXTENT"),
        cell_size=job.get("CELL_SIZE"),
        template=read_template(job),
        mask=_extent_of(mask) if mask else None,
        bands=bands,
        # A count of fields or modes must not change their grid.
        levels=bands if survey and survey.samples.has_levels else 1,
        sites=survey.sites[survey.samples.core] if survey else None,
        # What a seed draws depends on the grid, so that stays the points' box.
        kept=clip.covers if clip and not job.declares("SEED") else None,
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
    return Canvas(grid, frame, mask or clip, covariates, dtype, survey.sites if survey else None)


def _clip(job: Job, survey: Survey | None, feedback: Feedback) -> Cover | None:
    kind, distance = job.get("CLIP", "none"), job.get("CLIP_DISTANCE")
    if kind == "none" and distance is not None:
        feedback.warn("CLIP_DISTANCE has no effect with CLIP=none. Set CLIP to hull or survey.")
    if kind == "none" or survey is None:
        return None
    if kind == "survey" and distance == 0:
        raise KrigingError("With CLIP=survey, CLIP_DISTANCE must be above 0. Raise it or clear it.")
    found = sampled_ground(survey.sites, survey.frame, kind, distance)
    if found is None:
        feedback.warn("The points span no area, so the map is not clipped. Set CLIP_DISTANCE.")
        return None
    feedback.info(
        Message(
            "The map is clipped to the sampled ground (CLIP={kind}), with a margin of {found:.4g} "
            "({unit}). Set CLIP to none for the whole rectangle.",
            kind=kind,
            found=found[1],
            unit=survey.frame.unit,
        )
    )
    return found[0]


def _extent_of(region: Region, crs: str | None = None) -> Extent:
    (left, bottom), (right, top) = (corner.tolist() for corner in region.bounds())
    return Extent(left, bottom, right, top, crs)


def _check_overlap(mask: Region, grid: Grid) -> None:
    (mask_low, mask_high), (low, high) = mask.bounds(), grid.bounds()
    half = np.abs(grid.step) / 2 * isinstance(mask, Touched)
    if (mask_high < low - half).any() or (mask_low > high + half).any():
        raise KrigingError(
            "MASK covers no cell centre of the grid. Check its CRS, EXTENT, TEMPLATE and CELL_SIZE."
        )


def _frame_of_area(job: Job, feedback: Feedback) -> Frame:
    """Without points, the area to map decides the CRS."""
    template, target = read_template(job), target_crs(job)
    areas = [job.get("EXTENT"), template.extent() if template else None]
    if job.get("MASK") is not None:
        areas.append(_extent_of(*own_mask(job)))
    given = list(filter(None, areas))
    if not given:
        raise KrigingError("Without points there is no area to map. Set EXTENT, TEMPLATE or MASK.")
    area = given[0] if target else next((area for area in given if area.crs), given[0])
    return choose_frame(
        area.outline(),
        area.crs or target,
        job.projections,
        target_crs=target,
        distances=distances(job, False),
        feedback=feedback,
    )
