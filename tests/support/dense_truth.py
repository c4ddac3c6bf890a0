"""Kriging by the textbook's bordered system, as the truth for predictions."""

import numpy as np


def draw(model, points, rng, count=None):
    """Measurements of a zero-mean field, nugget included."""
    matrix = model.covariance(points, points) + (model.nugget + 1e-10) * np.eye(len(points))
    shape = len(points) if count is None else (len(points), count)
    return np.linalg.cholesky(matrix) @ rng.standard_normal(shape)


def bordered(model, sites, cross, basis=None, target_basis=None):
    """Weights (sites x targets) and Lagrange multipliers for covariances `cross` with targets."""
    basis = np.ones((len(sites), 1)) if basis is None else basis
    target_basis = np.ones((cross.shape[1], 1)) if target_basis is None else target_basis
    matrix = model.covariance(sites, sites) + model.nugget * np.eye(len(sites))
    system = np.block([[matrix, basis], [basis.T, np.zeros((basis.shape[1],) * 2)]])
    solution = np.linalg.solve(system, np.vstack([cross, target_basis.T]))
    return solution[: len(sites)], solution[len(sites) :]


def krige(model, sites, values, points, basis=None, target_basis=None):
    """Estimate and variance of a new measurement; ordinary kriging unless bases are given."""
    cross = model.covariance(sites, points)
    weights, multipliers = bordered(model, sites, cross, basis, target_basis)
    trend = multipliers[0] if basis is None else (multipliers * target_basis.T).sum(axis=0)
    return values @ weights, model.sill - (weights * cross).sum(axis=0) - trend


def posterior(model, sites, values, points, basis=None, target_basis=None):
    """Mean and covariance matrix of the noise-free field at the points."""
    cross = model.covariance(sites, points)
    weights, multipliers = bordered(model, sites, cross, basis, target_basis)
    target_basis = np.ones((len(points), 1)) if target_basis is None else target_basis
    prior = model.covariance(points, points)
    return values @ weights, prior - cross.T @ weights - target_basis @ multipliers
