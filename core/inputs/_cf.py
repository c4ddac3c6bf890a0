"""A raster's CRS and dates from its metadata, by the CF conventions (sections 4.1 to 4.4)."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import datetime, timedelta

from ._crs import WGS84
from ._output_grid import Template

Period = tuple[datetime, datetime]

_DEGREES = re.compile(r"degrees?[_ ]?(e|n)(?:ast|orth)?")
_AXIS_NAMES = {"longitude": "e", "latitude": "n"}
_OTHER_AXES = ("projection_x_coordinate", "grid_longitude")
_SINCE = re.compile(
    r"(d|h|min|s)[a-z]* since (\d{1,4})-(\d\d?)-(\d\d?)"
    r"(?:[ t]+(\d\d?)(?::(\d\d?))?(?::(\d\d?(?:\.\d*)?))?)?"
    r" ?(?:z|utc|gmt)? ?(?:([-+]?)(\d\d?):?(\d\d)?)?"
)
_SECONDS = {"d": 86_400, "h": 3600, "min": 60, "s": 1}
_DAY = timedelta(days=1)


def with_cf_crs(template: Template, tags: Mapping[str, str]) -> Template:
    """A grid without a CRS is in EPSG:4326 if its axes are longitude and latitude."""
    if template.crs or template.geotransform == (0, 1, 0, 0, 0, 1):
        return template
    left, dx, _, top, _, dy = template.geotransform
    xs = left + dx / 2, left + dx * (template.width - 0.5)
    ys = top + dy / 2, top + dy * (template.height - 0.5)
    on_globe = max(map(abs, xs)) < 360.001 and max(map(abs, ys)) < 90.001
    return replace(template, crs=WGS84) if on_globe and has_degree_axes(tags) else template


def has_degree_axes(tags: Mapping[str, str]) -> bool:
    """Whether a raster's metadata give longitude and latitude as its axes."""
    texts = [(key.rpartition("#")[2], value.strip().lower()) for key, value in tags.items()]
    names = {value for key, value in texts if key == "standard_name"}
    axes = {m[1] for key, value in texts if key == "units" and (m := _DEGREES.fullmatch(value))}
    axes |= {_AXIS_NAMES[name] for name in names & _AXIS_NAMES.keys()}
    return len(axes) == 2 and names.isdisjoint(_OTHER_AXES)


def axis_sources(tags: Mapping[str, str], path: str) -> list[str]:
    """GDAL's names for the variables of longitude and latitude in a netCDF file, if it has them."""
    names = {}
    for key, value in tags.items():
        name, _, attribute = key.rpartition("#")
        text = value.strip().lower()
        if attribute == "units" and (match := _DEGREES.fullmatch(text)):
            names[match[1]] = name
        elif attribute == "standard_name" and text in _AXIS_NAMES:
            names[_AXIS_NAMES[text]] = name
    return [f'NETCDF:"{path}":{names[axis]}' for axis in "en"] if has_degree_axes(tags) else []


def missing_values(band: Mapping[str, str]) -> list[float]:
    """A band's `missing_value`, unpacked as its cells are. Beside `_FillValue`, GDAL ignores it."""
    try:
        scale, offset = float(band.get("scale_factor", 1)), float(band.get("add_offset", 0))
        codes = band["missing_value"].strip("{}").split(",")
        return [float(code) * scale + offset for code in codes if code != band["_FillValue"]]
    except (KeyError, ValueError):
        return []


def band_periods(tags: Mapping[str, str], bands: Sequence[Mapping[str, str]]) -> list[Period]:
    """Each band's time, which lasts until the next one; none if the bands have no real dates."""
    try:
        if all("TIME_START" in band for band in bands):
            read = datetime.fromisoformat
            return [(read(band["TIME_START"]), read(band["TIME_END"])) for band in bands]
        starts = _starts(tags, bands)
        times = sorted(set(starts))
        last = [times[-1] + (times[-1] - times[-2] if len(times) > 1 else _DAY)] if times else []
    except (KeyError, ValueError, OverflowError):
        return []
    ends = dict(zip(times, times[1:] + last))
    return [(start, ends[start]) for start in starts]


def _starts(tags: Mapping[str, str], bands: Sequence[Mapping[str, str]]) -> list[datetime]:
    for key in bands[0]:
        axis = key.removeprefix("NETCDF_DIM_")
        if since := _SINCE.fullmatch(tags.get(f"{axis}#units", "").strip().lower()):
            calendar = tags.get(f"{axis}#calendar", "standard").lower()
            return [_moment(float(band[key]), since, calendar) for band in bands]
    return []


def _moment(value: float, since: re.Match[str], calendar: str) -> datetime:
    year, month, day = map(int, since.group(2, 3, 4))
    hour, minute, second, zone, zone_minutes = (float(t or 0) for t in since.group(5, 6, 7, 9, 10))
    ahead = (-1 if since[8] == "-" else 1) * (60 * zone + zone_minutes)
    seconds = value * _SECONDS[since[1]] + 3600 * hour + 60 * (minute - ahead) + second
    elapsed = timedelta(seconds=round(seconds))
    if calendar in ("noleap", "365_day"):
        common = datetime(2001, 1, 1)
        years, rest = divmod(datetime(2001, month, day) - common + elapsed, 365 * _DAY)
        return (common + rest).replace(year=year + years)
    if calendar not in ("standard", "gregorian", "proleptic_gregorian"):
        raise ValueError(calendar)
    # Before October 1582 the standard calendar is the Julian, as in "hours since 1-1-1".
    if calendar != "proleptic_gregorian" and (year, month, day) < (1582, 10, 15):
        century = (year - (month < 3)) // 100
        elapsed += (century - century // 4 - 2) * _DAY
    return datetime(year, month, day) + elapsed
