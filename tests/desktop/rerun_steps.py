"""Runs inside the QGIS desktop: reruns onto layers that are being drawn."""

from qgis.core import QgsVectorLayer
from qgis.PyQt.QtWidgets import QApplication

from support.disk import windows_locks
from support.in_desktop import (
    FOLDER,
    iface,
    loaded,
    log_of,
    open_dialog,
    press_run,
    project,
    seen,
    start,
)
from support.small_survey import MODEL


def run(name, file, **values):
    dialog = open_dialog(name, **MODEL, **values, OUTPUT=loaded(FOLDER / file))
    iface.mapCanvas().refreshAllLayers()
    assert (yield from press_run(dialog)), log_of(dialog)
    dialog.close()


def steps():
    uri = f"{(FOLDER / 'probes.csv').as_uri()}?xField=x&yField=y&crs=EPSG:32632"
    project.addMapLayer(QgsVectorLayer(uri, "probes", "delimitedtext"))
    cube = {"LEVEL_FIELD": "day", "LEVEL_RANGE": 3, "COUPLING": "metric", "VARIANCE": None}
    with windows_locks():
        for field in ("ph", "clay"):
            yield from run("krigecube", "cube.tif", FIELD=field, CELL_SIZE=50, **cube)
            yield from run("crossvalidate", "errors.gpkg", FIELD=field, REPORT=None)
            if field == "ph":
                iface.showAttributeTable(project.mapLayersByName("ph residuals")[0])
    controller = iface.mapCanvas().temporalController()
    controller.setCurrentFrameNumber(1)
    nodes = project.layerTreeRoot().findLayers()
    legend = iface.layerTreeView().layerTreeModel().layerLegendNodes(nodes[-1])
    tables = [w for w in QApplication.allWidgets() if w.inherits("QgsAttributeTableDialog")]
    seen["after"] = {
        "layers": [node.name() for node in nodes],
        "least": min(feature["estimate"] for feature in nodes[0].layer().getFeatures()),
        "frames": controller.totalFrameCount(),
        "legend": legend[0].data(0),
        "tables": len(tables),
    }


start(steps())
