"""Rasters that are placed or named unusually, or that change during a run."""

import os

import numpy as np
import pytest

from support.disk import POSIX_ONLY
from support.field_door import assert_same_map
from support.netcdf import two_variables, uneven_latitudes
from support.small_survey import BOUNDS, CRS, MODEL

LEFT, TOP = BOUNDS[0] - 100, BOUNDS[3] + 100
PLACE = (LEFT, 100, 0, TOP, 0, -100)
CELLS = np.random.default_rng(0).random((10, 12))
CORNERS = np.array([(0, 0), (12, 0), (12, 10), (0, 10)])


def virtual(door, cells, placing):
    """A VRT of 12 by 10 cells, with that XML in place of a grid."""
    file = door.write_raster(cells, PLACE)
    (path := door.path(".vrt")).write_text(
        f'<VRTDataset rasterXSize="12" rasterYSize="10">{placing}'
        '<VRTRasterBand dataType="Float64" band="1"><SimpleSource>'
        f'<SourceFilename relativeToVRT="1">{file.name}</SourceFilename>'
        "</SimpleSource></VRTRasterBand></VRTDataset>"
    )
    return path


def with_control_points(door, cells, places):
    points = "".join(
        f'<GCP Id="" Pixel="{column}" Line="{row}" X="{x}" Y="{y}"/>'
        for (column, row), (x, y) in zip(CORNERS, places)
    )
    return virtual(door, cells, f'<GCPList Projection="{CRS}">{points}</GCPList>')


def filled(door, raster):
    door.run("fillgaps", {"INPUT": raster, "OUTPUT": (path := door.path(".tif")), **MODEL})
    return door.read_raster(path)


@pytest.mark.parametrize("turned", [False, True])
def test_control_points_place_a_raster_wherever_it_is_used(door, turned):
    places, gappy = CORNERS * (100, -100) + (LEFT, TOP), np.where(CELLS < 0.1, np.nan, CELLS)

    def placed(cells):
        if turned:  # upside down and mirrored about the diagonal: only a warp can follow
            swapped = CORNERS[:, ::-1] * (100, -100) + (LEFT, TOP)
            return with_control_points(door, cells, swapped), door.write_raster(cells.T, PLACE)
        return with_control_points(door, cells, places), door.write_raster(cells, PLACE)

    found, expected = (filled(door, raster) for raster in placed(gappy))
    assert found[1] == pytest.approx(PLACE, abs=1e-6)
    assert door.projections.same(found[2], CRS)
    np.testing.assert_allclose(found[0], expected[0], rtol=1e-6)
    maps = [door.krige(door.survey(), TEMPLATE=r, DRIFT=[r], CELL_SIZE=None) for r in placed(CELLS)]
    assert maps[0].geotransform == pytest.approx(PLACE, abs=1e-6)
    assert_same_map(*maps)


def test_a_raster_that_cannot_be_placed_is_refused(door):
    single = with_control_points(door, CELLS, [(LEFT, TOP)])
    arrays = '<Metadata domain="GEOLOCATION"><MDI key="X_BAND">1</MDI></Metadata>'
    for raster in (single, virtual(door, CELLS, arrays)):
        with pytest.raises(door.Refusal, match=r"not on a map grid|does not open as a raster"):
            filled(door, raster)


@pytest.mark.parametrize("last", [0.85, 0.62])  # GDAL itself takes the second for even rows
def test_uneven_latitudes_are_followed_or_refused(door, last):
    sines = np.linspace(0.55, last, 10)
    latitudes, output = np.degrees(np.arcsin(sines)), door.path(".tif")
    raster = uneven_latitudes(door.path(".nc"), CELLS, latitudes)
    door.run("fillgaps", {"INPUT": raster, "OUTPUT": output, **MODEL})
    cells, (left, dx, _, top, _, dy), crs, *_ = door.read_raster(output)
    diagonal = (left, top) + (np.arange(10)[:, None] + 0.5) * (dx, dy)
    places = door.projections.transform(diagonal, crs, "EPSG:4326")
    np.testing.assert_allclose(places.T, [np.arange(10), latitudes[::-1]], atol=0.01)
    np.testing.assert_array_equal(cells, CELLS[::-1])
    latitudes[5] += 0.3 * (latitudes[5] - latitudes[4])
    with pytest.raises(door.Refusal, match="uneven latitudes"):
        filled(door, uneven_latitudes(door.path(".nc"), CELLS, latitudes))


def test_a_netcdf_variable_is_named_as_gdal_names_it(door):
    path = two_variables(door.path(".nc"), CELLS, LEFT, TOP)
    expected = door.krige(door.survey(), DRIFT=[door.write_raster(CELLS, PLACE)])
    for name in (f'NETCDF:"{path}":height', f"NETCDF:{path}:height"):
        assert_same_map(door.krige(door.survey(), DRIFT=[name]), expected)
        with pytest.raises(door.Refusal, match="belongs to DRIFT"):
            door.krige(door.survey(), DRIFT=[name], OUTPUT=path)
    with pytest.raises(door.Refusal, match=r"holds several rasters|does not open"):
        door.krige(door.survey(), DRIFT=[path])


def krige_while(door, raster, change):
    changes = [change]
    given = {"INPUT": door.survey(), "FIELD": "z", "CELL_SIZE": 50, "DRIFT": [raster], **MODEL}
    given["OUTPUT"] = door.path(".tif")
    door.run("krige", given, lambda _: bool(changes) and changes.pop()() and False)
    return door.read_raster(given["OUTPUT"])[0]


@POSIX_ONLY
def test_a_raster_replaced_or_deleted_during_a_run_is_read_as_it_was(door):
    first, second, other = (door.write_raster(c, PLACE) for c in (CELLS, CELLS, CELLS[::-1]))
    expected = krige_while(door, first, lambda: None)
    np.testing.assert_equal(krige_while(door, first, lambda: os.replace(other, first)), expected)
    np.testing.assert_equal(krige_while(door, second, second.unlink), expected)


def test_a_raster_edited_during_a_run_gives_no_mixed_map(door):
    raster, other = (door.write_raster(cells, PLACE) for cells in (CELLS, CELLS[::-1]))
    os.utime(raster, (1e9, 1e9))
    with pytest.raises(door.Refusal, match="belongs to DRIFT, changed while the job ran"):
        krige_while(door, raster, lambda: raster.write_bytes(other.read_bytes()))
