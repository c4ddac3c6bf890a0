"""What each output format holds, and the limits on a job of many files."""

import csv
import re
import zipfile

import numpy as np
import pytest
from scipy.io import netcdf_file

from support.every_algorithm import GRID, small_run
from support.field_door import around
from support.small_survey import BOUNDS, CRS, MODEL, make_survey
from ttkriging.core.outputs import _destinations

POINTS, VALUES = make_survey()
ODD = ["=1+1", "+P", "@K", "-Mg"]


def sheet(door, **columns):
    path, columns = door.path(".csv"), {"x": POINTS[:, 0], "y": POINTS[:, 1], **columns}
    with path.open("w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows([list(columns), *zip(*columns.values())])
    path.with_suffix(".prj").write_text(CRS)
    return path


def csv_columns(path):
    with path.open(newline="", encoding="utf-8-sig") as file:
        return {name: cells for name, *cells in zip(*csv.reader(file))}


def workbook_columns(path):
    """Text as str and numbers as float, from a workbook with no formula and no blank cell."""
    with zipfile.ZipFile(path) as book:
        cells = book.read("xl/worksheets/sheet1.xml").decode()
        texts = re.findall(r"<t\b[^>]*>(.*?)</t>", book.read("xl/sharedStrings.xml").decode())
        assert (
            max(map(len, re.findall(r'name="(.*?)"', book.read("xl/workbook.xml").decode()))) < 32
        )
    assert not re.search(r"<f\b", cells)
    columns = {}
    for column, kind, value in re.findall(r'<c r="([A-Z]+)\d+"([^>/]*)>\s*<v>(.*?)</v>', cells):
        columns.setdefault(column, []).append(texts[int(value)] if '"s"' in kind else float(value))
    return {name: cells for name, *cells in columns.values()}


@pytest.mark.parametrize("suffix", [".asc", ".gpkg", ".sdat"])
@pytest.mark.parametrize(("name", "single"), [("classes", "OUTPUT"), ("simulate", "PROBABILITY")])
def test_a_map_of_one_band_beside_one_of_many_takes_any_format(door, name, single, suffix):
    given, outputs = small_run(door, name)
    door.run(name, {**given, **outputs})
    door.run(name, {**given, **outputs, single: (path := door.path(suffix))})
    np.testing.assert_allclose(door.read_raster(path)[0], door.read_raster(outputs[single])[0])
    (several,) = set(outputs) - {single}
    with pytest.raises(door.Refusal, match=f"{several} has 3 bands"):
        door.run(name, {**given, **outputs, several: door.path(suffix)})


def test_classes_of_values_that_need_64_bits_do_not(door):
    given = {"INPUT": door.survey(VALUES + 1e9), "FIELD": "z", "CUTOFFS": "1000000020"}
    door.run("classes", {**given, **GRID, **MODEL, "OUTPUT": (path := door.path(".gpkg"))})
    assert set(np.unique(door.read_raster(path)[0])) == {1, 2}


def test_the_limit_on_cells_counts_all_depths(door):
    rows = np.arange(len(VALUES))
    source = sheet(door, z=VALUES, day=rows % 2, depth=10 * (rows % 3))
    given = {"INPUT": source, "FIELD": "z", "LEVEL_FIELD": "day", "DEPTH_FIELD": "depth", **MODEL}
    given.update(
        LEVEL_START=0, LEVEL_END=99, LEVEL_STEP=1, DEPTHS="0;10;20", OUTPUT=door.path(".tif")
    )
    with pytest.raises(door.Refusal, match="24,000,000,000 cells over all bands and files"):
        door.run("krigecube", {**given, "EXTENT": BOUNDS, "CELL_SIZE": 0.1})


def test_the_limit_on_cells_counts_all_fields(door):
    source = sheet(door, **{f"e{number}": VALUES + number for number in range(70)})
    given = {"INPUT": source, "EXTENT": BOUNDS, "CELL_SIZE": 0.05, "OUTPUT": door.path("")}
    with pytest.raises(door.Refusal, match="22,400,000,000 cells over all bands and files"):
        door.run("krigefields", {**given, **MODEL})
    assert not given["OUTPUT"].exists()


def test_many_files_are_not_compared_in_pairs_and_their_set_up_hears_cancel(door, monkeypatch):
    compared, same_file = [], _destinations.same_file
    monkeypatch.setattr(
        _destinations, "same_file", lambda *pair: compared.append(pair) or same_file(*pair)
    )
    source = sheet(door, **{f"e{number}": VALUES + number for number in range(120)})
    given = {"INPUT": source, "OUTPUT": door.path(""), "WITH_VARIANCE": True, **GRID, **MODEL}
    with pytest.raises(door.Cancelled):
        door.run("krigefields", given, stop=lambda done: done > 0.052)
    assert len(compared) <= 240
    assert not given["OUTPUT"].exists()


@pytest.mark.parametrize(
    ("field", "variable"),
    [("pH", "pH"), ("K (mg/kg)", "K_mg_kg"), ("137Cs", "field_137Cs"), ("level", "field_level")],
)
def test_a_netcdf_variable_is_named_after_the_field(door, field, variable):
    outputs = {"OUTPUT": door.path(".nc"), "VARIANCE": door.path(".nc")}
    source = door.layer(POINTS, CRS, **{field: VALUES})
    door.run("krige", {"INPUT": source, "FIELD": field, **GRID, **MODEL, **outputs})
    with netcdf_file(outputs["OUTPUT"], mmap=False) as file:
        assert file.variables[variable].long_name.decode() == field
    with netcdf_file(outputs["VARIANCE"], mmap=False) as file:
        (name,) = [name for name, found in file.variables.items() if len(found.shape) == 2]
        assert name == ("level" if field == "level" else variable) + "_variance"


def test_the_gstat_formula_names_its_crs_and_unit(door):
    source = door.layer(around(door, 9, 48), "EPSG:4326", z=VALUES)
    plane = door.krige(source, TARGET_CRS="EPSG:4326", CELL_SIZE=None)
    sphere = door.krige(source, DISTANCES="sphere", CELL_SIZE=None)
    for text in (plane.log, plane.metadata["FORMULA"]):
        assert "unit metre, in the CRS WGS 84 / UTM zone 32N" in text
        assert "kilometres" in text and "Err=" in text
    assert re.search("unit metre, along chords.*divide its ranges by 1000", sphere.log)


def test_odd_names_stay_text_in_a_summary(door):
    source = sheet(door, **dict.fromkeys(ODD, -VALUES))
    for suffix, read, mark in ((".csv", csv_columns, "'"), (".xlsx", workbook_columns, "")):
        outputs = {"OUTPUT": door.path(""), "SUMMARY": door.path(suffix)}
        door.run("krigefields", {"INPUT": source, **GRID, **MODEL, **outputs})
        found = read(outputs["SUMMARY"])
        assert found["field"] == [mark + name for name in ODD]
        assert list(map(float, found["mean"])) == pytest.approx([-VALUES.mean()] * 4)


def test_copied_headers_and_cells_stay_text(door):
    notes = np.resize(['=SUM(1,"2")', "a,=b", "two\n=lines", "-2+3", "-4.5", "-"], len(VALUES))
    source = door.layer(POINTS, CRS, **{"=z": -VALUES, "@note": notes.tolist()})
    given = {"INPUT": source, "FIELD": "=z", "OUTPUT": door.path(".csv"), **MODEL}
    door.run("crossvalidate", given)
    found = csv_columns(given["OUTPUT"])
    assert found["'@note"][:6] == ["'" + notes[0], "a,=b", "two\n=lines", "'-2+3", "-4.5", "-"]
    assert list(map(float, found["'=z"])) == pytest.approx(-VALUES)


@pytest.mark.parametrize("name", ["crossvalidate", "predict", "design", "zones"])
def test_a_layer_becomes_a_workbook(door, name):
    given, _ = small_run(door, name)
    given.pop("RATES", None)
    table, book = door.path(".csv"), door.path(" a name too long for any sheet [1].xlsx")
    for path in (table, book):
        door.run(name, {**given, "OUTPUT": path})
    expected, found = csv_columns(table), workbook_columns(book)
    shapes = expected.pop("WKT")
    last = list(expected)[-1]
    assert list(found)[: len(expected)] == list(expected)
    assert found[last] == pytest.approx(list(map(float, expected[last])))
    if name == "design":
        places = [list(map(float, re.findall(r"[\d.]+", shape))) for shape in shapes]
        np.testing.assert_allclose(np.column_stack([found["x"], found["y"]]), places)
