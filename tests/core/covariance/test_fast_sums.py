import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from support import dense, layouts
from ttkriging.core import Feedback, Grid, Model, Structure
from ttkriging.core.operators._convolution import Convolution
from ttkriging.core.operators._sums import SiteOperator, covariance_sum, plan_field, strip_order
from ttkriging.core.operators._targets import GridTargets

MODELS = {
    "exponential": Model.single("exponential", 1, 0.4),
    "spherical": Model.single("spherical", 1, 0.3),
    "gaussian": Model.single("gaussian", 1, 0.2),
    "rough matern": Model.single("matern", 1, 0.5, smoothness=0.25),
    "rotated": Model.single("stable", 1, 0.5, smoothness=1.5, azimuth=35, ratio=0.3),
    "nested": Model((Structure("exponential", 0.3, 0.01), Structure("gaussian", 0.7, 3))),
}
LAYOUTS = [layouts.scattered, layouts.clustered, layouts.tracks, layouts.gridded]


def assert_sums(found, model, sources, weights, points, accuracy):
    """At random points, and at the largest sums."""
    rows = np.append(np.random.default_rng(0).integers(len(points), size=40), found.argmax())
    truth = dense.covariance(model, points[rows], sources) @ weights
    assert np.abs(found.ravel()[rows] - truth).max() <= accuracy


@pytest.mark.parametrize("name", MODELS)
def test_sums_on_a_grid_go_through_the_lattice_and_match_direct_ones(name):
    rng, model = np.random.default_rng(1), MODELS[name]
    sources, weights = layouts.holed(rng, 4000), rng.standard_t(3, 4000)
    grid = Grid((-0.2, 1.1), (0.005, -0.006), (280, 220))
    field = plan_field(model, sources, weights, GridTargets(grid), 1e-3, Feedback())
    assert field.description.startswith("lattice")
    assert 0 < field.error <= 1e-3
    assert_sums(field.on_grid(grid), model, sources, weights, grid.points(), 1e-3)


@pytest.mark.parametrize("layout", LAYOUTS)
def test_the_site_operator_multiplies_by_the_covariance_matrix(layout):
    rng, model = np.random.default_rng(2), MODELS["exponential"]
    sites = layout(rng, 20_000)
    sites = sites[strip_order(sites)]
    weights = rng.normal(size=len(sites))
    operator = SiteOperator(model, sites, 1e-5, Feedback())
    assert "TT ranks 1, " in operator.description
    assert_sums(operator(weights, Feedback()), model, sites, weights, sites, 3e-4)


@settings(max_examples=8)
@given(st.sampled_from(list(MODELS)), st.sampled_from(LAYOUTS), st.sampled_from([1e-2, 1e-4]))
def test_sums_at_points_keep_the_accuracy_asked_for(name, layout, accuracy):
    rng = np.random.default_rng(3)
    sources, points = 1e6 + layout(rng, 2500), 1e6 + layouts.clustered(rng, 4000)
    weights = rng.normal(size=len(sources))
    found = covariance_sum(MODELS[name], sources, weights, points, accuracy)
    assert_sums(found, MODELS[name], sources, weights, points, accuracy)


@pytest.mark.parametrize("counts", [(5000,), (30, 25, 20), (6, 5, 6, 5)])
def test_other_dimensions(counts):
    rng, grid = np.random.default_rng(4), Grid([0] * len(counts), 1 / np.array(counts), counts)
    model = Model.single("exponential", 2, 0.6, axis_ratios=[0.5] * (len(counts) > 2))
    sources, weights = layouts.scattered(rng, 3000, len(counts)), rng.normal(size=3000)
    found = covariance_sum(model, sources, weights, grid, 1e-2)
    assert_sums(found, model, sources, weights, grid.points(), 1e-2)


def test_the_tensor_train_spectrum_is_that_of_plain_fft():
    model, metric = MODELS["gaussian"], np.diag([0.01, 0.02])
    kernel = lambda squared: model.radial(np.sqrt(squared))  # noqa: E731
    plain, train = (Convolution(kernel, metric, (128, 200), 6, t) for t in (None, 1e-9))
    assert (plain.ranks, train.ranks) == (None, (1, 1, 1))
    weights = np.random.default_rng(5).normal(size=(60, 90))
    assert train(weights) == pytest.approx(plain(weights), abs=1e-8)
