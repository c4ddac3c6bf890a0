"""What a job needs from QGIS or from Python's GIS libraries. A door translates, never decides."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from functools import cache
from pathlib import Path
from typing import Any, Callable, NamedTuple, Protocol

from .._arrays import Array, Indices
from .._feedback import Feedback
from .._grid import Grid
from ..inputs import Projections, Template
from ._declaration import Output, Parameter


class TableFile(NamedTuple):
    """A CSV or spreadsheet, which core reads itself."""

    path: Path
    sheet: str | None = None


class LazyColumns(Mapping[str, Sequence[Any]]):
    """Columns by name, each fetched when it is first asked for."""

    def __init__(self, names: Sequence[str], fetch: Callable[[str], Any]) -> None:
        self._names, self._fetch = names, cache(fetch)

    def __getitem__(self, name: str) -> Sequence[Any]:
        if name not in self._names:
            raise KeyError(name)
        return self._fetch(name)

    def __contains__(self, name: object) -> bool:
        return name in self._names

    def __iter__(self) -> Iterator[str]:
        return iter(self._names)

    def __len__(self) -> int:
        return len(self._names)


class Features(NamedTuple):
    """A layer as it was read: raw columns, and WKB (or None) for each feature."""

    name: str
    columns: Mapping[str, Sequence[Any]]
    geometries: Sequence[bytes | None] | None  # None for a table
    crs: str | None


@dataclass(frozen=True)
class Layer:
    """A layer or a table to write. NaN in a column is written as NULL.

    With `like`, it holds the features of that input (those at `rows` in that order, else all),
    followed by the columns. `points`, in `crs`, are the geometry if given.
    """

    columns: Mapping[str, Any]
    points: Array | None = None
    crs: str | None = None
    like: str | None = None
    rows: Indices | None = None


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


class RasterSource(Protocol):
    """An open raster."""

    name: str
    template: Template
    bands: int

    def read(self, rows: slice, columns: slice, band: int = 0) -> Array:
        """A window as float64, with scale and offset applied and NaN for no data."""

    def close(self) -> None:
        """Release the file."""


class RasterFile(Protocol):
    """A GeoTIFF being written. A failure raises `OSError`."""

    def write(self, band: int, row: int, column: int, cells: Array) -> None:
        """Write a window, and keep none of it in memory."""

    def tag(self, band: int | None, metadata: Mapping[str, str]) -> None:
        """Add metadata to a band, or to the whole file."""

    def close(self) -> None:
        """Finish the file."""


class Door(Protocol):
    """One run's parameters, and the libraries that read and write for it. Bands count from 0."""

    projections: Projections

    def value(self, parameter: Parameter) -> Any:
        """The value as given, or None if blank. A CRS is a string, an extent an `Extent`."""

    def files(self, parameter: Parameter) -> list[Path]:
        """The files behind a layer parameter."""

    def features(
        self, name: str, fields: Sequence[str], feedback: Feedback
    ) -> Features | TableFile:
        """Read a vector input. Columns other than `fields` may be read only when asked for."""

    def rasters(self, name: str) -> list[RasterSource]:
        """Open the rasters of a parameter."""

    def destination(self, output: Output) -> Path | str | None:
        """A file; or the name of a layer that is not a whole file; or None if not wanted."""

    def create_raster(
        self, path: Path, layout: RasterLayout, nodata: float, options: Mapping[str, str]
    ) -> RasterFile:
        """Start a GeoTIFF with GDAL's creation options."""

    def has_codec(self, codec: str) -> bool:
        """Whether GeoTIFFs can be compressed this way."""

    def copy_raster(self, source: Path, target: Path, driver: str, feedback: Feedback) -> None:
        """Copy a raster to another of GDAL's formats."""

    def check_layer_format(self, path: Path) -> None:
        """Refuse a file name whose format cannot be written."""

    def write_layer(self, name: str, target: Path | str, layer: Layer, feedback: Feedback) -> Any:
        """Write a layer, and return what the user gets for it when `target` is not a file."""
