"""No cell of a CSV file is a formula, and nothing else changes."""

import csv

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ttkriging.core import Feedback, KrigingError
from ttkriging.core.outputs import Layer, _spreadsheets, for_workbook, keep_text_as_text

CELLS = st.text('=+-@ ,"\nP', max_size=5) | st.floats().map(repr)


def is_formula(cell):
    try:
        float(cell)
    except ValueError:
        return cell.lstrip()[:1] in tuple("=+-@") and cell.lstrip().rstrip(" ") not in ("+", "-")
    return False


@given(st.lists(st.lists(CELLS, min_size=2, max_size=3), max_size=5), st.integers(1, 30))
def test_only_formulas_gain_an_apostrophe(tmp_path_factory, rows, chunk):
    path = tmp_path_factory.mktemp("table") / "a.csv"
    with path.open("w", newline="") as file:
        csv.writer(file).writerows(rows)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(_spreadsheets, "_CHUNK", chunk)
        keep_text_as_text(path, path.with_name("scratch"), Feedback())
    with path.open(newline="") as file:
        assert list(csv.reader(file)) == [["'" * is_formula(c) + c for c in row] for row in rows]


def test_more_rows_than_a_sheet_has_are_refused():
    with pytest.raises(KrigingError, match=r"OUTPUT has 1,048,576 rows.*\.csv"):
        for_workbook("OUTPUT", Layer({"estimate": np.zeros(2**20)}))
