"""Core's own geometry code, with shapely as the truth."""

import numpy as np
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st

from ttkriging.core import Feedback, Grid, KrigingError
from ttkriging.core.geometry import Region
from ttkriging.core.inputs._wkb import holds_polygons, read_points, read_polygons

DIALECTS = st.fixed_dictionaries(
    {"byte_order": st.integers(0, 1), "flavor": st.sampled_from(["iso", "extended"])}
)


@settings(max_examples=40)
@given(st.integers(0, 10_000), DIALECTS, st.booleans())
def test_a_region_covers_the_centres_inside_the_union(seed, dialect, raised):
    random = np.random.default_rng(seed)
    discs = shapely.buffer(
        shapely.points(random.uniform(0, 100, (9, 2))), random.uniform(5, 40, 9), quad_segs=2
    )
    shapes = [discs[0] - discs[1], (discs[2] | discs[3]).reverse(), discs[4] - discs[4].buffer(-3)]
    stored = shapely.force_3d(shapes) if raised else shapes
    features = read_polygons([None, *shapely.to_wkb(stored, **dialect)], "mask", Feedback())
    region = Region([polygon for feature in features for polygon in feature])
    grid = Grid((-10.3, 110.7), (1.7, -2.3), (70, 55))
    truth = shapely.contains_xy(shapely.union_all(shapes), *grid.points().T).reshape(grid.shape)
    for window in grid.windows(16):
        assert (region.covers(grid.window(window)) == truth[window]).all()


def test_long_edges_bend_in_another_crs():
    region = Region([[np.array([[0.0, 0], [10, 0], [10, 1], [0, 1]])]])
    bent = region.moved(lambda p: np.column_stack([p[:, 0], p[:, 1] + p[:, 0] * (10 - p[:, 0])]))
    assert bent.covers(Grid((5, 25.5), (1, -25), (1, 2))).ravel().tolist() == [True, False]


def test_neighbours_share_no_cell_and_leave_none_out():
    square = np.array([[0.0, 0], [4, 0], [4, 4], [0, 4]])
    grid = Grid((1, 7), (1, -1), (7, 7))  # centres lie on the common edges
    corners = np.array([(0, 0), (4, 0), (0, 4), (4, 4)])
    assert (sum(Region([[square + corner]]).covers(grid) for corner in corners) == 1).all()


@given(st.lists(st.integers(0, 3), min_size=1, max_size=6), DIALECTS, st.booleans())
def test_points_come_with_their_rows(counts, dialect, raised):
    places = [np.arange(count * 2.0).reshape(-1, 2) + 10 * row for row, count in enumerate(counts)]
    shapes = [shapely.Point(p[0]) if len(p) == 1 else shapely.MultiPoint(list(p)) for p in places]
    stored = shapely.to_wkb(shapely.force_3d(shapes) if raised else shapes, **dialect)
    points, rows = read_points(stored, "probes", Feedback())
    expected = [place if len(place) else np.full((1, 2), np.nan) for place in places]
    np.testing.assert_array_equal(points, np.concatenate(expected))
    assert rows.tolist() == [row for row, place in enumerate(expected) for _ in place]
    assert not holds_polygons(stored)


def test_lines_are_refused_by_name():
    lines = [shapely.MultiLineString([[(0, 0), (1, 1)], [(2, 2), (3, 3)]]).wkb]
    with pytest.raises(KrigingError, match="'tracks' holds lines, where points are needed"):
        read_points(lines, "tracks", Feedback())


@settings(max_examples=25)
@given(st.integers(0, 10_000))
def test_the_pieces_of_a_region_have_the_areas_of_its_intersections(seed):
    random = np.random.default_rng(seed)
    centres, radii = shapely.points(random.uniform(0, 40, (4, 2))), random.uniform(10, 40, 4)
    discs = shapely.buffer(centres, radii, quad_segs=2)
    shapes = [discs[0] - discs[0].buffer(-5), *discs[1:]]
    whole, *others = map(Region, read_polygons(shapely.to_wkb(shapes), "mask", Feedback()))
    points, areas = whole.pieces(others)
    assert areas.sum() == pytest.approx(shapes[0].area)
    for region, shape in zip(others, shapes[1:]):
        inside = areas[region.holds(points)].sum()
        assert inside == pytest.approx((shapes[0] & shape).area, abs=2e-4 * shapes[0].area)
