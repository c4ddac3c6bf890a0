"""Among even sites a ring of pseudo-observations screens the far ones, unless they matter."""

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter

from support import dense
from ttkriging.core import Grid, Kriging, Model, Structure
from ttkriging.core.variance import LocalVariance, System, _neighbourhoods, cell_centres

GRID = Grid((0.004, 0.004), (0.008, 0.008), (125, 125))
LONG = Model.single("exponential", 1, 1.5, 0.05)


def even(count=2500):
    return np.random.default_rng(0).random((count, 2))


def checked(model, sites, monkeypatch, errors=0.0):
    """The largest error on the grid, and how many blocks were ringed at first and in the end."""
    made, start = [], _neighbourhoods.BlockNeighbourhoods.__init__

    def noted(around, *arguments):
        start(around, *arguments)
        made.append((around, np.isfinite(around.rings).sum()))

    monkeypatch.setattr(_neighbourhoods.BlockNeighbourhoods, "__init__", noted)
    cells = np.random.default_rng(1).choice(GRID.size, 1500, replace=False)
    points, errors = cell_centres(GRID, cells), np.broadcast_to(errors, len(sites))
    engine = LocalVariance(System(model, sites, model.nugget + errors**2, sites[:, :0]))
    found = engine.on_cells(GRID.shape, lambda cells: cell_centres(GRID, cells))(cells)
    terms = sites[:, :0], points[:, :0]
    truth = dense.krige(model, sites, sites[:, 0], points, errors=errors, terms=terms)[1]
    error = np.abs((found.simple * model.sill + model.nugget) / truth - 1).max()
    ((around, ringed),) = made
    return error, ringed, np.isfinite(around.rings).sum()


@pytest.mark.parametrize(
    "model",
    [
        LONG,
        LONG.with_nugget(0),
        Model.single("exponential", 1, 2, 0.1, azimuth=30, ratio=0.5),
        Model.single("spherical", 1, 0.7, 0.05),
    ],
)
def test_rings_hold_among_even_sites(model, monkeypatch):
    error, _, ringed = checked(model, even(3600), monkeypatch)
    assert ringed > 15
    assert error < 0.01


def test_rings_give_way_beside_a_hole(monkeypatch):
    sites = even(3000)
    sites = sites[np.abs(sites - 0.5).max(axis=1) > 0.2]
    error, at_first, at_last = checked(LONG, sites, monkeypatch)
    assert 0 < at_last < at_first
    assert error < 0.015


@pytest.mark.parametrize("seed", [4, 29, 33, 86])
def test_holes_in_a_precise_raster_are_not_screened(seed):
    grid, model = Grid((0, 0), (1, 1), (56, 56)), Model.single("exponential", 1, 400, 0.001)
    clouds = gaussian_filter(np.random.default_rng(seed).normal(size=grid.shape), 3).ravel()
    hidden = clouds > np.quantile(clouds, 0.8)
    sites, points = grid.points()[~hidden], grid.points()[hidden]
    truth = dense.krige(model, sites, sites[:, 0], points, terms=(sites[:, :0], points[:, :0]))[1]
    engine = LocalVariance(System(model, sites, np.full(len(sites), model.nugget), sites[:, :0]))
    on_cells = engine.on_cells(grid.shape, lambda cells: cell_centres(grid, cells))
    for found in engine.at(points), on_cells(np.flatnonzero(hidden)):
        assert np.abs((found.simple * model.sill + model.nugget) / truth - 1).max() < 0.01


def test_precise_sites_behind_noisy_ones_are_not_missed(monkeypatch):
    sites = even()
    errors = np.where(np.abs(sites[:, 0] - 0.5) < 0.2, 3.0, 0.0)
    error, at_first, at_last = checked(LONG, sites, monkeypatch, errors)
    assert at_last < at_first
    assert error < 0.015


@pytest.mark.parametrize(
    "structures",
    [
        [Structure("exponential", 0.2, 2.0), Structure("exponential", 1, 0.01)],
        [Structure("stable", 1, 1.0, 0.3)],
        [Structure("matern", 1, 0.5, 1.5)],
    ],
)
def test_no_ring_where_near_sites_do_not_screen_far_ones(structures, monkeypatch):
    error, ringed, _ = checked(Model(structures, 0.05), even(1500), monkeypatch)
    assert ringed == 0
    assert error < 0.015


def test_far_beyond_a_large_survey_the_sites_on_its_edge_count():
    """Deep boxes add nothing as a whole there. The truth has the 2,000 sites that matter most."""
    sites, model = even(20_000), Model.single("exponential", 1, 0.6, 0.15)
    grid = Grid((-0.12, 0.0), (0.22 / 39, 1 / 179), (40, 180))
    found = Kriging(sites, sites[:, 0], model, trend="known", mean=0).variance(grid.points())
    for rows in np.split(np.arange(grid.size), 9):
        points = grid.points()[rows]
        near = sites[
            np.argsort(np.hypot(4 * sites[:, 0], sites[:, 1] - points[:, 1].mean()))[:2000]
        ]
        truth = dense.krige(model, near, near[:, 0], points, terms=(near[:, :0], points[:, :0]))[1]
        assert np.abs(found[rows] / truth - 1).max() < 0.015
