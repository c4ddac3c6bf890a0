"""The metric CRS that is truest to scale over a set of places, and the scale of any other.

Scale factors are the spherical ones of Snyder (1987), so the choice does not depend on the
version of PROJ behind a door.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from .._arrays import Array
from .._message import Message
from ._crs import WGS84, Projections, directions, unit_vectors, wrap

# UTM is what users know and what their other layers use, so it wins while it is this good.
_UTM_ERROR = 0.0025
# Conformal projections diverge towards the far side of the globe; the equidistant one does not.
_CONFORMAL_ERROR = 0.35
_SEMI_MAJOR, _ECCENTRICITY_SQUARED = 6_378_137.0, 0.00669437999014
_WKT = (
    'PROJCS["{name}",GEOGCS["WGS 84",DATUM["WGS_1984",SPHEROID["WGS 84",6378137,298.257223563]],'
    'PRIMEM["Greenwich",0],UNIT["degree",0.0174532925199433],AUTHORITY["EPSG","4326"]],'
    'PROJECTION["{method}"],{parameters},PARAMETER["false_easting",0],'
    'PARAMETER["false_northing",0],UNIT["metre",1]]'
)


@dataclass(frozen=True)
class MetricCrs:
    """A CRS in metres, and its largest relative error of scale over the places."""

    crs: str
    error: float
    conformal: bool = True


def metric_crs(degrees: Array) -> MetricCrs:
    """The UTM zone if that is true to scale, else the best projection centred on the places."""
    lon, lat = centre(degrees)
    places = _with_interior(degrees, lon, lat)
    with np.errstate(all="ignore"):
        zone = int((lon + 180) // 6) % 60 + 1
        error = np.abs(0.9996 * _transverse_scale(places, 6 * zone - 183) - 1).max()
        if error <= _UTM_ERROR and -80 <= degrees[:, 1].min() <= degrees[:, 1].max() <= 84:
            return MetricCrs(f"EPSG:{(32600 if lat >= 0 else 32700) + zone}", float(error))
        lon, lat = round(lon, 1) + 0.0, round(lat, 1) + 0.0
        best = min(_conformal(places, lon, lat), key=lambda candidate: candidate.error)
    return best if best.error <= _CONFORMAL_ERROR else _equidistant(places, lon, lat)


def centre(degrees: Array) -> tuple[float, float]:
    """Roughly the centre of the smallest circle around the places (Badoiu and Clarkson, 2003)."""
    # Rounding hides the last digits, in which versions of PROJ differ.
    vectors = unit_vectors(np.round(degrees, 6))
    middle = vectors.mean(axis=0)
    for step in range(2, 200):
        middle += (vectors[((vectors - middle) ** 2).sum(axis=1).argmax()] - middle) / step
    lon, lat = directions(middle[None])[0]
    return round(float(lon), 6), round(float(lat), 6)


def scale_error(degrees: Array, crs: str, factor: float, projections: Projections) -> float:
    """The largest relative error, in any direction, of short distances in a projected CRS."""
    places = np.column_stack([degrees[:, 0], np.clip(degrees[:, 1], -89, 89)])
    # A step across the edge of the map or of a datum grid is no error of scale: try both ways.
    errors = [_errors_of_step(places, step, crs, factor, projections) for step in (500.0, -500.0)]
    return float(np.minimum(*errors).max())


def is_torn(degrees: Array, crs: str, factor: float, projections: Projections) -> bool:
    """Whether the edge of a world map runs between the places, as 180 degrees does in Mercator."""
    chord = float(np.linalg.norm(np.ptp(unit_vectors(degrees), axis=0)))
    eastings = projections.transform(degrees, WGS84, crs)[:, 0] * factor
    return bool(np.isfinite(eastings).all() and np.ptp(eastings) > _SEMI_MAJOR * max(3 * chord, 1))


def _errors_of_step(
    places: Array, metres: float, crs: str, factor: float, projections: Projections
) -> Array:
    lat = np.radians(places[:, 1])
    w = 1 - _ECCENTRICITY_SQUARED * np.sin(lat) ** 2
    east, north = places.copy(), places.copy()
    east[:, 0] += np.degrees(metres * np.sqrt(w) / (_SEMI_MAJOR * np.cos(lat)))
    north[:, 1] += np.degrees(metres * w**1.5 / (_SEMI_MAJOR * (1 - _ECCENTRICITY_SQUARED)))
    mapped = projections.transform(np.vstack([places, east, north]), WGS84, crs).reshape(3, -1, 2)
    valid = np.isfinite(mapped).all(axis=(0, 2))
    jacobians = (mapped[1:, valid] - mapped[0, valid]).transpose(1, 0, 2) * (factor / metres)
    errors = np.full(len(places), np.inf)
    # The singular values of a 2 x 2 matrix are the sum and the difference of these two.
    a, b, c, d = jacobians.reshape(-1, 4).T
    turning, mirroring = np.hypot(a + d, b - c) / 2, np.hypot(a - d, b + c) / 2
    errors[valid] = np.maximum(turning + mirroring - 1, 1 - np.abs(turning - mirroring))
    return errors


def _with_interior(degrees: Array, lon: float, lat: float) -> Array:
    """Add places towards the centre: distances between clusters cross the gaps too."""
    rim, middle = unit_vectors(degrees), unit_vectors(np.array([[lon, lat]]))
    return directions(np.vstack([rim, 2 * rim + middle, rim + 2 * middle, middle]))


def _conformal(places: Array, lon: float, lat: float) -> Iterator[MetricCrs]:
    pole = 90.0 if lat > 0 else -90.0
    if abs(lat) >= 80:
        # So close to the pole, its own projection is the familiar one and about as good.
        scale = 2 / (1 + _cosines(places, 0, pole))
        yield _balanced(Message("polar stereographic"), "Polar_Stereographic", 0.0, pole, scale)
        return
    scale = 2 / (1 + _cosines(places, lon, lat))
    yield _balanced("stereographic", "Stereographic", lon, lat, scale)
    scale = _transverse_scale(places, lon)
    yield _balanced(Message("transverse Mercator"), "Transverse_Mercator", lon, lat, scale)
    if np.abs(wrap(places[:, 0] - lon)).max() > 150:
        return  # the remaining projections are cut open along the opposite meridian
    parallel = _central_parallel(places[:, 1])
    if abs(parallel) < 1:
        yield _balanced("Mercator", "Mercator_1SP", lon, 0.0, _conic_scale(places, 0))
    else:
        scale = _conic_scale(places, parallel)
        yield _balanced(
            Message("Lambert conic"), "Lambert_Conformal_Conic_1SP", lon, parallel, scale
        )


def _cosines(places: Array, lon: float, lat: float) -> Array:
    return (unit_vectors(places) * unit_vectors(np.array([[lon, lat]]))).sum(axis=1)


def _transverse_scale(places: Array, meridian: float) -> Array:
    lon, lat = np.radians(places[:, 0] - meridian), np.radians(places[:, 1])
    return np.where(np.cos(lon) > 0, 1 / np.sqrt(1 - (np.cos(lat) * np.sin(lon)) ** 2), np.inf)


def _central_parallel(latitudes: Array) -> float:
    """That of the cone whose scale is the same at the southern and the northern edge."""
    edges = np.radians(np.clip([latitudes.min() - 0.01, latitudes.max() + 0.01], -89.9, 89.9))
    cone = -np.diff(np.log(np.cos(edges))) / np.diff(np.log(np.tan(np.pi / 4 + edges / 2)))
    return round(float(np.degrees(np.arcsin(cone[0]))), 1)


def _conic_scale(places: Array, parallel: float) -> Array:
    lat, origin = np.radians(places[:, 1]), np.radians(parallel)
    ratio = np.tan(np.pi / 4 + origin / 2) / np.tan(np.pi / 4 + lat / 2)
    return np.cos(origin) / np.cos(lat) * ratio ** np.sin(origin)


def _balanced(name: str, method: str, lon: float, lat: float, scale: Array) -> MetricCrs:
    """Shrink the projection so that it errs as much one way as the other."""
    factor = round(float(2 / (scale.min() + scale.max())), 4)
    if not factor > 0:
        return MetricCrs("", np.inf)
    crs = _wkt(
        name, method, lon, lat, latitude_of_origin=lat, central_meridian=lon, scale_factor=factor
    )
    return MetricCrs(crs, float(np.abs(factor * scale - 1).max()))


def _equidistant(places: Array, lon: float, lat: float) -> MetricCrs:
    angle = np.arccos(np.clip(_cosines(places, lon, lat).min(), -0.9999, 1))
    name, method = Message("azimuthal equidistant"), "Azimuthal_Equidistant"
    crs = _wkt(name, method, lon, lat, latitude_of_center=lat, longitude_of_center=lon)
    return MetricCrs(crs, float(1 / np.sinc(angle / np.pi) - 1), conformal=False)


def _wkt(name: str, method: str, lon: float, lat: float, **parameters: float) -> str:
    place = f"{abs(lat):g}{'N' if lat >= 0 else 'S'} {abs(lon):g}{'E' if lon >= 0 else 'W'}"
    listed = ",".join(f'PARAMETER["{key}",{value:g}]' for key, value in parameters.items())
    return _WKT.format(name=f"WGS 84 / {name} {place}", method=method, parameters=listed)
