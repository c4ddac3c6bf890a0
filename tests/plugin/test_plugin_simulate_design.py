import numpy as np
import pytest

from support.qgis_door import Log, memory_layer, read_raster, run
from support.small_survey import EXTENT, MODEL, exact, make_survey
from ttkriging.core import Grid


def test_fields_and_their_probability(probes):
    outputs = {"OUTPUT": "TEMPORARY_OUTPUT", "PROBABILITY": "TEMPORARY_OUTPUT"}
    options = {"EXTENT": EXTENT, "CELL_SIZE": 100, "COUNT": 200, "THRESHOLD": 20, **MODEL}
    result = run("simulate", INPUT=probes, FIELD="z", **options, **outputs)
    raster = read_raster(result["OUTPUT"])
    cells = raster.cells.reshape(200, -1)
    estimate, variance = exact(*make_survey(), raster.centres())
    z = (cells - estimate) / np.sqrt(variance)
    assert np.abs(z.mean(axis=0)).max() < 0.28 and z.var() == pytest.approx(1, abs=0.05)
    assert np.allclose(read_raster(result["PROBABILITY"]).cells.ravel(), (cells > 20).mean(axis=0))


def test_a_free_field_over_several_tiles_has_the_variogram():
    log, options = Log(), {"EXTENT": EXTENT, "CELL_SIZE": 1.6, "COUNT": 1, "ADD_NUGGET": False}
    result = run("simulate", log, OUTPUT="TEMPORARY_OUTPUT", **options, **MODEL)
    steps = np.diff(read_raster(result["OUTPUT"]).cells)
    assert np.mean(steps**2) / 2 == pytest.approx(4 * (1 - np.exp(-3 * 1.6 / 400)), rel=0.02)
    assert "Circulant embeddings" in log.text and result["POINTS_USED"] == 0


def test_a_design_from_a_layer_of_candidates(probes):
    places = make_survey(20, seed=1)[0]
    wells = memory_layer([f"POINT({x} {y})" for x, y in places], well=list(range(20)))
    options = {"EXTENT": EXTENT, "CELL_SIZE": 50, "COUNT": 3, "CANDIDATES": wells, **MODEL}
    result = run("design", INPUT=probes, OUTPUT="TEMPORARY_OUTPUT", **options)
    features = list(result["OUTPUT"].getFeatures())
    new = np.array([[*feature.geometry().asPoint()] for feature in features])
    assert [feature["rank"] for feature in features] == [1, 2, 3]
    assert np.allclose(new, places[[feature["well"] for feature in features]], atol=1e-6, rtol=0)
    cells = Grid((500_025, 5_500_025), (50, 50), (20, 16)).points()
    sites = np.vstack([make_survey()[0], new])
    assert result["AFTER"] == pytest.approx(exact(sites, sites[:, 0], cells)[1].mean())
    assert sum(f["gain"] for f in features) == pytest.approx(result["BEFORE"] - result["AFTER"])
