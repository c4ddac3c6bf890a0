"""The search finds the best scale, advice is tested, and the verdict is that of dense algebra."""

import numpy as np
import pytest
from scipy.spatial.distance import cdist

from support import dense
from support.random_fields import draw, survey
from ttkriging.core import Model, cross_validate, fit
from ttkriging.core.fitting import Verdict, kriged_from, misfit, nearest_others, rivals_left_out

PLAIN = Model.single("exponential", 1, 0.4, 0.1)


def deviance(sites, values, model):
    inverse = np.linalg.inv(
        dense.covariance(model, sites, sites) + model.nugget * np.eye(len(sites))
    )
    left = values - (inverse @ values).sum() / inverse.sum()
    return left @ inverse @ left + np.log(inverse.sum()) - np.linalg.slogdet(inverse)[1]


@pytest.mark.parametrize("seed", range(6))
def test_clusters_in_a_grid_do_not_collapse_the_fit(seed):
    random = np.random.default_rng(seed)
    grid = np.indices((10, 10)).reshape(2, -1).T * 2500.0
    near = np.repeat(random.choice(grid, 4), 10, axis=0) + random.normal(0, 20, (40, 2))
    sites, truth = np.vstack([grid, near]), Model.single("exponential", 0.5, 15_000, 0.5)
    values = draw(truth, sites, seed)
    model = fit(sites, values).model
    assert deviance(sites, values, model) < deviance(sites, values, truth) + 2
    assert model.range > 3000
    assert model.ratio == 1


def test_a_transform_is_advised_only_if_it_validates_better():
    sites, values = survey(PLAIN, 100, 1)
    skewed = np.exp(2 * values)
    assert "try TRANSFORM=log" in fit(sites, skewed).warnings[-1]
    at_limit = np.where(skewed < np.quantile(skewed, 0.3), 5e-4, skewed)
    assert "TRANSFORM=log" not in fit(sites, at_limit).warnings[-1]
    hill = 100 * np.exp(-np.square(sites - 0.5).sum(axis=1) / 0.03)
    noisy = hill + np.random.default_rng(0).normal(0, 1, 100)
    (warning,) = (w for w in fit(sites, noisy - noisy.min() + 0.01).warnings if "skewed" in w)
    assert "TRANSFORM=log" not in warning


@pytest.mark.parametrize("method", ["leave_one_out", "k_fold"])
def test_the_rivals_are_left_out_as_the_model_is(method):
    sites, values = survey(PLAIN, 90)
    checked = cross_validate(sites, values, PLAIN, method=method, folds=5)
    verdict = Verdict.of(checked, rivals_left_out(sites, values, checked.fold))
    fold = np.arange(90) if checked.fold is None else checked.fold
    distance = np.where(fold[:, None] == fold, np.inf, cdist(sites, sites))
    rank = distance.argsort(axis=1).argsort(axis=1)

    def error(weights):
        return np.sqrt(np.mean((weights @ values / weights.sum(axis=1) - values) ** 2))

    best = min(error((rank < 16) / distance**2), error((rank < 64) / distance))
    assert verdict.inverse_distance == pytest.approx(best)
    assert verdict.mean == pytest.approx(error(np.isfinite(distance)))
    assert f"{best:.3g} for inverse distance" in verdict.sentence()
    assert verdict.concern() is None


def test_neighbourhoods_give_the_exact_leave_one_out_errors_of_a_small_survey():
    model = Model.single("matern", 1, 0.5, 0.1, 1.5, 30, 0.5)
    (sites, values), rows, noise = survey(model, 60), np.arange(60), np.linspace(0, 0.1, 60)
    inverse = np.linalg.inv(dense.covariance(model, sites, sites) + np.diag(noise + 0.1))
    near = nearest_others(sites, rows)[1]
    estimate, variance = kriged_from(model, sites, values, noise, rows, near)
    np.testing.assert_allclose(values - estimate, inverse @ values / np.diag(inverse), atol=1e-9)
    np.testing.assert_allclose(variance, 1 / np.diag(inverse))


@pytest.mark.parametrize("factor", [0.01, 1, 100])
def test_the_misfit_is_the_factor_in_variance(factor):
    sites, values = survey(PLAIN, 300)
    found = misfit(PLAIN, sites, (values - values.mean()) / factor**0.5, np.zeros(300))
    assert found == pytest.approx(factor, rel=0.3)
