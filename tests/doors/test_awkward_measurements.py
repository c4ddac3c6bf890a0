"""Field cases in the measurements and the layout of the sites."""

import os
import re

import numpy as np
import pytest

from support.field_door import assert_exact, assert_same_map, peak_bytes
from support.small_survey import BOUNDS, CORNER, CRS, MODEL, exact, make_survey

POINTS, VALUES = make_survey()
NO_NUGGET = {**MODEL, "NUGGET": 0.0}
CELL = CORNER + np.array([525, 425])  # the centre of row 7, column 10 within BOUNDS


def test_a_tiny_cell_size_is_refused_with_one_that_works(door):
    cause = r"1,000,000 x 800,000 = 800,000,000,000 cells.*CELL_SIZE of 0\.2 works"
    with pytest.raises(door.Refusal, match=cause):
        door.krige(door.survey(), CELL_SIZE=0.001, EXTENT=BOUNDS)
    assert not list(door.folder.iterdir())


def test_memory_does_not_grow_with_points_times_cells(door):
    points, values = make_survey(100)
    given = {"INPUT": door.layer(points, CRS, z=values), "FIELD": "z", **MODEL}
    given |= {"EXTENT": BOUNDS, "CELL_SIZE": 1, "OUTPUT": door.path(".tif")}
    _, peak = peak_bytes(lambda: door.run("krige", given))
    assert door.read_raster(given["OUTPUT"])[0].shape == (800, 1000)
    assert peak < 8 * 100 * 800_000 / 5


@pytest.mark.parametrize("offset", [0, 1e-7], ids=["repeated", "nearly repeated"])
def test_repeats_are_averaged_without_a_nugget(door, offset):
    points = np.vstack([POINTS, POINTS[:7] + offset])
    found = door.krige(door.layer(points, CRS, z=np.r_[VALUES, VALUES[:7] + 2]), model=NO_NUGGET)
    averaged = VALUES + (np.arange(60) < 7)
    assert_same_map(found, door.krige(door.survey(averaged), model=NO_NUGGET), 1e-4)
    assert found.counts == (67, 0)
    assert re.search(r"\b(7|14) .*(repeat|same)", found.log)


def test_near_repeats_do_not_flatten_a_fit_without_a_nugget(door):
    points, values = np.vstack([POINTS, POINTS[:20] + 1e-7]), np.r_[VALUES, VALUES[:20] + 1]
    found = door.krige(door.layer(points, CRS, z=values), model={"NUGGET": 0.0})
    assert found.estimate.std() > 0.8 * VALUES.std()


def test_repeats_are_separate_measurements_with_a_nugget(door):
    points, values = np.vstack([POINTS, POINTS[:7]]), np.r_[VALUES, VALUES[:7] + 2]
    found = door.krige(door.layer(points, CRS, z=values))
    assert_exact(found, exact(points, values, found.centres()))


@pytest.mark.parametrize("family", [{"MODEL": "gaussian"}, {"MODEL": "stable", "SMOOTHNESS": 2}])
def test_a_smooth_model_without_nugget_is_stable(door, family):
    plane = (POINTS - CORNER).sum(axis=1) / 1000
    found = door.krige(door.survey(plane), model={**NO_NUGGET, **family, "RANGE": 5000})
    truth = (found.centres() - CORNER).sum(axis=1) / 1000
    np.testing.assert_allclose(found.estimate.ravel(), truth, atol=0.01)
    assert found.variance.min() >= 0
    assert found.results["NUGGET"] > 0 and "nugget" in found.warnings


@pytest.mark.parametrize(
    ("values", "why"),
    [
        (np.random.default_rng(3).normal(size=60), "spatial structure"),
        (np.r_[np.zeros(57), 1.0, 2.0, 5.0], "zero|are 0"),
    ],
    ids=["noise", "mostly zero"],
)
def test_a_flat_map_says_why(door, values, why):
    found = door.krige(door.survey(values), model={})
    assert np.isfinite(found.estimate).all() and found.estimate.std() < values.std() / 2
    assert re.search(why, found.warnings)


@pytest.mark.parametrize("model", [{}, MODEL], ids=["fitted", "given"])
def test_one_value_everywhere(door, model):
    found = door.krige(door.survey(np.full(60, 7.3)), model=model)
    np.testing.assert_allclose(found.estimate, 7.3, rtol=1e-12)
    assert re.search("same|equal", found.warnings)
    # A given model is held fixed, and then the variance does not depend on the values.
    assert model or not found.variance.any()


@pytest.mark.parametrize(
    ("scale", "shift", "dtype"),
    [(1e-9, 0, "float32"), (1e9, 0, "float32"), (1e-3, 1e6, "float64"), (1e-25, 0, "float64")],
)
def test_extreme_values_give_the_rescaled_map(door, scale, shift, dtype):
    model = {"MODEL": "exponential"}
    found = door.krige(door.survey(VALUES * scale + shift), model=model)
    assert found.dtype == dtype
    found.estimate, found.variance = (found.estimate - shift) / scale, found.variance / scale**2
    assert_same_map(found, door.krige(door.survey(), model=model), 1e-3)


def test_missing_values_and_geometries_are_skipped_and_counted(door):
    shapes = [f"POINT({x} {y})" for x, y in [*POINTS, *POINTS[:4] + 9]] + [None, "POINT EMPTY"]
    numbers = [*VALUES.tolist(), None, np.nan, None, np.inf, 1.0, 1.0]
    texts = [*map(str, VALUES), None, "NaN", "", "NA", "1", "1"]
    for cells in (numbers, texts):
        found = door.krige(door.layer(shapes, CRS, z=cells))
        assert found.counts == (60, 6) and "Skipped 6" in found.warnings
        assert_exact(found, exact(POINTS, VALUES, found.centres()))


@pytest.mark.parametrize(
    "cells", [np.r_[-9999, VALUES[1:]], ["<0.5", *map(str, VALUES[1:])]], ids=["-9999", "<0.5"]
)
def test_a_code_is_named_and_can_be_declared(door, cells):
    code = str(cells[0]).removesuffix(".0")
    with pytest.raises(door.Refusal, match=f"{code}.*NODATA"):
        door.krige(door.survey(cells), CENSORED="refuse")
    found = door.krige(door.survey(cells), NODATA=code)
    assert found.counts == (59, 1)
    assert_exact(found, exact(POINTS[1:], VALUES[1:], found.centres()))


def test_decimal_commas_in_a_text_field(door):
    found = door.krige(door.survey([f"{value}".replace(".", ",") for value in VALUES]))
    assert_exact(found, exact(POINTS, VALUES, found.centres()))
    doubtful = [f"{value:.3f}".replace(".", ",") for value in VALUES]
    with pytest.raises(door.Refusal, match=f"'{doubtful[0]}' is ambiguous"):
        door.krige(door.survey(doubtful))
    assert_same_map(door.krige(door.survey(doubtful), DECIMAL="comma"), found)


@pytest.mark.parametrize(
    "points",
    [POINTS[:5], CORNER + np.outer(range(25), [40, 30]), CORNER + np.outer(range(25), [40, 0])],
    ids=["five stations", "slanted line", "level line"],
)
def test_few_stations_and_transects(door, points):
    values = 20 + np.sin(np.arange(len(points)) / 3)
    layer = door.layer(points, CRS, z=values)
    given = door.krige(layer)
    assert_exact(given, exact(points, values, given.centres()))
    fitted = door.krige(layer, model={})
    assert np.isfinite(fitted.estimate).all() and fitted.variance.min() >= 0
    assert re.search("5 |few|line", fitted.warnings)


def test_negative_estimates_are_counted(door):
    smooth = {**MODEL, "MODEL": "gaussian", "NUGGET": 0.01}
    found = door.krige(door.survey(np.maximum(VALUES - 21, 0)), model=smooth)
    negative = np.count_nonzero(found.estimate < 0)
    assert negative and re.search(f"{negative} of .* negative.*TRANSFORM", found.warnings)


def test_the_variance_after_a_log_transform_is_in_the_units_of_the_data(door):
    model = {**MODEL, "PARTIAL_SILL": 0.04, "NUGGET": 0.0025}  # a hundredth of MODEL
    found = door.krige(door.survey(VALUES * 50), model=model, TRANSFORM="log")
    mean, variance = exact(POINTS, np.log(VALUES * 50), found.centres())
    variance /= 100
    lognormal = np.exp(mean + variance / 2), np.expm1(variance) * np.exp(2 * mean + variance)
    # The correction for the unknown mean, left out here, is below 1%.
    assert_exact(found, lognormal, 0.005)


@pytest.mark.parametrize("family", ["exponential", "spherical", "gaussian"])
def test_a_cell_on_a_site(door, family):
    layer = door.layer(np.vstack([CELL, POINTS[1:]]), CRS, z=VALUES)
    found = door.krige(layer, model={**NO_NUGGET, "MODEL": family, "RANGE": 150}, EXTENT=BOUNDS)
    assert found.estimate[7, 10] == pytest.approx(VALUES[0], abs=1e-4)
    assert 0 <= found.variance.min() == found.variance[7, 10] < 1e-5


def test_names_stay_plain_text(door):
    name, report = 'Humidité "5" l\'été <script>alert(1)</script>', door.path(".html")
    # Windows allows no angle brackets in a file's name.
    table = door.folder / ("pré &b's.csv" if os.name == "nt" else "pré <b>'s.csv")
    header = 'x,y,"{}"'.format(name.replace('"', '""'))
    np.savetxt(table, np.c_[POINTS, VALUES], "%s", ",", header=header, encoding="utf-8")
    found = door.krige(table, name, REPORT=report)
    assert found.metadata["FIELD"] == name
    assert name in found.log and table.name in found.log
    page = report.read_text(encoding="utf-8")
    assert "Humidité" in page and "&lt;script&gt;" in page
    assert "<script>" not in page and "<b>'s" not in page
