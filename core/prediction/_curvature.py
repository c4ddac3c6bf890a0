"""What a transform's curvature adds to the variance of a mean.

In Hermite polynomials, the values at two cells have the covariance sum(a[k] * b[k] * r ** k),
where r is the correlation of their kriging errors. The first term is a weighted sum of scores.
"""

from __future__ import annotations

import numpy as np
from scipy.special import eval_hermitenorm, factorial

from .._arrays import Array, Indices, pieces
from .._threads import checkpoint
from ..kriging import Neighbourhood, SumKriging
from ..operators import CholeskySolver
from ._distribution import Distribution

_TERMS = 10
_ALL_PAIRS = 1500  # cells up to which the higher terms are summed over every pair
_SAMPLED_CELLS = 96


def hermite_terms(result: Distribution) -> Array:
    """The coefficients of each distribution from the first up, (terms, cells)."""
    nodes, degrees = np.linspace(-6, 8, 71), np.arange(1, _TERMS + 1)[:, None]
    weights = np.exp(-(nodes**2) / 2)
    rule = eval_hermitenorm(degrees, nodes) / np.sqrt(factorial(degrees)) * weights / weights.sum()
    mean, sd = result._mean, np.sqrt(result._variance)
    terms = np.empty((_TERMS, len(mean)))
    for part in pieces(len(mean), 1024):
        checkpoint()
        heights = result._transform.inverse(mean[part, None] + sd[part, None] * nodes)
        terms[:, part] = rule @ (heights - heights[:, 30:31]).T
    return terms


def by_mean_correlation(terms: Array, sd: Array, linear: Array, owner: Indices) -> Array:
    """The higher terms if a block's cells shared one error, as those of a small block nearly do.

    `terms` are weighted, `sd` is each score's, and `linear` is each block's first term.
    """
    slopes = np.bincount(owner, terms[0] / sd)
    shared = np.sqrt(np.maximum(linear, 0)) / np.where(slopes > 0, slopes, np.inf)
    root = np.minimum(shared[owner] / sd, 1)
    sums = [np.bincount(owner, term * root**k) for k, term in enumerate(terms[1:], 2)]
    return np.square(sums).sum(axis=0)


def by_pairs(
    engine: SumKriging,
    points: Array,
    basis: Array,
    excess: Array,
    terms: Array,
    sd: Array,
) -> float:
    """The higher terms of one block, from the correlations of its cells."""

    def total(near: Neighbourhood, cells: Indices, count: int, repeats: Array | float) -> float:
        matrix, rows = engine.covariances(near, points[cells], basis[cells], count), cells[:count]
        matrix[np.arange(count), np.arange(count)] -= excess[rows]
        matrix = np.clip(matrix / np.outer(sd[rows], sd[cells]), -1, 1)
        power, found = matrix.copy(), 0.0
        for term in terms[1:, cells]:
            power *= matrix
            found += term[:count] @ power @ (term * repeats)
        return found

    near = engine.around(points) if len(points) <= _ALL_PAIRS else None
    if near and isinstance(near.solver, CholeskySolver):
        return max(total(near, np.arange(len(points)), len(points), 1.0), 0.0)
    # From a sample of cells, each against its neighbours and a sample of the others.
    importance = np.cumsum(np.sum(terms[1:] ** 2, axis=0))
    if not importance[-1]:
        return 0.0
    chance = np.diff(importance, prepend=0) / importance[-1]
    random, found = np.random.default_rng(0), []
    marks = (np.arange(_SAMPLED_CELLS) + 0.5) / _SAMPLED_CELLS * importance[-1]
    for cell in np.searchsorted(importance, marks):
        checkpoint()
        others, repeats = _near_and_sampled(points, cell, random)
        found.append(total(engine.around(points[[cell]]), others, 1, repeats) / chance[cell])
    return max(float(np.mean(found)), 0.0)


def _near_and_sampled(
    points: Array, cell: int, random: np.random.Generator
) -> tuple[Indices, Array]:
    """The cell, its neighbours and ever fewer far cells, with how many each stands for."""
    squared = sum((column - column[cell]) ** 2 for column in points.T)
    nearest = np.argpartition(squared, min(len(points), 2**14) - 1)[: 2**14]
    nearest = nearest[np.argsort(squared[nearest])]
    edges = np.unique(np.geomspace(1, len(nearest) + 1, 400).astype(int)) - 1
    return nearest[random.integers(edges[:-1], edges[1:])], np.diff(edges)
