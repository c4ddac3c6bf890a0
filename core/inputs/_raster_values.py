"""Samples a raster at points, and averages it over cells and polygons, in any CRS."""

from __future__ import annotations

import copy
import math
from collections.abc import Sequence
from typing import Callable

import numpy as np

from .._arrays import Array, Indices
from .._feedback import Feedback
from .._grid import Grid
from ._codes import find_codes
from ._footprints import Boxes, Footprints, Outlines, PixelField
from ._frame import Frame
from ._nodata import NoData
from ._opened import RasterSource

_BLOCK = 1024  # the most cells a side that are read at once
_KNOT_STEP = 16
_OUTLINE = 64  # the fewest straight pieces along a side of a grid that is projected
_KEPT = 64  # values of a band, against which its later windows are judged
_HAIR = 1e-6  # of a cell: rounding must not decide on which side of an edge a place lies
_PIXEL_ERROR = 1e-3  # allowed where a grid's position is interpolated between projected knots


class RasterValues:
    """Some bands of a raster. A place is no-data if the cell that holds it is."""

    def __init__(
        self,
        raster: RasterSource,
        bands: Sequence[int],
        frame: Frame,
        nodata: NoData,
        feedback: Feedback,
        *,
        bilinear: bool = True,
        classes: bool = False,
    ) -> None:
        self._raster, self._bands, self._frame = raster, bands, frame
        self._bilinear, self._classes, self._feedback = bilinear and not classes, classes, feedback
        # A yield of 0 may be a gap while an index of 0 is none, so a small code must stand apart.
        self._nodata, self._codes = nodata, dict.fromkeys(bands, nodata.outside(-99, 999))
        self._seen = dict.fromkeys(bands, np.empty(0))

    def at(
        self, points: Array, crs: str | None = None, bands: Sequence[int] | None = None
    ) -> list[Array]:
        """Each band, or some, at points of `crs`, else of the output CRS; NaN for no data."""
        pixels = self._pixels(points, crs)
        return [self._sample(band, pixels) for band in (self._bands if bands is None else bands)]

    def on(self, grid: Grid, bands: Sequence[int] | None = None) -> list[Array]:
        """Each band, or some, at an output grid's cell centres, flattened."""
        pixels = self._grid_pixels(grid)
        return [self._sample(band, pixels) for band in (self._bands if bands is None else bands)]

    def each_in(self, bands: Indices, points: Array, crs: str | None = None) -> Array:
        """Each point in its own band, which is -1 for none."""
        pixels, values = self._pixels(points, crs), np.full(len(points), np.nan)
        order = np.argsort(bands, kind="stable")
        for rows in np.split(order, np.flatnonzero(np.diff(bands[order])) + 1):
            if len(rows) and bands[rows[0]] >= 0:
                values[rows] = self._sample(int(bands[rows[0]]), pixels[:, rows])
        return values

    def cells(self, grid: Grid) -> Footprints:
        """Where the cells of an output grid lie on the raster."""
        corners = Grid(
            np.subtract(grid.start, np.divide(grid.step, 2)), grid.step, np.add(grid.counts, 1)
        )
        if boxes := self._boxes(corners):
            return boxes
        # Straight edges curve in another CRS, which matters where cells are few and so large.
        parts = max(_OUTLINE // max(grid.counts), 1)
        fine = Grid(corners.start, np.divide(grid.step, parts), np.multiply(grid.counts, parts) + 1)
        side, (rows, columns) = np.arange(parts), np.indices(grid.shape).reshape(2, -1, 1) * parts
        down = np.concatenate([0 * side, side, 0 * side + parts, parts - side])
        ring = (rows + down) * fine.counts[0] + columns + np.roll(down, -parts)
        vertices = self._pixels(fine.points(), None).T[ring.ravel()]
        numbers = np.arange(grid.size)
        return self._outlines(vertices, np.full(grid.size, 4 * parts), numbers, 1.0, grid.size)

    def polygons(self, features: Sequence[Sequence[Sequence[Array]]]) -> Outlines:
        """Where features of the output CRS lie: lists of polygons, which are lists of rings."""
        found = [
            (ring, number, -1.0 if hole else 1.0)
            for number, feature in enumerate(features)
            for polygon in feature
            for hole, ring in enumerate(ring for ring in polygon if len(ring))
        ]
        rings, owners, signs = zip(*found) if found else ([np.zeros((1, 2))], [0], [1.0])
        vertices = self._pixels(np.concatenate(rings), None).T
        lengths = np.array([len(ring) for ring in rings])
        return self._outlines(vertices, lengths, np.array(owners), np.array(signs), len(features))

    def means(
        self,
        areas: Footprints,
        band: int,
        columns: Callable[[Array], Array] | None = None,
        count: int = 1,
    ) -> tuple[Array, Array]:
        """A band's means over the parts of the areas with data, and the shares that have data.

        The means are (areas, `count`). For classes, `columns` gives that many numbers to average
        for each of some codes.
        """
        template, whole = self._raster.template, areas.areas
        sums, covered = np.zeros((count, *whole.shape)), np.zeros(whole.shape)
        for shift in (0.0, -self._turn, self._turn) if self._turn else (0.0,):
            for strip in areas.strips(template.width, template.height, shift):
                self._feedback.check()
                pixels = self._with_margin(band, strip.rows, strip.columns)
                known = ~np.isnan(pixels)
                covered[strip.targets] += strip.integrate(PixelField(known.astype(float), False))
                if columns is None:
                    sums[0][strip.targets] += strip.integrate(PixelField(pixels, self._bilinear))
                    continue
                codes = _codes_in(pixels[known])
                for code, row in zip(codes, columns(codes)):
                    if row.any():
                        area = strip.integrate(PixelField((pixels == code).astype(float), False))
                        for column in np.flatnonzero(row):
                            sums[column][strip.targets] += row[column] * area
        with np.errstate(invalid="ignore", divide="ignore"):
            shares = np.where((whole > 0) & (covered > _HAIR * whole), covered / whole, 0.0)
            sums /= np.where(shares > 0, covered, np.nan)
        return sums.reshape(count, whole.size).T, np.minimum(shares.ravel(), 1.0)

    def places(self, pixels: Array) -> Array:
        """Rows of (column, row), as points of the output CRS."""
        template = self._raster.template
        left, a, b, top, c, d = template.geotransform
        x, y = pixels.T
        points = np.column_stack([left + a * x + b * y, top + c * x + d * y])
        return self._frame.to_output(points, template.crs)

    def pixels_in(self, grid: Grid) -> float:
        """About how many of the raster's cells span the shorter side of an output grid's cell."""
        middle = np.mean(grid.bounds(), axis=0)
        here, *sides = self._pixels(middle + np.vstack([[0, 0], np.diag(grid.step)]), None).T
        return float(np.linalg.norm(self._unwrapped(np.array(sides) - here), axis=1).min())

    @property
    def _turn(self) -> float:
        """The columns in 360 degrees, or 0 if the raster is not in longitude and latitude."""
        template = self._raster.template
        crs, (_, a, b, *_) = template.crs or self._frame.crs, template.geotransform
        info = self._frame.projections.describe(crs) if crs else None
        wraps = a > 0 and b == 0
        return 2 * math.pi / info.factor / a if info and info.geographic and wraps else 0.0

    def _unwrapped(self, steps: Array) -> Array:
        """Steps in (column, row), the short way round the globe."""
        turn = self._turn
        return steps - np.round(steps[:, :1] / turn) * (turn, 0) if turn else steps

    def _boxes(self, corners: Grid) -> Boxes | None:
        """The cells between the corners, if their edges follow the raster's columns and rows."""
        x, y = corners.axes()
        lines = [np.column_stack([x, np.full(len(x), own)]) for own in y[[0, len(y) // 2, -1]]]
        lines += [np.column_stack([np.full(len(y), own), y]) for own in x[[0, len(x) // 2, -1]]]
        found = [self._pixels(line, None).T for line in lines]
        if not all(np.isfinite(line).all() for line in found):
            return None
        for axis, three in enumerate((found[:3], found[3:])):
            for line in three:
                if np.abs(self._unwrapped(line - line[0])[:, 1 - axis]).max() > _HAIR:
                    return None
        steps = self._unwrapped(np.diff(found[0], axis=0, prepend=found[0][:1]))
        edges = found[0][0, 0] + np.cumsum(steps[:, 0]), found[3][:, 1]
        return Boxes(*(np.where(np.abs(e - e.round()) < _HAIR, e.round(), e) for e in edges))

    def _outlines(
        self, vertices: Array, lengths: Indices, owners: Indices, signs: Array | float, size: int
    ) -> Outlines:
        """From rings of these `lengths`, whose `signs` are 1 for a shell and -1 for a hole."""
        ring, first = np.arange(len(lengths)).repeat(lengths), np.cumsum(lengths) - lengths
        following = np.arange(1, len(ring) + 1)
        following[first + lengths - 1] = first
        origins = vertices[first][ring]
        starts = self._unwrapped(vertices - origins)
        ends = starts[following]
        signed = np.bincount(ring, starts[:, 0] * ends[:, 1] - starts[:, 1] * ends[:, 0])
        kept, backwards = np.isfinite(signed)[ring], (signed * signs < 0)[ring, None]
        starts, ends = np.where(backwards, ends, starts), np.where(backwards, starts, ends)
        found = Outlines((starts + origins)[kept], (ends + origins)[kept], owners[ring][kept], size)
        if not self._turn:
            return found
        _, a, _, top, _, d = self._raster.template.geotransform
        radians = 2 * math.pi / (self._turn * a)
        return found._replace(row_areas=lambda rows: np.cos((top + d * rows) * radians))

    def _with_margin(self, band: int, rows: slice, columns: slice) -> Array:
        """A window and the cells round it. Beyond the raster, its outermost cells repeat."""
        template = self._raster.template
        wanted = [(rows, template.height), (columns, template.width)]
        spans = [slice(max(own.start - 1, 0), min(own.stop + 1, size)) for own, size in wanted]
        margins = [(int(own.start == 0), int(own.stop == size)) for own, size in wanted]
        return np.pad(self._read(band, *spans), margins, mode="edge")

    def unsmoothed(self) -> RasterValues:
        """The same raster, which gives a place the value of its cell."""
        other = copy.copy(self)
        other._bilinear = False
        return other

    def _pixels(self, points: Array, crs: str | None) -> Array:
        """Column and row, (2, n), counted from the raster's corner."""
        template, projections = self._raster.template, self._frame.projections
        source, target = crs or self._frame.crs, template.crs or self._frame.crs
        if source and target and len(points) and not projections.same(source, target):
            points = projections.transform(points, source, target)
        left, a, b, top, c, d = template.geotransform
        with np.errstate(invalid="ignore"):
            x, y = points[:, 0] - left, points[:, 1] - top
            info = projections.describe(target) if target else None
            if info and info.geographic and a > 0 and b == 0:
                x %= 2 * math.pi / info.factor  # longitudes may run from 0 or from -180
            return np.stack([d * x - b * y, a * y - c * x]) / (a * d - b * c)

    def _grid_pixels(self, grid: Grid) -> Array:
        """Projects a few knots and interpolates, if every second knot predicts the others."""
        knots = [2 * math.ceil((count - 1) / _KNOT_STEP) + 1 for count in grid.counts]
        if min(knots) > 3:
            steps = [h * (n - 1) / (k - 1) for h, n, k in zip(grid.step, grid.counts, knots)]
            lattice = Grid(grid.start, tuple(steps), tuple(knots))
            exact = self._pixels(lattice.points(), None).reshape(2, *lattice.shape)
            if np.isfinite(exact).all():
                error = np.abs(_stretch(exact[:, ::2, ::2], lattice.shape) - exact).max()
                if error / 4 < _PIXEL_ERROR:  # halving the step quarters the error
                    return _stretch(exact, grid.shape).reshape(2, -1)
        return self._pixels(grid.points(), None)

    def _sample(self, band: int, pixels: Array) -> Array:
        x, y = pixels
        values = np.full(len(x), np.nan)
        width, height = self._raster.template.width, self._raster.template.height
        inside = np.flatnonzero(
            (np.minimum(x, y) > -_HAIR) & (np.maximum(x - width, y - height) < _HAIR)
        )
        if not len(inside):
            return values
        groups = [inside]
        if max(np.ptp(x[inside]), np.ptp(y[inside])) > _BLOCK:
            blocks = y[inside] // _BLOCK * width + x[inside] // _BLOCK
            order = np.argsort(blocks, kind="stable")
            groups = np.split(inside[order], np.flatnonzero(np.diff(blocks[order])) + 1)
        for group in groups:
            self._feedback.check()
            values[group] = self._sample_block(band, x[group], y[group])
        return values

    def _sample_block(self, band: int, x: Array, y: Array) -> Array:
        rows, columns = (
            _span(y, self._raster.template.height),
            _span(x, self._raster.template.width),
        )
        cells = np.pad(self._read(band, rows, columns), 1, mode="edge")
        x, y, width = x - columns.start + 1, y - rows.start + 1, cells.shape[1]
        flat = cells.ravel()
        nearest = flat[(y + _HAIR).astype(int) * width + (x + _HAIR).astype(int)]
        if not self._bilinear:
            return nearest
        left, top = (x - 0.5).astype(int), (y - 0.5).astype(int)
        across, down = x - 0.5 - left, y - 0.5 - top
        corners = [flat[top * width + left + step] for step in (0, 1, width, width + 1)]
        if np.isnan(flat).any():  # beside a gap, the cell's own value stands in
            corners = [np.where(np.isnan(corner), nearest, corner) for corner in corners]
        upper, lower = (a + across * (b - a) for a, b in (corners[:2], corners[2:]))
        return np.where(np.isnan(nearest), np.nan, upper + down * (lower - upper))

    def _read(self, band: int, rows: slice, columns: slice) -> Array:
        """A window without the declared codes. One with new extremes is searched for others."""
        cells = self._raster.read(rows, columns, band)
        cells = self._codes[band].blank(np.where(np.isfinite(cells), cells, np.nan))
        seen, known = self._seen[band], cells[~np.isnan(cells)]
        if self._classes or not len(known):
            return cells
        if len(seen) and seen[0] <= known.min() and known.max() <= seen[-1]:
            return cells
        known = np.concatenate([seen, known])
        apart = find_codes(known).codes if self._nodata.numbers else ()
        if declared := [code for code in apart if code in self._nodata.numbers]:
            self._codes[band] = NoData((*self._codes[band].numbers, *declared))
            cells, known = self._codes[band].blank(cells), known[~np.isin(known, declared)]
        self._nodata.check_undeclared(known, self._raster.name, self._feedback, raster=True)
        unique = np.unique(known)
        self._seen[band] = unique[np.unique(np.linspace(0, len(unique) - 1, _KEPT).astype(int))]
        return cells


def _codes_in(values: Array) -> Array:
    """The different values. Classes come in long runs, so only the runs' first are sorted."""
    return np.unique(np.append(values[:1], values[1:][values[1:] != values[:-1]]))


def _span(positions: Array, size: int) -> slice:
    """The cells that hold the positions, and their neighbours."""
    return slice(max(int(positions.min()) - 1, 0), min(int(positions.max()) + 2, size))


def _stretch(knots: Array, shape: Sequence[int]) -> Array:
    """Linear interpolation of the last two axes, corner to corner."""
    for axis, count in ((2, shape[1]), (1, shape[0])):
        place = np.linspace(0, knots.shape[axis] - 1, count)
        low = np.minimum(place.astype(int), knots.shape[axis] - 2)
        share = (place - low).reshape([-1 if a == axis else 1 for a in range(3)])
        knots = knots.take(low, axis) + share * np.diff(knots, axis=axis).take(low, axis)
    return knots
