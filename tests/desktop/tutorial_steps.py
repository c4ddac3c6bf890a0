"""Runs inside the QGIS desktop: follows the tutorial, and records what it sees."""

import sys

import processing
import qgis.utils
from qgis.gui import QgsPanelWidget
from qgis.PyQt.QtCore import QEvent, QPointF, Qt
from qgis.PyQt.QtGui import QMouseEvent
from qgis.PyQt.QtTest import QTest
from qgis.PyQt.QtWidgets import (
    QAction,
    QApplication,
    QDialogButtonBox,
    QDockWidget,
    QFileDialog,
    QLineEdit,
    QListView,
    QToolBar,
    QToolButton,
)

from support.commands import ROOT
from support.in_desktop import (
    FOLDER,
    LEFT,
    click,
    fill_in,
    iface,
    loaded,
    log_of,
    open_dialog,
    photograph,
    press_run,
    project,
    seen,
    start,
)

RESOURCES = ROOT / "resources"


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


def layers():
    return [node.name() for node in project.layerTreeRoot().findLayers()]


def widget_of(dialog, name):
    return dialog.mainWidget().wrappers[name].wrappedWidget()


def run_dialog(name, dialog):
    """Presses Run, and keeps the log and the project's layers."""
    yield from photograph(f"{name}-dialog", dialog)
    worked = yield from press_run(dialog)
    seen[f"{name} log"] = log_of(dialog)
    yield from photograph(f"{name}-log", dialog)
    assert worked, seen[f"{name} log"]
    iface.messageBar().clearWidgets()
    seen[f"{name} layers"] = layers()
    yield from photograph(f"{name}-map", iface.mainWindow())


def save_trial(window, name, file):
    row = [trial for trial, _ in window.trials.rows()].index(name)
    middle = window.trials.visualItemRect(window.trials.item(row, 0)).center()
    QTest.mouseClick(window.trials.viewport(), LEFT, pos=middle)
    yield lambda: not window.busy
    seen[f"range of {name}"] = window.model.range
    yield from photograph(f"window-{file}", window)
    click(window.save)
    (chooser,) = (box for box in window.findChildren(QFileDialog) if box.isVisible())
    chooser.findChild(QLineEdit, "fileNameEdit").setText(str(FOLDER / file))
    chooser.accept()
    assert (FOLDER / f"{file}.json").exists(), window.notes.toPlainText()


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
    yield from save_trial(window, "Automatic", "phosphorus")

    # The tutorial's model is also what a dialog would fit, so another shows that it is handed on.
    yield from save_trial(window, "Least squares", "other")
    click(window.krige)
    window.close()
    outputs = {"OUTPUT": loaded(FOLDER / "single.tif"), "VARIANCE": None}
    yield from run_dialog("krige", fill_in(window.dialog, MASK=boundary.id(), **outputs))
    window.dialog.close()


def choose_maps(dialog):
    """Ticks both maps in the dialog's own list, and moves phosphorus to the top as a drop does."""
    click(widget_of(dialog, "INPUT").findChild(QToolButton))
    listed = dialog.findChild(QListView, "mSelectionList")
    panel, model = QgsPanelWidget.findParentPanel(listed), listed.model()
    items = {model.item(row).text().split()[0]: model.item(row) for row in range(model.rowCount())}
    seen["maps listed"] = list(items)
    for name in ("P_ppm", "K_ppm"):
        items[name].setCheckState(Qt.CheckState.Checked)
    model.insertRow(0, items["P_ppm"].clone())
    model.removeRow(items["P_ppm"].row())
    yield from photograph("zones-list", dialog)
    click(panel.findChild(QDialogButtonBox).button(QDialogButtonBox.StandardButton.Ok))
    yield dialog.runButton().isEnabled


def make_zones():
    dialog = open_dialog("zones")
    yield from choose_maps(dialog)
    yield from run_dialog("advice", dialog)
    project.removeMapLayer(project.mapLayersByName("Zones")[0])
    click(dialog.changeParametersButton())
    fill_in(dialog, MIN_AREA=5000, RATES="120;80;40", OUTPUT=loaded(FOLDER / "zones.gpkg"))
    prescription = widget_of(dialog, "PRESCRIPTION")
    QTest.keyClicks(prescription.findChild(QLineEdit), str(FOLDER / "rates.shp"))
    yield from run_dialog("zones", dialog)
    seen["sources"] = [layer.source() for layer in project.mapLayers().values()]
    dialog.close()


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
    other = {"MODEL_FILE": str(FOLDER / "other.json"), "OUTPUT": str(FOLDER / "other")}
    processing.run(
        "ttkriging:krigefields", {"INPUT": sheet, "FIELDS": ["P_ppm"], "MASK": boundary, **other}
    )
    project.removeMapLayers(
        [k for k, v in project.mapLayers().items() if v not in (boundary, sheet)]
    )

    dialog = open_dialog(
        "krigefields",
        INPUT=sheet.id(),
        MASK=boundary.id(),
        MODEL_FILE=str(FOLDER / "phosphorus.json"),
        OUTPUT=str(FOLDER / "maps"),
    )
    yield from run_dialog("krigefields", dialog)
    dialog.close()
    (table,) = (v for v in project.mapLayers().values() if v.providerType() == "memory")
    seen["summary"] = {row["field"]: [row["rmse"], row["range"]] for row in table.getFeatures()}
    attributes = iface.showAttributeTable(table)
    while not (attributes.isWindow() or isinstance(attributes, QDockWidget)):  # it may be docked
        attributes = attributes.parentWidget()
    attributes.resize(900, 250)
    yield from photograph("krigefields-table", attributes)
    attributes.close()

    yield from make_zones()

    assert qgis.utils.unloadPlugin("ttkriging")
    yield lambda: not iface.mainWindow().findChild(QAction, "ttkrigingModelWindow")


start(follow_the_tutorial())
