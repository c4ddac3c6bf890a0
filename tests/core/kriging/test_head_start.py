"""A map's variances begin while its weights are solved, and that changes no result."""

import threading

import numpy as np
import pytest

from support import dense, layouts
from ttkriging.core import Cancelled, Feedback, Grid, Kriging, Model
from ttkriging.core.kriging import _map

MODEL = Model.single("exponential", 1, 0.3, 0.05)
RNG = np.random.default_rng(0)
SITES = layouts.scattered(RNG, 900)
VALUES = layouts.measure(RNG, SITES)
GRID = Grid((0, 1), (1 / 600, -1 / 600), (600, 530))
POINTS = RNG.random((20, 2))
USES = {
    "map": lambda kriging: kriging.on_grid(GRID),
    "points": lambda kriging: kriging.predict(POINTS),
    "average": lambda kriging: kriging.average(POINTS),
    "left out": lambda kriging: kriging.leave_one_out(),
    "other values": lambda kriging: kriging.with_values(VALUES**2).estimate(POINTS),
}


def deferred(model=MODEL, **options):
    """The kriging, and a call that counts the solves for its weights so far."""
    log = []
    options = {"method": "tt_fft", "feedback": Feedback(info=log.append), **options}
    kriging = Kriging(SITES, VALUES, model, defer=True, **options)
    return kriging, lambda: sum(line.startswith("Weights for") for line in log)


@pytest.mark.parametrize("use", USES)
def test_deferred_weights_are_found_once_on_first_use_and_are_the_same(use):
    kriging, solves = deferred(trend="linear")
    assert solves() == 0
    expected = USES[use](Kriging(SITES, VALUES, MODEL, trend="linear", method="tt_fft"))
    assert np.array_equal(USES[use](kriging), expected)
    kriging.estimate(POINTS)
    assert solves() == 1


def test_nothing_is_deferred_while_the_nugget_may_still_be_raised():
    kriging, solves = deferred(Model.single("gaussian", 1, 0.5, 0))
    assert solves() == 1
    assert kriging.model.nugget > 0


@pytest.mark.parametrize("lagrange", [False, True])
def test_the_head_start_changes_no_cell(lagrange, monkeypatch):
    def tiles(windows):
        monkeypatch.setattr(_map, "_HEAD_START", windows)
        found = deferred()[0].tiles(GRID, keep=keep, lagrange=lagrange)
        return np.concatenate([a.ravel() for tile in found for a in tile[1 : 3 + lagrange]])

    def keep(grid):
        return (grid.points().sum(axis=1) < 1.2).reshape(grid.shape)

    assert np.array_equal(tiles(0), tiles(4), equal_nan=True)


def test_cancelling_the_deferred_solve_leaves_no_thread_and_loses_nothing():
    stop, before = threading.Event(), threading.active_count()
    kriging, _ = deferred(feedback=Feedback(cancelled=stop.is_set))
    stop.set()
    with pytest.raises(Cancelled):
        kriging.on_grid(GRID)
    assert threading.active_count() <= before
    stop.clear()
    exact = dense.krige(MODEL, SITES, VALUES, POINTS)[0]
    assert kriging.estimate(POINTS) == pytest.approx(exact, abs=1e-3 * VALUES.std())


def test_the_wide_windows_of_a_large_map_cover_it_once_and_are_exact():
    grid = Grid((0, 1), (1 / 3600, -1 / 3600), (3600, 3600))
    covered, points, found = np.zeros(grid.shape, np.uint8), [], []
    for tile in deferred()[0].tiles(grid):
        covered[tile.window] += 1
        some = np.s_[::127, ::127]
        points.append(grid.window(tile.window).window(some).points())
        found.append([tile.estimate[some].ravel(), tile.variance[some].ravel()])
    assert (covered == 1).all()
    assert len(found) == 12
    estimate, variance = np.hstack(found)
    exact = dense.krige(MODEL, SITES, VALUES, np.vstack(points))
    assert estimate == pytest.approx(exact[0], abs=1e-3 * VALUES.std())
    assert variance == pytest.approx(exact[1], rel=0.02)
