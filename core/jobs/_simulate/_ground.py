"""The area on the ground of a grid's cells."""

from __future__ import annotations

from functools import partial

import numpy as np
from scipy.interpolate import RegularGridInterpolator

from ..._arrays import Array, Indices
from ..._grid import Grid
from ...geometry import ground_areas
from ...inputs import Frame, to_degrees

_RADIUS, _ECCENTRICITY_SQUARED = 6_378_137.0, 6.69437999014e-3  # of WGS 84
_KNOTS = 129  # along a side, between which areas are interpolated
_TRUE_AREA = 0.01  # a projection this close to the ground keeps its own areas, as on a field plan


class CellAreas:
    """Gives the areas of cells by their numbers, in `unit`: square metres if there is a CRS."""

    def __init__(self, grid: Grid, frame: Frame) -> None:
        self._grid, self._place = grid, partial(_on_ellipsoid, frame)
        self.unit = "m2" if frame.info else "map units squared"
        factor = frame.info.factor if frame.info else 1.0
        self._even: float | None = abs(grid.step[0] * grid.step[1]) * factor**2
        self._between = None
        if not frame.info:
            return
        knots = [np.linspace(0, count - 1, min(count, _KNOTS)) for count in grid.counts]
        places = np.stack(np.meshgrid(*knots, indexing="ij"), axis=-1)
        found = self._exact(places.reshape(-1, 2))
        # A site grid is tied to no place, and so gives no areas on the ground.
        if frame.geographic or (found.any() and np.abs(found / self._even - 1).max() > _TRUE_AREA):
            self._even = None
            if found.all() and min(grid.counts) > 1:
                self._between = RegularGridInterpolator(knots, found.reshape(places.shape[:2]))

    def __call__(self, cells: Indices) -> Array:
        if self._even is not None or not len(cells):
            return np.full(len(cells), self._even, dtype=float)
        places = np.column_stack(np.divmod(cells, self._grid.counts[0])[::-1]).astype(float)
        return self._between(places) if self._between else self._exact(places)

    def _exact(self, places: Array) -> Array:
        """At some (column, row)."""
        grid = self._grid
        return ground_areas(grid.start + places * grid.step, grid.step, self._place)


def _on_ellipsoid(frame: Frame, points: Array) -> Array:
    """Points of the output CRS in metres from the Earth's centre."""
    longitude, latitude = np.radians(to_degrees(points, frame.crs or "", frame.projections)).T
    normal = _RADIUS / np.sqrt(1 - _ECCENTRICITY_SQUARED * np.sin(latitude) ** 2)
    ring, height = (
        normal * np.cos(latitude),
        normal * (1 - _ECCENTRICITY_SQUARED) * np.sin(latitude),
    )
    return np.column_stack([ring * np.cos(longitude), ring * np.sin(longitude), height])
