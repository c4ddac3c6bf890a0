"""The k-d tree for neighbour searches."""

from __future__ import annotations

from scipy.spatial import cKDTree

from ._arrays import Array


def search_tree(points: Array, leafsize: int = 16) -> cKDTree:
    """With the options that make it quickest to build."""
    return cKDTree(points, leafsize, balanced_tree=False, compact_nodes=False)
