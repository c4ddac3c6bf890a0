"""Reads raster layers with GDAL, under the CRS and no-data values set in QGIS."""

from __future__ import annotations

import re
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from osgeo import gdal
from qgis.core import QgsProcessingContext, QgsProcessingUtils, QgsRasterLayer

from ..core import KrigingError
from ..core.inputs import (
    Array,
    BandNotes,
    Template,
    grid_of_control_points,
    has_degree_axes,
    not_on_a_grid,
    with_cf_crs,
)
from ._gdal import gdal_errors
from ._projections import crs_text

_SUBDATASET = re.compile(r"(?i)(NETCDF|HDF[45]\w*|GPKG|GTIFF_DIR|ZARR):(?!\"?(/vsi|\w{2,}://))")


class RasterInput:
    """What a worker thread needs of a raster layer, which may be removed or changed meanwhile."""

    def __init__(self, parameter: str, value: Any, context: QgsProcessingContext) -> None:
        layer = value
        if not isinstance(value, QgsRasterLayer):
            hint = QgsProcessingUtils.LayerHint.Raster
            layer = QgsProcessingUtils.mapLayerFromString(_text(value), context, True, hint)
            if layer is None and _SUBDATASET.match(_text(value)):  # QGIS 3.22 looks only for files
                layer = QgsRasterLayer(_text(value), _text(value).rpartition(":")[2], "gdal")
        if not isinstance(layer, QgsRasterLayer) or not layer.isValid():
            raise KrigingError(
                "{text!r} does not open as a raster. Check {parameter}.",
                text=_text(value),
                parameter=parameter,
            )
        if layer.providerType() != "gdal":
            raise KrigingError(
                "The raster {name!r} is not a file. Export it as a GeoTIFF and use that as "
                "{parameter}.",
                name=layer.name(),
                parameter=parameter,
            )
        provider, bands = layer.dataProvider(), range(1, layer.bandCount() + 1)
        self.name, self.source, self.crs = layer.name(), layer.source(), crs_text(layer.crs())
        self.blanks = [[(r.min(), r.max()) for r in provider.userNoDataValues(b)] for b in bands]
        self.masked = [
            provider.useSourceNoDataValue(b) or not provider.sourceHasNoDataValue(b) for b in bands
        ]
        self._opened: OpenRaster | None = OpenRaster(self)
        self._files = self._opened.files

    def files(self) -> list[Path]:
        """Every file of the raster, with those that a VRT refers to."""
        return self._files

    def open(self) -> OpenRaster:
        """A handle for one thread. The first is on the file as it was when the run began."""
        opened, self._opened = self._opened, None
        return opened or OpenRaster(self)


def _text(value: Any) -> str:
    """A path or a layer id; a model passes an earlier step's output definition."""
    return str(value.sink.staticValue() if hasattr(value, "sink") else value)


class OpenRaster:
    """A raster that core reads window by window."""

    def __init__(self, layer: RasterInput) -> None:
        self.name, dataset = layer.name, None
        self._masked, self._blanks = layer.masked, layer.blanks
        with suppress(OSError), gdal_errors():
            dataset = gdal.Open(layer.source)
        if dataset is None:
            raise KrigingError(
                "GDAL cannot open {name!r}. Export it as a GeoTIFF.", name=layer.name
            )
        self._file: Any = dataset
        self.bands = dataset.RasterCount
        self.files = [Path(file) for file in dataset.GetFileList() or ()]
        self._dataset, place = _on_a_grid(dataset, self.name)
        size = self._dataset.RasterXSize, self._dataset.RasterYSize
        crs = layer.crs or dataset.GetGCPProjection() or None
        self.template = with_cf_crs(Template(place, *size, crs), dataset.GetMetadata())

    def notes(self) -> BandNotes:
        bands = [self._file.GetRasterBand(band + 1) for band in range(self.bands)]
        descriptions = [band.GetDescription() for band in bands]
        return BandNotes(self._file.GetMetadata(), [b.GetMetadata() for b in bands], descriptions)

    def read(self, rows: slice, columns: slice, band: int = 0) -> Array:
        top, bottom, _ = rows.indices(self.template.height)
        left, right, _ = columns.indices(self.template.width)
        window, shape = (left, top, right - left, bottom - top), (bottom - top, right - left)
        source = self._dataset.GetRasterBand(band + 1)
        with gdal_errors():
            data = source.ReadRaster(*window, buf_type=gdal.GDT_Float64)
            valid = source.GetMaskBand().ReadRaster(*window, buf_type=gdal.GDT_Byte)
        cells = np.frombuffer(data, float).reshape(shape).copy()
        if self._masked[band]:
            cells[np.frombuffer(valid, np.uint8).reshape(shape) == 0] = np.nan
        stored = self._file.GetRasterBand(band + 1)
        cells *= stored.GetScale() or 1.0
        cells += stored.GetOffset() or 0.0
        for low, high in self._blanks[band]:
            if stored.DataType == gdal.GDT_Float32:  # the cells hold the rounded value
                low, high = float(np.float32(low)), float(np.float32(high))
            cells[~((cells < low) | (cells > high))] = np.nan  # an open end is NaN
        return cells

    def close(self) -> None:
        self._dataset = None
        self._file = None  # after the warped raster that reads it


def _on_a_grid(dataset: Any, name: str) -> tuple[Any, tuple[float, ...]]:
    """The raster, warped if control points place it, and GDAL's six numbers for it."""
    place = dataset.GetGeoTransform()
    if place != (0, 1, 0, 0, 0, 1):
        return dataset, place
    if points := [(p.GCPPixel, p.GCPLine, p.GCPX, p.GCPY) for p in dataset.GetGCPs()]:
        if exact := grid_of_control_points(np.array(points)):
            return dataset, exact
        with suppress(OSError), gdal_errors():
            options = {"format": "VRT", "outputType": gdal.GDT_Float64, "dstNodata": "nan"}
            if warped := gdal.Warp("", dataset, **options):
                return warped, warped.GetGeoTransform()
    # Older GDAL drops uneven axes of longitude and latitude, and leaves only their metadata.
    uneven = has_degree_axes(dataset.GetMetadata())
    if points or uneven or dataset.GetMetadata("RPC") or dataset.GetMetadata("GEOLOCATION"):
        raise not_on_a_grid(name)
    return dataset, place
