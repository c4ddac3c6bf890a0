"""The speed benchmark's exact answer against the textbook's system."""

import numpy as np
import pytest

from speed_suite import exact, surveys
from speed_suite.models import MATERN_SMOOTHNESS, RANGE_OVER_SCALE, Model
from support.dense_truth import krige
from ttkriging.core import covariance

POINTS = surveys.CORNER + np.random.default_rng(0).uniform(0, 1000, (50, 2))


@pytest.mark.parametrize("family", RANGE_OVER_SCALE)
def test_dense_answer_is_ordinary_kriging_with_the_product_conventions(family):
    sites, values = surveys.scattered(80, 1000, 400)
    smoothness = MATERN_SMOOTHNESS if family == "matern" else None
    model = covariance.Model.single(family, 2, 400, nugget=0.3, smoothness=smoothness)
    found = exact.dense(sites, values, Model(family, 2, 400, 0.3), POINTS)
    np.testing.assert_allclose(found, krige(model, sites, values, POINTS), atol=1e-8)


def test_multipole_solve_matches_dense_algebra(monkeypatch):
    monkeypatch.setattr("speed_suite.multipole.SITES_PER_LEAF", 3)
    sites, values = surveys.tracks(1000, 1000, 150)
    model = Model("exponential", 0.87, 150, 0.13)
    weights, mean = exact.solve(sites, values, model)
    expected, _ = exact.dense(sites, values, model, POINTS)
    np.testing.assert_allclose(mean + model.between(POINTS, sites) @ weights, expected, atol=5e-5)


def test_the_low_rank_answer_is_the_dense_one():
    random = np.random.default_rng(0)
    sites, values = surveys.CORNER + random.uniform(0, 700, (800, 2)), random.normal(5, 1, 800)
    model = Model("gaussian", 2, 400, 0.3)
    found = exact.low_rank(sites, values, model, POINTS)
    assert np.array(found) == pytest.approx(np.array(exact.dense(sites, values, model, POINTS)))
