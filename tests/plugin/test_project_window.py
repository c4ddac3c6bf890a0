"""The model window on a project's layers, which may change under it."""

import ast
import gc
import os
import subprocess
import sys
import time
from pathlib import Path
from types import SimpleNamespace
from zipfile import ZipFile

import numpy as np
import pytest
from qgis.core import (
    QgsApplication,
    QgsCoordinateReferenceSystem,
    QgsGeometry,
    QgsPointXY,
    QgsProcessingUtils,
    QgsVectorLayer,
)
from qgis.PyQt.QtCore import QRect, Qt
from qgis.PyQt.QtGui import QImage
from qgis.PyQt.QtTest import QTest
from qgis.PyQt.QtWidgets import QApplication

from support.qgis_door import memory_layer, read_raster, run
from support.small_survey import make_survey
from ttkriging.core import Model, Structure, load_model
from ttkriging.plugin.window._edits import edited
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


def test_a_filter_is_followed_with_the_same_settings_and_holds(window, project, probes):
    project.addMapLayer(probes)
    choose(window.source.field, "z")
    settle(window)
    choose(window.trend, "linear")
    settle(window)
    window.edit(Model.single("exponential", 3, 200, 0.5))
    window.editor.holds["nugget"].setChecked(True)
    probes.setSubsetString("z > 18")
    assert not window.krige.isEnabled()
    settle(window)
    assert len(window.trials.current.validation.observed) == (VALUES > 18).sum()
    assert (window.trend.currentText(), window.model.nugget) == ("linear", 0.5)
    assert window.krige.isEnabled() and "read again" in window.notes.toPlainText()
    probes.setSubsetString("z > 1000")
    settle(window)
    assert window.study is None and not window.krige.isEnabled() and window.notes.isVisible()
    probes.setSubsetString("")
    settle(window)
    assert window.study.summary.startswith("60 points") and window.trials.current


def test_edits_are_followed_and_only_new_points_cost_the_trials(window, project):
    earlier = project.addMapLayer(memory_layer(POINTS, name="earlier", z=VALUES))
    layer = project.addMapLayer(memory_layer(POINTS, z=VALUES, note=VALUES))
    window.source.offer(layer)
    choose(window.source.field, "z")

    def observed():
        settle(window)
        return window.trials.current.validation.observed

    assert observed().max() == VALUES.max()
    earlier.setSubsetString("z > 18")
    assert not window.busy
    model, (first, second, *_) = window.model, layer.allFeatureIds()
    layer.startEditing()
    layer.changeAttributeValue(first, 1, 0.0)
    assert len(observed()) == 60 and window.model is model
    layer.changeAttributeValue(first, 0, 30.0)
    assert observed().max() == 30
    layer.undoStack().undo()
    assert observed().max() == VALUES.max()
    layer.changeGeometry(first, QgsGeometry.fromPointXY(QgsPointXY(501_050, 5_500_400)))
    assert len(observed()) == 60 and window.study.places[:, 0].max() == 501_050
    layer.rollBack()
    assert len(observed()) == 60 and window.study.places[:, 0].max() < 501_000
    layer.startEditing()
    layer.deleteFeature(second)
    assert len(observed()) == 59
    model = window.model
    layer.commitChanges()
    assert len(observed()) == 59 and window.model is model
    layer.startEditing()
    layer.deleteAttribute(0)
    settle(window)
    assert window.study is None
    layer.rollBack()


def test_a_new_crs_of_the_layer_is_followed(window, project, probes):
    project.addMapLayer(probes)
    choose(window.source.field, "z")
    settle(window)
    probes.setCrs(QgsCoordinateReferenceSystem("EPSG:2263"))
    settle(window)
    assert "foot" in window.study.unit


TYPED = Model.single("matern", 0.0123456789, 321.5, 0.00025, 1.5, azimuth=30, ratio=0.5)
NESTED = Model((Structure("gaussian", 0.01, 400), Structure("spherical", 0.002, 100)), 0.0005)
TINY = Model.single("exponential", 1e-13, 300, 1e-14)
MODEL_NAMES = ("PARTIAL_SILL", "RANGE", "NUGGET", "SMOOTHNESS", "AZIMUTH", "RATIO", "MODEL_FILE")


def krige_dialog(window, project, model):
    project.addMapLayer(memory_layer(POINTS, z=VALUES, other=100 * VALUES[::-1]))
    choose(window.source.field, "z")
    settle(window)
    choose(window.transform, "log")
    settle(window)
    window.edit(model)
    settle(window)
    return press_krige(window)


def press_krige(window):
    with pytest.MonkeyPatch.context() as patch:  # without the desktop, a dialog has no parent
        patch.setattr("processing.tools.general.iface", SimpleNamespace(mainWindow=lambda: None))
        window.krige.click()
    return window.dialog


def model_in(dialog):
    values = {name: w.parameterValue() for name, w in dialog.mainWidget().wrappers.items()}
    given = {name: values[name] for name in MODEL_NAMES if values[name]}
    return {"MODEL": values["MODEL"], "TRANSFORM": values["TRANSFORM"], **given}


@pytest.mark.parametrize("model", [TYPED, NESTED, TINY], ids=["typed", "nested", "tiny"])
def test_the_dialog_shows_the_model_and_needs_no_temporary_file(window, project, model, tmp_path):
    dialog = krige_dialog(window, project, model)
    given, wrappers = model_in(dialog), dialog.mainWidget().wrappers
    assert all(wrappers[name].wrappedWidget().isVisible() for name in given)
    assert f"Model for z, log: {model.family}" in dialog.messageBar().currentItem().text()
    assert ("MODEL_FILE" in given) == (model is not TYPED)
    if path := given.get("MODEL_FILE"):
        assert Path(QgsApplication.qgisSettingsDirPath()) in Path(path).parents
        assert Path(QgsProcessingUtils.tempFolder()) not in Path(path).parents
        assert (load_model(path).model, load_model(path).field_name) == (model, "z")
    values, context = dialog.createProcessingParameters(), dialog.mainWidget().processing_context
    entry = dialog.algorithm().asPythonCommand(values, context)  # as the History keeps it
    values = {**ast.literal_eval(entry[entry.index("{") : -1]), "INPUT": values["INPUT"]}
    dialog.close()
    assert window.save_to(tmp_path / "model.json")
    saved = {"INPUT": values["INPUT"], "FIELD": "z", "MODEL_FILE": tmp_path / "model.json"}
    maps = []
    for number, case in enumerate((values, {**saved, "CLIP": "survey"})):
        path = tmp_path / f"{number}.tif"
        run("krige", **{**case, "CELL_SIZE": 50, "OUTPUT": path, "VARIANCE": None})
        maps.append(read_raster(path).cells)
    np.testing.assert_allclose(*maps, rtol=1e-6)


@pytest.mark.parametrize("model", [TYPED, NESTED], ids=["typed", "nested"])
def test_the_model_in_the_dialog_belongs_to_its_field_and_scale(window, project, model):
    dialog = krige_dialog(window, project, model)
    window.close()
    gc.collect()
    first, panel = model_in(dialog), dialog.mainWidget()
    second = project.addMapLayer(memory_layer(POINTS, name="second", z=VALUES))
    assert model_in(dialog) == first
    for name, value, transform in (
        ("FIELD", "other", "none"),
        ("TRANSFORM", "normal_score", "normal_score"),
        ("TARGET_CRS", QgsCoordinateReferenceSystem("EPSG:2263"), "log"),
    ):
        before = panel.wrappers[name].parameterValue()
        panel.wrappers[name].setParameterValue(value, panel.processing_context)
        assert model_in(dialog) == {"MODEL": "auto", "TRANSFORM": transform}
        assert "taken out" in dialog.messageBar().currentItem().text()
        panel.wrappers[name].setParameterValue(before, panel.processing_context)
        assert model_in(dialog) == first
    panel.wrappers["INPUT"].setParameterValue(second.id(), panel.processing_context)
    assert model_in(dialog) == {"MODEL": "auto", "TRANSFORM": "none"}
    dialog.close()


@pytest.fixture(params=["default", "Night Mapping", "Blend of Gray"])
def theme(request):
    palette = QApplication.palette()
    assert request.param in QgsApplication.uiThemes()
    QgsApplication.setUITheme(request.param)
    yield request.param
    QgsApplication.setUITheme("default")
    QApplication.setPalette(palette)


def luminance(image):
    """Relative luminance as in WCAG 2, of each pixel."""
    image = image.convertToFormat(QImage.Format.Format_RGBA8888)
    pixels = np.frombuffer(image.constBits().asstring(image.sizeInBytes()), np.uint8).reshape(-1, 4)
    assert (pixels[:, 3] == 255).all()
    return (pixels[:, :3] / 255) ** 2.2 @ [0.2126, 0.7152, 0.0722]


def test_plot_text_is_readable_in_every_theme(theme, window, project, probes):
    project.addMapLayer(probes)
    choose(window.source.field, "z")
    settle(window)
    whole = window.grab().toImage()
    for panel in (window.variogram, window.histogram, window.validation, window.preview):
        corner = panel.mapTo(window, panel.rect().topLeft())
        title = QRect(4, 4, panel.width() // 4, panel.line + 4)
        labels = QRect(4, panel.height() - 2 * panel.line, panel.width() - 8, 2 * panel.line - 4)
        if panel is window.preview:  # beside its colour bar
            labels.setWidth(panel.width() // 4)
        for strip in (title, labels):
            found = luminance(whole.copy(strip.translated(corner))) + 0.05
            assert found.max() / found.min() > 4.5, (panel.title, strip)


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


def test_a_lab_sheet_is_placed_by_its_locations(window, project, tmp_path):
    names = [f"s{number}" for number in range(60)]
    lines = ["sample,z", *(f"{name},{value}" for name, value in zip(names, VALUES))]
    (tmp_path / "sheet.csv").write_text("\n".join(lines))
    project.addMapLayer(QgsVectorLayer(str(tmp_path / "sheet.csv"), "sheet"))
    points = project.addMapLayer(memory_layer(POINTS[::-1], sample=names[::-1]))
    choose(window.source.field, "z")
    settle(window)
    assert "LOCATIONS" in window.notes.toPlainText()
    window.source.more.click()
    window.source.locations.setLayer(points)
    settle(window)
    found = zip(window.study.places.tolist(), window.trials.current.validation.observed)
    assert sorted(found) == sorted(zip(POINTS.tolist(), VALUES))
    points.setSubsetString("sample <> 's7'")
    settle(window)
    assert window.study.summary.startswith("59 points")
    dialog = press_krige(window)
    assert dialog.createProcessingParameters()["LOCATIONS"] == points.id()
    dialog.close()
    window.source.offer(points)
    assert window.source.locations.currentLayer() is None and window.study is None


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


SOIL_FIELDS = ("BB.250", "BB.30_1", "BB.51", "G.150", "MWP.36", "SC.50")
PUBLIC = {
    "clouds_simulated.csv": "observed",
    "conductivity_middelkerke.dat": "Cond.3 [mS/m]",
    "cook_farm/probes_2011.csv": "vwc_30cm",
    "cook_farm/profiles.csv": "ph",
    "kona_surveys.csv": "Moisture",
    "meuse.csv": "zinc",
    "meuse_grid.csv": "dist",
    "meuse_gstat.csv": "ordinary",
    **{f"moisture_{part}.csv": "moisture" for part in ("2k", "64k", "check")},
    "pm10_2005.csv": "pm10",
    **{f"soil_fields/{name}.csv": "SOC_target" for name in SOIL_FIELDS},
    "swiss_rainfall.csv": "rainfall",
    "tracks/barley.csv": "Yield",
    "tracks/basswood_2007_2010.csv": "yield",
    "tracks/conductivity_potatoes.csv": "HCP0.72f10000h0",
    "tracks/deere_soybeans.zip": "VRYIELDVOL",
    "tracks/wheat_montana.csv": "yield",
    "yield_basswood.csv": "yield",
    "yield_gartner.csv": "yield",
}


def public_layer(path):
    """The layer as QGIS's Data Source Manager would add it."""
    if path.suffix == ".dat":
        return QgsVectorLayer(f"{path.as_uri()}?delimiter=%5Ct&geomType=none", "", "delimitedtext")
    if path.suffix == ".zip":
        with ZipFile(path) as archive:
            (member,) = (name for name in archive.namelist() if name.endswith(".shp"))
        return QgsVectorLayer(f"/vsizip/{path}/{member}")
    return QgsVectorLayer(str(path))


@pytest.mark.skipif(not os.environ.get("TTKRIGING_FULL"), reason="only in the full run")
@pytest.mark.parametrize("name", PUBLIC)
def test_every_public_survey_is_previewed_and_scored(window, project, shared_data, name, tmp_path):
    layer = public_layer(shared_data / name)
    layer.setName(name)
    project.addMapLayer(layer)
    window.resize(1180, 690)
    choose(window.source.field, PUBLIC[name])
    settle(window)
    window.grab().save(str(tmp_path / f"{Path(name).stem}.png"))
    assert list(window.trials.kept) == ["Automatic", "Inverse distance"], window.notes.toPlainText()
    window.edit(edited(window.model, range=window.model.range / 2))
    settle(window)
    assert window.preview.trial.model is window.model and window.variogram.dots is not None
    for _, trial in window.trials.rows():
        shown = trial.preview[np.isfinite(trial.preview)]
        assert len(shown) > 0.1 * trial.preview.size and np.ptp(shown) > 0
        assert 0 < trial.rmse < 2 * np.std(trial.validation.observed)
    assert "Traceback" not in window.notes.toPlainText()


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
