"""Fitting a cube's model, against the models that made the data and the dense likelihood."""

from dataclasses import replace

import numpy as np
import pytest

from support.cubes import METRIC, PRODUCT_SUM, SEPARABLE, Truth, scattered, stations
from support.dense_truth import draw
from ttkriging.core import CubeKriging, Feedback, KrigingError, fit_cube
from ttkriging.core.cube._variograms import marginal_variograms


def sample(truth, sites):
    return sites, draw(truth, sites, np.random.default_rng(3))


def deviance(model, sites, values):
    """Minus twice the restricted log-likelihood for a constant mean."""
    matrix = model.covariance(sites, sites) + model.nugget * np.eye(len(sites))
    columns = np.column_stack([np.ones(len(sites)), values])
    (a, b), (_, c) = columns.T @ np.linalg.solve(matrix, columns)
    return np.linalg.slogdet(matrix)[1] + np.log(a) + c - b * b / a


@pytest.mark.parametrize(
    "truth",
    [
        replace(METRIC, nugget=0.02, level_range=20),
        replace(SEPARABLE, nugget=0.02, level_range=20),
        replace(PRODUCT_SUM, nugget=0.02, space_share=0.45, level_share=0.4, level_range=4),
    ],
    ids=lambda t: t.coupling,
)
def test_auto_finds_the_coupling(truth):
    sites, values = sample(truth, stations(25, 30))
    model = fit_cube(sites, values, family="exponential").model
    assert model.coupling == truth.coupling
    assert deviance(model, sites, values) < deviance(truth, sites, values) + 0.02 * len(sites)


def test_the_fit_reaches_the_likelihood_of_the_true_model_without_stations():
    sites, values = sample(SEPARABLE, scattered(500))
    model = fit_cube(sites, values, family="exponential", coupling="separable").model
    assert deviance(model, sites, values) < deviance(SEPARABLE, sites, values) + 4


def test_a_small_table_gets_its_exact_likelihood():
    sites, values = sample(SEPARABLE, stations(20, 25, gaps=0.05))
    fitted = fit_cube(sites, values, family="exponential", coupling="separable")
    assert "exact" in fitted.method
    model = fitted.model
    best = deviance(model, sites, values)
    for factor in (0.75, 1.33):
        noisier = replace(model.space, nugget=model.nugget * factor)
        for other in ({"level_range": model.level_range * factor}, {"space": noisier}):
            assert best < deviance(replace(model, **other), sites, values) + 0.5


def test_only_the_blank_is_fitted_and_its_unit_does_not_matter():
    sites, values = sample(SEPARABLE, stations(10, 16))
    held = {"family": "exponential", "partial_sill": 2, "range": 60, "nugget": 0.2}
    model = fit_cube(sites, values, coupling="separable", **held).model
    assert model.space == SEPARABLE.model.space
    trials = [replace(SEPARABLE, level_range=model.level_range * f) for f in (0.8, 1, 1.25)]
    assert np.argmin([deviance(trial, sites, values) for trial in trials]) == 1
    in_seconds = fit_cube(sites * [1, 1, 86_400], values, coupling="separable", **held).model
    assert in_seconds.level_range == pytest.approx(86_400 * model.level_range, rel=1e-3)


def test_a_given_model_comes_back_unchanged():
    keywords = PRODUCT_SUM.keywords
    fitted = fit_cube(*sample(METRIC, stations(5, 4)), family=keywords.pop("model"), **keywords)
    assert fitted.model == PRODUCT_SUM.model
    assert not fitted.method


@pytest.mark.parametrize("coupling", ["auto", "product_sum"])
def test_one_value_gives_that_value_and_a_warning(coupling):
    sites = stations(6, 5)
    fitted = fit_cube(sites, np.full(len(sites), 7.5), coupling=coupling)
    assert "same value" in fitted.warnings[0]
    found = CubeKriging(sites, np.full(len(sites), 7.5), fitted.model).predict([[1, 2, 3]])
    assert np.ravel(found) == pytest.approx([7.5, 0])


@pytest.mark.parametrize("shape", [(1, 30), (25, 1), (2, 2)])
def test_one_station_or_one_level_still_gives_a_model(shape):
    sites, values = sample(Truth(nugget=0.01), stations(*shape, gaps=0))
    estimate = CubeKriging(sites, values, fit_cube(sites, values).model).estimate(sites)
    assert np.mean((estimate - values) ** 2) <= np.var(values) + 1e-9


def test_an_impossible_coupling_is_refused_before_fitting():
    sites = scattered(25_000)
    with pytest.raises(KrigingError, match="COUPLING=metric"):
        fit_cube(sites, sites[:, 0], coupling="product_sum")


def test_marginal_variograms_count_every_pair():
    sites, values = sample(SEPARABLE, stations(7, 6))
    across, along = marginal_variograms(sites, values, "constant", None, 1, 1000.0)
    first, second = np.triu_indices(len(sites), 1)
    halves = (values[first] - values[second]) ** 2 / 2
    same_level = sites[first, 2] == sites[second, 2]
    assert across.classical == pytest.approx([halves[same_level].mean()])
    assert across.pairs == [same_level.sum()]
    along = marginal_variograms(sites, values, "constant", None, 5, None)[1]
    next_level = (sites[first, 0] == sites[second, 0]) & (sites[second, 2] - sites[first, 2] == 1)
    assert along.classical[0] == pytest.approx(halves[next_level].mean())


def test_a_moving_sensor_gets_both_variograms():
    sites = scattered(4000)
    across, along = marginal_variograms(sites, sites[:, 0], "constant", None, 4, 40, METRIC.model)
    # Values equal to x differ by h cos(angle) at one level, and hardly at all at one place.
    assert across.classical == pytest.approx(across.distance**2 / 4, rel=0.15)
    assert len(along.classical) == 4
    assert along.classical.max() < 1


def test_the_couplings_that_lost_to_the_metric_one_are_listed():
    sites, steps = stations(25, 6), []
    values = draw(replace(METRIC, nugget=0.02), sites, np.random.default_rng(3))
    fitted = fit_cube(sites, values, family="exponential", feedback=Feedback(progress=steps.append))
    names = [candidate.name.split(",")[0] for candidate in fitted.candidates]
    assert names[0] == fitted.model.coupling == "metric"
    assert {"separable", "product_sum"} < set(names)
    assert steps == sorted(steps)
