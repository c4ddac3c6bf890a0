"""Inverse distance weighting, the simple rival against which a model is judged."""

from __future__ import annotations

import numpy as np

from .._arrays import Array, as_column, as_points, pieces
from ..geometry import search_tree

# Neighbours and power: the usual sharp map, and a smooth one that suits noisy data.
RIVALS = ((16, 2.0), (64, 1.0))


def inverse_distance(
    sites: Array, values: Array, targets: Array, neighbours: int = 16, power: float = 2.0
) -> Array:
    """The mean of each target's nearest values, weighted by distance to the minus `power`."""
    sites = as_points(sites, "sites")
    values, targets = as_column(values, len(sites), "values"), as_points(targets, "targets")
    tree, found = search_tree(sites), np.empty(len(targets))
    for rows in pieces(len(targets), 2**15):
        distance, near = tree.query(targets[rows], 1 + np.arange(min(neighbours, len(sites))))
        found[rows] = weighted_by_distance(distance, values[near], neighbours, power)
    return found


def weighted_by_distance(distance: Array, values: Array, neighbours: int, power: float) -> Array:
    """The same from each target's row of neighbours, the nearest first."""
    distance = np.maximum(distance[:, :neighbours], 1e-100)  # at a site, only its values count
    weights = (distance[:, :1] / distance) ** power
    return np.einsum("ij,ij->i", weights, values[:, :neighbours]) / weights.sum(axis=1)
