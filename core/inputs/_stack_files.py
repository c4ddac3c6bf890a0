"""The files of a stack of dated rasters."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from .._errors import KrigingError
from ._band_dates import holds_date

_RASTERS = (
    *(".tif", ".tiff", ".nc", ".nc4", ".vrt", ".img", ".asc", ".bil", ".sdat", ".jp2"),
    *(".grd", ".grb", ".grib", ".grib2", ".hdf", ".h5", ".he5"),
)


class StackFiles(NamedTuple):
    """What GDAL is to open, and the names of a folder's rasters that are left out."""

    sources: list[str]
    undated: list[str]


def stack_files(given: Sequence[str]) -> StackFiles:
    """The rasters that are given, with each folder's in place of the folder.

    Where some names in a folder hold a date, the others are not part of the series: they may be a
    mask, or the result of an earlier run.
    """
    found = StackFiles([], [])
    for source in given:
        folder = Path(source)
        if not folder.is_dir() or folder.suffix.lower() == ".zarr":
            found.sources.append(source)
            continue
        paths = sorted(filter(_is_raster, folder.iterdir()))
        if not paths:
            raise KrigingError(
                "The folder {folder!r} holds no rasters, such as .tif or .nc files. Folders inside "
                "it are not searched.",
                folder=source,
            )
        dated = {path for path in paths if holds_date(path.stem)} or set(paths)
        found.sources.extend(str(path) for path in paths if path in dated)
        found.undated.extend(path.name for path in paths if path not in dated)
    return found


def _is_raster(path: Path) -> bool:
    return path.suffix.lower() in _RASTERS and not path.name.startswith(".") and path.is_file()
