"""A netCDF file with axes of longitude, latitude and time, and no CRS."""

import numpy as np
import pytest
from scipy.io import netcdf_file

from support.field_door import around, assert_same_map
from support.small_survey import MODEL, make_survey

CELLS = np.random.default_rng(3).random((3, 10, 12))
GAPPY = np.where(CELLS < 0.1, np.nan, CELLS)
PLACE = (8.988, 0.002, 0, 45.01, 0, -0.002)


def cf_file(door, cells):
    axes = {
        "time": ([0, 24, 72], "hours since 2011-03-01 00:00:00"),
        "lat": (45.009 - 0.002 * np.arange(10), "degrees_north"),
        "lon": (8.989 + 0.002 * np.arange(12), "degrees_east"),
    }
    with netcdf_file(str(path := door.path(".nc")), "w") as file:
        for name, (values, units) in axes.items():
            file.createDimension(name, len(values))
            axis = file.createVariable(name, "d", (name,))
            axis[:], axis.units = values, units
        variable = file.createVariable("sm", "d", tuple(axes))
        variable[:], variable._FillValue = np.nan_to_num(cells, nan=-9999), np.float64(-9999)
    return path


def filled(door, raster, suffix=".tif", **options):
    output = door.path(suffix)
    _, log, _ = door.run("fillgaps", {"INPUT": raster, "OUTPUT": output, **MODEL, **options})
    return output, "\n".join(log)


@pytest.mark.parametrize("suffix", [".tif", ".nc"])
def test_filling_keeps_the_crs_and_the_date(door, suffix):
    output, log = filled(door, cf_file(door, GAPPY), suffix, BAND=2)
    plain, plain_log = filled(door, door.write_raster(GAPPY[1], PLACE, "EPSG:4326"))
    cells, _, crs, *_ = door.read_raster(output)
    assert door.projections.same(crs, "EPSG:4326")
    np.testing.assert_allclose(cells, door.read_raster(plain)[0], rtol=1e-5)
    assert "2011-03-02" in log
    assert "2011-03-02" not in plain_log
    assert "2011-03-02" in filled(door, output)[1]


def test_a_covariate_in_degrees_serves_a_projected_map(door):
    points = door.layer(around(door, 9, 45), "EPSG:4326", z=make_survey()[1])
    rasters = cf_file(door, CELLS), door.write_raster(CELLS[0], PLACE, "EPSG:4326")
    assert_same_map(*(door.krige(points, DRIFT=[raster]) for raster in rasters))


def test_the_filled_variable_keeps_its_name(door):
    output, _ = filled(door, cf_file(door, GAPPY), ".nc")
    named, _ = filled(door, f"NETCDF:{output}:sm")
    np.testing.assert_allclose(door.read_raster(named)[0], door.read_raster(output)[0])
