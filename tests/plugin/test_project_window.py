"""The model window on a project's layers, which may change under it."""

import subprocess
import sys
import time

import numpy as np
import pytest
from qgis.core import QgsApplication, QgsCoordinateReferenceSystem, QgsVectorLayer
from qgis.PyQt.QtCore import Qt
from qgis.PyQt.QtTest import QTest

from support.qgis_door import memory_layer, run
from support.small_survey import make_survey
from ttkriging.plugin.window._in_qgis import ProjectWindow

POINTS, VALUES = make_survey()


@pytest.fixture
def window(project):
    window = ProjectWindow()
    window.show()
    yield window
    window.close()
    window.deleteLater()


def settle(window):
    deadline = time.monotonic() + 120
    while window.busy:
        assert time.monotonic() < deadline
        QgsApplication.processEvents()
        time.sleep(0.005)
    window.grab()


def choose(box, text):
    box.setCurrentIndex(box.findText(text))
    box.activated.emit(box.currentIndex())


def test_scores_are_those_of_crossvalidate_with_the_saved_model(window, project, probes, tmp_path):
    project.addMapLayer(probes).setSubsetString("z > 18")
    choose(window.source.field, "z")
    settle(window)
    assert window.save_to(tmp_path / "model.json")
    given = {"INPUT": probes, "FIELD": "z", "OUTPUT": "TEMPORARY_OUTPUT"}
    for model in ({}, {"MODEL_FILE": tmp_path / "model.json"}):
        results = run("crossvalidate", **given, **model)
        assert results["POINTS_USED"] == (VALUES > 18).sum() < len(VALUES)
        assert window.trials.current.rmse == pytest.approx(results["RMSE"])


def test_other_layers_come_and_go_without_costing_the_trials(window, project, probes):
    project.addMapLayer(probes)
    choose(window.source.field, "z")
    settle(window)
    model = window.model
    other = project.addMapLayer(memory_layer(POINTS, name="a first one", z=VALUES))
    project.removeMapLayer(other)
    assert window.model is model and len(window.trials.kept) == 2


def test_removing_the_layer_while_it_is_read_empties_the_window(window, project):
    points = POINTS[0] + 1000 * np.random.RandomState(0).rand(5000, 2)
    layer = project.addMapLayer(memory_layer(points, z=points[:, 0] % 7))
    choose(window.source.field, "z")
    assert window.busy
    project.removeMapLayer(layer)
    settle(window)
    assert window.study is None and not window.krige.isEnabled()
    project.addMapLayer(memory_layer(POINTS, z=VALUES))
    choose(window.source.field, "z")
    settle(window)
    assert window.study.summary.startswith("60 points")


def test_what_a_refusal_asks_for_can_be_set_in_the_window(window, project, tmp_path):
    rows = np.column_stack([POINTS, np.where(np.arange(60) < 3, -9999, VALUES)])
    np.savetxt(tmp_path / "odd.csv", rows, "%.2f", ",", header="p,q,z", comments="")
    project.addMapLayer(QgsVectorLayer(str(tmp_path / "odd.csv"), "odd"))
    source = window.source
    choose(source.field, "z")
    settle(window)
    assert "X_FIELD" in window.notes.toPlainText()
    source.more.click()
    choose(source.x_field, "p")
    choose(source.y_field, "q")
    source.crs.setCrs(QgsCoordinateReferenceSystem("EPSG:32632"))
    settle(window)
    assert "NODATA" in window.notes.toPlainText()
    QTest.keyClicks(source.nodata, "-9999")
    QTest.keyClick(source.nodata, Qt.Key.Key_Return)
    settle(window)
    assert window.study.summary.startswith("57 points") and window.study.unit == "metre"


def test_censored_values_warn_against_the_dots(window, project):
    texts = [f"{value:.2f}" if value > 19 else "<19" for value in VALUES]
    project.addMapLayer(memory_layer(POINTS, z=texts))
    choose(window.source.field, "z")
    settle(window)
    assert "so fit by likelihood" in window.notes.toPlainText() and window.trials.current


def test_on_the_sphere_there_is_no_anisotropy(window, project):
    random = np.random.RandomState(0)
    lon, lat = random.uniform(-180, 180, 120), np.degrees(np.arcsin(random.uniform(-1, 1, 120)))
    values = 30 * np.cos(np.radians(lat)) + random.normal(size=120)
    project.addMapLayer(memory_layer(np.column_stack([lon, lat]), "EPSG:4326", z=values))
    choose(window.source.field, "z")
    settle(window)
    assert not (window.direction.isEnabled() or window.editor.boxes["ratio"].isEnabled())
    assert window.trials.current.rmse < window.trials.kept["Inverse distance"].rmse
    for button in (window.to_dots, window.by_likelihood):
        button.click()
        settle(window)
        assert window.trials.current.rmse < 2
    preview = window.preview.trial.preview
    truth = 30 * np.cos(np.radians(window.study.grid.points()[:, 1])).reshape(preview.shape)
    assert np.nanmean(np.abs(preview - truth)) < 2


def test_a_headless_run_never_loads_the_window():
    script = """
import os, sys, ttkriging
from qgis.core import QgsApplication
application = QgsApplication([], False)
plugin = ttkriging.classFactory(None)
plugin.initGui()
assert application.processingRegistry().algorithmById("ttkriging:zones")
print([name for name in sys.modules if ".window" in name or ".study" in name], flush=True)
os._exit(0)
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.stdout.strip() == "[]", done.stderr
