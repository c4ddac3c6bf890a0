"""The variance's tolerance, its early warning, and the sums that only core callers can ask for."""

import os

import numpy as np
import pytest

from support import dense, dense_areas, layouts
from ttkriging.core import Feedback, Grid, Kriging, KrigingError, Model
from ttkriging.core.covariance import Support
from ttkriging.core.prediction import Predictor
from ttkriging.core.variance import _workload

GRID = Grid((0, 1), (1 / 150, -1 / 150), (150, 150))


def solved(layout, model, count=1200, **options):
    rng = np.random.default_rng(3)
    sites = layout(rng, count)
    return sites, Kriging(sites, layouts.measure(rng, sites), model, method="tt_fft", **options)


@pytest.mark.parametrize("tolerance", [0, 0.001, 0.3, float("nan")])
def test_a_tolerance_out_of_range_is_refused(tolerance):
    with pytest.raises(KrigingError, match="VARIANCE_TOLERANCE must be from"):
        solved(
            layouts.scattered, Model.single("exponential", 1, 1), 9, variance_tolerance=tolerance
        )


@pytest.mark.parametrize(("tolerance", "remedy"), [(0.02, "set VARIANCE_TOLERANCE"), (0.1, "skip")])
def test_a_slow_variance_is_announced_before_the_first_tile(monkeypatch, tolerance, remedy):
    monkeypatch.setattr(_workload, "_NOTICEABLE", 0)  # Such a job is then slow at this small size.
    monkeypatch.setattr(_workload, "_FAR_LONGER", 1)
    model, feedback = Model.single("spherical", 1, 0.5, 0.001), Feedback()
    _, kriging = solved(layouts.ring, model, variance_tolerance=tolerance, feedback=feedback)
    next(kriging.tiles(GRID, variance=False))
    assert not feedback.warnings
    next(kriging.tiles(GRID))
    (warning,) = feedback.warnings
    assert "far longer than the estimate" in warning and remedy in warning


def test_differences_between_places_equal_dense_algebra():
    model = Model.single("matern", 2, 0.4, 0.05, smoothness=1.5, azimuth=20, ratio=0.6)
    sites, kriging = solved(layouts.holes, model)
    rng = np.random.default_rng(0)
    here = rng.random((300, 2))
    there = here + layouts.log_uniform(rng, 0.003, 0.5, (300, 1)) * rng.normal(size=(300, 2))
    changes = Support.of_points(here).minus(Support.of_points(there))
    sums = kriging.estimator.of_sums()
    found = sums.variances(
        changes.moved(changes.points - sums.origin), np.zeros((300, 1)), Feedback()
    )
    both = dense.posterior(model, sites, sites[:, 0], np.vstack([here, there]))[1]
    signs = np.hstack([np.eye(300), -np.eye(300)])
    assert found == pytest.approx(np.diag(signs @ both @ signs.T), rel=0.02)


@pytest.mark.skipif(not os.environ.get("TTKRIGING_FULL"), reason="slow: run scripts/test --full")
def test_plots_beside_a_river_under_a_smooth_model():
    """Two coarse aggregations of these sites agree with each other, and both are far off."""
    rng, model = np.random.default_rng(1), Model.single("gaussian", 1, 0.6, 0.02)
    along = rng.random(2600)
    sites = np.column_stack([along, 0.5 + 0.3 * np.sin(7 * along)]) + rng.normal(0, 0.01, (2600, 2))
    square = np.array([[0, 0], [1, 0], [1, 1], [0, 1]]) * 0.02
    rings = Grid((0.1, 0.1), (0.2, 0.2), (5, 5)).points()[:, None] + square
    found = Predictor(sites, np.sin(5 * along), model).polygon_means([[[ring]] for ring in rings])
    areas = dense_areas.Areas(model, 2)
    matrix = dense.covariance(model, sites, sites, lower=True) + model.nugget * np.eye(2600)
    cross = np.column_stack([areas.to_points(ring, sites) for ring in rings])
    truth = dense.condition(matrix, cross, areas.variance(rings[0]), along)
    assert found.variance == pytest.approx(truth.covariance, rel=0.02)


def test_areas_say_that_they_cannot_promise_the_tightest_tolerance():
    sites, feedback = np.random.default_rng(0).random((30, 2)), Feedback()
    model = Model.single("exponential", 1, 0.5, 0.1)
    predictor = Predictor(sites, sites[:, 0], model, variance_tolerance=0.005)
    predictor.polygon_means([[[sites[:3]]]], None, feedback)
    (warning,) = feedback.warnings
    assert "up to 1% off" in warning
