import numpy as np
import pytest
from scipy.special import ndtr

from support.dense_kriging import constant, linear, posterior
from ttkriging.core import Feedback, Grid, Model, Predictor, Simulation
from ttkriging.core.operators._repeated_sum import RepeatedSum
from ttkriging.core.simulation import _points
from ttkriging.core.simulation._cells import AlignedCells

GRID = Grid((0, 0), (1, -1), (12, 10))
COUNT = 1500


def survey(seed=0):
    """Sites in the grid, sharing one cell, just outside it and far outside it."""
    rng = np.random.default_rng(seed)
    sites = np.vstack(
        [
            rng.uniform((0, -9), (11, 0), (12, 2)),
            rng.uniform((5.1, -4.4), (5.4, -4.1), (4, 2)),
            [[-1.5, -3], [13, 2], [60, -5], [61, -5.5], [-45, 40]],
        ]
    )
    return sites, 10 + np.sin(sites[:, 0] / 3) + sites[:, 1] / 10


def assert_distribution(simulation, mean, covariance):
    """Each cell is normal with this mean and variance, and so are the area's mean and a slope."""
    fields = np.array([field.ravel() for field in simulation.fields(COUNT)])
    mixes = np.vstack([np.eye(len(mean)), np.ones(len(mean)), np.arange(len(mean)) % 2 - 0.5])
    z = (fields - mean) @ mixes.T / np.sqrt(np.diag(mixes @ covariance @ mixes.T))
    assert np.abs(z.mean(axis=0)).max() < 4 / COUNT**0.5
    assert np.abs(z.var(axis=0) - 1).max() < 4 * (2 / COUNT) ** 0.5
    assert z.var(axis=0).mean() == pytest.approx(1, abs=0.04)
    ranks = np.linspace(0, 1, COUNT)[:, None]
    assert np.abs(ndtr(np.sort(z, axis=0)) - ranks).max() < 2.3 / COUNT**0.5


def test_fields_have_the_kriging_distribution_of_a_new_measurement():
    model, (sites, values) = Model.single("spherical", 2, 8, nugget=0.3), survey()
    sites[1], errors = sites[0], np.linspace(0, 1, len(sites))
    mean, covariance = posterior(model, sites, values, GRID.points(), linear, 0.3 + errors**2)
    simulation = Simulation(model, GRID, sites, values, errors=errors, trend="linear")
    assert_distribution(simulation, mean, covariance + 0.3 * np.eye(GRID.size))


def test_an_uncertain_mean_widens_fields_without_the_nugget():
    model, sites, values = Model.single("spherical", 1, 3, nugget=2), [[3.3, -2.2]], [14.0]
    wide = Model((*model.structures, *Model.single("gaussian", 4, 1e9).structures), 2)
    mean, covariance = posterior(wide, np.array(sites), np.array([4.0]), GRID.points())
    simulation = Simulation(model, GRID, sites, values, mean=10, mean_sd=2, add_nugget=False)
    assert_distribution(simulation, 10 + mean, covariance)


def bent(points):
    x, y = points.T
    return np.column_stack([x * (0.8 + 0.02 * y) + 0.3 * y, 1.1 * y])


def test_cells_in_other_coordinates_have_it_too():
    model, (sites, values) = Model.single("spherical", 2, 7), survey()
    sites, values = sites[:18], values[:18]
    simulation = Simulation(model, GRID, sites, values, project=bent)
    assert_distribution(simulation, *posterior(model, sites, values, bent(GRID.points()), constant))


@pytest.mark.parametrize("project", [None, bent])
@pytest.mark.parametrize("transform", ["none", "log", "normal_score"])
def test_without_a_nugget_fields_honour_the_data(project, transform):
    cells, (sites, values) = [3, 40, 41, 119], survey()
    sites[:4] = (project or np.asarray)(GRID.points()[cells])
    model = Model.single("exponential", 0.5, 30)
    simulation = Simulation(model, GRID, sites, values, transform=transform, project=project)
    fields = np.array([field.ravel() for field in simulation.fields(5)])
    assert np.abs(fields[:, cells] - values[:4]).max() < 1e-3 * values.std()
    assert fields[:, 77].std() > 0.02


def test_drift_and_mask_with_a_log_transform_agree_with_the_predictor():
    model, (sites, values) = Model.single("spherical", 0.02, 6, nugget=0.005), survey()
    drift, mask = np.cos(GRID.points()[:, :1]), np.arange(GRID.size) % 7 > 0
    options = {"drift": np.cos(sites[:, :1]), "transform": "log"}
    exact = Predictor(sites, values, model, **options).distribution(GRID.points(), drift)
    drift[8] = np.nan
    cells = {"mask": mask.reshape(GRID.shape), "cell_drift": drift.reshape(*GRID.shape, 1)}
    fields = Simulation(model, GRID, sites, values, **options, **cells).fields(COUNT)
    found = np.mean([np.where(np.isnan(f), np.nan, f > 10).ravel() for f in fields], axis=0)
    assert np.array_equal(np.isfinite(found), mask & np.isfinite(drift[:, 0]))
    assert np.nanmax(np.abs(found - exact.exceedance(10))) < 2 / COUNT**0.5


@pytest.mark.parametrize(
    ("model", "margin"),
    [
        (Model.single("exponential", 1, 60), 0.003),
        (Model.single("spherical", 1, 30, azimuth=30, ratio=0.3), 0.01),
        (Model.single("matern", 1, 40, nugget=1e-4, smoothness=2.5), 0.003),
        (Model.single("gaussian", 1, 100, nugget=1e-4), 0.01),
    ],
)
def test_draws_at_the_sites_give_the_kriging_variance_in_every_cell(model, margin, monkeypatch):
    """No sampling noise here: the variance follows from the draws' own weights."""
    monkeypatch.setattr(_points, "_BLOCK", 100)
    rng, cells = np.random.default_rng(1), GRID.points()
    sites = np.vstack([survey()[0], rng.uniform(-120, 120, (160, 2))])
    draws = _points.PointDraws(model, AlignedCells(GRID, sites).lattice, sites, Feedback())
    matrix = model.covariance(sites, sites) + model.nugget * np.eye(len(sites))
    weights = np.linalg.solve(matrix, model.covariance(sites, cells)).T
    nodes, on_nodes, own = zip(*map(draws.sources, weights))
    points, mixes = np.vstack([nodes[0], cells]), np.hstack([on_nodes, -np.eye(len(cells))])
    found = np.diag(mixes @ model.covariance(points, points) @ mixes.T) + own
    found += model.nugget * (weights**2).sum(axis=1)
    exact = np.diag(posterior(model, sites, 0 * sites[:, 0], cells)[1])
    assert np.abs((found + model.nugget) / (exact + model.nugget) - 1).max() < margin


def test_a_variance_that_is_off_draws_a_warning(monkeypatch):
    monkeypatch.setattr(_points, "_BLOCK", 2)
    sites, feedback = np.random.default_rng(0).uniform((45, -200), (300, 200), (300, 2)), Feedback()
    model = Model.single("gaussian", 1, 150, nugget=1e-6)
    Simulation(model, GRID, sites, np.sin(sites[:, 0] / 90), feedback=feedback)
    assert "off the kriging variance" in feedback.warnings[0]


@pytest.mark.parametrize("nugget", [0, 1])
def test_a_model_without_structure_gives_the_mean_and_its_noise(nugget):
    sites, model = survey()[0], Model.single("exponential", 0, 5, nugget=nugget)
    fields = np.array(list(Simulation(model, GRID, sites, np.full(len(sites), 7.0)).fields(50)))
    assert fields.mean() == pytest.approx(7, abs=0.1 * nugget + 1e-9)
    assert fields.var() == pytest.approx(nugget * (1 + 1 / len(sites)), rel=0.06)


@pytest.mark.parametrize("scattered", [False, True])
def test_a_kept_plan_sums_other_weights_to_its_accuracy(scattered):
    rng, grid = np.random.default_rng(0), Grid((5e5, 6e6), (2, -2), (150, 130))
    model = Model.single("exponential", 1, 100, azimuth=20, ratio=0.6)
    sources = rng.uniform((-20, -280), (320, 20), (400, 2)) + grid.start
    example, weights = rng.normal(size=(2, 400))
    plan = RepeatedSum(
        model, sources, grid.points() if scattered else grid, example, 1e-3, Feedback()
    )
    exact = model.covariance(grid.points(), sources) @ weights
    assert np.abs(plan(weights, Feedback()).ravel() - exact).max() < 1e-3
