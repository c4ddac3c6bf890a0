"""Zones cover the mapped area once, in valid polygons that are large enough."""

import csv
import sys

import numpy as np
import pytest
from scipy import ndimage

from support.vector_files import read_polygons
from ttkriging.core import Feedback

LEFT, TOP = 500_000, 5_500_400
UTM = (LEFT, 10, 0, TOP, 0, -10)
SHAPE = (40, 50)
STRIPES = np.tile(np.repeat([30.0, 10.0, 20.0], [10, 15, 25]), (40, 1))


def rough(seed, smoothing=1.5):
    return ndimage.gaussian_filter(np.random.RandomState(seed).normal(size=SHAPE), smoothing)


def centres(geotransform=UTM):
    left, dx, _, top, _, dy = geotransform
    rows, columns = np.indices(SHAPE) + 0.5
    return np.column_stack([(left + dx * columns).ravel(), (top + dy * rows).ravel()])


def zones(door, *maps, **parameters):
    """The zones by number, the results, and the warnings. A map is cells or a path."""
    paths = [door.write_raster(m, UTM) if isinstance(m, np.ndarray) else m for m in maps]
    path = door.path(".gpkg")
    results, _, warnings = door.run("zones", {"INPUT": paths, "OUTPUT": path, **parameters})
    return {f.fields["zone"]: f for f in read_polygons(path)[0]}, results, " ".join(warnings)


def painted(found, geotransform=UTM):
    return sum(n * zone.covers(centres(geotransform)) for n, zone in found.items()).reshape(SHAPE)


def statistic(zone, name):
    return [value for key, value in zone.fields.items() if key.startswith(f"{name}_")]


@pytest.mark.parametrize(
    ("seed", "smoothing", "least"), [(0, 0, 0), (1, 0, 5000), (2, 0.7, 350), (3, 2, 2000)]
)
def test_zones_cover_the_map_once_with_valid_patches_of_the_least_area(
    door, seed, smoothing, least
):
    maps = rough(seed, smoothing), 1000 * rough(seed + 10, smoothing)
    maps[0][10:14, 20:30] = maps[0][14:17, 30:33] = maps[1][:6, :9] = np.nan
    mapped = np.isfinite(maps[0] + maps[1])
    prescription = door.path(".shp")
    given = {"MIN_AREA": least, "RATES": "40;30.5;20;0", "PRESCRIPTION": prescription}
    found, results, _ = zones(door, *maps, **given)
    assert results["COUNT"] == len(found) > 1
    assert all(zone.valid for zone in found.values())
    assert (sum(zone.covers(centres()) for zone in found.values()) == mapped.ravel()).all()
    areas = [area for zone in found.values() for area in zone.areas]
    assert min(areas) >= least
    assert sum(areas) == pytest.approx(100 * mapped.sum(), rel=1e-12)

    cells = painted(found)
    for number, zone in found.items():
        assert zone.fields["area_ha"] == pytest.approx((cells == number).sum() / 100)
        for name in ("mean", "sd", "min", "max"):
            measure = getattr(np, name.replace("sd", "std"))
            assert statistic(zone, name) == pytest.approx(
                [measure(m[cells == number]) for m in maps]
            )
    means = [statistic(found[number], "mean")[0] for number in sorted(found)]
    assert means == sorted(means)

    patches, code = read_polygons(prescription)
    degrees = door.projections.transform(centres(), "EPSG:32632", "EPSG:4326")
    assert code == 4326 and len(patches) == len(areas)
    assert all(patch.valid for patch in patches)
    assert (sum(patch.covers(degrees) for patch in patches) == mapped.ravel()).all()
    rates = sum(patch.fields["rate"] * patch.covers(degrees) for patch in patches)
    assert (rates == np.array([0, 40, 30.5, 20, 0])[cells.ravel()]).all()


def test_distinct_levels_are_found_and_advised(door):
    advice = door.path(".csv")
    found, results, warnings = zones(door, STRIPES + rough(0), ADVICE=advice)
    assert (results["COUNT"], results["ADVISED_COUNT"], warnings) == (3, 3, "")
    assert (painted(found) == STRIPES / 10).all()
    assert results["EXPLAINED"] > 0.99 and results["MIN_AREA"] == 1000
    rows = list(csv.DictReader(advice.read_text("utf-8-sig").splitlines()))
    assert [row["zones"] for row in rows if row["advised"] == "1"] == ["3"]


def test_units_do_not_weigh(door):
    plain, scaled = (zones(door, rough(0), k * rough(1) + k, COUNT=3)[0] for k in (1, 4096))
    assert (painted(plain) == painted(scaled)).all()


def test_a_map_on_another_grid_and_crs_is_sampled(door):
    lon, lat = door.projections.transform(centres(), "EPSG:32632", "EPSG:4326").T
    west, north = lon.min() - 0.001, lat.max() + 0.001
    longitudes = np.tile(west + 0.0005 * (np.arange(30) + 0.5), (20, 1))
    other = door.write_raster(longitudes, (west, 0.0005, 0, north, 0, -0.0005), "EPSG:4326")
    found, _, _ = zones(door, STRIPES, other, COUNT=3)
    for number, zone in found.items():
        expected = lon[painted(found).ravel() == number].mean()
        assert statistic(zone, "mean")[1] == pytest.approx(expected, abs=1e-7)


def test_a_south_up_map_is_not_mirrored(door):
    path = door.write_raster(
        STRIPES.T[:40, :1].repeat(50, 1)[::-1], (LEFT, 10, 0, TOP - 400, 0, 10)
    )
    assert (painted(zones(door, path)[0]) == STRIPES.T[:40, :1] / 10).all()


@pytest.mark.parametrize(
    ("crs", "geotransform", "cell"),
    [
        ("EPSG:4326", (9, 1e-4, 0, 60.002, 0, -1e-4), 5.58 * 11.141),
        ("EPSG:3857", (1e6, 20, 0, 8_400_138, 0, -20), 100.34),
        ("EPSG:2263", (1e6, 30, 0, 200_000, 0, -30), 83.61),
    ],
)
def test_areas_are_square_metres_on_the_ground(door, crs, geotransform, cell):
    found, _, _ = zones(door, door.write_raster(rough(0), geotransform, crs), MIN_AREA=30 * cell)
    assert sum(z.fields["area_ha"] for z in found.values()) == pytest.approx(cell / 5, rel=1e-3)
    cells = min(area for z in found.values() for area in z.areas) / geotransform[1] ** 2
    assert 29.99 < cells < 100


def test_an_island_below_the_least_area_is_kept_whole_and_named(door):
    cells = STRIPES.copy()
    cells[:5, :13] = np.nan
    cells[:3, 8:12] = STRIPES[:3, 8:12]
    found, _, warnings = zones(door, cells, MIN_AREA=5000)
    assert len(np.unique(painted(found)[:3, 8:12])) == 1
    assert ((painted(found) > 0) == np.isfinite(cells)).all()
    assert "smaller than MIN_AREA: 1." in warnings


def test_rates_stay_with_their_level_when_a_zone_is_merged_away(door):
    cells = STRIPES.copy()
    cells[20:24, 30:34] = -100
    found, _, warnings = zones(door, cells, RATES="1;2;3;4,5", MIN_AREA=5000)
    assert {n: zone.fields["rate"] for n, zone in found.items()} == {2: 2, 3: 3, 4: 4.5}
    assert "are left out: 1." in warnings


def test_an_unflagged_void_is_named_and_can_be_declared(door):
    cells = STRIPES + rough(0)
    cells[:8, :8] = -9999
    with pytest.raises(door.Refusal, match=r"-9999.*NODATA"):
        zones(door, cells)
    assert (painted(zones(door, cells, NODATA="-9999")[0]) == (cells > 0) * STRIPES / 10).all()


def test_a_flat_map_is_one_zone(door):
    found, _, warnings = zones(door, np.full(SHAPE, 0.1))
    assert list(found) == [1] and "same value everywhere" in warnings


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({}, "PRESCRIPTION needs RATES"),
        ({"RATES": "1;2", "COUNT": 3}, "2 RATES for 3 zones"),
        ({"RATES": "120,90"}, "RATES must be numbers"),
        ({"RATES": "1,200;900"}, "RATES must be numbers"),
        ({"RATES": "1 200;900"}, "RATES must be numbers"),
        ({"RATES": "5;-1"}, "RATES must be numbers"),
        ({"RATES": "1;2;3;4"}, "too few different values for 4"),
    ],
)
def test_rates_that_could_mislead_are_refused(door, given, message):
    with pytest.raises(door.Refusal, match=message):
        zones(door, STRIPES, PRESCRIPTION=door.path(".shp"), **given)
    assert not list(door.folder.glob("*.shp"))


def test_maps_that_cannot_be_placed_are_refused(door):
    with pytest.raises(door.Refusal, match="no cell in which every map has data"):
        zones(door, STRIPES, door.write_raster(STRIPES, (0, 10, 0, TOP, 0, -10)))
    with pytest.raises(door.Refusal, match="no CRS, so a prescription"):
        unplaced = door.write_raster(STRIPES, UTM, None)
        zones(door, unplaced, RATES="1;2", PRESCRIPTION=door.path(".shp"))


def test_the_work_between_looks_for_cancel_does_not_grow_with_the_patches(door):
    def longest_stretch(side):
        """The most calls that Python makes from one look to the next."""
        noise = np.random.RandomState(0).normal(size=(side, side))
        given = {"INPUT": [door.write_raster(noise, UTM)], "MIN_AREA": 0, "RATES": "1;2;3;4"}
        outputs = {"OUTPUT": door.path(".gpkg"), "PRESCRIPTION": door.path(".gpkg")}
        calls = [0]

        def count(frame, event, _):
            if event == "call" and frame.f_code is Feedback.check.__code__:
                calls.append(0)
            calls[-1] += 1

        sys.setprofile(count)
        try:
            door.run("zones", {**given, **outputs})
        finally:
            sys.setprofile(None)
        return max(calls[1:-1])

    assert longest_stretch(30) * 2 > longest_stretch(90)


@pytest.mark.parametrize("moment", [0.58, 0.7, 0.85])
def test_cancel_while_outlining_or_writing_leaves_no_file(door, moment):
    given = {"INPUT": [door.write_raster(rough(0, 0), UTM)], "OUTPUT": door.path(".gpkg")}
    with pytest.raises(door.Cancelled, match="ancel"):
        door.run("zones", {**given, "MIN_AREA": 0}, stop=lambda done: done > moment)
    assert not given["OUTPUT"].exists()
