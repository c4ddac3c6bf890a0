"""When a run ends, however it ends, its files are whole and none is left open."""

import gc
from contextlib import contextmanager

import numpy as np
import pytest
from qgis.core import QgsApplication, QgsProcessingAlgRunnerTask, QgsProcessingContext
from qgis.PyQt.QtCore import QEvent, QEventLoop, Qt

from support.disk import files_limited_to, open_files
from support.every_algorithm import NAMES, small_run
from support.qgis_door import Log, in_qgis_terms, read_raster
from ttkriging.core.jobs._formats import FORMATS


@contextmanager
def nothing_left_open(folder):
    """Without the garbage collector, which would close a forgotten file only by chance."""
    gc.disable()
    try:
        yield
        assert open_files(folder) == []
    finally:
        gc.enable()


def in_background(name, parameters, cancel_at=101):
    """Runs as a dialog does, and returns the log."""
    algorithm = QgsApplication.processingRegistry().algorithmById(f"ttkriging:{name}")
    context, log, loop = QgsProcessingContext(), Log(), QEventLoop()
    log.progressChanged.connect(
        lambda done: done >= cancel_at and log.cancel(), Qt.ConnectionType.DirectConnection
    )
    task = QgsProcessingAlgRunnerTask(algorithm, in_qgis_terms(parameters), context, log)
    task.executed.connect(loop.quit)
    QgsApplication.taskManager().addTask(task)
    loop.exec()
    QgsApplication.sendPostedEvents(None, QEvent.Type.DeferredDelete)
    return log.text


@pytest.mark.parametrize("name", NAMES)
def test_no_algorithm_leaves_a_file_open(door, tmp_path, name):
    given, outputs = small_run(door, name)
    with nothing_left_open(tmp_path):
        door.run(name, {**given, **outputs})


def test_a_geopackage_of_points_is_closed_when_the_run_ends(door, tmp_path):
    points = door.save(door.survey(), ".gpkg")
    with nothing_left_open(tmp_path):
        door.krige(points)


@pytest.mark.parametrize("extension", FORMATS)
def test_a_raster_is_whole_and_placed_when_the_run_ends(door, tmp_path, extension):
    given, outputs = small_run(door, "krige")
    path = tmp_path / f"other.{extension}"
    with nothing_left_open(tmp_path):
        door.run("krige", {**given, **outputs})
        door.run("krige", {**given, **outputs, "OUTPUT": path})
    found, expected = read_raster(path), read_raster(outputs["OUTPUT"])
    np.testing.assert_allclose(found.cells, expected.cells, rtol=1e-6)
    assert found.geotransform == pytest.approx(expected.geotransform)
    assert found.dataset.GetSpatialRef().GetUTMZone() == 32


@pytest.mark.parametrize("extension", ["gpkg", "shp", "geojson", "csv", "xlsx", "fgb"])
def test_a_layer_is_closed_when_the_run_ends(door, tmp_path, extension):
    given, _ = small_run(door, "predict")
    with nothing_left_open(tmp_path):
        door.run("predict", {**given, "OUTPUT": tmp_path / f"layer.{extension}"})


@pytest.mark.parametrize("name", NAMES)
def test_no_cancelled_run_leaves_a_file_open(door, tmp_path, name):
    given, outputs = small_run(door, name)
    with nothing_left_open(tmp_path):
        assert "cancelled" in in_background(name, {**given, **outputs}, cancel_at=30)


@pytest.mark.filterwarnings("ignore::pytest.PytestUnraisableExceptionWarning")
@pytest.mark.usefixtures("either_gdal_mode")
@pytest.mark.parametrize("extension", FORMATS)
def test_a_full_disk_leaves_no_file_open(door, tmp_path, extension):
    given, _ = small_run(door, "krige")
    path = tmp_path / f"map.{extension}"
    given = {**given, "CELL_SIZE": 5, "THRESHOLD": None, "OUTPUT": path}
    door.run("krige", given)
    with nothing_left_open(tmp_path), files_limited_to(path.stat().st_size - 5_000):
        assert "disk has room" in in_background("krige", given)
