from functools import reduce

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import linalg

from ttkriging.core import KrigingError
from ttkriging.core.lowrank.separable import Kronecker, SeparableCovariance

shapes = st.lists(st.integers(1, 5), min_size=1, max_size=3)
seeds = st.integers(0, 1000)


def random_factors(shape, random):
    places = [np.cumsum(random.uniform(0.2, 1, n)) for n in shape]
    return [random.uniform(0.5, 2) * np.exp(-np.abs(x[:, None] - x)) for x in places]


def density(covariance, values):
    quadratic = values @ np.linalg.solve(covariance, values)
    return -(np.linalg.slogdet(2 * np.pi * covariance)[1] + quadratic) / 2


@settings(max_examples=25)
@given(shapes, seeds)
def test_kronecker_algebra_matches_dense(shape, seed):
    random = np.random.default_rng(seed)
    matrix = Kronecker(random_factors(shape, random))
    dense, tables = reduce(np.kron, matrix.factors), random.normal(size=(*shape, 2))
    assert np.allclose((matrix @ tables).reshape(-1, 2), dense @ tables.reshape(-1, 2))
    assert np.allclose(matrix.cholesky().full(), np.linalg.cholesky(dense))
    assert np.allclose(matrix.inverse().full(), np.linalg.inv(dense))
    assert np.allclose(matrix.square_root().full(), linalg.sqrtm(dense))
    assert matrix.log_determinant() == pytest.approx(np.linalg.slogdet(dense)[1])


@settings(max_examples=50)
@given(shapes, seeds, st.sampled_from([0.0, 0.3]), st.sampled_from([0.0, 0.4]))
def test_tables_with_nugget_and_gaps_match_dense(shape, seed, nugget, missing):
    random = np.random.default_rng(seed)
    factors, observed = random_factors(shape, random), random.random(shape) >= missing
    observed.flat[0] = True
    kept = observed.ravel()
    dense = (reduce(np.kron, factors) + nugget * np.eye(kept.size))[kept][:, kept]
    table = np.where(observed, random.normal(size=shape), np.nan)
    covariance = SeparableCovariance(factors, nugget, observed)
    weights = covariance.solve(table)
    assert np.allclose(weights[observed], np.linalg.solve(dense, table[observed]))
    assert not weights[~observed].any()
    assert covariance.log_determinant() == pytest.approx(np.linalg.slogdet(dense)[1], abs=1e-9)
    assert covariance.log_likelihood(table) == pytest.approx(density(dense, table[observed]))


def test_restricted_likelihood_is_that_of_the_contrasts():
    random = np.random.default_rng(0)
    factors, observed = random_factors((5, 7), random), random.random((5, 7)) > 0.2
    table, basis = random.normal(size=(5, 7)), random.normal(size=(5, 7, 2))
    dense = (np.kron(*factors) + 0.1 * np.eye(35))[observed.ravel()][:, observed.ravel()]
    terms = basis[observed]
    contrasts = linalg.null_space(terms.T)
    truth = density(contrasts.T @ dense @ contrasts, contrasts.T @ table[observed])
    truth -= np.linalg.slogdet(terms.T @ terms)[1] / 2
    covariance = SeparableCovariance(factors, 0.1, observed)
    assert covariance.log_likelihood(table, basis) == pytest.approx(truth)
    with pytest.raises(KrigingError, match="depend"):
        covariance.log_likelihood(table, basis[..., [0, 0]])


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: Kronecker([np.ones((3, 3))]).cholesky(), "nugget"),
        (lambda: Kronecker([np.triu(np.ones((3, 3)))]).inverse(), "symmetric"),
        (lambda: Kronecker([np.eye(2), np.eye(3)]) @ np.ones((3, 2)), "shape"),
        (lambda: SeparableCovariance([np.ones((3, 3))]), "singular"),
        (lambda: SeparableCovariance([-np.eye(2)], 5), "eigenvalue"),
        (lambda: SeparableCovariance([np.eye(2)], -1), "nugget"),
        (lambda: SeparableCovariance([np.eye(2)], 0, [False, False]), "observed"),
        (lambda: SeparableCovariance([np.eye(2)]).solve([1, np.nan]), "NaN"),
    ],
)
def test_refusals_name_the_cause(call, cause):
    with pytest.raises(KrigingError, match=cause):
        call()
