"""Coordinate columns, strays, and the order of samples."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ttkriging.core._errors import KrigingError
from ttkriging.core.inputs import Source, read_samples


def layer(points, crs=None):
    return Source({"z": np.arange(len(points))}, np.array(points, dtype=float), crs)


def scatter(corner, size, count=40):
    return corner + size * np.random.default_rng(1).random((count, 2))


@pytest.mark.parametrize(
    ("x", "y", "crs"),
    [
        ("Longitude", "LATITUDE", "EPSG:4326"),
        ("GPS_Long (deg)", "GPS_Lat (deg)", "EPSG:4326"),
        ("decimalLongitude", "decimalLatitude", "EPSG:4326"),
        ("Lon°E", "Lat°N", "EPSG:4326"),
        ("lng_wgs84", "lat_wgs84", "EPSG:4326"),
        ("POINT_X", "POINT_Y", None),
        ("xcoord", "ycoord", None),
        ("coordx", "coordy", None),
        ("coords.x", "coords.y", None),
        ("X-Koordinate", "Y-Koordinate", None),
        ("Easting [ft]", "Northing [ft]", None),
    ],
)
def test_usual_names_in_any_column_order(read, x, y, crs):
    samples = read(Source({"N": [9], y: [52], "z": [1], "max": [7], x: [5]}))
    assert (samples.points.tolist(), samples.crs) == ([[5, 52]], crs)


def test_two_likely_pairs_are_reported(read, feedback):
    assert read("x,y,east,north,z\n1,2,3,4,5\n").points.tolist() == [[1, 2]]
    assert "'east', 'north' look like coordinates" in feedback.warnings[0]


def test_exchanged_names_are_reported(read, feedback):
    assert read("lon,lat,z\n5,52,1\n", x_field="lat", y_field="lon").points.tolist() == [[52, 5]]
    assert "swapped" in feedback.warnings[0]


@pytest.mark.parametrize(
    "position",
    [
        "3°15'36\"W;52°30'N",
        "W 3 15.6;N 52 30",
        "3,26 W;52,5 N",
        "-3.26°;52.5°",
        "-3:15:36;52:30:00",
    ],
)
def test_degrees_minutes_and_seconds(read, position):
    assert read(f"lon;lat;z\n{position};1\n").points[0] == pytest.approx([-3.26, 52.5])


@pytest.mark.parametrize("position", ["52°N;3°W", "3°75'W;52°75'N", "-3 W;52 N"])
def test_impossible_angles_are_refused(read, position):
    with pytest.raises(KrigingError, match="'lon', row 3"):
        read(f"lon;lat;z\n3;52;1\n{position};1\n")


def test_each_part_of_a_multipoint_gets_its_row(read):
    points = np.array([[3, 3], [np.nan, np.nan], [1, 1], [2, 2]])
    samples = read(Source({"z": [5, "unread", 7]}, points, rows=np.array([0, 1, 2, 2])))
    assert (samples.values.tolist(), samples.rows.tolist()) == ([7, 7, 5], [2, 2, 0])
    assert samples.skipped == 1


def test_errors_are_standard_deviations(read):
    samples = read("x,y,z,sd\n1,2,3,0.5\n4,5,6,\n", error_field="SD")
    assert (samples.errors.tolist(), samples.skipped) == ([0.5], 1)
    with pytest.raises(KrigingError, match="row 2: -1 is negative"):
        read("x,y,z,sd\n1,2,3,-1\n", error_field="sd")


@given(st.lists(st.tuples(*[st.integers(1, 3)] * 4), min_size=1, max_size=30))
def test_samples_are_sorted_whatever_the_row_order(rows):
    source = Source(dict(zip("xytz", np.array(rows).T)))
    samples = read_samples(source, "z", None, level_field="t")
    assert np.array_equal(np.c_[samples.points, samples.levels, samples.values], sorted(rows))
    assert [rows[row] for row in samples.rows] == sorted(rows)


@pytest.mark.parametrize(("corner", "size"), [((5, 52), 0.01), ((-10, 36), 30), ((0.2, 5.6), 0.1)])
def test_any_number_of_fixes_at_the_origin_is_skipped(read, feedback, corner, size):
    samples = read(layer([*scatter(corner, size), *[(0, 0)] * 50], "EPSG:4326"))
    assert (len(samples), samples.skipped) == (40, 50)
    assert "(0, 0) in row 41" in feedback.warnings[0]


@pytest.mark.parametrize(
    "points",
    [
        [(0, 0), *scatter((0, 0), 100)],
        [(x, 0) for x in range(5)],
        [*scatter((0, 0), 1), *scatter((500, 0), 1, 10)],
        [(5, 5)] * 30 + [(6, 6)],
    ],
    ids=["local grid", "transect", "two fields", "repeats"],
)
def test_ordinary_layouts_have_no_strays(read, feedback, points):
    assert read(layer(points)).core.sum() == len(points)
    assert not feedback.warnings


def test_a_far_point_is_kept_but_marked(read, feedback):
    samples = read(layer([*scatter((5, 52), 0.01), (6, 52), (5, -52), (5, 520)], "EPSG:4326"))
    assert (samples.points[~samples.core].tolist(), samples.skipped) == ([[6, 52]], 2)
    for place in ("(6, 52) in row 41", "(5, -52) in row 42", "(5, 520) in row 43"):
        assert place in " ".join(feedback.warnings)


def test_a_stray_station_is_found_however_often_it_was_logged(read):
    points = np.tile([*scatter((0, 0), 100, 10), (9000, 0)], (30, 1))
    source = Source({"z": np.ones(330), "t": np.arange(330) // 11}, points)
    samples = read(source, level_field="t")
    assert samples.points[~samples.core].tolist() == [[9000, 0]] * 30


def test_targets_may_lie_anywhere_but_sites_may_not(read):
    source = layer([*scatter((5, 52), 0.01), (0, 0)], "EPSG:4326")
    assert (len(read(source, None)), len(read(source, None, surveyed=True))) == (41, 40)


def test_the_date_line_parts_no_survey(read, feedback):
    assert read(layer([*scatter((179.9, 0), 0.09), (-179.99, 0)], "EPSG:4326")).core.all()
    assert not feedback.warnings


def test_one_latitude_just_past_the_pole_is_a_swap(read):
    with pytest.raises(KrigingError, match="swapped"):
        read(layer([*scatter((38, -89.9), 2), (39, -90.1)], "EPSG:4326"))
