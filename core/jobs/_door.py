"""What a job needs from QGIS or from Python's GIS libraries. A door translates, never decides."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Callable, Protocol

from .._arrays import Indices
from .._feedback import Feedback
from ..inputs import Features, Polygon, Projections, RasterSource, TableFile
from ..outputs import Layer, RasterFile, RasterLayout
from ._declaration import Output, Parameter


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

    def open_raster(self, source: str) -> RasterSource:
        """Open one of a stack's rasters, or a part of one. The caller closes it."""

    def destination(self, output: Output) -> Path | str | None:
        """A file; or the name of a layer that is not a whole file; or None if not wanted."""

    def with_files_closed(self, paths: Sequence[Path], action: Callable[[], None]) -> None:
        """Act while the host's own layers have let go of these files, and then reopen those."""

    def sieve(self, labels: Indices, least: int) -> Indices:
        """Merge patches of under `least` cells into their largest neighbours. 0 is no data."""

    def outlines(self, labels: Indices, feedback: Feedback) -> list[tuple[int, Polygon]]:
        """Each patch's label and rings, in (column, row) of cell corners. 0 is no data."""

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
