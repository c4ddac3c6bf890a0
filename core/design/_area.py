"""The lattice on which a design is sought: the area's cells, or every few of them."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from .._arrays import Array, Mask
from .._errors import KrigingError
from .._grid import Grid
from ..covariance import Model
from ..geometry import Projection, ground_areas

_LEAST_NODES = 9_000
_NODES_PER_SITE = 40
_NODES_PER_RANGE = 8
_MOST_NODES = 2**18
_CURVED_NODES = 3_000, 2**15  # Without the FFT, the work grows with their square.
_MOST_VALUES = 25_000_000  # nodes times new sites


class Area(NamedTuple):
    """Each node is a cell, and has the `weights` of the block of `stride` cells around it.

    `inside` says which of those cells are in the area themselves. `drift` is the blocks' means.
    `project` places the cells in a curved space, such as the sphere.
    """

    lattice: Grid
    stride: int
    weights: Array
    inside: Mask
    drift: Array | None
    project: Projection = None

    def place(self, points: Array) -> Array:
        """Points of the map in the coordinates of the sites."""
        return points if self.project is None else self.project(points)


def search_area(
    model: Model,
    grid: Grid,
    kept: Mask | None,
    drift: Array | None,
    sites: int,
    count: int,
    project: Projection = None,
) -> Area:
    """As few nodes as resolve the range and the gaps between the sites, old and new."""
    cells, dimension = grid.size if kept is None else int(kept.sum()), len(grid.shape)
    if project is None:
        step = np.linalg.norm(model.metric(dimension) * grid.step, axis=0).max()
    else:
        some = grid.window([slice(None, None, size // 32 + 1) for size in grid.shape])
        step = math.sqrt(ground_areas(some.points(), grid.step, project).max()) or 1.0
    shortest = min(s.range for s in model.structures if s.partial_sill)
    least, most = (_LEAST_NODES, _MOST_NODES) if project is None else _CURVED_NODES
    wanted = max(least, _NODES_PER_SITE * (sites + count))
    long = max(sum(size > 1 for size in grid.shape), 1)
    stride = min((cells / wanted) ** (1 / long), shortest / step / _NODES_PER_RANGE)
    fewest = (cells / min(most, _MOST_VALUES / count)) ** (1 / long)
    # Odd, so that a node is the middle of its block.
    stride = 2 * max(int((1.25 * stride - 1) / 2), math.ceil((fewest - 1) / 2), 0) + 1
    kept = np.broadcast_to(True, grid.shape) if kept is None else kept
    while stride > 1:
        area = _blocks(grid, kept, drift, stride, project)
        # The nodes can miss a narrow strip altogether.
        if area.inside.sum() >= min(4 * count, cells):
            return area
        stride -= 2
    return _blocks(grid, kept, drift, 1, project)


def _blocks(grid: Grid, kept: Mask, drift: Array | None, stride: int, project: Projection) -> Area:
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
    lattice, inside = grid.window(window), kept[tuple(window)]
    if project is not None:
        counts *= ground_areas(lattice.points(), grid.step, project).reshape(lattice.shape)
        inside = inside & (counts > 0)
        if not inside.any():
            raise KrigingError(
                "The grid cannot be placed on the ground. Check EXTENT and TARGET_CRS."
            )
    return Area(lattice, stride, counts / counts.sum(), inside, drift, project)
