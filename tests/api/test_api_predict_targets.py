import geopandas
import numpy as np
import pandas as pd
import pytest
from shapely import MultiPoint, MultiPolygon, Point, box, contains_xy

from support.python_door import centres, read_cells, write_raster
from support.small_survey import BOUNDS, CORNER, CRS, LOWER_MODEL, exact, make_survey
from ttkriging.api import KrigingError, KrigingWarning, krige, predict

SITES, VALUES = make_survey()
TARGETS = CORNER + np.array([[100, 200], [650, 40], [990, 700.0]])
X, Y = CORNER


def frame(geometries, crs=CRS, **columns):
    return geopandas.GeoDataFrame(columns, geometry=list(geometries), crs=crs)


def test_points_in_another_crs_keep_their_fields_and_geometry(probes):
    targets = frame([*map(Point, TARGETS), None], name=list("abcd")).to_crs(4326)
    with pytest.warns(KrigingWarning, match="1 of 4 targets get NULL"):
        result = predict(probes, "z", targets, threshold=20, **LOWER_MODEL)["output"]
    estimate, variance = exact(SITES, VALUES, TARGETS)
    assert result["estimate"][:3].tolist() == pytest.approx(estimate)
    assert result["variance"][:3].tolist() == pytest.approx(variance)
    assert ((result["p_exceed"][:3] > 0.5) == (estimate > 20)).all()
    assert result.crs == targets.crs and result["name"].tolist() == list("abcd")
    assert np.isnan(result["estimate"][3])


def test_a_table_and_multipoints_give_a_row_for_each_point(probes, tmp_path):
    expected = exact(SITES, VALUES, TARGETS)[0]
    pd.DataFrame(TARGETS, columns=["x", "y"]).to_csv(tmp_path / "targets.csv", sep=";")
    with pytest.warns(KrigingWarning, match="TARGETS has no CRS"):
        table = predict(probes, "z", tmp_path / "targets.csv", **LOWER_MODEL)["output"]
    assert table["estimate"].tolist() == pytest.approx(expected)
    several = frame([MultiPoint(TARGETS[:2]), Point(TARGETS[2])], plot=[7, 8])
    result = predict(probes, "z", several, **LOWER_MODEL)["output"]
    assert result["estimate"].tolist() == pytest.approx(expected)
    assert result["plot"].tolist() == [7, 7, 8]


def test_a_polygon_mean_is_the_mean_of_the_map_with_drift_and_transform(probes, tmp_path):
    slope = np.add.outer(np.linspace(0, 1, 60), np.linspace(0, 1, 70) ** 2)
    drift = write_raster(tmp_path / "drift.tif", slope, (X - 200, 20, 0, Y + 1000, 0, -20))
    holed = box(X + 100, Y + 100, X + 500, Y + 400) - box(X + 200, Y + 200, X + 300, Y + 300)
    field = MultiPolygon([holed, box(X + 800, Y + 600, X + 900, Y + 700)])
    model = {"model": "exponential", "partial_sill": 0.01, "range": 400, "nugget": 0.001}
    options = {"drift": drift, "transform": "log", **model}
    result = predict(probes, "z", frame([field]).to_crs(3035), **options)["output"]
    paths = {"output": tmp_path / "map.tif", "variance": tmp_path / "variance.tif"}
    krige(probes, "z", extent=BOUNDS, cell_size=5, **paths, **options)
    inside = contains_xy(field, *centres(paths["output"]).T)
    estimate, variance = (read_cells(path).ravel()[inside].mean() for path in paths.values())
    assert result["estimate"][0] == pytest.approx(estimate, abs=1e-3 * VALUES.std())
    assert 0 < result["variance"][0] < variance / 5


def test_lines_are_refused(probes):
    with pytest.raises(KrigingError, match="holds lines"):
        predict(probes, "z", frame([box(*BOUNDS).boundary]), **LOWER_MODEL)


def test_the_meuse_drift_reference(shared_data, tmp_path):
    """gstat took `dist` at the sites from their own column, so each gets its own small cell."""
    sites, truth = (pd.read_csv(shared_data / f"meuse{part}.csv") for part in ("", "_gstat"))
    grid = pd.read_csv(shared_data / "meuse_grid.csv")
    cells = np.full((2150, 1650), np.nan, dtype="float32")
    for table in (grid, sites):
        cells[
            ((333_800.5 - table.y) // 2).astype(int), ((table.x - 178_399.5) // 2).astype(int)
        ] = table.dist
    drift = write_raster(tmp_path / "dist.tif", cells, (178_399.5, 2, 0, 333_800.5, 0, -2), 28992)
    targets = frame(geopandas.points_from_xy(truth.x, truth.y), 28992)
    model = {"model": "exponential", "partial_sill": 160_000, "range": 1200, "nugget": 10_000}
    options = {"input_crs": 28992, "drift": drift, "drift_sampling": "nearest", **model}
    with pytest.warns(KrigingWarning, match="72 of 3,103 estimates are negative"):
        result = predict(shared_data / "meuse.csv", "zinc", targets, **options)["output"]
    close = np.abs(result["estimate"] - truth["drift"]) < 1e-3 * sites.zinc.std()
    shared_cell = cells[
        ((333_800.5 - grid.y) // 2).astype(int), ((grid.x - 178_399.5) // 2).astype(int)
    ] != grid.dist.astype("float32")
    assert (close | shared_cell).all() and shared_cell.sum() < 3
    assert result["variance"].to_numpy() == pytest.approx(truth["drift_var"].to_numpy(), rel=0.01)
