"""Covariances and kriging straight from their formulas, with none of the product's code."""

import numpy as np
from scipy.linalg import cholesky, solve_triangular
from scipy.optimize import brentq
from scipy.spatial.distance import cdist
from scipy.special import gamma, kv


def matern(x, smoothness):
    if smoothness == 1.5:  # the Bessel function is too slow for large matrices
        return (1 + x) * np.exp(-x)
    x = np.maximum(x, 1e-300 ** (1 / max(smoothness, 1) / 2))
    return 2 ** (1 - smoothness) / gamma(smoothness) * x**smoothness * kv(smoothness, x)


def correlation(family, h, smoothness=None):
    if family == "spherical":
        return np.where(h < 1, 1 - 1.5 * h + 0.5 * h * h * h, 0)
    if family == "matern":
        scale = brentq(lambda x: matern(x, smoothness) - np.exp(-3), 1e-3, 60, xtol=1e-14)
        return matern(scale * h, smoothness)
    return np.exp(-3 * h ** {"exponential": 1, "gaussian": 2, "stable": smoothness}[family])


def stretched(model, points):
    points = np.array(points, dtype=float)
    if points.shape[1] > 1:
        east, north, angle = *points.T[:2].copy(), np.radians(model.azimuth)
        points[:, 0] = east * np.sin(angle) + north * np.cos(angle)
        points[:, 1] = (east * np.cos(angle) - north * np.sin(angle)) / model.ratio
    points[:, 2 : 2 + len(model.axis_ratios)] /= model.axis_ratios
    return points


def covariance(model, a, b, lower=False):
    """With `lower`, entries above the diagonal may be left at zero."""
    a, b, matrix = stretched(model, a), stretched(model, b), np.zeros((len(a), len(b)))
    size = max(2**18 // len(b), 1)
    for start in range(0, len(a), size):
        block = np.s_[start : start + size, : start + size if lower else None]
        distances = cdist(a[block[0]], b[block[1]])
        for s in model.structures:
            matrix[block] += s.partial_sill * correlation(
                s.family, distances / s.range, s.smoothness
            )
    return matrix


def krige(model, sites, values, points, *, errors=0.0, terms=None, mean=0.0, mean_sd=None):
    """The estimate and the variance of a new measurement, by generalised least squares.

    `terms` are the trend's columns at the sites and at the points, a constant by default.
    `mean_sd` makes `mean` the prior of the first; with no columns, `mean` is known.
    """
    matrix = covariance(model, sites, sites, lower=True)
    matrix[np.diag_indices(len(sites))] += model.nugget + np.square(errors)
    upper = cholesky(matrix.T, overwrite_a=True, check_finite=False)
    at_sites, at_points = terms or (np.ones((len(sites), 1)), np.ones((len(points), 1)))
    data, basis, cross = (
        solve_triangular(upper, array, trans="T", check_finite=False)
        for array in (values - mean, at_sites, covariance(model, sites, points))
    )
    information = basis.T @ basis
    if mean_sd:
        information[0, 0] += mean_sd**-2
    unmatched, spread = at_points - cross.T @ basis, np.linalg.inv(information)
    estimate = mean + cross.T @ data + unmatched @ spread @ basis.T @ data
    variance = model.sill - (cross**2).sum(axis=0) + ((unmatched @ spread) * unmatched).sum(axis=1)
    return estimate, variance
