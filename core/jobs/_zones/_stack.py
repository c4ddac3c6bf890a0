"""Reads the maps onto the cells of the first, and places those cells on the ground."""

from __future__ import annotations

import re
from dataclasses import dataclass
from pathlib import PurePath

import numpy as np

from ..._arrays import Array, Mask
from ..._errors import KrigingError
from ..._feedback import Feedback
from ..._grid import Grid
from ..._message import Message
from ...inputs import Frame, NoData, Projections, RasterSource, RasterValues
from ...outputs import file_stems
from ...zones import ellipsoid_areas
from .._job import Job

WGS84 = "EPSG:4326"
_MOST_VALUES = 100_000_000  # cells times maps, which are all held in memory
_TRUE_AREA = 0.1  # a plane's own areas are used if within this of the ground's: 5% in length
_WINDOW = 512


@dataclass(frozen=True)
class Stack:
    """For each `mapped` cell of the north-up `grid`, a row of `values` and its square metres."""

    names: list[str]
    grid: Grid
    crs: str | None
    mapped: Mask
    values: Array
    areas: Array
    projections: Projections

    def corners(self, places: Array) -> Array:
        """Cell corners, given as (column, row), in `crs`."""
        return self.grid.start + (places - 0.5) * self.grid.step

    def in_wgs84(self, points: Array) -> Array:
        """Points of `crs` as longitude and latitude."""
        moved = self.projections.transform(points, self.crs or WGS84, WGS84)
        if not np.isfinite(moved).all() or np.ptp(moved[:, 0]) > 180:
            raise KrigingError(
                "The zones cannot be drawn in WGS 84: they cross 180 degrees, or their CRS is a "
                "local one. Check the CRS of the first map, or skip PRESCRIPTION."
            )
        return moved


def read_stack(job: Job, feedback: Feedback) -> Stack:
    """The first band of each raster of INPUT, where all of them have data."""
    rasters = job.rasters("INPUT")
    template = rasters[0].template
    if template.width * template.height * len(rasters) > _MOST_VALUES:
        raise KrigingError(
            "{name!r} has {width:,} cells, too many for zones. Put a coarser or smaller map "
            "first, or krige with a larger CELL_SIZE.",
            name=rasters[0].name,
            width=template.width * template.height,
        )
    edges, counts = template.extent(), (template.width, template.height)
    dx, dy = (edges.xmax - edges.xmin) / counts[0], (edges.ymax - edges.ymin) / counts[1]
    grid = Grid((edges.xmin + dx / 2, edges.ymax - dy / 2), (dx, -dy), counts)
    _review(rasters, feedback)
    frame = Frame(job.projections, template.crs, template.crs)
    nodata = NoData.parse(job["NODATA"])
    cells = np.empty((*grid.shape, len(rasters)))
    for index, raster in enumerate(rasters):
        sampler = RasterValues(
            raster, [0], frame, nodata, feedback, bilinear=raster.template != template
        )
        for rows, columns in grid.windows(_WINDOW):
            feedback.progress((index + rows.start / template.height) / len(rasters))
            window = grid.window((rows, columns))
            cells[rows, columns, index] = sampler.on(window)[0].reshape(window.shape)
    mapped = _shared_cells(np.isfinite(cells), rasters, feedback)
    areas = _row_areas(grid, template.crs, job.projections)[np.nonzero(mapped)[0]]
    return Stack(_names(rasters), grid, template.crs, mapped, cells[mapped], areas, job.projections)


def _review(rasters: list[RasterSource], feedback: Feedback) -> None:
    for raster in rasters:
        if raster.bands > 1:
            feedback.info(
                Message(
                    "Using the first of the {bands} bands of {name!r}.",
                    bands=raster.bands,
                    name=raster.name,
                )
            )
        if not raster.template.crs:
            feedback.warn(
                Message(
                    "The map {name!r} has no CRS. It is taken to be that of the first map, or "
                    "else a plane in metres.",
                    name=raster.name,
                )
            )


def _shared_cells(known: Mask, rasters: list[RasterSource], feedback: Feedback) -> Mask:
    mapped = known[..., 0].copy()
    total = int(mapped.sum())
    for raster, own in zip(rasters, np.moveaxis(known, -1, 0)):
        lost = int((mapped & ~own).sum())
        mapped &= own
        if not mapped.any():
            raise KrigingError(
                "The map {name!r} leaves no cell in which every map has data. Check its CRS and "
                "its extent, or take it out of INPUT.",
                name=raster.name,
            )
        if lost:
            feedback.warn(
                Message(
                    "The map {name!r} has no data in {lost:,} of the first map's {total:,} cells, "
                    "which get no zone.",
                    name=raster.name,
                    lost=lost,
                    total=total,
                )
            )
    return mapped


def _names(rasters: list[RasterSource]) -> list[str]:
    """Distinct names that can be part of a field's."""
    texts = (re.sub(r"\.[a-z]\w{1,3}$| estimate$", "", PurePath(r.name).name) for r in rasters)
    return file_stems(re.sub(r"\W+", "_", text).strip("_") or "map" for text in texts)


def _row_areas(grid: Grid, crs: str | None, projections: Projections) -> Array:
    """The square metres of a cell in each row: on the plane, or else on the ellipsoid."""
    (dx, dy), (x, y) = grid.step, grid.axes()
    info = projections.describe(crs) if crs else None
    plane = np.full(len(y), abs(dx * dy) * (info.factor if info else 1.0) ** 2)
    if not (crs and info):
        return plane
    centres = np.column_stack([np.full(len(y), x.mean()), y])
    try:
        west, east, north, south = (
            np.radians(projections.transform(centres + np.divide(step, 2), crs, WGS84))
            for step in ((-dx, 0), (dx, 0), (0, -dy), (0, dy))
        )
    except KrigingError:  # a site grid, which leads to no other CRS
        return plane
    ground = ellipsoid_areas(west, east, north, south)
    distorted = info.geographic or (np.abs(plane / ground - 1) > _TRUE_AREA).any()
    return ground if distorted and np.isfinite(ground).all() else plane
