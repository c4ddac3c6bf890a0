"""The likelihood in blocks, against dense algebra and finite differences."""

from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from ttkriging.core import Coregionalisation, CubeModel, Feedback, Model, Structure
from ttkriging.core.covariance import CONSTANT, STATION, Correlation, Summand, TermSum
from ttkriging.core.fitting import BlockData, BlockLikelihood

VALUES = {"sill": 0.2, "range": -0.5, "level": 1.0, "link": -0.7, "nugget": -1.5, "prior": -1.0}
UNIT, COUNT = 1.7, 170


def plane(v):
    return Model.single("exponential", v.sill, v.range, v.nugget, azimuth=30, ratio=v.link)


def product_sum(v):
    return CubeModel(plane(v), v.level, "product_sum", v.link / 2, 0.2).as_sum()


def metric(v):
    return CubeModel(plane(v), v.level, "metric").as_sum()


def coregionalisation(v):
    shape = Model((Structure("exponential", 1, v.range), Structure("gaussian", 1, v.level)))
    sills = [[[v.sill, v.link], [v.link, 1]], [[0.3, -0.1], [-0.1, v.sill]]]
    return Coregionalisation(shape, sills, [v.nugget, 0.4]).as_sum()


def everything(v):
    """Two variables through time on the sphere."""
    sills, time = np.array([[v.sill, v.link], [v.link, 1]]), Correlation("exponential", v.level)
    summands = Summand(plane(v).unit(), sills, time), Summand(STATION, sills / 3)
    return TermSum((*summands, Summand(CONSTANT, np.eye(2), time)), (0.3, v.nugget), 3)


# The covariance, the coordinates of a place, and how many places, levels and variables there are.
CASES = {
    "plane": (lambda v: plane(v).as_sum(), 2, 5000, 0, 0),
    "full table": (product_sum, 2, 15, 12, 0),
    "sparse table": (product_sum, 2, 90, 60, 0),
    "scattered": (product_sum, 2, 5000, 5000, 0),
    "metric": (metric, 2, 15, 12, 0),
    "variables together": (coregionalisation, 2, 60, 0, 2),
    "variables apart": (coregionalisation, 2, 5000, 0, 2),
    "everything": (everything, 3, 20, 4, 2),
}


class Case:
    def __init__(self, covariance, dimension, places, levels, variables):
        rng, self._covariance = np.random.default_rng(0), covariance
        self.place = rng.integers(places, size=COUNT)
        columns = [rng.random((places, dimension))[self.place]]
        columns += [5 * rng.random(levels)[rng.integers(levels, size=COUNT)]] if levels else []
        columns += [rng.integers(variables, size=COUNT)] if variables else []
        self.data = BlockData(
            np.column_stack(columns),
            rng.normal(size=COUNT),
            0.1 * rng.random(COUNT),
            np.column_stack([np.ones(COUNT), rng.normal(size=(COUNT, 2))]),
            np.zeros(3),
            UNIT,
            {"prior": slice(1, 3)},
        )

    def model(self, values):
        return self._covariance(SimpleNamespace(**{k: np.exp(v) for k, v in values.items()}))

    def matrix(self, values, rows):
        """With the trend as a random effect, whose constant has a very wide prior."""
        model, own, basis = self.model(values), self.data.rows[rows], self.data.basis[rows]
        field = (model.matrix(own, own) + np.diag(model.noise(own))) / UNIT
        priors = [1e6, *[np.exp(values["prior"])] * 2]
        return field + np.diag(self.data.noise[rows]) + basis * priors @ basis.T

    def deviance(self, values, rows):
        matrix, z = self.matrix(values, rows), self.data.residuals[rows]
        return np.linalg.slogdet(matrix)[1] + z @ np.linalg.solve(matrix, z)


def slopes(function):
    def moved(name, step):
        return function({**VALUES, name: VALUES[name] + step})

    return np.array([(moved(name, 1e-3) - moved(name, -1e-3)) / 2e-3 for name in VALUES])


@pytest.mark.parametrize("name", CASES)
def test_one_block_is_the_exact_likelihood(name):
    case, rows = Case(*CASES[name]), np.arange(COUNT)
    found = BlockLikelihood(case.data, [rows], Feedback())(case, VALUES)
    assert found.deviance == pytest.approx(case.deviance(VALUES, rows), abs=1e-4)
    assert_allclose(found.gradient, slopes(lambda v: case.deviance(v, rows)), rtol=2e-3, atol=5e-3)
    inverse = np.linalg.inv(case.matrix(VALUES, rows))
    pushed = slopes(lambda v: case.matrix(v, rows)) @ (inverse @ case.data.residuals)
    assert_allclose(found.information, pushed @ inverse @ pushed.T, rtol=2e-3, atol=5e-3)


def test_overlapping_blocks_count_each_reading_once_on_average():
    case, blocks = Case(*CASES["everything"]), [np.arange(10, 110), np.arange(159, 59, -1)]
    found = BlockLikelihood(case.data, blocks, Feedback())(case, VALUES, derivatives=False)
    expected = 150 / 200 * sum(case.deviance(VALUES, rows) for rows in blocks)
    assert found.deviance == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize("name", ["full table", "variables together"])
def test_groups_left_out_are_kriged_from_the_rest(name):
    case, rows = Case(*CASES[name]), np.arange(COUNT)
    matrix, z, groups = case.matrix(VALUES, rows), case.data.residuals, case.place - 3
    expected = []
    for out in (groups == group for group in np.unique(groups[groups >= 0])):
        weights = np.linalg.solve(matrix[~out][:, ~out], matrix[~out][:, out])
        variances = np.diag(matrix[out][:, out] - matrix[out][:, ~out] @ weights)
        expected += zip(z[out] - z[~out] @ weights, variances)
    found = BlockLikelihood(case.data, [rows], Feedback()).left_out(case, VALUES, groups)
    assert_allclose(sorted(found.T.tolist()), sorted(expected), atol=1e-6)
