"""Reads raster layers with GDAL, under the CRS and no-data values set in QGIS."""

from __future__ import annotations

from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from osgeo import gdal
from qgis.core import QgsProcessingContext, QgsProcessingUtils, QgsRasterLayer

from ..core import KrigingError
from ..core.inputs import Array, Template
from ._gdal import gdal_errors
from ._projections import crs_text


class RasterInput:
    """What a worker thread needs to know of a raster layer."""

    def __init__(self, parameter: str, value: Any, context: QgsProcessingContext) -> None:
        layer = value
        if not isinstance(value, QgsRasterLayer):
            hint = QgsProcessingUtils.LayerHint.Raster
            layer = QgsProcessingUtils.mapLayerFromString(_text(value), context, True, hint)
        if not isinstance(layer, QgsRasterLayer) or not layer.isValid():
            raise KrigingError(f"{_text(value)!r} does not open as a raster. Check {parameter}.")
        if layer.providerType() != "gdal":
            raise KrigingError(
                f"The raster {layer.name()!r} is not a file. Export it as a GeoTIFF and use that "
                f"as {parameter}."
            )
        provider, bands = layer.dataProvider(), range(1, layer.bandCount() + 1)
        self.name, self.source, self.crs = layer.name(), layer.source(), crs_text(layer.crs())
        self.blanks = [[(r.min(), r.max()) for r in provider.userNoDataValues(b)] for b in bands]
        self.masked = [
            provider.useSourceNoDataValue(b) or not provider.sourceHasNoDataValue(b) for b in bands
        ]

    def files(self) -> list[Path]:
        """Every file of the raster, with those that a VRT refers to."""
        return self.open().files

    def open(self) -> OpenRaster:
        """A handle for the calling thread."""
        return OpenRaster(self)


def _text(value: Any) -> str:
    """A path or a layer id; a model passes an earlier step's output definition."""
    return str(value.sink.staticValue() if hasattr(value, "sink") else value)


class OpenRaster:
    """A raster that core reads window by window."""

    def __init__(self, layer: RasterInput) -> None:
        self.name, self._layer, dataset = layer.name, layer, None
        with suppress(OSError), gdal_errors():
            dataset = gdal.Open(layer.source)
        if dataset is None:
            raise KrigingError(f"GDAL cannot open {layer.name!r}. Export it as a GeoTIFF.")
        self._dataset: Any = dataset
        self.bands = dataset.RasterCount
        self.files = [Path(file) for file in dataset.GetFileList() or ()]
        self.template = Template(
            dataset.GetGeoTransform(), dataset.RasterXSize, dataset.RasterYSize, layer.crs
        )

    def read(self, rows: slice, columns: slice, band: int = 0) -> Array:
        top, bottom, _ = rows.indices(self.template.height)
        left, right, _ = columns.indices(self.template.width)
        window, shape = (left, top, right - left, bottom - top), (bottom - top, right - left)
        source = self._dataset.GetRasterBand(band + 1)
        with gdal_errors():
            data = source.ReadRaster(*window, buf_type=gdal.GDT_Float64)
            valid = source.GetMaskBand().ReadRaster(*window, buf_type=gdal.GDT_Byte)
        cells = np.frombuffer(data, float).reshape(shape).copy()
        if self._layer.masked[band]:
            cells[np.frombuffer(valid, np.uint8).reshape(shape) == 0] = np.nan
        cells *= source.GetScale() or 1.0
        cells += source.GetOffset() or 0.0
        for low, high in self._layer.blanks[band]:
            if source.DataType == gdal.GDT_Float32:  # the cells hold the rounded value
                low, high = float(np.float32(low)), float(np.float32(high))
            cells[~((cells < low) | (cells > high))] = np.nan  # an open end is NaN
        return cells

    def close(self) -> None:
        self._dataset = None
