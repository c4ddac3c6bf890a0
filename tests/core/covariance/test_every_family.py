"""A family that is listed works throughout the core. `tests/doors` takes it through the doors."""

import subprocess
import sys

import numpy as np
import pytest

from support import dense, layouts
from ttkriging.core import CubeKriging, CubeModel, Grid, Kriging, Model, Simulation, fit, fit_cube
from ttkriging.core.families import FAMILIES, family_named

EACH = pytest.mark.parametrize("family", FAMILIES)
SITES = layouts.scattered(np.random.default_rng(0), 300)


def model_of(family, reach=0.4):
    shape = family_named(family).shape
    return Model.single(family, 2, reach, 0.1, shape and shape.typical)


@EACH
def test_it_keeps_the_covariance_contract(family):
    model = Model(model_of(family).structures, 0.1, azimuth=25, ratio=0.5)
    matrix = model.matrix(SITES, SITES)
    assert np.abs(matrix - dense.covariance(model, SITES, SITES)).max() < 1e-9
    assert model.diagonal(SITES) == pytest.approx(np.diag(matrix))
    assert np.linalg.eigvalsh(matrix).min() > -1e-8
    assert model.with_nugget(1).sill == 3 and family in model.describe()
    assert model.radial(0.4) / 2 == pytest.approx(0 if model.kinks else np.exp(-3))


@EACH
def test_it_is_fitted(family):
    values = dense.draw(model_of(family, 0.25), SITES[:200], np.random.default_rng(1))
    found = fit(SITES[:200], values, family=family, ratio=1).model
    assert found.family == family
    assert 0.12 < found.range < 0.5 and 1 < found.sill < 4


@EACH
def test_it_kriges_on_the_fast_path(family):
    rng, grid = np.random.default_rng(2), Grid((0, 0), (0.007, 0.007), (140, 140))
    sites, model = layouts.scattered(rng, 800), model_of(family)
    values, cells = layouts.measure(rng, sites), rng.integers(grid.size, size=200)
    estimate, variance = Kriging(sites, values, model, method="tt_fft").on_grid(grid)
    truth = dense.krige(model, sites, values, grid.points()[cells])
    assert estimate.ravel()[cells] == pytest.approx(truth[0], abs=1e-3 * values.std())
    assert variance.ravel()[cells] == pytest.approx(truth[1], rel=0.02)


@EACH
def test_it_makes_cubes(family):
    rows = np.column_stack([np.tile(SITES[:30], (5, 1)), np.arange(5.0).repeat(30)])
    space, points = model_of(family), np.column_stack([SITES[40:60], np.linspace(0, 4, 20)])
    along = Model.single(family, 1, 3, smoothness=space.structures[0].smoothness)

    def between(a, b):
        level = dense.covariance(along, a[:, 2:], b[:, 2:])
        return dense.covariance(space, a[:, :2], b[:, :2]) * level

    matrix = between(rows, rows) + 0.1 * np.eye(150)
    values = np.linalg.cholesky(matrix) @ np.random.default_rng(3).normal(size=150)
    truth = dense.condition(matrix, between(rows, points), 2.1, values)
    estimate, variance = CubeKriging(rows, values, CubeModel(space, 3)).predict(points)
    assert estimate == pytest.approx(truth.mean, abs=1e-3 * values.std())
    assert variance == pytest.approx(truth.covariance, rel=0.02)
    found = fit_cube(rows, values, family=family, coupling="separable", ratio=1).model
    assert found.space.family == family and 1 < found.level_range < 9


@EACH
def test_it_is_simulated(family):
    model, grid = model_of(family, 8), Grid((0, 0), (1, 1), (150, 150))
    simulation = Simulation(model, grid, add_nugget=False)
    fields = np.array(list(simulation.fields(12)))
    assert simulation.error < 1e-3
    for lag in (1, 3, 8):
        found = np.mean((fields[..., lag:] - fields[..., :-lag]) ** 2) / 2
        truth = 2 - dense.covariance(model, [[0, 0]], [[lag, 0]]).item()
        assert found == pytest.approx(truth, rel=0.05)


@EACH
def test_a_range_far_beyond_the_map_is_simulated_too(family):
    assert Simulation(model_of(family, 3000), Grid((0, 0), (1, 1), (200, 200))).error < 1e-3


def test_the_names_load_without_numpy():
    code = "import sys, ttkriging.core.families; sys.exit('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
