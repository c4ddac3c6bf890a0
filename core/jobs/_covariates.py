"""Samples covariate rasters at points and at the cells of a grid, in any CRS."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from .._arrays import Array
from .._feedback import Feedback
from .._grid import Grid
from ..inputs import Frame, RasterSource

_BLOCK = 1024  # the most cells a side that are read at once
_KNOT_STEP = 16
_HAIR = 1e-6  # of a cell: rounding must not decide on which side of an edge a place lies
_PIXEL_ERROR = 1e-3  # allowed where a grid's position is interpolated between projected knots


class Covariates:
    """The first band of each raster. A place is no-data if the cell that holds it is."""

    def __init__(
        self,
        rasters: Sequence[RasterSource],
        frame: Frame,
        bilinear: bool,
        feedback: Feedback,
    ) -> None:
        self.names = [raster.name for raster in rasters]
        self._rasters, self._frame = rasters, frame
        self._bilinear, self._feedback = bilinear, feedback.quiet()

    def at(self, points: Array, crs: str | None = None) -> Array:
        """Values at points of `crs`, else of the output CRS: (n, rasters), NaN for no data."""
        columns = [self._sample(r, self._pixels(r, points, crs)) for r in self._rasters]
        return np.stack(columns, axis=-1)

    def on(self, grid: Grid) -> Array:
        """Values at an output grid's cell centres, (rows, columns, rasters), NaN for no data."""
        planes = [self._sample(r, self._grid_pixels(r, grid)) for r in self._rasters]
        return np.stack(planes, axis=-1).reshape(*grid.shape, -1)

    def _pixels(self, raster: RasterSource, points: Array, crs: str | None) -> Array:
        """Column and row, (2, n), counted from the raster's corner."""
        template, projections = raster.template, self._frame.projections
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

    def _grid_pixels(self, raster: RasterSource, grid: Grid) -> Array:
        """Projects a few knots and interpolates, if every second knot predicts the others."""
        knots = [2 * math.ceil((count - 1) / _KNOT_STEP) + 1 for count in grid.counts]
        if min(knots) > 3:
            steps = [h * (n - 1) / (k - 1) for h, n, k in zip(grid.step, grid.counts, knots)]
            lattice = Grid(grid.start, tuple(steps), tuple(knots))
            exact = self._pixels(raster, lattice.points(), None).reshape(2, *lattice.shape)
            if np.isfinite(exact).all():
                error = np.abs(_stretch(exact[:, ::2, ::2], lattice.shape) - exact).max()
                if error / 4 < _PIXEL_ERROR:  # halving the step quarters the error
                    return _stretch(exact, grid.shape).reshape(2, -1)
        return self._pixels(raster, grid.points(), None)

    def _sample(self, raster: RasterSource, pixels: Array) -> Array:
        x, y = pixels
        values = np.full(len(x), np.nan)
        width, height = raster.template.width, raster.template.height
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
            values[group] = self._sample_block(raster, x[group], y[group])
        return values

    def _sample_block(self, raster: RasterSource, x: Array, y: Array) -> Array:
        rows, columns = _span(y, raster.template.height), _span(x, raster.template.width)
        cells = raster.read(rows, columns)
        cells = np.pad(np.where(np.isfinite(cells), cells, np.nan), 1, mode="edge")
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
