import geopandas
import numpy as np
import pyproj
import pytest
import rasterio
from shapely import box

from support.commands import qgis_process
from support.python_door import centres, read_cells
from support.small_survey import BOUNDS, CRS, EXTENT, LOWER_MODEL, MODEL, exact, make_survey
from ttkriging.api import KrigingError, simulate
from ttkriging.core import Model
from ttkriging.core.fitting import SavedModel, save_model

AREA = {"extent": (*BOUNDS, CRS), "cell_size": 100}


def test_bands_have_the_kriging_mean_and_variance_and_give_the_probability(probes, tmp_path):
    shape = box(*BOUNDS).difference(box(500_000, 5_500_000, 500_400, 5_500_300))
    mask = geopandas.GeoDataFrame(geometry=[shape], crs=CRS)
    files = {"output": tmp_path / "s.tif", "probability": tmp_path / "p.tif"}
    options = {"count": 300, "threshold": 20, "mask": mask, **AREA, **LOWER_MODEL, **files}
    assert simulate(probes, "z", **options)["covariance_error"] < 1e-6
    cells, shares = read_cells(files["output"]).reshape(300, -1), read_cells(files["probability"])
    kept = np.isfinite(shares.ravel())
    assert kept.sum() == 80 - 12 and np.isnan(cells[:, ~kept]).all()
    estimate, variance = exact(*make_survey(), centres(files["output"])[kept])
    z = (cells[:, kept] - estimate) / np.sqrt(variance)
    assert np.abs(z.mean(axis=0)).max() < 0.23 and z.var() == pytest.approx(1, abs=0.04)
    assert np.allclose(shares.ravel()[kept], (cells[:, kept] > 20).mean(axis=0))
    with rasterio.open(files["output"]) as raster:
        assert raster.descriptions[1] == "z simulation 2" and raster.tags()["SEED"] == "0"


@pytest.mark.filterwarnings("ignore:.*are negative")
def test_a_grid_in_degrees_honours_a_site_at_a_cell_centre(tmp_path):
    lon, lat = [11.00105, 11.00255, 11.004], [60.00095, 60.00155, 60.0003]
    geometry = geopandas.points_from_xy(lon, lat, crs="EPSG:4326")
    layer = geopandas.GeoDataFrame({"z": [1.0, 5.0, 3.0]}, geometry=geometry)
    area = {"extent": (11, 60, 11.006, 60.003), "target_crs": "EPSG:4326", "cell_size": 1e-4}
    model = {**LOWER_MODEL, "nugget": 0, "range": 60}
    cells = read_cells(simulate(layer, "z", output=tmp_path / "s.tif", **area, **model)["output"])
    assert np.allclose(cells[:, [20, 14], [10, 25]], [1, 5], atol=2e-3)
    # A step east is half as long as a step north.
    ground = pyproj.Geod(ellps="WGS84")
    for axis, (east, north) in ((2, (1e-4, 0)), (1, (0, 1e-4))):
        step = ground.inv(11, 60, 11 + east, 60 + north)[2]
        found = np.mean(np.diff(cells, axis=axis) ** 2) / 2
        assert found == pytest.approx(4 * (1 - np.exp(-3 * step / 60)), rel=0.05)


@pytest.mark.filterwarnings("ignore::ttkriging.api.KrigingWarning")
def test_both_doors_give_the_same_fields_for_a_seed(probes, tmp_path):
    probes.to_file(tmp_path / "probes.gpkg")
    inputs = {
        "INPUT": tmp_path / "probes.gpkg",
        "FIELD": "z",
        "CELL_SIZE": 8,
        "SEED": 7,
        "COUNT": 2,
    }
    qgis_process("ttkriging:simulate", **inputs, **MODEL, EXTENT=EXTENT, OUTPUT=tmp_path / "q.tif")
    options = {name.lower(): value for name, value in inputs.items()}
    simulate(**options, **LOWER_MODEL, extent=AREA["extent"], output=tmp_path / "p.tif")
    assert np.abs(read_cells(tmp_path / "q.tif") - read_cells(tmp_path / "p.tif")).max() < 1e-4


def test_a_saved_model_brings_its_transform(tmp_path):
    model = Model.single("spherical", 0.25, 10)
    save_model(tmp_path / "m.json", SavedModel(model, transform="log", lower=0.0))
    options = {**AREA, "cell_size": 10, "mean": 50, "count": 2, "output": tmp_path / "s.tif"}
    cells = read_cells(simulate(model_file=tmp_path / "m.json", **options)["output"])
    assert cells.mean() == pytest.approx(50, rel=0.02)
    assert np.log(cells).std() == pytest.approx(0.5, rel=0.02)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (AREA, "no model"),
        ({"range": 100}, "no area"),
        ({"range": 100, "probability": "p.tif", **AREA}, "THRESHOLD"),
        ({"range": 100, "transform": "log", "partial_sill": 900, **AREA}, "transformed values"),
    ],
)
def test_a_job_that_cannot_run_says_why_and_writes_nothing(options, cause, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(KrigingError, match=cause):
        simulate(output="s.tif", **options)
    assert not list(tmp_path.iterdir())
