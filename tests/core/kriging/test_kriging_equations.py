"""Each kind of kriging, by both solvers, against the dense and gstat."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from support import dense, layouts
from ttkriging.core import Feedback, Grid, Kriging, KrigingError, Model

MODEL = Model.single("exponential", 1.2, 0.5, 0.05)
RNG = np.random.default_rng(0)
SITES, POINTS = layouts.holed(RNG, 250), RNG.uniform(-0.2, 1.2, (150, 2))
VALUES = layouts.measure(RNG, SITES)
BOTH = pytest.mark.parametrize("method", ["cholesky", "tt_fft"])


def covariate(points):
    return np.sin(5 * points[:, :1]) + 1000


def columns(points, trend, drift):
    x, y = points.T
    terms = [x**0, x, y, x * x, x * y, y * y]
    terms = terms[: {"known": 0, "constant": 1, "linear": 3, "quadratic": 6}[trend]]
    return np.column_stack([*terms, covariate(points)[:, : int(drift)] - 1000])


def assert_matches(found, truth, method, values=VALUES):
    exact = method == "cholesky"
    assert found[0] == pytest.approx(truth[0], abs=(1e-7 if exact else 1e-3) * values.std())
    assert found[1] == pytest.approx(truth[1], rel=1e-7 if exact else 0.02)


@BOTH
@pytest.mark.parametrize(
    ("trend", "drift"),
    [("known", False), ("constant", False), ("linear", True), ("quadratic", False)],
)
def test_trends_with_measurement_errors(method, trend, drift):
    errors, mean = np.linspace(0, 0.5, len(SITES)), 9.0 if trend == "known" else None
    at_sites, at_points = (covariate(p) if drift else None for p in (SITES, POINTS))
    kriging = Kriging(
        SITES, VALUES, MODEL, errors=errors, trend=trend, mean=mean, drift=at_sites, method=method
    )
    terms = [columns(p, trend, drift) for p in (SITES, POINTS)]
    truth = dense.krige(MODEL, SITES, VALUES, POINTS, errors=errors, terms=terms, mean=mean or 0)
    assert kriging.method == method
    assert_matches(kriging.predict(POINTS, at_points), truth, method)


@BOTH
@pytest.mark.parametrize("mean_sd", [0.05, 3.0])
def test_an_uncertain_mean(method, mean_sd):
    kriging = Kriging(SITES, VALUES, MODEL, mean=8, mean_sd=mean_sd, method=method)
    truth = dense.krige(MODEL, SITES, VALUES, POINTS, mean=8, mean_sd=mean_sd)
    assert_matches(kriging.predict(POINTS), truth, method)


@BOTH
def test_repeats_count_as_separate_measurements(method):
    sites, log = np.vstack([SITES, SITES[:40], SITES[:5]]), []
    values = np.concatenate([VALUES, VALUES[:40] + 0.3, VALUES[:5] - 1])
    kriging = Kriging(sites, values, MODEL, method=method, feedback=Feedback(info=log.append))
    assert_matches(kriging.predict(POINTS), dense.krige(MODEL, sites, values, POINTS), method)
    assert log[0].startswith("45 points repeat a site")


@BOTH
@pytest.mark.parametrize("apart", [0, 1e-9])
def test_without_a_nugget_the_map_passes_through_the_data_and_repeats_are_averaged(method, apart):
    sites, values = np.vstack([SITES, SITES[0] + apart]), np.append(VALUES, VALUES[0] + 2)
    model = Model.single("exponential", 1.2, 0.5)
    estimate, variance = Kriging(sites, values, model, method=method).predict(SITES)
    assert estimate == pytest.approx(VALUES + (np.arange(250) == 0), abs=1e-3 * values.std())
    assert 0 <= variance.min() <= variance.max() < 1e-6


@BOTH
def test_a_singular_model_gets_a_stated_nugget(method):
    feedback, values = Feedback(), np.sin(4 * SITES[:, 0]) + SITES[:, 1]
    model = Model.single("gaussian", 1, 0.8)
    kriging = Kriging(SITES, values, model, method=method, feedback=feedback)
    assert f"raised from 0 to {kriging.model.nugget:.3g}" in feedback.warnings[0]
    truth = dense.krige(kriging.model, SITES, values, POINTS)
    assert kriging.estimate(POINTS) == pytest.approx(truth[0], abs=1e-3 * values.std())


def test_a_pure_nugget_gives_the_mean():
    estimate, variance = Kriging(SITES, VALUES, Model.single("gaussian", 0, 1, 2)).predict(POINTS)
    assert estimate == pytest.approx(VALUES.mean())
    assert variance == pytest.approx(2 + 2 / len(SITES))


@BOTH
def test_leave_one_out_is_kriging_without_each_row(method):
    sites, values = np.vstack([SITES, SITES[:1]]), np.append(VALUES, 12.0)
    estimate, variance = Kriging(sites, values, MODEL, method=method).leave_one_out()
    for row in (0, 7, 100, 250):
        others = np.delete(sites, row, axis=0), np.delete(values, row)
        truth = dense.krige(MODEL, *others, sites[[row]])
        assert estimate[row] == pytest.approx(truth[0][0], abs=0.01)
        assert variance[row] == pytest.approx(truth[1][0], rel=0.01)


@BOTH
def test_an_average_has_the_variance_of_the_weighted_sum(method):
    shares = np.linspace(1, 2, len(POINTS)) / 225
    cross = dense.covariance(MODEL, SITES, POINTS) @ shares
    system = np.pad(dense.covariance(MODEL, SITES, SITES), (0, 1), constant_values=1)
    system += np.diag([*[MODEL.nugget] * len(SITES), -1])
    weights = np.linalg.solve(system, [*cross, 1])
    variance = shares @ dense.covariance(MODEL, POINTS, POINTS) @ shares - weights @ [*cross, 1]
    found = Kriging(SITES, VALUES, MODEL, method=method).average(POINTS, 7 * shares)
    assert_matches(found, (VALUES @ weights[:-1], variance), method)


@BOTH
def test_other_values_reuse_the_set_up(method):
    kriging, others = Kriging(SITES, VALUES, MODEL, method=method), 50 * VALUES[::-1]
    found = kriging.with_values(others).predict(POINTS)
    assert_matches(found, dense.krige(MODEL, SITES, others, POINTS), method, others)
    assert_matches(kriging.predict(POINTS), dense.krige(MODEL, SITES, VALUES, POINTS), method)


@settings(max_examples=30)
@given(st.integers(1, 40), st.integers(1, 5), st.sampled_from([1e-9, 1, 1e9]), st.integers(0, 99))
def test_any_dimension_count_and_unit(count, dimension, unit, seed):
    rng = np.random.default_rng(seed)
    sites, values = rng.random((count, dimension)), rng.normal(size=count)
    grid = Grid([0.1] * dimension, [0.4] * dimension, [3, *[2] * (dimension - 1)])
    scaled = Model.single("exponential", 1.2 * unit**2, 0.5, 0.05 * unit**2)
    estimate, variance = Kriging(sites, unit * values, scaled).on_grid(grid)
    truth = dense.krige(MODEL, sites, values, grid.points())
    assert estimate.ravel() / unit == pytest.approx(truth[0], abs=1e-8)
    assert variance.ravel() / unit**2 == pytest.approx(truth[1], rel=1e-8)


EXPONENTIAL = Model.single("exponential", 160000, 1200, 10000)


@BOTH
@pytest.mark.parametrize(
    ("column", "model", "options"),
    [
        ("ordinary", Model.single("spherical", 135000, 830, 25000), {}),
        ("simple", EXPONENTIAL, {"trend": "known", "mean": 470}),
        ("linear", EXPONENTIAL, {"trend": "linear"}),
        ("drift", EXPONENTIAL, {}),
        ("aniso", Model.single("exponential", 160000, 1800, 10000, azimuth=40, ratio=0.4), {}),
        ("gaussian", Model.single("gaussian", 120000, 600, 30000), {}),
    ],
)
def test_meuse_is_gstats(shared_data, method, column, model, options):
    data, cells, gstat = (
        np.genfromtxt(shared_data / f"meuse{name}.csv", delimiter=",", names=True)
        for name in ("", "_grid", "_gstat")
    )
    sites, points = (np.column_stack([table["x"], table["y"]]) for table in (data, cells))
    drifts = [table["dist"] if column == "drift" else None for table in (data, cells)]
    kriging = Kriging(sites, data["zinc"], model, drift=drifts[0], method=method, **options)
    estimate, variance = kriging.predict(points, drifts[1])
    assert estimate == pytest.approx(gstat[column], abs=1e-3 * data["zinc"].std())
    assert variance == pytest.approx(gstat[f"{column}_var"], rel=0.01)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"sites": np.empty((0, 2)), "values": []}, "no sites"),
        ({"values": VALUES[1:]}, "Pass 250, one per point"),
        ({"values": VALUES * np.nan}, "NaN or infinity"),
        ({"errors": -VALUES}, "negative"),
        ({"trend": "known"}, "Set MEAN"),
        ({"mean": 3}, "Set TREND=known"),
        ({"sites": SITES[:, [0, 0]], "trend": "linear"}, "lie on one line"),
        ({"drift": np.ones(250)}, "the same at every site"),
        ({"tolerance": 0}, "TOLERANCE"),
        ({"method": "magic"}, "Choose from auto"),
    ],
)
def test_refusals_name_the_cause(changes, message):
    with pytest.raises(KrigingError, match=message):
        Kriging(**{"sites": SITES, "values": VALUES, "model": MODEL, **changes})
