import re

import numpy as np
import pytest
from numpy.testing import assert_allclose

from support.dense_truth import draw, krige
from ttkriging.core import Feedback, Grid, KrigingError, Model
from ttkriging.core.gridded import fill_gaps
from ttkriging.core.prediction import Predictor

GRID = Grid((500_005, 5_500_395), (10, -10), (36, 30))
MODEL = Model.single("exponential", 4, 150, nugget=0.1, azimuth=30, ratio=0.6)
POINTS = GRID.points()
FULL = 20 + draw(MODEL, POINTS, np.random.default_rng(0)).reshape(GRID.shape)
HOLED = np.where(np.random.default_rng(1).random(GRID.shape) < 0.1, np.nan, FULL)
HOLED[8:22, 10:27] = HOLED[:4, 30:] = np.nan
SMALL = (slice(0, 20), slice(0, 24))


def exact(cells, grid, model, refine=1):
    step = np.divide(grid.step, refine)
    fine = Grid(grid.start - step * (refine - 1) / 2, step, np.multiply(grid.counts, refine))
    known = np.isfinite(cells)
    result = krige(model, grid.points()[known.ravel()], cells[known], fine.points())
    return [part.reshape(fine.shape) for part in result]


@pytest.mark.parametrize(
    "model",
    [MODEL, Model.single("spherical", 4, 90), Model.single("matern", 4, 200, 0.02, 1.5)],
    ids=lambda model: model.family,
)
def test_gaps_match_dense_kriging_and_known_cells_stay(model):
    log, gaps = [], np.isnan(HOLED)
    options = {"method": "tt_fft", "feedback": Feedback(log.append)}
    estimate, variance = fill_gaps(HOLED, GRID, model, **options)
    truth = exact(HOLED, GRID, model)
    assert estimate[gaps] == pytest.approx(truth[0][gaps], abs=1e-3 * np.nanstd(HOLED))
    assert variance[gaps] == pytest.approx(truth[1][gaps], rel=0.02)
    assert (estimate[~gaps] == HOLED[~gaps]).all() and not variance[~gaps].any()
    assert "regular-grid FFT" in " ".join(log)


@pytest.mark.parametrize("margin", [0, 9])
def test_a_small_hole_and_an_empty_margin_use_exact_sums(margin):
    cells, grid, log = FULL[SMALL].copy(), GRID.window(SMALL), []
    cells[4:7, 15:19] = cells[:, :margin] = np.nan
    options = {"method": "tt_fft", "tolerance": 1e-7, "feedback": Feedback(log.append)}
    estimate, gaps = fill_gaps(cells, grid, MODEL, **options)[0], np.isnan(cells)
    assert_allclose(estimate[gaps], exact(cells, grid, MODEL)[0][gaps], atol=1e-6, rtol=0)
    assert "exact FFT sums" in " ".join(log)


def test_refining_with_a_transform_and_a_trend_equals_kriging_the_points():
    cells, grid = np.exp(HOLED[SMALL] / 2 - 10), GRID.window(SMALL)
    options, known = {"transform": "log", "trend": "linear"}, np.isfinite(cells)
    model = Model.single("exponential", 1, 150, nugget=0.03)
    estimate, variance = fill_gaps(cells, grid, model, refine=2, method="tt_fft", **options)
    points = Predictor(grid.points()[known.ravel()], cells[known], model, **options)
    truth = points.predict(Grid((500_002.5, 5_500_397.5), (5, -5), (48, 40)).points())
    assert estimate.ravel() == pytest.approx(truth[0], rel=5e-3)
    assert variance.ravel() == pytest.approx(truth[1], rel=0.04)


@pytest.mark.parametrize("shape", [(1, 1), (40,), (1, 30), (5, 6, 7)])
def test_any_shape_and_dimension(shape):
    grid = Grid([0] * len(shape), [20] * len(shape), shape[::-1])
    cells = np.random.default_rng(2).normal(size=shape)
    cells.flat[3::7] = np.nan
    model, gaps = Model.single("exponential", 1, 90, nugget=0.1), np.isnan(cells)
    estimate, variance = fill_gaps(cells, grid, model, variance_method=None, method="tt_fft")
    assert estimate == pytest.approx(np.where(gaps, exact(cells, grid, model)[0], cells), abs=1e-3)
    assert variance is None


@pytest.fixture(scope="module")
def refined():
    """A function that gives a shortcut's variance on a full grid, and the exact one."""
    cells, grid = FULL[SMALL], GRID.window(SMALL)

    def shortcut(name, feedback=None):
        return fill_gaps(cells, grid, MODEL, refine=3, variance_method=name, feedback=feedback)[1]

    return shortcut, exact(cells, grid, MODEL, 3)[1]


def test_the_infinite_grid_is_exact_inside_and_too_low_at_the_edge(refined):
    shortcut, truth = refined
    feedback = Feedback()
    variance = shortcut("infinite_grid", feedback)
    assert variance[15:-15, 15:-15] == pytest.approx(truth[15:-15, 15:-15], rel=1e-3)
    assert variance[0, 0] < 0.8 * truth[0, 0]
    assert "VARIANCE_METHOD=infinite_grid is off" in feedback.warnings[0]


def test_the_grid_average_is_the_mean_variance_inside(refined):
    shortcut, truth = refined
    assert shortcut("grid_average") == pytest.approx(truth[15:-15, 15:-15].mean(), rel=5e-3)


def test_the_hybrid_holds_up_to_the_edges_and_in_gaps():
    log = []
    options = {"refine": 2, "variance_method": "hybrid", "feedback": Feedback(log.append)}
    cells = np.where(np.pad(np.ones((6, 6)), ((12, 12), (15, 15))), np.nan, FULL)
    variance = fill_gaps(cells, GRID, MODEL, **options)[1]
    assert variance == pytest.approx(exact(cells, GRID, MODEL, 2)[1], rel=0.02)
    assert 40 < int(re.search(r"hybrid in (\d+)%", " ".join(log))[1]) < 90


def test_a_shortcut_keeps_the_trend_and_the_transform():
    cells, grid = np.exp(FULL[:14, :14] / 2 - 10), GRID.window((slice(14),) * 2)
    model = Model.single("exponential", 1, 15, nugget=0.2)
    options = {"refine": 2, "trend": "quadratic", "transform": "log"}
    default = fill_gaps(cells, grid, model, **options)
    hybrid = fill_gaps(cells, grid, model, variance_method="hybrid", **options)
    assert_allclose(hybrid[0], default[0], rtol=5e-3)
    assert_allclose(hybrid[1], default[1], rtol=0.03)


@pytest.mark.parametrize(("reach", "error"), [(40, 1e-3), (120, 0.05)])
def test_the_single_point_shortcut_holds_for_cells_far_apart(reach, error):
    cells, model = np.full(GRID.shape, np.nan), Model.single("spherical", 4, reach, nugget=0.3)
    cells[[2, 3, 15, 16, 27, 26], [3, 20, 11, 30, 2, 19]] = [1, 4, 2, 5, 3, 2]
    variance, gaps = (
        fill_gaps(cells, GRID, model, variance_method="single_point")[1],
        np.isnan(cells),
    )
    assert variance[gaps] == pytest.approx(exact(cells, GRID, model)[1][gaps], rel=error)


@pytest.mark.parametrize(
    ("cells", "options", "message"),
    [
        (HOLED, {"variance_method": "infinite_grid"}, "no holes.*Use hybrid"),
        (HOLED, {"variance_method": "quick"}, "Choose from default"),
        (HOLED, {"refine": 1.5}, "whole number"),
        (HOLED.T, {}, "the grid's shape"),
        (HOLED * np.nan, {}, "at least one known cell"),
    ],
)
def test_refusals(cells, options, message):
    with pytest.raises(KrigingError, match=message):
        fill_gaps(cells, GRID, MODEL, **options)


def test_the_single_point_shortcut_keeps_the_range_of_a_third_axis():
    cells = np.random.default_rng(2).normal(size=(5, 6, 7))
    cells[2, 3, 3] = cells[1, 1, 5] = np.nan
    options = {"variance_method": "single_point", "trend": "known", "mean": 0.0}

    def variance(step, ratio):
        model = Model.single("exponential", 1, 6, 0.05, axis_ratios=[ratio])
        return fill_gaps(cells, Grid((0, 0, 0), (1, 1, step), (7, 6, 5)), model, **options)[1]

    assert variance(0.1, 0.1) == pytest.approx(variance(1, 1), rel=1e-4)


def test_a_shortcut_that_does_not_converge_is_refused():
    model = Model.single("gaussian", 4, 400, 1e-6)
    with pytest.raises(KrigingError, match="VARIANCE_METHOD=infinite_grid cannot be solved"):
        fill_gaps(FULL, GRID, model, refine=2, variance_method="infinite_grid")
