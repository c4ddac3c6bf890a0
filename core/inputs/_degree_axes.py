"""Places a netCDF raster by its own longitudes and latitudes, which need not be evenly spaced."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._arrays import Array
from ._crs import WGS84
from ._output_grid import Template

_EVEN = 0.02  # of a cell: the rows of a climate model's Gaussian grid stay within this
# The global EASE-Grid 2.0 and its forerunner: the CRS, its radius and its eccentricity.
_EASE_GRIDS = (
    ("EPSG:6933", 6_378_137.0, 0.0818191908426215),
    ("+proj=cea +lat_ts=30 +R=6371228 +units=m +no_defs +type=crs", 6_371_228.0, 0.0),
)


class DegreeAxes(NamedTuple):
    """A netCDF variable's axes as stored. If `transposed`, GDAL's rows are the longitudes."""

    longitudes: Array
    latitudes: Array
    transposed: bool

    @classmethod
    def of(cls, axes: Sequence[Array], seen: Template) -> DegreeAxes | None:
        """From the longitudes and latitudes, if they are those of the grid that GDAL has `seen`."""
        if sorted(map(len, axes)) != sorted([seen.width, seen.height]):
            return None
        if seen.width != seen.height or _has_no_place(seen):
            return cls(axes[0], axes[1], len(axes[0]) != seen.width)
        middle = seen.geotransform[0] + seen.geotransform[1] * seen.width / 2
        misses = [abs(((axis[0] + axis[-1]) / 2 - middle + 180) % 360 - 180) for axis in axes]
        return cls(axes[0], axes[1], bool(misses[1] < misses[0]))


def placed_by_axes(seen: Template, degrees: DegreeAxes) -> Template | None:
    """The grid of cells in the order of these axes; None if that which GDAL has `seen` will do.

    GDAL gives no place to very uneven rows, takes slightly uneven ones for even, and swaps x and y
    if latitude is stored last. An EASE grid is even in its own projection, and is put there. Any
    other with uneven steps is marked as `uneven`.
    """
    longitudes, latitudes = axes = degrees.longitudes, degrees.latitudes
    if not all(map(_is_axis, axes)) or np.abs(latitudes).max() > 90.001:
        return None
    if max(map(_unevenness, axes)) <= _EVEN:
        return _spanning(axes, WGS84, axes) if degrees.transposed or _has_no_place(seen) else None
    longitudes = longitudes - 360 * (longitudes.min() > 180)
    planes = {crs: _equal_area(longitudes, latitudes, *shape) for crs, *shape in _EASE_GRIDS}
    crs = min(planes, key=lambda name: _unevenness(planes[name][1]))
    if max(map(_unevenness, planes[crs])) <= _EVEN and np.abs(longitudes).max() <= 180:
        return _spanning(planes[crs], crs, axes)
    return _spanning(axes, WGS84, axes, uneven=True)


def _has_no_place(seen: Template) -> bool:
    return tuple(seen.geotransform) == (0, 1, 0, 0, 0, 1)


def _is_axis(centres: Array) -> bool:
    steps = np.diff(centres)
    return len(steps) > 0 and bool((steps > 0).all() or (steps < 0).all())


def _step(centres: Array) -> float:
    return float(centres[-1] - centres[0]) / (len(centres) - 1)


def _unevenness(centres: Array) -> float:
    """The furthest that a centre lies from where even steps would put it, in steps."""
    return float(np.abs((centres - centres[0]) / _step(centres) - np.arange(len(centres))).max())


def _spanning(
    axes: tuple[Array, Array], crs: str, degrees: tuple[Array, Array], uneven: bool = False
) -> Template:
    (x, y), (dx, dy) = axes, map(_step, axes)
    place = float(x[0] - dx / 2), dx, 0.0, float(y[0] - dy / 2), 0.0, dy
    return Template(place, len(x), len(y), crs, degrees, uneven)


def _equal_area(
    longitudes: Array, latitudes: Array, radius: float, e: float
) -> tuple[Array, Array]:
    """The cylindrical equal-area projection, true to scale at 30 degrees (Snyder 1987)."""
    scale, sine = np.sqrt(0.75 / (1 - e**2 / 4)), np.sin(np.radians(latitudes))
    q = (1 - e**2) * (sine / (1 - (e * sine) ** 2) + (np.arctanh(e * sine) / e if e else sine))
    return radius * scale * np.radians(longitudes), radius * q / (2 * scale)
