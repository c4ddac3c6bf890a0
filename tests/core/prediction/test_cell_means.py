import os

import numpy as np
import pytest

from support.dense import condition, covariance, draw
from ttkriging.core import Grid, Model
from ttkriging.core.prediction import Predictor

RNG = np.random.default_rng(11)
SITES = RNG.uniform(0, 100, (50, 2))
MODELS = [
    Model.single("exponential", 1, 60),
    Model.single("spherical", 1, 30, nugget=0.3, azimuth=40, ratio=0.4),
    Model.single("gaussian", 1, 30, nugget=0.01),
]
VALUES = draw(MODELS[0], SITES, RNG)


def dense_squares(model, sites, values, centres, side, count=40):
    """Block kriging on a fine lattice in each square, whose pairs are counted by offset."""
    lags = np.arange(1 - count, count)
    pairs = np.outer(*[(count - np.abs(lags)) / count**2] * 2).ravel()
    offsets = Grid((1 - count,) * 2, (1, 1), (2 * count - 1,) * 2).points() * side / count
    prior = pairs @ covariance(model, offsets, np.zeros((1, 2)))[:, 0]
    inner = (Grid((0.5, 0.5), (1, 1), (count, count)).points() / count - 0.5) * side
    cross = np.column_stack([covariance(model, sites, c + inner).mean(axis=1) for c in centres])
    matrix = covariance(model, sites, sites) + model.nugget * np.eye(len(sites))
    return condition(matrix, cross, prior, values)[:2]


@pytest.mark.parametrize("side", [1.5, 8, 35])
@pytest.mark.parametrize("model", MODELS, ids=lambda model: model.family)
def test_cell_means_match_dense_algebra(model, side):
    grid = Grid(SITES[1] + [-2.2 * side, 1.9 * side], (side, -side), (5, 5))
    (tile,) = Predictor(SITES, VALUES, model).cell_tiles(grid)
    mean, variance = dense_squares(model, SITES, VALUES, grid.points(), side, 64)
    assert tile.estimate.ravel() == pytest.approx(mean, abs=1e-3 * VALUES.std())
    assert tile.variance.ravel() == pytest.approx(variance, rel=0.015)


def squares(grid):
    corners = np.array([[-1, -1], [1, -1], [1, 1], [-1, 1]]) / 2 * grid.step
    return [[[centre + corners]] for centre in grid.points()]


@pytest.mark.parametrize("options", [{"transform": "log"}, {"adapt_variance": True}, {}])
def test_cells_agree_with_polygons_under_a_drift_and_a_projection(options):
    def project(points):
        return points * [2, 1] + points[:, ::-1] ** 2 / 900

    def drift(points):
        return np.where(points[:, :1] < 26, np.sin(project(points)[:, 1:] / 20), np.nan)

    model, grid = Model.single("exponential", 0.6, 60, 0.1), Grid((15, 50), (2, -4), (8, 8))
    options = {"drift": np.sin(SITES[:, 1] / 20), "threshold": 1.0, **options}
    predictor = Predictor(SITES, np.exp(VALUES), model, **options)
    (tile,) = predictor.cell_tiles(grid, drift=drift, project=project)
    truth = predictor.polygon_means(squares(grid), drift, project=project)
    assert np.isnan(tile.estimate[:, 6:]).all()
    assert tile.estimate.ravel() == pytest.approx(truth.estimate, abs=3e-3, nan_ok=True)
    assert tile.variance.ravel() == pytest.approx(truth.variance, rel=0.02, nan_ok=True)
    assert tile.probability.ravel() == pytest.approx(truth.exceedance, abs=0.01, nan_ok=True)


@pytest.mark.parametrize("transform", ["log", "normal_score"])
@pytest.mark.parametrize("side", [2, 6])
def test_cells_agree_with_polygons_where_a_transform_bends_within_them(transform, side):
    model, grid = Model.single("exponential", 2, 40, 0.05), Grid((30, 30), (side, side), (6, 6))
    predictor = Predictor(SITES, np.exp(1.4 * VALUES), model, transform=transform)
    (tile,) = predictor.cell_tiles(grid)
    truth = predictor.polygon_means(squares(grid))
    assert tile.variance.ravel() == pytest.approx(truth.variance, rel=0.02)


@pytest.mark.parametrize(
    "model",
    [Model.single("exponential", 0.3, 80, 0.7), *MODELS * bool(os.getenv("TTKRIGING_FULL"))],
    ids=lambda model: f"{model.family} {model.nugget}",
)
def test_many_small_polygons_share_pooled_sites(model):
    rng = np.random.default_rng(4)
    sites = rng.uniform(0, 100, (1500, 2))
    sites = sites[np.hypot(*(sites - 50).T) > 18]
    values, grid = draw(model, sites, rng), Grid((-5, -5), (4, 4), (28, 16))
    found = Predictor(sites, values, model).polygon_means(squares(grid))
    rows = rng.choice(grid.size, 16, replace=False)
    mean, variance = dense_squares(model, sites, values, grid.points()[rows], 4, 32)
    assert found.estimate[rows] == pytest.approx(mean, abs=1e-3 * values.std())
    assert found.variance[rows] == pytest.approx(variance, rel=0.015)


def test_cells_without_drift_values_get_no_data():
    predictor = Predictor(SITES, VALUES, MODELS[0], drift=SITES[:, 0] ** 2)
    (tile,) = predictor.cell_tiles(Grid((0, 0), (5, 5), (3, 3)), drift=lambda p: p[:, :1] * np.nan)
    assert np.isnan([tile.estimate, tile.variance]).all()
