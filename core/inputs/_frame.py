"""The CRS of the outputs and the plane in which distances are measured."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from .._arrays import Array
from .._errors import KrigingError
from .._feedback import Feedback
from .._message import Message
from ..geometry import Sphere
from ._crs import WGS84, CrsInfo, Projections, directions, probes, to_degrees, wrap
from ._metric import MetricCrs, centre, is_torn, metric_crs, scale_error
from ._mismatch import (
    SWAP_REMEDY,
    could_be_degrees,
    describe_span,
    in_area,
    valid_degrees,
    warn_if_misplaced,
)

_TRUE_SCALE = 0.05


@dataclass(frozen=True)
class Frame:
    """The output CRS, and the working coordinates in which kriging runs.

    Working coordinates are those of the CRS `working` times `scale`, which puts them in `unit`.
    On the `sphere` they are three, from the Earth's centre, and `working` is geographic. A `crs`
    argument of None means the output CRS. Points that cannot be transformed become NaN.
    """

    projections: Projections
    crs: str | None = None
    working: str | None = None
    unit: str = "map unit"
    scale: float = 1.0
    info: CrsInfo | None = None
    meridian: float = 0.0
    sphere: bool = False

    @property
    def geographic(self) -> bool:
        """Whether the output CRS is in longitude and latitude."""
        return self.info is not None and self.info.geographic

    @property
    def project(self) -> Callable[[Array], Array] | None:
        """The map from output to working coordinates, or None where they are the same."""
        return self.to_working if self.sphere or self.working != self.crs else None

    def to_working(self, points: Array, crs: str | None = None) -> Array:
        """Points of `crs` in working coordinates."""
        moved = self._transform(points, crs or self.crs, self.working)
        return (Sphere().place(moved) if self.sphere else moved) * self.scale

    def from_working(self, points: Array, crs: str | None = None) -> Array:
        """Working coordinates as points of `crs`."""
        places = directions(points) if self.sphere else points / self.scale
        if crs is None:
            return self.to_output(places, self.working)
        return self._transform(places, self.working, crs)

    def to_output(self, points: Array, crs: str | None = None) -> Array:
        """Points of `crs` in the output CRS; longitudes run on past 180 where the data do."""
        moved = self._transform(points, crs or self.crs, self.crs)
        if self.info is None or not self.info.geographic:
            return moved
        half_turn = self.info.half_turn
        longitudes = wrap(moved[:, 0], self.meridian * half_turn / 180, half_turn)
        return np.column_stack([longitudes, moved[:, 1]])

    def from_output(self, points: Array, crs: str | None) -> Array:
        """Points of the output CRS in `crs`."""
        return self._transform(points, self.crs, crs)

    def _transform(self, points: Array, source: str | None, target: str | None) -> Array:
        points = np.asarray(points, dtype=float)
        if not (source and target and len(points)) or self.projections.same(source, target):
            return points
        moved = np.array(self.projections.transform(points, source, target), dtype=float)
        moved[~(np.isfinite(moved[:, 0]) & np.isfinite(moved[:, 1]))] = np.nan
        return moved


def choose_frame(
    points: Array,
    crs: str | None,
    projections: Projections,
    *,
    target_crs: str | None = None,
    distances: str | None = None,
    cell_size: float | None = None,
    feedback: Feedback | None = None,
) -> Frame:
    """Choose the output CRS and the working coordinates for points in `crs`, and log both.

    `distances` is auto, plane or sphere, or None for a job that works only in a plane. A
    `cell_size` that is too large for degrees keeps even a map of the globe in metres.
    """
    feedback = feedback or Feedback()
    places = probes(np.asarray(points, dtype=float))
    if not crs and not target_crs:
        if distances == "sphere":
            raise KrigingError(
                "DISTANCES=sphere needs places on the globe, but the input has no CRS. Set "
                "INPUT_CRS."
            )
        _warn_planar(places, feedback)
        return Frame(projections)
    target = projections.describe(target_crs) if target_crs else None
    if not crs and target:
        feedback.warn(
            Message(
                "The input has no CRS; it is taken to be the output's, {name}.", name=target.name
            )
        )
    source = projections.describe(crs or target_crs or "")
    for info in (source, target):
        if info and not info.geographic and info.wkt.startswith(("GEODCRS", "GEOCCS")):
            raise KrigingError(
                "The CRS {name} is Earth-centred, so it has no map plane. Use a projected or a "
                "geographic CRS.",
                name=info.name,
            )
    if source.geographic:
        valid_degrees(places, source)
    warn_if_misplaced(places, source.wkt, source, projections, feedback)
    degrees = to_degrees(places, source.wkt, projections)
    if np.isnan(degrees).any():
        frame = _off_the_globe(source, target, projections)
        if distances == "sphere":
            raise KrigingError(
                "DISTANCES=sphere needs places on the globe, but {name} does not give them. Check "
                "the input's CRS, or set DISTANCES to plane.",
                name=source.name,
            )
    elif distances == "sphere" or (
        distances == "auto" and _fits_no_plane(degrees, source, target, projections)
    ):
        frame = _on_the_sphere(degrees, source, target, projections, cell_size, feedback)
    else:
        frame = _on_the_globe(degrees, source, target, projections, feedback)
    name = frame.info.name if frame.info else "none"
    feedback.info(
        Message(
            "Output CRS: {name}. Unit of distances and ranges: {unit}.", name=name, unit=frame.unit
        )
    )
    return frame


def _warn_planar(places: Array, feedback: Feedback) -> None:
    message = Message(
        "The input has no CRS: its coordinates are taken as planar, and outputs have no CRS."
    )
    if could_be_degrees(places).all():
        message += Message(
            " If they are longitude and latitude ({span}), set INPUT_CRS to EPSG:4326, or "
            "distances will be wrong.",
            span=describe_span(places),
        )
    else:
        message += Message(" Set INPUT_CRS if you know it.")
    feedback.warn(message)


def _off_the_globe(source: CrsInfo, target: CrsInfo | None, projections: Projections) -> Frame:
    """A site grid or a mine's CRS is a good plane, but leads to no other CRS."""
    if source.geographic or (target and not projections.same(source.wkt, target.wkt)):
        raise KrigingError(
            "The points cannot be transformed from {name} to {which}. Check the input's CRS, or "
            "set INPUT_CRS.",
            name=source.name,
            which=target.name if target else Message("a metric CRS"),
        )
    return Frame(projections, source.wkt, source.wkt, source.unit, info=source)


def _on_the_globe(
    degrees: Array,
    source: CrsInfo,
    target: CrsInfo | None,
    projections: Projections,
    feedback: Feedback,
) -> Frame:
    torn = not source.geographic and is_torn(degrees, source.wkt, source.factor, projections)
    if target is None and torn:
        feedback.warn(
            Message(
                "The points lie on both edges of {name}, so another CRS is chosen.",
                name=source.name,
            )
        )
    if target is None and (source.geographic or torn):
        metric = metric_crs(degrees)
        info = projections.describe(metric.crs)
        _report_plane(
            Message("Longitude and latitude are projected to"), info, metric.error, feedback
        )
        return Frame(projections, info.wkt, info.wkt, info.unit, info=info)
    output = target or source
    frame = Frame(projections, output.wkt, output.wkt, output.unit, info=output)
    if not projections.same(source.wkt, output.wkt):
        _check_target(degrees, output, feedback)
    if output.geographic:
        plane = _true_plane(degrees, source, projections)
        info = projections.describe(plane.crs)
        _report_plane(Message("Kriging runs in metres on"), info, plane.error, feedback)
        meridian = _meridian(degrees)
        return replace(frame, working=info.wkt, unit="metre", scale=info.factor, meridian=meridian)
    if is_torn(degrees, output.wkt, output.factor, projections):
        feedback.warn(
            Message(
                "The points lie on both edges of {name}, so a map of them all spans the world. "
                "Ground distances are used. Leave TARGET_CRS blank for a map in one piece.",
                name=output.name,
            )
        )
        info = projections.describe(metric_crs(degrees).crs)
        return replace(frame, working=info.wkt, scale=info.factor / output.factor)
    error = scale_error(degrees, output.wkt, output.factor, projections)
    if error <= _TRUE_SCALE:
        return frame
    if not np.isfinite(error) and output is not source:
        raise KrigingError(
            "The points cannot be shown in {name}. Choose another TARGET_CRS or TEMPLATE, or "
            "check the input's CRS.",
            name=output.name,
        )
    plane = _true_plane(degrees, source, projections)
    if plane.error >= error:
        _report_plane(Message("Distances are measured in"), output, error, feedback)
        return frame
    info = projections.describe(plane.crs)
    lead = Message(
        "{name} is {error:.0%} off true scale here, so ground distances are used, from",
        name=output.name,
        error=error,
    )
    _report_plane(lead, info, plane.error, feedback)
    return replace(frame, working=info.wkt, scale=info.factor / output.factor)


def _fits_no_plane(
    degrees: Array, source: CrsInfo, target: CrsInfo | None, projections: Projections
) -> bool:
    own = _true_plane(degrees, source, projections).error <= _TRUE_SCALE
    return not (own or (target and _true_plane(degrees, target, projections).error <= _TRUE_SCALE))


def _on_the_sphere(
    degrees: Array,
    source: CrsInfo,
    target: CrsInfo | None,
    projections: Projections,
    cell_size: float | None,
    feedback: Feedback,
) -> Frame:
    output = target or source
    if target is None and source.geographic:
        # A continent still gets a metric map; the whole globe stays in degrees.
        metric, in_metres = metric_crs(degrees), (cell_size or 0) > 2 * source.half_turn
        output = projections.describe(metric.crs) if metric.conformal or in_metres else source
    elif not projections.same(source.wkt, output.wkt):
        _check_target(degrees, output, feedback)
    feedback.info("Distances are chords through a sphere with a radius of 6,371,008.8 m.")
    frame = Frame(projections, output.wkt, WGS84, "metre", info=output, sphere=True)
    if output.geographic:
        return replace(frame, meridian=_meridian(degrees))
    return replace(frame, unit=output.unit, scale=1 / output.factor)


def _meridian(degrees: Array) -> float:
    """Greenwich, unless the places lie closer together across 180 degrees."""
    middle = centre(degrees)[0]
    longitudes = wrap(degrees[:, 0])
    return middle if np.ptp(wrap(longitudes, middle)) < min(np.ptp(longitudes), 270) else 0.0


def _true_plane(degrees: Array, source: CrsInfo, projections: Projections) -> MetricCrs:
    """The input's own CRS if it is true to scale, so that a model fitted there still holds."""
    if not source.geographic and not is_torn(degrees, source.wkt, source.factor, projections):
        error = scale_error(degrees, source.wkt, source.factor, projections)
        if error <= _TRUE_SCALE:
            return MetricCrs(source.wkt, error)
    return metric_crs(degrees)


def _check_target(degrees: Array, target: CrsInfo, feedback: Feedback) -> None:
    if not in_area(degrees, target):
        swapped = in_area(degrees[:, ::-1], target)
        feedback.warn(
            Message(
                "The points (in degrees, {span}) lie outside the area where the output CRS {name} "
                "is used: {which}.",
                span=describe_span(degrees),
                name=target.name,
                which=SWAP_REMEDY if swapped else Message("check both CRSs"),
            )
        )


def _report_plane(lead: str, info: CrsInfo, error: float, feedback: Feedback) -> None:
    if error <= _TRUE_SCALE:
        feedback.info(
            Message(
                "{lead} {name}, true to scale within {high:.2%}.",
                lead=lead,
                name=info.name,
                high=max(error, 0.0001),
            )
        )
    else:
        feedback.warn(
            Message(
                "{lead} {name}. The data span too much of the globe for one plane: distances are "
                "up to {error:.0%} off. Use DISTANCES=sphere where a job has it, or krige region "
                "by region.",
                lead=lead,
                name=info.name,
                error=error,
            )
        )
