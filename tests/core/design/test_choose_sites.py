import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from support.dense_kriging import constant, linear, posterior
from ttkriging.core import Grid, Kriging, KrigingError, Model, choose_sites
from ttkriging.core.design import _candidates, _conditional

GRID = Grid((0, 0), (1, -1), (18, 14))
MODEL = Model.single("exponential", 2, 12, nugget=0.2, azimuth=40, ratio=0.6)
MASK = np.hypot(*(GRID.points() - (4, -4)).T).reshape(GRID.shape) > 3
NONE = np.empty((0, 2))


def scattered(count, seed=0):
    return np.random.default_rng(seed).uniform((-1, -14), (18, 1), (count, 2))


def dense(criterion, sites, model=MODEL, basis=constant, cells=None):
    cells = GRID.points()[MASK.ravel()] if cells is None else cells
    covariance = posterior(model, sites, np.zeros(len(sites)), cells, basis)[1]
    return np.diag(covariance).mean() + model.nugget if criterion == "A" else covariance.mean()


def assert_gains(design, criterion, sites, rtol=1e-7, **options):
    steps = range(len(design.sites) + 1)
    exact = [dense(criterion, np.vstack([sites, design.sites[:k]]), **options) for k in steps]
    assert np.allclose([design.before, *design.remaining], exact, rtol=rtol, atol=0)
    assert np.allclose(design.gains, -np.diff(exact), rtol=100 * rtol, atol=0)


@pytest.mark.parametrize("criterion", "AC")
@pytest.mark.parametrize("many", [False, True])
@pytest.mark.parametrize(("trend", "basis"), [("constant", constant), ("linear", linear)])
def test_gains_match_dense_algebra(criterion, many, trend, basis, monkeypatch):
    monkeypatch.setattr(_conditional, "_DENSE_VALUES", 0 if many else 1e7)
    sites = scattered(12)
    design = choose_sites(MODEL, GRID, 5, sites, criterion=criterion, mask=MASK, trend=trend)
    assert_gains(design, criterion, sites, basis=basis)
    assert (np.hypot(*(design.sites - (4, -4)).T) > 3).all()


@pytest.mark.parametrize("criterion", "AC")
def test_a_pair_of_candidates_is_the_best_of_all_pairs(criterion):
    sites, candidates = scattered(5), scattered(12, 1)
    design = choose_sites(
        MODEL, GRID, 2, sites, criterion=criterion, mask=MASK, candidates=candidates
    )
    scores = {
        pair: dense(criterion, np.vstack([sites, candidates[list(pair)]]))
        for pair in itertools.combinations(range(12), 2)
    }
    assert tuple(sorted(design.rows)) == min(scores, key=scores.get)
    assert np.array_equal(design.sites, candidates[design.rows])
    assert_gains(design, criterion, sites)


@pytest.mark.parametrize("criterion", "AC")
@pytest.mark.parametrize(("old", "count"), [(0, 2), (0, 4), (10, 8)])
def test_a_design_beats_the_best_of_200_random_ones(criterion, old, count):
    grid, sites = Grid((0, 0), (1.5, -1.5), (12, 9)), scattered(old)
    options = {"basis": constant if old else None, "cells": grid.points()}
    design = choose_sites(MODEL, grid, count, sites if old else None, criterion=criterion)
    rng = np.random.default_rng(0)
    drawn = [rng.choice(grid.points(), count, replace=False) for _ in range(200)]
    best = min(dense(criterion, np.vstack([sites, new]), **options) for new in drawn)
    assert dense(criterion, np.vstack([sites, design.sites]), **options) <= best


@settings(max_examples=12)
@given(
    st.sampled_from(["exponential", "spherical", "gaussian"]),
    st.floats(2, 9),
    st.sampled_from([0, 0.5]),
    st.sampled_from("AC"),
)
def test_a_model_alone_is_exact_for_any_model(family, reach, nugget, criterion):
    model = Model.single(family, 1e-4, reach, nugget=1e-4 * nugget)
    design = choose_sites(model, GRID, 3, criterion=criterion, mask=MASK)
    assert_gains(design, criterion, NONE, model=model, basis=None)
    assert len(np.unique(design.sites, axis=0)) == 3


@pytest.mark.parametrize("criterion", "AC")
def test_many_candidates_keep_their_true_positions(criterion, monkeypatch):
    sites, candidates = scattered(8), scattered(900, 1)
    options = {"criterion": criterion, "mask": MASK, "candidates": candidates}
    full = choose_sites(MODEL, GRID, 4, sites, **options)
    monkeypatch.setattr(_candidates, "_MOST_EXACT", 20)
    design = choose_sites(MODEL, GRID, 4, sites, **options)
    assert np.array_equal(design.sites, candidates[design.rows])
    assert_gains(design, criterion, sites)
    assert design.gains.sum() > 0.97 * full.gains.sum()


def test_drift_counts_in_cells_and_candidates():
    def wave(points):
        return np.cos(points[:, :1] / 2)

    sites, candidates = scattered(6), scattered(30, 1)
    drifts = {"drift": wave(sites), "candidate_drift": wave(candidates)}
    cells = np.where(MASK[..., None], wave(GRID.points()).reshape(*GRID.shape, 1), np.nan)
    design = choose_sites(MODEL, GRID, 3, sites, candidates=candidates, cell_drift=cells, **drifts)
    assert_gains(design, "A", sites, basis=lambda p: np.hstack([constant(p), wave(p)]))


@pytest.mark.parametrize("gap", [False, True])
def test_patches_come_close_to_the_full_search(gap, monkeypatch):
    grid, sites = Grid((0, 0), (0.25, -0.25), (70, 55)), scattered(250)
    sites = sites[sites[:, 0] < 9] if gap else sites
    full = choose_sites(MODEL, grid, 10, sites)
    monkeypatch.setattr(_conditional, "_DENSE_VALUES", 0)
    assert choose_sites(MODEL, grid, 10, sites).gains.sum() > 0.96 * full.gains.sum()


@pytest.mark.parametrize("criterion", "AC")
def test_a_fine_grid_is_searched_in_blocks_with_little_error(criterion):
    grid, sites = Grid((0, 0), (0.04, -0.04), (401, 350)), scattered(15)
    mask = (np.hypot(*(grid.points() - (4, -4)).T) > 3).reshape(grid.shape)
    design = choose_sites(MODEL, grid, 4, sites, criterion=criterion, mask=mask)
    every = np.vstack([sites, design.sites])
    kriging, cells = Kriging(every, np.zeros(len(every)), MODEL), grid.points()[mask.ravel()]
    exact = kriging.variance(cells).mean() if criterion == "A" else kriging.average(cells)[1]
    assert design.after == pytest.approx(exact, rel=2e-3)


@pytest.mark.parametrize("criterion", "AC")
@pytest.mark.parametrize("many", [False, True])
def test_a_thin_diagonal_strip_matches_dense_algebra(criterion, many, monkeypatch):
    monkeypatch.setattr(_conditional, "_DENSE_VALUES", 0 if many else 1e7)
    grid, mask, sites = Grid((0, 0), (0.05, -0.05), (300, 300)), np.eye(300) > 0, scattered(12)
    design = choose_sites(MODEL, grid, 3, sites, criterion=criterion, mask=mask)
    assert_gains(design, criterion, sites, rtol=1e-5, cells=grid.points()[mask.ravel()])


def test_the_iterative_solver_gives_the_same_gains(monkeypatch):
    sites = scattered(120)
    monkeypatch.setattr(_conditional, "_NEAREST", 30)
    for criterion in "AC":
        design = choose_sites(
            MODEL, GRID, 3, sites, criterion=criterion, mask=MASK, method="tt_fft"
        )
        steps = [dense(criterion, np.vstack([sites, design.sites[:k]])) for k in range(4)]
        assert design.before == pytest.approx(steps[0], rel=0.02)
        assert np.allclose(design.gains, -np.diff(steps), rtol=0.02)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"count": 0}, "COUNT"),
        ({"count": 300}, "only 252 places"),
        ({"candidates": scattered(2)}, "only 2 places"),
        ({"criterion": "D"}, "Choose A or C"),
        ({"trend": "linear"}, "existing sites"),
        ({"model": Model.single("exponential", 0, 1, nugget=1)}, "no spatial structure"),
    ],
)
def test_bad_arguments_are_refused(options, cause):
    with pytest.raises(KrigingError, match=cause):
        choose_sites(**{"model": MODEL, "grid": GRID, "count": 3, **options})
