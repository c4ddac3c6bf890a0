"""The dense blocks and the single precision that crowded sites get, against direct sums."""

import tracemalloc

import numpy as np
import pytest

from support import dense, layouts
from ttkriging.core import Feedback, KrigingError, Model, _limits
from ttkriging.core.geometry import strip_order
from ttkriging.core.operators import SiteOperator, covariance_sum

RNG = np.random.default_rng(0)
SITES = layouts.tracks(RNG, 30_001)
SITES = SITES[strip_order(SITES)]
MODEL = Model.single("exponential", 1, 0.2, 0.1)


@pytest.mark.parametrize(("budget", "scale"), [(1e-4, 1e-45), (1e-7, 1.0)])
def test_products_on_tracks(budget, scale):
    weights, rows = scale * RNG.normal(size=(len(SITES), 2)), np.arange(0, len(SITES), 300)
    tracemalloc.start()
    operator = SiteOperator(MODEL, SITES, budget, Feedback())
    held = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    truth = dense.covariance(MODEL, SITES[rows], SITES) @ weights
    assert np.abs(operator(weights)[rows] - truth).max() < 10 * budget * scale
    assert np.abs(operator(weights[:, 0])[rows] - truth[:, 0]).max() < 10 * budget * scale
    assert budget < 1e-5 or held < _limits._BYTES_PER_SITE * len(SITES)


def test_sums_between_two_crowds():
    weights, points = RNG.normal(size=len(SITES)), layouts.tracks(RNG, 5000)
    found = covariance_sum(MODEL, SITES, weights, points, 1e-3)[::50]
    assert np.abs(found - dense.covariance(MODEL, points[::50], SITES) @ weights).max() < 1e-3


def test_close_pairs_that_cannot_fit_are_refused(monkeypatch):
    monkeypatch.setattr(_limits, "free_memory", lambda: 10**6)
    with pytest.raises(KrigingError, match="Solving for these points needs about"):
        SiteOperator(MODEL, SITES, 1e-4, Feedback())
