"""A Processing script that reads a point layer and writes two rasters, with no kriging between."""

from __future__ import annotations

from typing import Any

import numpy as np
from osgeo import gdal
from qgis.core import (
    QgsProcessingAlgorithm,
    QgsProcessingParameterFeatureSource,
    QgsProcessingParameterNumber,
    QgsProcessingParameterRasterDestination,
)

OUTPUTS = ("OUTPUT", "VARIANCE")
ROWS = 256


class Floor(QgsProcessingAlgorithm):
    def name(self) -> str:
        return "floor"

    def displayName(self) -> str:
        return "Floor"

    def createInstance(self) -> Floor:
        return Floor()

    def initAlgorithm(self, config: Any = None) -> None:
        self.addParameter(QgsProcessingParameterFeatureSource("INPUT"))
        self.addParameter(QgsProcessingParameterNumber("CELLS"))
        for name in OUTPUTS:
            self.addParameter(QgsProcessingParameterRasterDestination(name))

    def processAlgorithm(self, parameters: Any, context: Any, feedback: Any) -> dict[str, str]:
        samples = []
        for feature in self.parameterAsSource(parameters, "INPUT", context).getFeatures():
            point = feature.geometry().asPoint()
            samples.append((point.x(), point.y(), feature["z"]))
        cells = self.parameterAsInt(parameters, "CELLS", context)
        block = np.resize(np.array(samples)[:, 2], (ROWS, cells)).astype(np.float32)
        paths = {name: self.parameterAsOutputLayer(parameters, name, context) for name in OUTPUTS}
        for path in paths.values():
            raster = gdal.GetDriverByName("GTiff").Create(path, cells, cells, 1, gdal.GDT_Float32)
            for top in range(0, cells, ROWS):
                raster.GetRasterBand(1).WriteArray(block[: cells - top], 0, top)
                raster.FlushCache()
        return paths
