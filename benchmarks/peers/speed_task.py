"""The arguments, reading and writing that the speed benchmark's Python peers share."""

from __future__ import annotations

import sys
from collections.abc import Callable

import numpy as np
import rasterio
import shapely
from pyogrio.raw import read
from rasterio.transform import from_origin
from rasterio.windows import Window

Predict = Callable[[np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray]]


class Task:
    def __init__(self) -> None:
        layer, *self._outputs, self.family = sys.argv[1:5]
        self.partial_sill, self.scale, self.nugget = map(float, sys.argv[5:8])
        self._west, self._north, self._cell_size = map(float, sys.argv[8:11])
        self._cells, self.neighbours = map(int, sys.argv[11:13])
        meta, _, geometry, (self.values,) = read(layer)
        self.sites, self._crs = shapely.get_coordinates(shapely.from_wkb(geometry)), meta["crs"]

    def write(self, predict: Predict, block_cells: int) -> None:
        """Calls `predict(x, y)` on blocks of rows, so that the grid's size costs no memory."""
        cells, size = self._cells, self._cell_size
        profile = {"width": cells, "height": cells, "count": 1, "dtype": "float32"}
        profile |= {"crs": self._crs, "transform": from_origin(self._west, self._north, size, size)}
        rasters = [rasterio.open(path, "w", **profile) for path in self._outputs]
        centres, rows = (np.arange(cells) + 0.5) * size, max(block_cells // cells, 1)
        for top in range(0, cells, rows):
            x, y = np.meshgrid(self._west + centres, self._north - centres[top : top + rows])
            for raster, band in zip(rasters, predict(x.ravel(), y.ravel())):
                raster.write(np.reshape(band, x.shape), 1, window=Window(0, top, cells, len(x)))
        for raster in rasters:
            raster.close()
