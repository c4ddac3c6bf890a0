"""The CRS and the dates that CF attributes give."""

from datetime import datetime

import pytest

from ttkriging.core.inputs import Template, band_periods, with_cf_crs

DEGREES = {"lon#units": "degrees_east", "lat#units": "degrees_north"}
GRID = Template((5, 1, 0, 45, 0, -1), 4, 4)


@pytest.mark.parametrize(
    ("grid", "tags", "crs"),
    [
        (GRID, DEGREES, "EPSG:4326"),
        (GRID, {"x#units": "degree_E", "y#units": "degreesN"}, "EPSG:4326"),
        (GRID, {"x#standard_name": "longitude", "y#standard_name": "latitude"}, "EPSG:4326"),
        (GRID, {"x#units": "m", "y#units": "m"}, None),
        (GRID, {**DEGREES, "rlon#standard_name": "grid_longitude"}, None),
        (Template((5e5, 1, 0, 4e6, 0, -1), 4, 4), DEGREES, None),
        (Template(GRID.geotransform, 4, 4, "EPSG:4269"), DEGREES, "EPSG:4269"),
    ],
)
def test_crs(grid, tags, crs):
    assert with_cf_crs(grid, tags).crs == crs


@pytest.mark.parametrize(
    ("units", "calendar", "value", "start"),
    [
        ("days since 2011-01-01", "standard", 59.5, "2011-03-01 12:00"),
        ("seconds since 1970-01-01T00:00:00Z", "gregorian", 1e9, "2001-09-09 01:46:40"),
        ("Hours since 2000-1-1 6:00 -6:00", "standard", 1, "2000-01-01 13:00"),
        ("hours since 1-1-1 00:00:0.0", "standard", 17067072, "1948-01-01"),
        ("days since 2000-01-01", "noleap", 365 + 59, "2001-03-01"),
        ("days since 2000-01-01", "360_day", 59, None),
        ("days since 2000-01-01", "standard", 1e30, None),
        ("m", "standard", 1, None),
    ],
)
def test_dates(units, calendar, value, start):
    tags = {"t#units": units, "t#calendar": calendar}
    found = band_periods(tags, [{"NETCDF_VARNAME": "sm", "NETCDF_DIM_t": str(value)}])
    assert [period[0] for period in found] == ([datetime.fromisoformat(start)] if start else [])


def test_a_band_lasts_until_the_next_date():
    bands = [{"NETCDF_DIM_time": day} for day in "0038"]
    found = band_periods({"time#units": "days since 2020-01-01"}, bands)
    assert [(start.day, end.day) for start, end in found] == [(1, 4), (1, 4), (4, 9), (9, 14)]
