"""Stray positions, such as a GPS fix at (0, 0), that must not decide the grid or the CRS."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .._arrays import Array, Mask, bounds
from .._feedback import Feedback
from .._message import Message
from ..geometry import EARTH_RADIUS
from ._crs import CrsInfo, Projections, unit_vectors, wrap
from ._mismatch import valid_degrees
from ._samples import Samples
from ._source import Source

# A stray is this many times farther from the middle of the survey than any other point.
_FAR = 10.0
# In metres: beyond this, no projection that suits the survey is sure to hold the point.
_UNPROJECTABLE = 3e6
# In metres: nearer than this, (0, 0) may be the corner of a local grid.
_ORIGIN_GAP = 1e4


def screen_positions(
    samples: Samples, source: Source, projections: Projections, surveyed: bool, feedback: Feedback
) -> Samples:
    """Drop impossible and false positions, and mark far ones."""
    info = projections.describe(samples.crs) if samples.crs else None
    if info and info.geographic:
        valid = valid_degrees(samples.points, info, most_strays(len(samples)))
        if not valid.all():
            feedback.warn(
                Message(
                    "Skipped as not on the globe: {named}.", named=_named(samples, ~valid, source)
                )
            )
            samples = samples.take(valid)
        longitudes = wrap(samples.points[:, 0], 0, info.half_turn)
        samples = replace(samples, points=np.column_stack([longitudes, samples.points[:, 1]]))
    if not surveyed:
        return samples
    false, far = find_strays(samples.points, info, repeated=samples.has_levels)
    if far.any():
        feedback.warn(
            Message(
                "Stray points, far from all others: {named}. They are used, but do not count for "
                "the default extent or CRS. Remove them if they are wrong.",
                named=_named(samples, far, source),
            )
        )
        samples = replace(samples, core=~far)
    if false.any():
        feedback.warn(
            Message(
                "Skipped as stray GPS fixes, far from all other points: {named}.",
                named=_named(samples, false, source),
            )
        )
        samples = samples.take(~false)
    return samples


def _named(samples: Samples, which: Mask, source: Source) -> str:
    found = np.flatnonzero(which)
    first = zip(samples.points[found[:3]], samples.rows[found[:3]])
    places = [
        Message(
            "({value:.10g}, {value2:.10g}) in {where}", value=x, value2=y, where=source.where(row)
        )
        for (x, y), row in first
    ]
    return ", ".join(places) + (
        Message(" and {count:,} more", count=len(found) - 3) if len(found) > 3 else ""
    )


def most_strays(count: int) -> int:
    """How many of `count` points can be strays rather than a part of the survey."""
    return 0 if count < 5 else max(1 if count < 20 else 3, count // 100)


def find_strays(points: Array, info: CrsInfo | None, repeated: bool = False) -> tuple[Mask, Mask]:
    """Two masks: points that are false and must go, and far ones that may still be true.

    With `repeated`, a station counts once, however many dates or depths it has.
    """
    if repeated:
        stations, which = np.unique(points[:, 0] + 1j * points[:, 1], return_inverse=True)
        false, far = find_strays(np.column_stack([stations.real, stations.imag]), info)
        return false[which], far[which]
    space = _in_metres(points, info)
    origin = (points[:, 0] == 0) & (points[:, 1] == 0)
    false = origin & _is_false_origin(space, origin, info)
    distance = np.sqrt(sum((axis - np.median(axis[~false])) ** 2 for axis in space.T))
    far = ~false & (distance > _survey_radius(distance[~false]))
    if info:
        false |= far & (distance > _UNPROJECTABLE)
    return false, far & ~false


def _in_metres(points: Array, info: CrsInfo | None) -> Array:
    if not (info and info.geographic):
        return points * (info.factor if info else 1.0)
    degrees = points * (180 / info.half_turn)
    low, high = bounds(degrees)
    if max(high - low) > 30 or max(-low[1], high[1]) > 70:
        return EARTH_RADIUS * unit_vectors(degrees)
    # Within a region, flat distances are good enough and spare millions of sines.
    degrees[:, 0] *= np.cos(np.radians(low[1] + high[1]) / 2)
    return degrees * np.radians(EARTH_RADIUS)


def _is_false_origin(space: Array, origin: Mask, info: CrsInfo | None) -> bool:
    """Receivers write (0, 0) until they have a fix, so it may be a large share of the rows."""
    if not origin.any() or np.count_nonzero(~origin) < 3:
        return False
    rest, zero = space[~origin], space[origin.argmax()]
    size = np.linalg.norm(np.ptp(rest, axis=0))
    gap = np.sqrt(((rest - zero) ** 2).sum(axis=1).min())
    return bool(gap > max(size / 2, _ORIGIN_GAP) if info else gap > 3 * size)


def _survey_radius(distance: Array) -> float:
    """The distance at which a wide gap parts the last few points from all others."""
    first = len(distance) - most_strays(len(distance)) - 1
    tail = np.sort(np.partition(distance, first)[first:])
    gaps = np.flatnonzero((tail[1:] > _FAR * tail[:-1]) & (tail[:-1] > 0))
    return float(tail[gaps[0]]) if len(gaps) else np.inf
