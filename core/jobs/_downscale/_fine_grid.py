"""Chooses the fine grid, and the plane in which its distances are measured."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from ..._arrays import Array
from ..._feedback import Feedback
from ..._grid import Grid
from ..._message import Message
from ...inputs import Extent, Frame, Template, choose_frame, choose_grid, geotransform
from .._job import Job
from .._survey import read_template
from ._coarse import Coarse

_REFINEMENT = 10
_MOST_CELLS = 25e6  # of a grid that the user did not choose
_MOST_WORK = 3e8  # polygons times cells of such a grid, each of which takes an FFT's share
_ACROSS, _ACROSS_SMALL = 400, 3  # cells across all the polygons, and across a small one
_TRUE_SCALE = 0.05


def choose_fine_grid(job: Job, coarse: Coarse, feedback: Feedback) -> tuple[Frame, Grid]:
    """That of TEMPLATE, else of CELL_SIZE, else of the finest covariate, else a refinement."""
    template, size, extent = read_template(job), job["CELL_SIZE"], job["EXTENT"]
    frame = _frame(job, coarse, template.crs if template else None, feedback)
    if template is None and coarse.grid:
        template = _refined(job, coarse.grid, frame, feedback)
        size = None if template else size
        extent = extent or (None if template else _outline(coarse.grid))
    box = None
    if template is None and not coarse.grid:
        points = frame.to_output(coarse.points(), coarse.crs)
        box = Extent(*np.nanmin(points, axis=0).tolist(), *np.nanmax(points, axis=0).tolist())
        if size is None:
            template, size = _for_polygons(job, coarse, frame, box, feedback)
        if template and not extent and _area(template.extent()) > 4 * _area(box):
            extent = box
    chosen = {"extent": extent, "cell_size": size, "template": template, "mask": box}
    return frame, choose_grid(frame, **chosen, feedback=feedback)


def _frame(job: Job, coarse: Coarse, target: str | None, feedback: Feedback) -> Frame:
    """A raster keeps its CRS. How distances are measured is told later, by `ground_scale`."""
    target = target or (coarse.crs if coarse.grid else None)
    geographic = bool(target and job.projections.describe(target).geographic)
    return choose_frame(
        coarse.points(),
        coarse.crs,
        job.projections,
        target_crs=target,
        distances="sphere" if geographic else None,
        feedback=Feedback() if geographic and coarse.crs else feedback,
    )


def _refined(job: Job, grid: Grid, frame: Frame, feedback: Feedback) -> Template | None:
    """The raster with each cell split evenly; None if CELL_SIZE does not divide its cells."""
    sides = np.abs(grid.step)
    if job["CELL_SIZE"]:
        factors = np.round(np.minimum(sides / job["CELL_SIZE"], 1e9))
        # A size that is typed with a few digits is meant to divide.
        if not np.allclose(factors * job["CELL_SIZE"], sides, rtol=1e-4, atol=0):
            return None
    else:
        most = max(math.isqrt(int(_MOST_CELLS / grid.size)), 2)
        finest = _finest_covariate(job, frame, _outline(grid))
        factors = np.maximum(np.round(sides / finest[1]), 1) if finest else np.ones(2)
        follows = factors.max() > 1
        factors = np.minimum(factors if follows else np.full(2, _REFINEMENT), most)
        feedback.info(
            Message(
                "Each coarse cell is split into {columns:.0f} x {rows:.0f}{why}. CELL_SIZE or "
                "TEMPLATE sets another grid.",
                columns=factors[0],
                rows=factors[1],
                why=Message(", to suit the finest covariate") if follows else "",
            )
        )
    left, dx, _, top, _, dy = geotransform(grid)
    width, height = (int(factor) * count for factor, count in zip(factors, grid.counts))
    return Template((left, dx / factors[0], 0, top, 0, dy / factors[1]), width, height)


def _for_polygons(
    job: Job, coarse: Coarse, frame: Frame, box: Extent, feedback: Feedback
) -> tuple[Template | None, float | None]:
    """The finest covariate's grid; else a cell size, which is up to halved for small polygons."""
    box.outline()  # refuses polygons that span no area
    least = math.sqrt(_area(box) / min(_MOST_CELLS / 6, _MOST_WORK / len(coarse.values)))
    if finest := _finest_covariate(job, frame, box):
        template, size = finest[0], float(finest[1].min())
        is_same = not (template.crs and frame.crs) or job.projections.same(template.crs, frame.crs)
        if size >= least:
            feedback.info("The cells are those of the finest covariate.")
            is_upright = not (template.geotransform[2] or template.geotransform[4])
            return (template, None) if is_same and is_upright else (None, _rounded(size))
    widths = [np.ptp(frame.to_output(p.starts, coarse.crs), axis=0).max() for p in coarse.polygons]
    size = max(box.xmax - box.xmin, box.ymax - box.ymin) / _ACROSS
    small = float(np.nanquantile(widths, 0.1)) / _ACROSS_SMALL
    size = 0.0 if finest else min(size, max(small, size / 2))
    feedback.info("The cell size suits the polygons. CELL_SIZE or TEMPLATE sets another grid.")
    return None, _rounded(max(size, least))


def _finest_covariate(job: Job, frame: Frame, area: Extent) -> tuple[Template, Array] | None:
    """Its grid, and the width and height in the output CRS of its cell in the area's middle."""
    found, middle = [], area.outline().mean(axis=0, keepdims=True)
    for raster in (*job.rasters("DRIFT"), *job.rasters("DRIFT_CLASSES")):
        _, a, b, _, c, d = raster.template.geotransform
        crs = raster.template.crs
        corners = frame.from_output(middle, crs) + np.array([[0, 0], [a, c], [b, d]])
        moved = frame.to_output(corners, crs)
        sides = np.hypot(*(moved[1:] - moved[0]).T)
        if (sides > 0).all():
            found.append((raster.template, sides))
    return min(found, key=lambda item: item[1].prod(), default=None)


def ground_scale(frame: Frame, points: Array, step: Array, feedback: Feedback) -> Array:
    """The ground distance for a unit of each output coordinate, in the middle of the points.

    One scale for the whole map keeps the covariance stationary on the grid, as the FFT needs. For
    longitude and latitude that is the equirectangular projection.
    """
    if frame.project is None:
        return np.ones(2)
    middle = (points.min(axis=0) + points.max(axis=0)) / 2
    places = np.vstack([middle, points[points.argmin(axis=0)], points[points.argmax(axis=0)]])
    with np.errstate(invalid="ignore"):
        scales = np.column_stack(
            [
                np.linalg.norm(frame.project(places + half) - frame.project(places - half), axis=1)
                for half in np.diag(step) / 2
            ]
        ) / np.abs(step)
    error = float(np.nanmax(np.abs(scales[0] / np.maximum(scales, 1e-300) - 1)))
    text = Message(
        "Distances ({unit}) are {x:.7g} times x and {y:.7g} times y, as in the middle of the map. "
        "Elsewhere they are up to {error:.1%} off.",
        unit=frame.unit,
        x=scales[0, 0],
        y=scales[0, 1],
        error=error,
    )
    if error <= _TRUE_SCALE:
        feedback.info(text)
    else:
        feedback.warn(
            text
            + Message(
                " The means are still kept. For truer distances, clip the input to a smaller "
                "region, or warp it to a projected CRS."
            )
        )
    return scales[0]


def planar(frame: Frame) -> Frame:
    """The frame as the log describes it, once `ground_scale` has replaced its projection."""
    return replace(frame, working=None, sphere=False) if frame.project else frame


def _outline(grid: Grid) -> Extent:
    return Template(geotransform(grid), *grid.counts[:2]).extent()  # type: ignore[arg-type]


def _area(box: Extent) -> float:
    return (box.xmax - box.xmin) * (box.ymax - box.ymin)


def _rounded(size: float) -> float:
    return float(f"{size:.2g}")
