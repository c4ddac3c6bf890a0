"""CRS work with GDAL's osr. pyproj can crash on QGIS's worker threads."""

from __future__ import annotations

import re
import struct
from contextlib import suppress
from functools import partial
from typing import Any, Callable

import numpy as np
from osgeo import ogr, osr
from qgis.core import (
    QgsCoordinateReferenceSystem,
    QgsCoordinateTransform,
    QgsCsException,
    QgsGeometry,
    QgsPointXY,
)

from ..core import KrigingError
from ..core.inputs import Array, CrsInfo, pieces
from ._datums import ChosenOperations
from ._gdal import gdal_errors

_WKT2 = ["FORMAT=WKT2_2018"]


def crs_text(crs: QgsCoordinateReferenceSystem) -> str | None:
    """A QGIS CRS as core takes it."""
    if not crs.isValid():
        return None
    return crs.toWkt(QgsCoordinateReferenceSystem.WktVariant.WKT_PREFERRED)


class OsrProjections:
    """Keeps one run's references and transformations, which are slow to make."""

    def __init__(self, chosen: ChosenOperations | None = None) -> None:
        self._chosen = chosen
        self._references: dict[str, Any] = {}
        self._transformations: dict[tuple[str, str], Callable[[Array], Array]] = {}

    def _reference(self, crs: str) -> Any:
        if crs not in self._references:
            reference, failed = osr.SpatialReference(), True
            # GDAL would download a CRS that is given as an address.
            if not crs.lower().startswith(("http", "/vsi")):
                with suppress(OSError), gdal_errors():
                    failed = reference.SetFromUserInput(crs)
            if failed:
                raise KrigingError(
                    "The CRS {crs!r} is unknown. Use a code like EPSG:32632.", crs=crs[:80]
                )
            if reference.IsCompound():
                reference.SetFromUserInput(_horizontal(reference.ExportToWkt(_WKT2)))
            reference.SetAxisMappingStrategy(osr.OAMS_TRADITIONAL_GIS_ORDER)
            self._references[crs] = reference
        return self._references[crs]

    def describe(self, crs: str) -> CrsInfo:
        reference = self._reference(crs)
        geographic = bool(reference.IsGeographic())
        area = reference.GetAreaOfUse()
        return CrsInfo(
            name=reference.GetName(),
            wkt=reference.ExportToWkt(_WKT2),
            geographic=geographic,
            unit=reference.GetAngularUnitsName() if geographic else reference.GetLinearUnitsName(),
            factor=reference.GetAngularUnits() if geographic else reference.GetLinearUnits(),
            area=_corners(area) if area and area.west_lon_degree >= -180 else None,
        )

    def same(self, a: str, b: str) -> bool:
        options = [
            "CRITERION=EQUIVALENT_EXCEPT_AXIS_ORDER_GEOGCRS",
            "IGNORE_DATA_AXIS_TO_SRS_AXIS_MAPPING=YES",
        ]
        return a == b or bool(self._reference(a).IsSame(self._reference(b), options))

    def transform(self, points: Array, source: str, target: str) -> Array:
        transformation = self._transformation(source, target)
        points = np.asarray(points, dtype=float)
        moved = np.full(points.shape, np.nan)
        finite = np.flatnonzero(np.isfinite(points[:, 0]) & np.isfinite(points[:, 1]))
        for piece in pieces(len(finite), 65_536):
            rows = piece if len(finite) == len(points) else finite[piece]
            moved[rows] = transformation(points[rows])
        return moved

    def _transformation(self, source: str, target: str) -> Callable[[Array], Array]:
        if (source, target) not in self._transformations:
            self._transformations[source, target] = self._as_chosen(source, target) or self._usual(
                source, target
            )
        return self._transformations[source, target]

    def _as_chosen(self, source: str, target: str) -> Callable[[Array], Array] | None:
        if not self._chosen:
            return None
        texts = (self._reference(crs).ExportToWkt(_WKT2) for crs in (source, target))
        first, last = map(QgsCoordinateReferenceSystem.fromWkt, texts)
        steps = self._chosen.route(first, last, self._same_datum)
        return partial(_transform_in_qgis, steps) if steps else None

    def _same_datum(self, *systems: QgsCoordinateReferenceSystem) -> bool:
        a, b = (self._reference(text) if (text := crs_text(crs)) else None for crs in systems)
        return a is not None and b is not None and bool(a.IsSameGeogCS(b))

    def _usual(self, source: str, target: str) -> Callable[[Array], Array]:
        references, made = (self._reference(source), self._reference(target)), None
        with suppress(OSError), gdal_errors():
            made = osr.CreateCoordinateTransformation(*references)
        if made is None:
            raise KrigingError(
                "There is no transformation from {source!r} to {target!r}. Check the CRS of "
                "each input.",
                source=references[0].GetName(),
                target=references[1].GetName(),
            )
        return partial(_transform, made)


def _horizontal(wkt: str) -> str:
    """The first part of a compound CRS. GDAL 3.3 has no StripVertical for Python."""
    bare = re.sub(r'"[^"]*"', lambda name: " " * len(name[0]), wkt)  # names may hold brackets
    start, depth = bare.index(",", bare.index("COMPOUNDCRS")) + 1, 0
    for bracket in re.finditer(r"[][]", bare[start:]):
        depth += 1 if bracket[0] == "[" else -1
        if not depth:
            return wkt[start : start + bracket.end()].strip()
    return wkt


def _corners(area: Any) -> tuple[float, float, float, float]:
    return area.west_lon_degree, area.south_lat_degree, area.east_lon_degree, area.north_lat_degree


def _as_line(points: Array) -> bytes:
    header = struct.pack("<BII", 1, ogr.wkbLineString, len(points))
    return header + points.astype("<f8", copy=False).tobytes()


def _transform_in_qgis(steps: list[QgsCoordinateTransform], points: Array) -> Array:
    """QGIS writes its operations for its own order of axes, so it has to run them."""
    line = QgsGeometry()
    line.fromWkb(_as_line(points))
    with suppress(QgsCsException):
        for step in steps:
            line.transform(step)
        return np.frombuffer(line.asWkb().data(), "<f8", offset=9).reshape(-1, 2)
    moved = np.full(points.shape, np.nan)
    for row, place in enumerate(points.tolist()):
        with suppress(QgsCsException):
            point = QgsPointXY(*place)
            for step in steps:
                point = step.transform(point)
            moved[row] = point.x(), point.y()
    return moved


def _transform(transformation: Any, points: Array) -> Array:
    """As one line if every point can be moved, which needs no Python object per point."""
    with suppress(OSError), gdal_errors():
        line = ogr.CreateGeometryFromWkb(_as_line(points))
        if line.Transform(transformation) == 0 and line.GetPointCount() == len(points):
            line.FlattenTo2D()
            return np.frombuffer(line.ExportToWkb(ogr.wkbNDR), "<f8", offset=9).reshape(-1, 2)
    moved = np.full(points.shape, np.nan)
    with suppress(OSError), gdal_errors():
        moved = np.array(transformation.TransformPoints(points.tolist()))[:, :2]
    return moved
