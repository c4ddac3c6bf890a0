"""Data that break variogram fits still give a usable model, and a warning that says why."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from support.random_fields import survey
from ttkriging.core import Feedback, Kriging, Model, fit
from ttkriging.core.covariance import FAMILIES

pytestmark = pytest.mark.filterwarnings("error")

SITES, VALUES = survey(Model.single("exponential", 1, 0.4, 0.1), 100)
NOISE = np.random.default_rng(1).normal(size=100)


@pytest.mark.parametrize(
    ("sites", "values", "message"),
    [
        (SITES, np.full(100, 0.1), "same value, 0.1,"),
        (SITES[:1], VALUES[:1], "same value"),
        (SITES, NOISE, "no clear spatial structure"),
        (SITES, np.maximum(VALUES - np.quantile(VALUES, 0.8), 0), "80% or so of the values are 0"),
        (SITES[:5], VALUES[:5], "Only 5 distinct sites"),
        (np.zeros((100, 2)), VALUES, "Only 1 distinct site:"),
        (SITES[:, :1] * [1, 2], np.sin(9 * SITES[:, 0]) + 0.1 * NOISE, "on one line"),
        (SITES, np.exp(2 * VALUES), "try TRANSFORM=normal_score"),
        (SITES, SITES @ [30, 20] + VALUES, "try TREND=linear"),
    ],
)
def test_warnings(sites, values, message):
    feedback = Feedback()
    result = fit(sites, values, feedback=feedback)
    assert any(message in warning for warning in result.warnings), result.warnings
    assert feedback.warnings == list(result.warnings)
    assert np.isfinite(Kriging(sites, values, result.model).predict(SITES)).all()


def test_one_value_has_no_variance_and_noise_has_only_a_nugget():
    assert fit(SITES, np.full(100, 1e9 + 0.1)).model.sill == 0
    noise = fit(SITES, NOISE).model
    assert noise.nugget == noise.sill == pytest.approx(NOISE.var(ddof=1), rel=0.05)


def test_noise_is_named_also_when_the_nugget_is_held_at_zero():
    result = fit(SITES, NOISE, nugget=0)
    assert "no clear spatial structure" in result.warnings[0]
    assert "The NUGGET that you set" in result.warnings[0]
    assert (result.model.nugget, result.model.sill) == pytest.approx((0, NOISE.var()), rel=0.2)


def test_a_rare_value_counts_even_if_the_sample_misses_it():
    values = (np.arange(30_000) == 5) * 1.0
    model = fit(np.random.default_rng(0).random((30_000, 2)), values).model
    assert model.sill == pytest.approx(values.var(), rel=0.05)


def test_copied_records_do_not_remove_the_nugget():
    assert fit(np.tile(SITES, (3, 1)), np.tile(VALUES, 3)).model == fit(SITES, VALUES).model


def test_repeats_measure_the_nugget_or_are_averaged_without_one():
    sites = np.tile(SITES[:40], (20, 1))
    values = np.tile(VALUES[:40], 20) + np.random.default_rng(0).normal(0, 0.5, 800)
    assert fit(sites, values).model.nugget == pytest.approx(0.25, rel=0.15)
    means = fit(SITES[:40], values.reshape(20, 40).mean(axis=0), nugget=0).model
    assert fit(sites, values, nugget=0).model.range == pytest.approx(means.range)


def test_near_repeats_are_averaged_without_a_nugget():
    sites, values = np.vstack([SITES, SITES[:20] + 1e-8]), np.append(VALUES, VALUES[:20] + 1)
    means = fit(SITES, VALUES + 0.5 * (np.arange(100) < 20), nugget=0).model
    assert fit(sites, values, nugget=0).model.range == pytest.approx(means.range, rel=1e-3)


def test_a_stray_site_hardly_changes_the_model():
    clean = fit(SITES, VALUES, family="exponential").model
    stray = fit(np.vstack([SITES, [-5e3, -5e4]]), np.append(VALUES, 0), family="exponential")
    assert stray.model.range == pytest.approx(clean.range, rel=0.25)
    assert not stray.warnings


def test_a_noise_free_smooth_surface_keeps_its_sill_and_gets_a_small_nugget():
    sites = np.random.default_rng(0).random((600, 2))
    values = np.sin(12 * sites[:, 0]) * np.cos(10 * sites[:, 1])
    model = fit(sites, values).model
    assert 0.9e-5 < model.nugget / model.partial_sill < 1e-3
    assert model.partial_sill > 0.3 * values.var()


@settings(max_examples=25)
@given(
    rows=st.lists(st.tuples(*[st.integers(0, 3)] * 3), min_size=1, max_size=30),
    family=st.sampled_from(["auto", *FAMILIES]),
    nugget=st.sampled_from([None, 0.0, 1.0]),
    dimension=st.sampled_from([1, 2]),
)
def test_no_small_table_makes_the_fit_fail(rows, family, nugget, dimension):
    table = np.array(rows, dtype=float)
    model = fit(table[:, :dimension], table[:, 2], family=family, nugget=nugget).model
    assert 0 <= model.sill < 1e4
    assert 0 < model.range < 1e3
