"""Field cases that only QGIS has; `tests/doors` has those of both doors."""

import numpy as np
import pytest
from qgis.core import (
    QgsCoordinateReferenceSystem,
    QgsProcessingFeatureSourceDefinition,
    QgsVectorLayer,
)

from support.field_door import assert_exact
from support.small_survey import CRS, exact, make_survey

POINTS, VALUES = make_survey()


@pytest.mark.parametrize("storage", ["memory", ".gpkg", ".shp", ".csv", "text"])
def test_filters_and_selections(door, project, storage):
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
