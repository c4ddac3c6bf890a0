import numpy as np
import pytest
from numpy.testing import assert_allclose

from support.dense_truth import draw
from ttkriging.core import Feedback, Grid, Model
from ttkriging.core.prediction import Distribution, Predictor
from ttkriging.core.prediction._adapt import VarianceScale

MODEL = Model.single("exponential", 1, 20, nugget=0.05)
POINTS = np.random.default_rng(0).uniform(0, 100, (1000, 2))
FIELDS = draw(MODEL, POINTS, np.random.default_rng(1), 8).T


def scores(fields, adapt):
    """Mean CRPS and coverage at the second half of the points, kriged from the first."""
    results = []
    for values in fields:
        predictor = Predictor(POINTS[:500], values[:500], MODEL, adapt_variance=adapt)
        result = predictor.distribution(POINTS[500:])
        results.append([result.crps(values[500:]).mean(), result.covers(values[500:]).mean()])
    return np.mean(results, axis=0)


def uneven_scale(count=20_000):
    rng = np.random.default_rng(2)
    sites = rng.uniform(0, 100, (count, 2))
    z = true_sd(sites) * rng.standard_normal(count)
    return sites, z, VarianceScale(sites, z, np.ones(2))


def true_sd(points):
    return np.exp(np.sin(points[:, 0] / 12) * np.cos(points[:, 1] / 20))


def test_stationary_data_lose_nothing():
    crps, coverage = scores(FIELDS, True)
    assert 0.93 < coverage < 0.97
    assert crps < 1.003 * scores(FIELDS, False)[0]


def test_uneven_roughness_gains():
    fields = FIELDS[:3] * true_sd(POINTS) / 1.3
    crps, coverage = scores(fields, True)
    assert 0.93 < coverage < 0.97
    assert crps < 0.96 * scores(fields, False)[0]


def test_the_factor_follows_the_truth_and_fades_far_away():
    sites, z, scale = uneven_scale()
    assert np.std(np.log(scale.at(sites) / true_sd(sites) ** 2)) < 0.2
    assert scale.at(np.array([[900.0, 50]]))[0] == pytest.approx(np.mean(z**2))
    left_out = Distribution(np.zeros(len(z)), scale.left_out())
    assert 0.94 < left_out.covers(z).mean() < 0.96


def test_maps_of_the_factor_are_smooth_and_match_points():
    scale, grid = uneven_scale()[2], Grid((-10, 110), (0.25, -0.5), (400, 120))
    factor = scale.on(grid)
    assert_allclose(factor.ravel(), scale.at(grid.points()), rtol=1e-6)
    assert np.abs(np.diff(np.log(factor), axis=1)).max() < 0.1
    turn = np.array([[0.8, 0.6], [-0.6, 0.8]])
    curved = scale.on(grid, lambda points: points @ turn)
    assert_allclose(curved.ravel(), scale.at(grid.points() @ turn), rtol=0.03)


def test_the_factor_ignores_row_order_origin_and_units():
    sites, z, scale = uneven_scale(3000)
    other = VarianceScale(sites[::-1] * 3.28 + 5e6, z[::-1], np.ones(2))
    assert other.at(POINTS * 3.28 + 5e6) == pytest.approx(scale.at(POINTS), rel=1e-6)


def test_a_site_does_not_set_its_own_left_out_factor():
    sites, z, scale = uneven_scale(3000)
    z[0] = 6 * true_sd(sites[:1])[0]
    other = VarianceScale(sites, z, np.ones(2))
    assert other.left_out()[0] == pytest.approx(scale.left_out()[0], rel=0.02)


def test_too_few_sites_keep_the_model_variance_with_a_warning():
    feedback, data = Feedback(), (POINTS[:5], FIELDS[0, :5], MODEL)
    adapted = Predictor(*data, adapt_variance=True, feedback=feedback).predict(POINTS[5:9])
    assert adapted[1] == pytest.approx(Predictor(*data).predict(POINTS[5:9])[1])
    assert "ADAPT_VARIANCE needs 10 sites" in feedback.warnings[-1]
