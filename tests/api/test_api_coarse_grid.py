import geopandas
import numpy as np
import pytest
import rasterio

from support.python_door import centres, read_cells, write_raster
from support.small_survey import BOUNDS, CORNER, CRS, LOWER_MODEL, exact, make_survey
from ttkriging.api import krige
from ttkriging.core import Feedback, Grid, KrigingError, Model, krige_coarse

POINTS, VALUES = make_survey(400)
PROBES = geopandas.GeoDataFrame(
    {"z": VALUES}, geometry=geopandas.points_from_xy(*POINTS.T, crs=CRS)
)


@pytest.fixture
def coarse(tmp_path):
    def coarse(probes=PROBES, **options):
        settings = {"method": "coarse_grid", "coarse_nodes": 5, "cell_size": 50, **options}
        krige(probes, "z", output=tmp_path / "map.tif", extent=BOUNDS, **LOWER_MODEL, **settings)
        return read_cells(tmp_path / "map.tif")

    return coarse


def node_means(column):
    low, step = POINTS.min(axis=0), np.ptp(POINTS, axis=0) / 4
    nodes = low + step * np.indices((5, 5)).reshape(2, -1).T
    inside = (np.abs(POINTS - nodes[:, None]) < step / 2).all(axis=2)
    return nodes, inside @ column / inside.sum(axis=1)


def test_the_map_is_the_tensor_train_scheme_and_says_it_is_approximate(coarse, tmp_path):
    feedback, model = Feedback(), Model.single("exponential", 4.0, 400.0, 0.25)
    cells = coarse(feedback=feedback, report=tmp_path / "report.html")
    grid = Grid((500_025, 5_500_775), (50, -50), (20, 16))
    truth = krige_coarse(POINTS, VALUES, model, grid, nodes=5, variance=False).estimate.full()
    np.testing.assert_allclose(cells, truth, atol=2e-3)
    assert any("400 points were averaged onto 25 nodes" in text for text in feedback.warnings)
    assert "coarse_grid is approximate" in (tmp_path / "report.html").read_text(encoding="utf-8")
    with rasterio.open(tmp_path / "map.tif") as dataset:
        assert dataset.tags()["METHOD"] == "coarse_grid"


def test_drift_is_averaged_with_the_values(coarse, tmp_path):
    eastings = np.tile(np.arange(-150.0, 1200, 100), (12, 1))
    path = write_raster(tmp_path / "drift.tif", eastings, (499_800, 100, 0, 5_501_000, 0, -100))
    cells, targets = coarse(drift=path), centres(tmp_path / "map.tif")
    drift = node_means(POINTS[:, 0] - CORNER[0])[1]
    truth, _ = exact(*node_means(VALUES), targets, drift, targets[:, 0] - CORNER[0])
    np.testing.assert_allclose(cells.ravel(), truth, atol=2e-3)


def test_transformed_values_are_averaged_on_their_own_scale(coarse):
    geometric = np.exp(node_means(np.log(VALUES))[1])
    nodes = geopandas.points_from_xy(*node_means(VALUES)[0].T, crs=CRS)
    probes = geopandas.GeoDataFrame({"z": geometric}, geometry=nodes)
    truth = coarse(probes, method="exact", coarse_nodes=None, transform="log")
    np.testing.assert_allclose(coarse(transform="log"), truth, rtol=1e-5)


def test_nodes_without_the_method_warn_and_too_few_are_refused(coarse):
    feedback = Feedback()
    coarse(method="exact", feedback=feedback)
    assert any("COARSE_NODES is ignored" in text for text in feedback.warnings)
    line = geopandas.points_from_xy(POINTS[:, 0], 0 * POINTS[:, 1] + 5_500_400, crs=CRS)
    with pytest.raises(KrigingError, match="Raise COARSE_NODES"):
        coarse(PROBES.set_geometry(line), coarse_nodes=2)
