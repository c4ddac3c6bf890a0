"""One real QGIS for the whole suite, in a profile of its own, with the plugin loaded."""

import sys
from pathlib import Path

import pytest
from qgis.core import QgsApplication, QgsProject

import ttkriging
from support.qgis_door import memory_layer
from support.small_survey import make_survey

_alive = []  # QGIS can crash if Python tears these down in its own order


@pytest.fixture(scope="session", autouse=True)
def qgis_app(tmp_path_factory):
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


@pytest.fixture
def project():
    """The current project, emptied afterwards."""
    yield QgsProject.instance()
    QgsProject.instance().clear()


@pytest.fixture
def probes():
    """The small survey as a memory layer, with its values in `z`."""
    points, values = make_survey()
    return memory_layer(points, z=values)
