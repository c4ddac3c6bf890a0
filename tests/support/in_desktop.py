"""For scripts that run inside the QGIS desktop (`qgis --code`), and record what they see.

Steps are generators that yield a condition to wait for, so that QGIS keeps its own event loop.
"""

import gc
import json
import os
import sys
import time
import traceback
from pathlib import Path

import processing
import qgis.utils
from qgis.core import Qgis, QgsApplication, QgsProcessingOutputLayerDefinition, QgsProject
from qgis.PyQt.QtCore import Qt, QTimer
from qgis.PyQt.QtTest import QTest
from qgis.PyQt.QtWidgets import QTextEdit

FOLDER = Path(os.environ["TTKRIGING_DESKTOP"])
LEFT = Qt.MouseButton.LeftButton
iface, project = qgis.utils.iface, QgsProject.instance()
seen = {"version": Qgis.QGIS_VERSION, "errors": []}


def click(button):
    assert button.isEnabled() and button.isVisible(), button.text()
    QTest.mouseClick(button, LEFT)


def photograph(name, widget):
    until = time.monotonic() + 0.4
    yield lambda: time.monotonic() > until and not iface.mapCanvas().isDrawing()
    widget.grab().save(str(FOLDER / f"{name}.png"))


def loaded(path):
    return QgsProcessingOutputLayerDefinition(str(path), project)


def fill_in(dialog, **values):
    """Shows the dialog, with these values in its own widgets."""
    dialog.resize(820, 560)
    dialog.show()
    for key, value in values.items():
        wrapper = dialog.mainWidget().wrappers[key]
        wrapper.setParameterValue(value, processing.tools.dataobjects.createContext())
    return dialog


def open_dialog(name, **values):
    return fill_in(processing.createAlgorithmDialog(f"ttkriging:{name}"), **values)


def log_of(dialog):
    return dialog.findChild(QTextEdit, "txtLog").toPlainText()


def press_run(dialog):
    """Waits for the run's end, and returns whether it worked."""
    finished = []
    dialog.algorithmFinished.connect(lambda worked, results: finished.append(worked))
    click(dialog.runButton())
    yield dialog.runButton().isEnabled
    return finished == [True]


def start(steps):
    """Follows the steps once QGIS is up, saves `seen`, and quits."""
    sys.excepthook = qgis.utils.showException = _note_error
    QgsApplication.setAttribute(Qt.ApplicationAttribute.AA_DontUseNativeDialogs)
    QTimer.singleShot(0, lambda: _drive(steps))


def _note_error(kind, error, trace, *_, **__):
    seen["errors"].append("".join(traceback.format_exception(kind, error, trace)))


def _quit():
    gc.collect()  # QGIS crashes if a closed dialog's layers outlive GDAL
    (FOLDER / "seen.json").write_text(json.dumps(seen, indent=1))
    project.setDirty(False)
    iface.actionExit().trigger()


def _drive(steps, condition=lambda: True, since=None):
    since = since or time.monotonic()
    try:
        if condition():
            condition, since = next(steps), None
        elif time.monotonic() - since > 120:
            steps.throw(TimeoutError())
    except BaseException as error:
        if not isinstance(error, StopIteration):
            seen["errors"].append(traceback.format_exc())
        QTimer.singleShot(30, _quit)
    else:
        QTimer.singleShot(30, lambda: _drive(steps, condition, since))
