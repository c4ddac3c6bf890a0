"""Averages scattered values onto the nodes of a coarse grid."""

from __future__ import annotations

import numpy as np

from .._arrays import Array, bounds
from .._errors import KrigingError
from .._grid import Grid

_MOST_NODES = 1 << 24


class NodeMeans:
    """The nodes that are nearest to some site: their `points`, which may lie beyond the grid.

    `steps` are their indices in coordinate order, `first` a site of each and `counts` how many.
    `node_of` gives each site's node.
    """

    def __init__(self, grid: Grid, sites: Array) -> None:
        steps = np.rint((sites - grid.start) / grid.step)
        order = np.lexsort(steps.T[::-1])
        new = np.append(True, np.diff(steps[order], axis=0).any(axis=1))
        self.node_of = np.empty(len(sites), dtype=np.intp)
        self.node_of[order] = np.cumsum(new) - 1
        self.first, self.counts = order[new], np.bincount(self.node_of)
        self.steps = steps[self.first].astype(np.int64)
        self.points = grid.start + steps[self.first] * grid.step

    def means(self, column: Array) -> Array:
        """The mean at each node of a value for each site."""
        return np.bincount(self.node_of, column) / self.counts


def coarse_grid(sites: Array, nodes: int | None) -> Grid:
    """A grid over the sites, with `nodes` along each axis or about a node to a site."""
    low, high = bounds(sites)
    spans = high - low
    if nodes is None:
        counts = _even_counts(spans, len(sites))
    elif isinstance(nodes, (int, np.integer)) and nodes >= 2:
        counts = np.where(spans > 0, float(nodes), 1)
    else:
        raise KrigingError(
            "The coarse grid needs 2 or more nodes along an axis, not {nodes}.", nodes=nodes
        )
    if np.prod(counts) > _MOST_NODES:
        raise KrigingError(
            "The coarse grid would have {prod:.3g} nodes, and the limit is {most_nodes:,}. Ask "
            "for fewer along each axis.",
            prod=np.prod(counts),
            most_nodes=_MOST_NODES,
        )
    single = counts == 1
    steps = np.where(spans > 0, spans / np.maximum(counts - 1, 1), 1.0)
    return Grid(tuple(np.where(single, low + spans / 2, low)), tuple(steps), tuple(counts))


def _even_counts(spans: Array, total: int) -> Array:
    """About `total` square cells. An axis shorter than one cell gets a single node."""
    long = spans > 0
    while long.any():
        step = np.exp((np.log(spans[long]).sum() - np.log(total)) / long.sum())
        if (spans[long] >= step * (1 - 1e-9)).all():
            return np.where(long, np.maximum(np.rint(spans / step), 1), 1)
        long &= spans >= step * (1 - 1e-9)
    return np.ones(len(spans))
