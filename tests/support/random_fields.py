"""Exact draws of Gaussian fields at scattered sites."""

import numpy as np


def draw(model, sites, seed=0):
    matrix = model.covariance(sites, sites) + (model.nugget + 1e-10) * np.eye(len(sites))
    return np.linalg.cholesky(matrix) @ np.random.default_rng(seed).normal(size=len(sites))


def survey(model, count, seed=0, dimension=2):
    """Sites in the unit cube, and the field there."""
    sites = np.random.default_rng([seed, 1]).random((count, dimension))
    return sites, draw(model, sites, seed)
