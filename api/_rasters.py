"""Reads and writes rasters with rasterio."""

from __future__ import annotations

import os
import warnings
from collections.abc import Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager, suppress
from functools import lru_cache, partial
from pathlib import Path
from typing import Any

import numpy as np
import rasterio
import rasterio.features
import rasterio.shutil
from rasterio._err import CPLE_BaseError
from rasterio.errors import NotGeoreferencedWarning, RasterioError
from rasterio.vrt import WarpedVRT
from rasterio.windows import Window

from ..core import Feedback, KrigingError
from ..core.inputs import (
    Array,
    BandNotes,
    DegreeAxes,
    Polygon,
    Template,
    axis_sources,
    geotransform,
    grid_of_control_points,
    has_degree_axes,
    not_on_a_grid,
    placed_by_axes,
    with_cf_crs,
)
from ..core.outputs import RasterLayout
from ._projections import crs_text


@contextmanager
def _gdal_errors() -> Iterator[None]:
    try:
        yield
    except (RasterioError, CPLE_BaseError, SystemError) as error:  # the last if GDAL gave no cause
        raise OSError(str(error.__cause__ or error)) from error


def _open(path: str) -> Any:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", NotGeoreferencedWarning)  # jobs say what they assume
            return rasterio.open(path)
    except (RasterioError, OSError) as error:  # in rasterio 1.3 a failure to open is only the last
        raise KrigingError(f"{path!r} does not open as a raster: {error}") from None


def files(path: str) -> list[Path]:
    """Every file of a raster, with those that a VRT refers to."""
    with _open(path) as dataset:
        return [Path(file) for file in dataset.files]


class OpenRaster:
    """A raster that core reads window by window."""

    def __init__(self, path: str) -> None:
        self._file = file = _open(path)
        part = not os.path.exists(path) and ":" in Path(path).name  # as in NETCDF:file.nc:variable
        self.name = path.rpartition(":")[2] if part else Path(path).stem
        self.bands, self.files = file.count, [Path(name) for name in file.files]
        self.parts = [
            text for key, text in file.tags(ns="SUBDATASETS").items() if key.endswith("_NAME")
        ]
        seen = Template(file.transform.to_gdal(), file.width, file.height)
        axes, self._transposed = DegreeAxes.of(_degree_axes(file), seen), False
        if axes and (placed := placed_by_axes(seen, axes)):
            file.close()
            with rasterio.Env(GDAL_NETCDF_BOTTOMUP="NO"):  # so that the rows follow their axis
                self._dataset = self._file = _open(path)
            self.template, self._transposed = placed, axes.transposed
            return
        try:
            self._dataset, place = _on_a_grid(file, self.name)
        except KrigingError:
            file.close()
            raise
        crs = crs_text(file.crs or file.gcps[1])
        size = self._dataset.width, self._dataset.height
        self.template = with_cf_crs(Template(place, *size, crs, axes and axes[:2]), file.tags())

    def scaling(self, band: int) -> tuple[float, float]:
        return self._file.scales[band], self._file.offsets[band]

    def notes(self) -> BandNotes:
        file = self._file
        descriptions = [text or "" for text in file.descriptions]
        return BandNotes(file.tags(), [file.tags(n) for n in file.indexes], descriptions)

    def read(self, rows: slice, columns: slice, band: int = 0) -> Array:
        dataset = self._dataset
        if self._transposed:
            rows, columns = columns, rows
        window = Window.from_slices(
            rows.indices(dataset.height)[:2], columns.indices(dataset.width)[:2]
        )
        with _gdal_errors():
            cells = dataset.read(band + 1, window=window, out_dtype=float)
            cells[dataset.read_masks(band + 1, window=window) == 0] = np.nan
        cells = cells.T if self._transposed else cells
        scale, offset = self.scaling(band)
        return cells * scale + offset

    def close(self) -> None:
        self._dataset.close()
        self._file.close()


def _degree_axes(dataset: Any) -> list[Array]:
    """The longitudes and the latitudes of a netCDF variable, as they are stored."""
    if dataset.driver != "netCDF" or not dataset.files:
        return []
    axes = []
    for source in axis_sources(dataset.tags(), dataset.files[0]):
        stored = rasterio.Env(GDAL_NETCDF_CENTERLONG_180="NO")
        with suppress(KrigingError, OSError), _gdal_errors(), stored, _open(source) as axis:
            axes.append(axis.read(1, out_dtype=float).ravel() * axis.scales[0] + axis.offsets[0])
    return axes


def _on_a_grid(dataset: Any, name: str) -> tuple[Any, tuple[float, ...]]:
    """The raster, warped if control points place it, and GDAL's six numbers for it."""
    if not dataset.transform.is_identity:
        return dataset, dataset.transform.to_gdal()
    controls, crs = dataset.gcps
    if points := [(p.col, p.row, p.x, p.y) for p in controls]:
        if exact := grid_of_control_points(np.array(points)):
            return dataset, exact
        with suppress(OSError), _gdal_errors():
            warped = WarpedVRT(dataset, src_crs=crs, crs=crs, dtype="float64", nodata=np.nan)
            return warped, warped.transform.to_gdal()
    # Older GDAL drops the coordinates that it cannot follow, and leaves only their metadata.
    unplaced = has_degree_axes(dataset.tags())
    if points or unplaced or dataset.tags(ns="RPC") or dataset.tags(ns="GEOLOCATION"):
        raise not_on_a_grid(name)
    return dataset, dataset.transform.to_gdal()


class GeoTiff:
    """A GeoTIFF being written."""

    def __init__(
        self, path: Path, layout: RasterLayout, nodata: float, options: Mapping[str, str]
    ) -> None:
        self._path = path
        with _gdal_errors(), warnings.catch_warnings():
            warnings.simplefilter("ignore", NotGeoreferencedWarning)  # unit cells at the origin
            self._dataset = rasterio.open(
                path,
                "w",
                "GTiff",
                *layout.grid.counts,
                count=len(layout.labels),
                crs=layout.crs,
                transform=rasterio.Affine.from_gdal(*geotransform(layout.grid)),
                dtype=layout.dtype,
                nodata=nodata,
                **{key.lower(): value for key, value in options.items()},
            )
            self._dataset.descriptions = tuple(layout.labels)

    def write(self, band: int, row: int, column: int, cells: Array) -> None:
        window = Window(column, row, cells.shape[1], cells.shape[0])
        with _gdal_errors():
            self._dataset.write(cells[None], [band + 1], window=window)

    def tag(self, band: int | None, metadata: Mapping[str, str]) -> None:
        self._dataset.update_tags(0 if band is None else band + 1, **metadata)

    def close(self) -> None:
        with _gdal_errors():
            self._dataset.close()
            _check_complete(self._path)


def _check_complete(path: Path) -> None:
    """rasterio does not report a failure on closing, so look for every block in the file."""
    size = path.stat().st_size
    with rasterio.open(path) as dataset:
        blocks = [f"{column}_{row}" for (row, column), _ in dataset.block_windows(1)]
        for band in dataset.indexes:
            for block in blocks:
                start, length = (
                    int(dataset.get_tag_item(f"BLOCK_{item}_{block}", "TIFF", band) or 0)
                    for item in ("OFFSET", "SIZE")
                )
                if not length or start + length > size:
                    raise OSError(f"{path.name} was cut short")


@lru_cache
def has_codec(codec: str) -> bool:
    """Whether this GDAL was built with a GeoTIFF codec."""
    shape = {"width": 1, "height": 1, "count": 1, "transform": rasterio.Affine.scale(2, -2)}
    try:
        with _gdal_errors(), rasterio.MemoryFile() as memory:
            memory.open(driver="GTiff", dtype="float32", compress=codec, **shape).close()
            with memory.open() as dataset:
                return dataset.tags(ns="IMAGE_STRUCTURE").get("COMPRESSION") == codec
    except OSError:
        return False


def sieve(labels: Array, least: int) -> Array:
    """Merge patches of under `least` cells into their largest neighbours. 0 is no data."""
    labels = labels.astype(np.int32)
    if least < 2 or labels.size < 2:
        return labels
    with _gdal_errors(), warnings.catch_warnings():
        warnings.simplefilter("ignore", NotGeoreferencedWarning)
        return rasterio.features.sieve(labels, min(least, labels.size - 1), mask=labels != 0)


def outlines(labels: Array, feedback: Feedback) -> list[tuple[int, Polygon]]:
    """Each patch's label and rings, in (column, row) of cell corners. 0 is no data."""
    with _gdal_errors(), warnings.catch_warnings():
        warnings.simplefilter("ignore", NotGeoreferencedWarning)
        shapes = feedback.watching(rasterio.features.shapes(labels.astype(np.int32), labels != 0))
        return [(int(label), list(map(np.array, shape["coordinates"]))) for shape, label in shapes]


def copy_raster(source: Path, target: Path, driver: str, feedback: Feedback) -> None:
    """Copy a scratch raster to another format. Cancelling destroys the source."""
    feedback.progress(0)
    copy = partial(rasterio.shutil.copy, source, target, driver=driver, strict=False)
    with _gdal_errors(), ThreadPoolExecutor(1) as pool:
        if driver == "netCDF":  # it is quick, and on another thread HDF5 prints false errors
            return copy()
        copying = pool.submit(copy)
        try:
            while not wait([copying], timeout=0.1).done:
                feedback.check()
        except BaseException:
            # rasterio has no way to stop a copy, but the copy ends when its next read fails.
            with suppress(OSError):
                os.truncate(source, 0)
            raise
        copying.result()
