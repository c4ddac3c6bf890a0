"""Whatever holds the points, the map is that of the points which the layer shows."""

import numpy as np
import pytest
from osgeo import ogr
from qgis.core import (
    QgsFeature,
    QgsGeometry,
    QgsProcessingException,
    QgsProcessingFeatureSourceDefinition,
    QgsVectorLayer,
)

from support.qgis_door import memory_layer, read_raster, run, save_layer
from support.small_survey import CRS, EXTENT, MODEL, exact, make_survey
from ttkriging.plugin import _bulk
from ttkriging.plugin._versions import new_field

POINTS, VALUES = make_survey()
EVERY = np.ones(60, dtype=bool)


@pytest.fixture
def check(tmp_path):
    def check(source, keep=EVERY, points=POINTS, values=VALUES, skipped=0, **changes):
        parameters = {"INPUT": source, "FIELD": "z", "EXTENT": EXTENT, "CELL_SIZE": 100, **MODEL}
        results = run("krige", OUTPUT=tmp_path / "map.tif", **{**parameters, **changes})
        raster = read_raster(results["OUTPUT"])
        truth = exact(points[keep], values[keep], raster.centres())[0]
        assert (results["POINTS_USED"], results["POINTS_SKIPPED"]) == (keep.sum(), skipped)
        assert np.abs(raster.cells.ravel() - truth).max() < 1e-3 * VALUES.std()

    return check


@pytest.fixture(params=["gpkg", "shp", "gpkg in bulk", "shp in bulk", "fgb in bulk"])
def stored(request, tmp_path, monkeypatch, project):
    """Saves a layer and opens it. In bulk, it must be read as a large one would be."""
    extension, *bulk = request.param.split()
    reads, read = [], _bulk.BulkReader.read

    def counted(*arguments):
        reads.append(read(*arguments))
        return reads[-1]

    if bulk:
        if not hasattr(ogr.Layer, "GetArrowStreamAsNumPy"):
            pytest.skip("reading in bulk needs GDAL 3.6")
        monkeypatch.setattr(_bulk, "LEAST_FEATURES", 0)
        monkeypatch.setattr(_bulk.BulkReader, "read", counted)

    def stored(layer):
        path = save_layer(layer, tmp_path / f"probes.{extension}")
        return project.addMapLayer(QgsVectorLayer(str(path), "probes"))

    stored.extension = extension
    yield stored
    assert not bulk or (reads and None not in reads)


def selection(layer):
    return QgsProcessingFeatureSourceDefinition(layer.id(), True)


def test_geojson(check, probes, tmp_path):
    check(save_layer(probes, tmp_path / "probes.geojson"))


def test_nulls_and_empty_geometry_are_skipped(check, stored):
    shapes = [f"POINT({x} {y})" for x, y in POINTS]
    values, keep = np.round(VALUES).astype(int).tolist(), EVERY.copy()
    values[3], keep[3] = None, False
    if stored.extension != "fgb":  # whose index has no room for an empty geometry
        shapes[8], keep[8] = None, False
    layer = stored(memory_layer(shapes, z=values))
    check(layer, keep, values=np.round(VALUES), skipped=60 - keep.sum())


def test_multipoints_with_z_and_m_and_text_values(check, stored):
    pairs = POINTS.reshape(30, 4).tolist()
    shapes = ["MULTIPOINT ZM(({} {} 5 1), ({} {} 900 2))".format(*pair) for pair in pairs]
    texts = [str(value).replace(".", ",") + "0" for value in VALUES[:30]]
    layer = stored(memory_layer(shapes, shape="MultiPointZM", z=texts))
    check(layer, values=np.repeat(VALUES[:30], 2))


def test_filter_and_selection(check, stored, probes):
    layer = stored(probes)
    layer.setSubsetString("z > 19")
    check(layer, VALUES > 19)
    layer.selectByExpression("z < 22")
    check(selection(layer), (VALUES > 19) & (VALUES < 22))
    check(layer, VALUES > 19)


def test_assigned_crs_and_virtual_field(check, stored):
    layer = stored(memory_layer(POINTS, "EPSG:25833", half=VALUES / 2))
    layer.setCrs(type(layer.crs())(CRS))
    layer.addExpressionField("2 * half", new_field("z", "f"))
    check(layer)


def test_unsaved_edits(check, probes, tmp_path, project, monkeypatch):
    monkeypatch.setattr(_bulk, "LEAST_FEATURES", 0)
    layer = project.addMapLayer(QgsVectorLayer(str(save_layer(probes, tmp_path / "probes.shp"))))
    points, values = POINTS.copy(), VALUES.copy()
    points[0], values[0], values[1] = (500_500, 5_500_400), 30, 11
    added = QgsFeature(layer.fields())
    added.setGeometry(QgsGeometry.fromWkt("POINT(500500 5500400)"))
    added["z"] = 30
    layer.startEditing()
    assert layer.deleteFeature(0)
    assert layer.addFeature(added)
    assert layer.changeAttributeValue(1, 0, 11)
    check(layer, points=points, values=values)
    layer.rollBack()


def test_feature_limit(check, probes, project):
    project.addMapLayer(probes)
    check(QgsProcessingFeatureSourceDefinition(probes.id(), False, 25), np.arange(60) < 25)


def test_empty_selection_and_wrong_geometry_are_refused(check, probes, project):
    with pytest.raises(QgsProcessingException, match="No feature of 'probes' is selected"):
        check(selection(project.addMapLayer(probes)))
    fields = memory_layer(["POLYGON((0 0, 9 0, 9 9, 0 0))"], shape="Polygon", name="fields", z=[1])
    with pytest.raises(QgsProcessingException, match="'fields' holds polygons, where points"):
        check(fields)


def write_table(path, head="", separator=",", decimal=".", encoding="utf-8"):
    rows = [separator.join(map(str, row)) for row in np.column_stack([POINTS, VALUES]).tolist()]
    text = head + "\n".join([separator.join("XYz"), *rows]).replace(".", decimal)
    path.write_text(text, encoding=encoding)
    return path


@pytest.mark.parametrize("opened_as", ["path", "ogr", "delimitedtext"])
def test_table_that_qgis_misreads(check, tmp_path, opened_as):
    path = write_table(tmp_path / "probes.csv", "Feuchte, März\n\n", ";", ",", "cp1252")
    uri = f"{path.as_uri()}?geomType=none" if opened_as == "delimitedtext" else str(path)
    check(path if opened_as == "path" else QgsVectorLayer(uri, "probes", opened_as), INPUT_CRS=CRS)


def test_utf16_text_file(check, tmp_path):
    check(write_table(tmp_path / "probes.txt", "", "\t", ",", "utf-16"), INPUT_CRS=CRS)


def test_delimited_text_layer_with_points(check, tmp_path):
    uri = write_table(tmp_path / "probes.csv").as_uri()
    check(QgsVectorLayer(f"{uri}?xField=X&yField=Y&crs={CRS}", "probes", "delimitedtext"))


def test_selected_rows_of_a_table(check, tmp_path, project):
    layer = project.addMapLayer(QgsVectorLayer(str(write_table(tmp_path / "probes.csv"))))
    layer.selectByExpression("to_real(z) > 19")
    check(selection(layer), VALUES > 19, INPUT_CRS=CRS)


def test_the_chosen_sheet_of_a_workbook(check, tmp_path):
    path = str(tmp_path / "probes.xlsx")
    book = ogr.GetDriverByName("XLSX").CreateDataSource(path)
    for name, values in (("May", VALUES[::-1]), ("June", VALUES)):
        sheet = book.CreateLayer(name)
        for field in "xyz":
            sheet.CreateField(ogr.FieldDefn(field, ogr.OFTReal))
        for row in np.column_stack([POINTS, values]).tolist():
            feature = ogr.Feature(sheet.GetLayerDefn())
            for index, value in enumerate(row):
                feature.SetField(index, value)
            sheet.CreateFeature(feature)
    book = None
    check(QgsVectorLayer(f"{path}|layername=June"), INPUT_CRS=CRS)
    check(path, INPUT_CRS=CRS, SHEET="June")


@pytest.mark.parametrize("geometry", ["geomType=none", "xField=x&yField=y"])
def test_a_text_layer_offers_the_fields_that_a_dropped_file_hides(tmp_path, geometry):
    points, values = make_survey()
    rows = [f"{x};{y};{z}".replace(".", ",") for (x, y), z in zip(points, values)]
    path = tmp_path / "probes.csv"
    path.write_text("\n".join(["sep=;", "x;y;z", *rows]), "utf-16")
    given = {"INPUT_CRS": "EPSG:32632", "OUTPUT": "TEMPORARY_OUTPUT", "CELL_SIZE": 100, **MODEL}
    with pytest.raises(QgsProcessingException, match=r"are 'x', 'y', 'z'.*Add Delimited Text"):
        run("krige", INPUT=path, FIELD="sep=", **given)
    options = f"type=csv&delimiter=;&encoding=UTF-16&skipLines=1&decimalPoint=,&{geometry}"
    layer = QgsVectorLayer(f"{path.as_uri()}?{options}", "probes", "delimitedtext")
    assert layer.fields().names() == ["x", "y", "z"]
    raster = read_raster(run("krige", INPUT=layer, FIELD="z", **given)["OUTPUT"])
    truth = exact(points, values, raster.centres())[0]
    np.testing.assert_allclose(raster.cells.ravel(), truth, rtol=1e-5)
