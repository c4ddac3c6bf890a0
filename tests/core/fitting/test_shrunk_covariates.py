"""The prior of the response to covariates: its likelihood, its kriging and what it gains."""

import json

import numpy as np
import pytest

from support.random_fields import survey
from ttkriging.core import Feedback, Kriging, KrigingError, Model, fit
from ttkriging.core.fitting import (
    Held,
    SpatialForm,
    contributions,
    prepare,
    prior_entries,
    saved_prior,
)
from ttkriging.core.fitting._likelihood import RestrictedLikelihood
from ttkriging.core.fitting._vecchia import Neighbours

SITES, FIELD = survey(Model.single("exponential", 0.3, 0.4, 0.1), 400)
DRIFT = np.random.default_rng(3).normal(size=(400, 100))


def error(values, drift, count=80, **options):
    known = SITES[:count], values[:count]
    given = {} if drift is None else {"drift": drift[:count]}
    found = fit(*known, family="exponential", **given, **options)
    kriging = Kriging(*known, found.model, drift_prior=found.drift_prior, **given)
    estimate = kriging.estimate(SITES[count:], None if drift is None else drift[count:])
    return np.sqrt(np.mean((estimate - values[count:]) ** 2))


@pytest.mark.parametrize("exact", [True, False])
def test_the_likelihood_is_that_of_a_random_effect(exact):
    count = 60 if exact else 16  # so few that Vecchia's neighbours are all the earlier sites
    drift = DRIFT[:60, :3]
    data = prepare(
        SITES[:60],
        FIELD[:60] + drift[:, 0],
        None,
        "linear",
        None,
        None,
        drift,
        Feedback(),
        shrink=True,
    )
    rows = None if exact else Neighbours(data.sites[:16], 15, 1, Feedback()).rows(1)
    likelihood = RestrictedLikelihood(data, 60 if exact else 15, rows, Feedback())
    form = SpatialForm(data, Held(), ("exponential",))
    values = {name: prior.centre + 0.2 for name, prior in form.parameters.items()}
    basis, residuals = data.basis[:count], data.residuals[:count]

    def matrix(values):
        model, sites = form.model(values), data.sites[:count] * data.size
        total = (model.covariance(sites, sites) + model.nugget * np.eye(count)) / data.spread**2
        parts = (np.exp(values[n]) * basis[:, s] @ basis[:, s].T for n, s in data.shrunk.items())
        return total + sum(parts)

    def projection(values):
        inverse, free = np.linalg.inv(matrix(values)), basis[:, :3]
        normal = free.T @ inverse @ free
        return inverse - inverse @ free @ np.linalg.solve(normal, free.T @ inverse), normal

    def truth(values):
        projected, normal = projection(values)
        logs = np.linalg.slogdet(matrix(values))[1] + np.linalg.slogdet(normal)[1]
        return logs + residuals @ projected @ residuals

    result, moved = likelihood(form, values), [{**values, n: values[n] + 1e-6} for n in values]
    assert result.deviance == pytest.approx(truth(values), abs=2e-3)
    gradient = [(truth(other) - truth(values)) / 1e-6 for other in moved]
    np.testing.assert_allclose(result.gradient, gradient, rtol=2e-3, atol=0.02)
    turns = [projection(values)[0] @ (matrix(other) - matrix(values)) / 1e-6 for other in moved]
    information = np.einsum("jab,kba->jk", turns, turns)
    np.testing.assert_allclose(result.information[-2:], information[-2:], rtol=0.01, atol=0.01)


def test_kriging_equals_that_with_the_response_in_the_covariance():
    values, drift = FIELD + np.abs(DRIFT[:, 0]), DRIFT[:, :4]
    found = fit(SITES[:80], values[:80], drift=drift[:80], drift_fit="auto")
    model, prior = found.model, found.drift_prior
    features = prior.features(drift)
    whole = model.covariance(SITES, SITES) + features * prior.variances @ features.T
    whole += model.nugget * np.eye(400)
    system = np.block([[whole[:80, :80], np.ones((80, 1))], [np.ones((1, 80)), np.zeros((1, 1))]])
    right = np.vstack([whole[:80, 80:], np.ones(320)])
    weights = np.linalg.solve(system, right)
    kriging = Kriging(SITES[:80], values[:80], model, drift=drift[:80], drift_prior=prior)
    estimate, variance = kriging.predict(SITES[80:], drift[80:])
    np.testing.assert_allclose(estimate, values[:80] @ weights[:80], atol=2e-3)
    np.testing.assert_allclose(variance, np.diag(whole)[80:] - (weights * right).sum(0), rtol=1e-5)


def test_useless_covariates_cost_little():
    plain = error(FIELD, None)
    assert error(FIELD, DRIFT[:, :40], drift_fit="auto") < 1.05 * plain
    assert error(FIELD, DRIFT[:, :40], drift_fit="free") > 1.2 * plain


def test_one_good_covariate_is_found_among_a_hundred_with_copies_and_constants():
    drift = DRIFT.copy()
    drift[:, 1], drift[:, 2], drift[:, 3] = 5 * drift[:, 0], 7.0, drift[:, 4] + drift[:, 5]
    assert error(FIELD + drift[:, 0], drift, drift_fit="auto") < 1.15 * error(FIELD, None)


def test_a_curved_response_is_followed():
    values, drift = FIELD + 2 * np.cos(1.5 * DRIFT[:, 0]), DRIFT[:, :5]
    assert error(values, drift, 200, drift_fit="auto") < 0.5 * error(values, drift, 200)


def test_only_a_clear_line_goes_on_beyond_the_data():
    values, drift = FIELD + 3 * DRIFT[:, 0] + 0.05 * DRIFT[:, 1], DRIFT[:, :2]
    found = fit(SITES, values, drift=drift, drift_fit="auto", family="exponential")
    kriging = Kriging(SITES, values, found.model, drift=drift, drift_prior=found.drift_prior)
    far = kriging.estimate(np.zeros((4, 2)), [[10, 0], [20, 0], [0, 10], [0, 1000]])
    assert (far[1] - far[0], far[3] - far[2]) == pytest.approx((30, 0), rel=0.05, abs=1e-6)
    first, second = contributions(found.mean, SITES, drift, [0, 1], ["a", "b"])
    assert (first.name, first.slope) == ("a", pytest.approx(3, rel=0.05))
    assert first.effect > 20 * second.effect


def test_units_and_row_order_change_nothing():
    values, drift = FIELD[:70] + DRIFT[:70, 0] ** 2, DRIFT[:70, :3]
    order = np.random.default_rng(0).permutation(70)
    one = fit(SITES[:70], values, drift=drift, drift_fit="auto")
    moved = drift[order] * [1e-6, 3, 1e5] + 9
    other = fit(SITES[order], 1e3 * values[order], drift=moved, drift_fit="auto")
    assert other.model.sill == pytest.approx(1e6 * one.model.sill, rel=1e-4)
    assert other.drift_prior.variances == pytest.approx(1e6 * one.drift_prior.variances, rel=1e-4)


@pytest.mark.parametrize(
    "damage", [{"spread": [1, 0]}, {"low": [0]}, {"quantiles": [[1], []]}, {"terms": 999}]
)
def test_a_saved_prior_is_exact_and_a_damaged_one_refused(damage):
    drift = DRIFT[:40, :2]
    prior = fit(
        SITES[:40], FIELD[:40] + drift[:, 0] ** 2, drift=drift, drift_fit="auto"
    ).drift_prior
    section = json.loads(json.dumps(prior_entries(prior)))
    assert np.array_equal(saved_prior(section).features(drift), prior.features(drift))
    with pytest.raises(KrigingError, match=r"each covariate|impossible"):
        saved_prior({**section, **damage})
