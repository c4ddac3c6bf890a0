"""Shorthands for the dense reference that take any model with a `covariance`, and plain bases."""

import numpy as np

from support import dense


def _between(model, a, b):
    return dense.covariance(model, a, b) if hasattr(model, "structures") else model.covariance(a, b)


def _measurements(model, sites, jitter=0.0):
    return _between(model, sites, sites) + (model.nugget + jitter) * np.eye(len(sites))


def draw(model, points, rng, count=None):
    """Measurements of a zero-mean field, nugget included."""
    shape = len(points) if count is None else (len(points), count)
    return np.linalg.cholesky(_measurements(model, points, 1e-10)) @ rng.standard_normal(shape)


def bordered(model, sites, cross, basis=None, target_basis=None):
    """Weights (sites x targets) and Lagrange multipliers for covariances `cross` with targets."""
    matrix, values = _measurements(model, sites), np.eye(len(sites))
    found = dense.condition(matrix, cross, 0.0, values, basis, target_basis)
    return found.mean.T, -found.multipliers


def _given(model, sites, values, points, prior, basis, target_basis):
    matrix, cross = _measurements(model, sites), _between(model, sites, points)
    return dense.condition(matrix, cross, prior, values, basis, target_basis)[:2]


def krige(model, sites, values, points, basis=None, target_basis=None):
    """Estimate and variance of a new measurement; ordinary kriging unless bases are given."""
    return _given(model, sites, values, points, model.sill, basis, target_basis)


def posterior(model, sites, values, points, basis=None, target_basis=None):
    """Mean and covariance matrix of the noise-free field at the points."""
    prior = _between(model, points, points)
    return _given(model, sites, values, points, prior, basis, target_basis)
