import numpy as np

from support.qgis_door import memory_layer, read_raster, run
from support.small_survey import CORNER, EXTENT, MODEL, exact


def test_points_are_averaged_and_empty_nodes_left_out(qgis_app, tmp_path):
    points = CORNER + np.array([[0, 0], [40, 30], [1000, 0], [520, 380], [0, 800], [1000, 800.0]])
    results = run(
        "krige",
        INPUT=memory_layer(points, z=[1.0, 3.0, 4.0, 9.0, 5.0, 6.0]),
        FIELD="z",
        METHOD="coarse_grid",
        COARSE_NODES=3,
        EXTENT=EXTENT,
        CELL_SIZE=100,
        OUTPUT=tmp_path / "map.tif",
        VARIANCE=tmp_path / "variance.tif",
        **MODEL,
    )
    estimate, variance = read_raster(results["OUTPUT"]), read_raster(results["VARIANCE"])
    nodes = CORNER + np.array([[0, 0], [1000, 0], [500, 400], [0, 800], [1000, 800]])
    truth = exact(nodes, np.array([2.0, 4, 9, 5, 6]), estimate.centres())
    np.testing.assert_allclose(estimate.cells.ravel(), truth[0], atol=2e-3)
    np.testing.assert_allclose(variance.cells.ravel(), truth[1], rtol=0.01)
    assert results["POINTS_USED"] == 6
