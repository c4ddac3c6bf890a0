"""Passes are recognised and traced from positions, and left out to judge the model."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from support import dense
from ttkriging.core import Feedback, Kriging, KrigingError, Model, cross_validate, fit
from ttkriging.core.fitting import find_passes, inverse_distance
from ttkriging.core.fitting._tracks import pass_gap, trace_passes, track_nodes


def tracks(passes=12, count=60, gap=9.0, step=3.0, bend=0.0, turn=0.0, jitter=0.1, seed=0):
    """Sites and the pass of each."""
    random = np.random.default_rng(seed)
    number, place = np.indices((passes, count))
    along = step * (place + random.random((passes, 1)))
    x = gap * number + bend * np.sin(along / 40)
    places = ((x + 1j * along) * np.exp(1j * turn)).ravel()
    sites = np.column_stack([places.real, places.imag])
    return sites + random.normal(0, jitter, sites.shape), number.ravel()


def field(sites):
    return np.sin(sites[:, 0] / 30) + np.cos(sites[:, 1] / 35)


def harvest(seed=0):
    sites, number = tracks(16, 45, seed=seed)
    random = np.random.default_rng(seed)
    own = random.normal(0, 0.7, 16)[number] + 0.4 * np.sin(sites[:, 1] / 9 + 7 * number**2)
    return sites, field(sites) + own + random.normal(0, 0.1, len(sites)), number


@settings(max_examples=12, deadline=None)
@given(
    spacing=st.sampled_from([(9, 3), (4.6, 5.5), (20, 1), (12, 0.3)]),
    bend=st.sampled_from([0, 12]),
    turn=st.floats(0, 3.14),
    seed=st.integers(0, 99),
)
def test_passes_are_found_in_any_order(spacing, bend, turn, seed):
    gap, step = spacing
    sites, truth = tracks(10, int(180 / step), gap, step, bend, turn, seed=seed)
    order = np.random.default_rng(seed).permutation(len(sites))
    sites, truth = sites[order] + 5e5, truth[order]
    found = pass_gap(sites)
    assert found == pytest.approx(gap, rel=0.15)
    node, points = track_nodes(sites, found)
    table = np.zeros((10, len(points)))
    np.add.at(table, (truth, trace_passes(points, found, Feedback())[node]), 1)
    assert table.max(axis=0).sum() > 0.97 * len(sites)  # passes are not mixed
    assert table.max(axis=1).sum() > 0.9 * len(sites)  # nor broken up


def test_other_surveys_have_no_passes():
    random = np.random.default_rng(0)
    grid = np.indices((30, 30)).reshape(2, -1).T * 10.0
    clusters = np.repeat(random.random((30, 2)), 20, axis=0) + random.normal(0, 0.005, (600, 2))
    surveys = [random.random((900, 2)), clusters, grid, grid * [1, 1.6], grid[::7]]
    surveys += [grid + random.normal(0, sd, grid.shape) for sd in (0.3, 1, 3)]
    staggered = (grid + grid[:, 1:] % 20 * [0.5, 0])[:240] * [1, 0.88]
    near = np.repeat(staggered[::30], 10, axis=0) + random.normal(0, 0.5, (80, 2))
    surveys += [np.vstack([staggered, near]), (grid * [1, 1.2])[:330]]
    surveys += [grid[random.random(900) < share] for share in (0.4, 0.7)]
    assert [pass_gap(sites) for sites in surveys] == [None] * len(surveys)


def test_a_pass_left_out_equals_dense_kriging_without_it():
    sites, number = tracks(6, 40, step=6.0)
    values, noise = field(sites), np.linspace(0, 0.2, len(sites))
    model = Model.single("exponential", 1, 80, 0.3)
    holdout = find_passes(sites, "yes", Feedback())
    estimate, variance = holdout.predict(model, values, noise)
    out = number == 2
    expected = dense.krige(model, sites[~out], values[~out], sites[out], errors=noise[~out] ** 0.5)
    np.testing.assert_allclose(estimate[out], expected[0], atol=1e-8)
    np.testing.assert_allclose(variance[out], expected[1] + noise[out], rtol=1e-8)


def test_the_map_shows_the_field_and_not_the_machine():
    sites, values, _ = harvest()
    between = sites + np.array([4.5, 0])

    def error(estimate):
        return np.std(estimate - field(between))

    chosen, likeliest = (fit(sites, values, tracks=choice) for choice in ("auto", "no"))
    assert likeliest.tracks is None
    assert chosen.likeliest == likeliest.model
    ours = error(Kriging(sites, values, chosen.model).estimate(between))
    assert ours < 0.8 * error(Kriging(sites, values, likeliest.model).estimate(between))
    assert ours < error(inverse_distance(sites, values, between))
    checked = cross_validate(sites, values, chosen.model, method="passes", folds=4)
    assert 0.9 <= checked.coverage <= 0.99


def test_real_detail_of_a_precise_sensor_is_kept():
    sites, _ = tracks(6, 200, gap=15.0, step=0.5)
    detail = field(sites) + 0.3 * np.sin(sites[:, 0] / 4 + sites[:, 1] / 3)
    values = detail + np.random.default_rng(0).normal(0, 0.03, len(sites))
    result = fit(sites, values)
    assert result.tracks.gap == pytest.approx(15, rel=0.1)
    assert np.std(Kriging(sites, values, result.model).estimate(sites) - detail) < 0.03


def test_held_values_stay_on_tracks():
    sites, values, _ = harvest()
    model = fit(sites, values, family="spherical", nugget=0.25, ratio=1).model
    assert (model.family, model.nugget, model.ratio) == ("spherical", 0.25, 1)


def test_folds_are_whole_passes_and_neighbours_differ():
    sites, values, number = harvest()
    model = Model.single("exponential", 1, 80, 0.3)
    fold = cross_validate(sites, values, model, method="passes", folds=4).fold
    assert np.array_equal(fold, number % 4) or np.array_equal(fold, (15 - number) % 4)
    with pytest.raises(KrigingError, match="two passes or more"):
        cross_validate(sites[:5], values[:5], model, method="passes")


def test_insisting_on_passes_that_are_not_there_is_reported():
    feedback, line = Feedback(), np.linspace(0, 1, 40)[:, None] * [1, 2]
    fit(line, np.sin(9 * line[:, 0]), tracks="yes", family="exponential", feedback=feedback)
    assert any("TRACKS=yes has no effect" in warning for warning in feedback.warnings)


@pytest.mark.parametrize("gap", [13, 15, 17, 19, 21, 23, 25])
def test_dense_passes_are_found_at_any_gap(gap):
    sites, _ = tracks(4, 500, gap=gap, step=0.8, bend=6, jitter=0.2)
    assert pass_gap(sites) == pytest.approx(gap, rel=0.15)


def test_sites_at_a_crossing_test_no_gap():
    sites, _ = tracks(8, 60, step=2.0)
    crossing = np.column_stack([np.arange(-20, 85, 2.0), np.full(53, 60.0)])
    holdout = find_passes(np.vstack([sites, crossing]), "yes", Feedback())
    assert len(holdout.rows) == len(sites) + len(crossing)
    away, across = np.abs(sites[:, 1] - 60), holdout.across[: len(sites)]
    assert across[away > 9].all()
    assert across[away < 2].mean() < 0.3  # the tracer may join a piece of the crossing to a pass


def test_a_spike_does_not_cost_a_precise_sensor_its_detail():
    sites, _ = tracks(6, 200, gap=15.0, step=0.5)
    random = np.random.default_rng(0)
    rough = Model.single("exponential", 1, 150).covariance(sites, sites)
    detail = np.linalg.cholesky(rough) @ random.normal(size=len(sites))
    values = detail + random.normal(0, 0.03, len(sites))
    values[500] -= 15

    def error(tracks):
        model = fit(sites, values, tracks=tracks).model
        return np.median(np.abs(Kriging(sites, values, model).estimate(sites) - detail))

    assert error("auto") < 0.7 * error("no")


def test_a_given_family_is_kept_with_the_detail():
    sites, _ = tracks(6, 200, gap=15.0, step=0.5)
    values = field(sites) + 0.3 * np.sin(sites[:, 0] / 4 + sites[:, 1] / 3)
    model = fit(sites, values, family="spherical").model
    assert {structure.family for structure in model.structures} == {"spherical"}
