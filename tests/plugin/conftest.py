"""Every test here runs in real QGIS."""

import pytest
from qgis.core import QgsProject

from support import qgis_door
from support.small_survey import make_survey


@pytest.fixture(scope="session", autouse=True)
def in_qgis(qgis_app):
    """Starts QGIS for the tests that do not ask for it."""


@pytest.fixture
def project():
    """The current project, emptied afterwards."""
    yield QgsProject.instance()
    QgsProject.instance().clear()


@pytest.fixture
def probes():
    """The small survey as a memory layer, with its values in `z`."""
    points, values = make_survey()
    return qgis_door.memory_layer(points, z=values)
