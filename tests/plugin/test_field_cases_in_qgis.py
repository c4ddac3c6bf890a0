"""The inputs that break other kriging tools, through QGIS."""

import numpy as np
import pytest
from qgis.core import (
    QgsCoordinateReferenceSystem,
    QgsProcessingException,
    QgsProcessingFeatureSourceDefinition,
    QgsVectorLayer,
)

from support import qgis_door
from support.field_algorithms import AlgorithmCases
from support.field_door import Door, assert_exact
from support.field_files import FileCases, InvarianceCases
from support.field_places import PlaceCases
from support.field_values import ValueCases
from support.safety_cases import SafetyCases
from support.small_survey import CRS, exact, make_survey
from ttkriging.plugin._projections import OsrProjections

POINTS, VALUES = make_survey()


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
        if "EXTENT" in parameters:
            xmin, ymin, xmax, ymax, *crs = parameters["EXTENT"]
            extent = f"{xmin},{xmax},{ymin},{ymax}" + "".join(f" [{code}]" for code in crs)
            parameters = {**parameters, "EXTENT": extent}
        log = qgis_door.Log()
        log.progressChanged.connect(lambda done: stop(done / 100) and log.cancel())
        return qgis_door.run(name, log, **parameters), log.lines, log.warnings

    def read_raster(self, path):
        raster = qgis_door.read_raster(path)
        crs = raster.dataset.GetProjection() or None
        return raster.cells, raster.geotransform, crs, raster.dtype, raster.metadata


@pytest.fixture
def door(tmp_path):
    return QgisDoor(tmp_path)


class TestSafety(SafetyCases):
    pass


class TestFieldCases(ValueCases, PlaceCases, FileCases, InvarianceCases, AlgorithmCases):
    @pytest.mark.parametrize("storage", ["memory", ".gpkg", ".shp", ".csv", "text"])
    def test_filters_and_selections(self, door, project, storage):
        layer = door.layer(POINTS, CRS, x=POINTS[:, 0], y=POINTS[:, 1], z=VALUES)
        if storage == "text":
            uri = f"{door.save(layer, '.csv').as_uri()}?type=csv&xField=x&yField=y&crs={CRS}"
            layer = QgsVectorLayer(uri, "probes", "delimitedtext")
        elif storage != "memory":
            layer = QgsVectorLayer(str(door.save(layer, storage)), "probes", "ogr")
        layer.setCrs(QgsCoordinateReferenceSystem(CRS))
        project.addMapLayer(layer)
        assert layer.setSubsetString("z > '19'" if storage == ".csv" else "z > 19")
        kept = VALUES > 19
        found = door.krige(layer)
        assert_exact(found, exact(POINTS[kept], VALUES[kept], found.centres()))
        layer.selectByExpression("to_real(x) > 500300")
        kept &= POINTS[:, 0] > 500_300
        found = door.krige(QgsProcessingFeatureSourceDefinition(layer.id(), True))
        assert found.counts == (np.count_nonzero(kept), 0)
        assert_exact(found, exact(POINTS[kept], VALUES[kept], found.centres()))
