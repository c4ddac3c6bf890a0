"""Detection limits, outliers and back-transforms, through the algorithms."""

import csv

import numpy as np
import pytest

from support.field_door import assert_exact
from support.small_survey import CRS, MODEL, exact, make_survey
from ttkriging.core import Model, Predictor

POINTS, VALUES = make_survey()
AS_MODEL = Model.single("exponential", 4, 400, 0.25)


def table(door, cells):
    path = door.path(".csv")
    path.write_text("x,y,z\n" + "".join(f"{x},{y},{z}\n" for (x, y), z in zip(POINTS, cells)))
    return path


def rows_of(path):
    with path.open(encoding="utf-8-sig") as file:
        return list(csv.DictReader(file))


@pytest.mark.parametrize(("mark", "side"), [("<", -1), ("ND<", -1), (">", 1)])
def test_limits_are_kriged_as_censored(door, mark, side):
    hidden = side * (VALUES - 19.5) > 0
    source = table(door, [f"{mark}19.5" if h else z for h, z in zip(hidden, VALUES)])
    found = door.krige(source, INPUT_CRS=CRS)
    given = np.where(hidden, 19.5, VALUES)
    truth = Predictor(POINTS, given, AS_MODEL, censoring=side * hidden).predict(found.centres())
    np.testing.assert_allclose(found.estimate.ravel(), truth[0], atol=0.02)
    np.testing.assert_allclose(found.variance.ravel(), truth[1], rtol=0.01)
    assert found.metadata["POINTS_CENSORED"] == str(hidden.sum())


def test_the_fit_sees_the_variance_that_a_limit_hides(door):
    source = table(door, ["<19.5" if z < 19.5 else z for z in VALUES])
    model = {"MODEL": "exponential", "RANGE": 900, "INPUT_CRS": CRS}
    whole, censored, floored = (
        door.krige(data, model=model).results["PARTIAL_SILL"]
        for data in (table(door, VALUES), source, table(door, np.maximum(VALUES, 19.5)))
    )
    assert abs(censored - whole) < abs(floored - whole) / 2


@pytest.mark.parametrize("outliers", ["keep", "downweight"])
def test_suspects_are_listed_either_way(door, outliers):
    spoiled, suspects = VALUES.copy(), door.path(".csv")
    spoiled[[7, 30]] = 60, 2000
    found = door.krige(door.survey(spoiled), OUTLIERS=outliers, SUSPECTS=suspects)
    listed = rows_of(suspects)
    assert [float(row["z"]) for row in listed] == [2000, 60]
    assert [float(row["expected"]) for row in listed] == pytest.approx(VALUES[[30, 7]], abs=2)
    if outliers == "keep":
        assert_exact(found, exact(POINTS, spoiled, found.centres()), 1e-3)
    else:
        rest = np.delete(np.arange(60), [7, 30])
        truth = exact(POINTS[rest], VALUES[rest], found.centres())[0]
        np.testing.assert_allclose(found.estimate.ravel(), truth, atol=0.05)


def test_an_outlier_does_not_spoil_the_fitted_model(door):
    spoiled = VALUES.copy()
    spoiled[30] = 2000
    rest = door.layer(np.delete(POINTS, 30, 0), CRS, z=np.delete(VALUES, 30))
    clean = door.krige(rest, model={"MODEL": "exponential"})
    found = door.krige(door.survey(spoiled), model={"MODEL": "exponential"}, OUTLIERS="downweight")
    assert np.sqrt(np.mean((found.estimate - clean.estimate) ** 2)) < 0.1
    assert found.variance.mean() == pytest.approx(clean.variance.mean(), rel=0.2)


def test_clean_data_give_an_empty_layer_of_suspects(door):
    suspects = door.path(".gpkg")
    assert "Suspect points: 0" in door.krige(door.survey(), SUSPECTS=suspects).log
    assert suspects.exists()


@pytest.mark.parametrize("limit", ["0.0005", "<0.0005"])
def test_log_at_a_detection_limit_stays_on_the_scale_of_the_data(door, limit):
    values = 8 * (VALUES - 19.5)
    source = table(door, [z if z > 0 else limit for z in values])
    found = door.krige(source, model={}, TRANSFORM="log", INPUT_CRS=CRS)
    assert found.estimate.max() <= values.max() * 1.0001
    assert 0.5 < found.estimate.mean() / np.maximum(values, 0).mean() < 2
    assert "normal_score suits such data" in found.warnings


def test_a_back_transform_that_leaves_the_data_says_so(door):
    model = {**MODEL, "PARTIAL_SILL": 12.0}
    found = door.krige(door.survey(), model=model, TRANSFORM="log")
    assert found.estimate.max() > 3 * VALUES.max() and "far outside the data" in found.warnings


def test_predict_adds_a_field_for_each_quantile(door):
    output, targets = door.path(".csv"), door.layer(POINTS[:3] + 20, CRS, n=[1, 2, 3])
    given = {"INPUT": door.survey(), "FIELD": "z", "TARGETS": targets, **MODEL}
    door.run("predict", {**given, "QUANTILES": "0.025;0.5", "OUTPUT": output})
    mean, variance = exact(POINTS, VALUES, POINTS[:3] + 20)
    found = np.array([[float(row[name]) for row in rows_of(output)] for name in ("q025", "q50")])
    np.testing.assert_allclose(found, [mean - 1.959964 * np.sqrt(variance), mean], atol=1e-4)
