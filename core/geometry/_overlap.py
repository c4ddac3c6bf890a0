"""The share of each cell of a grid that lies in each of some regions."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .._arrays import Array, Indices
from .._grid import Grid
from ._polygons import _clip
from ._region import Region


def cell_overlaps(regions: Sequence[Region], grid: Grid) -> tuple[Indices, Array, Indices]:
    """The flat number of each cell that a region meets, the share inside, and that region.

    They are in the order of the regions, which must have edges and lie within the grid.
    """
    counts = np.array([len(region.starts) for region in regions])
    owner, first = np.arange(len(regions)).repeat(counts), np.cumsum(counts) - counts
    starts, ends = (
        np.clip((np.concatenate(points) - grid.start) / grid.step + 0.5, 0, grid.counts)
        for points in ([r.starts for r in regions], [r.ends for r in regions])
    )
    low = np.floor(np.minimum.reduceat(starts, first))
    sizes = (np.maximum.reduceat(starts, first) - low).astype(np.int64) + 2
    centroids, shares, owner = _clip(starts - low[owner], ends - low[owner], owner, sizes)
    column, row = np.minimum(centroids + low[owner], np.subtract(grid.counts, 1)).astype(np.intp).T
    order = np.argsort(owner, kind="stable")
    return (row * grid.counts[0] + column)[order], shares[order], owner[order]
