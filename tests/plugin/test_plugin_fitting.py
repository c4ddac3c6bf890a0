import json

import numpy as np
import pytest
from qgis.core import QgsProcessingException

from support.field_door import assert_same_map
from support.qgis_door import memory_layer, run
from support.small_survey import MODEL, exact, make_survey
from ttkriging.core.jobs import declaration


def test_fitmodel_feeds_crossvalidate_and_agrees_with_auto(probes, tmp_path):
    path, report = tmp_path / "model.json", tmp_path / "report.html"
    fitted = run("fitmodel", INPUT=probes, FIELD="z", OUTPUT=path, REPORT=report)
    assert json.loads(path.read_text())["model"]["nugget"] == fitted["NUGGET"]
    saved = run("crossvalidate", INPUT=probes, FIELD="z", MODEL_FILE=path)
    auto = run("crossvalidate", INPUT=probes, FIELD="z")
    assert saved["RMSE"] == auto["RMSE"] < 0.8
    page = report.read_text(encoding="utf-8")
    assert f"(RMSE, leave-one-out) is {saved['RMSE']:.3g}," in page
    assert page.count("data:image/png") == 3


def test_the_residual_layer_and_the_scores(probes):
    points, values = make_survey()
    result = run("crossvalidate", INPUT=probes, FIELD="z", OUTPUT="TEMPORARY_OUTPUT", **MODEL)
    others = ~np.eye(60, dtype=bool)
    truth = [exact(points[keep], values[keep], points[~keep])[0][0] for keep in others]
    features = list(result["OUTPUT"].getFeatures())
    assert [feature["z"] for feature in features] == values.tolist()
    np.testing.assert_allclose([f["residual"] for f in features], values - truth, atol=1e-6)
    assert result["MAE"] == pytest.approx(np.abs(values - truth).mean())
    assert all(type(result[name]) is float for name in ("RMSE", "BIAS", "CRPS", "COVERAGE"))


def test_temporary_outputs_of_fitmodel(probes):
    outputs = dict.fromkeys(("OUTPUT", "VARIOGRAM"), "TEMPORARY_OUTPUT")
    result = run("fitmodel", INPUT=probes, FIELD="z", LAGS=1, MAX_DISTANCE=2000, **outputs)
    assert result["OUTPUT"].endswith(".json")
    assert next(result["VARIOGRAM"].getFeatures())["pairs"] == 60 * 59 // 2


def test_one_point_is_refused_and_writes_nothing(tmp_path):
    layer = memory_layer(make_survey()[0][:1], z=[1.0])
    with pytest.raises(QgsProcessingException, match="at least 2 points"):
        run("crossvalidate", INPUT=layer, FIELD="z", REPORT=tmp_path / "report.html")
    assert not list(tmp_path.iterdir())


def test_a_dialog_full_of_defaults_leaves_the_options_to_the_saved_model(door):
    layer, path = door.survey(), door.path(".json")
    door.run("fitmodel", {"INPUT": layer, "FIELD": "z", "TREND": "linear", **MODEL, "OUTPUT": path})
    choices = {p.name: p.default for p in declaration("krige").parameters if p.choices}
    found = door.krige(layer, model=choices, MODEL_FILE=path)
    assert_same_map(found, door.krige(layer, TREND="linear"))
