"""Designs under cokriging, under a cube's model and on the sphere, against dense algebra."""

import itertools

import numpy as np
import pytest

from ttkriging.core import Grid, KrigingError, Model, Predictor
from ttkriging.core.cokriging import Coregionalisation, Variable, cokrige
from ttkriging.core.covariance import Structure
from ttkriging.core.cube import Correlation, CubeKriging, CubeModel, Term
from ttkriging.core.design import _conditional, _network, choose_beside, choose_first
from ttkriging.core.geometry import Sphere

GRID = Grid((0, 0), (1.5, -1.5), (12, 9))
CELLS = GRID.points()
SPACE = Model.single("exponential", 2, 12, nugget=0.2, azimuth=40, ratio=0.6)
TWO = Model((Structure("exponential", 1, 15), Structure("gaussian", 1, 5)), nugget=0.2)
SLOW, QUICK = Correlation("exponential", 9), Correlation("exponential", 2)
TERMS = Term("regional", 0.4), Term("local", 0.3, QUICK), Term("station", 0.1, SLOW)
CUBES = {
    "metric": CubeModel(SPACE, 5, "metric"),
    "separable": CubeModel(SPACE, 5),
    "product_sum": CubeModel(SPACE, 5, "product_sum", 0.3, 0.2),
    "sum": CubeModel.of_terms(TWO, (*TERMS, Term("course", 0.2, SLOW))),
}
LEVELS = np.arange(4.0)


def scattered(count, seed=0):
    return np.random.default_rng(seed).uniform((-1, -14), (18, 1), (count, 2))


def rows_of(places, layers):
    return np.array([[*place, *np.ravel(layer)] for layer in layers for place in places])


def ones(rows):
    return np.ones((len(rows), 1))


def criterion_of(name, matrix, sites, noise, targets, nugget, terms=ones, weights=None):
    """The criterion on one layer, from the bordered kriging system."""
    basis = terms(sites)
    system = np.block(
        [
            [matrix(sites, sites) + np.diag(noise * np.ones(len(sites))), basis],
            [basis.T, np.zeros((basis.shape[1],) * 2)],
        ]
    )
    right = np.vstack([matrix(sites, targets), terms(targets).T])
    left = matrix(targets, targets) - right.T @ np.linalg.solve(system, right)
    weights = np.ones(len(targets)) if weights is None else weights
    weights = weights / weights.sum()
    return weights @ np.diag(left) + nugget if name == "A" else weights @ left @ weights


def of_cube(name, model, readings, new, layers=LEVELS, terms=ones):
    sites = np.vstack([readings, rows_of(new, layers).reshape(-1, readings.shape[1])])
    found = []
    for layer in layers:
        targets = rows_of(CELLS + 1e-5, [layer])  # A map leaves out what is peculiar to a station.
        found.append(
            criterion_of(name, model.matrix, sites, model.nugget, targets, model.nugget, terms)
        )
    # Nor does an area's mean have it.
    own = model.share_of("station") * model.partial_sill if model.terms and name == "C" else 0
    return np.mean(found) - own / len(CELLS)


def network(model, layers=LEVELS, count=8, **options):
    """Stations with gaps in their records."""
    rows = rows_of(scattered(count), layers)
    rows = rows[np.random.default_rng(1).random(len(rows)) < 0.7]
    values = np.random.default_rng(2).normal(size=len(rows))
    return rows, Predictor(rows, values, model, engine=CubeKriging, **options)


@pytest.mark.parametrize("name", "AC")
@pytest.mark.parametrize("many", [False, True])
def test_cokriging_counts_the_secondary_readings(name, many, monkeypatch):
    monkeypatch.setattr(_conditional, "_DENSE_VALUES", 0 if many else 1e7)
    sills = [[[1, 2.7], [2.7, 9]], [[1, 2], [2, 6]]]
    model, own = Coregionalisation(TWO, sills, [0.2, 0.5]), scattered(6)
    other = scattered(80, 1)
    other = other[other[:, 0] < 9]
    secondary = [Variable(other, np.sin(other[:, 0]))]
    predictor = Predictor(
        own,
        own[:, 0],
        model.primary,
        engine=lambda s, v, _, **k: cokrige(s, v, model, secondary, **k),
    )
    design = choose_beside(predictor, GRID, 3, criterion=name)

    def matrix(a, b):
        distance = np.linalg.norm(a[:, None, :2] - b[:, :2], axis=2)
        i, j = a[:, 2:].astype(int), b[:, 2].astype(int)
        shapes = (Model((s,)).radial(distance) for s in TWO.structures)
        return sum(np.array(sill)[i, j] * shape for sill, shape in zip(sills, shapes))

    exact = []
    for count in range(4):
        sites = np.vstack([rows_of([*own, *design.sites[:count]], [0]), rows_of(other, [1])])
        noise, targets = np.where(sites[:, 2], 0.5, 0.2), rows_of(CELLS, [0])
        exact.append(
            criterion_of(
                name, matrix, sites, noise, targets, 0.2, lambda r: np.eye(2)[r[:, 2].astype(int)]
            )
        )
    assert np.allclose([design.before, *design.remaining], exact, rtol=1e-6)
    if name == "A":  # The map is worst where the secondary variable was not measured.
        assert np.median(design.sites[:, 0]) > 9


@pytest.mark.parametrize("name", "AC")
@pytest.mark.parametrize("coupling", CUBES)
def test_stations_gain_what_dense_algebra_says(name, coupling):
    model = CUBES[coupling]
    rows, predictor = network(model)
    design = choose_beside(predictor, GRID, 2, levels=LEVELS, criterion=name)
    exact = [of_cube(name, model, rows, design.sites[:count]) for count in range(3)]
    assert np.allclose([design.before, *design.remaining], exact, rtol=2e-3)


@pytest.mark.parametrize("name", "AC")
@pytest.mark.parametrize("coupling", CUBES)
def test_a_pair_of_stations_is_close_to_the_best_pair(name, coupling):
    model, candidates = CUBES[coupling], scattered(6, 3)
    rows, predictor = network(model)
    design = choose_beside(predictor, GRID, 2, levels=LEVELS, criterion=name, candidates=candidates)
    best = min(of_cube(name, model, rows, pair) for pair in itertools.combinations(candidates, 2))
    assert design.gains.sum() > 0.97 * (design.before - best)


@pytest.mark.parametrize("name", "AC")
@pytest.mark.parametrize("coupling", CUBES)
def test_a_first_network_matches_dense_algebra(name, coupling):
    model = CUBES[coupling]
    design = choose_first(model, GRID, 2, levels=LEVELS, criterion=name)
    exact = [
        of_cube(name, model, np.empty((0, 3)), design.sites[:count], terms=lambda r: r[:, :0])
        for count in (1, 2)
    ]
    assert np.allclose(design.remaining, exact, rtol=2e-3)
    assert name == "C" or design.before == pytest.approx(model.sill)


@pytest.mark.parametrize("name", "AC")
def test_stations_with_dates_depths_and_a_trend(name):
    model, spans = CubeModel(SPACE, 5, depth_range=40), np.array([[0, 10], [10, 30.0]])
    layers = [(level, *span) for span in spans for level in LEVELS[:3]]
    rows, predictor = network(model, layers, trend="linear")
    design = choose_beside(predictor, GRID, 2, levels=LEVELS[:3], depths=spans, criterion=name)

    def linear(rows):
        return np.column_stack([ones(rows), rows[:, :3], rows[:, 3:].mean(axis=1)])

    exact = [of_cube(name, model, rows, new, layers, linear) for new in ([], design.sites)]
    assert np.allclose([design.before, design.after], exact, rtol=2e-3)


@pytest.mark.parametrize("name", "AC")
def test_many_stations_and_a_sample_of_the_levels(name, monkeypatch):
    monkeypatch.setattr(_conditional, "_DENSE_VALUES", 0)
    monkeypatch.setattr(_network, "_MOST_LEVELS", 12)
    monkeypatch.setattr(_network, "_MOST_KRIGINGS", 1)
    model, levels = CUBES["product_sum"], np.arange(16.0)
    rows, predictor = network(model, levels)
    design = choose_beside(predictor, GRID, 3, levels=levels, criterion=name)
    exact = [of_cube(name, model, rows, new, levels) for new in ([], design.sites)]
    assert np.allclose([design.before, design.after], exact, rtol=0.02 if name == "A" else 0.1)


@pytest.mark.parametrize("name", "AC")
def test_stations_under_a_covariate_that_changes_by_level(name):
    def wave(rows):
        return np.cos(rows[:, :1] / 3 + rows[:, 2:])

    def on_layers(points, layers):
        return wave(rows_of(points, layers)).reshape(len(layers), -1, 1)

    model = CUBES["separable"]
    rows = network(model)[0]
    predictor = network(model, drift=wave(rows))[1]
    typical = on_layers(CELLS, LEVELS).mean(axis=0).reshape(*GRID.shape, 1)
    design = choose_beside(
        predictor, GRID, 2, levels=LEVELS, criterion=name, layer_drift=on_layers, cell_drift=typical
    )
    terms = {"terms": lambda rows: np.hstack([ones(rows), wave(rows)])}
    exact = [of_cube(name, model, rows, new, **terms) for new in ([], design.sites)]
    assert np.allclose([design.before, design.after], exact, rtol=2e-3)


def test_stations_need_levels_and_a_spatial_structure():
    with pytest.raises(KrigingError, match="Pass the levels"):
        choose_first(CUBES["separable"], GRID, 2)
    with pytest.raises(KrigingError, match="no spatial structure"):
        choose_first(CubeModel(SPACE, 5, "product_sum", 0, 1), GRID, 2, levels=LEVELS)


@pytest.mark.parametrize("name", "AC")
@pytest.mark.parametrize("many", [False, True])
def test_cells_on_the_sphere_count_by_their_area(name, many, monkeypatch):
    monkeypatch.setattr(_conditional, "_DENSE_VALUES", 0 if many else 1e7)
    grid, sphere = Grid((-172.5, 82.5), (15, -15), (24, 12)), Sphere()
    model = Model.single("exponential", 2, 9e6, nugget=0.2)
    sites = sphere(np.random.default_rng(0).uniform((-180, -90), (180, 90), (25, 2)))
    predictor = Predictor(sites, sites[:, 0] / 6e6, model)
    design = choose_beside(predictor, grid, 3, criterion=name, project=sphere)
    cells, weights = sphere(grid.points()), np.cos(np.radians(grid.points()[:, 1]))
    exact = [
        criterion_of(
            name,
            model.matrix,
            np.vstack([sites, sphere(design.sites[:count])]),
            0.2,
            cells,
            0.2,
            weights=weights,
        )
        for count in range(4)
    ]
    assert np.allclose([design.before, *design.remaining], exact, rtol=1e-5)


@pytest.mark.parametrize("name", "AC")
@pytest.mark.parametrize("coupling", ["metric", "separable"])
def test_stations_on_the_sphere(name, coupling):
    grid, sphere = Grid((-165, 75), (30, -30), (12, 6)), Sphere()
    model = CubeModel(Model.single("exponential", 2, 12e6, nugget=0.2), 5, coupling, dimension=3)
    rows = rows_of(sphere(scattered(6) * (10, 5)), LEVELS)[2:]
    predictor = Predictor(rows, rows[:, 3], model, engine=CubeKriging)
    design = choose_beside(predictor, grid, 2, levels=LEVELS, criterion=name, project=sphere)
    every = np.vstack([rows, rows_of(sphere(design.sites), LEVELS)])
    cells, weights = sphere(grid.points()), np.cos(np.radians(grid.points()[:, 1]))
    exact = [
        criterion_of(name, model.matrix, every, 0.2, rows_of(cells, [level]), 0.2, weights=weights)
        for level in LEVELS
    ]
    assert design.after == pytest.approx(np.mean(exact), rel=2e-3)
