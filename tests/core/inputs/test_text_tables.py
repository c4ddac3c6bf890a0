"""Delimited text gives the clean file's samples, or a message that names the cause."""

import csv
import io
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from support.messy_tables import FIELD, Saving, savings, survey
from ttkriging.core._errors import KrigingError
from ttkriging.core.inputs import read_table

REUSING_FIXTURES = settings(max_examples=60, suppress_health_check=list(HealthCheck))


def test_every_generated_saving_gives_the_same_samples(read, tmp_path):
    points, values = survey()
    for saving in savings():
        samples = read(saving.write(tmp_path / "survey.csv"), FIELD)
        assert np.array_equal(samples.points, points), saving
        assert np.array_equal(samples.values, values), saving


@pytest.mark.parametrize(
    "text",
    [
        "sep=;\nx;y;z\n1;2;3\n4;5;6",
        "# x y z\n1 2 3\n4 5 6\n",
        "#x,y,z\n1,2,3\n# calibrated, again, by hand, twice\n4,5,6\n",
        "  x   y\t z\n  1   2   3\n  4 \t 5   6  \n",
        "x, y, z,\n1, 2, 3,\n   \n4, 5, 6,\n,,,\n\x1a",
        "x,y,z\n1,2,3,,\n4,5,6,,\n",
        'note,x,y,z\n5" core,1,2,3\n"Big" field,4,5,6\n',
        '"note\nin two lines",x,y,z\n"a,\nb",1,2,3\nc,4,5,6\n',
        "x,y,z,w\n1,2,3,\nx,y,z,w\n4,5,6,7\n",
        "id,x,y,z\nMax,1,2,3\nb,4,5,6\nMean,2.5,3.5,4.5\nTotal:,5,7,9\nEnd of data\n",
        '"","x","y","z"\n"1",1,2,3\n"2","4","5","6"\n',
        "x,y,z\r\r\n1,2,3\r\r\n4,5,6\r\r\n",
        "x,y,z,2019,2020\n1,2,3,7,8\n4,5,6,9,9\n",
        "x,y,z\nNA,NA,NA\n1,2,3\n4,5,6\nTotal,,9\n",
        'WKT,z\n"POINT (1 2)",3\nPOINT EMPTY,9\nPoint Z (4 5 100),6\n',
        "x,y,z,note\n1,2,3,a\0b\n4,5,6,\n",
    ],
)
def test_odd_layouts(read, text):
    samples = read(text)
    assert np.c_[samples.points, samples.values].tolist() == [[1, 2, 3], [4, 5, 6]]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "is empty"),
        ("x,y,z\n", "no rows"),
        ("x,y,z\n1,2,3\n4,5,6,5\n", "row 3.*Decimal commas"),
        ("x,y,z\n1,5,2,5,3,5\n4,5,5,5,6,5\n", "row 2.*Decimal commas"),
        ("x y z w\n1 2 3 4\n4 5 7\n", "row 3.*Write NA"),
        ('n,x,y,z\n"a,1,2,3\nb,4,5,6\n', "row 2.*quotation mark"),
        ('n,x,y,z\na,0,1,2\n",1,2,3\nb,4,5,6\n",7,8,9\n', "row 3.*quotation mark"),
        ("x,y,z,w\n1,2,3,4\nx,y,w,z\n5,6,7,8\n", "row 3: a second header"),
        ("x,y,z,z\n1,2,3,4\n", "'z_1', 'z_2'"),
        ("a,b,z\n1,2,3\n", "Set X_FIELD and Y_FIELD to two of: 'a', 'b', 'z'"),
        ("x,y,z\n1,2,3\n\n4x,5,6\n", "'x', row 4: '4x' is not a number"),
        ("x,y,z\n1,2,3\n4,5,6\0007\n" + "1,2,3\n" * 30, "row 3.*not a number"),
        ('WKT,z\n"LINESTRING (1 2, 3 4)",3\n', "not a single point"),
        ("x;y;z\n181.072;333.611;1.022\n181.025;333.558;640\n", "'181.072' is ambiguous"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR\1\2", "binary data"),
        (b"\xd0\xcf\x11\xe0" + bytes(99), "old or password-protected"),
        (b"\xff\xfex\0,\0\0\xd8", "not valid utf-16"),
    ],
)
def test_refusals_name_the_cause(read, text, cause):
    with pytest.raises(KrigingError, match=cause):
        read(text)


def test_a_cut_off_row_is_reported(read, feedback):
    assert read("x,y,z,w\n1,2,3,4\n4,5").skipped == 1
    assert "row 3" in feedback.warnings[0]


def test_a_first_row_of_detection_limits_is_no_header(read):
    text = "a,b,z,u,v\n1,2,3,<0.5,<0.1\n4,5,6,7,8\n5,5,7,7,8\n"
    assert read(text, x_field="a", y_field="b").values.tolist() == [3, 6, 7]


@pytest.mark.parametrize("title", ["", "Lab report\n", "Project,North farm,spring\n"])
@pytest.mark.parametrize(
    ("header", "first", "rest"),
    [
        ("Sample,Pb", "S0,ND", "2.5"),
        ("Sample,Nd", "Blank,n.d.", "2.5"),
        ("Sample,Pb", "Blank,0.5 U", "2.5"),
        ("Sample,Pb", "S0,not sampled", "2.5"),
        ("Sample,Pb,Flag", "Blank,<0.5,U", "2.5,"),
        ("Sample,Soil", "S0,loam", "sandy clay"),
    ],
)
def test_a_first_row_without_a_number_is_no_header(tmp_path, title, header, first, rest):
    rows = [header, first, *(f"S{number},{rest}" for number in range(1, 9))]
    (tmp_path / "lab.csv").write_text(title + "\n".join(rows))
    source = read_table(tmp_path / "lab.csv")
    assert (list(source.columns), source.size) == (header.split(","), 9)


def test_columns_without_a_header_go_by_number(read):
    samples = read("1 2 3\n4 5 6\n", "field_3", x_field="field_1", y_field="field_2")
    assert samples.values.tolist() == [3, 6]


@pytest.mark.parametrize(
    ("encoding", "names"),
    [
        ("cp1251", "Долгота;Широта;Влажность"),
        ("cp1250", "lon;lat;Wilgotność"),
        ("gbk", "经度;纬度;湿度"),
        ("cp932", "経度;緯度;水分"),
        ("mac_roman", "Länge;Breite;Größe"),
    ],
)
def test_names_are_found_in_other_code_pages(read, encoding, names):
    data, field = f"{names}\n5,5;52,5;3\n".encode(encoding), names.split(";")[2]
    for stated in (None, encoding):
        samples = read(data, field, encoding=stated)
        assert (samples.field, samples.crs, samples.values[0]) == (field, "EPSG:4326", 3)


def test_names_as_qgis_shows_them_are_found(read, tmp_path):
    path = Saving(encoding="cp1252", layout="title").write(tmp_path / "survey.csv")
    assert read(path, "Humidit\ufffd").field == read(path, "field_4").field == FIELD


def test_an_unknown_encoding_is_refused(read):
    with pytest.raises(KrigingError, match="ENCODING 'klingon' is unknown"):
        read("x,y,z\n1,2,3\n", encoding="klingon")


def test_a_prj_file_gives_the_crs(tmp_path):
    (tmp_path / "a.prj").write_text('PROJCS["local"]\n')
    assert read_table(Saving().write(tmp_path / "a.csv")).crs == 'PROJCS["local"]'


@REUSING_FIXTURES
@given(
    st.lists(st.text('ab 1,;"\n\té', max_size=8), min_size=3, max_size=6), st.sampled_from(",;\t")
)
def test_notes_never_move_the_numbers(read, notes, separator):
    text = io.StringIO()
    rows = [[note, row, row + 0.5, note, -row] for row, note in enumerate(notes)]
    csv.writer(text, delimiter=separator).writerows([["a", "x", "y", "b", "z"], *rows])
    assert read(text.getvalue()).values.tolist() == [row[-1] for row in rows]


@REUSING_FIXTURES
@given(st.lists(st.sampled_from([*'xyz,,;\t \n\n\n"#-.12\0é', "x,y,z\n", "1,2,3\n"]), max_size=25))
def test_any_text_is_read_or_refused(read, pieces):
    with suppress(KrigingError):
        assert np.isfinite(read("".join(pieces)).values).all()
