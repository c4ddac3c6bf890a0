"""The metadata from which GDAL makes one netCDF variable of all bands, not one of each."""

from __future__ import annotations

from ._layout import RasterLayout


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
