"""Finds sites that were measured more than once."""

from __future__ import annotations

import numpy as np

from .._arrays import Array, Indices
from .._sparse import csr
from ..covariance import Model
from ..geometry import search_tree
from ..operators import typical_spacing
from ..variance import variogram


def site_numbers(model: Model, points: Array, values: Array, noise: Array) -> Indices:
    """For each row, the first row at the same site.

    Noise-free rows a hair apart also share a site if the model cannot explain their difference:
    passing through both would tilt the map all around them.
    """
    first = identical_rows(points)
    exact = np.flatnonzero((first == np.arange(len(first))) & (noise == 0))
    if len(exact) < 2 or not model.partial_sill:
        return first
    places = model.isotropic(points[exact])
    hair = 1e-3 * min(typical_spacing(model, points[exact]), model.range)
    a, b = search_tree(places).query_pairs(hair, output_type="ndarray").T
    change = variogram(model, np.linalg.norm(places[a] - places[b], axis=1))
    means = (np.bincount(first, values)[exact]) / np.bincount(first)[exact]
    same = ((means[a] - means[b]) ** 2 > 50 * change) | (change < 1e-9 * model.partial_sill)
    if not same.any():
        return first
    from scipy.sparse.csgraph import connected_components

    links = csr((same[same], (a[same], b[same])), shape=(len(exact), len(exact)))
    labels = connected_components(links, directed=False)[1]
    leader = np.arange(len(first))
    leader[exact] = exact[np.unique(labels, return_index=True)[1]][labels]
    return leader[first]


def identical_rows(points: Array) -> Indices:
    """For each row, the first that is equal to it."""
    first, rising = np.arange(len(points)), np.zeros(max(len(points) - 1, 0), dtype=bool)
    for column in points.T[::-1]:
        rising = (column[1:] > column[:-1]) | (rising & (column[1:] == column[:-1]))
    if rising.all():  # as the readers leave them, unless some repeat
        return first
    # Sorting one number per row is much quicker than sorting rows, and leaves few ties to settle.
    key = np.zeros(len(points))
    for axis, column in enumerate(points.T):
        key += column * np.pi**axis
    order = np.argsort(key)
    tied = np.diff(key[order]) == 0
    rows = np.sort(order[np.append(tied, False) | np.append(False, tied)])
    if len(rows):
        _, index, inverse = np.unique(points[rows] + 0.0, True, True, axis=0)
        first[rows] = rows[index][inverse.ravel()]
    return first
