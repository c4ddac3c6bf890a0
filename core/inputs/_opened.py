"""What a door hands a job to read: table files, features and open rasters."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from functools import cache
from pathlib import Path
from typing import Any, Callable, NamedTuple, Protocol

from .._arrays import Array
from ._band_dates import BandNotes
from ._output_grid import Template


class TableFile(NamedTuple):
    """A CSV or spreadsheet, which core reads itself. `encoding` is that set on its layer."""

    path: Path
    sheet: str | None = None
    encoding: str | None = None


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


class RasterSource(Protocol):
    """An open raster. One that only holds others has no bands, and GDAL's names for its `parts`."""

    name: str
    template: Template
    bands: int
    files: list[Path]
    parts: list[str]

    def read(self, rows: slice, columns: slice, band: int = 0) -> Array:
        """A window as float64, with scale and offset applied and NaN for no data."""

    def scaling(self, band: int) -> tuple[float, float]:
        """The scale and the offset that `read` applies to the stored numbers."""

    def notes(self) -> BandNotes:
        """The metadata and descriptions, which may date the bands."""

    def close(self) -> None:
        """Release the file."""
