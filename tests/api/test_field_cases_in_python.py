"""The inputs that break other kriging tools, through the Python door."""

import geopandas
import numpy as np
import pandas
import pytest
import rasterio

from support.field_door import Door, assert_same_map
from support.field_files import FileCases, InvarianceCases
from support.field_places import PlaceCases
from support.field_values import ValueCases
from support.python_door import read_cells
from support.small_survey import CRS, make_survey
from ttkriging import api
from ttkriging.api._projections import PyprojProjections
from ttkriging.core._errors import KrigingError
from ttkriging.core._feedback import Feedback


class PythonDoor(Door):
    Refusal = KrigingError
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

    def run(self, name, parameters):
        lines = []
        feedback = Feedback(lines.append, lines.append)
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


@pytest.fixture
def door(tmp_path):
    return PythonDoor(tmp_path)


class TestFieldCases(ValueCases, PlaceCases, FileCases, InvarianceCases):
    def test_a_filtered_frame_with_nullable_columns(self, door):
        points, values = make_survey()
        frame = pandas.DataFrame({"X": points[:, 0], "Y": points[:, 1], "z": values})
        frame = frame.convert_dtypes().iloc[::-1]
        frame.loc[59, "z"] = pandas.NA
        found = door.krige(frame[frame.index >= 20], INPUT_CRS=CRS)
        assert found.counts == (39, 1)
        assert_same_map(found, door.krige(door.layer(points[20:59], CRS, z=values[20:59])))
