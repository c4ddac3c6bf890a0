"""Reads raster layers with GDAL, under the CRS and no-data values set in QGIS."""

from __future__ import annotations

import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np
from osgeo import gdal
from qgis.core import QgsProcessingContext, QgsProcessingUtils, QgsRasterLayer

from ..core import KrigingError
from ..core.inputs import (
    Array,
    BandNotes,
    DegreeAxes,
    Template,
    axis_sources,
    grid_of_control_points,
    has_degree_axes,
    not_on_a_grid,
    placed_by_axes,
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
        self._opened: OpenRaster | None = OpenRaster(self.source, self)
        self._files = self._opened.files

    def files(self) -> list[Path]:
        """Every file of the raster, with those that a VRT refers to."""
        return self._files

    def open(self) -> OpenRaster:
        """A handle for one thread. The first is on the file as it was when the run began."""
        opened, self._opened = self._opened, None
        return opened or OpenRaster(self.source, self)


def layer_or_source(value: Any, context: QgsProcessingContext) -> Any:
    """The loaded layer that a value names, or else its text."""
    if isinstance(value, QgsRasterLayer):
        return value
    hint = QgsProcessingUtils.LayerHint.Raster
    layer = QgsProcessingUtils.mapLayerFromString(_text(value), context, False, hint)
    return _text(value) if layer is None else layer


def _text(value: Any) -> str:
    """A path or a layer id; a model passes an earlier step's output definition."""
    return str(value.sink.staticValue() if hasattr(value, "sink") else value)


class OpenRaster:
    """A raster that core reads window by window, under the settings of its `layer` if any."""

    def __init__(self, source: str, layer: RasterInput | None = None) -> None:
        own_name = source.rpartition(":")[2] if _SUBDATASET.match(source) else Path(source).stem
        self.name = layer.name if layer else own_name
        self._file = self._dataset = dataset = _open(source, self.name)
        self.bands = dataset.RasterCount
        self._masked = layer.masked if layer else [True] * self.bands
        self._blanks = layer.blanks if layer else [[]] * self.bands
        self.files = [Path(file) for file in dataset.GetFileList() or ()]
        self.parts = [name for name, _ in dataset.GetSubDatasets()]
        seen = Template(dataset.GetGeoTransform(), dataset.RasterXSize, dataset.RasterYSize)
        axes, self._transposed = DegreeAxes.of(_degree_axes(dataset), seen), False
        if axes and (placed := placed_by_axes(seen, axes)):
            with _turned_off("GDAL_NETCDF_BOTTOMUP"):  # so that the rows follow their axis
                self._file = self._dataset = _open(source, self.name)
            self.template, self._transposed = placed, axes.transposed
            return
        self._dataset, place = _on_a_grid(dataset, self.name)
        size = self._dataset.RasterXSize, self._dataset.RasterYSize
        crs = (layer.crs if layer else dataset.GetProjection()) or dataset.GetGCPProjection()
        template = Template(place, *size, crs or None, axes and axes[:2])
        self.template = with_cf_crs(template, dataset.GetMetadata())

    def scaling(self, band: int) -> tuple[float, float]:
        stored = self._file.GetRasterBand(band + 1)
        return stored.GetScale() or 1.0, stored.GetOffset() or 0.0

    def notes(self) -> BandNotes:
        bands = [self._file.GetRasterBand(band + 1) for band in range(self.bands)]
        descriptions = [band.GetDescription() for band in bands]
        return BandNotes(self._file.GetMetadata(), [b.GetMetadata() for b in bands], descriptions)

    def read(self, rows: slice, columns: slice, band: int = 0) -> Array:
        top, bottom, _ = rows.indices(self.template.height)
        left, right, _ = columns.indices(self.template.width)
        if self._transposed:
            top, bottom, left, right = left, right, top, bottom
        window, shape = (left, top, right - left, bottom - top), (bottom - top, right - left)
        source = self._dataset.GetRasterBand(band + 1)
        with gdal_errors():
            data = source.ReadRaster(*window, buf_type=gdal.GDT_Float64)
            valid = source.GetMaskBand().ReadRaster(*window, buf_type=gdal.GDT_Byte)
        cells = np.frombuffer(data, float).reshape(shape).copy()
        if self._masked[band]:
            cells[np.frombuffer(valid, np.uint8).reshape(shape) == 0] = np.nan
        stored = self._file.GetRasterBand(band + 1)
        scale, offset = self.scaling(band)
        cells *= scale
        cells += offset
        for low, high in self._blanks[band]:
            if stored.DataType == gdal.GDT_Float32:  # the cells hold the rounded value
                low, high = float(np.float32(low)), float(np.float32(high))
            cells[~((cells < low) | (cells > high))] = np.nan  # an open end is NaN
        return cells.T if self._transposed else cells

    def close(self) -> None:
        self._dataset = None
        self._file = None  # after the warped raster that reads it


def _open(source: str, name: str) -> Any:
    dataset = None
    with suppress(OSError), gdal_errors():
        dataset = gdal.Open(source)
    if dataset is None:
        raise KrigingError(
            "GDAL cannot open {name!r}. Check its path, or export it as a GeoTIFF.", name=name
        )
    return dataset


@contextmanager
def _turned_off(option: str) -> Iterator[None]:
    """One of GDAL's settings, for this thread alone."""
    before = gdal.GetThreadLocalConfigOption(option, None)
    gdal.SetThreadLocalConfigOption(option, "NO")
    try:
        yield
    finally:
        gdal.SetThreadLocalConfigOption(option, before)


def _degree_axes(dataset: Any) -> list[Array]:
    """The longitudes and the latitudes of a netCDF variable, as they are stored."""
    if dataset.GetDriver().ShortName != "netCDF" or not dataset.GetFileList():
        return []
    axes = []
    for source in axis_sources(dataset.GetMetadata(), dataset.GetFileList()[0]):
        unshifted = _turned_off("GDAL_NETCDF_CENTERLONG_180")
        with suppress(KrigingError, OSError), gdal_errors(), unshifted:
            axis = _open(source, source)
            band = axis.GetRasterBand(1)
            stored = np.frombuffer(band.ReadRaster(buf_type=gdal.GDT_Float64), float)
            axes.append(stored * (band.GetScale() or 1.0) + (band.GetOffset() or 0.0))
    return axes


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
    # Older GDAL drops the coordinates that it cannot follow, and leaves only their metadata.
    unplaced = has_degree_axes(dataset.GetMetadata())
    if points or unplaced or dataset.GetMetadata("RPC") or dataset.GetMetadata("GEOLOCATION"):
        raise not_on_a_grid(name)
    return dataset, place
