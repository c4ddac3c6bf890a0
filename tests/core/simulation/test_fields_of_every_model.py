"""Fields under cubes, coregionalisations and chords have the distribution of dense kriging."""

import os

import numpy as np
import pytest

from support import dense
from ttkriging.core import (
    Coregionalisation,
    CubeKriging,
    CubeModel,
    Feedback,
    Grid,
    KrigingError,
    Model,
    Predictor,
    Simulation,
    Structure,
    cokrige,
)
from ttkriging.core.cube import Correlation, Term
from ttkriging.core.geometry import Sphere
from ttkriging.core.simulation import _layout, _mixing, _points

GRID = Grid((0, 0), (2, -2), (4, 3))
COUNT = 4000 if os.environ.get("TTKRIGING_FULL") else 200
SPACE = Model((Structure("spherical", 1.2, 9), Structure("spherical", 0.8, 4)), nugget=0.2)
SLOW, QUICK, DEEP = (Correlation("exponential", length) for length in (12, 3, 60))
CUBES = {
    "metric": CubeModel(SPACE, 6, "metric", depth_range=50),
    "separable": CubeModel(SPACE, 6, depth_range=50),
    "product_sum": CubeModel(SPACE, 6, "product_sum", 0.3, 0.2, depth_range=50),
    "sum": CubeModel.of_terms(
        SPACE,
        (
            Term("regional", 0.3, SLOW, DEEP),
            Term("local", 0.3, QUICK, None),
            Term("station", 0.2, SLOW, DEEP),
            Term("course", 0.2, QUICK, DEEP),
        ),
    ),
}
LEVELS, DEPTHS = np.array([2.0, 0.5, 3.0]), np.array([[10.0, 10], [0, 40]])


def assert_distribution(simulation, mean, covariance, count=COUNT):
    """Each value has this mean and variance, and each pair this covariance."""
    fields = np.array([field.ravel() for field in simulation.fields(count)])
    sd = np.sqrt(np.diag(covariance))
    z, exact = (fields - mean) / sd, covariance / np.outer(sd, sd)
    assert np.abs(z.mean(axis=0)).max() < 4 / count**0.5
    errors = (z.T @ z / count - exact) / np.sqrt((1 + exact**2) / count)
    assert np.abs(errors).max() < 4.8
    # Whitened, the values are independent, which shows small errors that many of them share.
    white = np.linalg.solve(np.linalg.cholesky(exact), z.T)
    assert np.mean(white**2) == pytest.approx(1, abs=4 * (2 / white.size) ** 0.5)


def rows_on(places, levels, depths=None):
    layers = [np.atleast_1d(level) for level in levels]
    if depths is not None:
        layers = [[*level, *span] for span in depths for level in layers]
    return np.array([[*place, *layer] for layer in layers for place in places])


def readings(levels, depths=None, places=None):
    rng = np.random.default_rng(0)
    places = rng.uniform((-1, -5), (7, 1), (6, 2)) if places is None else places
    rows = rows_on(places, levels, depths)
    rows = rows[rng.random(len(rows)) < 0.8]
    return rows, 10 + 2 * rng.normal(size=len(rows))


def kriged(model, rows, values, targets, *terms, nugget=SPACE.nugget):
    matrix = model.matrix(rows, rows) + model.nugget * np.eye(len(rows))
    prior = model.matrix(targets, targets) + nugget * np.eye(len(targets))
    return dense.condition(matrix, model.matrix(rows, targets), prior, values, *terms)[:2]


@pytest.mark.parametrize("coupling", CUBES)
def test_dates_and_depths_given_readings_at_other_levels(coupling):
    model, (rows, values) = CUBES[coupling], readings([0, 1, 2, 4], [[0, 20], [20, 60]])
    predictor = Predictor(rows, values, model, engine=CubeKriging)
    simulation = Simulation.of(predictor, GRID, levels=LEVELS, depths=DEPTHS)
    assert simulation.field().shape == (2, 3, *GRID.shape)
    targets = rows_on(GRID.points(), LEVELS, DEPTHS)
    assert_distribution(simulation, *kriged(model, rows, values, targets))


@pytest.mark.parametrize("coupling", CUBES)
def test_free_fields_have_the_cubes_covariance(coupling):
    model, targets = CUBES[coupling], rows_on(GRID.points(), LEVELS, DEPTHS)
    simulation = Simulation(model, GRID, levels=LEVELS, depths=DEPTHS, mean=3, add_nugget=False)
    assert_distribution(simulation, 3, model.matrix(targets, targets))


def test_a_mean_over_depths_follows_a_quadratic_trend_and_has_no_nugget():
    model, spans = CubeModel(SPACE, 30), np.array([[0.0, 50], [20, 20]])
    places = np.random.default_rng(1).uniform((-1, -5), (7, 1), (12, 2))
    rows, values = readings([[5, 5], [20, 20], [30, 30], [45, 45]], places=places)
    values += (rows[:, 2] / 10) ** 2
    predictor = Predictor(rows, values, model, engine=CubeKriging, trend="quadratic")

    def basis(at):
        x, y, top, bottom = at.T
        z, square = (top + bottom) / 2, (top**2 + top * bottom + bottom**2) / 3
        return np.column_stack([x**0, x, y, z, x * x, x * y, y * y, x * z, y * z, square])

    targets, nugget = rows_on(GRID.points(), spans), np.repeat([0, 0.2], GRID.size)
    exact = kriged(model, rows, values, targets, basis(rows), basis(targets), nugget=nugget)
    assert_distribution(Simulation.of(predictor, GRID, levels=spans), *exact)


def test_a_moving_sensor_has_a_place_and_a_time_for_each_reading(monkeypatch):
    monkeypatch.setattr(_mixing, "_MATRIX_GAIN", 1)
    rng, model = np.random.default_rng(2), CUBES["sum"]
    rows, values = rng.uniform((-1, -5, 0), (7, 1, 4), (40, 3)), 2 * rng.normal(size=40)
    simulation = Simulation(model, GRID, rows, values, levels=LEVELS, engine=CubeKriging)
    assert_distribution(simulation, *kriged(model, rows, values, rows_on(GRID.points(), LEVELS)))


def bent(points):
    return points * (0.9, 1.1) + 0.2 * points[:, ::-1]


@pytest.mark.parametrize(("coupling", "project"), [("separable", bent), ("metric", None)])
def test_covariates_may_differ_by_level(coupling, project):
    def covariate(at):
        return np.sin(at[:, :1] + 2 * at[:, 2:])

    model, (rows, values) = CubeModel(SPACE, 6, coupling), readings([0, 1, 2, 4])
    values += 5 * covariate(rows)[:, 0]
    targets = rows_on((project or np.asarray)(GRID.points()), LEVELS)
    predictor = Predictor(rows, values, model, engine=CubeKriging, drift=covariate(rows))
    drift = covariate(targets).reshape(3, *GRID.shape, 1)
    options = {"levels": LEVELS, "cell_drift": drift, "project": project}
    terms = (np.insert(covariate(at), 0, 1, axis=1) for at in (rows, targets))
    exact = kriged(model, rows, values, targets, *terms)
    assert_distribution(Simulation.of(predictor, GRID, **options), *exact)

    drift[1, 2, 3], mask = np.nan, np.arange(GRID.size).reshape(GRID.shape) > 0
    field = Simulation.of(predictor, GRID, mask=mask, **options).field()
    assert np.array_equal(np.isfinite(field), mask & np.isfinite(drift[..., 0]))


def test_even_levels_under_the_metric_coupling_are_one_lattice(monkeypatch):
    monkeypatch.setattr(_layout, "_LEAST_ON_LATTICE", 0)
    model, levels, feedback = CubeModel(SPACE, 6, "metric"), np.arange(8.0), Feedback()
    rows, values = readings([0, 1.5, 2, 4])
    predictor = Predictor(rows, values, model, engine=CubeKriging)
    simulation = Simulation.of(predictor, GRID, levels=levels, feedback=feedback)
    assert simulation.error < 1e-6 and not feedback.warnings
    exact = kriged(model, rows, values, rows_on(GRID.points(), levels))
    assert_distribution(simulation, *exact, count=COUNT // 2)


@pytest.mark.parametrize("places_per_draw", [0, 500])
def test_cokriged_fields_learn_from_the_secondary_variable(places_per_draw, monkeypatch):
    monkeypatch.setattr(_mixing, "_PLACES_PER_DRAW", places_per_draw)
    rng = np.random.default_rng(3)
    sills = np.array([[[1.2, 9], [9, 80]], [[0.8, -1], [-1, 10]]])
    model = Coregionalisation(SPACE, sills, [0.2, 3])
    places = rng.uniform((-1, -5), (7, 1), (24, 2))
    sites, variable = np.vstack([places[:5], places[2:]]), np.repeat([0, 1], [5, 22])
    values = np.where(variable, 100, 10) + np.where(variable, 9, 1) * rng.normal(size=27)
    secondary = [(sites[5:], values[5:])]
    predictor = Predictor(
        sites[:5],
        values[:5],
        model.primary,
        engine=lambda at, z, _, **options: cokrige(at, z, model, secondary, **options),
    )
    points, number = np.vstack([sites, GRID.points()]), np.append(variable, [0] * GRID.size)
    matrix = np.diag(model.nuggets[number])
    for structure, own in zip(SPACE.structures, sills):
        unit = Model.single(structure.family, 1, structure.range)
        matrix += own[number][:, number] * dense.covariance(unit, points, points)
    basis = np.eye(2)[number]
    blocks = matrix[:27, :27], matrix[:27, 27:], matrix[27:, 27:]
    exact = dense.condition(*blocks, values, basis[:27], basis[27:])
    assert_distribution(Simulation.of(predictor, GRID), *exact[:2])


GLOBE = Grid((-165, 75), (30, -30), (12, 6))


@pytest.mark.parametrize("count", [0, 20])
def test_fields_on_the_sphere_close_over_the_date_line_and_the_poles(count, monkeypatch):
    monkeypatch.setattr(_points, "_BLOCK", 20)
    rng, model, place = np.random.default_rng(4), Model.single("exponential", 2, 9e6), Sphere()
    sites, values = place(rng.uniform((-180, -80), (180, 80), (count, 2))), rng.normal(size=count)
    simulation = Simulation(model, GLOBE, *((sites, values) if count else ()), project=place)
    assert 0 < simulation.error < 0.01
    assert_distribution(simulation, *dense.posterior(model, sites, values, place(GLOBE.points())))


def test_dates_on_the_sphere():
    rng, place, grid = np.random.default_rng(5), Sphere(), Grid((-135, 60), (90, -60), (4, 3))
    space = Model.single("exponential", 2, 2e7, nugget=0.2)
    model = CubeModel(space, 6, "product_sum", 0.3, 0.2, dimension=3)
    rows, values = readings([0, 2, 4], places=place(rng.uniform((-180, -80), (180, 80), (6, 2))))
    predictor = Predictor(rows, values, model, engine=CubeKriging)
    exact = kriged(model, rows, values, rows_on(place(grid.points()), LEVELS))
    assert_distribution(Simulation.of(predictor, grid, levels=LEVELS, project=place), *exact)


def test_without_a_nugget_a_cubes_fields_honour_the_readings():
    model = CUBES["product_sum"].with_nugget(0).scaled(0.1)
    rows = rows_on(GRID.points()[[1, 6, 7]], [0.5, 1, 2])
    values = np.arange(1.0, 10)
    options = {"engine": CubeKriging, "transform": "log", "levels": [2, 0.5, 2]}
    field = Simulation(model, GRID, rows, values, **options).field(3).reshape(3, -1)
    assert field[:, [1, 6, 7]] == pytest.approx(values.reshape(3, 3)[[2, 0, 2]], rel=1e-3)


def test_what_cannot_be_simulated_is_refused(monkeypatch):
    with pytest.raises(KrigingError, match="Pass levels"):
        Simulation(CUBES["separable"], GRID)
    with pytest.raises(KrigingError, match="Pass levels"):
        Simulation(SPACE, GRID, levels=LEVELS)
    monkeypatch.setattr("ttkriging.core._limits.free_memory", lambda: 10**9)
    with pytest.raises(KrigingError, match=r"365,000,000 cells over all its levels needs .* GB"):
        Simulation(CUBES["separable"], Grid((0, 0), (1, 1), (1000, 1000)), levels=np.arange(365))
    with pytest.raises(KrigingError, match="20,000 distinct levels"):
        Simulation(CUBES["separable"], GRID, levels=np.arange(20_000))
