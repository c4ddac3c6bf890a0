"""Numbers, missing values and no-data codes."""

from decimal import Decimal

import numpy as np
import pytest

from ttkriging.core._errors import KrigingError
from ttkriging.core.inputs._digits import parse_plain
from ttkriging.core.inputs._numbers import NumberReader


def test_bulk_parsing_equals_float_to_the_last_bit():
    random = np.random.default_rng(0)
    numbers = random.normal(size=20_000) * 10.0 ** random.integers(-6, 17, 20_000)
    forms = random.choice([f".{digits}{kind}" for digits in range(18) for kind in "ffe"], 20_000)
    texts = list(map(format, numbers, forms))
    assert parse_plain(np.array(texts, dtype=bytes))[0].tolist() == list(map(float, texts))


@pytest.mark.parametrize("text", ["1-2", "--1", "1.2.3", "1_000", "1 2", ".", "-", "e5", "0x1f"])
def test_bulk_parsing_takes_nothing_else(text):
    assert np.isnan(parse_plain(np.array([text, "1"], dtype=bytes))[0][0])


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        (["1,5", "2,250", "3"], [1.5, 2.25, 3]),
        (["0,125", "1,250"], [0.125, 1.25]),
        (["1.234", "2"], [1.234, 2]),
        (["1,5", "2.5"], [1.5, 2.5]),
        (["1,234", "1,234,567"], [1234, 1234567]),
        (["1.234", "2.345,5"], [1234, 2345.5]),
        (["1 234,5", "1\u202f000", "1’000,25"], [1234.5, 1000, 1000.25]),
        (["−1.5", "'2", '="3"', "４", "1E-3", ".5", "\u200e6"], [-1.5, 2, 3, 4, 0.001, 0.5, 6]),
        (["12,5 %", "7%", "NA"], [12.5, 7]),
        (["3 mg/kg", "4.5 mg/kg"], [3, 4.5]),
        ([1, 2.5, Decimal("3.5"), "4,5", np.float32(5), True], [1, 2.5, 3.5, 4.5, 5, 1]),
        (np.array(["1.5", "2"]), [1.5, 2]),
        (np.ma.array([1, 2, 3], mask=[0, 1, 0]), [1, 3]),
    ],
)
def test_spellings(column, cells, values):
    assert column(cells).values.tolist() == values


def test_missing_values_are_skipped_and_counted(column, feedback):
    gaps = [None, np.nan, np.inf, "", " ", "NA", "n.a.", "NULL", "nan", "-", "?", "#WERT!", "<NA>"]
    samples = column([*gaps, 0, "7"])
    assert (samples.values.tolist(), samples.skipped) == ([0, 7], len(gaps))
    assert feedback.warnings == ["Skipped 13 points: 13 without a value in 'z'."]


@pytest.mark.parametrize(
    ("cells", "cause"),
    [
        (["1,234", "2"], "row 1: '1,234' is ambiguous.*DECIMAL"),
        (["1,5", "1.234"], "row 2: '1.234' is ambiguous"),
        (["1.5", "1,234"], "row 2: '1,234' is ambiguous"),
        (["1", "<LOD"], "row 2: '<LOD' is not a number.*detection limit.*Write the limit"),
        (["1", "n.d."], "detection limit"),
        (["3 mg", "4 g"], "'3 mg' is not a number"),
        (["3", "4k"], "'4k' is not a number"),
        (["1", "10-20"], "'10-20' is not a number"),
        (["1", "12 5"], "'12 5' is not a number"),
        (["1", "10²"], "'10²' is not a number"),
        (["1", "1" * 200 + "x"], "row 2.*not a number"),
    ],
)
def test_doubtful_cells_are_named(column, cells, cause):
    with pytest.raises(KrigingError, match=cause):
        column(cells)


def test_the_fast_and_the_general_reader_agree(column, monkeypatch):
    def outcome(cells, decimal):
        try:
            return column(cells, decimal=decimal).values.tolist()
        except KrigingError:
            return None

    random = np.random.default_rng(0)
    pool = ["1", "1.5", "1,5", "1.234", "1,234", "−1.234", "−2,5", "1 000", "1.234.567", "NA", "2%"]
    cases = [
        (random.choice(pool, 3).tolist(), random.choice(["auto", "auto", "point", "comma"]))
        for _ in range(300)
    ]
    fast = [outcome(*case) for case in cases]
    monkeypatch.setattr(NumberReader, "_in_bulk", lambda *arguments: None)
    assert list(zip(cases, fast)) == [(case, outcome(*case)) for case in cases]


def test_decimal_settles_the_doubt(column):
    assert column(["1,234", "2"], decimal="comma").values.tolist() == [1.234, 2]
    assert column(["1,234", "2"], decimal="point").values.tolist() == [1234, 2]
    assert column(["1.234", "2"], decimal="comma").values.tolist() == [1234, 2]
    with pytest.raises(KrigingError, match="'1,5' is not a number"):
        column(["1,5"], decimal="point")


def test_the_other_columns_of_a_file_settle_it_too(read, feedback):
    assert read("x;y;z\n1,5;2,5;1,234\n").values[0] == 1.234
    assert not feedback.warnings
    assert read('x,y,z\n1.5,2.5,"1,234"\n').values[0] == 1234
    assert "'1,234' is read as 1234" in feedback.warnings[0]
    with pytest.raises(KrigingError, match="ambiguous"):
        read("x;y;z\n1,5;2,5;1.234\n")


@pytest.mark.parametrize("code", [-9999, -999.9, -32768, float(np.finfo("f4").min), 9.96921e36])
def test_an_undeclared_code_is_refused_with_a_remedy_that_works(column, code):
    cells = np.array([12, 15, code, 14], dtype=np.float32)
    with pytest.raises(KrigingError, match=r"set NODATA to (\S+);") as refusal:
        column(cells)
    declared = str(refusal.value).split("set NODATA to ")[1].split(";")[0]
    assert column(cells, nodata=declared).values.tolist() == [12, 15, 14]
    assert len(column(cells, nodata="none")) == 4


def test_nodata_0_spares_coordinates_depths_and_errors(read):
    text = "x,y,z,depth,sd\n0,0,5,0,0\n1,1,0,1,1\n2,2,6,-999,1\n3,3,7,1,-999\n-999,-999,8,1,1\n"
    samples = read(text, level_field="depth", error_field="sd", nodata="0 -999")
    assert (samples.values.tolist(), samples.skipped) == ([5], 4)


def test_codes_that_may_be_measurements_only_warn(column, feedback):
    assert len(column([-12_000, -9999, -8000, 999, 1500])) == 5
    assert not feedback.warnings
    assert len(column([1, 2, 9999])) == 3
    assert "holds 9999 in 1 of 3 rows" in feedback.warnings[0]


@pytest.mark.parametrize(
    "nodata", ["-1 <0.5; not sampled", "-1,0; < 0.5; Not Sampled", [-1, "<0.5", "not sampled"]]
)
def test_nodata_takes_numbers_and_texts(column, nodata):
    assert column(["-1.00", "<0.5", "not sampled", "0.5"], nodata=nodata).values.tolist() == [0.5]
