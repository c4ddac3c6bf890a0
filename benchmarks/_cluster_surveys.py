"""Seeded synthetic surveys of a coarse grid with a few tight clusters, and their best fit.

The likelihood of such a survey often has several optima: the clusters speak of one scale and the
grid of another.
"""

from __future__ import annotations

import numpy as np
from scipy.linalg import cho_factor, cho_solve, eigh
from scipy.optimize import minimize_scalar
from scipy.spatial.distance import cdist

from ttkriging.core import Model


def cluster_survey(seed: int) -> tuple[np.ndarray, np.ndarray]:
    random = np.random.default_rng([12, seed])
    side, step = random.integers(7, 15), 2500.0
    grid = np.stack(np.meshgrid(*[np.arange(side) * step] * 2), axis=-1).reshape(-1, 2)
    centres = grid[random.choice(len(grid), random.integers(2, 9), replace=False)]
    width = step * 10 ** random.uniform(-3, -0.7)
    near = np.repeat(centres, random.integers(4, 14), axis=0)
    sites = np.vstack([grid, near + random.normal(0, width, near.shape)])
    nugget, length = random.uniform(0.05, 0.7), side * step * 10 ** random.uniform(-1.1, 0.1)
    matrix = (1 - nugget) * np.exp(-3 * cdist(sites, sites) / length) + nugget * np.eye(len(sites))
    if seed % 3 == 0:  # variation at the scale of the clusters too
        matrix += random.uniform(0.1, 0.6) * np.exp(-cdist(sites, sites) / width)
    return sites, 7 + np.linalg.cholesky(matrix) @ random.normal(size=len(sites))


def deviance(sites: np.ndarray, values: np.ndarray, model: Model) -> float:
    """Minus twice the restricted log-likelihood under a constant mean, by dense algebra."""
    factor = cho_factor(model.covariance(sites, sites) + model.nugget * np.eye(len(sites)))
    ones, solved = cho_solve(factor, np.column_stack([np.ones(len(sites)), values])).T
    misfit = values @ solved - solved.sum() ** 2 / ones.sum()
    return float(2 * np.log(np.diag(factor[0])).sum() + np.log(ones.sum()) + misfit)


def reference_deviance(sites: np.ndarray, values: np.ndarray) -> float:
    """The least deviance of an exponential model, over every scale of range and nugget."""
    distance, free = cdist(sites, sites), len(sites) - 1

    def at_range(logarithm: float) -> float:
        spectrum, axes = eigh(np.exp(-3 * distance / np.exp(logarithm)), driver="evd")
        ones, turned = axes.sum(axis=0), (values - values.mean()) @ axes
        inverse = 1 / (np.maximum(spectrum, 0) + np.geomspace(1e-5, 1e3, 400)[:, None])
        normal = inverse @ ones**2
        misfit = inverse @ turned**2 - (inverse @ (ones * turned)) ** 2 / normal
        profile = free * (np.log(misfit / free) + 1) + np.log(normal) - np.log(inverse).sum(axis=1)
        return float(profile.min())

    starts = np.log(distance.max()) + np.linspace(-10, 1.6, 14)
    best = min(starts, key=at_range)
    bounds = best - 0.9, min(best + 0.9, starts[-1])
    return minimize_scalar(at_range, bounds=bounds, method="bounded", options={"xatol": 0.1}).fun
