import numpy as np
import pytest
from hypothesis import given, settings
from numpy.testing import assert_allclose

from support.trains import every_index, random_train, relative_error, seeds, shapes
from ttkriging.core import KrigingError
from ttkriging.core._sparse import csr
from ttkriging.core.tensor import FactoredTrain, TensorTrain, maxvol

few = settings(max_examples=25)


def test_entries_are_products_of_slices():
    train = random_train((4, 5, 6))
    dense = np.einsum("aib,bjc,ckd->ijk", *train.cores)
    assert_allclose(train.full(), dense)
    for repeats in (1, 100):  # Many rows take another route.
        indices = np.tile(every_index(train.shape), (repeats, 1))
        assert_allclose(train.at(indices), np.tile(dense.ravel(), repeats))


@few
@given(shapes, seeds)
def test_arithmetic_matches_arrays(shape, seed):
    a, b = random_train(shape, seed), random_train(shape, seed + 1, rank=2)
    x, y = a.full(), b.full()
    assert_allclose((1 - np.float64(2) * a + a * b - b).full(), 1 - 2 * x + x * y - y, atol=1e-10)
    assert_allclose([a.dot(b), a.sum(), a.norm()], [(x * y).sum(), x.sum(), np.linalg.norm(x)])


@few
@given(shapes, seeds)
def test_fourier_transform_matches_numpy_and_inverts(shape, seed):
    train = random_train(shape, seed)
    spectrum, dense = train.fft(), np.fft.fftn(train.full())
    assert_allclose(spectrum.full(), dense, atol=1e-10)
    assert_allclose(spectrum.real().full(), dense.real, atol=1e-10)
    assert_allclose(spectrum.round(1e-13).ifft().full(), train.full(), atol=1e-9)
    assert spectrum.dot(spectrum) == pytest.approx(np.vdot(dense, dense))


@few
@given(shapes, seeds)
def test_injection_embedding_and_extraction(shape, seed):
    random = np.random.default_rng(seed)
    indices, values = random.integers(shape, size=(6, len(shape))), random.normal(size=6)
    dense = np.zeros(shape)
    np.add.at(dense, tuple(indices.T), values)
    embedded = TensorTrain.from_entries(indices, values, shape).embed([n + 2 for n in shape])
    assert_allclose(embedded.full(), np.pad(dense, (0, 2)), atol=1e-14)
    assert_allclose(embedded.extract(shape).full(), dense, atol=1e-14)


@pytest.mark.parametrize("tolerance", [1e-2, 1e-6, 1e-12])
def test_compression_meets_its_tolerance(tolerance):
    dense = 1 / (1 + np.indices((14, 15, 16, 17)).sum(axis=0))
    exact = TensorTrain.from_full(dense)
    for train in (TensorTrain.from_full(dense, tolerance), exact.round(tolerance)):
        assert relative_error(train.full(), dense) <= tolerance
        assert max(train.ranks) <= 2 - 1.2 * np.log10(tolerance)


def test_rounding_finds_the_true_rank_and_keeps_small_differences():
    train = random_train((6, 7, 8))
    assert (train + train).round(1e-12).ranks == train.ranks
    assert train.round(0.0, max_rank=2).ranks == (1, 2, 2, 1)
    assert (train * (1 + 1e-11) - train).norm() == pytest.approx(1e-11 * train.norm(), rel=1e-3)
    assert (train * 0).round(1e-3).ranks == (1, 1, 1, 1)


def factored(shape, seed):
    random = np.random.default_rng(seed)
    factors = [random.normal(size=(size, 3)) for size in shape]
    factors[0] = csr(factors[0])
    return FactoredTrain(random_train([3] * len(shape), seed), factors)


@pytest.mark.parametrize(
    "key",
    [np.s_[1], np.s_[:, -2], np.s_[1:3, ::-2, 4], np.s_[0, 1, 2], np.s_[:, [3, 0]], np.s_[2, :, 1]],
)
def test_windows_match_numpy(key):
    for train in (random_train((4, 5, 6)), factored((4, 5, 6), 0)):
        window = train[key]
        assert_allclose(window if np.isscalar(window) else window.full(), train.full()[key])


def test_a_window_of_a_huge_tensor_is_cheap():
    train = TensorTrain.outer([np.arange(1000.0)] * 7)
    assert train.size == 10**21
    assert_allclose(train[1, 1, 1, 1, 2, 3:5, 5:7].full(), [[30, 36], [40, 48]])
    with pytest.raises(KrigingError, match="window"):
        train.full()


@few
@given(shapes, seeds)
def test_factored_trains_match_arrays(shape, seed):
    a, b = factored(shape, seed), factored(shape, seed + 1)
    x, y = a.full(), b.full()
    assert_allclose(a.at(every_index(shape)), x.ravel(), atol=1e-10)
    assert a.sum() == pytest.approx(x.sum())
    assert_allclose((2 * a + a * b + 1.5).full(), 2 * x + x * y + 1.5, atol=1e-8)
    assert relative_error((a + b).round(0.1).full(), x + y) <= 0.1
    assert relative_error(FactoredTrain.from_train(a[:], 0.1).full(), x) <= 0.1


@few
@given(seeds)
def test_maxvol_rows_dominate(seed):
    random = np.random.default_rng(seed)
    matrix = random.normal(size=(60, 7)) + (1j * random.normal(size=(60, 7)) if seed % 2 else 0)
    rows, coefficients = maxvol(matrix)
    assert_allclose(coefficients, matrix @ np.linalg.inv(matrix[rows]), atol=1e-10)
    assert np.abs(coefficients).max() <= 1.05


@pytest.mark.parametrize(
    ("action", "message"),
    [
        (lambda t: TensorTrain([np.ones((1, 2, 2)), np.ones((3, 2, 1))]), "share a rank"),
        (lambda t: TensorTrain([]), "non-empty"),
        (lambda t: TensorTrain.from_full(np.array([1, np.nan])), "finite"),
        (lambda t: t + random_train((3, 5)), "differ"),
        (lambda t: t.at([[0, 4]]), "outside"),
        (lambda t: t.at([[0.5, 1]]), "whole numbers"),
        (lambda t: t[3], "outside"),
        (lambda t: t[2:2], "empty"),
        (lambda t: t[0, 0, 0], "too many"),
        (lambda t: t.round(np.nan), "tolerance"),
        (lambda t: t.round(0.1, 0), "max_rank"),
        (lambda t: t.embed((2, 9)), "does not fit"),
        (lambda t: t.extract((2, 9)), "does not fit"),
        (lambda t: FactoredTrain(t, [np.eye(3), np.eye(3)]), "columns"),
        (lambda t: maxvol(np.ones((2, 3))), "transpose"),
    ],
)
def test_bad_input_is_refused(action, message):
    with pytest.raises(KrigingError, match=message):
        action(random_train((3, 4)))
