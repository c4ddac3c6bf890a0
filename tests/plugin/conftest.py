"""Every test here runs in real QGIS."""

import gc

import pytest
from osgeo import gdal
from qgis.core import QgsApplication, QgsProject
from qgis.PyQt.QtCore import QEvent

from support import qgis_door
from support.small_survey import make_survey


@pytest.fixture(scope="session", autouse=True)
def in_qgis(qgis_app):
    """Starts QGIS for the tests that do not ask for it."""


@pytest.fixture
def project():
    """The current project, emptied afterwards."""
    # A collection can start on a job's thread or inside a signal, and would destroy dialogs there.
    gc.collect()
    gc.disable()
    yield QgsProject.instance()
    QgsApplication.processEvents()
    QgsApplication.sendPostedEvents(None, QEvent.Type.DeferredDelete)
    QgsProject.instance().clear()
    gc.collect()
    gc.enable()


@pytest.fixture(params=[gdal.UseExceptions, gdal.DontUseExceptions], ids=["raising", "silent"])
def either_gdal_mode(request):
    """Any plugin can turn GDAL's exceptions on or off for all of QGIS."""
    restore = gdal.UseExceptions if gdal.GetUseExceptions() else gdal.DontUseExceptions
    request.param()
    yield
    restore()


@pytest.fixture
def probes():
    """The small survey as a memory layer, with its values in `z`."""
    points, values = make_survey()
    return qgis_door.memory_layer(points, z=values)
