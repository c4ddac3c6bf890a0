import geopandas
import numpy as np
import pyproj
import pytest
import rasterio
from shapely import box

from support.python_door import centres, read_cells
from support.small_survey import BOUNDS, CRS, LOWER_MODEL
from ttkriging.api import KrigingError, modes
from ttkriging.core import Model
from ttkriging.core.fitting import save_model

AREA = {"extent": (*BOUNDS, CRS), "cell_size": 50}


def dense(points, weights):
    """Eigenvalues and modes of LOWER_MODEL, for points that stand for these shares of the area."""
    roots = np.sqrt(weights / weights.sum())[:, None]
    distances = np.linalg.norm(points[:, None] - points, axis=-1)
    values, vectors = np.linalg.eigh(roots * 4 * np.exp(-3 * distances / 400) * roots.T)
    return values[::-1], (vectors / roots).T[::-1]


def test_masked_modes_and_their_table_match_a_dense_eigensolver(tmp_path):
    shape = box(*BOUNDS).difference(box(500_000, 5_500_000, 500_400, 5_500_300))
    mask = geopandas.GeoDataFrame(geometry=[shape], crs=CRS)
    result = modes(mask=mask, cell_size=50, count=4, output=tmp_path / "m.tif", **LOWER_MODEL)
    cells = read_cells(result["output"]).reshape(4, -1)
    kept = ~np.isnan(cells[0])
    assert kept.sum() == 20 * 16 - 8 * 6
    values, vectors = dense(centres(result["output"])[kept], np.ones(kept.sum()))
    assert np.allclose(np.abs(cells[:, kept]), np.abs(vectors[:4]), atol=1e-5)
    table = result["eigenvalues"]
    assert list(table["mode"]) == [1, 2, 3, 4]
    assert np.allclose(table["eigenvalue"], values[:4])
    assert np.allclose(table["cumulative"], np.cumsum(values[:4]) / values.sum())
    assert result["explained"] == pytest.approx(table["share"].sum())
    with rasterio.open(result["output"]) as raster:
        assert raster.descriptions[0] == f"Mode 1 ({values[0] / 4:.2%})"
        assert float(raster.tags(2)["EIGENVALUE"]) == pytest.approx(values[1])


def test_a_grid_in_degrees_gives_the_modes_of_the_ground(tmp_path):
    area = {"extent": (11, 60, 11.012, 60.004), "target_crs": "EPSG:4326", "cell_size": 0.0003}
    result = modes(count=3, output=tmp_path / "m.tif", **area, **LOWER_MODEL)
    degrees = centres(result["output"])
    ground = pyproj.Proj(proj="aeqd", lon_0=11, lat_0=60, ellps="WGS84")(*degrees.T)
    values, vectors = dense(np.column_stack(ground), np.cos(np.radians(degrees[:, 1])))
    assert np.allclose(result["eigenvalues"]["eigenvalue"], values[:3], rtol=0.01)
    cells = read_cells(result["output"]).reshape(3, -1)
    assert np.allclose(np.abs(cells), np.abs(vectors[:3]), atol=0.02)


@pytest.mark.filterwarnings("ignore:The variogram keeps rising")
def test_points_a_saved_model_and_a_typed_one_agree(probes, tmp_path):
    fitted = modes(probes, "z", model="exponential", ratio=1, **AREA)
    assert fitted["points_used"] == len(probes)
    save_model(
        tmp_path / "m.json", Model.single("exponential", fitted["partial_sill"], fitted["range"])
    )
    saved, typed = (
        modes(model_file=tmp_path / "m.json", **AREA),
        modes(range=fitted["range"], **AREA),
    )
    assert np.allclose(saved["eigenvalues"], fitted["eigenvalues"])
    assert np.allclose(typed["eigenvalues"]["eigenvalue"], fitted["eigenvalues"]["share"])


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (AREA, "RANGE or MODEL_FILE"),
        ({"range": 100}, "EXTENT"),
        ({"range": 100, "model": "matern", **AREA}, "SMOOTHNESS"),
        ({"range": 100, "partial_sill": 0, **AREA}, "noise"),
        ({"range": 100, "count": 0, **AREA}, "COUNT"),
        ({"range": 100, **AREA, "cell_size": 500}, "4 cells"),
        ({"input": "probes.gpkg", **AREA}, "FIELD"),
    ],
)
def test_refusals_name_the_cause_and_write_nothing(options, cause, tmp_path):
    with pytest.raises(KrigingError, match=cause):
        modes(output=tmp_path / "m.tif", **options)
    assert not list(tmp_path.iterdir())
