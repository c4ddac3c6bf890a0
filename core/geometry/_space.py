"""Where the cells of a map lie in the coordinates in which distances are measured."""

from __future__ import annotations

from typing import Callable, Optional, Protocol

import numpy as np

from .._arrays import Array

EARTH_RADIUS = 6_371_008.8  # the mean radius, in metres

Projection = Optional[Callable[[Array], Array]]


class MapFrame(Protocol):
    """Ties a map's coordinates to the working ones, in which distances are measured."""

    @property
    def project(self) -> Projection:
        """From the map's coordinates to the working ones; None where they are the same."""

    def from_working(self, points: Array, /) -> Array:
        """The way back."""


class Space:
    """Places map coordinates. It is callable, so it can be passed wherever `project` is taken."""

    # Whether the cells of a grid are no longer a regular grid once placed.
    curved: bool

    def place(self, points: Array) -> Array:
        """Map coordinates as those of the sites; not finite where there are none."""
        raise NotImplementedError

    def __call__(self, points: Array) -> Array:
        return self.place(points)


class Plane(Space):
    """Straight lines between the map's own coordinates, or between their projections."""

    def __init__(self, project: Projection = None) -> None:
        self._project, self.curved = project, project is not None

    def place(self, points: Array) -> Array:
        return points if self._project is None else self._project(points)


class Sphere(Space):
    """Chords, in metres from the Earth's centre. Maps are in degrees, or go `to_degrees`."""

    curved = True

    def __init__(self, to_degrees: Projection = None) -> None:
        self._degrees = Plane(to_degrees)

    def place(self, points: Array) -> Array:
        longitude, latitude = np.radians(self._degrees.place(points)).T
        with np.errstate(invalid="ignore"):
            ring = np.cos(latitude)
            axes = ring * np.cos(longitude), ring * np.sin(longitude), np.sin(latitude)
        return EARTH_RADIUS * np.column_stack(axes)


def as_space(project: Projection) -> Space:
    """The space that a public `project` argument stands for."""
    return project if isinstance(project, Space) else Plane(project)


def to_equal_area(ring: Array) -> Array:
    """Points on the sphere as longitude, with no jump at 180 degrees, and sine of latitude."""
    longitudes = np.unwrap(np.arctan2(ring[:, 1], ring[:, 0]))
    return np.column_stack([longitudes, ring[:, 2] / EARTH_RADIUS])


def from_equal_area(points: Array) -> Array:
    """The way back from that cylindrical equal-area map."""
    latitudes = np.arcsin(np.clip(points[:, 1], -1, 1))
    return Sphere()(np.degrees(np.column_stack([points[:, 0], latitudes])))
