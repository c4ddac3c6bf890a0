"""Sums of terms over the plane, time and depth, against covariances written out in full."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from support.cubes import PRODUCT_SUM, SEPARABLE, Truth, cube_points, scattered, stations
from support.dense import condition
from support.networks import NUGGET, covariance, dense, draw, horizons, model, probes
from ttkriging.core import CubeKriging, CubeModel, Feedback, Grid, KrigingError, Model, fit_cube
from ttkriging.core.cube import Correlation, _neighbourhoods

GRID = Grid((-10, 110), (30, -30), (5, 5))
DEPTHS = np.array([[30, 30], [45, 45], [0, 100]])


@pytest.fixture
def in_blocks(monkeypatch):
    monkeypatch.setattr(_neighbourhoods, "_WHOLE_OPERATIONS", 0)
    monkeypatch.setattr(_neighbourhoods, "_WHOLE_READINGS", {True: 10, False: 10})


def rows_of(points, levels, spans):
    return np.array([[*p, level, *span] for span in spans for level in levels for p in points])


@settings(max_examples=12)
@given(
    family=st.sampled_from(["exponential", "spherical", "gaussian"]),
    length=st.floats(5, 500),
    ends=st.lists(st.integers(0, 120), min_size=4, max_size=4),
)
def test_an_interval_is_the_mean_over_its_depths(family, length, ends):
    truth = Truth(family=family, level_range=length)
    spans = np.sort(np.reshape(ends, (2, 2)))
    rows = np.column_stack([np.zeros((2, 2)), spans])
    fine = [cube_points([[0, 0]], a + (b - a) * (np.arange(200) + 0.5) / 200) for a, b in spans]
    exact = [[truth.covariance(a, b).mean() for b in fine] for a in fine]
    assert truth.model.matrix(rows, rows) == pytest.approx(np.array(exact), abs=2e-3)
    assert truth.model.diagonal(rows) == pytest.approx(np.diag(truth.model.matrix(rows, rows)))


@pytest.mark.parametrize("way", ["cholesky", "sweep", "Kronecker"])
def test_depth_and_time_match_dense_kriging(way, request):
    if way == "Kronecker":
        request.getfixturevalue("in_blocks")
    sites, levels, log = probes(8, 45), [-3, 0, 20.5, 44], []
    values, method = draw(sites), "cholesky" if way == "cholesky" else "iterative"
    kriging = CubeKriging(sites, values, model(), method=method, feedback=Feedback(log.append))
    estimate, variance = kriging.on_grid(GRID, levels, depths=DEPTHS)
    rows = rows_of(GRID.points(), levels, DEPTHS)
    exact, exact_variance = dense(sites, values, rows)
    exact_variance += NUGGET * (rows[:, 3] == rows[:, 4])  # a mean over depths is no reading
    assert estimate.shape == (3, 4, 5, 5)
    assert way.lower() in log[0].lower()
    for found in ((estimate.ravel(), variance.ravel()), kriging.predict(rows)):
        assert found[0] == pytest.approx(exact, abs=1e-3 * values.std())
        assert found[1] == pytest.approx(exact_variance, rel=2e-3)


def test_a_station_has_its_own_term_but_a_map_has_no_spike():
    sites = probes(6, 20)
    values, row = draw(sites), sites[[7]] + [0, 0, 0.5, 0, 0]
    kriging = CubeKriging(sites, values, model())
    assert kriging.estimate(row) == pytest.approx(dense(sites, values, row)[0])
    assert kriging.variance(row) == pytest.approx(dense(sites, values, row)[1] + NUGGET)
    cell = kriging.on_grid(Grid(row[0, :2], (1, -1), (1, 1)), row[:, 2], depths=row[:, 3])
    beside = dense(sites, values, row + np.array([1e-4, 0, 0, 0, 0]))
    assert np.ravel(cell) == pytest.approx([beside[0][0], beside[1][0] + NUGGET], rel=1e-4)


@pytest.mark.parametrize("method", ["cholesky", "iterative"])
def test_horizons_match_dense_kriging_with_a_quadratic_trend(method):
    sites, spans = horizons(25), np.array([[0, 15], [15, 60], [40, 40]])
    values, rows = draw(sites), np.array([[*p, *s] for s in spans for p in GRID.points()])

    def basis(rows):
        x, y, top, bottom = rows.T / 100
        z, square = (top + bottom) / 2, (top**2 + top * bottom + bottom**2) / 3
        return np.column_stack([x**0, x, y, z, x * x, x * y, y * y, x * z, y * z, square])

    kriging = CubeKriging(sites, values, model(), trend="quadratic", method=method)
    estimate, variance = kriging.on_grid(GRID, spans)
    exact = dense(sites, values, rows, basis)
    assert estimate.ravel() == pytest.approx(exact[0], abs=1e-3 * values.std())
    assert variance.ravel() == pytest.approx(exact[1] + NUGGET, rel=2e-3)


@pytest.mark.parametrize(
    ("family", "smoothness", "nugget"),
    [
        ("matern", 0.7, 1e-4),
        ("matern", 2.5, 1e-5),
        ("gaussian", None, 1e-4),
        ("spherical", None, 0),
    ],
)
def test_smooth_series_with_almost_no_nugget(family, smoothness, nugget):
    sites, space = stations(10, 160), Model.single("exponential", 1, 80, nugget)
    smooth = CubeModel(space, 40, "product_sum", 0.05, 0.3, family, smoothness)
    along = Correlation(family, 40, smoothness)

    def matrix(a, b):
        across, level = space.covariance(a[:, :2], b[:, :2]), along(a[:, 2:] - b[:, 2])
        return across * (0.65 * level + 0.05) + 0.3 * level

    own = matrix(sites, sites) + nugget * np.eye(len(sites))
    values = np.linalg.cholesky(own) @ np.random.default_rng(0).normal(size=len(sites))
    rows = cube_points(np.vstack([sites[::150, :2] + 0.01, GRID.points()]), np.arange(-4, 170, 4.5))
    exact = condition(own, matrix(sites, rows), np.ones(len(rows)), values)
    estimate, variance = CubeKriging(sites, values, smooth).predict(rows)
    assert estimate == pytest.approx(exact[0], abs=1e-3 * values.std())
    assert variance == pytest.approx(exact[1] + nugget, rel=5e-3)


def test_a_record_too_long_for_one_sweep_goes_in_slabs(in_blocks, monkeypatch):
    monkeypatch.setattr(_neighbourhoods, "_BLOCK_BYTES", 8e5)
    sites, levels = stations(6, 300), np.arange(0, 300, 23)
    values, truth = np.sin(sites[:, 2] / 9), replace(SEPARABLE, nugget=0.01)
    kriging = CubeKriging(sites, values, truth.model)
    assert len(np.unique(kriging.estimator._around.slab_of(levels, 6))) > 2
    rows, own = cube_points(GRID.points(), levels), truth.covariance(sites, sites)
    exact = condition(
        own + 0.01 * np.eye(len(own)), truth.covariance(sites, rows), np.full(len(rows), 2), values
    )
    assert kriging.on_grid(GRID, levels)[1].ravel() == pytest.approx(exact[1] + 0.01, rel=2e-3)


@pytest.mark.parametrize(("method", "folds"), [("cholesky", 7), ("iterative", 7), ("iterative", 3)])
def test_stations_are_left_out_in_closed_form(method, folds):
    sites = probes(7, 40)
    values, fold = draw(sites), np.unique(sites[:, 0], return_inverse=True)[1] % folds
    estimate, variance, _ = CubeKriging(sites, values, model(), method=method).leave_folds_out(fold)
    for out in (fold == 0, fold == folds - 1):
        exact = dense(sites[~out], values[~out], sites[out])
        assert estimate[out] == pytest.approx(exact[0], abs=1e-3 * values.std())
        assert variance[out] == pytest.approx(exact[1] + NUGGET, rel=1e-3)


@pytest.mark.parametrize("whole", [True, False])
def test_a_mean_over_an_area_and_a_root_zone(whole, request):
    if not whole:
        request.getfixturevalue("in_blocks")
    sites, cells, shares = probes(6, 30), GRID.points()[6:12], np.arange(1, 7) / 21
    values, rows = draw(sites), rows_of(cells, [11], [[0, 100]])
    found = CubeKriging(sites, values, model()).series(cells, [3, 11], shares, depths=[[0, 100]])
    own = covariance(sites, sites) + NUGGET * np.eye(len(sites))
    within = shares @ covariance(rows, rows, stations=False) @ shares
    exact = condition(own, covariance(sites, rows) @ shares[:, None], np.array([within]), values)
    assert found[:, 0, 1] == pytest.approx(np.ravel(exact[:2]), rel=2e-3)


@pytest.mark.parametrize("coupling", ["metric", "separable", "product_sum"])
def test_the_released_couplings_take_a_depth(coupling):
    truth = replace(PRODUCT_SUM if coupling == "product_sum" else SEPARABLE, coupling=coupling)
    sites, rows = probes(6, 8), rows_of(GRID.points(), [2.5], [[45, 45]])

    def matrix(a, b):
        gaps = np.abs(a[:, None, :4] - b[:, :4]) / [60, 60, 6, 90]
        if coupling == "metric":
            return 2 * np.exp(-3 * np.linalg.norm(gaps, axis=2))
        return truth.covariance(a, b) * np.exp(-3 * gaps[..., 3])

    values, own = draw(sites), matrix(sites, sites) + 0.2 * np.eye(len(sites))
    exact = condition(own, matrix(sites, rows), np.full(len(rows), 2), values)
    kriging = CubeKriging(sites, values, replace(truth.model, depth_range=90))
    estimate, variance = kriging.on_grid(GRID, [2.5], depths=[45])
    assert estimate.ravel() == pytest.approx(exact[0], abs=1e-3 * values.std())
    assert variance.ravel() == pytest.approx(exact[1] + 0.2, rel=2e-3)
    with pytest.raises(KrigingError, match="DEPTH_RANGE"):
        CubeKriging(sites, values, truth.model)


@pytest.mark.parametrize("coupling", ["metric", "separable"])
@pytest.mark.parametrize(
    ("weights", "words"),
    [([0, 0], "more than 0"), ([1, -2], "more than 0"), ([1, np.nan], "weights"), ([1], "weights")],
)
def test_an_average_checks_its_weights(coupling, weights, words):
    sites = scattered(10)
    kriging = CubeKriging(sites, sites[:, 0], Truth(coupling).model)
    with pytest.raises(KrigingError, match=words):
        kriging.average(sites[:2], weights)
    if len(weights) == 2:
        with pytest.raises(KrigingError, match=words):
            kriging.series(sites[:2, :2], [1], weights)


def test_auto_finds_the_terms_of_profiles():
    sites = horizons(70)
    fitted = fit_cube(sites, draw(sites), family="exponential").model
    assert fitted.coupling == "sum"
    regional, station = (
        next(t for t in fitted.terms if t.kind == k) for k in ("regional", "station")
    )
    assert station.level.range < regional.level.range
    assert fitted.space.range > 30  # the sites are 10 apart: no flat sheet with dots


def test_a_covariate_is_kept_only_if_it_helps_at_stations_left_out():
    sites, rng = probes(24, 16), np.random.default_rng(0)
    drift = rng.normal(size=(24, 3))[np.unique(sites[:, 0], return_inverse=True)[1]]
    held = {"coupling": "product_sum", "family": "exponential", "ratio": 1, "drift_fit": "auto"}
    useless, useful = (
        fit_cube(sites, draw(sites) + slope * drift[:, 0], drift=drift, **held).drift_prior
        for slope in (0, 2)
    )
    assert useless.linear < 0.05 < 1 < useful.linear


def test_independent_stations_draw_a_warning():
    sites, rng = stations(30, 6, gaps=0), np.random.default_rng(0)
    values = rng.normal(size=30).repeat(6) + sites[:, 2] + 0.1 * rng.normal(size=len(sites))
    assert "nearly independent" in fit_cube(sites, values, family="exponential").warnings[-1]


def test_profiles_show_an_anisotropy_that_their_blocks_would_hide():
    sites = horizons(130)
    fitted = fit_cube(sites, draw(sites * [0.25, 2, 1, 1]), family="exponential")
    assert "exact" in fitted.method
    assert fitted.model.space.ratio < 0.5
    assert fitted.model.space.azimuth == pytest.approx(90, abs=20)
