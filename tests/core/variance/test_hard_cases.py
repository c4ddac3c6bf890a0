"""Inputs on which fitted thresholds failed, and the warning where refining must stop."""

import numpy as np
import pytest

from support import dense, layouts, sweep
from ttkriging.core import Feedback, Grid, Kriging, Model
from ttkriging.core.variance import LocalVariance, System, _tuning, cell_centres


def clusters(count):
    rng = np.random.default_rng(5)
    which, widths = rng.integers(25, size=count), np.geomspace(2, 40, 25)
    sites = rng.uniform(0, 1000, (25, 2))[which] + widths[which, None] * rng.normal(size=(count, 2))
    return sites, layouts.measure(rng, sites / 300)


def test_clusters_under_a_short_gaussian_model():
    (sites, values), model = clusters(2600), Model.single("gaussian", 1, 35, 0.2)
    grid, feedback = Grid((1, 999), (2, -2), (500, 500)), Feedback()
    variance = Kriging(sites, values, model, feedback=feedback).on_grid(grid)[1].ravel()
    cells = sweep.hard_cells(sites, grid, 800)
    truth = dense.krige(model, sites, values, grid.points()[cells])[1]
    assert np.abs(variance[cells] / truth - 1).max() < 0.02
    assert not feedback.warnings


@pytest.mark.parametrize("seed", [8, 92, 148])
def test_patches_of_precise_smooth_fields(seed):
    """Jobs this small would otherwise be given exact variances."""
    case = sweep.case(seed)
    model, sites = case.model, case.sites
    points = case.grid.points()[sweep.hard_cells(sites, case.grid, 300)]
    engine = LocalVariance(System(model, sites, model.nugget + case.errors**2, sites[:, :0]))
    terms = sites[:, :0], points[:, :0]
    truth = dense.krige(model, sites, case.values, points, errors=case.errors, terms=terms)[1]
    assert np.abs((engine.at(points).simple * model.sill + model.nugget) / truth - 1).max() < 0.02


@pytest.mark.parametrize(("clustered", "seed"), [(True, 2), (True, 4), (True, 7), (False, 21)])
def test_a_precise_site_just_outside_a_patch_counts(clustered, seed):
    """It may stray from its box or stand behind a fence, and matters to a few cells only."""
    rng, model = np.random.default_rng(seed), Model.single("exponential", 1, 1.5, 0.005)
    sites = rng.random((40 if clustered else 1800, 2))
    if clustered:
        sites = sites[rng.integers(40, size=1800)] + 0.03 * rng.normal(size=(1800, 2))
    points = Grid((0.004, 0.004), (0.008, 0.008), (125, 125)).points()
    engine = LocalVariance(System(model, sites, np.full(1800, model.nugget), sites[:, :0]))
    truth = dense.krige(model, sites, sites[:, 0], points, terms=(sites[:, :0], points[:, :0]))[1]
    assert np.abs((engine.at(points).simple * model.sill + model.nugget) / truth - 1).max() < 0.015


def test_the_edge_of_a_cluster_counts_where_its_centre_is_out_of_range():
    assert sweep.errors_of(sweep.case(3057))[1] < 0.02


def test_a_quadratic_trend_far_beside_a_narrow_survey():
    rng, model = np.random.default_rng(0), Model.single("exponential", 1, 2.5)
    sites, points = rng.random((1200, 2)) * [0.025, 1], rng.random((50, 2))
    values, terms = (
        layouts.measure(rng, sites),
        [sweep.terms("quadratic", p) for p in (sites, points)],
    )
    found = Kriging(sites, values, model, trend="quadratic", method="tt_fft").estimate(points)
    truth = dense.krige(model, sites, values, points, terms=terms)[0]
    assert np.abs(found - truth).max() < 1e-3 * values.std()


def test_an_error_that_cannot_be_refined_is_reported(monkeypatch):
    (sites, values), model = clusters(600), Model.single("exponential", 1, 300, 0.01)
    points, feedback = np.random.default_rng(0).uniform(0, 1000, (200, 2)), Feedback()
    monkeypatch.setattr(_tuning, "MOST_NODES", 0)
    found = Kriging(sites, values, model, method="tt_fft", feedback=feedback).variance(points)
    error = np.abs(found / dense.krige(model, sites, values, points)[1] - 1).max()
    (warning,) = feedback.warnings
    assert 0.02 < error < float(warning.split("some ")[1].split("%")[0]) / 100


def test_a_box_on_the_edge_of_a_cloud_does_not_hide_its_nearest_site(shared_data):
    """The truth has the 2,000 nearest sites. Examining only quarters errs by 1.9% here."""
    observed = np.genfromtxt(shared_data / "clouds_simulated.csv", delimiter=",", usecols=2)
    grid, cell = Grid((0, 0), (840, 1030), (500, 240)), np.array([59_858])
    sites, point = grid.points()[np.isfinite(observed[-grid.size :])], grid.points()[cell]
    model = Model.single("exponential", 16.4, 400_000, 0.05)
    engine = LocalVariance(System(model, sites, np.full(len(sites), model.nugget), sites[:, :0]))
    found = engine.on_cells(grid.shape, lambda cells: cell_centres(grid, cells))(cell)
    near = sites[np.argsort(np.hypot(*(sites - point).T))[:2000]]
    truth = dense.krige(model, near, near[:, 0], point, terms=(near[:, :0], point[:, :0]))[1]
    assert found.simple * model.sill + model.nugget == pytest.approx(truth, rel=0.01)
