"""Run by `qgis --code`: reruns onto layers that are being drawn, and writes what it then sees."""

import json
import os
import sys
import traceback
from pathlib import Path

import qgis.utils
from qgis.core import QgsProcessingOutputLayerDefinition, QgsProject, QgsVectorLayer
from qgis.PyQt.QtCore import QEventLoop, QTimer
from qgis.PyQt.QtWidgets import QApplication

FOLDER = Path(os.environ["RERUN_FOLDER"])
sys.path += os.environ["RERUN_PATH"].split(os.pathsep)


def pause():
    loop = QEventLoop()
    QTimer.singleShot(100, loop.quit)
    loop.exec()


def run(name, file, **values):
    import processing
    from processing.tools.dataobjects import createContext

    from support.small_survey import MODEL

    output = QgsProcessingOutputLayerDefinition(str(FOLDER / file), QgsProject.instance())
    dialog = processing.createAlgorithmDialog(f"ttkriging:{name}")
    dialog.show()
    for key, value in {**MODEL, **values, "OUTPUT": output}.items():
        dialog.mainWidget().wrappers[key].setParameterValue(value, createContext())
    qgis.utils.iface.mapCanvas().refreshAllLayers()
    dialog.runAlgorithm()
    while not dialog.runButton().isEnabled():
        pause()


def observe():
    from support.disk import windows_locks

    iface, project = qgis.utils.iface, QgsProject.instance()
    qgis.utils.loadPlugin("ttkriging")
    qgis.utils.startPlugin("ttkriging")
    uri = f"{(FOLDER / 'probes.csv').as_uri()}?xField=x&yField=y&crs=EPSG:32632"
    project.addMapLayer(QgsVectorLayer(uri, "probes", "delimitedtext"))
    cube = {"LEVEL_FIELD": "day", "LEVEL_RANGE": 3, "COUPLING": "metric", "VARIANCE": None}
    with windows_locks():
        for field in ("ph", "clay"):
            run("krigecube", "cube.tif", FIELD=field, CELL_SIZE=50, **cube)
            run("crossvalidate", "errors.gpkg", FIELD=field, REPORT=None)
            if field == "ph":
                iface.showAttributeTable(project.mapLayersByName("ph residuals")[0])
    controller = iface.mapCanvas().temporalController()
    controller.setCurrentFrameNumber(1)
    nodes = project.layerTreeRoot().findLayers()
    legend = iface.layerTreeView().layerTreeModel().layerLegendNodes(nodes[-1])
    tables = [w for w in QApplication.allWidgets() if w.inherits("QgsAttributeTableDialog")]
    return {
        "layers": [node.name() for node in nodes],
        "least": min(feature["estimate"] for feature in nodes[0].layer().getFeatures()),
        "frames": controller.totalFrameCount(),
        "legend": legend[0].data(0),
        "tables": len(tables),
    }


def main():
    try:
        seen = observe()
    except BaseException:
        seen = traceback.format_exc()
    (FOLDER / "seen.json").write_text(json.dumps(seen))
    os._exit(0)


QTimer.singleShot(0, main)
