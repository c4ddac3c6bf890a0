import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ttkriging.core import Grid, Kriging, Model
from ttkriging.core.variance import refine_grid
from ttkriging.core.variance._interpolation import refine_cells


@settings(max_examples=30, deadline=None)
@given(st.lists(st.integers(1, 40), min_size=1, max_size=3), st.integers(0, 5))
def test_cubics_are_reproduced_on_any_grid(counts, halvings):
    def cubic(points, layers, feedback=None):
        return (np.prod(points**3 - points + 2, axis=1) * (1 + layers))[None]

    grid = Grid([-1] * len(counts), [0.05] * len(counts), counts)
    found = refine_grid(cubic, lambda values: np.inf, grid, 2, halvings)
    for layer in (0, 1):
        np.testing.assert_allclose(found[0, layer].ravel(), cubic(grid.points(), layer)[0])


@pytest.mark.parametrize("power", [0.3, 1, 2])
@pytest.mark.parametrize("masked", [False, True])
def test_dips_between_all_the_coarse_nodes_are_found(power, masked):
    shape, asked = (1, 300, 271), []
    cusps = np.random.default_rng(0).uniform(0, 1, (12, 3)) * [0, 300, 271]
    cusps[0] = 0, 149, 135  # on a node of every stride

    def dips(cells):
        asked.extend(cells)
        places = np.transpose(np.unravel_index(cells, shape))
        distances = np.linalg.norm(places[:, None] - cusps, axis=2)
        return np.prod(1 - 0.9 * np.exp(-((distances / 3) ** power)), axis=1)[None]

    keep = np.indices(shape).sum(axis=0) < (250 if masked else 1000)
    found = refine_cells(dips, lambda v: 0.005 * v, shape, 5, cusps=cusps, keep=keep)
    assert len(asked) == len(set(asked)) < keep.sum() / 4
    assert np.abs(found[0][keep] / dips(np.flatnonzero(keep))[0] - 1).max() < 0.01


@pytest.mark.parametrize(("count", "seed"), [(3000, 1), (3600, 1), (2500, 2)])
def test_every_cell_is_near_its_own_evaluation(count, seed):
    """Ridges between the sites, and sites just beyond a window's edge, are the hard places."""
    random = np.random.default_rng(seed)
    model = Model.single("exponential", 0.87, 1250, 0.04)
    kriging = Kriging(768 * random.random((count, 2)), random.normal(size=count), model)
    grid = Grid((128.5, 128.5), (1, 1), (512, 512))
    for tile in kriging.tiles(grid):
        own = kriging.variance(grid.window(tile.window).points())
        assert np.abs(tile.variance.ravel() / own - 1).max() < 0.013
