"""A Processing script that reads a point layer and writes two rasters, with no kriging between."""

from __future__ import annotations

from typing import Any

import numpy as np
from osgeo import gdal, ogr
from qgis.core import (
    QgsProcessingAlgorithm,
    QgsProcessingParameterNumber,
    QgsProcessingParameterRasterDestination,
    QgsProcessingParameterVectorLayer,
)

OUTPUTS = ("OUTPUT", "VARIANCE")
ROWS = 256


def read_values(path: str) -> np.ndarray:
    """Reads geometries and values in batches, the quickest way that GDAL 3.6 and later offer."""
    dataset = ogr.Open(path)
    stream = dataset.GetLayer().GetArrowStreamAsNumPy()
    values = np.concatenate([np.array(batch["z"]) for batch in stream])
    del stream  # before the dataset, whose memory it uses
    return values


class Floor(QgsProcessingAlgorithm):
    def name(self) -> str:
        return "floor"

    def displayName(self) -> str:
        return "Floor"

    def createInstance(self) -> Floor:
        return Floor()

    def initAlgorithm(self, config: Any = None) -> None:
        self.addParameter(QgsProcessingParameterVectorLayer("INPUT"))
        self.addParameter(QgsProcessingParameterNumber("CELLS"))
        for name in OUTPUTS:
            self.addParameter(QgsProcessingParameterRasterDestination(name))

    def processAlgorithm(self, parameters: Any, context: Any, feedback: Any) -> dict[str, str]:
        path = self.parameterAsVectorLayer(parameters, "INPUT", context).source()
        cells = self.parameterAsInt(parameters, "CELLS", context)
        block = np.resize(read_values(path), (ROWS, cells)).astype(np.float32)
        paths = {name: self.parameterAsOutputLayer(parameters, name, context) for name in OUTPUTS}
        for path in paths.values():
            raster = gdal.GetDriverByName("GTiff").Create(path, cells, cells, 1, gdal.GDT_Float32)
            for top in range(0, cells, ROWS):
                raster.GetRasterBand(1).WriteArray(block[: cells - top], 0, top)
                raster.FlushCache()
        return paths
