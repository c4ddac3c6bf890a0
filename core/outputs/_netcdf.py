"""What makes GDAL's netCDF one variable of all bands, on the axes of the input."""

from __future__ import annotations

import re
import unicodedata
from dataclasses import replace
from pathlib import Path

import numpy as np

from .._arrays import Array
from .._grid import Grid
from ._layout import RasterLayout

_LONGEST_NAME = 50  # letters of up to 4 bytes, and an ending, in netCDF's 256 bytes
# GDAL's names for axes, and for the variable that holds the CRS.
_TAKEN = re.compile(
    r"x|y|lat|lon|rlat|rlon|time|level|band|crs|(\w+_)?(mercator|stereographic|equal_area|"
    r"conformal_conic|equidistant|geostationary|orthographic|sinusoidal)"
)


def variable_name(field: str, quantity: str = "") -> str:
    """The field's name as the CF conventions allow it, followed by a quantity such as variance."""
    words = re.findall(r"[^\W_]+", unicodedata.normalize("NFC", field))
    name = "_".join(filter(None, ["_".join(words)[:_LONGEST_NAME], quantity])) or "value"
    return name if name[0].isalpha() and not _TAKEN.fullmatch(name) else f"field_{name}"


def stacking_tags(layout: RasterLayout) -> dict[str, str]:
    """A third dimension: time for dated bands, else their levels, else their numbers."""
    count = len(layout.labels)
    if count == 1 and not len(layout.levels):
        return {}
    name = "time" if layout.periods else "level" if len(layout.levels) else "band"
    values = layout.levels if len(layout.levels) else range(1, count + 1)
    step = "days"
    if layout.periods and any(day % 1 for day in values):
        # A fraction of a day would be read back some nanoseconds off.
        step, values = "seconds", [round(day * 86_400) for day in values]
    tags = {
        "NETCDF_DIM_EXTRA": f"{{{name}}}",
        f"NETCDF_DIM_{name}_DEF": f"{{{count},6}}",  # 6 is NC_DOUBLE
        f"NETCDF_DIM_{name}_VALUES": "{" + ",".join(repr(float(v)) for v in values) + "}",
    }
    if layout.periods:
        tags["time#units"] = f"{step} since 1970-01-01 00:00:00"
        tags["time#calendar"] = "proleptic_gregorian"
        tags["time#standard_name"] = "time"
    return tags


def in_degrees(layout: RasterLayout) -> RasterLayout:
    """The layout on even steps between its outermost `degrees`, which `restore_axes` corrects."""
    if layout.degrees is None or min(layout.grid.counts) < 2:
        return replace(layout, degrees=None)
    x, y = layout.degrees
    steps = np.ptp(x) / (len(x) - 1), -np.ptp(y) / (len(y) - 1)
    grid = Grid((x.min(), y.max()), steps, layout.grid.counts)
    return replace(layout, grid=grid, crs="EPSG:4326")


def restore_axes(path: Path, degrees: tuple[Array, Array]) -> None:
    """Give GDAL's file these longitudes and latitudes, in place of the even ones that it writes.

    Even a rounding error would keep xarray from lining the file up with its input.
    """
    from scipy.io import netcdf_file

    with netcdf_file(str(path), "a") as file:
        for name, centres in zip(("lon", "lat"), degrees):
            axis = file.variables[name]
            axis[:] = np.sort(centres)[:: 1 if axis[0] < axis[-1] else -1]
        # GDAL would trust this attribute, which describes the even steps, over the axes.
        file.variables["crs"]._attributes.pop("GeoTransform", None)
