"""Raster formats, by file extension."""

from __future__ import annotations

from pathlib import Path
from typing import NamedTuple

from .._errors import KrigingError


class Format(NamedTuple):
    """A GDAL driver, and what its files can hold."""

    driver: str
    bands: bool = True
    float64: bool = True
    nodata: float = -9999.0  # the custom; several headers cannot spell an extreme number
    copied: bool = True  # from a whole GeoTIFF, not written tile by tile


_GEOTIFF = Format("GTiff", nodata=-3.4028234663852886e38, copied=False)  # the lowest Float32

FORMATS = {
    "tif": _GEOTIFF,
    "tiff": _GEOTIFF,
    "asc": Format("AAIGrid", bands=False),
    "bil": Format("EHdr", float64=False),
    "gpkg": Format("GPKG", bands=False, float64=False),
    "grd": Format("GS7BG", bands=False, nodata=1.701410009187828e38, copied=False),
    "img": Format("HFA"),
    "nc": Format("netCDF"),
    "sdat": Format("SAGA", bands=False, nodata=-99999.0),
}


def raster_format(name: str, path: Path, bands: int = 1, dtype: str = "float32") -> Format:
    """The format that the file name asks for, if it can hold the raster."""
    extension = path.suffix[1:].lower()
    if extension not in FORMATS:
        raise KrigingError(
            "{name} cannot be written as {name2!r}. End the name with one of: {names}.",
            name=name,
            name2=path.name,
            names=", ".join("." + known for known in FORMATS),
        )
    found = FORMATS[extension]
    if bands > 1 and not found.bands:
        raise KrigingError(
            "{name} has {bands} bands, but .{extension} holds one. Use .tif.",
            name=name,
            bands=bands,
            extension=extension,
        )
    if dtype == "float64" and not found.float64:
        raise KrigingError(
            "These values need 64-bit cells, which .{extension} cannot hold. Use .tif for {name}.",
            extension=extension,
            name=name,
        )
    return found
