"""Dates and times in the level field."""

from datetime import date, datetime, timedelta, timezone

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ttkriging.core._errors import KrigingError
from ttkriging.core.inputs import read_date

DAY = (date(2024, 3, 31) - date(1970, 1, 1)).days


@pytest.fixture
def levels(column):
    return lambda cells, **options: column(cells, field="v", level_field="z", **options)


@pytest.mark.parametrize(
    ("cell", "hours"),
    [
        *((text, 0) for text in ["2024-03-31", "2024/3/31", "31.03.2024", "3/31/2024", "20240331"]),
        *((text, 0) for text in ["31-Mar-24", "31MAR2024", "31. März 2024", "2024年3月31日"]),
        ("Sunday, March 31st, 2024", 0),
        ("31 de marzo de 2024", 0),
        ("2024-03-31T14:30:00.000Z", 14.5),
        ("2024/03/31 14:30:00+02", 12.5),
        ("2024-03-31 01:00-03:30", 4.5),
        ("3/31/2024 12:15 AM", 0.25),
        ("3/31/2024 2:30:00 pm", 14.5),
        ("30.03.2024 24:00", 0),
        ("20240331T0600", 6),
        (20240331, 0),
        (date(2024, 3, 31), 0),
        (datetime(2024, 3, 31, 6, tzinfo=timezone(timedelta(hours=2))), 4),
    ],
)
def test_spellings(levels, cell, hours):
    samples = levels([cell, None])
    assert (samples.dated, samples.skipped) == (True, 1)
    assert samples.levels[0] == pytest.approx(DAY + hours / 24, abs=1e-9, rel=0)


def test_numpy_dates(levels):
    assert levels(np.array(["2024-03-31T12", "NaT"], "M8[ns]")).levels.tolist() == [DAY + 0.5]


def test_a_month_is_its_first_day(levels):
    assert levels(["2024-04", "Apr 2024", "4/2024"]).levels.tolist() == [DAY + 1] * 3


@given(
    st.datetimes(datetime(1900, 1, 1), datetime(2100, 1, 1)),
    st.sampled_from([("%d/%m/%Y", "dmy"), ("%m-%d-%Y", "mdy"), ("%Y.%m.%d", "auto")]),
)
def test_any_moment_comes_back(moment, way):
    days = read_date(moment.strftime(f"{way[0]} %H:%M:%S.%f"), way[1])
    assert days == pytest.approx((moment - datetime(1970, 1, 1)) / timedelta(1), abs=1e-9, rel=0)


def test_one_plain_date_settles_the_order_of_all(levels):
    assert levels(["01/04/2024", "31/03/2024"]).levels.tolist() == [DAY + 1, DAY]
    assert levels(["04/01/2024", "03/31/2024"]).levels.tolist() == [DAY + 1, DAY]


def test_an_ambiguous_order_is_an_error_until_it_is_stated(levels):
    cells = ["01/01/2024", "01/04/2024"]
    cause = "row 2: the day and month order of '01/04/2024' is ambiguous.*DATE_ORDER to dmy or mdy"
    with pytest.raises(KrigingError, match=cause):
        levels(cells)
    assert levels(cells, date_order="dmy").levels[1] == DAY + 1
    assert levels(cells, date_order="mdy").levels[1] == DAY - 87
    with pytest.raises(KrigingError, match="LEVEL_START '01/04/2024' has an ambiguous"):
        read_date(cells[1], parameter="LEVEL_START")


@pytest.mark.parametrize(
    ("cells", "cause"),
    [
        (["31/03/2024", "03/31/2024"], "row 2.*does not fit"),
        (["2024-03-31", "2024-02-30"], "'2024-02-30' is not a date"),
        (["2024-03-31", "2024-03-31 25:00"], "is not a date"),
        (["2024-03-31", 45382], "'45382' is not a date"),
        (["24/03/30"], "ambiguous"),
        (["0-10", "10-Oct"], "'10-Oct' is not an interval"),
    ],
)
def test_doubtful_dates_are_named(levels, cells, cause):
    with pytest.raises(KrigingError, match=cause):
        levels(cells)


def test_depths_and_years_stay_numbers(levels, feedback):
    for cells, values in [(["10 cm", "22,5 cm"], [10, 22.5]), (["2023", "2024"], [2023, 2024])]:
        samples = levels(cells)
        assert (samples.levels.tolist(), samples.dated) == (values, False)
    assert not feedback.warnings
    assert not levels([45382, 45383]).dated
    assert "spreadsheet's day numbers" in feedback.warnings[0]
