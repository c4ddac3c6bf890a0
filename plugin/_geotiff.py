"""Writes rasters with GDAL."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from osgeo import gdal

from ..core import Feedback, Message
from ..core.inputs import Array, geotransform
from ..core.outputs import RasterLayout
from ._gdal import gdal_errors, until_cancelled

_TYPES = {
    "float32": gdal.GDT_Float32,
    "float64": gdal.GDT_Float64,
    "int16": gdal.GDT_Int16,
    "int32": gdal.GDT_Int32,
}


class GeoTiff:
    """A GeoTIFF being written."""

    def __init__(
        self, path: Path, layout: RasterLayout, nodata: float, options: Mapping[str, str]
    ) -> None:
        with gdal_errors():
            self._dataset = gdal.GetDriverByName("GTiff").Create(
                str(path),
                *layout.grid.counts,
                len(layout.labels),
                _TYPES[layout.dtype],
                [f"{key}={value}" for key, value in options.items()],
            )
        with gdal_errors():
            self._dataset.SetGeoTransform(geotransform(layout.grid))
            if layout.crs:
                self._dataset.SetProjection(layout.crs)
            for number, label in enumerate(layout.labels, 1):
                self._dataset.GetRasterBand(number).SetNoDataValue(nodata)
                self._dataset.GetRasterBand(number).SetDescription(label)

    def write(self, band: int, row: int, column: int, cells: Array) -> None:
        target = self._dataset.GetRasterBand(band + 1)
        # Bytes, since gdal_array breaks whenever numpy is newer than GDAL's build. Copying them
        # holds up all threads, and from GDAL 3.3 on it is not needed.
        as_is = cells.flags.c_contiguous and int(gdal.VersionInfo()) >= 3_030_000
        data = cells.data.cast("B") if as_is else cells.tobytes()
        with gdal_errors():
            target.WriteRaster(column, row, cells.shape[1], cells.shape[0], data)
            # Compress now, while the next tiles are computed, and keep the block cache empty.
            target.FlushCache()

    def tag(self, band: int | None, metadata: Mapping[str, str]) -> None:
        target = self._dataset if band is None else self._dataset.GetRasterBand(band + 1)
        for key, value in metadata.items():
            target.SetMetadataItem(key, value)

    def close(self) -> None:
        with gdal_errors():
            try:
                _close(self._dataset)
            finally:
                self._dataset = None


def _close(dataset: Any) -> None:
    """Before GDAL 3.8, only the last reference closes a file; flushing shows errors sooner."""
    if hasattr(dataset, "Close"):
        try:
            dataset.Close()
        finally:
            # If Close raises, as on a full disk, some versions would free the dataset a second
            # time. It cannot be disowned beforehand: GDAL 3.12 would then leave the file open.
            if dataset.this is not None:
                dataset.thisown = False
    elif dataset is not None:
        dataset.FlushCache()


def has_codec(codec: str) -> bool:
    """Whether this GDAL was built with a GeoTIFF codec."""
    options = gdal.GetDriverByName("GTiff").GetMetadataItem("DMD_CREATIONOPTIONLIST")
    return f"<Value>{codec}</Value>" in options


def copy_raster(source: Path, target: Path, driver: str, feedback: Feedback) -> None:
    """Copy a raster to another format."""
    writer = gdal.GetDriverByName(driver)
    if writer is None:
        raise OSError(Message("this GDAL has no {driver} driver", driver=driver))
    try:
        with gdal_errors():
            original, proceed = gdal.Open(str(source)), until_cancelled(feedback)
            try:
                _close(writer.CreateCopy(str(target), original, 0, callback=proceed))
            finally:
                _close(original)
                del original  # a failure's traceback would keep it open
    finally:
        feedback.check()
