"""The joint kriging distribution from the dense reference, with the trend as a function."""

import numpy as np

from support import dense


def posterior(model, sites, values, targets, basis=None, noise=None):
    """The mean and the covariance matrix of the noise-free field.

    `basis` maps points to trend terms; without it the mean is known to be 0.
    """
    terms = [basis(at) if basis else np.empty((len(at), 0)) for at in (sites, targets)]
    errors = np.sqrt(model.nugget if noise is None else noise)
    return dense.posterior(model.with_nugget(0), sites, values, targets, errors=errors, terms=terms)


def constant(points):
    return np.ones((len(points), 1))


def linear(points):
    return np.column_stack([np.ones(len(points)), points])
