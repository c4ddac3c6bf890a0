"""krigecube and extract through the Python door, and levels in the other algorithms."""

import json

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import rasterio
import shapely

from support.cubes import (
    BOUNDS,
    METRIC,
    PRODUCT_SUM,
    SEPARABLE,
    cube_points,
    dates,
    network,
    write_readings,
)
from support.dense_truth import bordered, krige, posterior
from support.python_door import centres, read_cells, write_raster
from ttkriging import api

pytestmark = pytest.mark.filterwarnings("ignore::ttkriging.api.KrigingWarning")

SITES, VALUES = network()
GRID = {"extent": BOUNDS, "cell_size": 10}


@pytest.fixture
def data():
    points = gpd.points_from_xy(*SITES.T[:2], crs=32632)
    frame = gpd.GeoDataFrame(
        {"z": VALUES, "when": pd.to_datetime(dates(SITES[:, 2]))}, geometry=points
    )
    return {"input": frame, "field": "z", "level_field": "when"}


@pytest.fixture
def maps(tmp_path):
    return {"output": tmp_path / "e.tif", "variance": tmp_path / "v.tif"}


def check_maps(maps, truth, levels):
    estimate, variance = krige(truth, SITES, VALUES, cube_points(centres(maps["output"]), levels))
    assert read_cells(maps["output"]).ravel() == pytest.approx(estimate, abs=1e-3 * VALUES.std())
    assert read_cells(maps["variance"]).ravel() == pytest.approx(variance, rel=0.02)


def labels(path):
    with rasterio.open(path) as dataset:
        return list(dataset.descriptions)


@pytest.mark.parametrize("truth", [METRIC, SEPARABLE, PRODUCT_SUM], ids=lambda t: t.coupling)
def test_a_dated_band_for_each_day(data, maps, truth):
    results = api.krigecube(**data, **maps, **GRID, **truth.keywords)
    check_maps(maps, truth, range(8))
    assert labels(maps["variance"]) == dates(range(8))
    assert (results["coupling"], results["level_range"]) == (truth.coupling, pytest.approx(6))
    assert results["points_used"] == len(SITES)


def test_depths_in_a_table(tmp_path, maps):
    table = write_readings(tmp_path / "t.csv", SITES, VALUES, SITES[:, 2])
    span = {"level_start": 0.5, "level_end": "2.5", "level_step": 1}
    api.krigecube(table, "z", "when", input_crs=32632, **span, **maps, **GRID, **SEPARABLE.keywords)
    check_maps(maps, SEPARABLE, [0.5, 1.5, 2.5])
    assert labels(maps["output"]) == ["when 0.5", "when 1.5", "when 2.5"]


def test_ambiguous_dates_are_refused_until_the_order_is_given(tmp_path, maps):
    table = write_readings(tmp_path / "t.csv", SITES, VALUES, dates(SITES[:, 2] + 5, "%d/%m/%Y"))
    job = {"input_crs": 32632, **maps, **GRID, **SEPARABLE.keywords}
    with pytest.raises(api.KrigingError, match="DATE_ORDER"):
        api.krigecube(table, "z", "when", **job)
    api.krigecube(table, "z", "when", date_order="dmy", level_end="03/03/2024", **job)
    assert labels(maps["output"]) == ["2024-03-01", "2024-03-02", "2024-03-03"]


def test_log_transform_drift_and_threshold(data, maps, tmp_path):
    data["input"]["z"] = np.exp(VALUES - 20)
    east = np.tile(np.arange(-1.0, 12.0), (13, 1))
    drift = write_raster(tmp_path / "d.tif", east, (499_985, 10, 0, 5_500_115, 0, -10))
    extra = {"transform": "log", "drift": drift, "threshold": 1, "probability": tmp_path / "p.tif"}
    api.krigecube(**data, **maps, **GRID, **SEPARABLE.keywords, **extra)
    points = cube_points(centres(maps["output"]), range(8))
    bases = [np.column_stack([np.ones(len(p)), p[:, 0] - 500_000]) for p in (SITES, points)]
    mean, variance = krige(SEPARABLE, SITES, VALUES - 20, points, *bases)
    multipliers = bordered(SEPARABLE, SITES, SEPARABLE.covariance(SITES, points), *bases)[1]
    unbiased = np.exp(mean + variance / 2 + (multipliers * bases[1].T).sum(axis=0))
    assert read_cells(maps["output"]).ravel() == pytest.approx(unbiased, rel=1e-3)
    assert ((read_cells(extra["probability"]).ravel() > 0.5) == (mean > 0)).all()


def test_extract_gives_a_window_of_the_masked_cube(data, maps, tmp_path):
    mask = gpd.GeoDataFrame(geometry=[shapely.Point(500_050, 5_500_040).buffer(38)], crs=32632)
    tensor, parts = (
        tmp_path / "c.ttk",
        {"output": tmp_path / "x.tif", "variance": tmp_path / "y.tif"},
    )
    saved = api.krigecube(**data, **maps, **GRID, **PRODUCT_SUM.keywords, mask=mask, tensor=tensor)
    assert saved["tensor_error"] <= 1e-3 * VALUES.std()
    span = {"level_start": "2024-02-27", "level_end": "2024-03-02", "level_step": 2}
    api.extract(tensor, extent=(500_012, 5_500_030, 500_050, 5_500_500), **span, **parts)
    assert labels(parts["output"]) == ["2024-02-27", "2024-02-29", "2024-03-02"]
    assert centres(parts["output"])[0].tolist() == [500_015, 5_500_075]
    for name, path in parts.items():
        whole = read_cells(maps[name])[2:7:2, :5, 1:5]
        assert np.isnan(whole).any()
        np.testing.assert_allclose(read_cells(path), whole, atol=1e-3 * VALUES.var())
    in_degrees = (*mask.to_crs(4326).total_bounds, 4326)
    api.extract(tensor, extent=in_degrees, **parts)
    assert read_cells(parts["output"]).shape == (8, 8, 8)
    with pytest.raises(api.KrigingError, match="EXTENT misses"):
        api.extract(tensor, extent=(0, 0, 1, 1), **parts)
    with pytest.raises(api.KrigingError, match="not a tensor file"):
        api.extract(maps["output"], **parts)


def test_a_saved_model_gives_the_same_cube(data, maps, tmp_path):
    model, report = tmp_path / "m.json", tmp_path / "r.html"
    data["input"], data["level_field"] = data["input"].rename(columns={"when": "<b>"}), "<b>"
    held = {"model": "exponential", "coupling": "product_sum"}
    fitted = api.fitmodel(**data, **held, output=model, report=report, variogram=tmp_path / "v.csv")
    assert "at one place" in report.read_text()
    assert "<b>" not in report.read_text()
    assert pd.read_csv(tmp_path / "v.csv")["gap"].max() >= 5
    api.krigecube(**data, **maps, **GRID, model_file=model)
    names = PRODUCT_SUM.keywords.keys() - {"model"}
    check_maps(maps, type(PRODUCT_SUM)(**{name: fitted[name] for name in names}), range(8))

    document = json.loads(model.read_text())
    for change, words in (({"dated": False}, "numbers"), ({"level_range": "x"}, "level_range")):
        model.write_text(json.dumps({**document, "levels": {**document["levels"], **change}}))
        with pytest.raises(api.KrigingError, match=words):
            api.krigecube(**data, **maps, model_file=model)
    model.write_text(json.dumps({**document, "levels": {}}))
    with pytest.raises(api.KrigingError, match="without levels"):
        api.krigecube(**data, **maps, model_file=model)


def test_whole_stations_are_left_out(data):
    results = api.crossvalidate(**data, **PRODUCT_SUM.keywords, method="stations", folds=100)
    errors = []
    for x in np.unique(SITES[:, 0]):
        out = SITES[:, 0] == x
        errors += [*krige(PRODUCT_SUM, SITES[~out], VALUES[~out], SITES[out])[0] - VALUES[out]]
    assert results["rmse"] == pytest.approx(np.sqrt(np.mean(np.square(errors))))
    assert api.crossvalidate(**data, **PRODUCT_SUM.keywords)["rmse"] < results["rmse"]


def test_level_settings_need_a_level_field(data):
    with pytest.raises(api.KrigingError, match="LEVEL_RANGE needs a LEVEL_FIELD"):
        api.crossvalidate(data["input"], "z", level_range=3)


def test_predict_at_each_targets_own_level(data):
    points = np.array([[500_020, 5_500_030, 2], [500_070, 5_500_010, 9], [500_001, 5_500_001, 0]])
    when = [*dates(points[:2, 2]), None]
    targets = gpd.GeoDataFrame(
        {"When": when}, geometry=gpd.points_from_xy(*points.T[:2], crs=32632)
    )
    found = api.predict(**data, targets=targets, **PRODUCT_SUM.keywords)["output"]
    exact = krige(PRODUCT_SUM, SITES, VALUES, points[:2])
    np.testing.assert_allclose(found[["estimate", "variance"]][:2].T, exact)
    assert np.isnan(found["estimate"][2])


@pytest.mark.parametrize("truth", [METRIC, PRODUCT_SUM], ids=lambda t: t.coupling)
def test_predict_gives_a_series_of_polygon_means(data, truth):
    field = gpd.GeoDataFrame({"name": ["a"]}, geometry=[shapely.box(*BOUNDS)], crs=32632)
    found = api.predict(**data, targets=field, level_end="2024-02-26", **truth.keywords)["output"]
    assert found[["name", "level"]].to_numpy().tolist() == [["a", day] for day in dates([0, 1])]
    x, y = np.meshgrid(np.arange(1.25, 100, 2.5) + BOUNDS[0], np.arange(1.25, 80, 2.5) + BOUNDS[1])
    cells = cube_points(np.column_stack([x.ravel(), y.ravel()]), [1])
    mean, covariance = posterior(truth, SITES, VALUES, cells)
    assert found["estimate"].iloc[1] == pytest.approx(mean.mean(), abs=1e-3 * VALUES.std())
    assert found["variance"].iloc[1] == pytest.approx(covariance.mean(), rel=0.02)


def test_a_cubes_model_serves_one_level_without_the_shared_course(data, maps, tmp_path):
    api.fitmodel(**data, **PRODUCT_SUM.keywords, output=tmp_path / "m.json")
    day = SITES[:, 2] == 0
    with pytest.warns(api.KrigingWarning, match="fitted with a LEVEL_FIELD"):
        api.krige(data["input"][day], "z", model_file=tmp_path / "m.json", **maps, **GRID)
    points = cube_points(centres(maps["output"]), [0])
    variance = krige(PRODUCT_SUM, SITES[day], VALUES[day], points)[1]
    assert read_cells(maps["variance"]).ravel() == pytest.approx(variance, rel=1e-3)


def test_a_trend_needs_enough_levels(data, maps):
    data["input"] = data["input"][SITES[:, 2] < 2]
    with pytest.raises(api.KrigingError, match="at 3 levels or more"):
        api.krigecube(**data, **maps, trend="quadratic")
