"""Cokriging through a door."""

import json

import numpy as np
import pytest

from support import dense
from support.field_door import assert_exact, assert_same_map
from support.small_survey import BOUNDS, CORNER, CRS, MODEL
from ttkriging.core import Model

RNG = np.random.default_rng(0)
PLACES = np.round(CORNER + RNG.random((265, 2)) * [1000, 800], 2)
FIELD = dense.draw(Model.single("exponential", 1, 300), PLACES, RNG)
SAMPLES, READINGS = PLACES[:25], PLACES[25:]
Z = 20 + 2 * FIELD[:25] + RNG.normal(0, 0.2, 25)
EC = 50 - 8 * FIELD[25:] + RNG.normal(0, 1, 240)
NOISE = RNG.normal(size=240)
SECTION = {"fields": ["ec"], "sills": [[[4, -14], [-14, 64]]], "nuggets": [0.25, 1]}


@pytest.fixture
def given(door):
    sensor = door.layer(READINGS, CRS, ec=EC, noise=NOISE, flat=0 * EC, twice=2 * EC)
    return {"INPUT": door.layer(SAMPLES, CRS, z=Z), "FIELD": "z", "SECONDARY": sensor}


def krige(door, given, fields="ec", **more):
    secondary = {"SECONDARY": given["SECONDARY"] if fields else None, "SECONDARY_FIELDS": fields}
    return door.krige(given["INPUT"], model={}, EXTENT=BOUNDS, **secondary, **more)


def model_file(door, given, section=SECTION):
    path = door.path(".json")
    door.run("fitmodel", {"INPUT": given["INPUT"], "FIELD": "z", **MODEL, "OUTPUT": path})
    document = json.loads(path.read_text())
    document["sections"].update({"cokriging": section} if section else {})
    path.write_text(json.dumps(document))
    return path


def test_a_given_model_makes_the_exact_map(door, given):
    found = krige(door, given, MODEL_FILE=model_file(door, given))
    unit, number = Model.single("exponential", 1, 400), np.repeat([0, 1], [25, 240])
    sills, means = np.array(SECTION["sills"][0])[number], np.eye(2)[number]
    matrix = dense.covariance(unit, PLACES, PLACES) * sills[:, number] + np.diag(means @ [0.25, 1])
    cross = dense.covariance(unit, PLACES, found.centres()) * sills[:, :1]
    assert_exact(found, dense.condition(matrix, cross, 4.25, np.r_[Z, EC], means, means[[0] * 320]))


def test_a_fitted_model_is_reported_saved_and_used_again(door, given):
    files = {"OUTPUT": door.path(".json"), "REPORT": door.path(".html")}
    door.run("fitmodel", {**given, "SECONDARY_FIELDS": "ec;noise", **files})
    page = files["REPORT"].read_text(encoding="utf-8")
    assert "The secondary data helped" in page and "Cross-variogram of z × ec" in page
    found = krige(door, given, "ec;noise")
    assert "secondary data helped" in found.log and "noise" in found.warnings
    assert found.metadata["SECONDARY_FIELDS"] == "ec"
    assert_same_map(krige(door, given, MODEL_FILE=files["OUTPUT"]), found)


@pytest.mark.parametrize("method", ["leave_one_out", "k_fold"])
def test_cross_validation_shows_the_gain(door, given, method):
    plain = {"INPUT": given["INPUT"], "FIELD": "z", "METHOD": method}
    helped = door.run("crossvalidate", {**plain, **given, "SECONDARY_FIELDS": "ec"})[0]
    assert helped["RMSE"] < 0.8 * door.run("crossvalidate", plain)[0]["RMSE"]


def test_points_are_predicted_from_columns_of_one_table(door):
    table, output = door.path(".csv"), door.path(".csv")
    zinc, copper = np.exp(3 + FIELD), np.exp(FIELD + RNG.normal(0, 0.1, 265))
    rows = [f"{x},{y},{zinc[n] if n < 25 else ''},{copper[n]}" for n, (x, y) in enumerate(PLACES)]
    table.write_text("\n".join(["x,y,zinc,copper", *rows]))
    given = {"INPUT": table, "INPUT_CRS": CRS, "FIELD": "zinc", "SECONDARY_FIELDS": "copper"}
    targets = door.layer(READINGS, CRS, truth=zinc[25:])
    log = door.run("predict", {**given, "TRANSFORM": "log", "TARGETS": targets, "OUTPUT": output})[
        1
    ]
    found = np.genfromtxt(output, delimiter=",", names=True)
    assert np.std(np.log(found["estimate"] / found["truth"])) < 0.25 * FIELD.std()
    assert any("logarithm" in line for line in log)


@pytest.mark.parametrize(
    ("fields", "warning"), [("noise", "no clear link"), ("flat", "same value")]
)
def test_a_useless_variable_leaves_plain_kriging(door, given, fields, warning):
    found = krige(door, given, fields)
    assert warning in found.warnings
    assert_same_map(found, krige(door, given, None))


def test_a_duplicated_variable_counts_once(door, given):
    found = krige(door, given, "ec;twice")
    assert "repeats" in found.warnings
    assert_same_map(found, krige(door, given))


@pytest.mark.parametrize(
    ("section", "message"),
    [
        (None, "fitted without secondary variables"),
        ({**SECTION, "fields": ["clay"]}, "needs the secondary variables .?clay"),
        ({**SECTION, "fields": ["ec", "noise"]}, "one name"),
        ({**SECTION, "sills": [[[4, 17], [17, 64]]]}, "not a covariance matrix"),
    ],
)
def test_a_model_file_that_does_not_fit_is_refused(door, given, section, message):
    with pytest.raises(door.Refusal, match=message):
        krige(door, given, MODEL_FILE=model_file(door, given, section))
