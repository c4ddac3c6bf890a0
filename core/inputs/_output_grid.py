"""The grid of the output rasters, from an extent, a cell size, a template, a mask or the data."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from .._arrays import Array, Mask
from .._errors import KrigingError
from .._feedback import Feedback
from .._grid import Grid
from .._limits import MAX_CELLS, MAX_VALUES, check_resources
from .._message import Message
from ..geometry import EARTH_RADIUS
from ._crs import probes, wrap
from ._frame import Frame
from ._mismatch import SWAP_REMEDY, could_be_degrees, describe_span

# An edge within this share of a cell of a grid line is on it, so rounding adds no column.
_SLACK = 1e-6
_MAX_SIDE = 1_000_000
_LIKE_DEGREES = 0.1
_LEAST_ROOM = 100  # cells by which even a small grid may grow on each side


@dataclass(frozen=True)
class Extent:
    """A rectangle by its edges; a `crs` of None means the output CRS."""

    xmin: float
    ymin: float
    xmax: float
    ymax: float
    crs: str | None = None

    def outline(self) -> Array:
        """Points along the edges and inside, enough to follow the rectangle into another CRS."""
        edges = (self.xmin, self.ymin, self.xmax, self.ymax)
        if not (np.isfinite(edges).all() and self.xmin < self.xmax and self.ymin < self.ymax):
            raise KrigingError(
                "The extent (x from {xmin:g} to {xmax:g}, y from {ymin:g} to {ymax:g}) has no "
                "area. Each minimum must be below its maximum; across 180 degrees, write for "
                "example 170 to 190.",
                xmin=self.xmin,
                xmax=self.xmax,
                ymin=self.ymin,
                ymax=self.ymax,
            )
        x, y = np.meshgrid(*(np.linspace(edges[i], edges[i + 2], 41) for i in (0, 1)))
        return np.column_stack([x.ravel(), y.ravel()])


@dataclass(frozen=True)
class Template:
    """The grid of an existing raster: GDAL's six numbers, its size and its CRS.

    `degrees` are a netCDF file's own longitudes and latitudes. If those are `uneven` in every CRS,
    the six numbers place only the outermost cells.
    """

    geotransform: Sequence[float]
    width: int
    height: int
    crs: str | None = None
    degrees: tuple[Array, Array] | None = field(default=None, compare=False)
    uneven: bool = False

    def extent(self) -> Extent:
        """The raster's outer edges."""
        left, dx, row_shear, top, column_shear, dy = self.geotransform
        if abs(row_shear) * self.height > _SLACK * abs(dx) or (
            abs(column_shear) * self.width > _SLACK * abs(dy)
        ):
            raise KrigingError("The raster is rotated. Warp it to a north-up grid first.")
        xmin, xmax = sorted((left, left + dx * self.width))
        ymin, ymax = sorted((top, top + dy * self.height))
        return Extent(xmin, ymin, xmax, ymax, self.crs)


def choose_grid(
    frame: Frame,
    points: Array | None = None,
    crs: str | None = None,
    *,
    extent: Extent | None = None,
    cell_size: float | None = None,
    template: Template | None = None,
    mask: Extent | None = None,
    bands: int = 1,
    levels: int = 1,
    sites: Array | None = None,
    kept: Callable[[Grid], Mask] | None = None,
    feedback: Feedback | None = None,
) -> Grid:
    """The north-up output grid over the template, else the extent, the mask or the points.

    `sites` are the points in working coordinates, which can spare transforming them again.
    Many `levels` make the default cells larger. A grid over the points grows to hold the cells
    that are `kept` around them.
    """
    feedback = feedback or Feedback()
    if cell_size is not None and not 0 < cell_size < math.inf:
        raise KrigingError(
            "CELL_SIZE must be above 0, not {cell_size:g}. Blank chooses one.", cell_size=cell_size
        )
    check_resources(bands=bands)
    if extent and points is not None and _meant_in_input_crs(extent, frame, points, crs):
        feedback.info(
            "EXTENT names no CRS and fits the input's coordinates, so it is read in those."
        )
        extent = replace(extent, crs=crs)
    if template and _in_output_crs(template.crs, frame):
        if cell_size is not None:
            feedback.warn("CELL_SIZE is ignored: the cells are those of TEMPLATE.")
        grid = _match(template, _bounds(extent, frame) if extent else None)
    else:
        if template:
            feedback.warn("TEMPLATE is not in TARGET_CRS, so its cells cannot be matched exactly.")
        area = extent or (template.extent() if template else mask)
        data = (points, crs) if sites is None or frame.project else (sites, None)
        box = _bounds(area, frame) if area else _data_bounds(frame, *data, cell_size)
        if cell_size is not None:
            size = _in_output_units(cell_size, box, frame, feedback)
        elif template:
            whole = _bounds(template.extent(), frame)
            size = math.sqrt(np.prod(_sides(whole)) / (template.width * template.height))
        else:
            size = _default_size(box, 0 if points is None else len(points), levels)
        _check_cell_count(box, size, bands, frame)
        if cell_size and cell_size < _LIKE_DEGREES and not frame.geographic:
            _warn_if_meant_in_degrees(cell_size, crs, frame, feedback)
        anchor = (box.xmin, box.ymax) if extent or template else (0.0, 0.0)
        grid = _cover(box, anchor, size, size, closed=area is None)
        if kept and area is None:
            grid = _grown(grid, kept, frame)
        if frame.sphere and frame.info and frame.geographic and area is None:
            grid = _within_globe(grid, frame.info.half_turn)
    check_resources(cells=grid.size, bands=bands)
    if points is not None and (extent or template or mask):
        _warn_if_apart(grid, frame, probes(points), crs, feedback)
    unit = frame.info.unit if frame.info else frame.unit
    feedback.info(
        Message(
            "Grid: {counts:,} x {counts2:,} cells of {step:.8g} x {step2:.8g} (unit: {unit}).",
            counts=grid.counts[0],
            counts2=grid.counts[1],
            step=grid.step[0],
            step2=-grid.step[1],
            unit=unit,
        )
    )
    return grid


def geotransform(grid: Grid) -> tuple[float, float, float, float, float, float]:
    """GDAL's six numbers for a grid: they start from the corner, not the centre, of a cell."""
    (x, y), (dx, dy) = map(float, grid.start[:2]), map(float, grid.step[:2])
    return (x - dx / 2, dx, 0.0, y - dy / 2, 0.0, dy)


def raster_dtype(values: Array) -> str:
    """'float32', or 'float64' where that would lose the estimate's detail or the variance."""
    largest = float(np.abs(values).max())
    if largest and not 1e-12 < largest < 1e15:
        return "float64"
    if np.ptp(values) == 0:
        return "float32" if float(np.float32(largest)) == largest else "float64"
    return "float32" if largest < 1000 * np.std(values) else "float64"


def _in_output_crs(crs: str | None, frame: Frame) -> bool:
    return not crs or not frame.crs or frame.projections.same(crs, frame.crs)


def _meant_in_input_crs(extent: Extent, frame: Frame, points: Array, crs: str | None) -> bool:
    """Nobody can type an extent in a CRS that is yet to be chosen for their lon/lat data."""
    if extent.crs or not crs or _in_output_crs(crs, frame):
        return False
    outline, places = extent.outline(), probes(points)
    if frame.projections.describe(crs).geographic and not frame.geographic:
        longitudes = wrap(places[:, 0], outline[:, 0].mean())
        places = np.column_stack([longitudes, places[:, 1]])
        return bool(could_be_degrees(outline).all()) and _near(outline, places)
    return _near(outline, places) and not _near(outline, frame.to_output(places, crs))


def _sides(box: Extent) -> tuple[float, float]:
    return box.xmax - box.xmin, box.ymax - box.ymin


def _box(points: Array) -> Extent:
    x, y = points.T
    return Extent(
        float(np.nanmin(x)), float(np.nanmin(y)), float(np.nanmax(x)), float(np.nanmax(y))
    )


def _bounds(extent: Extent, frame: Frame) -> Extent:
    outline = extent.outline()
    if _in_output_crs(extent.crs, frame):
        if frame.geographic and not could_be_degrees(outline).any():
            raise KrigingError(
                "The area to map ({span}) is not in degrees, as the output CRS is. Give its CRS, "
                "or change TARGET_CRS.",
                span=describe_span(outline),
            )
        return extent
    moved = frame.to_output(outline, extent.crs)
    if np.isnan(moved).any():
        raise KrigingError(
            "The area to map ({span}) cannot be transformed to the output CRS. Check its CRS, "
            "make it smaller, or set TARGET_CRS.",
            span=describe_span(outline),
        )
    return _box(moved)


def _data_bounds(
    frame: Frame, points: Array | None, crs: str | None, cell_size: float | None
) -> Extent:
    if points is None:
        raise KrigingError("Without points there is no area to map. Set EXTENT, TEMPLATE or MASK.")
    box = _box(frame.to_output(points, crs))
    width, height = _sides(box)
    if max(width, height) == 0 and cell_size is None:
        raise KrigingError(
            "All points are at one place, which gives no area to map. Check the coordinates, "
            "or set EXTENT."
        )
    # A transect along an axis would give a map one cell wide.
    dx, dy = (max(0.0, max(width, height) / 20 - side) / 2 for side in (width, height))
    pole = frame.info.half_turn / 2 if frame.info and frame.geographic else math.inf
    return Extent(box.xmin - dx, max(box.ymin - dy, -pole), box.xmax + dx, min(box.ymax + dy, pole))


def _in_output_units(size: float, box: Extent, frame: Frame, feedback: Feedback) -> float:
    """A cell in degrees that is larger than the whole map was meant in metres."""
    if size < max(_sides(box)) or not any(_sides(box)):
        return size
    if frame.info and frame.info.geographic and size >= 1:
        angle = size / (EARTH_RADIUS * frame.info.factor)
        feedback.warn(
            Message(
                "CELL_SIZE {size:g} in degrees would exceed the whole map, so it is read as "
                "metres: {angle:.6g} degrees.",
                size=size,
                angle=angle,
            )
        )
        return angle
    feedback.warn(
        Message(
            "CELL_SIZE {size:g} is larger than the whole map, which gets very few cells.", size=size
        )
    )
    return size


def _warn_if_meant_in_degrees(
    size: float, crs: str | None, frame: Frame, feedback: Feedback
) -> None:
    if crs and frame.projections.describe(crs).geographic:
        feedback.warn(
            Message(
                "CELL_SIZE {size:g} is in the output's unit, {unit}. For cells in degrees, set "
                "TARGET_CRS to EPSG:4326.",
                size=size,
                unit=frame.unit,
            )
        )


def _round_sizes(near: float) -> list[float]:
    power = math.floor(math.log10(near))
    return [float(f"{digit}e{power + shift}") for shift in (-1, 0, 1) for digit in (1, 2, 2.5, 5)]


def _default_size(box: Extent, sites: int, levels: int) -> float:
    """A round size giving 400 cells along the longer side: more if dense, fewer in a long cube."""
    across = min(max(400, 1.5 * math.sqrt(sites)), 2000, max(math.sqrt(1e7 / levels), 100))
    wanted = max(_sides(box)) / across
    return max(size for size in _round_sizes(wanted) if size <= wanted * (1 + _SLACK))


def _check_cell_count(box: Extent, size: float, bands: int, frame: Frame) -> None:
    width, height = _sides(box)
    columns, rows = (max(float(np.ceil(side / size - _SLACK)), 1.0) for side in (width, height))
    limit = min(MAX_CELLS, MAX_VALUES // max(bands, 1))
    if columns * rows <= limit and max(columns, rows) <= _MAX_SIDE:
        return
    least = max(math.sqrt(width * height / min(limit / 2, 25e6)), max(width, height) / 1e5)
    works = min(size for size in _round_sizes(least) if size >= least)
    unit = frame.info.unit if frame.info else frame.unit
    raise KrigingError(
        "CELL_SIZE {size:g} (unit: {unit}) gives {columns:,.0f} x {rows:,.0f} = {columns2:,.0f} "
        "cells; the limit is {limit:,}, and {max_side:,} a side. A CELL_SIZE of {works:g} works, "
        "with {ceil:,} x {ceil2:,} cells.",
        size=size,
        unit=unit,
        columns=columns,
        rows=rows,
        columns2=columns * rows,
        limit=limit,
        max_side=_MAX_SIDE,
        works=works,
        ceil=math.ceil(width / works),
        ceil2=math.ceil(height / works),
    )


def _cover(
    box: Extent, anchor: tuple[float, float], dx: float, dy: float, closed: bool = False
) -> Grid:
    """The cells that cover a box, with grid lines through `anchor`.

    A point on a line belongs to the cell right of it or below it; `closed` includes that cell.
    """
    spans = (
        ((box.xmin - anchor[0]) / dx, (box.xmax - anchor[0]) / dx),
        ((anchor[1] - box.ymax) / dy, (anchor[1] - box.ymin) / dy),
    )
    first = [math.floor(low + _SLACK) for low, _ in spans]
    last = [math.floor(high + (_SLACK if closed else -_SLACK)) for _, high in spans]
    start = (anchor[0] + (first[0] + 0.5) * dx, anchor[1] - (first[1] + 0.5) * dy)
    return Grid(start, (dx, -dy), tuple(max(b - a + 1, 1) for a, b in zip(first, last)))


def _grown(grid: Grid, kept: Callable[[Grid], Mask], frame: Frame) -> Grid:
    """With the kept rows and columns beyond each side, up to the grid's own length."""
    room = [max(*grid.counts, _LEAST_ROOM)] * 2
    if frame.info and frame.geographic:  # longitudes come round again
        spare = int(2 * frame.info.half_turn / grid.step[0]) - grid.counts[0]
        room[0] = min(room[0], max(spare // 2, 0))
    before, after = (
        np.array([_kept_lines(grid, kept, axis, side, room[axis]) for axis in (0, 1)])
        for side in (-1, 1)
    )
    return Grid(grid.start - before * grid.step, grid.step, grid.counts + before + after)


def _kept_lines(grid: Grid, kept: Callable[[Grid], Mask], axis: int, side: int, most: int) -> int:
    """How many lines of cells beyond one side hold a kept cell, by bisection."""
    start, counts = list(grid.start), list(grid.counts)
    edge, counts[axis] = (0 if side < 0 else counts[axis] - 1), 1
    least = 0
    while least < most:
        # From near to far, since a stray point or the world's other end may be kept too.
        lines = min(2 * least + 1, (least + most + 1) // 2)
        start[axis] = grid.start[axis] + (edge + side * lines) * grid.step[axis]
        if kept(Grid(start, grid.step, counts)).any():
            least = lines
        else:
            most = lines - 1
    return least


def _within_globe(grid: Grid, half_turn: float) -> Grid:
    """Without cells whose centres lie past a pole, or come round to the first column again."""
    x, y = grid.axes()
    columns = np.count_nonzero(x < x[0] + 2 * half_turn - _SLACK * grid.step[0])
    rows = np.flatnonzero(np.abs(y) <= half_turn / 2)
    return grid.window((slice(rows[0], rows[-1] + 1), slice(0, columns))) if len(rows) else grid


def _match(template: Template, box: Extent | None) -> Grid:
    whole = template.extent()
    dx, dy = abs(template.geotransform[1]), abs(template.geotransform[5])
    if box:
        return _cover(box, (whole.xmin, whole.ymax), dx, dy)
    start = (whole.xmin + dx / 2, whole.ymax - dy / 2)
    return Grid(start, (dx, -dy), (template.width, template.height))


def _warn_if_apart(
    grid: Grid, frame: Frame, places: Array, crs: str | None, feedback: Feedback
) -> None:
    left, dx, _, top, _, dy = geotransform(grid)
    outline = Extent(left, top + dy * grid.counts[1], left + dx * grid.counts[0], top).outline()
    area = frame.to_working(outline)
    if _near(area, frame.to_working(places, crs)):
        return
    swapped = _near(area, frame.to_working(places[:, ::-1], crs))
    feedback.warn(
        Message(
            "The area to map ({span}) is far from every point, so the map will show little but "
            "the mean: {which}.",
            span=describe_span(outline),
            which=SWAP_REMEDY if swapped else Message("check the CRS of each input"),
        )
    )


def _near(a: Array, b: Array) -> bool:
    """Whether the gap between two sets of points is smaller than the second set."""
    if np.isnan(a).all() or np.isnan(b).all():
        return False
    (low, high), (first, last) = ((np.nanmin(p, axis=0), np.nanmax(p, axis=0)) for p in (a, b))
    return bool(np.maximum(low - last, first - high).max() <= (last - first).max())
