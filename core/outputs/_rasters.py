"""Writes a raster tile by tile, noting on the way what its colours and statistics need."""

from __future__ import annotations

import math
from collections.abc import Iterable
from pathlib import Path
from typing import Any, Callable

import numpy as np

from .._arrays import Array, pieces
from .._errors import KrigingError
from .._feedback import Feedback
from .._threads import thread_count
from ._layout import RasterFile, RasterLayout
from ._netcdf import stacking_tags, variable_name
from ._stretch import Stretch, StretchSample

_BLOCK = 256
_ZSTD_ABOVE = 4_000_000
_CODECS = {
    "deflate": {"COMPRESS": "DEFLATE", "ZLEVEL": "1", "PREDICTOR": "3"},
    # The floating-point predictor would double zstd's time, to save a tenth of the size.
    "zstd": {"COMPRESS": "ZSTD", "ZSTD_LEVEL": "1", "PREDICTOR": "2"},
    "none": {},
}


def choose_codec(
    has_codec: Callable[[str], bool], layout: RasterLayout, wish: str, feedback: Feedback
) -> str:
    """The compression to use: the most portable one, unless it would hold up the job."""
    if wish == "zstd" and not has_codec("ZSTD"):
        raise KrigingError("This GDAL cannot write zstd. Set COMPRESSION to deflate.")
    if wish != "auto":
        return wish
    if layout.grid.size * len(layout.labels) <= _ZSTD_ABOVE or not has_codec("ZSTD"):
        return "deflate"
    feedback.info("Compressing with zstd, for speed. Older programs need COMPRESSION=deflate.")
    return "zstd"


def creation_options(layout: RasterLayout, codec: str) -> dict[str, str]:
    """GDAL's options for a tiled GeoTIFF whose bands can be written in any order."""
    side = min(_BLOCK, 16 * math.ceil(max(layout.grid.counts) / 16))
    options = {"TILED": "YES", "BLOCKXSIZE": str(side), "BLOCKYSIZE": str(side)}
    options.update(_CODECS[codec], INTERLEAVE="BAND", BIGTIFF="IF_SAFER")
    if layout.dtype == "float64" and "PREDICTOR" in options:
        options["PREDICTOR"] = "3"  # older libtiff has no 64-bit form of predictor 2
    if layout.dtype.startswith("int") and "PREDICTOR" in options:
        options["PREDICTOR"] = "2"  # 3 is for floats
    if thread_count() > 2:  # one thread cannot compress as fast as many compute
        options["NUM_THREADS"] = str(min(thread_count(), 8))
    return options


def class_cells(classes: Iterable[int]) -> str | None:
    """The smallest integer type that holds the classes, and keeps its lowest value for no data."""
    largest = max(map(abs, classes))
    return next((kind for kind in ("int16", "int32") if largest <= np.iinfo(kind).max), None)


class Statistics:
    """Running statistics of a band's cells."""

    def __init__(self) -> None:
        self.count = self.negative = 0
        self.low, self.high = math.inf, -math.inf
        self._mean = self._squares = 0.0

    def add(self, values: Array, low: float, high: float) -> None:
        """Take in finite values, and their extremes."""
        self.low, self.high = min(self.low, low), max(self.high, high)
        if low < 0:
            self.negative += int(np.count_nonzero(values < 0))
        # Pairwise sums of departures from one value keep their digits in single precision too.
        start = values[0] if 1e-12 < high - low < 1e12 else np.float64(values[0])
        for part in pieces(len(values), 2**18):  # which stay in the cache
            centred = np.subtract(values[part], start, dtype=start.dtype)
            shift = centred.mean()
            centred -= shift
            mean = float(start) + float(shift)
            gap, total = mean - self._mean, self.count + len(centred)
            self._squares += float(np.square(centred, out=centred).sum())
            self._squares += gap * gap * self.count * len(centred) / total
            self._mean += gap * len(centred) / total
            self.count = total

    def tags(self, cells: int) -> dict[str, str]:
        """The statistics under GDAL's names, which spares its readers a pass over the file."""
        figures = {
            "MINIMUM": self.low,
            "MAXIMUM": self.high,
            "MEAN": self._mean,
            "STDDEV": math.sqrt(self._squares / self.count),
            "VALID_PERCENT": 100 * self.count / cells,
        }
        return {f"STATISTICS_{name}": repr(float(value)) for name, value in figures.items()}


class RasterWriter:
    """One raster output. Cells that are NaN, or never written, get no data."""

    def __init__(self, file: RasterFile, path: Path, layout: RasterLayout, nodata: float) -> None:
        self.path, self.layout, self._nodata = path, layout, nodata
        self.statistics = [Statistics() for _ in layout.labels]
        self._file = file
        self._open, self._stacked = True, False
        self._sample = StretchSample(layout)
        self._whole = layout.dtype.startswith("int")
        self.tag(layout.metadata)
        self.tag({f"CLASS_{value}": name for value, name in layout.classes.items()})

    def tag(self, metadata: Any, band: int | None = None) -> None:
        """Add metadata to the file, or to one band."""
        if band is None or not self._stacked:
            self._file.tag(band, {key: plain_text(value) for key, value in metadata.items()})

    def stack(self, quantity: str) -> None:
        """Prepare for a copy to netCDF, where the first band's tags would pass for all bands'."""
        self.tag(stacking_tags(self.layout))
        field = str(self.layout.metadata.get("FIELD", ""))
        variable = variable_name(field, quantity)
        described = f"{field} {quantity}".strip() or variable
        tags = {"NETCDF_VARNAME": variable, "long_name": described}
        if unit := self.layout.unit:
            tags["units"] = f"({unit})^2" if quantity == "variance" else unit
        for band in range(len(self.layout.labels)):
            self.tag(tags, band)
        self._stacked = len(self.layout.labels) > 1

    def write(self, window: tuple[slice, ...] | None, cells: Array, band: int = 0) -> None:
        """Write a window of (rows, columns), or the whole grid for None.

        A stack of windows goes to `band` and those after it. Windows that start at multiples of
        256 cells are fastest. Write each cell at most once.
        """
        if cells.ndim == 3:
            for offset, plane in enumerate(cells):
                self.write(window, plane, band + offset)
            return
        with np.errstate(over="ignore"):
            stored = np.array(cells, dtype=float if self._whole else self.layout.dtype, order="C")
        values, low, high = stored.ravel(), float(stored.min()), float(stored.max())
        valid = None
        if not (math.isfinite(low) and math.isfinite(high)):
            valid = np.isfinite(stored)
            values = stored[valid]
            if not values.size:
                return
            low, high = float(values.min()), float(values.max())
        row, column = (part.start or 0 for part in window[-2:]) if window else (0, 0)
        self._sample.add(stored, row, column, values)
        # What would be read as no data moves by a millionth.
        if low < self._nodata * (1 - 1e-6) and not self._whole:
            stored[np.abs(stored / self._nodata - 1) < 1e-6] = self._nodata * (1 - 1e-6)
        if valid is not None:
            stored[~valid] = self._nodata
        self.statistics[band].add(values, low, high)
        self._file.write(band, row, column, stored.astype(self.layout.dtype, copy=False))

    def stretch(self) -> Stretch | None:
        """The values that a legend should span, or None if no cell has one."""
        least = min(band.low for band in self.statistics)
        return self._sample.stretch(least, max(band.high for band in self.statistics))

    def finish(self) -> None:
        """Store the statistics and complete the file, unless that is done."""
        if not self._open:
            return
        for band, statistics in enumerate(self.statistics):
            if statistics.count:
                self._file.tag(band, statistics.tags(self.layout.grid.size))
        for band, (start, end) in enumerate(self.layout.periods):
            self.tag({"TIME_START": start.isoformat(), "TIME_END": end.isoformat()}, band)
        self.close()

    def close(self) -> None:
        """Release the file, complete or not."""
        if self._open:
            self._open = False
            self._file.close()


def plain_text(value: Any) -> str:
    """`value` as one line, without the control characters that XML metadata cannot hold."""
    return "".join(letter if letter.isprintable() else " " for letter in str(value))
