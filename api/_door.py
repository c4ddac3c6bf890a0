"""One run's arguments and files, through geopandas, pyproj and rasterio."""

from __future__ import annotations

import os
import shutil
import tempfile
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Callable

from ..core import Feedback, KrigingError
from ..core.inputs import Extent, Features, Projections, RasterSource, TableFile
from ..core.jobs import RASTER_KINDS, VECTOR_KINDS, Kind, Output, Parameter, Product
from ..core.outputs import Layer, multipolygon_wkb
from . import _rasters, _vectors
from ._projections import PyprojProjections, crs_text

_IN_MEMORY = "memory:"
_EXTENSIONS = {Product.RASTER: "tif", Product.HTML: "html"}


class PythonDoor:
    """A context manager, which removes its temporary folder if the run fails."""

    create_raster = staticmethod(_rasters.GeoTiff)
    copy_raster = staticmethod(_rasters.copy_raster)
    open_raster = staticmethod(_rasters.OpenRaster)
    has_codec = staticmethod(_rasters.has_codec)
    sieve = staticmethod(_rasters.sieve)
    outlines = staticmethod(_rasters.outlines)
    check_layer_format = staticmethod(_vectors.check_format)

    def __init__(self, arguments: Mapping[str, Any]) -> None:
        self.projections: Projections = PyprojProjections()
        self._arguments = {name.upper(): value for name, value in arguments.items()}
        self._temporary: Path | None = None

    def __enter__(self) -> PythonDoor:
        return self

    def __exit__(self, failure: object, *_: object) -> None:
        if failure and self._temporary:
            shutil.rmtree(self._temporary, ignore_errors=True)

    def value(self, parameter: Parameter) -> Any:
        value = self._arguments[parameter.name]
        if value is None:
            return None
        if parameter.kind in VECTOR_KINDS:
            value = self._arguments[parameter.name] = _vectors.with_layer(
                value, parameter.kind.name
            )
        if parameter.kind is Kind.CRS:
            return crs_text(value)
        if parameter.kind is Kind.EXTENT:
            return _extent(value)
        if parameter.kind in (*RASTER_KINDS, Kind.STACK):
            return self._raster_names(parameter.name) or None
        return value

    def _raster_names(self, name: str) -> list[str]:
        """Paths, also of datasets that are already open."""
        value = self._arguments[name]
        given = value if isinstance(value, (list, tuple)) else [value]
        if not all(
            isinstance(item, (str, os.PathLike)) or hasattr(item, "files") for item in given
        ):
            raise KrigingError(f"{name} must be the path of a raster, not {type(value).__name__}.")
        return [os.path.expanduser(r.name if hasattr(r, "files") else r) for r in given]

    def files(self, parameter: Parameter) -> list[Path]:
        if parameter.kind in RASTER_KINDS:
            paths = self._raster_names(parameter.name)
            return [file for path in paths for file in _rasters.files(path)]
        value = self._arguments[parameter.name]
        return [_vectors.split_source(value)[0]] if _vectors.is_path(value) else []

    def features(
        self, name: str, fields: Sequence[str], feedback: Feedback
    ) -> Features | TableFile:
        return _vectors.read(name, self._arguments[name], fields, feedback)

    def rasters(self, name: str) -> list[RasterSource]:
        return [_rasters.OpenRaster(path) for path in self._raster_names(name)]

    def destination(self, output: Output) -> Path | str | None:
        value = self._arguments[output.name]
        if value is not None:
            if not _vectors.is_path(value):
                raise KrigingError(f"{output.name} must be a file name, not {value!r}.")
            return Path(value).expanduser()
        if output.product in (Product.LAYER, Product.TABLE):
            return _IN_MEMORY if output.required or output.ticked else None
        if not output.required or self._arguments.get(output.unless) is not None:
            return None
        self._temporary = self._temporary or Path(tempfile.mkdtemp(prefix="ttkriging-"))
        if output.product is Product.FOLDER:
            return self._temporary / output.name.lower()
        extension = _EXTENSIONS.get(output.product, output.extension)
        return self._temporary / f"{output.name.lower()}.{extension}"

    def with_files_closed(self, paths: Sequence[Path], action: Callable[[], None]) -> None:
        action()

    def write_layer(self, name: str, target: Path | str, layer: Layer, feedback: Feedback) -> Any:
        frame = _vectors.build(layer, self._arguments[layer.like] if layer.like else None)
        if layer.polygons is not None:
            frame = _with_polygons(frame, layer, feedback)
        return _vectors.save(frame, target, feedback) if isinstance(target, Path) else frame


def _with_polygons(frame: Any, layer: Layer, feedback: Feedback) -> Any:
    import geopandas

    binary = [multipolygon_wkb(polygons, feedback) for polygons in layer.polygons or ()]
    shapes = geopandas.GeoSeries.from_wkb(binary, frame.index, layer.crs)
    return geopandas.GeoDataFrame(frame, geometry=shapes)


def _extent(value: Any) -> Extent:
    if hasattr(value, "total_bounds"):
        value = (*value.total_bounds, value.crs)
    try:
        xmin, ymin, xmax, ymax = map(float, () if isinstance(value, str) else value[:4])
        (crs,) = list(value[4:]) or [None]
    except (TypeError, ValueError):
        raise KrigingError(
            f"EXTENT must be (xmin, ymin, xmax, ymax), with or without a CRS after them, not "
            f"{value!r}."
        ) from None
    return Extent(xmin, ymin, xmax, ymax, crs_text(crs))
