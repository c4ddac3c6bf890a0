"""Rasters that are placed by control points, and have no grid of their own."""

from __future__ import annotations

import numpy as np

from .._arrays import Array
from .._errors import KrigingError

_EXACT = 0.01  # of a cell: a misfit that no map would show


def grid_of_control_points(points: Array) -> tuple[float, ...] | None:
    """GDAL's six numbers, if the points (column, row, x, y) lie on a north-up grid.

    Such a raster is read as it is. Any other must be warped, as QGIS does to draw it.
    """
    centre = points.mean(axis=0)
    cells, places = np.hsplit(points - centre, 2)
    spread = (cells**2).sum(axis=0)
    if not spread.all():
        return None
    dx, dy = step = (cells * places).sum(axis=0) / spread
    if not step.all() or np.abs(places / step - cells).max() > _EXACT:
        return None
    left, top = centre[2:] - step * centre[:2]
    return float(left), float(dx), 0.0, float(top), 0.0, float(dy)


def not_on_a_grid(name: str) -> KrigingError:
    """The refusal of a raster that is placed in a way that cannot be followed."""
    return KrigingError(
        "The raster {name!r} is not on a map grid: it is placed by a sensor model, by arrays of "
        "coordinates such as uneven latitudes, or by too few control points. Warp (reproject) it "
        "first. For uneven latitudes, that takes a recent GDAL, such as 3.10.",
        name=name,
    )
