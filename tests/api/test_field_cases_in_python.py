"""The inputs that break other kriging tools, through the Python door."""

import geopandas
import numpy as np
import pandas
import pytest
import rasterio

from support.field_algorithms import AlgorithmCases
from support.field_door import Door, assert_same_map
from support.field_files import FileCases, InvarianceCases
from support.field_places import PlaceCases
from support.field_values import ValueCases, peak_bytes
from support.python_door import read_cells, write_raster
from support.safety_cases import SafetyCases
from support.small_survey import CORNER, CRS, make_survey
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


@pytest.fixture
def door(tmp_path):
    return PythonDoor(tmp_path)


class TestSafety(SafetyCases):
    pass


class TestFieldCases(ValueCases, PlaceCases, FileCases, InvarianceCases, AlgorithmCases):
    def test_yield_monitor_tracks_use_every_point_and_no_square_array(self, door):
        along, track = np.meshgrid(np.arange(1000) * 1.0, np.arange(10) * 80.0)
        noise = np.random.default_rng(0).normal(0, 0.3, (3, along.size))
        points = np.column_stack([along.ravel(), track.ravel()]) + noise[:2].T
        values = np.sin(points[:, 0] / 90) + points[:, 1] / 400 + noise[2]
        layer, model = door.layer(points + CORNER, CRS, z=values), door.path(".json")
        fitting = {
            "INPUT": layer,
            "FIELD": "z",
            "MODEL": "exponential",
            "RATIO": 1,
            "OUTPUT": model,
        }

        def fit_and_krige():
            door.run("fitmodel", {**fitting, "VARIOGRAM": door.path(".csv")})
            return door.krige(layer, model={"MODEL_FILE": model})

        found, peak = peak_bytes(fit_and_krige)
        assert found.counts == (10_000, 0)
        assert peak < 8 * 10_000**2 / 4
        x, y = (found.centres() - CORNER).T
        assert np.median(np.abs(found.estimate.ravel() - np.sin(x / 90) - y / 400)) < 0.15

    def test_a_filtered_frame_with_nullable_columns(self, door):
        points, values = make_survey()
        frame = pandas.DataFrame({"X": points[:, 0], "Y": points[:, 1], "z": values})
        frame = frame.convert_dtypes().iloc[::-1]
        frame.loc[59, "z"] = pandas.NA
        found = door.krige(frame[frame.index >= 20], INPUT_CRS=CRS)
        assert found.counts == (39, 1)
        assert_same_map(found, door.krige(door.layer(points[20:59], CRS, z=values[20:59])))
