"""What random fields add up to over areas: their means, totals and areas above a threshold."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Callable

import numpy as np

from .._arrays import Array, Indices, Mask
from .._grid import Grid
from ..covariance import Support
from ..geometry import Region, lattice_pieces

CellAreas = Callable[[Indices], Array]  # of the cells with these numbers in the flattened grid


def cells_under(regions: Sequence[Region], grid: Grid, areas: CellAreas) -> Support:
    """For each region, the numbers of the cells that it covers, weighed by the area covered."""
    corner = np.subtract(grid.start, np.divide(grid.step, 2))
    owners = np.arange(len(regions)).repeat([len(region.starts) for region in regions])
    starts = (np.concatenate([region.starts for region in regions]) - corner) / grid.step
    ends = (np.concatenate([region.ends for region in regions]) - corner) / grid.step
    starts, ends, edges = _cropped(starts, ends, np.array(grid.counts))
    centres, shares, owners = lattice_pieces(starts, ends, owners[edges], np.ones(len(regions)))
    columns, rows = np.minimum(centres.astype(np.intp), np.subtract(grid.counts, 1)).T
    order = np.argsort(owners, kind="stable")
    cells = (rows * grid.counts[0] + columns)[order]
    last = np.searchsorted(owners[order], np.arange(len(regions) + 1))
    return Support(cells, np.minimum(shares[order], 1) * areas(cells), last)


def whole_map(grid: Grid, kept: Mask | None, areas: CellAreas) -> Support:
    """The same for one area of all the cells that are kept."""
    cells = np.arange(grid.size) if kept is None else np.flatnonzero(kept)
    return Support(cells, areas(cells), np.array([0, len(cells)]))


def _cropped(starts: Array, ends: Array, corner: Array) -> tuple[Array, Array, Indices]:
    """Edges with their parts outside a box from the origin pressed flat against its sides."""
    along = ends - starts
    with np.errstate(invalid="ignore", divide="ignore"):
        cuts = np.hstack([-starts / along, (corner - starts) / along])
    cuts = np.sort(np.clip(np.nan_to_num(cuts), 0, 1), axis=1)
    cuts = np.pad(cuts, ((0, 0), (1, 1)), constant_values=(0, 1))
    edges, part = np.nonzero(np.diff(cuts, axis=1))
    first, last = (starts[edges] + cuts[edges, part + n, None] * along[edges] for n in (0, 1))
    return np.clip(first, 0, corner), np.clip(last, 0, corner), edges


class FieldSums:
    """Sums fields over a `support` of cells whose weights are areas, but for cells without data.

    Each result has a row for each area and a column for each layer of the fields.
    """

    def __init__(self, support: Support, grid: Grid, threshold: float | None) -> None:
        self._support, self._size, self._threshold = support, grid.size, threshold
        self.areas = np.empty((len(support), 0))
        self.totals: list[Array] = []
        self.above: list[Array] = []

    def add(self, field: Array) -> None:
        """Count one more field. All have data in the same cells."""
        areas, totals, above = [], [], []
        for layer in field.reshape(-1, self._size):
            values = layer[self._support.points].astype(float)
            known = ~np.isnan(values)
            totals.append(self._support.sum(np.where(known, values, 0.0)))
            if not self.totals:
                areas.append(self._support.sum(known))
            if self._threshold is not None:
                above.append(self._support.sum(values > self._threshold))
        self.totals.append(np.column_stack(totals))
        if areas:
            self.areas = np.column_stack(areas)
        if above:
            self.above.append(np.column_stack(above))


def sample_points(samples: Array, probabilities: Sequence[float]) -> Array:
    """Quantiles along the first axis, below which a further sample falls with those probabilities.

    The kth lowest of n samples stands for k / (n + 1) (Hyndman and Fan, 1996, definition 6). The
    more usual (k - 1) / (n - 1) gives intervals that are too narrow.
    """
    count = len(samples)
    places = (np.multiply(probabilities, count + 1) - 1) / max(count - 1, 1)
    return np.quantile(samples, np.clip(places, 0, 1), axis=0)
