"""krigecube and extract in QGIS, and levels in the other algorithms."""

import numpy as np
import pytest
from qgis.core import QgsDateTimeRange, QgsProcessingOutputLayerDefinition, QgsVectorLayer
from qgis.PyQt.QtCore import QDate, QDateTime, Qt, QTime

from support.cubes import EXTENT, PRODUCT_SUM, cube_points, dates, network, write_readings
from support.dense_truth import krige
from support.qgis_door import Log, memory_layer, read_raster, run
from ttkriging.plugin._versions import has_band_times

SITES, VALUES = network()
MODEL = {name.upper(): value for name, value in PRODUCT_SUM.keywords.items()}
GRID = {"EXTENT": EXTENT, "CELL_SIZE": 10}


@pytest.fixture
def data():
    """A layer whose level is a true date field."""
    texts = memory_layer(SITES[:, :2], z=VALUES, when=dates(SITES[:, 2]))
    layer = QgsVectorLayer("Point?crs=EPSG:32632&field=z:double&field=when:date", "a", "memory")
    features = list(texts.getFeatures())
    for feature in features:
        feature.setAttribute(1, QDate.fromString(feature[1], "yyyy-MM-dd"))
    assert layer.dataProvider().addFeatures(features)[0]
    return {"INPUT": layer, "FIELD": "z", "LEVEL_FIELD": "when", **MODEL}


def test_a_cube_and_a_slice_of_its_tensor(data, tmp_path):
    paths = {"OUTPUT": "e.tif", "VARIANCE": "v.tif", "TENSOR": "c.ttk"}
    results = run("krigecube", **data, **GRID, **{k: tmp_path / p for k, p in paths.items()})
    estimate, variance = read_raster(results["OUTPUT"]), read_raster(results["VARIANCE"])
    exact = krige(PRODUCT_SUM, SITES, VALUES, cube_points(estimate.centres(), range(8)))
    assert estimate.cells.ravel() == pytest.approx(exact[0], abs=1e-3 * VALUES.std())
    assert variance.cells.ravel() == pytest.approx(exact[1], rel=0.02)
    assert estimate.labels == dates(range(8))
    assert estimate.metadata["COUPLING"] == "product_sum"

    day = {"LEVEL_START": "2024-02-29", "LEVEL_END": "2024-02-29"}
    part = run("extract", INPUT=results["TENSOR"], OUTPUT=tmp_path / "x.tif", **day)
    part = read_raster(part["OUTPUT"])
    assert (part.labels, part.epsg) == (["2024-02-29"], 32632)
    assert part.geotransform == estimate.geotransform
    assert part.cells == pytest.approx(estimate.cells[4], abs=results["TENSOR_ERROR"] + 1e-5)
    assert part.dataset.GetRasterBand(1).GetMetadataItem("TIME_END") == "2024-03-01T00:00:00"


@pytest.mark.skipif(not has_band_times(), reason="Bands have times from QGIS 3.38 on.")
def test_the_temporal_controller_finds_each_days_band(data, project):
    import processing

    output = QgsProcessingOutputLayerDefinition("TEMPORARY_OUTPUT", project)
    processing.runAndLoadResults("ttkriging:krigecube", {**data, **GRID, "OUTPUT": output}, Log())
    (layer,) = project.mapLayersByName("z estimate")
    start = QDateTime(QDate(2024, 2, 29), QTime(0, 0), Qt.TimeSpec.UTC)
    frame = QgsDateTimeRange(start, start.addDays(1), True, False)
    assert layer.temporalProperties().isActive()
    assert layer.temporalProperties().bandForTemporalRange(layer, frame) == 5


@pytest.mark.parametrize("base, is_far", [("2024-02-25", False), ("2023-02-25", True)])
def test_a_change_is_named_as_one_and_a_far_base_is_told(data, project, base, is_far):
    import processing

    output, log = QgsProcessingOutputLayerDefinition("TEMPORARY_OUTPUT", project), Log()
    given = {**data, **GRID, "LEVELS": "2024-02-29", "CHANGE_FROM": base, "OUTPUT": output}
    processing.runAndLoadResults("ttkriging:krigecube", given, log)
    assert project.mapLayersByName("Δ z estimate")
    assert ("far from the measurements" in " ".join(log.warnings)) == is_far


def test_a_model_is_fitted_scored_and_used_for_a_series(tmp_path):
    table = write_readings(tmp_path / "t.csv", SITES, VALUES, dates(SITES[:, 2], "%d.%m.%Y"))
    data = {"INPUT": table, "FIELD": "z", "LEVEL_FIELD": "when", "INPUT_CRS": "EPSG:32632"}
    data["MODEL_FILE"] = run("fitmodel", **data, **MODEL, OUTPUT=tmp_path / "m.json")["OUTPUT"]
    assert run("crossvalidate", **data, METHOD="stations")["COUPLING"] == "product_sum"
    points = np.array([[500_020.0, 5_500_030.0], [500_070.0, 5_500_010.0]])
    targets = memory_layer(points, well=["a", "b"])
    found = run("predict", **data, TARGETS=targets, LEVEL_STEP=7, OUTPUT="memory:")["OUTPUT"]
    rows = {(f["level"], f["well"]): f["estimate"] for f in found.getFeatures()}
    exact = krige(PRODUCT_SUM, SITES, VALUES, cube_points(points, [0, 7]))[0]
    assert sorted(rows) == [(day, well) for day in dates([0, 7]) for well in "ab"]
    assert [rows[key] for key in sorted(rows)] == pytest.approx(exact)
