"""`Posterior`, and the contract of the operators under it, against the dense reference."""

from dataclasses import dataclass, replace

import numpy as np
import pytest

from support import dense, layouts
from ttkriging.core import Feedback, Grid, Kriging, Model
from ttkriging.core.geometry import EARTH_RADIUS, NodeMeans, Sphere, as_space, strip_order
from ttkriging.core.gridded._lattice import Lattice
from ttkriging.core.gridded._solve import LatticeMatrix
from ttkriging.core.kriging import DenseSystem, Observations, Posterior, Trend
from ttkriging.core.linalg import by_energy
from ttkriging.core.operators import CholeskySolver, IterativeSolver, SiteOperator

MODEL = Model.single("exponential", 1.5, 0.3, 0.1, azimuth=40, ratio=0.6)
RNG = np.random.default_rng(0)
SITES, POINTS = RNG.random((120, 2)), RNG.random((15, 2))
SITES[-1] = SITES[0]
VALUES = layouts.measure(RNG, SITES)


def scattered(layout, count):
    sites = layout(np.random.default_rng(1), count)
    sites = sites[strip_order(MODEL.isotropic(sites))]
    return sites, SiteOperator(MODEL, sites, 1e-6, Feedback())


def on_lattice():
    grid, cells = Grid((0, 1), (0.02, -0.03), (40, 30)), np.flatnonzero(np.arange(1200) % 7)
    sites = grid.points()[cells]
    return sites, LatticeMatrix(Lattice(grid, cells, sites), MODEL, Feedback())


@pytest.mark.parametrize(
    "build",
    [
        lambda: scattered(layouts.scattered, 100),
        lambda: scattered(layouts.clustered, 3000),
        on_lattice,
    ],
    ids=["direct", "tt_fft", "toeplitz"],
)
def test_operators_multiply_vectors_and_columns(build):
    sites, operator = build()
    weights = np.random.default_rng(2).normal(size=(len(sites), 3))
    truth = dense.covariance(MODEL, sites, sites) @ weights
    assert np.abs(operator(weights) - truth).max() < 1e-4
    assert np.abs(operator(weights[:, 0]) - truth[:, 0]).max() < 1e-4


@dataclass(frozen=True)
class Growing:
    """A covariance that the product knows nothing of: its variance grows away from the origin."""

    nugget: float = 0.1
    partial_sill: float = 3.0
    sill: float = 3.1

    def matrix(self, a, b):
        return dense.covariance(MODEL, a, b) + a @ b.T

    def diagonal(self, points):
        return 1.5 + (points**2).sum(axis=1)

    def with_nugget(self, nugget):
        return replace(self, nugget=nugget)


def iterative(covariance, sites, noise, feedback):
    multiply = covariance.matrix(sites, sites).dot
    return IterativeSolver(
        covariance, sites, noise, lambda _: multiply, by_energy(np.array), margin=9
    )


def linear(points):
    return np.column_stack([np.ones(len(points)), points])


def solved(solver):
    data = Observations(SITES, VALUES, origin=np.zeros(2))
    return Posterior(Growing(), data, Trend(SITES, "linear"), [solver], tolerance=1e-6)


def truth(rows, points):
    sites, covariance = SITES[rows], Growing()
    matrix = covariance.matrix(sites, sites) + 0.1 * np.eye(len(sites))
    cross, prior = covariance.matrix(sites, points), covariance.diagonal(points) + 0.1
    found = dense.condition(matrix, cross, prior, VALUES[rows], linear(sites), linear(points))
    return found.mean, found.covariance, (found.multipliers * linear(points).T).sum(axis=0)


@pytest.mark.parametrize("solver", [CholeskySolver, iterative])
def test_any_covariance_is_solved_by_any_solver(solver):
    found, expected = solved(solver).predict(POINTS), truth(slice(None), POINTS)
    np.testing.assert_allclose(found.estimate, expected[0], atol=1e-5)
    np.testing.assert_allclose(found[1:], expected[1:], atol=1e-4)


def test_whole_groups_are_left_out_in_closed_form():
    posterior = solved(CholeskySolver)
    inverse = posterior.solver.factor.solve(np.eye(119))
    groups = [np.flatnonzero(np.floor(3 * posterior.sites[:, 0]) == strip) for strip in range(3)]
    found = np.array(posterior.leave_groups_out((g, inverse[np.ix_(g, g)]) for g in groups))
    for strip in range(3):
        out = np.floor(3 * SITES[:, 0]) == strip
        np.testing.assert_allclose(found[:, out], truth(~out, SITES[out]), atol=1e-8)


@pytest.mark.parametrize("count", [15, 300])
def test_errors_at_two_sets_of_targets_covary_as_in_the_bordered_system(count):
    posterior, covariance = solved(CholeskySolver), Growing()
    points = np.random.default_rng(4).random((count, 2))
    system = DenseSystem(posterior.solver.factor, posterior.basis, posterior.trend_covariance)
    basis = posterior.trend.basis(points).T
    errors = system.errors(covariance.matrix(posterior.sites, points), basis)

    matrix = covariance.matrix(SITES, SITES) + 0.1 * np.eye(len(SITES))
    bordered = np.block([[matrix, linear(SITES)], [linear(SITES).T, np.zeros((3, 3))]])
    sides = np.vstack([covariance.matrix(SITES, points), linear(points).T])
    prior = covariance.matrix(points, points)
    expected = prior - sides.T @ np.linalg.solve(bordered, sides)
    found = errors.take(slice(5)).covariance(errors, prior[:5])
    np.testing.assert_allclose(found, expected[:5], atol=1e-9)
    np.testing.assert_allclose(errors.variance(np.diag(prior)), np.diag(expected), atol=1e-9)


def test_a_hundred_similar_covariates_are_solved_on_the_fast_path():
    rng = np.random.default_rng(3)
    places = rng.random((1240, 2))
    drift = np.sin(places @ rng.normal(0, 3, (2, 100))) + rng.normal(0, 0.05, (1240, 100))
    values = layouts.measure(rng, places[:1200]) + drift[:1200, 0]
    kriging = Kriging(places[:1200], values, MODEL, drift=drift[:1200], method="tt_fft")
    terms = linear(drift[:1200]), linear(drift[1200:])
    expected = dense.krige(MODEL, places[:1200], values, places[1200:], terms=terms)
    estimate, variance = kriging.predict(places[1200:], drift[1200:])
    assert estimate == pytest.approx(expected[0], abs=1e-3 * values.std())
    assert variance == pytest.approx(expected[1], rel=0.02)


def test_a_small_nugget_under_a_short_smooth_model_is_solved_as_given():
    rng, feedback = np.random.default_rng(4), Feedback()
    sites = rng.uniform(0, 1000, (30, 2))[rng.integers(30, size=3000)] + rng.normal(
        0, 12, (3000, 2)
    )
    values, points = rng.normal(size=3000), sites[:50] + 1
    model = Model.single("matern", 1, 25, 1e-4, smoothness=2.5, ratio=0.3)
    kriging = Kriging(sites, values, model, method="tt_fft", feedback=feedback)
    assert kriging.model == model and not feedback.warnings
    expected = dense.krige(model, sites, values, points)[0]
    assert kriging.estimate(points) == pytest.approx(expected, abs=1e-3)


def test_spaces_place_map_coordinates():
    assert not as_space(None).curved and as_space(np.negative)(SITES) == pytest.approx(-SITES)
    ends = as_space(Sphere()).place(np.array([[179.5, 0], [-179.5, 0], [10, 90], [-70, 90]]))
    chord = 2 * EARTH_RADIUS * np.sin(np.radians(0.5))
    assert np.linalg.norm(ends[::2] - ends[1::2], axis=1) == pytest.approx([chord, 0], abs=1e-6)


def test_values_are_averaged_onto_their_nearest_nodes():
    nodes = NodeMeans(Grid((0, 0), (1, 1), (2, 2)), np.array([[0.9, 0], [0, 0.1], [1.2, -0.3]]))
    assert nodes.points.tolist() == [[0, 0], [1, 0]]
    assert nodes.means(np.array([1.0, 5, 3])).tolist() == [5, 2]
