from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ttkriging.core import Model
from ttkriging.core.geometry import Shapes


def cut(polygons, count, metric=None):
    """The centroids and areas of about `count` cells, cut between two other features."""
    other = [[np.array([[0, 0], [3, 1], [1, 2.0]])]]
    shapes = Shapes([other, [], polygons, other], np.eye(2) if metric is None else metric)
    rows = np.array([0, 2, 3])
    points, areas, owner = shapes.cut(rows, shapes.steps_for(count)[rows])
    return SimpleNamespace(
        points=points[owner == 1],
        areas=areas[owner == 1],
        weights=areas[owner == 1] / areas[owner == 1].sum(),
    )


def star(rng, low, high, count):
    angles = (np.arange(count) + rng.uniform(0, 0.5, count)) * 2 * np.pi / count
    return rng.uniform(low, high, (count, 1)) * np.column_stack([np.cos(angles), np.sin(angles)])


def moments(ring):
    """Area, and area times centroid, by the shoelace formula."""
    following = np.roll(ring, -1, axis=0)
    cross = ring[:, 0] * following[:, 1] - ring[:, 1] * following[:, 0]
    return np.array([cross.sum() / 2, *(cross @ (ring + following) / 6)])


@settings(max_examples=30)
@given(st.integers(0, 999), st.sampled_from([1, 30, 900]), st.sampled_from([1, 0.3]), st.booleans())
def test_cells_have_the_exact_area_and_centroid(seed, count, ratio, backwards):
    rng, corner = np.random.default_rng(seed), np.array([5e5, 5.5e6])
    shell, hole, island = star(rng, 5, 9, 12), star(rng, 1, 3, 5), star(rng, 0.1, 1, 4) + 40
    truth = moments(shell) - moments(hole) + moments(island)
    rings = [ring[:: -1 if backwards else 1] + corner for ring in (shell, hole, island)]
    metric = Model.single("exponential", 1, 1, azimuth=25, ratio=ratio).metric(2)
    cells = cut([rings[:2], rings[2:]], count, metric)
    assert cells.areas.sum() * ratio == pytest.approx(truth[0], rel=1e-7)
    assert cells.weights @ (cells.points - corner) == pytest.approx(truth[1:] / truth[0], abs=1e-6)


def test_edges_on_cell_borders_give_whole_cells():
    shell = np.array([[0, 0], [4, 0], [4, 2], [2, 2], [2, 4], [0, 4], [0, 0]], dtype=float)
    cells = cut([[shell]], 12)
    assert cells.areas == pytest.approx(np.ones(12))
    assert cells.points % 1 == pytest.approx(0.5)


def test_a_long_diagonal_sliver_takes_few_cells():
    cells = cut([[np.array([[0, 0], [1e4, 7e3], [1e4, 7e3 + 1e-3], [0, 1e-3]])]], 256)
    assert len(cells.areas) < 600
    assert cells.areas.sum() == pytest.approx(10, rel=1e-5)


def test_both_loops_of_a_ring_that_crosses_itself_count():
    cells = cut([[np.array([[0, 0], [6, 6], [6, 0], [0, 6.0]])]], 900)
    assert cells.areas.sum() == pytest.approx(18, rel=0.01)
    assert cells.weights @ cells.points == pytest.approx([3, 3], abs=0.01)
