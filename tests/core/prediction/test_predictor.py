import numpy as np
import pytest

from support.dense_truth import bordered, draw, krige
from ttkriging.core import Grid, KrigingError, Model
from ttkriging.core.prediction import Distribution, Predictor, make_transform

MODEL = Model.single("exponential", 0.8, 40, nugget=0.1)
RNG = np.random.default_rng(1)
SITES = RNG.uniform(0, 100, (40, 2))
SCORES = draw(MODEL, SITES, RNG)
POINTS = RNG.uniform(-20, 120, (25, 2))


def test_log_matches_the_ordinary_lognormal_kriging_formula():
    mean, variance = krige(MODEL, SITES, SCORES, POINTS)
    multiplier = bordered(MODEL, SITES, MODEL.covariance(SITES, POINTS))[1][0]
    expected = np.exp(mean + variance / 2 + multiplier)
    second = np.exp(2 * mean + 2 * variance) - 2 * expected * np.exp(mean + variance / 2)
    result = Predictor(SITES, np.exp(SCORES), MODEL, transform="log").predict(POINTS)
    assert result[0] == pytest.approx(expected, rel=1e-6)
    assert result[1] == pytest.approx(second + expected**2, rel=1e-6)


@pytest.mark.parametrize("name", ["log", "logit"])
def test_estimates_are_unbiased_when_few_sites_set_the_mean(name):
    transform, sites, target = make_transform(name, [0.5]), SITES[:3], np.array([[300.0, 0]])
    rng, cross = np.random.default_rng(2), MODEL.covariance(sites, target)
    scores = draw(MODEL, np.vstack([sites, target]), rng, 400_000) - 2
    weights, multiplier = bordered(MODEL, sites, cross)
    variance = np.full(400_000, krige(MODEL, sites, np.zeros(3), target)[1][0])
    truth, mean = transform.inverse(scores[3]).mean(), weights[:, 0] @ scores[:3]
    with_term = Distribution(mean, variance, transform, np.full(400_000, -multiplier[0, 0]))
    assert with_term.estimate.mean() == pytest.approx(truth, rel=0.005)
    assert Distribution(mean, variance, transform).estimate.mean() > 1.1 * truth
    predictor = Predictor(sites, transform.inverse(scores[:3, 0]), MODEL, transform=transform)
    assert predictor.estimate(target)[0] == pytest.approx(with_term.estimate[0], rel=1e-6)


@pytest.mark.parametrize("name", ["log", "logit", "normal_score"])
def test_a_known_mean_is_in_the_data_units(name):
    values = 1 / (1 + np.exp(-SCORES))
    predictor = Predictor(SITES, values, MODEL, transform=name, trend="known", mean=0.4)
    assert predictor.estimate(np.array([[1e4, 1e4]]))[0] == pytest.approx(0.4, rel=1e-4)


def test_leave_one_out_equals_kriging_without_the_site():
    values, options = np.exp(SCORES), {"transform": "log", "trend": "linear"}
    estimate, variance = Predictor(SITES, values, MODEL, **options).leave_one_out()
    for row in (0, 17):
        rest = Predictor(np.delete(SITES, row, 0), np.delete(values, row), MODEL, **options)
        assert np.ravel(rest.predict(SITES[[row]])) == pytest.approx([estimate[row], variance[row]])


@pytest.mark.parametrize("name", ["none", "log", "normal_score"])
def test_tiles_agree_with_points_and_keep_no_data(name):
    grid = Grid((0, 100), (0.4, -9), (300, 12))
    options = {"transform": name, "threshold": 1.5, "adapt_variance": True}
    predictor = Predictor(SITES, np.exp(SCORES), MODEL, **options)

    def keep(part):
        return part.points()[:, 1].reshape(part.shape) > 20

    for tile in predictor.tiles(grid, keep=keep):
        part = grid.window(tile.window)
        truth, kept = predictor.distribution(part.points()), keep(part).ravel()
        pairs = (tile.estimate, truth.estimate), (tile.sd, truth.sd)
        for made, expected in (*pairs, (tile.probability, truth.exceedance(1.5))):
            assert made.ravel()[kept] == pytest.approx(expected[kept], rel=0.01, abs=2e-3)
            assert np.isnan(made.ravel()[~kept]).all()
    alone = next(predictor.tiles(grid, variance=False))
    assert alone.variance is None
    assert alone.estimate == pytest.approx(next(predictor.tiles(grid)).estimate)


def test_a_model_in_the_data_units_is_refused_under_a_transform():
    with pytest.raises(KrigingError, match="describe the transformed values"):
        Predictor(SITES, np.exp(SCORES), Model.single("spherical", 135000, 830), transform="log")


@pytest.mark.parametrize("name", ["log", "normal_score"])
def test_the_fast_path_gives_the_same_with_drift_and_transform(name):
    rng = np.random.default_rng(6)
    sites = rng.uniform(0, 100, (500, 2))
    values = np.exp(draw(MODEL, sites, rng) + np.sin(sites[:, 0] / 7))
    options = {"transform": name, "drift": np.sin(sites[:, 0] / 7)}
    dense, fast = (
        Predictor(sites, values, MODEL, method=m, **options) for m in ("cholesky", "tt_fft")
    )
    found, truth = (p.predict(POINTS, np.sin(POINTS[:, 0] / 7)) for p in (fast, dense))
    assert found[0] == pytest.approx(truth[0], rel=5e-3)
    assert found[1] == pytest.approx(truth[1], rel=0.02)
