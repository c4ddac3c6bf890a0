import numpy as np
import pytest
from hypothesis import given, settings
from numpy.testing import assert_allclose

from support.trains import every_index, random_train, relative_error, seeds, shapes
from ttkriging.core import KrigingError
from ttkriging.core.tensor import TensorTrain, TrainMatrix, convolve, deconvolve, solve


def differences(shape):
    indices = every_index(shape)
    return indices[:, None] - indices


def covariance(shape, nugget=0.01):
    offsets = every_index([2 * n - 1 for n in shape]) - np.array(shape) + 1
    lags = np.exp(-np.linalg.norm(offsets, axis=1) / 4).reshape([2 * n - 1 for n in shape])
    return TrainMatrix.toeplitz(TensorTrain.from_full(lags)) + nugget * TrainMatrix.identity(shape)


@settings(max_examples=20)
@given(shapes, seeds)
def test_toeplitz_and_circulant_matrices_match_their_definitions(shape, seed):
    lags, vector = random_train([2 * n - 1 for n in shape], seed), random_train(shape, seed + 1)
    toeplitz = TrainMatrix.toeplitz(lags)
    dense = lags.full()[tuple(np.moveaxis(differences(shape) + shape - 1, 2, 0))]
    assert_allclose(toeplitz.full(), dense, atol=1e-10)
    assert_allclose((toeplitz + toeplitz).round(1e-13).full(), 2 * dense, atol=1e-9)
    assert_allclose((toeplitz @ vector).full().ravel(), dense @ vector.full().ravel(), atol=1e-9)
    dense = vector.full()[tuple(np.moveaxis(differences(shape) % shape, 2, 0))]
    assert_allclose(TrainMatrix.circulant(vector).full(), dense, atol=1e-10)


@pytest.mark.parametrize("shape", [(30,), (20, 25), (8, 9, 10), (4, 5, 1, 4, 5)])
@pytest.mark.parametrize("tolerance", [1e-3, 1e-9])
def test_the_solver_reports_its_true_residual(shape, tolerance):
    matrix, rhs = covariance(shape), random_train(shape, rank=2)
    found = solve(matrix, rhs, tolerance=tolerance)
    residual = relative_error(matrix.full() @ found.train.full().ravel(), rhs.full().ravel())
    assert found.converged
    assert residual <= tolerance
    assert found.error == pytest.approx(residual, rel=0.1, abs=1e-13)


def test_many_right_hand_sides_at_once():
    matrix, rhs = covariance((6, 7)), random_train((6 * 2, 7 * 3))
    found = solve(matrix, rhs, columns=(2, 3), tolerance=1e-10).train

    def as_matrix(train):
        return train.full().reshape(6, 2, 7, 3).transpose(0, 2, 1, 3).reshape(42, 6)

    assert_allclose(as_matrix(found), np.linalg.solve(matrix.full(), as_matrix(rhs)), atol=1e-7)


def test_a_failed_solve_is_admitted():
    matrix, rhs = covariance((12, 12)), random_train((12, 12), rank=12)
    assert not solve(matrix, rhs, max_rank=2).converged
    assert not solve(matrix * -1.0, rhs).converged
    assert solve(matrix, rhs * 0).train.norm() == 0
    with pytest.raises(KrigingError, match="differ"):
        solve(matrix, random_train((12, 24)))


@pytest.mark.parametrize("shape", [(16,), (12, 15), (7, 8, 9)])
def test_convolution_and_spectral_division_match_dense_algebra(shape):
    offsets = np.minimum(every_index(shape), shape - every_index(shape))
    column = TensorTrain.from_full(np.exp(-np.linalg.norm(offsets, axis=1)).reshape(shape))
    dense, train = TrainMatrix.circulant(column).full(), random_train(shape)
    vector = train.full().ravel()
    product = convolve(column, train, tolerance=1e-8).train.full().ravel()
    quotient = deconvolve(column, train, tolerance=1e-8).train.full().ravel()
    assert relative_error(product, dense @ vector) < 1e-8
    assert relative_error(quotient, np.linalg.solve(dense, vector)) < 1e-8


def test_a_spectrum_of_isolated_spikes_is_not_missed():
    shape = (64,) * 5
    wave = TensorTrain.outer([np.cos(2 * np.pi * k * np.arange(64) / 64) for k in (3, 9, 20, 5, 1)])
    double = TensorTrain.from_entries(np.zeros((1, 5), dtype=int), [2.0], shape)
    assert (deconvolve(double, wave).train - 0.5 * wave).norm() < 1e-6 * wave.norm()


def test_a_singular_circulant_is_refused():
    with pytest.raises(KrigingError, match="singular"):
        deconvolve(TensorTrain.constant((8, 8)), random_train((8, 8)))
