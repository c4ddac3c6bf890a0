"""The dense reference: covariances and kriging from their formulas, with no code of the product.

Models are read only for their numbers.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import cholesky, solve_triangular
from scipy.optimize import brentq
from scipy.spatial.distance import cdist
from scipy.special import gamma, kv


def matern(x, smoothness):
    if smoothness in (1.5, 2.5):  # the Bessel function is too slow for large matrices
        return (1 + x + (smoothness - 1.5) * x * x / 3) * np.exp(-x)
    x = np.maximum(x, 1e-300 ** (1 / max(smoothness, 1) / 2))
    return 2 ** (1 - smoothness) / gamma(smoothness) * x**smoothness * kv(smoothness, x)


def correlation(family, h, smoothness=None):
    if family == "spherical":
        return np.where(h < 1, 1 - 1.5 * h + 0.5 * h * h * h, 0)
    if family == "cauchy":
        return 1 / (1 + (np.exp(3) - 1) * h * h)
    if family == "matern":
        scale = brentq(lambda x: matern(x, smoothness) - np.exp(-3), 1e-3, 60, xtol=1e-14)
        return matern(scale * h, smoothness)
    return np.exp(-3 * h ** {"exponential": 1, "gaussian": 2, "stable": smoothness}[family])


def stretched(model, points):
    points = np.array(points, dtype=float)
    points = points[:, None] if points.ndim == 1 else points
    if points.shape[1] > 1:
        east, north, angle = *points.T[:2].copy(), np.radians(model.azimuth)
        points[:, 0] = east * np.sin(angle) + north * np.cos(angle)
        points[:, 1] = (east * np.cos(angle) - north * np.sin(angle)) / model.ratio
    points[:, 2 : 2 + len(model.axis_ratios)] /= model.axis_ratios
    return points


def covariance(model, a, b, lower=False):
    """Without the nugget. With `lower`, entries above the diagonal may be left at zero."""
    a, b, matrix = stretched(model, a), stretched(model, b), np.zeros((len(a), len(b)))
    size = max(2**18 // max(len(b), 1), 1)
    for start in range(0, len(a), size):
        block = np.s_[start : start + size, : start + size if lower else None]
        distances = cdist(a[block[0]], b[block[1]])
        for s in model.structures:
            matrix[block] += s.partial_sill * correlation(
                s.family, distances / s.range, s.smoothness
            )
    return matrix


def draw(model, points, rng, count=None):
    """Measurements of a zero-mean field, nugget included."""
    matrix = covariance(model, points, points) + (model.nugget + 1e-10) * np.eye(len(points))
    shape = len(points) if count is None else (len(points), count)
    return cholesky(matrix, lower=True) @ rng.standard_normal(shape)


class Conditional(NamedTuple):
    """`covariance` is a matrix or its diagonal, as the prior was. `multipliers` has G u."""

    mean: np.ndarray
    covariance: np.ndarray
    multipliers: np.ndarray


def condition(matrix, cross, prior, values, basis=None, target_basis=None, precision=0.0):
    """Targets given the values, by generalised least squares, for any covariance.

    `matrix` is that of the measurements, noise included; only its lower half is read. `cross` is
    sites by targets. The trend is a constant unless bases are given, which may have no columns.
    """
    if basis is None:
        basis, target_basis = np.ones((len(matrix), 1)), np.ones((cross.shape[1], 1))
    upper = cholesky(matrix.T, check_finite=False)
    values, basis, cross = (
        solve_triangular(upper, array, trans="T", check_finite=False) if array.size else array
        for array in (values, basis, cross)
    )
    residual = target_basis.T - basis.T @ cross
    multipliers = np.linalg.inv(basis.T @ basis + precision) @ residual
    pairs = "ij,ik->jk" if np.ndim(prior) == 2 else "ij,ij->j"
    explained = np.einsum(pairs, cross, cross, optimize=True)
    left = prior - explained + np.einsum(pairs, residual, multipliers, optimize=True)
    return Conditional((cross + basis @ multipliers).T @ values, left, multipliers)


def _measurements(model, sites, errors):
    matrix = covariance(model, sites, sites, lower=True)
    matrix[np.diag_indices(len(sites))] += model.nugget + np.square(errors)
    return matrix


def krige(model, sites, values, points, *, errors=0.0, terms=None, mean=0.0, mean_sd=None):
    """The estimate and the variance of a new measurement.

    `terms` are the trend's columns at the sites and at the points, a constant by default.
    `mean_sd` makes `mean` the prior of the first; with no columns, `mean` is known.
    """
    terms = terms or (np.ones((len(sites), 1)), np.ones((len(points), 1)))
    precision = np.diag(np.eye(terms[0].shape[1])[0] * mean_sd**-2) if mean_sd else 0.0
    matrix, cross = _measurements(model, sites, errors), covariance(model, sites, points)
    found = condition(matrix, cross, model.sill, values - mean, *terms, precision)
    return mean + found.mean, found.covariance


def posterior(model, sites, values, points, *, errors=0.0, terms=None):
    """The mean and the covariance matrix of the noise-free field at the points."""
    prior = covariance(model, points, points)
    if not len(sites):
        return np.zeros(len(points)), prior
    matrix, cross = _measurements(model, sites, errors), covariance(model, sites, points)
    return condition(matrix, cross, prior, values, *(terms or ()))[:2]
