"""The manual's table of what combines is current, and its notes are true."""

import os

import pytest

from support.combinations_page import combinations_page
from support.commands import ROOT
from support.option_runs import Case, Runs
from support.option_survey import DATES
from ttkriging.core import KrigingError


def test_the_page_is_current():
    page, text = ROOT / "docs/reference/combinations.md", combinations_page()
    if os.environ.get("UPDATE_REFERENCE"):
        page.write_text(text, encoding="utf-8")
    assert page.read_text(encoding="utf-8") == text, "run: UPDATE_REFERENCE=1 scripts/test"


@pytest.mark.parametrize("case", [Case.of("levels", transform="log"), Case.of("levels", "adapted")])
@pytest.mark.parametrize("more", [{"level_support": "period"}, {"change_from": str(DATES[0])}])
def test_sums_over_levels_refuse_a_transform_and_an_adapted_variance(tmp_path, case, more):
    runs, option = (
        Runs(tmp_path),
        "ADAPT_VARIANCE" if "adapted" in case.options else "TRANSFORM=log",
    )
    with pytest.raises(KrigingError, match=f"{next(iter(more)).upper()}.* not go with {option}"):
        runs.run("predict", case, **runs.settings(case), **more)


def test_a_mean_beside_a_trend_needs_its_standard_deviation(tmp_path):
    with pytest.raises(KrigingError, match=r"MEAN is set, but TREND=linear .* give MEAN_SD"):
        Runs(tmp_path).run("krige", Case.of(), trend="linear", mean=12)


@pytest.mark.parametrize("case", [Case.of("levels", transform="log"), Case.of("levels", "adapted")])
def test_polygons_with_levels_refuse_a_transform_and_an_adapted_variance(tmp_path, case):
    runs = Runs(tmp_path)
    polygons = runs.survey(case.shaping).polygons
    with pytest.raises(KrigingError, match="LEVEL_FIELD take neither TRANSFORM nor ADAPT_VARIANCE"):
        runs.run("predict", case, **runs.settings(case), targets=polygons)
