"""What the fit recovers, what it holds fixed, and what leaves it unchanged."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from support.random_fields import draw, survey
from ttkriging.core import Cancelled, Feedback, Kriging, KrigingError, Model, Structure, fit
from ttkriging.core.fitting import cross_validate

PLAIN = Model.single("exponential", 1, 0.3, 0.1)
SITES, VALUES = survey(PLAIN, 80)


def numbers(model, length=1.0, scale=1.0):
    parts = [(s.partial_sill / scale**2, s.range / length) for s in model.structures]
    return [*np.ravel(parts), model.nugget / scale**2, model.ratio, model.azimuth]


def test_a_plain_field_gets_a_plain_model():
    result = fit(*survey(PLAIN, 1500))
    (structure,) = result.model.structures
    assert (structure.family, result.model.ratio, result.warnings) == ("exponential", 1, ())
    assert structure.partial_sill / structure.range == pytest.approx(1 / 0.3, rel=0.2)
    assert result.model.nugget == pytest.approx(0.1, rel=0.25)
    assert "Vecchia" in result.method
    assert [c.chosen for c in result.candidates] == [True] + [False] * (len(result.candidates) - 1)
    assert result.candidates[0].model == result.model
    assert all(candidate.score >= 0 for candidate in result.candidates)


def test_smoothness_and_anisotropy_are_found():
    model = fit(*survey(Model.single("matern", 1, 0.4, 0.005, 1.5, 60, 0.3), 800)).model
    assert model.family == "matern"
    assert model.structures[0].smoothness == pytest.approx(1.5, rel=0.3)
    assert model.azimuth == pytest.approx(60, abs=4)
    assert model.ratio == pytest.approx(0.3, rel=0.2)


def test_a_smooth_long_structure_is_told_from_a_rough_short_one():
    truth = Model((Structure("gaussian", 2, 0.4), Structure("exponential", 0.3, 0.02)), 0.01)
    random = np.random.default_rng(0)
    sites = np.repeat(random.random((300, 2)), 5, axis=0) + random.normal(0, 0.004, (1500, 2))
    long, short = fit(sites, draw(truth, sites)).model.structures
    assert long.smoothness > 1
    assert short.partial_sill == pytest.approx(0.3, rel=0.3)
    assert short.range == pytest.approx(0.02, rel=0.5)


def test_dense_tracks_do_not_hide_the_long_range():
    random = np.random.default_rng(0)
    sites = np.column_stack([random.random(60_000), random.integers(0, 20, 60_000) / 20])
    values = np.sin(9 * sites[:, 0]) * np.cos(7 * sites[:, 1]) + random.normal(0, 0.3, 60_000)
    model = fit(sites, values).model
    assert model.nugget == pytest.approx(0.09, rel=0.05)
    assert model.covariance([[0, 0]], [[0, 0.05]])[0, 0] > 0.8 * model.partial_sill


def test_trend_drift_and_errors_are_kept_out_of_the_model():
    sites, values = survey(PLAIN, 150)
    random = np.random.default_rng(0)
    errors, drift = np.where(np.arange(150) % 3, 0.0, 5.0), random.normal(size=(150, 1))
    values = values + errors * random.normal(size=150)
    options = {"family": "exponential", "errors": errors, "trend": "linear", "drift": drift}
    model = fit(sites, values, **options).model
    assert model.nugget < 0.5
    tilted = fit(sites, values + sites @ [40, -9] + 25 * drift[:, 0], **options).model
    assert numbers(tilted) == pytest.approx(numbers(model), rel=1e-5)


@pytest.mark.parametrize(
    "held",
    [
        {"partial_sill": 1.5},
        {"range": 0.25},
        {"nugget": 0.0},
        {"azimuth": 30.0},
        {"ratio": 0.5},
        {"partial_sill": 1.5, "range": 0.25, "nugget": 0.2},
        {"family": "stable", "range": 0.4, "azimuth": 100.0, "ratio": 0.3},
    ],
)
def test_held_values_are_returned_exactly(held):
    model = fit(SITES, VALUES, **held).model
    assert {name: getattr(model, name) for name in held} == held
    if "range" in held and "ratio" not in held:
        assert model.ratio == 1


def test_the_blank_half_of_an_anisotropy_is_fitted():
    data = survey(Model.single("exponential", 1, 0.6, 0.02, None, 120, 0.25), 700)
    assert fit(*data, family="exponential", ratio=0.25).model.azimuth == pytest.approx(120, abs=8)
    assert fit(*data, family="exponential", azimuth=120).model.ratio == pytest.approx(0.25, abs=0.1)


def test_a_full_model_is_returned_without_fitting():
    result = fit(SITES, VALUES, family="spherical", partial_sill=2, range=3, nugget=1)
    assert (result.model, result.candidates) == (Model.single("spherical", 2, 3, 1), ())


def test_a_given_smoothness_means_matern():
    (structure,) = fit(SITES, VALUES, smoothness=1.25).model.structures
    assert (structure.family, structure.smoothness) == ("matern", 1.25)


def test_a_third_axis_has_its_own_range_in_its_own_units():
    truth = Model.single("exponential", 1, 0.6, 0.05, axis_ratios=[0.3])
    sites, values = survey(truth, 500, dimension=3)
    options = {"family": "exponential", "ratio": 1}
    (ratio,) = fit(sites, values, **options).model.axis_ratios
    assert ratio == pytest.approx(0.3, rel=0.3)
    (scaled,) = fit(sites * [1e5, 1e5, 30], values, **options).model.axis_ratios
    assert scaled == pytest.approx(ratio * 30 / 1e5, rel=1e-4)
    held = fit(sites, values, axis_ranges=[0.2], **options).model
    assert held.range * held.axis_ratios[0] == pytest.approx(0.2)
    assert fit(sites, values, axis_ratios=[0.5], **options).model.axis_ratios == (0.5,)


@settings(max_examples=10)
@given(
    seed=st.integers(0, 1000),
    count=st.integers(5, 60),
    length=st.sampled_from([1e-3, 0.3048, 1e5]),
    scale=st.sampled_from([1e-9, 7.0, 1e9]),
)
def test_order_shifts_and_units_change_nothing(seed, count, length, scale):
    sites, values = survey(PLAIN, count, seed)
    order = np.random.default_rng(seed).permutation(count)
    moved = fit((sites[order] + [5e3, -4e4]) * length, (values[order] + 1e4) * scale).model
    expected = numbers(fit(sites, values).model)
    assert numbers(moved, length, scale) == pytest.approx(expected, rel=1e-4)


def test_nor_do_they_on_a_large_lattice_with_repeats():
    random = np.random.default_rng(0)
    sites = random.integers(0, 150, (14_000, 2)) * 10.0
    values = np.round(np.sin(sites / 90).sum(axis=1) + random.normal(0, 0.3, len(sites)), 1)
    order = random.permutation(len(sites))
    moved = fit(sites[order] / 0.3048 + [5e5, 6e6], values[order] * 1e-9, family="exponential")
    expected = numbers(fit(sites, values, family="exponential").model)
    assert numbers(moved.model, 1 / 0.3048, 1e-9) == pytest.approx(expected, rel=1e-5)


def test_progress_rises_and_cancelling_stops():
    steps = []
    fit(SITES, VALUES, feedback=Feedback(progress=steps.append))
    assert steps == sorted(steps)
    assert steps[-1] == 1
    with pytest.raises(Cancelled):
        fit(SITES, VALUES, feedback=Feedback(cancelled=lambda: True))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"family": "cubic"}, "no model 'cubic'"),
        ({"range": -1}, "range must be above 0"),
        ({"family": "stable", "smoothness": 3}, "at most 2"),
        ({"errors": -np.ones(80)}, "error is negative"),
        ({"axis_ratios": [1]}, "one per axis after the second"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(KrigingError, match=message):
        fit(SITES, VALUES, **options)


def test_real_data_are_predicted_as_well_as_by_the_best_variogram_fit(shared_data):
    """The limits are gstat 2.1's lowest RMSE over four families: see benchmarks/fitting.py."""
    meuse = np.loadtxt(shared_data / "meuse.csv", delimiter=",", skiprows=1, usecols=(0, 1, 2))
    sites, zinc = meuse[:, :2], meuse[:, 2]
    assert cross_validate(sites, zinc, fit(sites, zinc).model).rmse < 224.79
    swiss = np.loadtxt(shared_data / "swiss_rainfall.csv", str, delimiter=",", skiprows=1)
    train, test = (swiss[swiss[:, 3] == name, :3].astype(float) for name in ("train", "test"))
    kriging = Kriging(train[:, :2], train[:, 2], fit(train[:, :2], train[:, 2]).model)
    assert np.sqrt(np.mean((kriging.estimate(test[:, :2]) - test[:, 2]) ** 2)) < 55.08
