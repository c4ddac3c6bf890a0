"""Every estimator against the one dense reference, alone and under a transform."""

from typing import Callable, NamedTuple

import numpy as np
import pytest

from support.dense import condition, covariance, draw
from ttkriging.core import Grid, Kriging, Model
from ttkriging.core.cokriging import Coregionalisation, Variable, cokrige
from ttkriging.core.cube import CubeKriging, CubeModel
from ttkriging.core.gridded import GridKriging
from ttkriging.core.prediction import Predictor

RNG = np.random.default_rng(5)
MODEL, UNIT = Model.single("exponential", 0.8, 40, 0.1), Model.single("exponential", 1, 40)
LATTICE, MAP = Grid((0, 0), (8, 8), (12, 12)), Grid((3, 90), (11, -13), (8, 6))
CELLS = np.sort(RNG.choice(LATTICE.size, 70, replace=False))
SITES = LATTICE.points()[CELLS]
VALUES = draw(MODEL, SITES, RNG)
OTHER = Variable(RNG.uniform(0, 90, (30, 2)), RNG.normal(size=30))
JOINT = Coregionalisation(UNIT, [[[0.8, 0.5], [0.5, 1.0]]], [0.1, 0.2])
LEVEL = 1.5


class Case(NamedTuple):
    engine: Callable
    model: object = MODEL
    between: Callable = lambda a, b: covariance(MODEL, a, b)
    levels: bool = False
    secondary: bool = False

    @property
    def sites(self):
        return np.column_stack([SITES, np.arange(70) % 4]) if self.levels else SITES

    @property
    def points(self):
        return np.insert(MAP.points(), 2, LEVEL, axis=1) if self.levels else MAP.points()

    def predictor(self, values=VALUES, **options):
        return Predictor(self.sites, values, self.model, engine=self.engine, **options)

    def truth(self, points, rows=slice(None)):
        """The mean, covariance and Lagrange term of the noise-free field."""
        sites, values = self.sites[rows], VALUES[rows]
        matrix = self.between(sites, sites) + 0.1 * np.eye(len(sites))
        cross, basis = self.between(sites, points), np.ones((len(sites), 1))
        if self.secondary:
            link = 0.5 * covariance(UNIT, OTHER.sites, sites)
            own = covariance(UNIT, OTHER.sites, OTHER.sites) + 0.2 * np.eye(30)
            matrix, values = np.block([[matrix, link.T], [link, own]]), [*values, *OTHER.values]
            cross = np.vstack([cross, 0.5 * covariance(UNIT, OTHER.sites, points)])
            basis = np.eye(2).repeat([len(sites), 30], axis=0)
        first = np.eye(basis.shape[1])[[0] * len(points)]
        found = condition(
            matrix, cross, self.between(points, points), np.array(values), basis, first
        )
        return found.mean, found.covariance, found.multipliers[0]


def separable(a, b):
    return covariance(MODEL, a[:, :2], b[:, :2]) * np.exp(-np.abs(a[:, 2:] - b[:, 2]) / 2)


def metric(a, b):
    return covariance(MODEL, a * [1, 1, 40 / 6], b * [1, 1, 40 / 6])


CASES = {
    "cholesky": Case(Kriging),
    "tt_fft": Case(lambda *a, **k: Kriging(*a, method="tt_fft", **k)),
    "grid": Case(lambda *a, **k: GridKriging(*a, grid=LATTICE, cells=CELLS, method="tt_fft", **k)),
    "separable cube": Case(CubeKriging, CubeModel(MODEL, 6, "separable"), separable, True),
    "metric cube": Case(CubeKriging, CubeModel(MODEL, 6, "metric"), metric, True),
    "cokriging": Case(lambda s, v, _, **k: cokrige(s, v, JOINT, [OTHER], **k), secondary=True),
}
every_estimator = pytest.mark.parametrize("case", CASES.values(), ids=CASES)


def assert_predicts(found, truth):
    assert np.ravel(found[0]) == pytest.approx(truth[0], abs=1e-3 * VALUES.std())
    assert np.ravel(found[1]) == pytest.approx(np.diag(truth[1]) + 0.1, rel=0.02)
    assert np.ravel(found[2]) == pytest.approx(truth[2], abs=2e-3)


@every_estimator
def test_points_tiles_and_averages(case):
    estimator, truth = case.predictor().estimator, case.truth(case.points)
    assert_predicts(estimator.predict(case.points), truth)
    assert estimator.estimate(case.points) == pytest.approx(truth[0], abs=1e-3 * VALUES.std())
    (tile,) = estimator.tiles(MAP, lagrange=True, **({"levels": [LEVEL]} if case.levels else {}))
    assert_predicts(tile[1:], truth)
    found = estimator.average(case.points)
    assert found == pytest.approx((truth[0].mean(), truth[1].mean()), rel=0.02, abs=1e-4)


@every_estimator
def test_leave_one_out(case):
    found = np.array(case.predictor().estimator.leave_one_out())
    assert found.shape == (3, 70)
    for row in (0, 33):
        assert_predicts(found[:, row], case.truth(case.sites[[row]], np.arange(70) != row))


@every_estimator
def test_a_transform_wraps_it(case):
    mean, matrix, lagrange = case.truth(case.points)
    found = case.predictor(np.exp(VALUES), transform="log").estimate(case.points)
    assert found == pytest.approx(np.exp(mean + (np.diag(matrix) + 0.1) / 2 - lagrange), rel=0.01)


@pytest.mark.parametrize("name", [name for name, case in CASES.items() if not case.levels])
def test_polygon_means_wrap_it(name):
    mean, matrix, _ = CASES[name].truth(Grid((20.5, 30.5), (1, 1), (30, 30)).points())
    square = np.array([[20, 30], [50, 30], [50, 60], [20, 60]])
    found = CASES[name].predictor().polygon_means([[[square]]])
    assert found.estimate[0] == pytest.approx(mean.mean(), abs=1e-3 * VALUES.std())
    assert found.variance[0] == pytest.approx(matrix.mean(), rel=0.01)
