"""fillcube on a layer of the project, and its result under the temporal controller."""

import numpy as np
from qgis.core import (
    QgsDateTimeRange,
    QgsProcessingOutputLayerDefinition,
    QgsRasterLayer,
    QgsRasterRange,
)
from qgis.PyQt.QtCore import QDateTime, Qt

from support.qgis_door import Log, read_raster
from support.stack_files import DATES, MODEL, banded, exact_fill, gappy_cells
from ttkriging.plugin._dates import show_date


def test_a_layer_is_read_as_it_is_set_and_each_day_shows_its_band(door, project):
    import processing

    cells = gappy_cells()
    overpasses = [f"{date} 10:3{n}" for n, date in enumerate(DATES)]
    layer = QgsRasterLayer(str(banded(door, np.nan_to_num(cells), overpasses)), "moisture")
    for band in range(len(DATES)):
        layer.dataProvider().setUserNoDataValue(band + 1, [QgsRasterRange(0, 0)])
    project.addMapLayer(layer)
    output = QgsProcessingOutputLayerDefinition("TEMPORARY_OUTPUT", project)
    given = {"INPUT": [layer.id()], "FILL": "all", "OUTPUT": output, **MODEL}
    processing.runAndLoadResults("ttkriging:fillcube", given, Log())
    (filled,) = project.mapLayersByName("moisture filled series")
    raster = read_raster(filled.source())
    assert raster.labels == overpasses
    np.testing.assert_allclose(raster.cells, exact_fill(cells)[0], atol=0.01)
    for band, date in enumerate(DATES, 1):
        start = QDateTime.fromString(f"{date}T00:00:00Z", Qt.DateFormat.ISODate)
        show_date(QgsDateTimeRange(start, start.addDays(1), True, False))
        assert filled.renderer().usesBands() == [band]
