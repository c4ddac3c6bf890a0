"""Runs inside the QGIS desktop (`qgis --code`): follows the tutorial, and records what it sees.

Steps are generators that yield a condition to wait for, so that QGIS keeps its own event loop.
"""

import json
import os
import sys
import time
import traceback
from pathlib import Path

import processing
import qgis.utils
from qgis.core import Qgis, QgsApplication, QgsProcessingOutputLayerDefinition, QgsProject
from qgis.PyQt.QtCore import QEvent, QPointF, Qt, QTimer
from qgis.PyQt.QtGui import QMouseEvent
from qgis.PyQt.QtTest import QTest
from qgis.PyQt.QtWidgets import (
    QAction,
    QApplication,
    QDockWidget,
    QFileDialog,
    QLineEdit,
    QTextEdit,
    QToolBar,
)

FOLDER = Path(os.environ["TTKRIGING_DESKTOP"])
RESOURCES = Path(os.environ["TTKRIGING_RESOURCES"])
LEFT = Qt.MouseButton.LeftButton
iface, project = qgis.utils.iface, QgsProject.instance()
seen = {"version": Qgis.QGIS_VERSION, "errors": []}


def click(button):
    assert button.isEnabled() and button.isVisible(), button.text()
    QTest.mouseClick(button, LEFT)


def choose(box, text):
    index = box.findText(text)
    assert index >= 0, text
    box.setCurrentIndex(index)
    box.activated.emit(index)


def drag(panel, handle, dx, dy):
    start = panel.handles()[handle]
    end, plain = start + QPointF(dx, dy), Qt.KeyboardModifier.NoModifier
    kinds = QEvent.Type.MouseButtonPress, QEvent.Type.MouseMove, QEvent.Type.MouseButtonRelease
    for kind, place in zip(kinds, (start, end, end)):
        QApplication.sendEvent(panel, QMouseEvent(kind, place, LEFT, LEFT, plain))


def photograph(name, widget):
    until = time.monotonic() + 0.4
    yield lambda: time.monotonic() > until and not iface.mapCanvas().isDrawing()
    widget.grab().save(str(FOLDER / f"{name}.png"))


def layers():
    return [node.name() for node in project.layerTreeRoot().findLayers()]


def loaded(path):
    return QgsProcessingOutputLayerDefinition(str(path), project)


def run_dialog(name, dialog, **values):
    """Fills in the dialog's own widgets, presses Run, and keeps the log."""
    dialog.resize(820, 560)
    dialog.show()
    for key, value in values.items():
        wrapper = dialog.mainWidget().wrappers[key]
        wrapper.setParameterValue(value, processing.tools.dataobjects.createContext())
    yield from photograph(f"{name}-dialog", dialog)
    finished = []
    dialog.algorithmFinished.connect(lambda worked, results: finished.append(worked))
    click(dialog.runButton())
    yield lambda: finished and dialog.runButton().isEnabled()
    seen[f"{name} log"] = dialog.findChild(QTextEdit, "txtLog").toPlainText()
    yield from photograph(f"{name}-log", dialog)
    assert finished == [True], seen[f"{name} log"]
    dialog.close()
    iface.messageBar().clearWidgets()
    seen[f"{name} layers"] = layers()
    yield from photograph(f"{name}-map", iface.mainWindow())


def use_the_window(boundary):
    assert "ttkriging.plugin.window._window" not in sys.modules
    action = iface.mainWindow().findChild(QAction, "ttkrigingModelWindow")
    menus = [entry.menu() for entry in iface.pluginMenu().actions() if entry.menu()]
    assert any(action in menu.actions() for menu in menus)
    click(iface.pluginToolBar().widgetForAction(action))
    (window,) = (w for w in QApplication.topLevelWidgets() if type(w).__name__ == "ProjectWindow")
    window.resize(1180, 690)

    def idle():
        return not window.busy

    seen["first choice"] = window.source.layer.currentText(), window.source.field.currentText()
    yield from photograph("window-empty", window)
    choose(window.source.field, "sample")
    yield idle
    seen["complaint"] = window.notes.toPlainText()
    yield from photograph("window-refusal", window)
    choose(window.source.field, "P_ppm")
    yield idle
    yield from photograph("window-first", window)
    choose(window.transform, "log")
    yield idle
    click(window.to_dots)
    yield idle
    drag(window.variogram, "nugget", 0, -70)
    yield idle
    click(window.keep)
    choose(window.direction, "Four directions")
    yield from photograph("window-directions", window)
    choose(window.direction, "All together")
    seen["trials"] = {name: trial.rmse for name, trial in window.trials.rows()}
    cell = window.trials.item(list(seen["trials"]).index("Least squares"), 0)
    QTest.mouseClick(
        window.trials.viewport(), LEFT, pos=window.trials.visualItemRect(cell).center()
    )
    yield idle
    seen["range"] = window.model.range
    yield from photograph("window", window)

    click(window.save)
    chooser = window.findChild(QFileDialog)
    yield from photograph("window-save", chooser)
    chooser.findChild(QLineEdit, "fileNameEdit").setText(str(FOLDER / "phosphorus"))
    chooser.accept()
    assert (FOLDER / "phosphorus.json").exists(), window.notes.toPlainText()
    click(window.krige)
    window.close()
    outputs = {"OUTPUT": loaded(FOLDER / "single.tif"), "VARIANCE": None}
    yield from run_dialog("krige", window.dialog, MASK=boundary.id(), **outputs)


def follow_the_tutorial():
    iface.mainWindow().setGeometry(0, 0, 1180, 690)
    for dock in iface.mainWindow().findChildren(QDockWidget):
        dock.setVisible(dock.objectName() == "Layers")
    for bar in iface.mainWindow().findChildren(QToolBar):
        if bar.parent() is iface.mainWindow():  # on this small screen they would hide each other
            bar.setVisible(
                bar in (iface.fileToolBar(), iface.mapNavToolToolBar(), iface.pluginToolBar())
            )
    outline = RESOURCES / "soil_moisture_synthetic_field.geojson"
    boundary = iface.addVectorLayer(str(outline), "", "ogr")
    sheet = iface.addVectorLayer(str(RESOURCES / "lab_sheet_synthetic.csv"), "", "ogr")
    yield from photograph("start", iface.mainWindow())
    yield from use_the_window(boundary)
    project.removeMapLayers(
        [k for k, v in project.mapLayers().items() if v not in (boundary, sheet)]
    )

    yield from run_dialog(
        "krigefields",
        processing.createAlgorithmDialog("ttkriging:krigefields"),
        INPUT=sheet.id(),
        MASK=boundary.id(),
        MODEL_FILE=str(FOLDER / "phosphorus.json"),
        OUTPUT=str(FOLDER / "maps"),
    )
    (table,) = (v for v in project.mapLayers().values() if v.providerType() == "memory")
    seen["summary"] = {row["field"]: [row["rmse"], row["range"]] for row in table.getFeatures()}
    attributes = iface.showAttributeTable(table).window()
    attributes.resize(900, 250)
    yield from photograph("krigefields-table", attributes)
    attributes.close()

    files = {Path(layer.source()).name: key for key, layer in project.mapLayers().items()}
    maps = [files["P_ppm.tif"], files["K_ppm.tif"]]
    dialog = processing.createAlgorithmDialog("ttkriging:zones")
    yield from run_dialog("advice", dialog, INPUT=maps)
    project.removeMapLayer(project.mapLayersByName("Zones")[0])
    yield from run_dialog(
        "zones",
        processing.createAlgorithmDialog("ttkriging:zones"),
        INPUT=maps,
        MIN_AREA=5000,
        RATES="120;80;40",
        OUTPUT=loaded(FOLDER / "zones.gpkg"),
        PRESCRIPTION=loaded(FOLDER / "rates.shp"),
    )

    assert qgis.utils.unloadPlugin("ttkriging")
    yield lambda: not iface.mainWindow().findChild(QAction, "ttkrigingModelWindow")


def drive(steps, condition=lambda: True, since=None):
    since = since or time.monotonic()
    try:
        if condition():
            condition, since = next(steps), None
        elif time.monotonic() - since > 120:
            steps.throw(TimeoutError())
    except BaseException as error:
        if not isinstance(error, StopIteration):
            seen["errors"].append(traceback.format_exc())
        (FOLDER / "seen.json").write_text(json.dumps(seen, indent=1))
        project.setDirty(False)
        iface.actionExit().trigger()
    else:
        QTimer.singleShot(30, lambda: drive(steps, condition, since))


sys.excepthook = lambda *error: seen["errors"].append("".join(traceback.format_exception(*error)))
QgsApplication.setAttribute(Qt.ApplicationAttribute.AA_DontUseNativeDialogs)
QTimer.singleShot(0, lambda: drive(follow_the_tutorial()))
