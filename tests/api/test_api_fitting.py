import json

import geopandas
import numpy as np
import pandas as pd
import pytest

from support.python_door import read_cells
from support.small_survey import LOWER_MODEL, exact, make_survey
from ttkriging.api import Feedback, KrigingError, crossvalidate, fitmodel, krige

pytestmark = pytest.mark.filterwarnings("ignore::ttkriging.api.KrigingWarning")


def test_a_saved_model_gives_the_map_of_auto(probes, tmp_path):
    fitted = fitmodel(probes, "z", output=tmp_path / "model.json")
    auto = krige(probes, "z", cell_size=50, output=tmp_path / "auto.tif")
    krige(probes, "z", cell_size=50, model_file=fitted["output"], output=tmp_path / "saved.tif")
    for name in ("model", "partial_sill", "range", "nugget", "points_used"):
        assert fitted[name] == auto[name]
    assert np.array_equal(read_cells(tmp_path / "auto.tif"), read_cells(tmp_path / "saved.tif"))


def test_the_file_records_its_conditions(probes, tmp_path):
    path = tmp_path / "model.json"
    result = fitmodel(probes, "z", output=path, transform="log", trend="linear", nugget=0.001)
    saved = json.loads(path.read_text())
    assert (saved["unit"], saved["transform"], saved["trend"]) == ("metre", "log", "linear")
    assert saved["model"]["nugget"] == result["nugget"] == 0.001
    with pytest.raises(KrigingError, match="fitted with TRANSFORM=log"):
        crossvalidate(probes, "z", model_file=path, transform="normal_score")


def test_a_model_in_metres_serves_a_run_in_feet(probes):
    path = fitmodel(probes, "z", **LOWER_MODEL)["output"]
    feet = "+proj=utm +zone=32 +datum=WGS84 +units=ft"
    in_feet = crossvalidate(probes, "z", model_file=path, target_crs=feet)
    assert in_feet["range"] == pytest.approx(400 / 0.3048)
    assert in_feet["rmse"] == pytest.approx(crossvalidate(probes, "z", model_file=path)["rmse"])


def test_the_variogram_table(probes, tmp_path):
    path = tmp_path / "lags.csv"
    fitmodel(probes, "z", variogram=path, lags=1, max_distance=2000, **LOWER_MODEL)
    table = pd.read_csv(path)
    assert table["azimuth"].tolist()[1:] == [0, 45, 90, 135]
    assert table["pairs"][0] == table["pairs"][1:].sum() == 60 * 59 // 2
    assert table["classical"][0] == pytest.approx(probes["z"].var())


def test_residuals_follow_the_input_and_match_dense_kriging(probes):
    points, values = make_survey()
    probes["name"] = [f"probe {row}" for row in range(60)]
    probes.loc[7, "z"] = np.nan
    result = crossvalidate(probes, "z", **LOWER_MODEL)
    used = np.delete(np.arange(60), 7)
    truth = np.array(
        [exact(points[used[used != i]], values[used[used != i]], points[[i]]) for i in used]
    )[:, :, 0]
    layer = result["output"]
    assert layer["name"].tolist() == [f"probe {row}" for row in used]
    np.testing.assert_allclose(layer[["estimate", "variance"]], truth, rtol=1e-6)
    np.testing.assert_allclose(layer.geometry.x, points[used, 0])
    assert result["bias"] == pytest.approx(np.mean(truth[:, 0] - values[used]), abs=1e-6)
    assert (result["points_used"], result["points_skipped"]) == (59, 1)


def test_blocks_of_a_table(tmp_path):
    points, values = make_survey()
    source, path = tmp_path / "probes.csv", tmp_path / "residuals.gpkg"
    pd.DataFrame({"x": points[:, 0], "y": points[:, 1], "v": values}).to_csv(source, index=False)
    options = {"input_crs": 32632, **LOWER_MODEL}
    blocks = crossvalidate(source, "v", method="blocks", folds=4, output=path, **options)
    assert set(geopandas.read_file(path)["fold"]) == {1, 2, 3, 4}
    assert blocks["rmse"] > crossvalidate(source, "v", **options)["rmse"]


def test_krige_writes_the_report_with_user_text_as_text(probes, tmp_path):
    name, path = "<script>é $\\x$", tmp_path / "report.html"
    krige(probes.rename(columns={"z": name}), name, cell_size=100, report=path, transform="log")
    page = path.read_text(encoding="utf-8")
    assert "Kriging model of &lt;script&gt;é" in page
    assert "<script" not in page
    assert page.count("data:image/png") == 3


@pytest.mark.parametrize(("count", "trend"), [(1, "constant"), (3, "linear")])
def test_too_few_points_to_score_still_give_a_model_and_a_report(probes, tmp_path, count, trend):
    path = tmp_path / "report.html"
    fitmodel(probes[:count], "z", report=path, trend=trend, **LOWER_MODEL)
    assert "The report has no cross-validation" in path.read_text(encoding="utf-8")


def test_a_typing_mistake_is_named(probes):
    probes.loc[3, "z"] = 217.5
    feedback = Feedback()
    crossvalidate(probes, "z", feedback=feedback, **LOWER_MODEL)
    assert any("The worst is 217.5" in warning for warning in feedback.warnings)


def test_meuse_leave_one_out_matches_gstat(shared_data):
    model = {"model": "spherical", "partial_sill": 135000, "range": 830, "nugget": 25000}
    result = crossvalidate(
        shared_data / "meuse.csv", "zinc", input_crs=28992, feedback=Feedback(), **model
    )
    assert result["rmse"] == pytest.approx(224.8046, abs=5e-5)
