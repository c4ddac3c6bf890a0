import itertools

import numpy as np
import pytest
from scipy import linalg
from scipy.spatial.distance import cdist

from ttkriging.core import KrigingError
from ttkriging.core.lowrank.separable import (
    KroneckerSum,
    TuckerMatrix,
    conditional_covariance,
    inverse,
    solve,
    square_root,
)
from ttkriging.core.tensor.tucker import Canonical, hosvd, matern_sum, slater_sum

GAUSSIANS = slater_sum(tolerance=1e-11, nearest=0.04)
GRIDS = [
    [np.linspace(0, 2, 9)],
    [np.linspace(0, 2, 9), np.linspace(0, 3, 7)],
    [np.linspace(0, 2, 5), np.linspace(0, 3, 4), np.array([0, 0.3, 1.5])],
]
grids = pytest.mark.parametrize("axes", GRIDS, ids=["line", "plane", "box"])


def dense(rows, columns):
    return np.exp(-cdist(*(list(itertools.product(*axes)) for axes in (rows, columns))))


def compressed(rows, columns=None):
    return KroneckerSum.from_gaussians(GAUSSIANS, rows, columns).to_tucker()


def random_table(axes):
    random = np.random.default_rng(0)
    return Canonical([1.0, -0.5], [random.normal(size=(len(axis), 2)) for axis in axes])


def gap(found, truth):
    return np.linalg.norm(found - truth) / np.linalg.norm(truth)


@grids
def test_both_forms_match_dense(axes):
    truth, table = dense(axes, axes), random_table(axes)
    z, summed = table.full().ravel(), KroneckerSum.from_gaussians(GAUSSIANS, axes)
    tucker, tucker_table = summed.to_tucker(), hosvd(table.full())
    for matrix, operand in ((summed, table), (tucker, tucker_table)):
        assert gap(matrix.full(), truth) < 1e-9
        assert gap(matrix.diagonal().full().ravel(), truth.diagonal()) < 1e-9
        assert matrix.trace() == pytest.approx(truth.trace())
        assert matrix.quadratic_form(operand) == pytest.approx(z @ truth @ z)
    for image in (
        summed @ table.full(),
        (summed @ table).full(),
        tucker.apply(tucker_table).full(),
    ):
        assert gap(image.ravel(), truth @ z) < 1e-9


def test_unsymmetric_sums_keep_rows_and_columns_apart():
    random = np.random.default_rng(1)
    summed = KroneckerSum([2.0, -1.0], [random.normal(size=(2, *s)) for s in ((3, 4), (5, 2))])
    truth = sum(w * np.kron(a, b) for w, a, b in zip(summed.weights, *summed.factors))
    matrix = summed.to_tucker()
    assert np.allclose(matrix.transpose().full(), truth.T)
    square = matrix.times(matrix.transpose())
    assert np.allclose(square.full(), truth @ truth.T)
    assert np.allclose(square.diagonal().full().ravel(), np.sum(truth**2, axis=1))
    with pytest.raises(KrigingError, match="same grid"):
        summed.trace()


def test_the_trace_of_a_thousand_axes_stays_finite():
    stack = np.array([np.diag([1.0, 1.002, 1.004]), np.eye(3)])
    summed = KroneckerSum([1.0, 3.0], [stack] * 1000)
    assert summed.mean_diagonal() == pytest.approx(1.002**1000 + 3)


@grids
def test_solve_inverse_and_root_match_dense(axes):
    truth, matrix, table = dense(axes, axes), compressed(axes), hosvd(random_table(axes).full())
    z, weights = table.full().ravel(), solve(matrix, table, 1e-6)
    assert gap(truth @ weights.full().ravel(), z) <= 1e-6
    assert table.dot(weights) == pytest.approx(z @ np.linalg.solve(truth, z), rel=1e-6)
    assert gap(truth @ inverse(matrix, 1e-6).full(), np.eye(len(truth))) <= 1e-6
    root = square_root(matrix, 1e-6).full()
    assert gap(root @ root, truth) <= 1e-6
    assert gap(root, linalg.sqrtm(truth)) < 1e-5


@grids
def test_conditional_covariance_matches_dense(axes):
    samples = [axis[::2] + 0.1 for axis in axes]
    noise = 0.05 * TuckerMatrix.identity([len(axis) for axis in samples])
    result = conditional_covariance(
        compressed(axes), compressed(axes, samples), compressed(samples) + noise
    )
    prior, cross = dense(axes, axes), dense(axes, samples)
    truth = prior - cross @ np.linalg.solve(dense(samples, samples) + noise.full(), cross.T)
    assert np.linalg.norm(result.full() - truth) < 1e-6 * np.linalg.norm(prior)
    assert np.allclose(result.diagonal().full().ravel(), truth.diagonal(), atol=1e-6)


@pytest.mark.parametrize("tolerance", [1e-4, 1e-11])
def test_a_product_of_high_ranks_meets_its_tolerance(tolerance):
    axes = [np.linspace(0, 2, 24), np.linspace(0, 2, 20)]
    matrix, truth = compressed(axes), dense(axes, axes)
    assert min(matrix.tensor.ranks) > 10
    assert gap(matrix.times(matrix, tolerance).full(), truth @ truth) <= 2 * tolerance


def test_a_singular_covariance_has_a_root_but_no_inverse():
    axes = [np.linspace(0, 0.1, 8)] * 2
    matrix = KroneckerSum.from_gaussians(matern_sum(20), axes).to_tucker()
    root = square_root(matrix, 1e-5).full()
    assert gap(root @ root, matrix.full()) <= 1e-5
    with pytest.raises(KrigingError, match="nugget"):
        inverse(matrix)
