import numpy as np
import pytest

from support.dense_truth import bordered, draw, krige, posterior
from ttkriging.core import Feedback, Grid, Model
from ttkriging.core.kriging import _sums_variance
from ttkriging.core.prediction import Predictor, _areas, _curvature, make_transform

MODEL = Model.single("exponential", 1, 40, nugget=0.1)
RNG = np.random.default_rng(3)
SITES = RNG.uniform(0, 100, (60, 2))
VALUES = draw(MODEL, SITES, RNG)


def box(left, bottom, right, top):
    return np.array([[left, bottom], [right, bottom], [right, top], [left, top]], dtype=float)


FRAME = [[box(10, 20, 50, 60), box(20, 30, 30, 40)], [box(70, 70, 80, 90)]]


def frame_points(step):
    points = Grid((step / 2,) * 2, (step,) * 2, (round(100 / step),) * 2).points()
    (shell, hole), (island,) = [
        [((points > ring[0]) & (points < ring[2])).all(axis=1) for ring in rings] for rings in FRAME
    ]
    return points[shell & ~hole | island]


def dense_mean(model, sites, values, points, step, terms=lambda p: np.ones((len(p), 1))):
    """Block kriging on the points of a fine lattice, whose pairs are counted by offset."""
    cells = np.round((points - points.min(axis=0)) / step).astype(int)
    mask = np.zeros(2 * cells.max(axis=0) + 2)
    mask[tuple(cells.T)] = 1 / len(points)
    pairs = np.fft.ifft2(np.abs(np.fft.fft2(mask)) ** 2).real.ravel()
    axes = [step * np.fft.fftfreq(n, 1 / n) for n in mask.shape]
    offsets = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, 2)
    prior = pairs @ model.covariance(offsets, np.zeros((1, 2)))[:, 0]
    cross = model.covariance(sites, points).mean(axis=1, keepdims=True)
    mean_terms = terms(points).mean(axis=0, keepdims=True)
    weights, multipliers = bordered(model, sites, cross, terms(sites), mean_terms)
    return values @ weights[:, 0], prior - (cross.T @ weights + mean_terms @ multipliers).item()


@pytest.mark.parametrize(
    "model",
    [
        MODEL,
        Model.single("exponential", 1, 300),
        Model.single("exponential", 1, 3, nugget=0.2),
        Model.single("spherical", 1, 30, azimuth=40, ratio=0.4),
        Model.single("gaussian", 1, 30, nugget=0.01),
        Model.single("stable", 1, 50, smoothness=0.5),
    ],
    ids=lambda model: f"{model.family} {model.range:g}",
)
def test_parts_and_holes_match_dense_algebra(model):
    mean, variance = dense_mean(model, SITES, VALUES, frame_points(0.25), 0.25)
    result = Predictor(SITES, VALUES, model).polygon_means([FRAME])
    assert result.estimate[0] == pytest.approx(mean, abs=1e-3 * VALUES.std())
    assert result.variance[0] == pytest.approx(variance, rel=0.01)


def test_drift_is_averaged_and_its_gaps_are_left_out():
    def terms(points):
        return np.column_stack([np.ones(len(points)), np.sin(points[:, 0] / 15)])

    def drift(points):
        return np.where(points[:, :1] < 60, terms(points)[:, 1:], np.nan)

    points = frame_points(0.25)
    mean, variance = dense_mean(MODEL, SITES, VALUES, points[points[:, 0] < 60], 0.25, terms)
    predictor = Predictor(SITES, VALUES, MODEL, drift=terms(SITES)[:, 1:])
    result = predictor.polygon_means([FRAME, FRAME[1:]], drift)
    assert result.estimate[0] == pytest.approx(mean, abs=1e-3)
    assert result.variance[0] == pytest.approx(variance, rel=0.01)
    assert result.covered == pytest.approx([1500 / 1700, 0])
    assert np.isnan(result.estimate[1])


def test_tiny_flat_huge_and_empty_polygons():
    point = np.array([[33.0, 44.0]])
    tiny, flat, huge = point + box(-1, -1, 1, 1) * 1e-5, point + box(0, 0, 0, 0), box(-1, -1, 1, 1)
    result = Predictor(SITES, VALUES, MODEL).polygon_means([[[tiny]], [[flat]], [[huge * 1e6]], []])
    estimate, variance = krige(MODEL, SITES, VALUES, np.vstack([point, point, [[1e5, 1e5]]]))
    assert result.estimate[:3] == pytest.approx(estimate, abs=1e-3)
    assert result.variance[:3] == pytest.approx(variance - [0.1, 0.1, 1.1], rel=1e-3)
    assert np.isnan([result.estimate[3], result.variance[3]]).all()


@pytest.mark.parametrize("name", ["log", "logit", "normal_score"])
def test_transformed_means_match_simulation(name):
    values = 1 / (1 + np.exp(2 - VALUES))
    transform = make_transform(name, values)
    points = Grid((40.5, 40.5), (1, 1), (20, 20)).points()
    mean, covariance = posterior(MODEL, SITES, transform.forward(values), points)
    rng = np.random.default_rng(0)
    fields = mean + rng.standard_normal((6000, 400)) @ np.linalg.cholesky(covariance).T
    axis, noise = np.linspace(-9, 5, 300), np.sqrt(0.1) * rng.standard_normal(600)
    noiseless = transform.inverse(axis[:, None] + np.append(noise, -noise)).mean(axis=1)
    means = np.interp(fields, axis, noiseless).mean(axis=1)
    threshold = np.quantile(means, 0.8)
    predictor = Predictor(SITES, values, MODEL, transform=transform, threshold=threshold)
    result = predictor.polygon_means([[[box(40, 40, 60, 60)]]])
    assert result.estimate[0] == pytest.approx(predictor.estimate(points).mean(), rel=2e-3)
    assert result.variance[0] == pytest.approx(np.mean((means - result.estimate) ** 2), rel=0.05)
    assert result.exceedance[0] == pytest.approx(0.2, abs=0.03)


def test_sampled_pairs_agree_with_all_pairs(monkeypatch):
    model = Model.single("exponential", 2, 15, nugget=0.1)
    predictor = Predictor(SITES, np.exp(VALUES), model, transform="log", trend="known", mean=3)
    whole = predictor.polygon_means([[[box(0, 0, 90, 90)]]]).variance
    monkeypatch.setattr(_curvature, "_ALL_PAIRS", 0)
    assert predictor.polygon_means([[[box(0, 0, 90, 90)]]]).variance == pytest.approx(whole, 0.03)


def test_an_adapted_variance_scales_that_of_the_mean():
    adapted, plain = (Predictor(SITES, 3 * VALUES, MODEL, adapt_variance=a) for a in (True, False))
    factor = adapted.predict(SITES[:1])[1] / plain.predict(SITES[:1])[1]
    assert factor > 4
    expected = factor * plain.polygon_means([FRAME]).variance
    assert adapted.polygon_means([FRAME]).variance == pytest.approx(expected)


def test_nearby_sites_give_the_variance_of_all_sites(monkeypatch):
    rng = np.random.default_rng(4)
    sites = rng.uniform(0, 100, (900, 2))
    sites = sites[np.hypot(*(sites - 50).T) > 18]
    values, feedback = np.sin(sites[:, 0] / 9) + rng.normal(0, 0.3, len(sites)), Feedback()
    corners = [(10, 10), (45, 45), (30, 48), (97, 97), (120, 30)]
    features = [[[box(x, y, x + 6, y + 6)]] for x, y in corners]
    predictor = Predictor(sites, values, MODEL, trend="linear", method="tt_fft")
    solves = []
    monkeypatch.setattr(predictor.kriging.posterior.solver, "solve", lambda *a: solves.append(a))
    result = predictor.polygon_means(features, feedback=feedback)
    assert not solves and not feedback.warnings
    for (x, y), estimate, variance in zip(corners, result.estimate, result.variance):
        points = Grid((x + 0.1, y + 0.1), (0.2, 0.2), (30, 30)).points()
        truth = dense_mean(MODEL, sites, values, points, 0.2, lambda p: np.insert(p, 0, 1, axis=1))
        assert estimate == pytest.approx(truth[0], abs=1e-3 * values.std())
        assert variance == pytest.approx(truth[1], rel=0.01)


def test_fast_sums_keep_the_small_variance_of_a_large_polygon(monkeypatch):
    sites = np.random.default_rng(5).uniform(0, 100, (380, 2))
    predictor = Predictor(sites, np.cos(sites[:, 1] / 20), Model.single("exponential", 1, 200))
    whole = [[[box(0, 0, 100, 100)]]]
    fast = predictor.polygon_means(whole).variance
    monkeypatch.setattr(_sums_variance, "_MANY_POINTS", 1e8)
    assert fast < 1e-3
    assert fast == pytest.approx(predictor.polygon_means(whole).variance, rel=2e-3)


def test_a_polygon_far_larger_than_the_drift_is_as_accurate(monkeypatch):
    asked = []

    def terms(points):
        return np.column_stack([np.ones(len(points)), np.sin(points[:, 0] / 15)])

    def drift(points):
        asked.append(len(points))
        covered = ((points > 0) & (points < 100)).all(axis=1, keepdims=True)
        return np.where(covered, terms(points)[:, 1:], np.nan)

    monkeypatch.setattr(_areas, "_MOST_CELLS", 2**18)
    points = Grid((0.25, 0.25), (0.5, 0.5), (200, 200)).points()
    mean, variance = dense_mean(MODEL, SITES, VALUES, points, 0.5, terms)
    predictor = Predictor(SITES, VALUES, MODEL, drift=terms(SITES)[:, 1:], tolerance=1e-5)
    result = predictor.polygon_means([[[box(-300, -300, 500, 500)]]], drift)
    assert result.estimate[0] == pytest.approx(mean, abs=0.01)
    assert result.variance[0] == pytest.approx(variance, rel=0.05)
    assert max(asked) <= 2**20
