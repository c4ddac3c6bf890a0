import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import ndtr, ndtri

from ttkriging.core import Feedback, KrigingError
from ttkriging.core.prediction import Distribution, make_transform

RNG = np.random.default_rng(0)
SKEWED = np.exp(RNG.normal(size=300))
RAIN = np.maximum(SKEWED - 1.2, 0).round(1)
PERCENT = 100 * RNG.beta(1, 3, 300)
CASES = {
    "none": (make_transform("none", SKEWED), SKEWED),
    "log": (make_transform("log", SKEWED), SKEWED),
    "shifted log": (make_transform("log", RAIN, lower=-0.5), RAIN),
    "logit": (make_transform("logit", PERCENT, upper=100), PERCENT),
    "normal score": (make_transform("normal_score", SKEWED), SKEWED),
    "tied normal score": (make_transform("normal_score", RAIN), RAIN),
}
every_case = pytest.mark.parametrize(("transform", "values"), CASES.values(), ids=CASES)
NORMALS = ndtri((np.arange(400_000) + 0.5) / 400_000)


def sample(transform, mean, variance):
    return transform.inverse(mean + np.sqrt(variance * transform._inflation) * NORMALS)


@every_case
def test_no_variance_gives_the_data_back(transform, values):
    result = Distribution(transform.forward(values), np.zeros(len(values)), transform)
    assert result.estimate == pytest.approx(values, abs=1e-12)
    assert result.variance.max() == 0


@every_case
@pytest.mark.parametrize(("mean", "variance"), [(0.3, 0.5), (-1.1, 0.9), (1.7, 0.003)])
def test_every_summary_matches_a_large_sample(transform, values, mean, variance):
    result = Distribution(np.array([mean]), np.array([variance]), transform)
    draws = sample(transform, mean, variance)
    assert result.estimate[0] == pytest.approx(draws.mean(), abs=5e-4 * values.std())
    assert result.sd[0] == pytest.approx(draws.std(), rel=0.01)
    assert np.ravel(result.interval(0.9)) == pytest.approx(np.quantile(draws, [0.05, 0.95]), 1e-3)
    for seen in (values.min() - 1, values.min(), np.median(values), np.median(draws), 1e4):
        assert result.exceedance(seen)[0] == pytest.approx(np.mean(draws > seen), abs=1e-4)
        crps = np.abs(draws - seen).mean() - np.mean(draws * (2 * ndtr(NORMALS) - 1))
        assert result.crps(np.array([seen]))[0] == pytest.approx(crps, rel=5e-3)


@pytest.mark.parametrize(("mean", "variance"), [(-20, 9.0), (1.0, 100.0)])
def test_moments_beyond_the_table(mean, variance):
    transform = CASES["logit"][0]
    result = Distribution(np.array([mean, np.nan]), np.array([variance, np.nan]), transform)
    assert result.estimate[0] == pytest.approx(sample(transform, mean, variance).mean(), rel=0.05)
    assert np.isnan([result.estimate[1], result.variance[1], result.exceedance(5)[1]]).all()


@pytest.mark.parametrize("values", [SKEWED, RAIN, np.repeat([0.0, 1.0], [270, 30])])
def test_normal_scores_keep_the_mean_far_from_data_even_with_ties(values):
    transform = make_transform("normal_score", values)
    scores = transform.forward(values)
    far = Distribution(scores.mean(keepdims=True), scores.var(keepdims=True), transform)
    assert far.estimate[0] == pytest.approx(values.mean(), rel=0.02)
    assert far.exceedance(0.0)[0] == pytest.approx(np.mean(values > 0), abs=0.005)


@given(st.lists(st.integers(-5, 40), min_size=1, max_size=40), st.sampled_from([1e-9, 1.0, 1e9]))
def test_normal_scores_keep_order_and_ignore_units(numbers, unit):
    values = np.sort(np.array(numbers, dtype=float))
    transform = make_transform("normal_score", values * unit)
    scores = transform.forward(values * unit)
    assert (np.sign(np.diff(scores)) == np.sign(np.diff(values))).all()
    assert transform.inverse(scores) / unit == pytest.approx(values, abs=1e-9)
    assert scores == pytest.approx(make_transform("normal_score", values).forward(values), abs=5e-3)


@pytest.mark.parametrize("name", ["log", "logit", "normal_score"])
def test_small_errors_scale_with_the_slope(name):
    values = ndtr(NORMALS[200::400])
    transform = make_transform(name, values)
    errors = transform.scores(values, np.full(len(values), 1e-3)).errors
    slope = np.gradient(transform.forward(values), values)
    assert errors[100:-100] == pytest.approx(1e-3 * slope[100:-100], rel=0.01)


def test_values_on_the_logit_bounds_move_inward_with_a_warning():
    feedback, values = Feedback(), np.array([0, 0.4, 50, 100])
    transform = make_transform("logit", values, upper=100, feedback=feedback)
    assert transform.inverse(transform.forward(values)) == pytest.approx([0.2, 0.4, 50, 99.8])
    assert "2 values lie on a bound" in feedback.warnings[0]


@pytest.mark.parametrize(
    ("name", "values", "bounds", "message"),
    [
        ("log", [0, 0, 2, 5], {}, "2 of 4 are not.*LOWER_BOUND.* -1"),
        ("log", [0, 1e-9, 2, 4, 6, 8], {}, "for instance to -1\\."),
        ("logit", [10, 55], {}, "percentages, set UPPER_BOUND=100"),
        ("logit", [-3, 55], {"upper": 100}, "run from -3 to 55.*LOWER_BOUND"),
        ("logit", [0.5], {"lower": 1}, "must be above LOWER_BOUND"),
        ("logit", [0.5], {"upper": np.nan}, "must be a number"),
        ("normal_score", [1, 7], {"upper": 5}, "beyond the bounds"),
        ("sqrt", [1], {}, "Choose from none, log"),
    ],
)
def test_refusals_name_the_cause_and_the_remedy(name, values, bounds, message):
    with pytest.raises(KrigingError, match=message):
        make_transform(name, values, **bounds)


def test_a_runaway_log_estimate_is_refused():
    with pytest.raises(KrigingError, match="extrapolates wildly"):
        Distribution(np.array([900.0]), np.ones(1), CASES["log"][0]).sd.max()
