"""Where a whole area is censored, the weights of its values still come to rest."""

import os

import numpy as np
import pytest

from ttkriging.core import Feedback, Model, Predictor


@pytest.mark.parametrize("family, downweight", [("exponential", True), ("gaussian", False)])
def test_rounds_that_go_on_from_each_other_end_where_strict_solves_do(family, downweight):
    random = np.random.default_rng(1)
    sites, points = random.uniform(0, 1000, (2, 600, 2))
    values = np.sin(sites[:, 0] / 150) + np.cos(sites[:, 1] / 200) + random.normal(0, 0.3, 600)
    limit, model = np.quantile(values, 0.3), Model.single(family, 1.0, 500, 0.09)
    options = {"censoring": -1 * (values < limit), "downweight": downweight, "trend": "linear"}
    found, exact = (
        Predictor(sites, np.maximum(values, limit), model, method="tt_fft", tolerance=t, **options)
        for t in (1e-3, 1e-7)
    )
    assert found.method == "tt_fft" and found.observed.rounds > 2
    assert found.estimate(points) == pytest.approx(exact.estimate(points), abs=1e-3 * values.std())


@pytest.mark.skipif(not os.environ.get("TTKRIGING_FULL"), reason="slow; set TTKRIGING_FULL")
def test_thousands_of_censored_neighbours_do_not_go_to_and_fro():
    random = np.random.default_rng(0)
    sites = random.uniform(0, 1000, (20_000, 2))
    field = 10 + np.sin(sites[:, 0] / 150) + np.cos(sites[:, 1] / 200)
    values = field + random.normal(0, 0.3, len(sites))
    limit, feedback = np.quantile(values, 0.3), Feedback()
    model = Model.single("matern", 2.37, 503, 0.18, smoothness=1.913)
    found = Predictor(
        sites, np.maximum(values, limit), model, censoring=-1 * (values < limit), feedback=feedback
    )
    assert found.observed.rounds < 20 and not feedback.warnings
    errors, measured = found.estimate(sites) - field, field > limit
    assert errors[measured].std() < 0.06
    assert np.mean((field + errors)[field < limit - 0.2] < limit) > 0.99
