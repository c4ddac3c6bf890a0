import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.signal import fftconvolve

from ttkriging.core import Cancelled, Feedback, Grid, KrigingError, Model
from ttkriging.core.modes import grid_modes

EXPONENTIAL = Model.single("exponential", 2.0, 30.0, nugget=0.5)
ROTATED = Model.single("spherical", 1.5, 40.0, azimuth=30, ratio=0.4)


def ring(grid):
    y, x = np.ogrid[-1 : 1 : grid.shape[0] * 1j, -1 : 1 : grid.shape[1] * 1j]
    return (np.hypot(x, y) < 0.95) & (np.hypot(x - 0.2, y) > 0.3)


def check_against_dense(model, grid, count, mask=None, tolerance=1e-7):
    modes = grid_modes(model, grid, count, mask=mask, tolerance=tolerance)
    kept = np.ones(grid.size, bool) if mask is None else mask.ravel()
    points = grid.points()[kept]
    matrix = model.covariance(points, points) / len(points)
    values = np.linalg.eigvalsh(matrix)[::-1][:count]
    vectors = modes.on_grid(grid).reshape(count, -1)[:, kept] / np.sqrt(len(points))
    assert modes.eigenvalues == pytest.approx(values, rel=tolerance)
    assert modes.shares == pytest.approx(values / matrix.trace(), rel=tolerance)
    assert np.abs(vectors @ vectors.T - np.eye(count)).max() < 2 * tolerance
    residuals = np.linalg.norm(vectors @ matrix - values[:, None] * vectors, axis=1)
    assert (residuals <= tolerance * values).all()


@pytest.mark.parametrize("tolerance", [1e-2, 1e-7])
@pytest.mark.parametrize(
    ("model", "grid", "masked"),
    [
        (EXPONENTIAL, Grid((5e5, 6e6), (2, -2), (31, 31)), False),  # equal eigenvalues
        (ROTATED, Grid((0, 0), (1.5, -2), (46, 35)), True),
        (Model.single("gaussian", 1, 25), Grid((0, 0), (1, -1), (400, 2)), False),
        (
            Model.single("matern", 1, 9, smoothness=1.5),
            Grid((0,) * 3, (1,) * 3, (11, 10, 9)),
            False,
        ),
    ],
)
def test_modes_match_a_dense_eigensolver(model, grid, masked, tolerance):
    check_against_dense(model, grid, 8, ring(grid) if masked else None, tolerance)


@settings(max_examples=20)
@given(st.integers(1, 9), st.integers(1, 9), st.integers(0, 100))
def test_any_small_mask_is_exact(width, height, seed):
    mask = np.random.default_rng(seed).random((height, width)) < 0.6
    mask[-1, -1] = True
    grid = Grid((0, 0), (7, -5), (width, height))
    check_against_dense(ROTATED, grid, min(int(mask.sum()), 4), mask)


@pytest.mark.parametrize(
    "model",
    [
        ROTATED,
        Model.single("exponential", 1, 1.0),
        Model.single("exponential", 1, 30.0, azimuth=40, ratio=0.02),
    ],
)
def test_coarse_lattices_meet_the_tolerance_on_the_cells(model):
    grid = Grid((0, 0), (0.2, -0.2), (330, 290))
    mask = ring(grid)
    modes = grid_modes(model, grid, 4, mask=mask)
    lags = Grid((-329 * 0.2, 289 * 0.2), grid.step, (659, 579))
    kernel = model.covariance([[0, 0]], lags.points()).reshape(lags.shape) / mask.sum()
    assert modes.error <= 1e-3
    for value, mode in zip(modes.eigenvalues, modes.on_grid(grid)):
        mode = np.where(mask, mode, 0)
        gap = (fftconvolve(mode, kernel, "same") - value * mode)[mask]
        assert np.sqrt(np.mean(gap**2)) <= 1e-3 * value


def test_late_modes_hold_no_trace_of_early_ones():
    grid, model = Grid((0, 0), (1, 1), (200, 160)), Model.single("matern", 1, 150, smoothness=1)
    modes = grid_modes(model, grid, 30, tolerance=0.01)
    lags = Grid((-199, -159), grid.step, (399, 319))
    kernel = model.covariance([[0, 0]], lags.points()).reshape(lags.shape) / grid.size
    for value, mode in zip(modes.eigenvalues, modes.on_grid(grid)):
        gap = fftconvolve(mode, kernel, "same") - value * mode
        assert np.sqrt(np.mean(gap**2)) <= 0.01 * value


def test_a_long_line_has_the_eigenvalues_of_the_closed_form():
    from scipy.optimize import brentq

    # For exp(-c |h|) on [0, 1] they are 2c / (c^2 + w^2), where w + 2 atan(w / c) = k pi.
    roots = [
        brentq(lambda w, k=k: w + 2 * np.arctan(w / 6) - k * np.pi, 0, 30) for k in range(1, 7)
    ]
    grid = Grid((0,), (1e-5,), (100_000,))
    modes = grid_modes(Model.single("exponential", 1, 0.5), grid, 6, tolerance=1e-5)
    assert modes.eigenvalues == pytest.approx(12 / (36 + np.square(roots)), rel=1e-5)


def test_windows_and_points_agree_with_the_whole():
    grid = Grid((10, 20), (0.1, -0.1), (700, 500))
    modes = grid_modes(ROTATED, grid, 3)
    whole, window = modes.on_grid(grid), (slice(470, 500), slice(256, 300))
    part = grid.window(window)
    assert np.allclose(modes.on_grid(part), whole[(..., *window)])
    assert np.allclose(modes.at(part.points()), whole[(..., *window)].reshape(3, -1))
    assert whole[0].min() > 0
    assert np.isnan(modes.at([[0.0, 0.0]])).all()
    assert np.isnan(modes.on_grid(Grid((0, 0), (1, 1), (2, 2)))).all()


def test_modes_lost_in_rounding_are_dropped_with_a_warning():
    feedback, grid = Feedback(), Grid((0, 0), (1, 1), (40, 30))
    modes = grid_modes(Model.single("gaussian", 1, 2000), grid, 20, feedback=feedback)
    assert 3 <= len(modes.eigenvalues) < 20
    assert modes.shares.sum() == pytest.approx(1)
    assert "rounding noise" in feedback.warnings[0]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"count": 0}, "whole number"),
        ({"count": 13}, "12 cells"),
        ({"mask": np.zeros((3, 4))}, "no cell"),
        ({"mask": np.ones((4, 3))}, "shape"),
        ({"tolerance": 0}, "tolerance"),
        ({"model": Model.single("gaussian", 0, 1, nugget=1)}, "noise"),
    ],
)
def test_refusals_name_the_cause(options, cause):
    usual = {"model": EXPONENTIAL, "grid": Grid((0, 0), (1, 1), (4, 3)), "count": 2}
    with pytest.raises(KrigingError, match=cause):
        grid_modes(**{**usual, **options})


def test_cancel():
    with pytest.raises(Cancelled):
        grid_modes(
            ROTATED, Grid((0, 0), (1, 1), (99, 99)), 2, feedback=Feedback(cancelled=lambda: True)
        )
