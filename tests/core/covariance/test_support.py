"""Weighted sums of the field, against the dense matrix of their weights."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from ttkriging.core import Model
from ttkriging.core.covariance import Support

MODEL = Model.single("exponential", 2, 0.7, ratio=0.5, azimuth=30)


def variances(support):
    return np.diag(support.covariances(MODEL.matrix, support))


def drawn(rng, counts):
    """A support, and its weights as a dense matrix."""
    ends = np.append(0, np.cumsum(counts))
    support = Support(rng.random((ends[-1], 2)), rng.normal(size=ends[-1]), ends)
    owners = np.repeat(np.arange(len(counts)), counts)
    return support, (np.arange(len(counts))[:, None] == owners) * support.weights


@given(st.lists(st.sampled_from([0, 1, 2, 7, 700]), min_size=1, max_size=4).filter(sum))
def test_covariances_are_those_of_the_weighted_sums(counts):
    rng = np.random.default_rng(counts)
    (a, left), (b, right) = drawn(rng, counts), drawn(rng, [3, 0, 1500])
    among = left @ MODEL.matrix(a.points, a.points) @ left.T
    between = left @ MODEL.matrix(a.points, b.points) @ right.T
    np.testing.assert_allclose(a.covariances(MODEL.matrix, b), between, atol=1e-9)
    np.testing.assert_allclose(variances(a), np.diag(among), atol=1e-9)
    np.testing.assert_allclose(a.sum(a.points), left @ a.points, atol=1e-12)


def test_a_change_has_the_variance_of_a_difference():
    rng = np.random.default_rng(0)
    (a, _), (b, _) = drawn(rng, [1, 4, 9]), drawn(rng, [5, 1, 2])
    both = variances(a) + variances(b)
    expected = both - 2 * np.diag(a.covariances(MODEL.matrix, b))
    np.testing.assert_allclose(variances(a.minus(b)), expected)
    order = np.array([2, 0])
    np.testing.assert_allclose(variances(a.minus(b).take(order)), expected[order])


def test_means_weigh_their_parts_by_size():
    points, sizes = np.array([[1.0], [5.0], [2.0]]), np.array([3.0, 1.0, 7.0])
    means = Support.of_means(points, sizes, np.array([0, 0, 2]), 3)
    assert means.sum(points[:, 0]).tolist() == [2, 0, 2]
