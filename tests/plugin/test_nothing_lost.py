import gc
import os

import numpy as np
import pytest
from osgeo import gdal
from qgis.core import (
    QgsApplication,
    QgsProcessingAlgRunnerTask,
    QgsProcessingContext,
    QgsProcessingException,
    QgsProcessingOutputLayerDefinition,
    QgsVectorLayer,
)
from qgis.PyQt.QtCore import QEventLoop

from support.disk import files_limited_to, snapshot
from support.qgis_door import Log, memory_layer, read_raster, run, save_layer, write_raster
from support.small_survey import EXTENT, MODEL, exact, make_survey

POINTS, VALUES = make_survey()
GRID = (499_900, 100, 0, 5_500_900, 0, -100)


@pytest.fixture
def parameters(probes, tmp_path):
    """A run whose outputs already exist, with their sidecars."""
    for name in ("map.tif", "map.tif.aux.xml", "map.tif.ovr", "variance.tif"):
        (tmp_path / name).write_text(f"the earlier {name}")
    outputs = {"OUTPUT": str(tmp_path / "map.tif"), "VARIANCE": str(tmp_path / "variance.tif")}
    return {"INPUT": probes, "FIELD": "z", "EXTENT": EXTENT, "CELL_SIZE": 5, **MODEL, **outputs}


def refused(folder, message, parameters, log=None):
    before = snapshot(folder)
    with pytest.raises(QgsProcessingException, match=message):
        run("krige", log, **parameters)
    assert snapshot(folder) == before


@pytest.mark.parametrize("percent", [0, 9, 11, 30, 90])
def test_cancel_in_any_stage_leaves_the_files(parameters, tmp_path, percent):
    log = Log()
    log.progressChanged.connect(lambda done: done >= percent and log.cancel())
    refused(tmp_path, "cancelled", {**parameters, "RANGE": None, "CELL_SIZE": 1}, log)
    assert log.steps[-1] == next(step for step in log.steps if step >= percent)


def test_progress_moves_forward_in_small_steps(parameters):
    log = Log()
    run("krige", log, **{**parameters, "RANGE": None, "CELL_SIZE": 1.5})
    steps = np.diff([0, *log.steps])
    assert log.steps[-1] == 100
    assert steps.min() >= 0
    assert steps.max() <= 25


# Before 3.8, GDAL can only print an exception from closing a file.
@pytest.mark.filterwarnings("ignore::pytest.PytestUnraisableExceptionWarning")
@pytest.mark.usefixtures("either_gdal_mode")
@pytest.mark.parametrize("extension", ["tif", "asc", "img", "grd", "sdat"])
@pytest.mark.parametrize("missing", [1, 2_000, 50_000, 10**9])
def test_full_disk_leaves_the_files(parameters, tmp_path, extension, missing):
    parameters = {**parameters, "OUTPUT": tmp_path / f"map.{extension}", "VARIANCE": None}
    size = os.path.getsize(run("krige", **parameters)["OUTPUT"])
    with files_limited_to(max(size - missing, 300)):
        refused(tmp_path, "Check that the disk has room", parameters)
    gc.collect()  # crashes if a file that failed to close is closed again


def test_unwritable_second_output_leaves_the_first(parameters, tmp_path):
    below_a_file = tmp_path / "variance.tif" / "variance.tif"
    refused(tmp_path, "VARIANCE cannot be written in", {**parameters, "VARIANCE": below_a_file})


def test_second_output_blocked_at_the_last_moment_restores_the_first(parameters, tmp_path):
    blocked, log = tmp_path / "late.tif", Log()
    log.progressChanged.connect(lambda _: blocked.mkdir(exist_ok=True))
    before = snapshot(tmp_path)
    with pytest.raises(QgsProcessingException, match=r"late\.tif"):
        run("krige", log, **{**parameters, "VARIANCE": blocked})
    assert snapshot(tmp_path) == {**before, blocked: False}


def test_outputs_may_not_replace_inputs_or_each_other(parameters, probes, tmp_path):
    package = save_layer(probes, tmp_path / "probes.gpkg")
    shapes = save_layer(probes, tmp_path / "probes.shp")
    height = write_raster(tmp_path / "height.tif", np.random.default_rng(0).random((10, 12)), GRID)
    gdal.BuildVRT(str(tmp_path / "mosaic.vrt"), [str(height)])
    (tmp_path / "link.tif").symlink_to(height)
    for changes, owner in [
        ({"VARIANCE": f"{tmp_path}/./map.tif"}, "OUTPUT"),
        ({"INPUT": QgsVectorLayer(f"{package}|layername=probes"), "OUTPUT": package}, "INPUT"),
        ({"INPUT": shapes, "OUTPUT": tmp_path / "probes.asc"}, "INPUT"),  # they share a .prj
        ({"TEMPLATE": height, "OUTPUT": tmp_path / "link.tif"}, "TEMPLATE"),
        ({"DRIFT": [tmp_path / "mosaic.vrt"], "VARIANCE": height}, "DRIFT"),
    ]:
        refused(tmp_path, f"would overwrite .* belongs to {owner}", {**parameters, **changes})


def test_overwriting_removes_stale_sidecars_and_keeps_permissions(parameters, tmp_path):
    (tmp_path / "map.qml").write_text("the user's style")
    (tmp_path / "map.tif").chmod(0o640)
    run("krige", **parameters)
    assert sorted(os.listdir(tmp_path)) == ["map.qml", "map.tif", "variance.qml", "variance.tif"]
    assert (tmp_path / "map.qml").read_text() == "the user's style"
    assert (tmp_path / "map.tif").stat().st_mode & 0o777 == 0o640
    assert read_raster(tmp_path / "map.tif").cells.shape == (160, 200)


def test_a_failed_run_loads_no_older_file(parameters, project):
    context = QgsProcessingContext()
    context.setProject(project)
    output = QgsProcessingOutputLayerDefinition(parameters["OUTPUT"], project)
    algorithm = QgsApplication.processingRegistry().createAlgorithmById("ttkriging:krige")
    _, ok = algorithm.run({**parameters, "OUTPUT": output, "FIELD": "absent"}, context, Log())
    assert not ok
    assert not context.layersToLoadOnCompletion()


def test_concurrent_runs_share_nothing(parameters, tmp_path):
    algorithm = QgsApplication.processingRegistry().algorithmById("ttkriging:krige")
    loop, runs, finished = QEventLoop(), [], {}

    def finish(ok, results):
        finished[results.get("OUTPUT", len(finished))] = ok
        if len(finished) == len(runs):
            loop.quit()

    for seed in range(4):
        points, values = make_survey(40 + seed, seed)
        own = {"INPUT": memory_layer(points, z=values), "OUTPUT": str(tmp_path / f"{seed}.tif")}
        context, log = QgsProcessingContext(), Log()
        own = {**parameters, **own, "VARIANCE": None}
        task = QgsProcessingAlgRunnerTask(algorithm, own, context, log)
        task.executed.connect(finish)
        runs.append((points, values, own, log, context, task))
    for *_, task in runs:
        QgsApplication.taskManager().addTask(task)
    loop.exec()
    for points, values, own, log, *_ in runs:
        assert finished[own["OUTPUT"]]
        raster = read_raster(own["OUTPUT"])
        truth = exact(points, values, raster.centres())[0]
        assert np.abs(raster.cells.ravel() - truth).max() < 1e-3 * values.std()
        assert sum(line.startswith("Read ") for line in log.lines) == 1
        assert f"Read {len(values)} points" in log.text
