"""Field cases in the CRS, the grid and the mask."""

import numpy as np
import pytest

from support.field_door import around, assert_exact, assert_same_map
from support.small_survey import BOUNDS, CORNER, CRS, MODEL, exact, make_survey
from ttkriging.core._errors import KrigingError
from ttkriging.core._feedback import Feedback
from ttkriging.core.inputs import choose_frame

POINTS, VALUES = make_survey()
WGS84, MERCATOR, FEET = "EPSG:4326", "EPSG:3857", "EPSG:2263"
LOCAL = 'LOCAL_CS["Mine grid",LOCAL_DATUM["Shaft",32767],UNIT["metre",1]]'


def in_space(degrees):
    """Earth-centred coordinates on WGS 84, whose short distances are those on the ground."""
    lon, lat = np.radians(degrees).T
    squared = 0.00669437999014
    radius = 6_378_137 / np.sqrt(1 - squared * np.sin(lat) ** 2)
    axes = [np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), (1 - squared) * np.sin(lat)]
    return radius[:, None] * np.column_stack(axes)


def assert_ground_distances(door, found, degrees):
    cells = door.projections.transform(found.centres(), found.crs, WGS84)
    assert_exact(found, exact(in_space(degrees), VALUES, in_space(cells)), 2e-4)


def box(west, south, east, north):
    return np.random.default_rng(2).uniform([west, south], [east, north], (300, 2))


@pytest.mark.parametrize(
    ("lon", "lat", "name"),
    [
        (9.3, 49.6, "UTM zone 32N"),
        (-58.4, -34.6, "UTM zone 21S"),
        (179.999, -17, "UTM zone"),
        (30, 89.999, "polar stereographic 90N"),
        (0, -90, "polar stereographic 90S"),
    ],
)
def test_longitude_and_latitude_are_projected(door, lon, lat, name):
    degrees = around(door, lon, lat)
    found = door.krige(door.layer(degrees, WGS84, z=VALUES))
    assert name in found.log and not found.warnings
    assert 250 < found.estimate.size < 700
    assert_ground_distances(door, found, degrees)


@pytest.mark.parametrize("lon", [-100, 0, 179.999])
def test_longitudes_from_0_to_360(door, lon):
    degrees = around(door, lon + 1e-4, 40)
    turned = np.column_stack([degrees[:, 0] % 360, degrees[:, 1]])
    found, usual = (door.krige(door.layer(p, WGS84, z=VALUES)) for p in (turned, degrees))
    assert found.geotransform == usual.geotransform
    assert_same_map(found, usual)


@pytest.mark.parametrize("lon", [9, 180])
def test_a_geographic_output_is_kriged_in_metres(door, lon):
    degrees = around(door, lon, 60)
    found = door.krige(door.layer(degrees, WGS84, z=VALUES), TARGET_CRS=WGS84, CELL_SIZE=0.001)
    assert found.geotransform[1] == 0.001 and found.estimate.size < 200
    assert_ground_distances(door, found, degrees)


def test_a_cell_size_in_metres_is_recognised_on_a_geographic_output(door):
    found = door.krige(door.survey(), TARGET_CRS=WGS84, CELL_SIZE=50)
    assert found.geotransform[1] == pytest.approx(50 / 111_195, rel=1e-4)
    assert "read as metres" in found.warnings


def test_a_cell_size_in_degrees_is_queried_on_a_metric_output(door):
    extent = (*BOUNDS[:2], BOUNDS[0] + 1, BOUNDS[1] + 1)
    found = door.krige(door.survey(crs=WGS84), CELL_SIZE=0.05, EXTENT=extent)
    assert "For cells in degrees, set TARGET_CRS" in found.warnings


def test_web_mercator_uses_ground_distances(door):
    found = door.krige(door.survey(crs=MERCATOR))
    assert door.projections.same(found.crs, MERCATOR) and "ground distances" in found.log
    assert_ground_distances(door, found, door.projections.transform(POINTS, CRS, WGS84))


def test_web_mercator_across_180_degrees(door):
    degrees = around(door, 180, 2)
    layer = door.layer(door.projections.transform(degrees, WGS84, MERCATOR), MERCATOR, z=VALUES)
    west = (20_037_000, 222_500, 20_037_500, 223_000)
    for options in ({}, {"TARGET_CRS": MERCATOR, "EXTENT": west}):
        found = door.krige(layer, **options)
        assert "both edges" in found.warnings
        assert_ground_distances(door, found, degrees)


def test_a_geographic_grid_ends_at_the_pole(door):
    layer = door.layer(around(door, 0, 90), WGS84, z=VALUES)
    found = door.krige(layer, TARGET_CRS=WGS84, CELL_SIZE=2)
    assert found.geotransform[3] == 90 and np.isfinite(found.estimate).all()


def test_an_earth_centred_crs_is_refused(door):
    with pytest.raises(KrigingError, match="Earth-centred"):
        choose_frame(POINTS, CRS, door.projections, target_crs="EPSG:4978")


def test_a_crs_in_feet_has_ranges_in_feet(door):
    degrees = around(door, -73.5, 40.8)
    layer = door.layer(door.projections.transform(degrees, WGS84, FEET), FEET, z=VALUES)
    found = door.krige(layer, RANGE=400 / 0.3048006, CELL_SIZE=150)
    assert "US survey foot" in found.log
    assert_ground_distances(door, found, degrees)
    assert_ground_distances(door, door.krige(layer, TARGET_CRS=WGS84, CELL_SIZE=1e-3), degrees)


@pytest.mark.parametrize(
    ("corners", "accuracy"),
    [
        ((-125, 25, -67, 49), 0.012),
        ((-10, 35, 40, 70), 0.025),
        ((-76, -55, -66, -17), 0.003),
        ((95, -11, 141, 10), 0.01),
        ((30, 42, 190, 77), 0.03),
        ((-180, -90, 180, -62), 0.035),
    ],
    ids=["USA", "Europe", "Chile", "Indonesia", "Russia", "Antarctica"],
)
def test_continents_are_true_to_scale_in_any_row_order(door, corners, accuracy):
    degrees = box(*corners)
    frame = choose_frame(degrees, WGS84, door.projections)
    assert choose_frame(degrees[::-1], WGS84, door.projections).crs == frame.crs
    near = degrees + np.random.default_rng(0).normal(0, 1e-3, degrees.shape)
    planar = frame.to_working(near, WGS84) - frame.to_working(degrees, WGS84)
    scale = np.hypot(*planar.T) / np.linalg.norm(in_space(near) - in_space(degrees), axis=1)
    assert np.abs(scale - 1).max() < accuracy


@pytest.mark.parametrize(
    ("corners", "name"),
    [
        ((-125, 25, -67, 49), "WGS 84 / Lambert conic 37.3N 94.9W"),
        ((5, 47, 15, 55), "WGS 84 / UTM zone 32N"),
    ],
)
def test_both_doors_choose_and_write_the_same_crs(door, corners, name):
    degrees = box(*corners)
    found = door.krige(door.layer(degrees, WGS84, z=degrees[:, 1]), CELL_SIZE=2e5, RANGE=1e6)
    assert f"Output CRS: {name}." in found.log
    chosen = choose_frame(degrees, WGS84, door.projections).to_output(degrees, WGS84)
    np.testing.assert_allclose(door.projections.transform(degrees, WGS84, found.crs), chosen)


@pytest.mark.parametrize("target", [None, WGS84])
def test_the_whole_globe_gives_a_map_and_states_its_distortion(door, target):
    degrees = box(-180, -80, 180, 80)
    layer = door.layer(degrees, WGS84, z=degrees[:, 1])
    found = door.krige(
        layer, TARGET_CRS=target, CELL_SIZE=10 if target else 2e6, RANGE=5e6, DISTANCES="plane"
    )
    assert "too much of the globe" in found.warnings
    assert found.counts == (300, 0) and np.isfinite(found.estimate).all()


def test_degrees_labelled_as_utm(door):
    layer = door.layer(around(door, 9, 50), CRS, z=VALUES)
    assert "look like degrees" in door.krige(layer, CELL_SIZE=0.001).warnings
    assert "UTM zone 32N" in door.krige(layer, INPUT_CRS=WGS84).log


def test_utm_labelled_as_degrees(door):
    layer = door.layer(POINTS, WGS84, z=VALUES)
    with pytest.raises(door.Refusal, match=r"in degrees.*look projected.*INPUT_CRS"):
        door.krige(layer)
    found = door.krige(layer, INPUT_CRS=CRS)
    assert_exact(found, exact(POINTS, VALUES, found.centres()))


def test_swapped_axes_are_named_where_it_can_be_told(door):
    with pytest.raises(door.Refusal, match="swapped"):
        door.krige(door.layer(around(door, -100, 40)[:, ::-1], WGS84, z=VALUES))
    swapped = around(door, 9, 50)[:, ::-1]
    for points, crs, target in [
        (swapped, "EPSG:4258", None),
        (swapped, WGS84, CRS),
        (POINTS[:, ::-1], CRS, None),
    ]:
        feedback = Feedback()
        choose_frame(points, crs, door.projections, target_crs=target, feedback=feedback)
        assert "swapped" in feedback.warnings[0]


@pytest.mark.parametrize("crs", [WGS84, CRS])
def test_a_stray_fix_changes_neither_grid_nor_crs(door, crs):
    points = np.vstack([door.projections.transform(POINTS, CRS, crs), [0, 0]])
    found = door.krige(door.layer(points, crs, z=np.r_[VALUES, 20]))
    clean = door.krige(door.survey(crs=crs))
    assert "(0, 0) in row 61" in found.warnings and found.counts == (60, 1)
    assert (found.geotransform, found.crs) == (clean.geotransform, clean.crs)
    assert_same_map(found, clean)


def test_a_far_station_informs_the_map_but_not_its_extent(door):
    points, values = np.vstack([POINTS, CORNER + 90_000]), np.r_[VALUES, 30]
    found = door.krige(door.layer(points, CRS, z=values))
    assert "(590000, 5590000)" in found.warnings and found.estimate.shape == (16, 20)
    assert_exact(found, exact(points, values, found.centres()))


def test_no_crs_is_planar(door):
    found = door.krige(door.layer(POINTS, None, z=VALUES))
    assert found.crs is None and "no CRS" in found.warnings
    assert_exact(found, exact(POINTS, VALUES, found.centres()))


def test_a_local_crs_is_planar(door):
    found = door.krige(door.layer(POINTS - CORNER, LOCAL, z=VALUES))
    assert_exact(found, exact(POINTS - CORNER, VALUES, found.centres()))
    with pytest.raises(door.Refusal, match="cannot be transformed from Mine grid"):
        door.krige(door.layer(POINTS - CORNER, LOCAL, z=VALUES), TARGET_CRS=CRS)


def test_an_extent_in_another_crs_partly_off_the_data(door):
    corners = CORNER + np.array([[700, 500], [1500, 1200]])
    degrees = door.projections.transform(corners, CRS, WGS84)
    found = door.krige(door.survey(), EXTENT=(*degrees.ravel().tolist(), WGS84))
    left, _, _, top, _, _ = found.geotransform
    assert (left, top) == pytest.approx((corners[0, 0], corners[1, 1]), abs=1)
    assert found.estimate.shape == pytest.approx((14.5, 16.5), abs=0.5)
    assert found.counts == (60, 0)
    assert_exact(found, exact(POINTS, VALUES, found.centres()))


def test_an_extent_without_a_crs_may_be_in_that_of_the_input(door):
    degrees, layer = (9.0, 49.652, 9.01, 49.658), door.survey(crs=WGS84)
    bare, stated = (door.krige(layer, EXTENT=box) for box in (degrees, (*degrees, WGS84)))
    assert bare.geotransform == stated.geotransform
    assert door.krige(layer, EXTENT=BOUNDS).geotransform[::3] == (BOUNDS[0], BOUNDS[3])
    found = door.krige(door.survey(), TARGET_CRS=WGS84, EXTENT=BOUNDS, CELL_SIZE=0.001)
    assert found.estimate.shape == (8, 14)
    with pytest.raises(door.Refusal, match="not in degrees"):
        door.krige(layer, TARGET_CRS=WGS84, EXTENT=BOUNDS)


def test_cells_are_neither_shifted_nor_flipped(door):
    plane = (POINTS - CORNER) @ [0.01, 0.1]
    extent = (500_003, 5_500_011, 500_960, 5_500_777)
    found = door.krige(door.survey(plane), TREND="linear", EXTENT=extent)
    assert found.geotransform == (500_003, 50, 0, 5_500_777, 0, -50)
    assert found.estimate.shape == (16, 20)
    x, y = 3 + 25 + 50 * np.arange(20), 777 - 25 - 50 * np.arange(16)
    np.testing.assert_allclose(found.estimate, 0.01 * x + 0.1 * y[:, None], atol=1e-4)


def test_a_mask_with_parts_and_holes_in_another_crs(door):
    def ring(west, south, east, north):
        corners = [[west, south], [east, south], [east, north], [west, north], [west, south]]
        degrees = door.projections.transform(CORNER + corners, CRS, WGS84)
        return "({})".format(",".join(f"{x!r} {y!r}" for x, y in degrees.tolist()))

    def inside(west, south, east, north):
        return (west < x) & (x < east) & (south < y) & (y < north)

    field, pond, plot = (10, 10, 490, 690), (110, 210, 290, 390), (710, 310, 990, 790)
    shape = f"MULTIPOLYGON(({ring(*field)},{ring(*pond)}),({ring(*plot)}))"
    mask = door.layer([shape], WGS84, "MultiPolygon", number=[1])
    found = door.krige(door.survey(), MASK=mask)
    x, y = (found.centres() - CORNER).T
    kept = (inside(*field) & ~inside(*pond)) | inside(*plot)
    assert found.geotransform == (BOUNDS[0], 50, 0, BOUNDS[3], 0, -50)
    assert_exact(found, np.where(kept, exact(POINTS, VALUES, found.centres()), np.nan))


def test_a_mask_cut_at_180_degrees(door):
    degrees = around(door, 180, -17)
    parts = [
        f"(({a} -17.002,{b} -17.002,{b} -16.998,{a} -16.998,{a} -17.002))"
        for a, b in ((179.997, 180), (-180, -179.997))
    ]
    mask = door.layer([f"MULTIPOLYGON({','.join(parts)})"], WGS84, "MultiPolygon", number=[1])
    layer = door.layer(degrees, WGS84, z=VALUES)
    found = door.krige(layer, model=MODEL, MASK=mask, TARGET_CRS=WGS84, CELL_SIZE=0.001)
    assert found.estimate.shape == (4, 6)
    assert_ground_distances(door, found, degrees)
