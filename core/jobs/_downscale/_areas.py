"""Lays the areas on the fine grid, and averages the covariates over them."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..._arrays import Array, Indices, Mask
from ..._errors import KrigingError
from ..._feedback import Feedback
from ..._grid import Grid
from ..._limits import check_memory
from ..._message import Message
from ...downscaling import AreaSet, NestedCells, Parcels
from ...inputs import Frame, Samples
from ...kriging import OfWindow
from .._covariates import Covariates
from .._job import Job
from ._coarse import Coarse
from ._fine_grid import ground_scale

_MOST_PARCELS = 5000
_SLOW = 5e8  # areas times fine cells: about a minute
_BYTES_PER_CELL = 48  # the table of covariances, and the estimate
_BYTES_FOR_PARCELS = 200  # each thread's FFT, on an embedding four times the grid's size
_ALIGNED = 0.01  # of a fine cell, by which two edges may differ and still be one
_CLASS_POINTS = 200_000
_LEAST_COVERED = 0.5
_NAMED = 20  # rows in a message


@dataclass(frozen=True)
class Laid:
    """The areas in use, with their `rows` in the input and their means."""

    areas: AreaSet
    rows: Indices
    values: Array
    drift: Array | None = None
    covariates: Covariates | None = None

    def take(self, kept: Mask) -> Laid:
        """Some of the areas."""
        drift = None if self.drift is None else self.drift[kept]
        areas = self.areas.take(kept)
        return Laid(areas, self.rows[kept], self.values[kept], drift, self.covariates)

    @property
    def drift_on(self) -> OfWindow:
        """Gives the covariates' means over fine cells, if there are any."""
        return partial(_means_on, self.covariates) if self.covariates else None


def _means_on(covariates: Covariates, grid: Grid) -> Array:
    return covariates.means_on(grid).means


def lay_areas(job: Job, coarse: Coarse, frame: Frame, grid: Grid, feedback: Feedback) -> Laid:
    """The areas, on the output grid as it extends to hold them all."""
    points = frame.to_output(coarse.points(), coarse.crs)
    points = points[np.isfinite(points).all(axis=1)]
    is_same = not (coarse.crs and frame.crs) or job.projections.same(coarse.crs, frame.crs)
    scale = ground_scale(frame, points, np.array(grid.step), feedback)
    if coarse.grid and is_same and (cells := _nested(coarse, coarse.grid, grid, scale)):
        return Laid(cells, coarse.rows, coarse.values)
    if coarse.grid:
        _check_other_grid(coarse, coarse.grid, grid, is_same, feedback)
    elif len(coarse.values) > _MOST_PARCELS:
        raise KrigingError(
            "AREAS has {count:,} polygons; the limit is {most:,}. Work on a part of them, or krige "
            "their centroids.",
            count=len(coarse.values),
            most=_MOST_PARCELS,
        )
    regions = coarse.regions()
    if not is_same:
        regions = tuple(r.moved(partial(frame.to_output, crs=coarse.crs)) for r in regions)
    fine = _extended(grid, np.concatenate([r.starts for r in regions]), _BYTES_FOR_PARCELS)
    parcels = Parcels.of_regions(regions, fine, scale)
    laid = _with_area(Laid(parcels, coarse.rows, coarse.values), parcels, feedback)
    if len(parcels) * fine.size > _SLOW:
        feedback.warn(
            Message(
                "{count:,} areas on {cells:,} fine cells will take minutes. A larger CELL_SIZE is "
                "quicker.",
                count=len(parcels),
                cells=fine.size,
            )
        )
    return laid


def _nested(coarse: Coarse, own: Grid, grid: Grid, scale: Array) -> NestedCells | None:
    """The raster's cells, if each is a whole number of fine ones."""
    factors = np.round(np.divide(own.step, grid.step))
    first = (np.subtract(own.start, grid.start) - np.divide(own.step, 2)) / grid.step + 0.5
    last = first + np.multiply(own.counts, own.step) / grid.step
    edges = np.round(first), np.round(first) + factors * own.counts
    if factors.min() < 1 or np.abs(np.subtract(edges, [first, last])).max() > _ALIGNED:
        return None
    # In coarse cells from the raster's corner: the box around the known cells and the map.
    cells = coarse.cells[:, ::-1]
    mapped = np.floor(-edges[0] / factors), np.ceil((grid.counts - edges[0]) / factors)
    _check_overlap(mapped, (cells.min(axis=0), cells.max(axis=0) + 1))
    low = np.minimum(mapped[0], cells.min(axis=0))
    high = np.maximum(mapped[1], cells.max(axis=0) + 1)
    start = grid.start + (edges[0] + low * factors) * grid.step
    fine = _affordable(Grid(start, grid.step, (high - low) * factors), _BYTES_PER_CELL)
    cells = (cells - low).astype(np.intp)[:, ::-1]
    return NestedCells(fine, scale, (int(factors[1]), int(factors[0])), cells)


def _extended(grid: Grid, points: Array, cost: int) -> Grid:
    """The grid with as many more cells as hold the points."""
    places = (points - grid.start) / grid.step + 0.5
    first, last = np.floor(places.min(axis=0) + 1e-6), np.ceil(places.max(axis=0) - 1e-6)
    _check_overlap((np.zeros(2), np.array(grid.counts)), (first, last))
    low, high = np.minimum(first, 0), np.maximum(last, grid.counts)
    return _affordable(Grid(grid.start + low * grid.step, grid.step, high - low), cost)


def _check_overlap(mapped: tuple[Array, Array], known: tuple[Array, Array]) -> None:
    if (mapped[0] >= known[1]).any() or (mapped[1] <= known[0]).any():
        raise KrigingError(
            "The map lies outside the areas that have a mean. Check TEMPLATE, EXTENT and the CRS "
            "of each input."
        )


def _affordable(fine: Grid, cost: int) -> Grid:
    subject = Message(
        "Covering the map and all the areas with {columns:,} x {rows:,} fine cells",
        columns=fine.counts[0],
        rows=fine.counts[1],
    )
    check_memory(cost * fine.size, subject)
    return fine


def _check_other_grid(
    coarse: Coarse, own: Grid, grid: Grid, is_same: bool, feedback: Feedback
) -> None:
    """Cells that the fine ones do not divide are kriged as polygons, which is slower."""
    side = abs(own.step[0])
    if is_same and (np.abs(grid.step) > 1.001 * np.abs(own.step)).any():
        raise KrigingError(
            "The fine cells ({size:.6g}) are larger than those of INPUT ({side:.6g}). Set a "
            "smaller CELL_SIZE, or a finer TEMPLATE.",
            size=grid.step[0],
            side=side,
        )
    factor = max(round(side / grid.step[0]), 1) if is_same else 10
    remedy = Message("Clear TEMPLATE and CELL_SIZE")
    if np.isclose(side, abs(own.step[1]), rtol=1e-6, atol=0):
        remedy = Message("Use a CELL_SIZE of {size:.8g} and no TEMPLATE", size=side / factor)
    if len(coarse.values) > _MOST_PARCELS:
        raise KrigingError(
            "The fine cells do not divide the coarse ones, which is possible for up to {most:,} "
            "coarse cells, not {count:,}. {remedy}, and warp the result if need be.",
            most=_MOST_PARCELS,
            count=len(coarse.values),
            remedy=remedy,
        )
    feedback.info(
        Message(
            "The fine cells do not divide the coarse ones, so each counts by its share in them. "
            "{remedy} for a quicker run.",
            remedy=remedy,
        )
    )


def _with_area(laid: Laid, parcels: Parcels, feedback: Feedback) -> Laid:
    solid = parcels.support.counts > 0
    if not solid.any():
        raise KrigingError("No polygon of AREAS has an area. Check their geometry and their CRS.")
    if not solid.all():
        feedback.warn(
            Message(
                "Skipped the polygons of no area, in rows {rows}.", rows=_named(laid.rows[~solid])
            )
        )
    if small := np.count_nonzero(parcels.support.counts == 1):
        feedback.info(
            Message(
                "{small:,} areas lie within one fine cell, and count as the value of that cell.",
                small=small,
            )
        )
    return laid.take(solid)


def check_distinct(laid: Laid) -> None:
    """Means that are to be kept must not follow from each other."""
    if isinstance(laid.areas, Parcels) and len(repeats := laid.areas.redundant()):
        raise KrigingError(
            "No map can keep every mean, as the areas in rows {rows} cover the same fine cells as "
            "others: they are copies, unions of others, or too small. Remove them, use a smaller "
            "CELL_SIZE, or set a NUGGET for the noise in the means.",
            rows=_named(laid.rows[repeats]),
        )


def with_covariates(job: Job, laid: Laid, frame: Frame, feedback: Feedback) -> Laid:
    """The areas with the means of DRIFT and DRIFT_CLASSES, without those that they barely cover."""
    points = laid.areas.some_points(_CLASS_POINTS if job["DRIFT_CLASSES"] else 1)
    every = np.ones(len(points), bool)
    samples = Samples(points, np.zeros(len(points)), np.arange(len(points)), every)
    if not (covariates := Covariates.open(job, frame, feedback, samples=samples)):
        return laid
    covariates.at_sites(samples, None, every)  # which settles the classes
    if not covariates.names:
        return laid
    drift, covered = laid.areas.means(partial(_means_on, covariates), feedback)
    if not (kept := covered >= _LEAST_COVERED).any():
        raise KrigingError(
            "The covariates have data in under half of every area. Check their CRS and extent, or "
            "remove them from DRIFT."
        )
    if not kept.all():
        feedback.warn(
            Message(
                "Skipped {count:,} of {total:,} areas, in over half of which a covariate has no "
                "data.",
                count=np.count_nonzero(~kept),
                total=len(kept),
            )
        )
    if partly := np.count_nonzero(covered[kept] < 1 - 1e-6):
        feedback.warn(
            Message(
                "A covariate has no data in part of {partly:,} areas. That part is taken to be "
                "like the rest and is not mapped, so the rest need not average to the area's mean. "
                "Fill the covariate's gaps first, with fillgaps.",
                partly=partly,
            )
        )
    return replace(laid, drift=drift, covariates=covariates).take(kept)


def _named(rows: Indices) -> str:
    return ", ".join(str(row + 1) for row in rows[:_NAMED]) + ", …" * (len(rows) > _NAMED)
