"""Cubes against dense kriging."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from support.cubes import METRIC, PRODUCT_SUM, SEPARABLE, Truth, cube_points, scattered, stations
from support.dense_truth import draw, krige, posterior
from ttkriging.core import Cancelled, CubeKriging, CubeModel, Feedback, Grid, KrigingError, Model
from ttkriging.core.cube import (
    _metric_layers,
    _neighbourhoods,
    _operator,
    _table,
    _tensor_header,
)

GRID = Grid((-10, 110), (20, -20), (7, 7))


@pytest.fixture
def in_blocks(monkeypatch):
    """Small jobs go the way of those that are too large for one factor."""
    monkeypatch.setattr(_neighbourhoods, "_WHOLE_OPERATIONS", 0)
    monkeypatch.setattr(_neighbourhoods, "_WHOLE_READINGS", {True: 10, False: 10})


def values_at(sites, truth=SEPARABLE):
    return 5 + draw(truth, sites, np.random.default_rng(0))


def check(truth, sites, levels, **options):
    """Compare with dense kriging at the promised accuracy, and return the log."""
    values, log = values_at(sites, truth), []
    feedback = Feedback(info=log.append, warn=log.append)
    kriging = CubeKriging(sites, values, truth.model, feedback=feedback, **options)
    estimate, variance = kriging.on_grid(GRID, levels)
    exact, exact_variance = krige(truth, sites, values, cube_points(GRID.points(), levels))
    assert np.abs(estimate.ravel() - exact).max() < 1e-3 * values.std()
    assert variance.ravel() == pytest.approx(exact_variance, rel=0.02)
    return "\n".join(log)


@pytest.mark.parametrize("family", ["exponential", "spherical", "gaussian"])
@pytest.mark.parametrize("truth", [METRIC, SEPARABLE, PRODUCT_SUM], ids=lambda t: t.coupling)
def test_every_coupling_matches_dense_kriging(truth, family):
    check(replace(truth, family=family), stations(12, 10), [-2, 0, 3.5, 9, 30])


@pytest.mark.parametrize(
    ("truth", "sites", "words"),
    [
        (PRODUCT_SUM, stations(8, 200), "Kronecker"),
        (Truth(family="spherical", nugget=0, level_range=25), stations(14, 120), "Kronecker"),
        (Truth(range=30), stations(450, 4), "places at a time"),
        (Truth(range=30, level_range=3), scattered(1300), "Vecchia"),
    ],
    ids=["long series", "no nugget", "profiles", "no stations"],
)
def test_large_jobs_match_dense_kriging(truth, sites, words, in_blocks):
    levels = np.linspace(0, sites[:, 2].max(), 4).round()
    log = check(truth, sites, levels, method="iterative")
    assert words in log
    assert "Variance: exact" not in log


def test_blocks_that_cannot_grow_enough_say_so(monkeypatch):
    monkeypatch.setattr(_neighbourhoods, "MOST_WHOLE", 0)
    monkeypatch.setattr(_neighbourhoods, "_MOST_READINGS", 400)
    sites, feedback = scattered(1250), Feedback()
    model = replace(PRODUCT_SUM, nugget=0.01, range=30, level_range=2).model
    CubeKriging(sites, sites[:, 0], model, feedback=feedback).on_grid(GRID, [3.3])
    assert "too high" in feedback.warnings[0]


def test_fine_cells_among_many_places_are_as_accurate():
    sites, grid = scattered(300), Grid((40, 40), (0.4, 0.4), (50, 50))
    truth, values = replace(PRODUCT_SUM, nugget=0.01), values_at(sites)
    variance = CubeKriging(sites, values, truth.model).on_grid(grid, [sites[0, 2]])[1]
    exact = krige(truth, sites, values, cube_points(grid.points(), [sites[0, 2]]))[1]
    assert variance.ravel() == pytest.approx(exact, rel=2e-3)


def test_loggers_on_their_own_clocks():
    sites = stations(10, 170)
    sites[:, 2] += sites[:, 0] / 100
    assert "Variance: exact" in check(SEPARABLE, sites, [0, 70.3, 149])


def test_long_records_go_by_fft_and_cosines(monkeypatch, in_blocks):
    monkeypatch.setattr(_table, "_FFT_FASTER", 20)
    monkeypatch.setattr(_operator, "_MOST_EIGENVECTORS", 20)
    sites = stations(3, 200)
    sites = sites[sites[:, 2] % 17 > 0] * [1, 1, 1 / 24]
    assert _table.Table(sites).lattice[1] == pytest.approx(1 / 24)
    check(replace(PRODUCT_SUM, level_range=0.5), sites, [0, 4.1], method="iterative")


@pytest.mark.parametrize("method", ["cholesky", "iterative"])
def test_trend_drift_errors_and_repeats(method):
    sites = stations(15, 8)
    sites = np.vstack([sites, sites[:9]])
    values, errors = values_at(sites), np.random.default_rng(0).uniform(0, 1.5, len(sites))
    points = cube_points(GRID.points(), [1, 4.5])

    def basis(rows):
        return np.column_stack([np.ones(len(rows)), rows, np.sin(rows[:, 0] / 20)])

    class Noisy(Truth):
        def covariance(self, a, b):
            return super().covariance(a, b) + (np.diag(errors**2) if a is b else 0)

    options = {"errors": errors, "trend": "linear", "drift": basis(sites)[:, 4:], "method": method}
    kriging = CubeKriging(sites, values, PRODUCT_SUM.model, **options)
    exact = krige(Noisy(**vars(PRODUCT_SUM)), sites, values, points, basis(sites), basis(points))
    (tile,) = kriging.tiles(GRID, levels=[1, 4.5], drift=lambda g: np.sin(g.points()[:, :1] / 20))
    for estimate, variance in (tile[1:3], kriging.predict(points, basis(points)[:, 4:])):
        assert estimate.ravel() == pytest.approx(exact[0], abs=1e-3 * values.std())
        assert variance.ravel() == pytest.approx(exact[1], rel=2e-3)


def test_a_known_mean_is_reached_far_from_the_data():
    sites = stations(8, 5)
    kriging = CubeKriging(sites, values_at(sites), SEPARABLE.model, trend="known", mean=3.0)
    assert np.ravel(kriging.predict([[50, 50, 900]])) == pytest.approx([3, SEPARABLE.sill])


@pytest.mark.parametrize("whole", [True, False])
def test_leave_one_out_equals_kriging_without_the_reading(whole, request):
    if not whole:
        request.getfixturevalue("in_blocks")
    sites = stations(6, 60)
    values = values_at(sites, PRODUCT_SUM)
    estimate, variance = CubeKriging(sites, values, PRODUCT_SUM.model).leave_one_out()
    for row in range(0, len(sites), 41):
        others = np.arange(len(sites)) != row
        exact = krige(PRODUCT_SUM, sites[others], values[others], sites[[row]])
        assert estimate[row] == pytest.approx(exact[0][0], abs=0.02 * exact[1][0] ** 0.5)
        assert variance[row] == pytest.approx(exact[1][0], rel=0.02)


def test_an_average_has_the_posterior_mean_and_variance():
    sites, points = stations(10, 6), cube_points(GRID.points()[10:30], [1, 2.5])
    values, shares = values_at(sites), np.linspace(1, 2, 40) / 60
    mean, covariance = posterior(PRODUCT_SUM, sites, values, points)
    found = CubeKriging(sites, values, PRODUCT_SUM.model).average(points, shares)
    assert found == pytest.approx((shares @ mean, shares @ covariance @ shares))


@pytest.mark.parametrize("truth", [METRIC, PRODUCT_SUM], ids=lambda t: t.coupling)
def test_tiles_are_bounded_and_masked(truth, monkeypatch):
    sites, levels = stations(8, 5), np.arange(7.0)
    kriging = CubeKriging(sites, values_at(sites), truth.model)
    whole = np.array(kriging.on_grid(GRID, levels))
    whole[..., 3:] = np.nan
    monkeypatch.setattr(_tensor_header, "BLOCK_SIDE", 4)
    monkeypatch.setattr(_tensor_header, "BLOCK_VALUES", 50)
    pieced = np.zeros(whole.shape)
    for tile in kriging.tiles(GRID, levels=levels, keep=lambda grid: grid.points()[:, 0] < 40):
        assert tile.estimate.size <= 50
        pieced[0][tile.window], pieced[1][tile.window] = tile.estimate, tile.variance
    np.testing.assert_allclose(pieced, whole, rtol=1e-4)


@settings(max_examples=15)
@given(
    count=st.integers(1, 6),
    levels=st.integers(1, 5),
    scale=st.sampled_from([1e-9, 1.0, 1e9]),
    share=st.floats(0, 0.45),
)
def test_without_a_nugget_the_cube_passes_through_the_data(count, levels, scale, share):
    truth = Truth("product_sum", "exponential", scale**2, 60, 0, 6, share, share)
    sites = stations(count, levels, gaps=0) + np.array([3e6, -5e6, 19_000])
    values = scale * np.random.default_rng(count).normal(size=len(sites))
    estimate, variance = CubeKriging(sites, values, truth.model).predict(sites)
    assert estimate / scale == pytest.approx(values / scale, abs=1e-6)
    assert ((variance >= 0) & (variance < 1e-6 * scale**2)).all()


def test_a_smooth_model_gets_a_nugget_and_says_so():
    sites, feedback = stations(30, 10), Feedback()
    model = Truth(family="gaussian", nugget=0, range=200, level_range=30).model
    kriging = CubeKriging(sites, values_at(sites), model, feedback=feedback)
    assert kriging.model.nugget > 0
    assert "nugget was raised" in feedback.warnings[0]


def test_too_many_readings_without_stations_are_refused_with_the_remedy():
    sites = scattered(25_000)
    with pytest.raises(KrigingError, match="COUPLING=metric"):
        CubeKriging(sites, sites[:, 0], SEPARABLE.model)


def test_cancelling_stops_the_tiles():
    sites = stations(8, 5)
    kriging = CubeKriging(sites, values_at(sites), SEPARABLE.model)
    with pytest.raises(Cancelled):
        next(kriging.tiles(GRID, levels=[0], feedback=Feedback(cancelled=lambda: True)))


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ((0.0,), "LEVEL_RANGE"),
        ((1.0, "ratio"), "no coupling"),
        ((1.0, "sum"), "needs terms"),
        ((1.0, "product_sum", 0.7, 0.6), "at most 1"),
        ((1.0, "separable", 0.1), "COUPLING=product_sum"),
    ],
)
def test_impossible_models_are_refused(arguments, words):
    with pytest.raises(KrigingError, match=words):
        CubeModel(Model.single("exponential", 1, 1), *arguments)


@pytest.mark.parametrize(
    ("truth", "bent"),
    [(replace(METRIC, nugget=0), False), (replace(METRIC, family="spherical"), True)],
    ids=["no nugget", "kinked and projected"],
)
def test_fine_metric_layers_are_interpolated_within_the_tolerance(truth, bent, monkeypatch):
    sites, grid, levels = stations(8, 5), Grid((0, 100), (0.5, -0.5), (150, 130)), [2, 2.4]
    values, asked, plain = values_at(sites), [], _metric_layers.MetricLayers._rows

    def project(points):
        return points + bent * points[:, ::-1] ** 2 / 900

    def rough(points):  # a covariate need not be smooth
        return np.sin(7 * points[:, :1])

    monkeypatch.setattr(
        _metric_layers.MetricLayers, "_rows", lambda *a: asked.append(len(a[1])) or plain(*a)
    )
    wanted = grid.points()[:, 0] > 9
    kriging = CubeKriging(sites, values, truth.model, drift=rough(sites))
    options = {"drift": lambda g: rough(g.points()), "keep": lambda g: wanted}
    (tile,) = kriging.tiles(grid, levels=levels, project=project if bent else None, **options)
    points = cube_points(project(grid.points()[wanted]), levels)
    covariates = rough(sites), np.tile(rough(grid.points()[wanted]), (2, 1))
    bases = [np.column_stack([np.ones(len(c)), c]) for c in covariates]
    exact = krige(truth, sites, values, points, *bases)
    estimate, variance = (array.reshape(2, -1)[:, wanted].ravel() for array in tile[1:3])
    assert np.abs(estimate - exact[0]).max() < 1e-3 * values.std()
    assert np.abs(variance / exact[1] - 1).max() < 0.02
    assert np.isnan(tile.estimate.reshape(2, -1)[:, ~wanted]).all()
    assert 0 < sum(asked) < 2 * grid.size  # half of what evaluating both results would take


@pytest.mark.parametrize("scale", [1e-9, 1e9])
def test_single_precision_blocks_hold_at_any_scale_and_a_small_nugget(scale):
    sill = 2 * scale**2
    truth = replace(PRODUCT_SUM, family="gaussian", partial_sill=sill, nugget=0.006 * sill)
    sites, points = stations(8, 200), cube_points(GRID.points(), [0, 101])
    variance = CubeKriging(sites, scale * sites[:, 0], truth.model).on_grid(GRID, [0, 101])[1]
    exact = krige(replace(truth, partial_sill=2, nugget=0.012), sites, sites[:, 0], points)[1]
    assert variance.ravel() / scale**2 == pytest.approx(exact, rel=0.02)


@pytest.mark.parametrize("scale", [1e-9, 1e9])
def test_a_series_of_means_is_the_same_in_any_unit(scale):
    sites, cells, levels = stations(10, 12), GRID.points()[10:30], [1, 2.5]
    values, shares = values_at(sites), np.linspace(1, 2, 20) / 30
    scaled = replace(PRODUCT_SUM, partial_sill=2 * scale**2, nugget=0.2 * scale**2)
    kriging = CubeKriging(sites, scale * values, scaled.model, method="iterative")
    for level, estimate, variance in zip(levels, *kriging.series(cells, levels, 3 * shares)):
        mean, covariance = posterior(PRODUCT_SUM, sites, values, cube_points(cells, [level]))
        assert estimate / scale == pytest.approx(shares @ mean, abs=1e-3 * values.std())
        assert variance / scale**2 == pytest.approx(shares @ covariance @ shares, rel=2e-3)
