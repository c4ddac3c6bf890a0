"""The sum of terms, against covariances written out by hand."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from ttkriging.core import Coregionalisation, CubeModel, Model, Structure
from ttkriging.core.covariance import CONSTANT, STATION, Summand, TermSum
from ttkriging.core.cube import Correlation, Term

SILLS = np.array([[[2.0, 0.8], [0.8, 1.0]], [[0.5, -0.2], [-0.2, 0.3]]])
NESTED = Model((Structure("exponential", 1.5, 2.0), Structure("gaussian", 0.5, 0.7)), 0.1)


def exponential(gap, length):
    return np.exp(-3 * np.abs(gap) / length)


def gaussian(gap, length):
    return np.exp(-3 * (gap / length) ** 2)


def nested(h):
    return 1.5 * exponential(h, 2) + 0.5 * gaussian(h, 0.7)


def survey(dimension, count=24):
    """Places that repeat, their distances, levels, their gaps, and variables."""
    rng = np.random.default_rng(dimension)
    places = rng.random((7, dimension))[rng.integers(7, size=count)]
    levels = rng.integers(5, size=count).astype(float)
    h = np.linalg.norm(places[:, None] - places, axis=2)
    return places, h, levels, levels[:, None] - levels, rng.integers(2, size=count)


def check(covariance, rows, expected, atol=1e-12):
    assert_allclose(covariance.matrix(rows, rows), expected, atol=atol)
    assert_allclose(covariance.matrix(rows[:1], rows[3:]), expected[:1, 3:], atol=atol)
    assert_allclose(covariance.diagonal(rows), np.diag(expected), atol=atol)
    assert covariance.matrix(rows[:0], rows).shape == (0, len(rows))


@pytest.mark.parametrize("dimension", [1, 2, 3])
def test_a_model_of_any_dimension(dimension):
    places, h, *_ = survey(dimension)
    check(NESTED.as_sum(), places, nested(h))
    assert NESTED.as_sum().sill == pytest.approx(2.1)


def test_a_model_that_is_all_nugget():
    places, h, *_ = survey(2)
    check(Model.single("gaussian", 0, 1, 0.3).as_sum(), places, 0 * h)


def test_a_coregionalisation_with_anisotropy():
    places, *_, v = survey(2)
    h = np.linalg.norm((places[:, None] - places) / [1, 0.25], axis=2)
    model = Coregionalisation(Model(NESTED.structures, 0, 90, 0.25), SILLS, [0.3, 0.1]).as_sum()
    pairs, rows = SILLS[:, v[:, None], v], np.column_stack([places, v])
    check(model, rows, pairs[0] * exponential(h, 2) + pairs[1] * gaussian(h, 0.7))
    assert_allclose(model.with_nugget(0.15).noise(rows), np.where(v, 0.15, 0.35))


@pytest.mark.parametrize("dimension", [2, 3])
def test_the_couplings_of_a_cube(dimension):
    places, h, levels, u, _ = survey(dimension)
    rows, along = np.column_stack([places, levels]), exponential(u, 6)
    product_sum = CubeModel(NESTED, 6, "product_sum", 0.2, 0.3, dimension=dimension)
    expected = 0.5 * nested(h) * along + 0.2 * nested(h) + 0.3 * 2 * along
    check(product_sum.as_sum(), rows, expected)
    check(product_sum, rows, expected)

    metric = CubeModel(NESTED, 6, "metric", dimension=dimension)
    spans = np.column_stack([places, levels - 0.4, levels + 0.4])
    for own in (rows, spans):
        check(metric.as_sum(), own, nested(np.hypot(h, u / 3)))
    assert CubeModel.of_metric(metric.stretched, dimension).level_range == pytest.approx(6)

    slow, fast = Correlation("exponential", 6), Correlation("gaussian", 2)
    terms = Term("regional", 0.5, slow), Term("local", 0.3), Term("station", 0.2, fast)
    expected = exponential(h, 2) * along + 0.6 * gaussian(h, 0.7) + 0.4 * (h == 0) * gaussian(u, 2)
    check(CubeModel.of_terms(NESTED, terms, dimension).as_sum(), rows, expected)


@pytest.mark.parametrize("dimension", [2, 3])
def test_two_variables_through_time_and_over_spans_of_depth(dimension):
    places, h, levels, u, v = survey(dimension)
    tops = np.arange(len(v)) % 3 * 0.3
    nodes, weights = np.polynomial.legendre.leggauss(12)
    depths = tops[:, None] + 0.25 * (nodes + 1)
    down = (
        gaussian(depths[:, None, :, None] - depths[None, :, None, :], 0.8) @ weights @ weights / 4
    )
    time, depth = Correlation("exponential", 6), Correlation("gaussian", 0.8)
    summands = (
        Summand(NESTED.unit(), SILLS[0], time, depth),
        Summand(STATION, SILLS[1], None, depth),
        Summand(CONSTANT, SILLS[1], time),
    )
    first, second = SILLS[:, v[:, None], v]
    expected = first * nested(h) / 2 * exponential(u, 6) * down
    expected += second * ((h == 0) * down + exponential(u, 6))
    rows = np.column_stack([places, levels, tops, tops + 0.5, v])
    check(TermSum(summands, (0.1, 0.2), dimension), rows, expected, atol=1e-8)
