"""Dates and depths on the sphere, against dense kriging with chords from the haversine formula."""

import itertools
from dataclasses import replace

import numpy as np
import pytest

from support import globe
from support.dense import condition
from ttkriging.core import CubeKriging, CubeModel, Feedback, Grid, KrigingError, fit_cube
from ttkriging.core.cube import (
    _neighbourhoods,
    across_semivariance,
    along_semivariance,
    marginal_variograms,
)
from ttkriging.core.fitting import make_folds
from ttkriging.core.geometry import Sphere

REGIONS = {"date line": (140, -35, 220, 35), "pole": (-180, 62, 180, 90)}
LEVELS = np.array([-1, 2.5, 6])
COUPLINGS = ["metric", "separable", "product_sum", "sum"]


def placed(rows):
    return np.column_stack([Sphere().place(rows[:, :2]), rows[:, 2:]])


def grid_over(region, count=6):
    west, south, east, north = REGIONS[region]
    return Grid(
        (west, north), ((east - west) / count, (south - north) / count), (count + 1, count + 1)
    )


def on_levels(grid, layers):
    return np.array([[*point, *np.ravel(layer)] for layer in layers for point in grid.points()])


def assert_near(found, exact, values, rel=5e-3):
    assert np.ravel(found[0]) == pytest.approx(exact[0], abs=1e-3 * values.std())
    assert np.ravel(found[1]) == pytest.approx(exact[1], rel=rel)


@pytest.mark.parametrize("region", REGIONS)
@pytest.mark.parametrize("coupling", COUPLINGS)
@pytest.mark.parametrize("method", ["cholesky", "iterative"])
def test_maps_and_points_match_dense_kriging(region, coupling, method):
    rows, values = globe.network(coupling, REGIONS[region], 16, 14)
    kriging = CubeKriging(placed(rows), values, globe.model(coupling), method=method)
    grid = grid_over(region)
    targets = on_levels(grid, LEVELS)
    exact = globe.krige(coupling, rows, values, targets)
    assert_near(kriging.predict(placed(targets)), exact, values)
    (tile,) = kriging.tiles(grid, levels=LEVELS, project=Sphere())
    assert_near(tile[1:], exact, values)


@pytest.mark.parametrize("region", REGIONS)
def test_an_interpolated_map_of_the_metric_coupling_keeps_its_tolerance(region):
    rows, values = globe.network("metric", REGIONS[region], 16, 5)
    grid = Grid((170, 80 if region == "pole" else 10), (0.25, -0.125), (81, 81))
    kriging = CubeKriging(placed(rows), values, globe.model("metric"))
    (tile,) = kriging.tiles(grid, levels=[2.5], project=Sphere())
    assert_near(tile[1:], globe.krige("metric", rows, values, on_levels(grid, [2.5])), values, 0.02)


@pytest.mark.parametrize("coupling", ["metric", "sum"])
@pytest.mark.parametrize("trend", ["linear", "quadratic"])
def test_a_trend_is_a_polynomial_in_the_three_coordinates_and_the_level(coupling, trend):
    def basis(rows):
        axes = list((placed(rows) / [6e6, 6e6, 6e6, 10]).T)
        squares = [a * b for a, b in itertools.combinations_with_replacement(axes, 2)]
        # On the sphere, any one square of a coordinate follows from the other two.
        return np.column_stack([axes[0] ** 0, *axes, *squares[1:] * (trend == "quadratic")])

    rows, values = globe.network(coupling, REGIONS["date line"], 25, 6)
    kriging = CubeKriging(placed(rows), values, globe.model(coupling), trend=trend)
    grid = grid_over("date line")
    (tile,) = kriging.tiles(grid, levels=LEVELS, project=Sphere())
    exact = globe.krige(coupling, rows, values, on_levels(grid, LEVELS), basis)
    assert_near(tile[1:], exact, values)


@pytest.mark.parametrize("coupling", ["metric", "separable"])
@pytest.mark.parametrize("dated", [False, True])
def test_depths_go_with_the_sphere_with_or_without_dates(coupling, dated):
    rows, values = globe.network(coupling, REGIONS["pole"], 10, 6)
    model, grid = globe.model(coupling), grid_over("pole")
    if dated:
        rows = np.column_stack([rows, np.random.default_rng(0).choice([10, 30], len(rows))])
        model, axes = replace(model, depth_range=globe.DEPTH_RANGE), {"depths": np.array([20])}
    targets = on_levels(grid, [(level, 20)[: 1 + dated] for level in LEVELS])
    kriging = CubeKriging(placed(np.column_stack([rows, rows[:, -1]])), values, model)
    (tile,) = kriging.tiles(grid, levels=LEVELS, project=Sphere(), **(axes if dated else {}))
    assert_near(tile[1:], globe.krige(coupling, rows, values, targets), values)


def test_scattered_readings_are_solved_by_iteration_and_in_neighbourhoods(monkeypatch):
    monkeypatch.setattr(_neighbourhoods, "_WHOLE_READINGS", {True: 10, False: 10})
    monkeypatch.setattr(_neighbourhoods, "MOST_WHOLE", 10)
    rng, log = np.random.default_rng(0), []
    rows = rng.uniform([140, -35, 0], [220, 35, 8], (900, 3))
    values, grid = globe.draw("separable", rows), grid_over("date line")
    model = globe.model("separable")
    kriging = CubeKriging(
        placed(rows), values, model, method="iterative", feedback=Feedback(log.append)
    )
    (tile,) = kriging.tiles(grid, levels=LEVELS, project=Sphere())
    assert "Vecchia" in log[0]
    assert "places at a time" in log[-1]
    exact = globe.krige("separable", rows, values, on_levels(grid, LEVELS))
    assert_near(tile[1:], exact, values, 0.02)


@pytest.mark.parametrize("coupling", COUPLINGS)
def test_stations_are_left_out_as_by_solving_without_them(coupling):
    rows, values = globe.network(coupling, REGIONS["date line"], 6, 8)
    rows = np.vstack([rows, rows * [1, -1, 1]])  # Mirrored stations differ only in the third axis.
    values = globe.draw(coupling, rows)
    fold = make_folds(placed(rows), values, "stations", 12, None, 0, Feedback(), 3)[0]
    assert fold.max() == 11
    found = np.array(CubeKriging(placed(rows), values, globe.model(coupling)).leave_folds_out(fold))
    for out in fold == np.arange(12)[:, None]:
        exact = globe.krige(coupling, rows[~out], values[~out], rows[out])
        assert_near(found[:, out], exact, values, 1e-6)


@pytest.mark.parametrize("coupling", ["metric", "product_sum"])
def test_a_series_is_the_mean_over_places_on_each_level(coupling):
    rows, values = globe.network(coupling, REGIONS["pole"], 12, 8)
    points = np.array([[179.0, 80], [-179, 81], [0, 90]])
    kriging = CubeKriging(placed(rows), values, globe.model(coupling))
    found = kriging.series(placed(points), [2.5], np.ones(3))
    targets = np.column_stack([points, [2.5] * 3])
    own = globe.covariance(coupling, rows, rows) + globe.NUGGET * np.eye(len(rows))
    cross, prior = (globe.covariance(coupling, a, targets) for a in (rows, targets))
    exact = condition(own, cross, prior, values)
    assert_near(found, ([exact[0].mean()], [exact[1].mean()]), values)


@pytest.mark.parametrize("coupling", [*COUPLINGS, "auto"])
def test_a_fit_has_one_range_along_every_chord_and_is_as_likely_as_the_truth(coupling):
    def deviance(matrix):
        ones, weights = np.linalg.solve(matrix, np.column_stack([values**0, values])).T
        squares = values @ weights - weights.sum() ** 2 / ones.sum()
        return np.linalg.slogdet(matrix)[1] + np.log(ones.sum()) + squares

    truth = "separable" if coupling == "auto" else coupling
    rows, values = globe.network(truth, REGIONS["date line"], 30, 7)
    sites, identity = placed(rows), np.eye(len(rows))
    model = fit_cube(sites, values, coupling=coupling, spherical=True).model
    assert (model.dimension, model.space.ratio, model.space.axis_ratios) == (3, 1, ())
    assert coupling in ("auto", model.coupling)
    true = deviance(globe.covariance(truth, rows, rows) + globe.NUGGET * identity)
    assert deviance(model.matrix(sites, sites) + model.nugget * identity) < true + 1


def test_the_variograms_are_over_chords_and_over_gaps():
    rows, values = globe.network("separable", REGIONS["pole"], 12, 6)
    model = globe.model("separable")
    across, along = marginal_variograms(
        placed(rows), values, "constant", None, 5, 2e7, model, spherical=True
    )
    first, second = np.triu_indices(len(rows), 1)
    chords, gaps = globe.chords(rows, rows)[first, second], abs(rows[first, 2] - rows[second, 2])
    halves = (values[first] - values[second]) ** 2 / 2
    for found, pairs, distance in ((across, gaps == 0, chords), (along, chords == 0, gaps)):
        means = np.average([found.distance, found.classical], axis=1, weights=found.pairs)
        assert found.pairs.sum() == pairs.sum()
        assert means == pytest.approx([distance[pairs].mean(), halves[pairs].mean()])
    lost = globe.NUGGET + globe.SILL * (1 - np.exp(-1.5))
    assert across_semivariance(model, np.array([globe.RANGE / 2])) == pytest.approx(lost)
    assert along_semivariance(model, np.array([globe.LEVEL_RANGE / 2])) == pytest.approx(lost)


def test_a_direction_and_rows_of_the_plane_are_refused():
    rows, values = globe.network("separable", REGIONS["pole"], 5, 3)
    model = globe.model("separable")
    with pytest.raises(KrigingError, match="same in every direction"):
        fit_cube(placed(rows), values, azimuth=30, spherical=True)
    with pytest.raises(KrigingError, match="same in every direction"):
        CubeModel(replace(model.space, ratio=0.5), 5, dimension=3)
    with pytest.raises(KrigingError, match="three coordinates"):
        fit_cube(rows, values, spherical=True)
    with pytest.raises(KrigingError, match="project"):
        CubeKriging(placed(rows), values, model).on_grid(grid_over("pole"), LEVELS)
