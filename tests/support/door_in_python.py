"""The Python functions behind the `door` fixture."""

import geopandas
import numpy as np
import rasterio

from support.field_door import Door
from support.python_door import read_cells, write_raster
from ttkriging import api
from ttkriging.api._projections import PyprojProjections
from ttkriging.core._errors import KrigingError
from ttkriging.core._feedback import Feedback


class PythonDoor(Door):
    Refusal, Cancelled = KrigingError, api.Cancelled
    projections = PyprojProjections()

    def layer(self, shapes, crs, kind="Point", **columns):
        if isinstance(shapes, np.ndarray):
            return geopandas.GeoDataFrame(
                columns, geometry=geopandas.points_from_xy(*shapes.T), crs=crs
            )
        return geopandas.GeoDataFrame(
            columns, geometry=geopandas.GeoSeries.from_wkt(shapes), crs=crs
        )

    def save(self, layer, suffix):
        layer.to_file(path := self.path(suffix))
        return path

    def ways_to_pass(self, path):
        return [path]

    def write_raster(self, *arguments):
        return write_raster(self.path(".tif"), *arguments)

    def run(self, name, parameters, stop=lambda done: False):
        lines, stops = [], [False]
        feedback = Feedback(
            lines.append, lines.append, lambda done: stops.append(stop(done)), lambda: any(stops)
        )
        arguments = {key.lower(): value for key, value in parameters.items()}
        results = getattr(api, name)(**arguments, feedback=feedback)
        return {key.upper(): value for key, value in results.items()}, lines, feedback.warnings

    def read_raster(self, path):
        with rasterio.open(path) as raster:
            crs = raster.crs.to_wkt() if raster.crs else None
            return (
                read_cells(path),
                raster.transform.to_gdal(),
                crs,
                raster.dtypes[0],
                raster.tags(),
            )
