import csv

import numpy as np
import pytest

from support.qgis_door import Log, memory_layer, read_raster, run
from support.small_survey import EXTENT, MODEL


def test_bands_and_table_match_a_dense_eigensolver(tmp_path):
    log, files = Log(), {"OUTPUT": tmp_path / "m.tif", "EIGENVALUES": tmp_path / "m.csv"}
    result = run("modes", log, EXTENT=EXTENT, CELL_SIZE=50, COUNT=3, **MODEL, **files)
    raster = read_raster(files["OUTPUT"])
    points = raster.centres()
    matrix = 4 * np.exp(-3 * np.linalg.norm(points[:, None] - points, axis=-1) / 400)
    values, vectors = np.linalg.eigh(matrix / len(points))
    values, vectors = values[:-4:-1], vectors.T[:-4:-1] * np.sqrt(len(points))
    assert np.allclose(np.abs(raster.cells.reshape(3, -1)), np.abs(vectors), atol=1e-5)
    assert raster.epsg == 32632
    rows = list(csv.DictReader(files["EIGENVALUES"].read_text("utf-8-sig").splitlines()))
    assert [float(row["share"]) for row in rows] == pytest.approx(values / 4)
    assert result["EXPLAINED"] == pytest.approx(values.sum() / 4)
    assert f"{values.sum() / 4:.1%}" in log.text


def test_a_mask_over_several_tiles_with_a_fitted_model(probes):
    corners = "500000 5500000, 501000 5500000, 500000 5500800, 500000 5500000"
    mask = memory_layer([f"POLYGON(({corners}))"], shape="Polygon")
    outputs = {"OUTPUT": "TEMPORARY_OUTPUT", "EIGENVALUES": "TEMPORARY_OUTPUT"}
    result = run("modes", INPUT=probes, FIELD="z", MASK=mask, CELL_SIZE=2, COUNT=4, **outputs)
    cells = read_raster(result["OUTPUT"]).cells.reshape(4, -1)
    inside = cells[:, ~np.isnan(cells[0])]
    assert inside.shape[1] == pytest.approx(500 * 400 / 2, rel=1e-3)
    assert np.allclose(inside @ inside.T / inside.shape[1], np.eye(4), atol=2e-3)
    assert [row["mode"] for row in result["EIGENVALUES"].getFeatures()] == [1, 2, 3, 4]
