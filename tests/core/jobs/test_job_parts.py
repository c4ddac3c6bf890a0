"""The parts of the job framework that need no door."""

from types import SimpleNamespace

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from ttkriging.core import Feedback, Grid, Model, Structure, inputs
from ttkriging.core.covariance import FAMILIES
from ttkriging.core.jobs._catalog import declaration
from ttkriging.core.jobs._covariates import Covariates
from ttkriging.core.jobs._modelling import with_given_values
from ttkriging.core.kriging._trend import TRENDS
from ttkriging.core.prediction import TRANSFORMS


def test_declared_choices_are_those_of_the_numerics():
    choices = {p.name: p.choices for p in declaration("krige").parameters}
    assert choices["MODEL"] == ("auto", *FAMILIES)
    assert (choices["TREND"], choices["TRANSFORM"]) == (TRENDS, TRANSFORMS)
    assert choices["DECIMAL"] == inputs.DECIMALS


def test_typed_values_override_a_saved_model():
    saved = Model((Structure("gaussian", 1, 10), Structure("exponential", 3, 50)), 0.5, 30, 0.5)
    changed = with_given_values(saved, {"PARTIAL_SILL": 8, "RANGE": 100, "NUGGET": 0}, Feedback())
    expected = (Structure("gaussian", 2, 20), Structure("exponential", 6, 100))
    assert changed == Model(expected, 0, 30, 0.5)


@settings(max_examples=15)
@given(st.floats(-3, 3), st.booleans())
def test_a_planar_covariate_is_sampled_exactly_however_it_is_turned(angle, bilinear):
    cosine, sine = np.cos(angle), np.sin(angle)
    template = inputs.Template((5, 2 * cosine, 3 * sine, 7, 2 * sine, -3 * cosine), 2500, 40)
    rows, columns = np.indices((40, 2500)) + 0.5
    cells = columns + 1e4 * rows
    raster = SimpleNamespace(name="", template=template, read=lambda r, c: cells[r, c])
    covariates = Covariates([raster], inputs.Frame(None), bilinear, Feedback())
    turn = np.array([[2 * cosine, 2 * sine], [3 * sine, -3 * cosine]])
    pixels = np.random.default_rng(0).uniform(0.5, (2499.5, 39.5), (200, 2))
    expected = (pixels if bilinear else np.floor(pixels) + 0.5) @ [1, 1e4]
    np.testing.assert_allclose(covariates.at(pixels @ turn + (5, 7))[:, 0], expected, rtol=1e-9)
    grid = Grid((-50.1, 50.3), (1.1, -1.3), (90, 70))
    on_grid = covariates.on(grid).ravel()
    np.testing.assert_allclose(on_grid, covariates.at(grid.points()).ravel(), rtol=1e-9)
    assert 0 < np.isnan(on_grid).sum() < grid.size
