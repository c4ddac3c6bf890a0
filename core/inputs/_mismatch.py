"""Coordinates that contradict their CRS: degrees as metres, metres as degrees, swapped axes."""

from __future__ import annotations

import numpy as np

from .._arrays import Array, Mask
from .._errors import KrigingError
from .._feedback import Feedback
from .._message import Message
from ._crs import CrsInfo, Projections, to_degrees, wrap

# Grids such as UTM zones are commonly used this many degrees outside their official area.
_MARGIN = 10.0
SWAP_REMEDY = Message("x (longitude, easting) and y (latitude, northing) look swapped")


def describe_span(points: Array) -> str:
    """The bounds of points, for a message."""
    (west, south), (east, north) = points.min(axis=0), points.max(axis=0)
    return Message(
        "x from {west:.8g} to {east:.8g}, y from {south:.8g} to {north:.8g}",
        west=west,
        east=east,
        south=south,
        north=north,
    )


def could_be_degrees(points: Array, half_turn: float = 180.0) -> Mask:
    """Which points are possible as a longitude (also 0 to 360) and a latitude."""
    return (np.abs(points[:, 0]) <= 2 * half_turn) & (np.abs(points[:, 1]) <= half_turn / 2)


def valid_degrees(points: Array, info: CrsInfo, tolerated: int = 0) -> Mask:
    """Which points of a geographic CRS are on the globe; refuses if too many are not."""
    valid = could_be_degrees(points, info.half_turn)
    if valid.all():
        return valid
    swapped = could_be_degrees(points[:, ::-1], info.half_turn)
    if np.count_nonzero(~valid) <= tolerated and not _straddles_the_pole(points, valid, info):
        return valid
    found = Message(
        "The CRS is {name}, in degrees, but the coordinates are {span}",
        name=info.name,
        span=describe_span(points),
    )
    if swapped[~valid].mean() > 0.5:
        raise KrigingError(
            "{found}. A latitude cannot pass 90: {swap_remedy}. Exchange X_FIELD and Y_FIELD, or "
            "run 'Swap X and Y coordinates' on the layer.",
            found=found,
            swap_remedy=SWAP_REMEDY,
        )
    raise KrigingError(
        "{found}. They look projected (metres or feet). Set INPUT_CRS to their real CRS.",
        found=found,
    )


def _straddles_the_pole(points: Array, valid: Mask, info: CrsInfo) -> bool:
    """Latitudes that run on smoothly past 90 are longitudes, however few have passed it."""
    y = np.abs(points[:, 1])
    return bool(0 < y[~valid].min() - info.half_turn / 2 < 1 and y[valid].max() > 85)


def warn_if_misplaced(
    points: Array, crs: str, info: CrsInfo, projections: Projections, feedback: Feedback
) -> None:
    """Warn when points lie where their own CRS is not used."""
    if not info.geographic and could_be_degrees(points).all():
        feedback.warn(
            Message(
                "The CRS is {name} (unit: {unit}), but the coordinates look like degrees: {span}. "
                "If they are longitude and latitude, set INPUT_CRS to EPSG:4326.",
                name=info.name,
                unit=info.unit,
                span=describe_span(points),
            )
        )
    elif info.area and not in_area(to_degrees(points, crs, projections), info):
        swapped = in_area(to_degrees(points[:, ::-1], crs, projections), info)
        feedback.warn(
            Message(
                "The points ({span}) lie outside the area where {name} is used: {which}.",
                span=describe_span(points),
                name=info.name,
                which=SWAP_REMEDY if swapped else Message("check the CRS, or set INPUT_CRS"),
            )
        )


def in_area(degrees: Array, info: CrsInfo) -> bool:
    """Whether any of the places is in or near the CRS's area of use."""
    west, south, east, north = info.area or (-180, -90, 180, 90)
    half_width = (east - west + (360 if east < west else 0)) / 2
    lon, lat = degrees.T
    across = np.abs(wrap(lon - west - half_width)) <= half_width + _MARGIN
    return bool(np.any(across & (lat >= south - _MARGIN) & (lat <= north + _MARGIN)))
