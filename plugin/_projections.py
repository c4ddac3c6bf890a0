"""CRS work with GDAL's osr. pyproj can crash on QGIS's worker threads."""

from __future__ import annotations

import struct
from contextlib import suppress
from typing import Any

import numpy as np
from osgeo import ogr, osr
from qgis.core import QgsCoordinateReferenceSystem

from ..core import KrigingError
from ..core.inputs import Array, CrsInfo, pieces
from ._gdal import gdal_errors


def crs_text(crs: QgsCoordinateReferenceSystem) -> str | None:
    """A QGIS CRS as core takes it."""
    if not crs.isValid():
        return None
    return crs.toWkt(QgsCoordinateReferenceSystem.WktVariant.WKT_PREFERRED)


class OsrProjections:
    """Keeps one run's references and transformations, which are slow to make."""

    def __init__(self) -> None:
        self._references: dict[str, Any] = {}
        self._transformations: dict[tuple[str, str], Any] = {}

    def _reference(self, crs: str) -> Any:
        if crs not in self._references:
            reference, failed = osr.SpatialReference(), True
            # GDAL would download a CRS that is given as an address.
            if not crs.lower().startswith(("http", "/vsi")):
                with suppress(OSError), gdal_errors():
                    failed = reference.SetFromUserInput(crs)
            if failed:
                raise KrigingError(f"The CRS {crs[:80]!r} is unknown. Use a code like EPSG:32632.")
            if reference.IsCompound():
                reference.StripVertical()
            reference.SetAxisMappingStrategy(osr.OAMS_TRADITIONAL_GIS_ORDER)
            self._references[crs] = reference
        return self._references[crs]

    def describe(self, crs: str) -> CrsInfo:
        reference = self._reference(crs)
        geographic = bool(reference.IsGeographic())
        area = reference.GetAreaOfUse()
        return CrsInfo(
            name=reference.GetName(),
            wkt=reference.ExportToWkt(["FORMAT=WKT2_2018"]),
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
            moved[rows] = _transform(transformation, points[rows])
        return moved

    def _transformation(self, source: str, target: str) -> Any:
        if (source, target) not in self._transformations:
            references, made = (self._reference(source), self._reference(target)), None
            with suppress(OSError), gdal_errors():
                made = osr.CreateCoordinateTransformation(*references)
            if made is None:
                raise KrigingError(
                    f"There is no transformation from {references[0].GetName()!r} to "
                    f"{references[1].GetName()!r}. Check the CRS of each input."
                )
            self._transformations[source, target] = made
        return self._transformations[source, target]


def _corners(area: Any) -> tuple[float, float, float, float]:
    return area.west_lon_degree, area.south_lat_degree, area.east_lon_degree, area.north_lat_degree


def _transform(transformation: Any, points: Array) -> Array:
    """As one line if every point can be moved, which needs no Python object per point."""
    with suppress(OSError), gdal_errors():
        header = struct.pack("<BII", 1, ogr.wkbLineString, len(points))
        line = ogr.CreateGeometryFromWkb(header + points.astype("<f8", copy=False).tobytes())
        if line.Transform(transformation) == 0 and line.GetPointCount() == len(points):
            line.FlattenTo2D()
            return np.frombuffer(line.ExportToWkb(ogr.wkbNDR), "<f8", offset=9).reshape(-1, 2)
    moved = np.full(points.shape, np.nan)
    with suppress(OSError), gdal_errors():
        moved = np.array(transformation.TransformPoints(points.tolist()))[:, :2]
    return moved
