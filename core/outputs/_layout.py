"""What a job hands a door to write: layers, and rasters with their layout."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any, Callable, Protocol

from .._arrays import Array, Indices
from .._grid import Grid
from ..inputs import Polygon


@dataclass(frozen=True)
class Layer:
    """A layer or a table to write. NaN in a column is written as NULL.

    With `like`, it holds the features of that input (those at `rows` in that order, else all),
    followed by the columns. `points` or `polygons`, in `crs`, are the geometry if given.
    """

    columns: Mapping[str, Any]
    points: Array | None = None
    crs: str | None = None
    like: str | None = None
    rows: Indices | None = None
    polygons: Sequence[Sequence[Polygon]] | None = None  # several for each feature


@dataclass(frozen=True)
class RasterLayout:
    """A raster to write: north-up, with a band for each label."""

    grid: Grid
    crs: str | None
    dtype: str = "float32"
    labels: Sequence[str] = ("",)
    metadata: Mapping[str, Any] = field(default_factory=dict)
    periods: Sequence[tuple[datetime, datetime]] = ()  # each band's time, for QGIS's time slider
    levels: Sequence[float] = ()  # each band's depth, or its days since 1970
    classes: Mapping[int, str] = field(default_factory=dict)  # the name of each whole value
    # Which cells of a part of the grid lie on sampled ground, whose values the legend spans.
    sampled: Callable[[Grid], Array] | None = None
    # What a netCDF file keeps of its input: the unit, and the longitudes and latitudes.
    unit: str = ""
    degrees: tuple[Array, Array] | None = None


class RasterFile(Protocol):
    """A GeoTIFF being written. A failure raises `OSError`."""

    def write(self, band: int, row: int, column: int, cells: Array) -> None:
        """Write a window, and keep none of it in memory."""

    def tag(self, band: int | None, metadata: Mapping[str, str]) -> None:
        """Add metadata to a band, or to the whole file."""

    def close(self) -> None:
        """Finish the file."""
