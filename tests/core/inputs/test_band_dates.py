"""Which band of a dated raster holds for a moment."""

import numpy as np
import pytest

from ttkriging.core import KrigingError
from ttkriging.core.inputs import BandNotes, band_dates


def described(*texts, order="auto"):
    return band_dates(BandNotes({}, [{}] * len(texts), texts), "ndvi", order)


def bands_at(dates, *moments):
    return dates.band_at(np.array(moments, "datetime64[s]").astype(float) / 86_400).tolist()


@pytest.mark.parametrize(
    "pattern",
    [
        "2024-06-0{}",
        "2024060{}",
        "ndvi_2024-06-0{}",
        "X2024.06.0{}",
        "2024_06_0{}_NDVI",
        "2024060{}T103021_20240609T120000_T32UQD_B8",
        "{} June 2024",
        "2024-06-0{}T12:00:00Z",
    ],
)
def test_a_daily_band_holds_for_its_whole_day(pattern):
    dates = described(*map(pattern.format, (2, 1, 3)))
    moments = "2024-05-31T23:59", "2024-06-01", "2024-06-01T23:59", "2024-06-02", "2024-06-03T23"
    assert bands_at(dates, *moments, "2024-06-04", "NaT") == [-1, 1, 1, 0, 2, -1, -1]


def test_a_composite_holds_until_the_next_and_a_missing_one_leaves_a_gap():
    dates = described(
        "MOD13Q1.A2023337", "MOD13Q1.A2023353", "doy2024001", "doy2024033", "A2024049"
    )
    moments = "2023-12-18", "2023-12-31", "2024-01-16", "2024-01-17", "2024-03-04", "2024-03-05"
    assert bands_at(dates, *moments) == [0, 1, 2, -1, 4, -1]


def test_irregular_scenes_hold_until_the_next():
    dates = described("2024-04-02", "2024-04-07", "2024-04-19", "2024-05-30")
    assert bands_at(dates, "2024-04-18", "2024-05-29", "2024-06-10", "2024-06-11") == [1, 2, 3, -1]


@pytest.mark.parametrize(
    "texts",
    [
        ("2023-01", "2023-02", "2023-03"),
        ("rain_2023_01", "rain_2023_02", "rain_2023_03"),
        ("Jan 2023", "Feb 2023", "Mar 2023"),
        ("2023-01-16 12:00", "2023-02-15", "2023-03-16 12:00"),
    ],
)
def test_monthly_bands_hold_for_calendar_months(texts):
    moments = "2023-01-01", "2023-01-31", "2023-02-01", "2023-03-31T23", "2023-04-01"
    assert bands_at(described(*texts), *moments) == [0, 0, 1, 2, -1]


def test_years_hours_and_intervals():
    years = described("crop 2023", "crop 2024")
    assert bands_at(years, "2023-12-31", "2024-12-31", "2025-01-01") == [0, 1, -1]
    hours = described("2024-06-01 23:00", "2024-06-02 00:00")
    assert bands_at(hours, "2024-06-01T22", "2024-06-01T23:59", "2024-06-02T01") == [-1, 0, -1]
    spans = described("2024-06-01/2024-06-10", "2024-06-21 to 2024-06-30")
    assert bands_at(spans, "2024-06-10T18", "2024-06-11", "2024-06-30") == [0, -1, 1]


def test_metadata_come_before_descriptions():
    tags = [
        {"TIME_START": f"2024-06-{first}T00:00:00", "TIME_END": f"2024-06-{last}T00:00:00"}
        for first, last in (("01", "02"), ("02", "03"), ("03", "20"))
    ]
    stated = band_dates(BandNotes({}, tags, ["2020", "2021", "2022"]), "own")
    assert bands_at(stated, "2024-06-19", "2024-06-20") == [2, -1]
    noons = [{"NETCDF_DIM_time": hours} for hours in ("12", "36")]
    cf = band_dates(BandNotes({"time#units": "hours since 2024-06-01"}, noons, ["", ""]), "era")
    assert bands_at(cf, "2024-06-01", "2024-06-02", "2024-06-03") == [0, 1, -1]


@pytest.mark.parametrize(
    "texts",
    [
        ("2024-06-01",),
        ("", ""),
        ("Band 1", "Band 2"),
        ("1610 nm", "2010 nm"),
        ("2024-06-01", "elevation"),
        ("20240601_B4", "20240601_B8"),
    ],
)
def test_other_rasters_have_no_dates(texts):
    assert described(*texts) is None


def test_day_and_month_are_never_guessed():
    with pytest.raises(KrigingError, match=r"'ndvi'.*DATE_ORDER"):
        described("01/06/2024", "02/06/2024")
    assert bands_at(described("01/06/2024", "02/06/2024", order="dmy"), "2024-06-02") == [1]
