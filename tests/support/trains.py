"""Random tensor trains, and the distance between arrays, for tests against dense algebra."""

import numpy as np
from hypothesis import strategies as st

from support import dense
from ttkriging.core import Grid
from ttkriging.core.tensor import TensorTrain

shapes = st.lists(st.integers(1, 5), min_size=1, max_size=4).map(tuple)
seeds = st.integers(0, 10_000)


def random_train(shape, seed=0, rank=3):
    random = np.random.default_rng(seed)
    ranks = [1, *[rank] * (len(shape) - 1), 1]
    return TensorTrain(random.normal(size=size) for size in zip(ranks, shape, ranks[1:]))


def relative_error(found, truth):
    return np.linalg.norm(found - truth) / np.linalg.norm(truth)


def every_index(shape):
    return np.indices(shape).reshape(len(shape), -1).T


def box_grid(counts, low=0.0, high=1.0):
    return Grid([low] * len(counts), [(high - low) / max(n - 1, 1) for n in counts], counts)


def dense_kriging(sites, values, model, points, mean=None):
    """Estimate and variance from the dense reference; `mean` makes it simple kriging."""
    terms = None if mean is None else (np.empty((len(sites), 0)), np.empty((len(points), 0)))
    return dense.krige(model, sites, values, points, terms=terms, mean=mean or 0.0)
