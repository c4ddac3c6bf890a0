import numpy as np
import pytest
from qgis.core import QgsVectorLayer

from support.qgis_door import memory_layer, read_raster, run, write_raster
from support.small_survey import CORNER, MODEL, exact, make_survey

SITES, VALUES = make_survey()
TARGETS = CORNER + np.array([[100, 200], [650, 40], [990, 700.0]])
X, Y = CORNER.tolist()


def column(layer, name):
    return [feature[name] for feature in layer.getFeatures()]


def test_predict_at_points_with_a_drift(probes, tmp_path):
    eastward = np.tile(np.arange(60.0), (50, 1))
    drift = write_raster(tmp_path / "drift.tif", eastward, (X - 100, 20, 0, Y + 900, 0, -20))
    targets, path = memory_layer(TARGETS, plot=["a", "b", "c"]), tmp_path / "points.gpkg"
    options = {"INPUT": probes, "FIELD": "z", "TARGETS": targets, "DRIFT": [drift], **MODEL}
    layer = QgsVectorLayer(run("predict", OUTPUT=path, **options)["OUTPUT"])
    estimate, variance = exact(SITES, VALUES, TARGETS, SITES[:, 0] - X, TARGETS[:, 0] - X)
    assert column(layer, "estimate") == pytest.approx(estimate)
    assert column(layer, "variance") == pytest.approx(variance)
    assert column(layer, "plot") == ["a", "b", "c"]


@pytest.mark.parametrize("name", ["log", "logit", "normal_score"])
def test_transforms_pass_through_the_data_in_their_units(probes, name):
    model = {"MODEL": "exponential", "PARTIAL_SILL": 0.1, "RANGE": 400, "NUGGET": 0}
    options = {"TRANSFORM": name, "UPPER_BOUND": 100 if name == "logit" else None, **model}
    result = run("predict", INPUT=probes, FIELD="z", TARGETS=probes, OUTPUT="memory:", **options)
    assert column(result["OUTPUT"], "estimate") == pytest.approx(VALUES, abs=1e-3)


def test_predict_the_mean_of_a_curved_polygon(probes):
    ring = f"CIRCULARSTRING({X + 200} {Y + 400}, {X + 600} {Y + 400}, {X + 200} {Y + 400})"
    targets = memory_layer([f"CURVEPOLYGON({ring})", None], shape="CurvePolygon", plot=[1, 2])
    result = run("predict", INPUT=probes, FIELD="z", TARGETS=targets, OUTPUT="memory:", **MODEL)
    offsets = np.mgrid[-198:200:4, -198:200:4].reshape(2, -1).T
    inside = CORNER + 400 + offsets[np.hypot(*offsets.T) < 200]
    estimate, missing = column(result["OUTPUT"], "estimate")
    assert estimate == pytest.approx(exact(SITES, VALUES, inside)[0].mean(), abs=2e-3)
    assert not missing


def test_fillgaps_with_a_fitted_and_a_given_model(tmp_path):
    rows, columns = np.indices((14, 18))
    full = 20 + 2 * np.sin(rows / 4) + 2 * np.cos(columns / 5)
    gaps = (abs(rows - 6) < 3) & (abs(columns - 9) < 3)
    place = (X, 40, 0, Y + 560, 0, -40)
    source = write_raster(tmp_path / "holed.tif", np.where(gaps, -1, full), place, nodata=-1)
    filled = read_raster(run("fillgaps", INPUT=source, OUTPUT="TEMPORARY_OUTPUT")["OUTPUT"])
    assert (filled.cells[~gaps] == full[~gaps]).all()
    assert filled.cells == pytest.approx(full, abs=0.05)
    assert (filled.geotransform, filled.epsg) == (place, 32632)
    paths = {"OUTPUT": tmp_path / "fine.tif", "VARIANCE": tmp_path / "variance.tif"}
    run("fillgaps", INPUT=source, REFINE=2, VARIANCE_METHOD="hybrid", **paths, **MODEL)
    estimate, variance = map(read_raster, paths.values())
    truth = exact(filled.centres()[~gaps.ravel()], full[~gaps], estimate.centres())
    assert estimate.cells.ravel() == pytest.approx(truth[0], abs=1e-4)
    assert variance.cells.ravel() == pytest.approx(truth[1], rel=0.02)
