import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ttkriging.core import Cancelled, Feedback, KrigingError
from ttkriging.core.tensor.tucker import (
    Canonical,
    Tucker,
    canonical_to_tucker,
    hosvd,
    multigrid_tucker,
    slater_sum,
    tucker_als,
)

shapes = st.lists(st.integers(1, 6), min_size=1, max_size=4)
seeds = st.integers(0, 1000)


def slater(*coordinates):
    return np.exp(-np.sqrt(sum(x**2 for x in coordinates)))


def error(tensor, truth):
    return np.linalg.norm(tensor.full() - truth) / np.linalg.norm(truth)


def every_index(shape):
    return np.array(list(np.ndindex(*shape)))


@settings(max_examples=30)
@given(shapes, seeds)
def test_canonical_matches_outer_products(shape, seed):
    random = np.random.default_rng(seed)
    tensor = Canonical(random.normal(size=3), [random.normal(size=(n, 3)) for n in shape])
    truth = sum(
        weight * np.prod(np.meshgrid(*[f[:, k] for f in tensor.factors], indexing="ij"), axis=0)
        for k, weight in enumerate(tensor.weights)
    )
    assert np.allclose(tensor.full(), truth)
    assert np.allclose(tensor.at(every_index(shape)), truth.ravel())
    assert tensor.dot(tensor) == pytest.approx(np.sum(truth**2))
    assert error(canonical_to_tucker(tensor), truth) < 1e-12


@settings(max_examples=30)
@given(shapes, seeds)
def test_tucker_arithmetic_matches_arrays(shape, seed):
    a, b = np.random.default_rng(seed).normal(size=(2, *shape))
    first, second = hosvd(a), hosvd(b)
    mixed, truth = np.float64(2) * first - second, 2 * a - b
    assert np.allclose(mixed.full(), truth)
    assert np.allclose(mixed.at(every_index(shape)), truth.ravel())
    assert np.allclose(mixed.to_canonical().full(), truth)
    assert mixed.norm() == pytest.approx(np.linalg.norm(truth))
    assert mixed.dot(second) == pytest.approx(np.vdot(truth, b))


@settings(max_examples=30)
@given(shapes, seeds, st.floats(0.01, 0.9))
def test_every_truncation_keeps_its_tolerance(shape, seed, tolerance):
    array = np.random.default_rng(seed).normal(size=shape)
    exact = hosvd(array)
    for tensor in (
        hosvd(array, tolerance=tolerance),
        tucker_als(array, tolerance=tolerance),
        (exact + exact).round(tolerance) * 0.5,
        exact.to_canonical(tolerance),
        canonical_to_tucker(exact.to_canonical(), tolerance=tolerance),
    ):
        assert error(tensor, array) <= tolerance


def test_two_axes_give_the_svd():
    matrix = np.random.default_rng(1).normal(size=(9, 14))
    tail = np.linalg.svd(matrix, compute_uv=False)[4:]
    assert np.linalg.norm(hosvd(matrix, 4).full() - matrix) == pytest.approx(np.linalg.norm(tail))


def test_als_improves_on_hosvd_and_ends_at_a_stationary_point():
    array = np.random.default_rng(2).normal(size=(7, 8, 9))
    tensor = tucker_als(array, (2, 3, 3))
    assert tensor.ranks == (2, 3, 3)
    assert error(tensor, array) < error(hosvd(array, (2, 3, 3)), array) - 1e-3
    hole = np.einsum("ijk,jb,kc->ibc", array, *tensor.factors[1:]).reshape(7, -1)
    best = np.linalg.norm(np.linalg.svd(hole, compute_uv=False)[:2])
    assert tensor.norm() == pytest.approx(best, rel=1e-3)


@pytest.mark.parametrize("rank", [2, 7])
def test_three_routes_reach_the_same_error(rank):
    axes = [np.linspace(-5, 5, n) for n in (67, 50, 41)]
    truth = slater(*np.ix_(*axes))
    best = error(tucker_als(truth, rank), truth)
    canonical = slater_sum(tolerance=1e-10, nearest=0.1).canonical(axes)
    assert error(canonical_to_tucker(canonical, rank), truth) == pytest.approx(best, rel=1e-3)
    tensor, reported = multigrid_tucker(slater, axes, rank)
    assert tensor.ranks == (rank,) * 3
    assert reported == pytest.approx(error(tensor, truth), rel=1e-6)
    assert reported == pytest.approx(best, rel=1e-3)


def test_a_grid_too_large_to_expand_is_right_at_random_entries():
    axis = np.linspace(-5, 5, 2001)
    canonical = slater_sum(tolerance=1e-8, nearest=0.005).canonical([axis] * 3)
    tensor = canonical_to_tucker(canonical, tolerance=1e-8)
    indices = np.random.default_rng(3).integers(2001, size=(200, 3))
    assert np.abs(tensor.at(indices) - slater(*axis[indices.T])).max() < 1e-7
    with pytest.raises(KrigingError, match="too large"):
        tensor.full()


def test_multigrid_takes_few_axes_low_ranks_and_a_cancel():
    axis = np.linspace(0, 1, 80)
    for axes in ([axis], [axis, axis[:3]]):
        tensor, reported = multigrid_tucker(lambda *x: np.exp(sum(x)), axes, 3)
        assert max(reported, error(tensor, np.exp(sum(np.ix_(*axes))))) < 1e-13
    with pytest.raises(Cancelled):
        multigrid_tucker(slater, [axis] * 3, 3, feedback=Feedback(cancelled=lambda: True))


@pytest.mark.parametrize(
    "call",
    [
        lambda: hosvd(np.ones((2, 2)), 0),
        lambda: hosvd(np.ones((2, 2)), (1, 1, 1)),
        lambda: hosvd([[1.0, np.nan]]),
        lambda: Tucker(np.ones((2, 2)), [np.ones((3, 2))]),
        lambda: Canonical([1.0], [np.ones((3, 2))]),
        lambda: multigrid_tucker(lambda x, y: np.ones(7), [np.arange(3.0)] * 2, 1),
    ],
)
def test_bad_input_is_refused(call):
    with pytest.raises(KrigingError):
        call()
