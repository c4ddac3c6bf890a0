import numpy as np
import pytest
from hypothesis import given, settings

from support.trains import every_index, random_train, relative_error, seeds, shapes
from ttkriging.core import Cancelled, Feedback, KrigingError
from ttkriging.core.tensor import cross, cross_map


def peak(centre, length, shear=0.0):
    def function(indices):
        offsets = indices - np.array(centre, dtype=float)
        offsets[:, 0] += shear * offsets[:, -1]
        return np.exp(-np.linalg.norm(offsets, axis=1) / length)

    return function


@settings(max_examples=20)
@given(shapes, seeds)
def test_a_train_is_recovered_at_its_rank(shape, seed):
    train = random_train(shape, seed)
    found = cross(train.at, shape, tolerance=1e-10, seed=seed)
    assert found.converged
    assert max(found.train.ranks) <= 3
    assert relative_error(found.train.full(), train.full()) < 1e-10


@pytest.mark.parametrize("tolerance", [1e-4, 1e-11])
@pytest.mark.parametrize(
    ("shape", "length", "shear"),
    [((400, 300), 0.5, 0), ((300, 300), 40, 0.7), ((40, 30, 35), 8, 0)],
)
def test_the_stated_error_bounds_the_true_one(shape, length, shear, tolerance):
    centre = [size // 3 for size in shape]
    function = peak(centre, length, shear)
    found = cross(function, shape, tolerance=tolerance, start=np.array([centre]))
    error = relative_error(found.train.full().ravel(), function(every_index(shape)))
    assert found.converged
    assert error <= found.error <= tolerance


def test_a_scale_bounds_every_entry():
    function, shape = peak([100, 200], 500), (400, 400)
    found = cross(function, shape, tolerance=1e-6, scale=1.0, start=np.array([[100, 200]]))
    assert np.abs(found.train.full().ravel() - function(every_index(shape))).max() <= 1e-6


def test_isolated_entries_are_found_from_their_starts():
    starts = np.random.default_rng(0).integers(50, size=(20, 5))
    found = cross(lambda i: (i[:, None] == starts).all(2).any(1), [50] * 5, start=starts)
    assert found.train.at(starts) == pytest.approx(1)
    assert found.train.norm() == pytest.approx(20**0.5)


def test_few_entries_are_read_in_many_dimensions():
    read = []

    def function(indices):
        read.append(len(indices))
        return np.sin(indices.sum(axis=1) / 20)

    found = cross(function, [100] * 12, tolerance=1e-10)
    assert sum(read) < 200_000
    assert max(found.train.ranks) == 2
    indices = np.random.default_rng(1).integers(100, size=(500, 12))
    assert found.train.at(indices) == pytest.approx(function(indices), abs=1e-9)


def test_stopping_at_max_rank_is_admitted():
    noise = np.random.default_rng(0).normal(size=(60, 60))
    found = cross(lambda i: noise[tuple(i.T)], noise.shape, max_rank=10)
    assert not found.converged
    assert found.train.ranks == (1, 10, 1)
    assert 0.5 < found.error / relative_error(found.train.full(), noise) < 2


def test_zero_is_approximated():
    found = cross(lambda i: np.zeros(len(i)), (20, 20, 20))
    assert found.converged
    assert found.train.norm() == 0


def test_functions_of_trains():
    a, b = random_train((9, 10, 11), 1), random_train((9, 10, 11), 2).fft()
    found = cross_map(np.multiply, [a, b], tolerance=1e-10)
    assert relative_error(found.train.full(), a.full() * b.full()) < 1e-10


def test_bad_functions_are_refused_and_cancel_works():
    with pytest.raises(KrigingError, match="finite"):
        cross(lambda i: np.full(len(i), np.nan), (5, 5))
    with pytest.raises(KrigingError, match="must return shape"):
        cross(lambda i: i, (5, 5))
    with pytest.raises(Cancelled):
        cross(peak([0, 0], 1), (5, 5), feedback=Feedback(cancelled=lambda: True))
