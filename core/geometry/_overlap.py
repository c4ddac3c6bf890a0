"""The share of each cell of a grid that lies in each of some regions."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .._arrays import Array, Indices
from .._grid import Grid
from ._polygons import lattice_pieces
from ._region import Region


def cell_overlaps(regions: Sequence[Region], grid: Grid) -> tuple[Indices, Array, Indices]:
    """The flat number of each cell that a region meets, the share inside, and that region.

    They are in the order of the regions, which must have edges and lie within the grid.
    """
    owner = np.arange(len(regions)).repeat([len(region.starts) for region in regions])
    starts, ends = (
        np.clip((np.concatenate(points) - grid.start) / grid.step + 0.5, 0, grid.counts)
        for points in ([r.starts for r in regions], [r.ends for r in regions])
    )
    centroids, shares, owner = lattice_pieces(starts, ends, owner, np.ones(len(regions)))
    column, row = np.minimum(centroids, np.subtract(grid.counts, 1)).astype(np.intp).T
    order = np.argsort(owner, kind="stable")
    return (row * grid.counts[0] + column)[order], shares[order], owner[order]
