"""The likelihood and its derivatives against dense algebra."""

import numpy as np
import pytest
from scipy.spatial.distance import cdist

from support.random_fields import survey
from ttkriging.core import Feedback, Model
from ttkriging.core.fitting._data import prepare
from ttkriging.core.fitting._form import Held, SpatialForm
from ttkriging.core.fitting._likelihood import RestrictedLikelihood
from ttkriging.core.fitting._vecchia import NEIGHBOURS, Neighbours

COUNT, HEAD = 60, 20
FORMS = [("exponential",), ("spherical",), ("gaussian",), ("stable",), ("matern", "exponential")]


def make(trend="linear", mean=None, mean_sd=None):
    sites, values = survey(Model.single("exponential", 1, 0.5, 0.1), COUNT, dimension=3)
    errors = np.linspace(0, 0.3, COUNT)
    return prepare(
        sites * [50, 30, 2], 7 + 3 * values, errors, trend, mean, mean_sd, None, Feedback()
    )


def dense_covariance(data, model):
    sites = data.sites * data.size
    matrix = model.covariance(sites, sites) + model.nugget * np.eye(COUNT)
    return matrix / data.spread**2 + np.diag(data.noise)


def dense_deviance(data, inverse):
    normal = data.basis.T @ inverse @ data.basis + data.precision
    moment = data.basis.T @ inverse @ data.residuals
    quadratic = data.residuals @ inverse @ data.residuals - moment @ np.linalg.solve(normal, moment)
    return np.linalg.slogdet(normal)[1] - np.linalg.slogdet(inverse)[1] + quadratic


def vecchia_inverse(matrix, rows):
    inverse = np.zeros_like(matrix)
    inverse[:HEAD, :HEAD] = np.linalg.inv(matrix[:HEAD, :HEAD])
    for row in rows:
        column = np.linalg.inv(matrix[np.ix_(row, row)])[-1]
        inverse[np.ix_(row, row)] += np.outer(column, column) / column[-1]
    return inverse


def form_and_values(data, families):
    form = SpatialForm(
        data, Held(axis_ratios=(None,), axis_ranges=(None,)), families, anisotropic=True
    )
    return form, {name: parameter.centre + 0.2 for name, parameter in form.parameters.items()}


@pytest.mark.parametrize("families", FORMS)
@pytest.mark.parametrize("exact", [True, False])
def test_deviance_and_gradient(families, exact):
    data = make()
    rows = None if exact else Neighbours(data.sites, HEAD, 1000, Feedback()).rows(1000)
    form, values = form_and_values(data, families)

    def truth(values):
        matrix = dense_covariance(data, form.model(values))
        return dense_deviance(
            data, np.linalg.inv(matrix) if exact else vecchia_inverse(matrix, rows)
        )

    result = RestrictedLikelihood(data, COUNT if exact else HEAD, rows, Feedback())(form, values)
    slopes = [(truth({**values, n: v + 1e-6}) - truth(values)) / 1e-6 for n, v in values.items()]
    assert result.deviance == pytest.approx(truth(values), abs=2e-3)
    np.testing.assert_allclose(result.gradient, slopes, rtol=2e-3, atol=0.02)
    assert np.linalg.eigvalsh(result.information).min() > 0


@pytest.mark.parametrize("mean_sd", [None, 2.0])
def test_known_and_uncertain_means_are_plain_normal_densities(mean_sd):
    data = make("known", 6.0, mean_sd)
    form, first = form_and_values(data, ("exponential",))
    second = {**first, "range": 0.0, "nugget": -1.0}

    def truth(values):
        matrix = dense_covariance(data, form.model(values)) + ((mean_sd or 0) / data.spread) ** 2
        quadratic = data.residuals @ np.linalg.solve(matrix, data.residuals)
        return np.linalg.slogdet(matrix)[1] + quadratic

    likelihood = RestrictedLikelihood(data, COUNT, None, Feedback())
    found = [likelihood(form, values).deviance for values in (first, second)]
    assert found[0] - found[1] == pytest.approx(truth(first) - truth(second), abs=2e-3)


def test_rows_hold_the_nearest_earlier_points_at_every_scale():
    points = np.random.default_rng(0).random((20_000, 2))
    rows = Neighbours(points, 100, 600, Feedback()).rows(300)
    assert 290 < len(np.unique(rows[:, -1])) == len(rows) < 310
    assert rows[:, -1].min() < 200 < 19_000 < rows[:, -1].max()
    for *near, target in rows[::10]:
        assert set(near) == set(cdist(points[[target]], points[:target])[0].argsort()[:NEIGHBOURS])
