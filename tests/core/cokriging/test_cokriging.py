"""Cokriging against gstat and dense algebra: 0.001 standard deviations, and 2% in the variance."""

import os
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from support import dense, layouts
from ttkriging.core import Feedback, Grid, Kriging, KrigingError, Model, Structure, fit
from ttkriging.core.cokriging import (
    Coregionalisation,
    Variable,
    cokrige,
    cross_variogram,
    fit_coregionalisation,
)
from ttkriging.core.variance import _tuning

SLOW = pytest.mark.skipif(not os.environ.get("TTKRIGING_FULL"), reason="slow: scripts/test --full")
SHAPE = Model((Structure("exponential", 1, 0.6), Structure("exponential", 1, 0.08)))
SILLS = np.array(
    [[[1, 8, -0.5], [8, 100, -4], [-0.5, -4, 0.8]], [[0.1, 0.9, 0], [0.9, 20, 1], [0, 1, 0.3]]]
)
NUGGETS = np.array([0.04, 6, 0.1])


def lmc(count, shape=SHAPE):
    kept = len(shape.structures)
    return Coregionalisation(shape, SILLS[:kept, :count, :count], NUGGETS[:count])


def between(model, a, i, b, j):
    shape = model.primary
    return sum(
        sills[i, j]
        * dense.covariance(replace(shape, structures=(replace(s, partial_sill=1),)), a, b)
        for s, sills in zip(shape.structures, model.sills)
    )


def joint(model, sites):
    numbered = list(enumerate(sites))
    matrix = np.block([[between(model, a, i, b, j) for j, b in numbered] for i, a in numbered])
    matrix[np.diag_indices(len(matrix))] += np.repeat(model.nuggets, list(map(len, sites)))
    return matrix


def drawn(model, sites, rng):
    values = np.linalg.cholesky(joint(model, sites)) @ rng.normal(size=sum(map(len, sites)))
    parts = np.split(values, np.cumsum(list(map(len, sites)))[:-1])
    return [Variable(own, part + 10) for own, part in zip(sites, parts)]


def truth(model, variables, points, prior=None):
    sites = [v.sites for v in variables]
    cross = np.vstack([between(model, own, i, points, 0) for i, own in enumerate(sites)])
    terms = np.eye(len(sites))
    bases = terms.repeat(list(map(len, sites)), axis=0), terms[[0] * len(points)]
    values = np.concatenate([v.values for v in variables])
    prior = model.primary.sill if prior is None else prior
    return dense.condition(joint(model, sites), cross, prior, values, *bases)


def solved(model, variables, **options):
    return cokrige(*variables[0][:2], model, variables[1:], **options)


@pytest.mark.parametrize("method", ["cholesky", "tt_fft"])
@pytest.mark.parametrize("trend", ["constant", "linear"])
def test_it_equals_gstat(trend, method):
    survey, results = (
        np.genfromtxt(Path(__file__).with_name(f"gstat_{name}.csv"), delimiter=",", names=True)
        for name in ("survey", "results")
    )
    sites, points = (np.column_stack([table["x"], table["y"]]) for table in (survey, results))
    variables = [Variable(sites[m], survey[n][m]) for n in "abc" for m in [~np.isnan(survey[n])]]
    sills = [
        [[1, 24, -0.6], [24, 900, -15], [-0.6, -15, 0.8]],
        [[0.3, 3, 0.1], [3, 200, -2], [0.1, -2, 0.4]],
        # gstat's nugget is correlated between variables, as a structure of a tiny range is.
        [[0.15, 2, 0], [2, 140, 0], [0, 0, 0.1]],
    ]
    structures = [("exponential", 1, 600), ("spherical", 1, 150), ("spherical", 1, 0.001)]
    shape = Model(tuple(Structure(*s) for s in structures), azimuth=30, ratio=0.5)
    model = Coregionalisation(shape, sills, [0, 0, 0])
    found = solved(model, variables, trend=trend, method=method).predict(points)
    assert found.estimate == pytest.approx(results[trend], abs=1e-3 * variables[0].values.std())
    assert found.variance == pytest.approx(results[f"{trend}_var"], rel=0.02)


def test_averages_and_left_out_samples_equal_dense_algebra():
    rng, model = np.random.default_rng(0), lmc(3)
    sites = rng.random((150, 2))
    variables = drawn(model, [sites[[0, *range(30)]], sites[10:], sites[:80]], rng)
    estimator, points = solved(model, variables), rng.random((20, 2)) / 3
    expected = truth(model, variables, points, between(model, points, 0, points, 0))
    assert estimator.average(points) == pytest.approx(
        (expected.mean.mean(), expected.covariance.mean())
    )
    found, (own, values, _) = np.array(estimator.leave_one_out()), variables[0]
    for row in (0, 5, 20):
        others = Variable(np.delete(own, row, axis=0), np.delete(values, row))
        expected = truth(model, [others, *variables[1:]], own[[row]])
        assert found[:2, row] == pytest.approx(np.ravel(expected[:2]))


def few_and_many(layout, samples=40):
    def sites(rng):
        return [rng.random((samples, 2)), layout(rng, 2600)]

    sites.__name__ = f"{samples}_{layout.__name__}"
    return sites


def two_sensors(rng):
    return [rng.random((30, 2)), *[layouts.holed(rng, 1300)] * 2]


def all_together(rng):
    return [layouts.scattered(rng, 900)] * 3


def all_apart(rng):
    return [layouts.scattered(rng, 500), layouts.clustered(rng, 1000), layouts.holed(rng, 1200)]


SMOOTH = Model.single("matern", 1, 0.4, smoothness=1.5, azimuth=60, ratio=0.5)


@pytest.mark.parametrize(
    ("layout", "shape"),
    [
        (few_and_many(layouts.holed), SHAPE),
        pytest.param(few_and_many(layouts.tracks), SHAPE, marks=SLOW),
        pytest.param(few_and_many(layouts.clustered), SMOOTH, marks=SLOW),
        pytest.param(few_and_many(layouts.scattered, 400), SHAPE, marks=SLOW),
        pytest.param(few_and_many(layouts.gridded), Model.single("spherical", 1, 0.3), marks=SLOW),
        pytest.param(two_sensors, SHAPE, marks=SLOW),
        pytest.param(all_together, SHAPE, marks=SLOW),
        pytest.param(all_apart, SMOOTH, marks=SLOW),
    ],
    ids=lambda value: getattr(value, "__name__", None) or value.family,
)
def test_maps_on_the_fast_path(monkeypatch, layout, shape):
    monkeypatch.setattr(_tuning, "EXACT_WORK", 0)  # dense algebra can only check small surveys
    rng, feedback = np.random.default_rng(1), Feedback()
    sites = layout(rng)
    model, grid = lmc(len(sites), shape), Grid((-0.1, 1.1), (0.006, -0.006), (200, 200))
    variables = drawn(model, sites, rng)
    estimator, found = solved(model, variables, feedback=feedback), np.empty((2, *grid.shape))
    for tile in estimator.tiles(grid):
        found[(slice(None), *tile.window)] = tile.estimate, tile.variance
    near = np.round((sites[0][:40] - grid.start) / grid.step).astype(int)
    near = np.ravel_multi_index(near.T[::-1], grid.shape)
    cells = np.concatenate([rng.integers(grid.size, size=500), near, near + 3, near + 6, [0, -1]])
    expected, found = truth(model, variables, grid.points()[cells]), found.reshape(2, -1)[:, cells]
    assert estimator.method == "tt_fft" and not feedback.warnings
    assert np.abs(found[0] - expected.mean).max() < 1e-3 * variables[0].values.std()
    assert np.abs(found[1] / expected.covariance - 1).max() < 0.02
    exact, fast = (
        solved(model, variables, method="cholesky").leave_one_out(),
        estimator.leave_one_out(),
    )
    assert fast.variance == pytest.approx(exact.variance, rel=0.02)
    assert fast.estimate == pytest.approx(exact.estimate, abs=0.02 * variables[0].values.std())


def test_eight_variables_at_one_set_of_sites_count_as_a_few_mixes(monkeypatch):
    monkeypatch.setattr(_tuning, "EXACT_WORK", 0)
    rng, loadings = np.random.default_rng(4), np.append(0.8, np.linspace(1, 0.5, 8))
    sills = np.outer(loadings, loadings) + np.diag(np.linspace(0.3, 0.1, 9))
    model = Coregionalisation(
        Model.single("exponential", 1, 0.5), [sills], np.linspace(0.03, 0.1, 9)
    )
    variables = drawn(model, [rng.random((20, 2)), *[rng.random((150, 2))] * 8], rng)
    estimator, points = solved(model, variables, method="tt_fft"), rng.random((200, 2))
    found, expected = estimator.predict(points), truth(model, variables, points)
    assert estimator.engines.system.joint.variables < 6
    assert found.estimate == pytest.approx(expected.mean, abs=1e-3 * variables[0].values.std())
    assert found.variance == pytest.approx(expected.covariance, rel=0.02)


def test_a_fit_finds_the_link_and_drops_what_has_none():
    rng, model = np.random.default_rng(2), lmc(2)
    sites = rng.random((1200, 2))
    primary, sensor = drawn(model, [sites[:200], sites[200:]], rng)
    useless = Variable(sites[200:], dense.draw(SHAPE, sites[200:], rng))
    own, values, points = sites[:50], primary.values[:50], sites[50:200]
    found = fit_coregionalisation(own, values, [useless, sensor])
    assert found.used == (1,) and found.gain > 0.1
    assert found.model.correlations() == pytest.approx(model.correlations(), abs=0.15)
    estimates = (
        cokrige(own, values, found.model, [sensor]).estimate(points),
        cokrige(own, values, model, [sensor]).estimate(points),
        Kriging(own, values, fit(own, values).model).estimate(points),
    )
    fitted, best, alone = (np.std(estimate - primary.values[50:]) for estimate in estimates)
    assert fitted < 1.08 * best and fitted < 0.9 * alone


def _half_sampled(rng):
    """The primary covers the west half, where both variables share their sites."""
    sites = rng.random((200, 2))
    return [sites[sites[:, 0] < 0.5], sites]


def _crowded_corner(rng):
    """Most readings are on a ninth of the ground, and only there do they help."""
    return [rng.random((120, 2)), rng.random((700, 2)) / 3]


def _tracks(rng):
    """The readings are far closer to each other than to the ground between the tracks."""
    x, y = np.meshgrid(np.linspace(0, 1, 140), np.linspace(0.05, 0.95, 5))
    sensor = np.column_stack([x.ravel(), y.ravel()])
    return [sensor[rng.choice(700, 100, replace=False)], sensor]


def _same_sites(rng):
    return [rng.random((150, 2))] * 2


@pytest.mark.parametrize(
    ("layout", "least", "most"),
    [(_half_sampled, 0.2, 1), (_crowded_corner, 0, 0.1), (_tracks, 0, 1), (_same_sites, 0, 0.02)],
)
def test_the_gain_is_that_of_the_whole_map(layout, least, most):
    rng = np.random.default_rng(0)
    model = Coregionalisation(
        Model.single("exponential", 1, 0.5), [[[1, 0.95], [0.95, 1]]], [0.03] * 2
    )
    variables, points = drawn(model, layout(rng), rng), rng.random((600, 2))
    found = fit_coregionalisation(*variables[0][:2], variables[1:], family="exponential")

    def gain(joint):
        alone = Coregionalisation(joint.primary, joint.sills[:, :1, :1], joint.nuggets[:1])
        helped, plain = truth(joint, variables, points), truth(alone, variables[:1], points)
        return 1 - np.sqrt(helped.covariance.mean() / plain.covariance.mean())

    assert found.gain == pytest.approx(gain(found.model), abs=0.03)
    assert found.gain == pytest.approx(gain(model), abs=0.1)  # The fit has its sampling error.
    assert least <= found.gain <= most and found.gain_at_sites > 0


@settings(max_examples=8)
@given(st.integers(0, 999), st.sampled_from([1, 2, 8]), st.sampled_from([0, 0.01, 0.3]))
def test_a_fitted_model_is_valid_and_keeps_given_values(seed, count, noise):
    rng = np.random.default_rng(seed)
    sites = rng.random((22, 2))
    wave = layouts.measure(rng, sites, 0.05)
    factors = rng.choice([-1e4, -1, 1e-3, 5], count)
    others = [Variable(sites, f * (wave + noise * rng.normal(size=22))) for f in factors]
    held = {"partial_sill": 0.7, "range": 0.5, "nugget": 0.01} if seed % 2 else {}
    model = fit_coregionalisation(sites[:15], wave[:15], others, **held).model
    if model is None:
        assert noise == 0.3
        return
    assert all(getattr(model.primary, name) == pytest.approx(held[name]) for name in held)
    scaled = model.scaled(np.diag(model.sills.sum(axis=0)) ** -0.5)
    assert np.linalg.eigvalsh(joint(scaled, [sites] * len(model.nuggets))).min() > 0


@pytest.mark.parametrize("shared", [True, False])
def test_cross_variograms_follow_the_model(shared):
    rng, model = np.random.default_rng(3), lmc(2, Model.single("exponential", 1, 0.05))
    sites = rng.random((1400, 2))
    variables = drawn(model, [sites[:700], sites[:700] if shared else sites[700:]], rng)
    found = cross_variogram(variables, model, (0, 1), lags=5, reach=0.1)
    assert found.modelled[-1] == pytest.approx(8, rel=0.01) and found.modelled[0] < 5
    assert found.found == pytest.approx(found.modelled, abs=1.6)


@pytest.mark.parametrize(
    ("sills", "nuggets", "message"),
    [
        ([[[1, 2], [2, 1]]], [0, 0], "not a covariance matrix"),
        ([[[1, 0.5], [0, 1]]], [0, 0], "not a covariance matrix"),
        ([[[1, 0], [0, 0]]], [0, 1], "partial sill above 0"),
        ([[[1, 0], [0, 1]]], [0, 0, 0], "a nugget for each variable"),
        ([[[1, 0], [0]]], [0, 0], "regular array"),
    ],
)
def test_invalid_models_are_refused(sills, nuggets, message):
    with pytest.raises(KrigingError, match=message):
        Coregionalisation(SMOOTH, sills, nuggets)
