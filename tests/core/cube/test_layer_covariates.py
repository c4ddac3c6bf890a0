"""Covariates that differ between a cube's layers, and quantiles, against dense kriging."""

import numpy as np
import pytest
from scipy.stats import norm

from support.cubes import METRIC, PRODUCT_SUM, cube_points, stations
from support.dense_truth import draw, krige
from ttkriging.core import CubeKriging, CubeModel, Grid, KrigingError, Predictor
from ttkriging.core.cube import _estimator

COARSE, FINE = Grid((0, 100), (15, -15), (7, 6)), Grid((20, 70), (0.5, -0.5), (60, 50))
SITES, LEVELS = stations(10, 6), np.array([0, 1.5, 4])
couplings = pytest.mark.parametrize("truth", [METRIC, PRODUCT_SUM], ids=lambda t: t.coupling)


def covariates(rows):
    """One that changes with the level, and one that does not."""
    return np.column_stack([np.sin(rows[:, 0] / 9 + 2 * rows[:, 2]), np.cos(rows[:, 1] / 7)])


def of_layers(grid, layers):
    return covariates(cube_points(grid.points(), layers[:, 0])).reshape(len(layers), -1, 2)


def solved(truth):
    values = covariates(SITES) @ [4, 1] + draw(truth, SITES, np.random.default_rng(0))
    return values, CubeKriging(SITES, values, truth.model, drift=covariates(SITES))


def dense(truth, values, rows):
    bases = [np.column_stack([np.ones(len(own)), covariates(own)]) for own in (SITES, rows)]
    return krige(truth, SITES, values, rows, *bases)


@couplings
@pytest.mark.parametrize("grid", [COARSE, FINE], ids=["coarse", "fine"])
@pytest.mark.parametrize("room", [2**23, 1], ids=["at once", "level by level"])
def test_each_layer_is_mapped_with_its_own_covariates(truth, grid, room, monkeypatch):
    monkeypatch.setattr(_estimator, "_MOST_COVARIATE_VALUES", room)
    values, kriging = solved(truth)
    (tile,) = kriging.tiles(grid, levels=LEVELS, layer_drift=of_layers)
    estimate, variance = dense(truth, values, cube_points(grid.points(), LEVELS))
    assert tile.estimate.shape == (3, *grid.shape)
    assert tile.estimate.ravel() == pytest.approx(estimate, abs=1e-3 * values.std())
    assert tile.variance.ravel() == pytest.approx(variance, rel=0.02)


@couplings
def test_a_gap_in_one_layer_blanks_that_layer_only(truth):
    def clouded(grid, layers):
        found = of_layers(grid, layers)
        found[1, :10, 0] = found[:, 20, 1] = np.nan
        return found

    values, kriging = solved(truth)
    (tile,) = kriging.tiles(COARSE, levels=LEVELS, layer_drift=clouded)
    gaps = np.isnan(clouded(COARSE, LEVELS[:, None])).any(axis=2).ravel()
    estimate = np.where(gaps, np.nan, dense(truth, values, cube_points(COARSE.points(), LEVELS))[0])
    np.testing.assert_allclose(tile.estimate.ravel(), estimate, atol=1e-3 * values.std())
    assert np.array_equal(np.isnan(tile.variance).ravel(), gaps)


@couplings
@pytest.mark.parametrize("by_level", [False, True], ids=["one weight", "weights by level"])
def test_a_series_takes_the_covariates_of_each_level(truth, by_level):
    (values, kriging), points = solved(truth), COARSE.points()
    weights = np.random.default_rng(0).uniform(size=(3 if by_level else 1, len(points)))
    drift = of_layers(COARSE, LEVELS[:, None])
    found = kriging.series(points, LEVELS, weights if by_level else weights[0], drift)
    for number, own in enumerate(np.broadcast_to(weights, (3, len(points)))):
        rows = cube_points(points, LEVELS[[number]])
        mean = np.average(dense(truth, values, rows)[0], weights=own)
        assert found[0, number] == pytest.approx(mean, abs=1e-3 * values.std())
        assert found[1, number] == pytest.approx(kriging.average(rows, own, drift[number])[1], 1e-3)


def test_covariates_by_level_serve_every_depth(monkeypatch):
    monkeypatch.setattr(_estimator, "_MOST_COVARIATE_VALUES", 1)
    rng, depths = np.random.default_rng(0), np.array([10.0, 30.0])
    sites = np.column_stack([SITES, rng.choice(depths, len(SITES))[:, None].repeat(2, axis=1)])
    model = CubeModel(PRODUCT_SUM.model.space, 3.0, "separable", depth_range=20.0)
    values = covariates(sites) @ [4, 1] + rng.normal(size=len(sites))
    kriging = CubeKriging(sites, values, model, drift=covariates(sites))
    plane = cube_points(COARSE.points(), LEVELS)
    rows = np.column_stack([np.tile(plane, (2, 1)), depths.repeat(2 * len(plane)).reshape(-1, 2)])
    estimate = kriging.estimate(rows, covariates(rows))
    (tile,) = kriging.tiles(COARSE, levels=LEVELS, depths=depths, layer_drift=of_layers)
    assert tile.estimate.ravel() == pytest.approx(estimate)
    drift = of_layers(COARSE, LEVELS[:, None])
    means = kriging.series(COARSE.points(), LEVELS, 1.0, drift, depths=depths)[0]
    assert means == pytest.approx(estimate.reshape(2, 3, -1).mean(axis=2), abs=1e-4)


def test_covariates_for_other_levels_are_refused():
    with pytest.raises(KrigingError, match="once for each level"):
        solved(METRIC)[1].series(COARSE.points(), LEVELS[:2], 1.0, np.zeros((3, COARSE.size, 2)))


@couplings
def test_a_cube_has_the_quantiles_of_its_distributions(truth):
    scores = draw(truth, SITES, np.random.default_rng(0))
    level = np.exp(truth.model.sill / 2)  # the lognormal mean of scores with a mean of 0
    options = {"transform": "log", "engine": CubeKriging, "trend": "known", "mean": level}
    predictor = Predictor(SITES, np.exp(scores), truth.model, **options)
    (tile,) = predictor.tiles(COARSE, levels=LEVELS, quantiles=[0.1, 0.75], variance=False)
    rows = cube_points(COARSE.points(), LEVELS)
    mean, variance = krige(truth, SITES, scores, rows, np.empty((len(SITES), 0)), rows[:, :0])
    wanted = mean + np.sqrt(variance) * norm.ppf([[0.1], [0.75]])
    assert tile.quantiles.shape == (2, 3, *COARSE.shape)
    assert np.log(tile.quantiles).reshape(2, -1) == pytest.approx(wanted, abs=0.01)
