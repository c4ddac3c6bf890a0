"""The joint kriging distribution at some targets, from the bordered system."""

import numpy as np


def posterior(model, sites, values, targets, basis=None, noise=None):
    """The mean and the covariance matrix of the noise-free field.

    `basis` maps points to trend terms; without it the mean is known to be 0.
    """
    prior = model.covariance(targets, targets)
    if not len(sites):
        return np.zeros(len(targets)), prior
    noise = np.broadcast_to(model.nugget if noise is None else noise, len(sites))
    basis = basis or (lambda points: np.empty((len(points), 0)))
    terms = basis(sites)
    matrix = model.covariance(sites, sites) + np.diag(noise)
    system = np.block([[matrix, terms], [terms.T, np.zeros((terms.shape[1],) * 2)]])
    right = np.vstack([model.covariance(sites, targets), basis(targets).T])
    weights = np.linalg.solve(system, right)
    return values @ weights[: len(sites)], prior - right.T @ weights


def constant(points):
    return np.ones((len(points), 1))


def linear(points):
    return np.column_stack([np.ones(len(points)), points])
