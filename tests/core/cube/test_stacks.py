"""Kriging of synthetic stacks, against dense algebra."""

import os
import pickle
from dataclasses import replace

import numpy as np
import pytest

from support import dense
from support.stacks import LAYOUTS, covariance, krige, place, synthetic_stack
from ttkriging.core import Cancelled, CubeKriging, CubeModel, Feedback, Grid, Model, fit_cube
from ttkriging.core.covariance import Correlation
from ttkriging.core.cube import Table, Term, is_stack
from ttkriging.core.model import FittedModel, ModelFit, Readings, judge

FULL = bool(os.environ.get("TTKRIGING_FULL"))
SHAPES = (30, 15, 16), (4, 40, 42), (90, 9, 10), (12, 26, 24)
full_only = pytest.mark.skipif(not FULL, reason="only in the full run")


def mapped(stack, kriging, **options):
    """The estimates and the variances of every cell on every level."""
    options = {"levels": stack.levels, "project": stack.project, **options}
    found = np.full((2, len(options["levels"]), *stack.grid.shape), np.nan)
    for tile in kriging.tiles(stack.grid, **options):
        found[(slice(None), *tile.window)] = tile.estimate, tile.variance
    return found.reshape(2, -1)


def assert_close(found, exact, stack, tolerance):
    assert np.abs(found[0] - exact[0]).max() < 1e-3 * stack.readings[1].std()
    assert np.abs(found[1] / exact[1] - 1).max() < tolerance


@pytest.mark.parametrize("seed", range(48) if FULL else [0, 5])
def test_a_seeded_stack_is_within_both_tolerances(seed):
    clouds, tolerance = (3.0, 6.0, 0.0, 1.5, 3.0)[seed % 5], 0.02 if seed % 7 == 6 else 0.1
    stack = synthetic_stack(seed, SHAPES[seed % 4], LAYOUTS[seed % 3], clouds)
    options = {"gridded": True, "variance_tolerance": tolerance, "feedback": Feedback()}
    found = mapped(stack, CubeKriging(*stack.readings, stack.model, **options))
    some = np.random.default_rng(0).permutation(found.shape[1])[: None if FULL else 1500]
    assert_close(found[:, some], krige(stack, stack.rows[some]), stack, tolerance)
    assert not options["feedback"].warnings


@pytest.mark.parametrize("layout", ["lattice", pytest.param("sphere", marks=full_only)])
def test_targets_off_the_grid_with_covariates_and_errors(layout):
    stack, rng = synthetic_stack(3, (3, 38, 38), layout), np.random.default_rng(0)
    sites, values = stack.readings
    spots = stack.project(rng.uniform(-5, 43, (1300, 2)))
    targets = np.column_stack([spots, stack.levels[0] + rng.choice([0.5, 1, 30], 1300)])
    drifts = [np.sin((rows[:, :1] - sites[0, 0]) / 9000) for rows in (sites, targets)]
    errors, lines = rng.uniform(0, 0.4, len(sites)), []
    options = {"errors": errors, "drift": drifts[0], "feedback": Feedback(lines.append)}
    kriging = CubeKriging(sites, values, stack.model, gridded=True, **options)
    bases = [np.column_stack([np.ones(len(own)), own]) for own in drifts]
    assert_close(
        kriging.predict(targets, drifts[1]), krige(stack, targets, errors, bases), stack, 0.02
    )
    assert ("Toeplitz" if layout == "lattice" else "as a stack") in lines[0]


@pytest.fixture(scope="module")
def solved():
    """A stack too large for one factor, with errors of its own."""
    stack = synthetic_stack(5, (40, 11, 12))
    sites, values = stack.readings
    errors = np.random.default_rng(0).uniform(0, 0.3, len(sites))
    options = {"errors": errors, "gridded": True, "variance_tolerance": 0.1}
    matrix = covariance(stack.model, sites, sites) + np.diag(stack.model.nugget + errors**2)
    assert len(sites) > 2500
    return stack, CubeKriging(sites, values, stack.model, **options), matrix


def test_each_reading_left_out(solved):
    stack, kriging, matrix = solved
    inverse, values = np.linalg.inv(matrix), stack.readings[1]
    inverse -= np.outer(inverse.sum(0), inverse.sum(0)) / inverse.sum()
    estimate, variance = kriging.leave_one_out()
    np.testing.assert_allclose(variance, 1 / np.diag(inverse), rtol=0.1)
    np.testing.assert_allclose(values - estimate, inverse @ values * variance, atol=0.01)


def test_changes_between_dates(solved):
    stack, kriging, matrix = solved
    (sites, values), (first, last) = stack.readings, stack.rows.reshape(40, -1, 3)[[4, 30]]
    found = mapped(stack, kriging, levels=stack.levels[[30]], since=stack.levels[4])
    cross = covariance(stack.model, sites, last) - covariance(stack.model, sites, first)
    prior = 2 * (stack.model.partial_sill - covariance(stack.model, first[:1], last[:1])[0, 0])
    bases = np.ones((len(sites), 1)), np.zeros((len(last), 1))
    assert_close(found, dense.condition(matrix, cross, prior, values, *bases), stack, 0.1)


def test_means_over_a_period(solved):
    stack, kriging, matrix = solved
    (sites, values), start, end = stack.readings, *stack.levels[[10, 16]]
    found = mapped(stack, kriging, levels=[start], ends=[end])[:, ::15]
    times = start + (np.arange(300) + 0.5) / 300 * (end - start)
    rows = [np.column_stack([np.tile(own, (300, 1)), times]) for own in stack.rows[:132:15, :2]]
    cross = np.column_stack([covariance(stack.model, sites, own).mean(axis=1) for own in rows])
    prior = covariance(stack.model, rows[0], rows[0]).mean()
    assert_close(found, dense.condition(matrix, cross, prior, values), stack, 0.1)


def test_windows_sent_elsewhere_leave_no_seams():
    stack = synthetic_stack(2, (3, 3, 300), "lattice")
    kriging = CubeKriging(*stack.readings, stack.model, gridded=True)
    kriging = pickle.loads(pickle.dumps(kriging))
    assert (
        len(list(kriging.tiles(stack.grid, levels=[1], project=stack.project, variance=False))) > 1
    )
    assert_close(mapped(stack, kriging), krige(stack, stack.rows), stack, 1e-3)


@pytest.mark.parametrize("shape", [(1, 6, 7), (9, 1, 1), (2, 1, 30), (6, 2, 2)])
def test_thin_stacks_without_a_nugget(shape):
    stack = synthetic_stack(1, shape, clouds=0.0)
    seen = np.arange(stack.seen.size).reshape(stack.seen.shape) % 3 != 1
    stack = stack._replace(seen=seen, model=stack.model.with_nugget(0.0))
    kriging = CubeKriging(*stack.readings, stack.model, gridded=True, method="iterative")
    found, gaps = mapped(stack, kriging), ~seen.ravel()
    assert_close(found[:, gaps], krige(stack, stack.rows[gaps]), stack, 1e-3)


@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_grid_is_recognised_in_any_projection_but_scattered_stations_are_not(layout):
    rng, cells = np.random.default_rng(0), Grid((0, 0), (1, 1), (30, 30)).points()
    land = cells[np.hypot(*(cells - 12).T) < 14]
    for points, expected in ((land, True), (land + rng.uniform(size=land.shape), False)):
        places = place(layout, points).round(1)
        rows = np.column_stack([np.tile(places, (20, 1)), np.arange(20).repeat(len(places))])
        assert is_stack(Table(rows, places.shape[1])) == expected


def test_cancel_is_heard_while_variances_are_found(solved):
    stack, kriging, _ = solved
    done = []
    feedback = Feedback(progress=done.append, cancelled=lambda: max(done, default=0) > 0)
    with pytest.raises(Cancelled):
        mapped(stack, kriging, feedback=feedback)
    assert done[-1] < 0.9


@pytest.mark.parametrize("seed", range(6) if FULL else [0])
def test_the_fitted_model_fills_gaps_nearly_as_well_as_the_true_one(seed):
    stack = synthetic_stack(seed, (24, 14, 14))
    fitted = fit_cube(*stack.readings, gridded=True).model
    assert any(term.kind == "station" and term.level is None for term in fitted.terms)
    gaps, truth = stack.rows[~stack.seen.ravel()], stack.values[~stack.seen]
    best = krige(stack, gaps)[0] - truth
    estimate, variance = krige(stack._replace(model=fitted), gaps)
    assert np.sqrt(np.mean((estimate - truth) ** 2) / np.mean(best**2)) < 1.1
    assert 0.88 < np.mean(np.abs(estimate - truth) < 1.96 * np.sqrt(variance)) < 0.99


def test_the_verdict_hides_gap_shapes_and_compares_with_linear_interpolation():
    stack = synthetic_stack(0, (20, 12, 12))
    sites, values = stack.readings
    readings = Readings(sites[:, :2], values, layers=sites[:, 2:], field="z", gridded=True)
    fit = ModelFit(FittedModel(stack.model), readings, None)
    verdict = judge(fit, None, Feedback())
    scored = np.isfinite(verdict.validation.estimate)
    hidden = np.zeros_like(stack.seen)
    hidden[stack.seen] = scored
    for own, seen in zip(hidden, stack.seen):
        assert not own.any() or (own == seen & ~stack.seen).all(axis=1).any()
    rest = stack._replace(seen=stack.seen & ~hidden)
    exact = krige(rest, sites[scored])[0]
    assert verdict.rmse == pytest.approx(np.sqrt(np.mean((exact - values[scored]) ** 2)), rel=0.02)
    series = zip(stack.values.T, rest.seen.T)
    linear = np.array([np.interp(stack.levels, stack.levels[k], z[k]) for z, k in series]).T
    assert verdict.linear == pytest.approx(np.sqrt(np.mean((linear - stack.values)[hidden] ** 2)))
    assert "linear interpolation in time" in verdict.sentence()
    assert verdict.concern() is None
    assert replace(verdict, linear_estimates=values + 0.01).concern()


def test_a_model_of_stations_on_a_grid_keeps_their_own_term_out_of_the_map():
    rng, grid = np.random.default_rng(0), Grid((0, 0), (1, 1), (15, 15))
    sites = np.column_stack([np.tile(grid.points(), (45, 1)), np.arange(45).repeat(grid.size)])
    values = np.tile(rng.normal(size=grid.size), 45) + rng.normal(0, 0.3, len(sites))
    terms = (Term("space", 0.3, Correlation("exponential", 5)), Term("station", 0.7, None))
    model = CubeModel(Model.single("exponential", 1, 8, 0.1), 5, "sum", terms=terms)
    kriging, beside = CubeKriging(sites, values, model), Grid((1e-4, 0), (1, 1), (15, 15))
    on, off = (next(kriging.tiles(g, levels=[3.0], variance=False)) for g in (grid, beside))
    np.testing.assert_allclose(on.estimate, off.estimate, atol=0.01)
