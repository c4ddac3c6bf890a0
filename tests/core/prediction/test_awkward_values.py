import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import truncnorm

from support.dense_truth import draw, krige
from ttkriging.core import Feedback, Grid, KrigingError, Model
from ttkriging.core.prediction import Distribution, Predictor, make_transform
from ttkriging.core.prediction._awkward import OUTLIER_Z, truncated_normal

MODEL = Model.single("exponential", 1, 50, nugget=0.1)
RNG = np.random.default_rng(7)
SITES = RNG.uniform(0, 100, (80, 2))
VALUES = draw(MODEL, SITES, RNG)
POINTS = RNG.uniform(0, 100, (30, 2))


@given(st.floats(-12, 12), st.sampled_from([0.01, 1.0, 5.0, np.inf]), st.booleans())
def test_truncated_moments_equal_scipys(start, width, mirrored):
    low, high = (-start - width, -start) if mirrored else (start, start + width)
    mean, variance = map(float, truncnorm.stats(low, high))
    found = truncated_normal(np.array([low]), np.array([high]))
    assert np.ravel(found) == pytest.approx([mean, 1 - variance], abs=1e-5)


@pytest.mark.parametrize("side", [-1, 1])
def test_censored_kriging_equals_the_posterior_by_rejection(side):
    sites, values = SITES[:8], VALUES[:8] - np.median(VALUES[:8]) - 0.1
    limit = np.median(values)
    hidden = side * (values - limit) > 0
    # Draw the hidden values given the measured ones, and keep the draws beyond the limit.
    full = MODEL.covariance(sites, sites) + MODEL.nugget * np.eye(8)
    gain = np.linalg.solve(full[~hidden][:, ~hidden], full[~hidden][:, hidden]).T
    rest = full[hidden][:, hidden] - gain @ full[~hidden][:, hidden]
    draws = np.random.default_rng(0).multivariate_normal(gain @ values[~hidden], rest, 10**6)
    draws = draws[(side * (draws - limit) > 0).all(axis=1)]
    cross = MODEL.covariance(sites, POINTS)
    weights = np.linalg.solve(full, cross)
    means = values[~hidden] @ weights[~hidden] + draws @ weights[hidden]
    variance = MODEL.sill - (weights * cross).sum(axis=0) + means.var(axis=0)
    given_values = np.where(hidden, limit, values)
    found = Predictor(
        sites, given_values, MODEL, censoring=side * hidden, trend="known", mean=0
    ).predict(POINTS)
    assert len(draws) > 2000
    assert found[0] == pytest.approx(means.mean(axis=0), abs=0.03)
    assert found[1] == pytest.approx(variance, rel=0.02)


@pytest.mark.parametrize("name", ["none", "log", "normal_score"])
def test_a_value_below_a_limit_is_mapped_below_it(name):
    values = np.exp(VALUES)
    limit = np.median(values)
    below = values < limit
    model = Model.single("exponential", 1, 50)
    predictor = Predictor(
        SITES, np.maximum(values, limit), model, censoring=-1 * below, transform=name
    )
    found = predictor.estimate(SITES)
    assert (found[below] < limit).all() and (found[below] > 0).all()
    assert found[~below] == pytest.approx(values[~below], rel=1e-3)


def test_the_fast_path_kriges_censored_values_alike():
    sites = np.random.default_rng(1).uniform(0, 100, (400, 2))
    values = draw(MODEL, sites, np.random.default_rng(2))
    data = sites, np.maximum(values, -0.1), MODEL
    dense, fast = (
        Predictor(*data, censoring=-1 * (values < -0.1), method=method).estimate(POINTS)
        for method in ("cholesky", "tt_fft")
    )
    assert fast == pytest.approx(dense, abs=0.01)


def test_bad_flags_are_refused():
    with pytest.raises(KrigingError, match="80 censoring flags"):
        Predictor(SITES, VALUES, MODEL, censoring=np.full(80, 2))


def test_an_outlier_drops_out_and_its_neighbours_are_not_blamed():
    spoiled = VALUES.copy()
    spoiled[[3, 40]] += [60, -25]
    clean = np.delete(np.arange(80), [3, 40])
    truth = krige(MODEL, SITES[clean], VALUES[clean], POINTS)[0]
    predictor = Predictor(SITES, spoiled, MODEL, downweight=True)
    assert predictor.estimate(POINTS) == pytest.approx(truth, abs=0.03)
    for screened in (predictor.screened(), Predictor(SITES, spoiled, MODEL).screened()):
        assert np.flatnonzero(np.abs(screened.z) > OUTLIER_Z).tolist() == [3, 40]


def test_clean_data_are_not_downweighted():
    found = Predictor(SITES, VALUES, MODEL, downweight=True).estimate(POINTS)
    assert found == pytest.approx(krige(MODEL, SITES, VALUES, POINTS)[0])


def test_bounds_cut_off_every_result_without_a_transform():
    values, grid = np.clip(VALUES, 0, 1), Grid((0, 0), (2, 2), (50, 50))
    model = Model.single("gaussian", 0.2, 20, nugget=1e-3)
    plain = krige(model, SITES, values, grid.points())[0]
    assert plain.min() < 0 and plain.max() > 1
    bounded = make_transform("none", values, lower=0, upper=1)
    predictor = Predictor(SITES, values, model, transform=bounded)
    for estimate in (
        predictor.estimate(grid.points()),
        next(predictor.tiles(grid, variance=False)).estimate.ravel(),
    ):
        assert estimate == pytest.approx(np.clip(plain, 0, 1), abs=1e-3)
    quantiles = next(predictor.tiles(grid, quantiles=(0.01, 0.99))).quantiles
    assert (quantiles.min(), quantiles.max()) == (0, 1)
    result = predictor.distribution(POINTS)
    assert (result.exceedance(-0.1) == 1).all() and (result.exceedance(1) == 0).all()


def test_log_keeps_the_scale_of_values_at_a_detection_limit():
    values, feedback = np.where(np.median(VALUES) > VALUES, 5e-4, 10 + 5 * VALUES), Feedback()
    model = Model.single("exponential", 15, 30, nugget=10)
    predictor = Predictor(SITES, values, model, transform="log", feedback=feedback)
    estimate = predictor.estimate(POINTS)
    assert estimate.max() < values.max() and 0.5 < estimate.mean() / values.mean() < 1.5
    assert "stops at the largest value" in feedback.warnings[0]
    result = Distribution(np.array([1.0]), np.array([9.0]), predictor.transform)
    draws = np.minimum(np.exp(RNG.normal(1, 3, 10**6)), values.max())
    assert [result.estimate[0], result.sd[0]] == pytest.approx([draws.mean(), draws.std()], 0.01)
