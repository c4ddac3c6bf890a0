"""Samples a raster at points and at the cells of a grid, in any CRS."""

from __future__ import annotations

import copy
import math
from collections.abc import Sequence

import numpy as np

from .._arrays import Array, Indices
from .._feedback import Feedback
from .._grid import Grid
from ._codes import find_codes
from ._frame import Frame
from ._nodata import NoData
from ._opened import RasterSource

_BLOCK = 1024  # the most cells a side that are read at once
_KNOT_STEP = 16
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
