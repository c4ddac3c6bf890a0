import inspect
import logging
import os
import shutil
import sys

import geopandas
import numpy as np
import pandas
import pytest
import rasterio
import shapely

from support.commands import ROOT, qgis_process
from support.python_door import centres, read_cells, write_raster
from support.small_survey import BOUNDS, CRS, LOWER_MODEL, exact, make_survey
from ttkriging import api
from ttkriging.core.jobs._catalog import NAMES, declaration
from ttkriging.core.jobs._formats import FORMATS

POINTS, VALUES = make_survey()
# No vertex lies on a cell centre, where the rounding of each PROJ would decide.
HOLED = shapely.Point(500_500, 5_500_400).buffer(381) - shapely.Point(500_400, 5_500_400).buffer(91)


@pytest.fixture
def krige(probes, tmp_path):
    def krige(source=probes, **changes):
        defaults = {"extent": BOUNDS, "cell_size": 50, "output": tmp_path / "map.tif"}
        return api.krige(source, "z", **{**defaults, **LOWER_MODEL, **changes})

    return krige


def assert_exact(path, keep=slice(None)):
    truth = exact(POINTS[keep], VALUES[keep], centres(path))[0]
    assert np.abs(read_cells(path).ravel() - truth).max() < 1e-3 * VALUES.std()


@pytest.mark.parametrize("name", NAMES)
def test_each_function_has_its_algorithms_parameters(name):
    algorithm, function = declaration(name), getattr(api, name)
    expected = {output.name.lower(): None for output in algorithm.outputs}
    for parameter in algorithm.parameters:
        needed = parameter.required and parameter.default is None
        expected[parameter.name.lower()] = inspect.Parameter.empty if needed else parameter.default
    found = {p.name: p.default for p in inspect.signature(function).parameters.values()}
    found.pop("client", None)
    if name == "predict":  # it follows `field`, which a wide table does without
        expected["targets"] = None
        with pytest.raises(api.KrigingError, match=r"TARGETS.*required"):
            function(pandas.DataFrame(), "z")
    assert found == {**expected, "feedback": None}
    assert all(f"\n    {keyword}: " in function.__doc__ for keyword in found)


def test_every_public_name_is_in_the_manual():
    page = (ROOT / "docs/guide/python.md").read_text(encoding="utf-8")
    assert [name for name in api.__all__ if f"`{name}" not in page] == []


def test_rasters_are_exact_kriging(krige, tmp_path):
    results = krige(cell_size=3, variance=tmp_path / "variance.tif")
    paths = {"output": str(tmp_path / "map.tif"), "variance": str(tmp_path / "variance.tif")}
    assert results == {**paths, **LOWER_MODEL, "points_used": 60, "points_skipped": 0}
    assert_exact(results["output"])
    truth = exact(POINTS, VALUES, centres(results["output"]))[1]
    np.testing.assert_allclose(read_cells(results["variance"]).ravel(), truth, rtol=0.01)


def test_both_doors_write_the_same_files(probes, tmp_path):
    probes.to_crs(4326).to_file(tmp_path / "probes.gpkg")
    geopandas.GeoSeries([HOLED], crs=CRS).to_crs(3035).to_file(tmp_path / "field.shp")
    rows, columns = np.indices((40, 50))
    grid = (8.99, 0.0007, 0, 49.67, 0, -0.0007)
    write_raster(tmp_path / "height.tif", np.sin(columns / 4) + rows / 9, grid, "EPSG:4326")
    values = {
        "input": tmp_path / "probes.gpkg",
        "field": "z",
        "mask": tmp_path / "field.shp",
        "drift": [tmp_path / "height.tif"],
        "model": "exponential",
        "cell_size": 8,
    }
    ours = api.krige(**values, output=tmp_path / "a.tif", variance=tmp_path / "b.tif")
    upper = {name.upper(): value for name, value in values.items()}
    theirs = qgis_process(
        "ttkriging:krige", **upper, OUTPUT=tmp_path / "c.tif", VARIANCE=tmp_path / "d.tif"
    )
    assert theirs["RANGE"] == pytest.approx(ours["range"], rel=1e-4)
    for name in ("output", "variance"):
        with rasterio.open(ours[name]) as one, rasterio.open(theirs[name.upper()]) as other:
            assert one.profile == other.profile
            assert (one.descriptions, set(one.tags())) == (other.descriptions, set(other.tags()))
        np.testing.assert_allclose(read_cells(ours[name]), read_cells(theirs[name.upper()]), 1e-4)


@pytest.mark.parametrize("extension", ["gpkg", "shp", "geojson", "csv", "xlsx"])
def test_files(krige, probes, tmp_path, extension):
    path = tmp_path / f"probes.{extension}"
    table = pandas.DataFrame({"X": POINTS[:, 0], "Y": POINTS[:, 1], "Z": VALUES})
    {"csv": table.to_csv, "xlsx": table.to_excel}.get(extension, probes.to_file)(path)
    assert_exact(krige(path, input_crs=32632)["output"])


def test_a_geopackage_is_read_in_batches(krige, probes, tmp_path, monkeypatch):
    monkeypatch.setattr("ttkriging.api._vectors._BATCH", 25)
    probes.assign(fid=np.arange(60) * 3 + 5).to_file(tmp_path / "probes.gpkg")
    assert_exact(krige(tmp_path / "probes.gpkg")["output"])


def test_a_column_named_fid_keeps_its_values_in_a_geopackage(probes, tmp_path):
    targets = probes.assign(fid=7)
    api.predict(probes, "z", targets, output=tmp_path / "checked.gpkg", **LOWER_MODEL)
    assert geopandas.read_file(tmp_path / "checked.gpkg")["fid"].tolist() == [7] * 60


def test_a_geopackage_of_several_layers_needs_a_name(krige, probes, tmp_path):
    path = tmp_path / "survey.gpkg"
    probes[:9].to_file(path, layer="may")
    probes.to_file(path, layer="june")
    with pytest.raises(api.KrigingError, match="holds the layers 'may', 'june'"):
        krige(path)
    assert_exact(krige(f"{path}|layername=june")["output"])


def test_frames_with_gaps_odd_indexes_and_multipoints(krige, probes):
    frame = probes.astype({"z": "Float64"}).set_axis([7] * 60).rename_geometry("place")
    frame["place"] = [shapely.MultiPoint([(*point, 9)]) for point in POINTS]
    frame.iloc[0, 0], frame.iloc[1, 1], frame.iloc[2, 1] = pandas.NA, None, shapely.Point()
    with pytest.warns(api.KrigingWarning, match="Skipped 3 points"):
        results = krige(frame.set_crs(CRS, allow_override=True))
    assert results["points_skipped"] == 3
    assert_exact(results["output"], slice(3, None))
    table = pandas.DataFrame({"east": POINTS[:, 0], "up": POINTS[:, 1], "z": VALUES.astype(str)})
    assert_exact(krige(table, x_field="east", y_field="up", input_crs=CRS)["output"])


@pytest.mark.parametrize("extension", FORMATS)
def test_raster_format_follows_the_extension(krige, tmp_path, extension):
    mask = geopandas.GeoSeries([HOLED], crs=CRS)
    plain = krige(mask=mask)["output"]
    other = krige(mask=mask, output=tmp_path / f"other.{extension}")["output"]
    with rasterio.open(other) as dataset:
        assert (dataset.driver, dataset.bounds) == (FORMATS[extension].driver, BOUNDS)
    inside = shapely.contains_xy(HOLED, *centres(plain).T)
    assert (np.isfinite(read_cells(plain)).ravel() == inside).all()
    np.testing.assert_allclose(read_cells(other), read_cells(plain), rtol=1e-7)


def test_without_a_name_the_map_goes_to_a_temporary_file(krige, probes):
    path = krige(output=None, extent=probes.to_crs(4326))["output"]
    assert_exact(path)
    shutil.rmtree(os.path.dirname(path))


def test_messages_go_to_logging_and_warnings_or_to_the_feedback(krige, probes, caplog):
    bare = probes.set_crs(None, allow_override=True)
    with caplog.at_level(logging.INFO, "ttkriging"), pytest.warns(api.KrigingWarning) as caught:
        krige(bare)
    assert "In gstat: vgm(4" in caplog.text
    assert [("no CRS" in str(w.message), w.filename) for w in caught] == [(True, __file__)]
    feedback = api.Feedback()
    krige(bare, feedback=feedback)
    assert feedback.warnings == [str(caught[0].message)]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"source": POINTS}, "INPUT must be a path, a GeoDataFrame or a DataFrame, not ndarray"),
        ({"source": "nowhere.gpkg"}, "There is no file 'nowhere.gpkg'"),
        ({"source": sys.executable}, "does not open as a layer"),
        ({"extent": (1, 2, 3)}, "EXTENT must be"),
        ({"target_crs": "the moon"}, "The CRS 'the moon' is unknown"),
        ({"drift": np.zeros((2, 2))}, "DRIFT must be the path of a raster"),
        ({"template": __file__}, "does not open as a raster"),
        ({"variance": True}, "VARIANCE must be a file name"),
        ({"adapt_variance": "no"}, "ADAPT_VARIANCE must be True or False"),
        ({"nugget": float("nan")}, "NUGGET must be a number"),
    ],
)
def test_refusals_name_the_cause(krige, tmp_path, changes, message):
    with pytest.raises(api.KrigingError, match=message):
        krige(**changes)
    assert not list(tmp_path.iterdir())


def test_text_in_the_wrong_encoding_is_named(probes, tmp_path):
    path = tmp_path / "probes.geojson"
    probes.assign(site="Pré").to_file(path)
    path.write_text(path.read_text("utf-8"), "cp1252")
    with pytest.raises(api.KrigingError, match=r"'Pr\ufffd' in a layer is not in UTF-8"):
        api.crossvalidate(path, "z", feedback=api.Feedback(), **LOWER_MODEL)
