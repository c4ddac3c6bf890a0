"""The output SUMMARY: each area's mean, total and area above the threshold, with intervals."""

from __future__ import annotations

from collections.abc import Generator
from contextlib import closing

import numpy as np

from ..._arrays import Array, Mask
from ..._errors import KrigingError
from ..._message import Message
from ...cube import Depths
from ...geometry import Region, densified
from ...inputs import check_resources
from ...outputs import Columns, Layer
from ...simulation import FieldSums, cells_under, sample_points, whole_map
from .._canvas import Canvas
from .._job import Job
from .._levels import axis_column
from .._maps import quantile_name
from .._wanted_axes import WantedAxes
from ._ground import CellAreas

_POINTS = (0.05, 0.5, 0.95)
_ENOUGH_FIELDS = 50  # with these, the share that a 90% interval holds is itself uncertain by 4%
_FEW_CELLS = 5
_NEARLY_WHOLE = 0.99
_BYTES_PER_SUM = 48  # a total and an area above, with the copies that their quantiles take


class Summary:
    """Watches the fields go by, and then writes a row for each area, depth and level."""

    def __init__(
        self, job: Job, canvas: Canvas, axes: WantedAxes | None, mask: Mask | None
    ) -> None:
        self._job, self._canvas, self._axes = job, canvas, axes
        grid, areas = canvas.grid, CellAreas(canvas.grid, canvas.frame)
        self._unit, self._regions = areas.unit, _read_areas(job, canvas)
        if self._regions:
            self._support = cells_under(self._regions, grid, areas)
            self._check_cover(mask)
        else:
            self._support = whole_map(grid, mask, areas)
        self._cell_areas = areas(self._support.points) if self._regions else self._support.weights
        layers = len(axes.levels) * len(axes.depths or [0]) if axes else 1
        check_resources(memory=_BYTES_PER_SUM * job["COUNT"] * len(self._support) * layers)
        self._sums = FieldSums(self._support, grid, job["THRESHOLD"])
        if job["COUNT"] < _ENOUGH_FIELDS:
            job.feedback.warn(
                Message(
                    "The intervals in SUMMARY rest on only {count:,} fields, so they are rough and "
                    "may be too narrow. Set COUNT to 200 or more.",
                    count=job["COUNT"],
                )
            )

    def watching(self, fields: Generator[Array, None, None]) -> Generator[Array, None, None]:
        """The same fields, each summed as it passes."""
        with closing(fields):
            for field in fields:
                self._sums.add(field)
                yield field

    def write(self, nugget: float) -> None:
        """Give SUMMARY its rows."""
        job, sums = self._job, self._sums
        areas = sums.areas.ravel()
        known = np.where(areas > 0, 1.0, np.nan)
        totals = np.reshape(sums.totals, (job["COUNT"], -1))
        columns = {**self._axis_columns(), "area": areas}
        columns["area_unit"] = np.full(len(areas), self._unit)
        columns.update(_described("mean", totals, known / np.where(areas > 0, areas, 1)))
        columns.update(_described("total", totals, known))
        if sums.above:
            columns.update(_described("above", np.reshape(sums.above, totals.shape), known))
        job.feedback.info(
            Message(
                "In SUMMARY, areas are in {unit}, and a total is the mean times the area.",
                unit=self._unit,
            )
        )
        if nugget and job["ADD_NUGGET"]:
            job.feedback.info(
                "SUMMARY counts the nugget's noise in each cell. Where that is measurement error, "
                "turn ADD_NUGGET off."
            )
        if self._regions:
            self._review()
            rows = np.arange(len(self._regions)).repeat(sums.areas.shape[1])
            job.layer("SUMMARY", Layer(columns, like="AREAS", rows=rows if self._axes else None))
        else:
            outlines = [[[self._outline()]]] * len(areas)
            job.layer("SUMMARY", Layer(columns, crs=self._canvas.frame.crs, polygons=outlines))

    def _axis_columns(self) -> Columns:
        if not self._axes:
            return {}
        (levels, depths), count = self._axes, len(self._support)
        name = "depth" if isinstance(levels, Depths) else "level"
        columns = {name: np.tile(axis_column(levels), count * len(depths or [0]))}
        if depths:
            columns["depth"] = np.tile(axis_column(depths).repeat(len(levels)), count)
        return columns

    def _outline(self) -> Array:
        grid = self._canvas.grid
        (low, high), half = grid.bounds(), np.abs(grid.step) / 2
        (left, bottom), (right, top) = low - half, high + half
        return np.array(
            [[left, bottom], [right, bottom], [right, top], [left, top], [left, bottom]]
        )

    def _check_cover(self, mask: Mask | None) -> None:
        cells = self._support.points
        if not len(cells) or (mask is not None and not mask.ravel()[cells].any()):
            raise KrigingError(
                "No polygon of AREAS lies on the map. Check their CRS, or set EXTENT or MASK to "
                "hold them."
            )

    def _review(self) -> None:
        """Warn of the polygons that the cells do not stand for."""
        support, grid, feedback = self._support, self._canvas.grid, self._job.feedback
        cells = np.bincount(support.owners, support.weights / self._cell_areas, len(support))
        whole = np.array([_area(region) for region in self._regions]) / abs(np.prod(grid.step))
        weights = np.bincount(support.owners, support.weights, len(support))
        with np.errstate(invalid="ignore", divide="ignore"):
            shares = np.nan_to_num(cells / whole * self._sums.areas.max(axis=1) / weights)
        if empty := np.count_nonzero(shares == 0):
            feedback.warn(
                Message(
                    "{empty:,} of {count:,} polygons of AREAS are empty or off the map, and get "
                    "NULL. Set EXTENT or MASK to hold them.",
                    empty=empty,
                    count=len(shares),
                )
            )
        if (partly := (shares > 0) & (shares < _NEARLY_WHOLE)).any():
            feedback.warn(
                Message(
                    "{count:,} polygons of AREAS lie partly off the map or on cells without data. "
                    "Their sums are over the rest, which is as little as {least:.0%}. Widen EXTENT "
                    "or MASK, or set MASK_CELLS to touched.",
                    count=partly.sum(),
                    least=shares[partly].min(),
                )
            )
        if small := np.count_nonzero((shares > 0) & (whole < _FEW_CELLS)):
            feedback.warn(
                Message(
                    "{small:,} polygons of AREAS are smaller than {few} cells, so their intervals "
                    "are nearly those of a point. Use a smaller CELL_SIZE.",
                    small=small,
                    few=_FEW_CELLS,
                )
            )


def _read_areas(job: Job, canvas: Canvas) -> list[Region]:
    """The features of AREAS in the output CRS, if there are any."""
    if job["AREAS"] is None:
        return []
    (features, crs), frame = job.polygons("AREAS"), canvas.frame
    if frame.crs and not crs:
        job.feedback.warn("AREAS has no CRS; it is taken to be the output's.")
    rings = [ring for feature in features for polygon in feature for ring in polygon]
    if not rings:
        raise KrigingError("AREAS has no polygons. Check its selection and its filter.")
    if crs and frame.crs and not job.projections.same(crs, frame.crs):
        rings = list(map(densified, job.feedback.watching(rings)))
    vertices = frame.to_output(np.concatenate(rings), crs)
    moved = iter(np.split(vertices, np.cumsum([len(ring) for ring in rings])))
    regions = (Region([[next(moved) for _ in polygon] for polygon in f]) for f in features)
    return [region if np.isfinite(region.starts).all() else Region([]) for region in regions]


def _area(region: Region) -> float:
    x = (region.starts + region.ends)[:, 0] / 2
    return float((x - x[:1]) @ (region.ends - region.starts)[:, 1])


def _described(name: str, samples: Array, factors: Array) -> Columns:
    """The mean over the fields and the points of its distribution, each times its row's factor."""
    names = [name, *(f"{name}_{quantile_name(p)}" for p in _POINTS)]
    return dict(
        zip(names, np.vstack([samples.mean(axis=0), sample_points(samples, _POINTS)]) * factors)
    )
