"""What the core needs to know about coordinate systems, and how a door supplies it."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from .._arrays import Array
from .._errors import KrigingError

WGS84 = "EPSG:4326"


@dataclass(frozen=True)
class CrsInfo:
    """A CRS as its library describes it.

    `factor` is metres per unit if projected and radians per unit if geographic. `area` is the
    area of use as west, south, east and north in degrees.
    """

    name: str
    wkt: str
    geographic: bool
    unit: str
    factor: float
    area: tuple[float, float, float, float] | None = None

    @property
    def half_turn(self) -> float:
        """180 degrees in the units of a geographic CRS."""
        return round(math.pi / self.factor, 6)


class Projections(Protocol):
    """A door's CRS library. A CRS is an authority code, WKT or a PROJ string."""

    def describe(self, crs: str) -> CrsInfo:
        """Describe a CRS, or raise KrigingError if it is unknown."""

    def transform(self, points: Array, source: str, target: str) -> Array:
        """Transform (n, 2) points, east first; those that fail are not finite.

        Raises KrigingError if there is no way from one CRS to the other.
        """

    def same(self, a: str, b: str) -> bool:
        """Whether both describe one CRS."""


def wrap(longitudes: Array, centre: float = 0.0, half_turn: float = 180.0) -> Array:
    """Longitudes within half a turn of `centre`; those already there keep every bit."""
    return longitudes - 2 * half_turn * np.round((longitudes - centre) / (2 * half_turn))


def unit_vectors(degrees: Array) -> Array:
    """Longitudes and latitudes as points of the unit sphere, which has no seam and no pole."""
    lon, lat = np.radians(degrees).T
    return np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])


def directions(vectors: Array) -> Array:
    """The longitudes and latitudes towards which vectors from the Earth's centre point."""
    x, y, z = vectors.T
    return np.degrees(np.column_stack([np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))]))


def to_degrees(points: Array, crs: str, projections: Projections) -> Array:
    """Longitude and latitude on WGS 84, NaN where the CRS gives none."""
    try:
        degrees = np.array(projections.transform(points, crs, WGS84), dtype=float)
    except KrigingError:  # a local CRS is tied to no place
        return np.full(points.shape, np.nan)
    degrees[~(np.isfinite(degrees[:, 0]) & (np.abs(degrees[:, 1]) <= 90))] = np.nan
    return degrees


def canonical_order(*keys: Array) -> Array:
    """The order that sorts by the first key, then the second, and so on.

    Equal to a lexical sort, but each later key only sorts the rows that are still tied.
    """
    sample = keys[0][:: 1 + len(keys[0]) // 4096]
    if len(np.unique(sample)) == len(sample):  # not on a lattice, so the first key may settle it
        order = np.argsort(keys[0])
        if (np.diff(keys[0][order]) > 0).all():
            return order
    pairs = np.empty(len(keys[0]), dtype=complex)
    pairs.real, pairs.imag = keys[:2]
    order = np.argsort(pairs)
    repeats = np.diff(pairs[order]) == 0
    if len(keys) > 2 and repeats.any():
        tied = np.flatnonzero(np.append(repeats, False) | np.insert(repeats, 0, False))
        rows = order[tied]
        place = np.insert(np.cumsum(~repeats), 0, 0)[tied]
        order[tied] = rows[np.lexsort([*(key[rows] for key in keys[:1:-1]), place])]
    return order


def probes(points: Array, bins: int = 24) -> Array:
    """A few hundred of the points that cover them all, whatever their order."""
    x, y = points.T
    if np.any(x[1:] < x[:-1]) or np.any((x[1:] == x[:-1]) & (y[1:] < y[:-1])):
        x, y = points[canonical_order(x, y)].T
    column, row = (((v - v.min()) * (bins / (np.ptp(v) or 1.0))).astype(np.intp) for v in (x, y))
    last = np.zeros((bins + 1) ** 2, dtype=np.intp)
    last[row * (bins + 1) + column] = np.arange(len(x))
    chosen = np.union1d(last, [0, y.argmin(), y.argmax()])
    return np.column_stack([x[chosen], y[chosen]])
