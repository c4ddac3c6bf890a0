"""The lattice on which a design is sought: the area's cells, or every few of them."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from .._arrays import Array, Mask
from .._grid import Grid
from ..covariance import Model

_LEAST_NODES = 9_000
_NODES_PER_SITE = 40
_NODES_PER_RANGE = 8
_MOST_NODES = 2**18
_MOST_VALUES = 25_000_000  # nodes times new sites


class Area(NamedTuple):
    """Each node is a cell, and has the `weights` of the block of `stride` cells around it.

    `inside` says which of those cells are in the area themselves. `drift` is the blocks' means.
    """

    lattice: Grid
    stride: int
    weights: Array
    inside: Mask
    drift: Array | None


def search_area(
    model: Model, grid: Grid, kept: Mask | None, drift: Array | None, sites: int, count: int
) -> Area:
    """As few nodes as resolve the range and the gaps between the sites, old and new."""
    cells, dimension = grid.size if kept is None else int(kept.sum()), len(grid.shape)
    step = np.linalg.norm(model.metric(dimension) * grid.step, axis=0).max()
    shortest = min(s.range for s in model.structures if s.partial_sill)
    wanted = max(_LEAST_NODES, _NODES_PER_SITE * (sites + count))
    long = max(sum(size > 1 for size in grid.shape), 1)
    stride = min((cells / wanted) ** (1 / long), shortest / step / _NODES_PER_RANGE)
    fewest = (cells / min(_MOST_NODES, _MOST_VALUES / count)) ** (1 / long)
    # Odd, so that a node is the middle of its block.
    stride = 2 * max(int((1.25 * stride - 1) / 2), math.ceil((fewest - 1) / 2), 0) + 1
    kept = np.broadcast_to(True, grid.shape) if kept is None else kept
    while stride > 1:
        area = _blocks(grid, kept, drift, stride)
        # The nodes can miss a narrow strip altogether.
        if area.inside.sum() >= min(4 * count, cells):
            return area
        stride -= 2
    return _blocks(grid, kept, drift, 1)


def _blocks(grid: Grid, kept: Mask, drift: Array | None, stride: int) -> Area:
    window, edges = [], []
    for axis in range(kept.ndim):
        used = np.flatnonzero(kept.any(axis=tuple(set(range(kept.ndim)) - {axis})))
        first, stop = int(used[0]), int(used[-1]) + 1
        window.append(slice(first + (stop - first - 1) % stride // 2, stop, stride))
        starts = np.arange(window[-1].start, stop, stride) - stride // 2
        edges.append(np.append(first, starts[1:]))

    def pooled(values: Array) -> Array:
        # A row of blocks at a time, as the grid may be far too large to copy.
        rows = [part.sum(axis=0, dtype=float) for part in np.split(values, edges[0])[1:]]
        totals = np.array(rows)
        for axis, starts in enumerate(edges[1:], 1):
            totals = np.add.reduceat(totals, starts, axis)
        return totals

    counts = pooled(kept)
    if drift is not None:
        drift = pooled(drift * kept[..., None]) / np.maximum(counts, 1)[..., None]
    return Area(grid.window(window), stride, counts / counts.sum(), kept[tuple(window)], drift)
