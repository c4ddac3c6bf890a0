"""Runs inside the QGIS desktop: installs the ZIP twice, and turns the plugin off during a run."""

import json
import sys

import pyplugin_installer
import qgis.utils
from qgis.core import QgsApplication
from qgis.PyQt.QtWidgets import QAction

from support.in_desktop import FOLDER, click, iface, log_of, open_dialog, press_run, seen, start

RUNS = json.loads((FOLDER / "runs.json").read_text())
registry = QgsApplication.processingRegistry()


def install():
    pyplugin_installer.instance().installFromZipFile(str(FOLDER / "ttkriging.zip"))


def modules():
    return {module for name, module in sys.modules.items() if name.startswith("ttkriging")}


def run(stage, name):
    """Through the dialog, whose outputs go to the stage's folder."""
    given, outputs = RUNS[name]
    (FOLDER / stage).mkdir(exist_ok=True)
    places = {key: str(FOLDER / stage / file) for key, file in outputs.items()}
    dialog = open_dialog(name, **given, **places)
    assert (yield from press_run(dialog)), log_of(dialog)
    dialog.close()


def turn_off_during_a_run():
    (FOLDER / "kept.tif").write_text("the earlier map")
    slow = {"CELL_SIZE": 0.1, "OUTPUT": str(FOLDER / "kept.tif")}
    dialog = open_dialog("krige", **{**RUNS["krige"][0], **slow})
    click(dialog.runButton())
    yield lambda: any(FOLDER.glob(".ttkriging*/*/kept.tif")) or dialog.runButton().isEnabled()
    assert not dialog.runButton().isEnabled(), "the run ended too soon"
    assert qgis.utils.unloadPlugin("ttkriging")
    seen["left by the run"] = [path.name for path in FOLDER.glob(".ttkriging*")]
    yield dialog.runButton().isEnabled
    seen["cancelled log"] = log_of(dialog)
    seen["provider when off"] = registry.providerById("ttkriging") is not None
    return dialog


def steps():
    install()
    yield from run("first", "krige")
    before = modules()
    install()
    seen["surviving modules"] = [module.__name__ for module in before & modules()]
    seen["algorithms"] = [a.name() for a in registry.providerById("ttkriging").algorithms()]
    for name in RUNS:
        yield from run("second", name)

    stale = yield from turn_off_during_a_run()
    assert qgis.utils.loadPlugin("ttkriging") and qgis.utils.startPlugin("ttkriging")
    click(stale.changeParametersButton())
    seen["stale dialog ran"] = yield from press_run(stale)
    seen["stale log"] = log_of(stale)
    stale.close()
    yield from run("third", "krige")
    seen["buttons"] = len(iface.mainWindow().findChildren(QAction, "ttkrigingModelWindow"))


start(steps())
