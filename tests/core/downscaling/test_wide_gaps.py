"""The variance of a synthetic raster with a wide gap, which is the slow case."""

import itertools
from types import SimpleNamespace

import numpy as np
import pytest

from support.area_means import Waves, cell_weights, dense_downscale
from ttkriging.core import Feedback, Grid, Model
from ttkriging.core._sparse import csr
from ttkriging.core.downscaling import Downscaling, NestedCells, _block_variances
from ttkriging.core.model import FittedModel, Options, Readings

COARSE, FINE = Grid((50, -50), (100, -100), (48, 30)), Grid((25, -25), (50, -50), (96, 60))
KNOWN = np.indices(COARSE.shape)[1] < 25
MODEL = Model.single("exponential", 1, 1500)
WEIGHTS = csr(cell_weights(COARSE, KNOWN, FINE))
MEANS = WEIGHTS @ Waves.of(np.random.default_rng(0), 300).on(FINE)


def mapped(keep=None):
    """The variance, and the warnings."""
    cells, feedback = NestedCells(FINE, np.ones(2), (2, 2), np.argwhere(KNOWN)), Feedback()
    readings, model = Readings(cells.centres, MEANS), FittedModel(MODEL, Options())
    (tile,) = Downscaling(cells, readings, model, None, feedback).tiles(FINE, feedback, keep=keep)
    return tile.variance.ravel(), feedback.warnings


def shore(grid):
    x, y = grid.points().T
    return (np.abs(x - 2450) < 400) & (y > -750)


@pytest.fixture
def slow_blocks(monkeypatch):
    """Each block of coarse cells seems to take three seconds."""
    clock = SimpleNamespace(monotonic=itertools.count(0, 3).__next__)
    monkeypatch.setattr(_block_variances, "time", clock)


def test_a_slow_variance_warns_once_and_names_its_remedies(slow_blocks):
    (warning,) = mapped()[1]
    assert all(words in warning for words in ("minutes", "MASK", "VARIANCE_TOLERANCE"))


def test_a_masked_variance_is_that_of_dense_algebra():
    (variance, warnings), kept = mapped(shore), shore(FINE)
    exact = dense_downscale(MODEL, FINE, WEIGHTS, MEANS, np.ones((FINE.size, 1)), kept)[1]
    np.testing.assert_allclose(variance[kept], exact, rtol=0.02)
    assert np.isnan(variance[~kept]).all() and not warnings


def test_a_mask_saves_the_time_of_the_cells_outside_it(slow_blocks):
    assert not mapped(lambda grid: np.abs(grid.points()).max(axis=1) < 500)[1]


def test_a_mask_may_leave_nothing():
    assert np.isnan(mapped(lambda grid: np.zeros(grid.size, bool))[0]).all()
