"""The project's datum transformations, and the GDAL of the oldest QGIS."""

import numpy as np
import pytest
from osgeo import osr
from qgis.core import (
    QgsCoordinateReferenceSystem,
    QgsCoordinateTransform,
    QgsPointXY,
    QgsRasterLayer,
)

from support.commands import qgis_process, run_script
from support.netcdf import two_variables
from support.qgis_door import Log, memory_layer, read_raster, run, save_layer, write_raster
from support.small_survey import MODEL, exact, make_survey
from ttkriging.plugin import _requirements
from ttkriging.plugin._projections import OsrProjections

POINTS, VALUES = make_survey()
DEGREES = (POINTS - POINTS.min(axis=0)) / 1e5 + (-99, 40)
# Some 100 m from any shift that PROJ would choose for NAD27.
SHIFT = (
    "+proj=pipeline +step +proj=unitconvert +xy_in=deg +xy_out=rad +step +proj=push +v_3 "
    "+step +proj=cart +ellps=clrk66 +step +proj=helmert +x=-100 +y=100 +z=176 "
    "+step +inv +proj=cart +ellps=WGS84 +step +proj=pop +v_3 +step "
)
OPERATIONS = {
    "EPSG:32614": SHIFT + "+proj=utm +zone=14 +ellps=WGS84",
    "EPSG:3857": SHIFT + "+proj=webmerc +ellps=WGS84",
    "EPSG:4326": SHIFT + "+proj=unitconvert +xy_in=rad +xy_out=deg",
    "EPSG:26914": SHIFT + "+proj=utm +zone=14 +ellps=GRS80",
}


def choose_operation(project, canvas):
    context, crs = project.transformContext(), QgsCoordinateReferenceSystem
    context.addCoordinateOperation(crs("EPSG:4267"), crs(canvas), OPERATIONS[canvas])
    project.setTransformContext(context)
    project.setCrs(crs(canvas))


def moved(points, project, *stops):
    for pair in zip(stops, stops[1:]):
        step = QgsCoordinateTransform(*map(QgsCoordinateReferenceSystem, pair), project)
        points = np.array([tuple(step.transform(QgsPointXY(*p))) for p in points.tolist()])
    return points


@pytest.mark.parametrize("canvas", OPERATIONS)
def test_the_map_lies_where_the_project_draws_its_points(project, tmp_path, canvas):
    usual = moved(DEGREES, project, "EPSG:4267", "EPSG:32614")
    choose_operation(project, canvas)
    drawn = moved(DEGREES, project, "EPSG:4267", canvas, "EPSG:32614")
    assert np.abs(drawn - usual).max() > 50
    given = {"INPUT": memory_layer(DEGREES, "EPSG:4267", z=VALUES), "FIELD": "z", **MODEL}
    run("krige", **given, TARGET_CRS="EPSG:32614", CELL_SIZE=50, OUTPUT=tmp_path / "map.tif")
    raster = read_raster(tmp_path / "map.tif")
    truth = exact(drawn, VALUES, raster.centres())[0]
    assert np.abs(raster.cells.ravel() - truth).max() < 1e-3 * VALUES.std()


def test_the_chosen_operation_also_runs_backward_for_a_covariate(project, tmp_path):
    choose_operation(project, "EPSG:32614")
    sites = moved(DEGREES, project, "EPSG:4267", "EPSG:32614")
    longitudes = np.tile(-99.01 + 1e-3 * (np.arange(30) + 0.5), (30, 1))
    drift = write_raster(
        tmp_path / "lon.tif", longitudes, (-99.01, 1e-3, 0, 40.02, 0, -1e-3), "EPSG:4267"
    )
    layer = memory_layer(sites, "EPSG:32614", z=1e3 * (DEGREES[:, 0] + 99))
    run(
        "krige",
        INPUT=layer,
        FIELD="z",
        DRIFT=[drift],
        CELL_SIZE=100,
        OUTPUT=tmp_path / "map.tif",
        **MODEL,
    )
    raster = read_raster(tmp_path / "map.tif")
    truth = 1e3 * (moved(raster.centres(), project, "EPSG:32614", "EPSG:4267")[:, 0] + 99)
    np.testing.assert_allclose(raster.cells.ravel(), truth, atol=1e-3)


def test_a_raster_layer_removed_during_a_run_is_read_as_it_was(project, probes, tmp_path):
    cells = np.random.default_rng(0).random((10, 12))
    path = write_raster(tmp_path / "height.tif", cells, (499_900, 100, 0, 5_500_900, 0, -100))
    given = {"INPUT": probes, "FIELD": "z", "CELL_SIZE": 50, **MODEL}
    run("krige", DRIFT=[path], OUTPUT=tmp_path / "expected.tif", **given)
    log, layer = Log(), project.addMapLayer(QgsRasterLayer(str(path)))
    log.progressChanged.connect(lambda _: project.removeAllMapLayers())
    run("krige", log, DRIFT=[layer.id()], OUTPUT=tmp_path / "found.tif", **given)
    np.testing.assert_equal(
        *(read_raster(tmp_path / f"{n}.tif").cells for n in ("found", "expected"))
    )


@pytest.mark.parametrize("style", ["WKT1", "WKT1_ESRI", "WKT2_2018"])
def test_a_compound_crs_needs_no_strip_vertical(monkeypatch, style):
    monkeypatch.delattr(osr.SpatialReference, "StripVertical", raising=False)
    compound = osr.SpatialReference()
    compound.SetFromUserInput("EPSG:28992+5709")
    text = compound.ExportToWkt([f"FORMAT={style}"]).replace("RD New + ", "RD ]New[, ")
    projections = OsrProjections()
    assert projections.describe(text).name == "Amersfoort / RD New"
    assert projections.same(text, "EPSG:28992")


def test_a_library_older_than_the_macos_bundle_is_named(monkeypatch):
    monkeypatch.setattr("scipy.__version__", "1.5.1")
    monkeypatch.setattr("osgeo.__version__", "3.3.2")
    assert _requirements.outdated_library() is None
    monkeypatch.setattr("osgeo.__version__", "3.2.0")
    assert "needs GDAL 3.3 or later, and this QGIS has 3.2.0" in _requirements.outdated_library()


def test_a_netcdf_variable_opens_through_qgis_process(probes, tmp_path):
    cells = np.random.default_rng(0).random((10, 12))
    name = f'NETCDF:"{two_variables(tmp_path / "a.nc", cells, 499_900, 5_500_900)}":height'
    given = {"INPUT": save_layer(probes, tmp_path / "probes.gpkg"), "FIELD": "z", **MODEL}
    qgis_process("ttkriging:krige", TEMPLATE=name, DRIFT=name, OUTPUT=tmp_path / "map.tif", **given)
    assert read_raster(tmp_path / "map.tif").geotransform == (499_900, 100, 0, 5_500_900, 0, -100)


def test_qgis_process_follows_the_operations_of_its_project(project, tmp_path):
    choose_operation(project, "EPSG:32614")
    project.write(str(tmp_path / "farm.qgs"))
    layer = save_layer(memory_layer(DEGREES, "EPSG:4267", z=VALUES), tmp_path / "probes.gpkg")
    given = {"INPUT": layer, "FIELD": "z", "CELL_SIZE": 50, "OUTPUT": tmp_path / "map.tif", **MODEL}
    arguments = [f"{key}={value}" for key, value in {**given, "TARGET_CRS": "EPSG:32614"}.items()]
    run_script(
        "qgis-process",
        "run",
        "ttkriging:krige",
        f"--project_path={project.fileName()}",
        "--",
        *arguments,
    )
    raster = read_raster(given["OUTPUT"])
    truth = exact(moved(DEGREES, project, "EPSG:4267", "EPSG:32614"), VALUES, raster.centres())[0]
    assert np.abs(raster.cells.ravel() - truth).max() < 1e-3 * VALUES.std()
