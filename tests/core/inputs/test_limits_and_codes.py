"""Censored values, and numbers that stand for missing data."""

from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ttkriging.core import Feedback, Grid, KrigingError
from ttkriging.core.inputs import Frame, NoData, RasterValues, Template

MOISTURE = np.random.default_rng(0).uniform(17, 31, 60).round(2)
BELOW = (
    "<0.5; < 0.5; <=0.5; ≤0.5; ＜0.5; &lt;0.5; <.5; <0,5; <5e-1; ND<0.5; nd (<0.5); ND(0.5); "
    "n.d. < 0.5; BDL<0.5; <LOD (0.5); <LOQ 0.5; <0.5 U; 0.5U; 0.5 UJ; LT 0.5; less than 0.5; "
    "<0.5 (ND); not detected (0.5)"
)


@pytest.mark.parametrize(
    ("text", "side"),
    [
        *((text, -1) for text in BELOW.split("; ")),
        *((text, 1) for text in (">0.5", "≥ 0.5", ">=0.5", "0.5+", "GT 0.5", "dry >0.5")),
        (">0.5 (dry)", 1),
        ("0.5 J", 0),
        ("5.0e-01", 0),
    ],
)
def test_spellings_of_a_limit(column, text, side):
    samples = column([text, "<1", "2", "NA"])
    assert (samples.values.tolist(), samples.censoring.tolist()) == ([0.5, 1, 2], [side, -1, 0])


def test_limits_with_units_and_decimal_commas(column):
    assert column(["<0,5 mg/kg", "1,234 mg/kg"]).values.tolist() == [0.5, 1.234]
    assert column(["3 U", "4 U"]).censoring is None


@pytest.mark.parametrize(
    "table",
    [
        "x,y,remark_cd,z\n0,0,<,0.5\n1,1,,2\n",
        "x,y,z,z_flag,w,w_flag\n0,0,0.5,<,1,\n1,1,2,=,1,<\n",
        "x,y,w,w_flag,z,z_flag\n0,0,1,,0.5,<\n1,1,1,<,2,\n",
    ],
)
def test_a_sign_in_a_column_of_its_own(read, table):
    assert read(table).censoring.tolist() == [-1, 0]


def test_the_flag_of_another_variable_is_not_used(read):
    assert read("x,y,w,w_flag,z\n0,0,1,<,3\n1,1,1,,2\n").censoring is None


def test_the_choices_for_censored_values(column, feedback):
    cells = ["<0.5", "2", ">30"]
    samples = column(cells, censored="substitute")
    assert (samples.values.tolist(), samples.censoring) == ([0.25, 2, 30], None)
    assert "2 censored values" in feedback.warnings[0]
    with pytest.raises(KrigingError, match=r"row 1: '<0\.5' is a limit.*CENSORED"):
        column(cells, censored="refuse")
    with pytest.raises(KrigingError, match="Every value"):
        column(["<1", "<2"])
    assert column(cells).take(np.array([2, 1])).censoring.tolist() == [1, 0]


def test_a_repeated_limit_is_no_code(column, feedback):
    assert len(column([*map(str, MOISTURE), ">999", ">999"])) == 62
    assert not feedback.warnings


@pytest.mark.parametrize(
    "codes", [[-999.9999], [-996], [-7777], [-1234.5] * 2, [1e21], [-9999, -996]]
)
@pytest.mark.parametrize("dtype", ["f4", "f8"])
def test_any_large_negative_code_is_refused_with_a_remedy_that_works(column, codes, dtype):
    cells = np.r_[MOISTURE, codes].astype(dtype)
    with pytest.raises(KrigingError, match="set NODATA to") as refusal:
        column(cells)
    declared = str(refusal.value).split("set NODATA to ")[1].split(";")[0]
    assert column(cells, nodata=declared).skipped == len(codes)


@pytest.mark.parametrize("codes", [[8888], [255], [4321] * 3, [-99], [-5] * 2, [-1] * 9, [999.99]])
def test_other_codes_are_named_in_a_warning(column, feedback, codes):
    column(np.r_[MOISTURE, codes])
    assert f"set NODATA to {codes[0]};" in feedback.warnings[0]


def test_skewed_rounded_and_bounded_data_hold_no_codes(column, feedback):
    random = np.random.default_rng(1)
    for size in (8, 30, 300) * 15:
        column(random.lognormal(3, 1.5, size).round())
        column(random.normal(0, 3, size).round())
        column(np.maximum(random.normal(0, 20, size), 0).round(1))
        column(random.normal(-1500, 400, size).round())
    assert not feedback.warnings


def test_a_single_code_is_found_among_many_values(column):
    values = np.random.default_rng(2).normal(size=50_001).round(3)
    values[12_345] = -996
    with pytest.raises(KrigingError, match="holds -996 in 1 of 50,001"):
        column(values)


def sampler(cells, place=(0, 1, 0, 0, 0, 1), nodata=None, **options):
    template = Template(place, *cells.shape[::-1])
    raster = SimpleNamespace(name="dem", template=template, read=lambda r, c, band: cells[r, c])
    return RasterValues(raster, [0], Frame(None), NoData.parse(nodata), Feedback(), **options)


def test_a_void_is_found_in_a_later_window():
    cells = np.random.default_rng(0).uniform(380, 410, (20, 20))
    cells[15:, 15:] = 32767
    values = sampler(cells)
    values.at(np.array([[1.0, 1], [9, 9]]))
    with pytest.raises(KrigingError, match="'dem' holds 32767"):
        values.at(np.array([[18.0, 18]]))


def test_a_small_code_applies_only_to_rasters_in_which_it_stands_apart():
    cells, corner = np.arange(100.0).reshape(10, 10), np.array([[0.5, 0.5], [9, 9]])
    assert sampler(cells, nodata=0).at(corner)[0][0] == 0
    assert np.isnan(sampler(cells + 900 * (cells > 0), nodata=0).at(corner)[0][0])


@settings(max_examples=15)
@given(st.floats(-3, 3), st.booleans())
def test_a_planar_covariate_is_sampled_exactly_however_it_is_turned(angle, bilinear):
    cosine, sine = np.cos(angle), np.sin(angle)
    rows, columns = np.indices((40, 2500)) + 0.5
    place = (5, 2 * cosine, 3 * sine, 7, 2 * sine, -3 * cosine)
    values = sampler(columns + 1e4 * rows, place, bilinear=bilinear)
    turn = np.array([[2 * cosine, 2 * sine], [3 * sine, -3 * cosine]])
    pixels = np.random.default_rng(0).uniform(0.5, (2499.5, 39.5), (200, 2))
    expected = (pixels if bilinear else np.floor(pixels) + 0.5) @ [1, 1e4]
    np.testing.assert_allclose(values.at(pixels @ turn + (5, 7))[0], expected, rtol=1e-9)
    grid = Grid((-50.1, 50.3), (1.1, -1.3), (90, 70))
    (on_grid,) = values.on(grid)
    np.testing.assert_allclose(on_grid, values.at(grid.points())[0], rtol=1e-9)
    assert 0 < np.isnan(on_grid).sum() < grid.size
