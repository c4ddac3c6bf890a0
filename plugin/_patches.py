"""Sieves and outlines patches of equal cells, with GDAL."""

from __future__ import annotations

from typing import Any

import numpy as np
from osgeo import gdal, ogr

from ..core import Feedback
from ..core.inputs import Array, Polygon
from ._gdal import gdal_errors, until_cancelled


def _in_memory(labels: Array) -> Any:
    rows, columns = labels.shape
    dataset = gdal.GetDriverByName("MEM").Create("", columns, rows, 1, gdal.GDT_Int32)
    dataset.SetGeoTransform((0, 1, 0, 0, 0, 1))
    dataset.GetRasterBand(1).SetNoDataValue(0)
    dataset.WriteRaster(0, 0, columns, rows, labels.astype(np.int32).tobytes())
    return dataset


def sieve(labels: Array, least: int) -> Array:
    """Merge patches of under `least` cells into their largest neighbours. 0 is no data."""
    with gdal_errors():
        source, target = _in_memory(labels), _in_memory(labels)
        band = source.GetRasterBand(1)
        gdal.SieveFilter(band, band.GetMaskBand(), target.GetRasterBand(1), min(least, labels.size))
        cells = target.ReadRaster()
    return np.frombuffer(cells, np.int32).reshape(labels.shape).copy()


def outlines(labels: Array, feedback: Feedback) -> list[tuple[int, Polygon]]:
    """Each patch's label and rings, in (column, row) of cell corners. 0 is no data."""
    proceed = until_cancelled(feedback)
    with gdal_errors():
        source = _in_memory(labels)
        driver = "MEM" if int(gdal.VersionInfo()) >= 3_110_000 else "Memory"
        store = ogr.GetDriverByName(driver).CreateDataSource("")
        layer = store.CreateLayer("patches", geom_type=ogr.wkbPolygon)
        layer.CreateField(ogr.FieldDefn("label", ogr.OFTInteger))
        band = source.GetRasterBand(1)
        try:
            gdal.Polygonize(band, band.GetMaskBand(), layer, 0, callback=proceed)
        finally:
            feedback.check()
        patches = feedback.watching(layer)
        return [(patch.GetField(0), _rings(patch.GetGeometryRef())) for patch in patches]


def _rings(polygon: Any) -> Polygon:
    return [np.array(ring.GetPoints())[:, :2] for ring in polygon]
