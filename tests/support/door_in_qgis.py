"""Real QGIS behind the `qgis_app` and `door` fixtures."""

import sys
from pathlib import Path

import pytest
from qgis.core import QgsApplication, QgsProcessingException, QgsProject, QgsVectorLayer

import ttkriging
from support import qgis_door
from support.field_door import Door
from ttkriging.plugin._projections import OsrProjections

_alive = []  # QGIS can crash if Python tears these down in its own order


def running_qgis(tmp_path_factory):
    """Yields one real QGIS, in a profile of its own, with the plugin loaded."""
    with pytest.MonkeyPatch.context() as patch:
        profile = str(tmp_path_factory.mktemp("profile"))
        for variable in ("XDG_DATA_HOME", "XDG_CONFIG_HOME", "QGIS_CUSTOM_CONFIG_PATH"):
            patch.setenv(variable, profile)
        app = QgsApplication([], True, profile)
        app.initQgis()
    sys.path.append(str(Path(app.pkgDataPath(), "python", "plugins")))
    from processing.core.Processing import Processing

    Processing.initialize()
    plugin = ttkriging.classFactory(None)
    plugin.initProcessing()
    _alive.extend([app, plugin])
    yield app
    QgsProject.instance().clear()
    plugin.unload()


class QgisDoor(Door):
    Refusal = Cancelled = QgsProcessingException
    projections = OsrProjections()

    def layer(self, shapes, crs, kind="Point", **columns):
        return qgis_door.memory_layer(shapes, crs, kind, **columns)

    def save(self, layer, suffix):
        return qgis_door.save_layer(layer, self.path(suffix))

    def ways_to_pass(self, path):
        """As a path, and as the layers that dropping it on QGIS or its text dialog give."""
        layers = [QgsVectorLayer(str(path), "table", "ogr")]
        if path.suffix == ".csv":
            uri = f"{path.as_uri()}?type=csv&geomType=none"
            layers.append(QgsVectorLayer(uri, "table", "delimitedtext"))
        return [path, *(layer for layer in layers if layer.isValid())]

    def write_raster(self, *arguments):
        return qgis_door.write_raster(self.path(".tif"), *arguments)

    def run(self, name, parameters, stop=lambda done: False):
        log = qgis_door.Log()
        log.progressChanged.connect(lambda done: stop(done / 100) and log.cancel())
        return qgis_door.run(name, log, **parameters), log.lines, log.warnings

    def read_raster(self, path):
        raster = qgis_door.read_raster(path)
        crs = raster.dataset.GetProjection() or None
        return raster.cells, raster.geotransform, crs, raster.dtype, raster.metadata
