"""The metadata from which GDAL makes one netCDF variable of all bands, not one of each."""

from __future__ import annotations

import re
import unicodedata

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
    tags = {
        "NETCDF_DIM_EXTRA": f"{{{name}}}",
        f"NETCDF_DIM_{name}_DEF": f"{{{count},6}}",  # 6 is NC_DOUBLE
        f"NETCDF_DIM_{name}_VALUES": "{" + ",".join(repr(float(v)) for v in values) + "}",
    }
    if layout.periods:
        tags["time#units"] = "days since 1970-01-01 00:00:00"
        tags["time#calendar"] = "proleptic_gregorian"
        tags["time#standard_name"] = "time"
    return tags
