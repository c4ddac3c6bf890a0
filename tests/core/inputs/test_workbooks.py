"""XLSX sheets, their dates and their damage."""

import zipfile

import numpy as np
import pytest

from support.messy_tables import FIELD, LAYOUTS, NUMBERS, Saving, survey, write_xlsx
from ttkriging.core._errors import KrigingError

TABLE = [["x", "y", "z"], [1, 2, 3], [4, 5, 6]]


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("spell", [float, NUMBERS["comma"]], ids=["numbers", "text"])
def test_every_layout_gives_the_same_samples(read, tmp_path, layout, spell):
    samples = read(write_xlsx(tmp_path / "a.xlsx", {"S": Saving(layout=layout).rows(spell)}), FIELD)
    assert np.array_equal(np.c_[samples.points, samples.values], np.column_stack(survey()))


def test_the_sheet_with_coordinates_is_chosen_and_named(read, tmp_path, feedback):
    sheets = {"Notes": [["Read me"]], "May": TABLE, "June": [TABLE[0], [1, 2, 9]]}
    path = write_xlsx(tmp_path / "a.xlsx", sheets)
    assert read(path).values.tolist() == [3, 6]
    assert "'May' is read" in feedback.warnings[0]
    assert read(path, sheet="june").values.tolist() == [9]
    with pytest.raises(KrigingError, match="'Notes', 'May', 'June'"):
        read(path, sheet="July")


@pytest.mark.parametrize(("options", "serial"), [("", 45382.5), ('date1904="1"', 43920.5)])
def test_dates_follow_the_workbook_epoch(read, tmp_path, options, serial):
    rows = [["x", "y", "z", "t"], [1, 2, 3, (serial,)]]
    samples = read(write_xlsx(tmp_path / "a.xlsx", {"S": rows}, options), level_field="t")
    assert samples.dated
    assert samples.levels[0] == np.datetime64("2024-03-31").astype(int) + 0.5


def test_a_number_that_excel_turned_into_a_date_is_refused(read, tmp_path):
    path = write_xlsx(tmp_path / "a.xlsx", {"S": [[], *TABLE, [7, 8, (45413,)]]})
    with pytest.raises(KrigingError, match="row 5: '2024-05-01 00:00:00' is not a number"):
        read(path)


def with_sheet(path, xml):
    with zipfile.ZipFile(write_xlsx(path, {"S": TABLE})) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    with zipfile.ZipFile(path, "w") as archive:
        for name, data in {**parts, "xl/worksheets/sheet1.xml": xml}.items():
            archive.writestr(name, data)
    return path


def test_inline_text_formulas_and_cells_without_references(read, tmp_path):
    names = "".join(
        f'<a:c t="inlineStr"><a:is><a:r><a:t>{name}</a:t></a:r>'
        f"<a:rPh><a:t>ア</a:t></a:rPh></a:is></a:c>"
        for name in "xyz"
    )
    cells = "<a:c><a:v>1</a:v></a:c>" * 2 + "<a:c><a:f>A2+2</a:f><a:v>3</a:v></a:c>"
    xml = f'<a:worksheet xmlns:a="a"><a:row>{names}</a:row><a:row>{cells}</a:row></a:worksheet>'
    assert read(with_sheet(tmp_path / "a.xlsx", xml)).values.tolist() == [3]


@pytest.mark.parametrize("xml", ["<worksheet><row>", '<!DOCTYPE a [<!ENTITY b "c">]><a>&b;</a>'])
def test_broken_sheets_are_refused(read, tmp_path, xml):
    with pytest.raises(KrigingError, match="damaged"):
        read(with_sheet(tmp_path / "a.xlsx", xml))


def test_a_cut_off_download_is_refused(read, tmp_path):
    with pytest.raises(KrigingError, match="damaged"):
        read(write_xlsx(tmp_path / "a.xlsx", {"S": TABLE}).read_bytes()[:-40])
