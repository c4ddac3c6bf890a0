"""The estimate on the lattice's own cells, by one FFT convolution (Fritz et al. 2007, eq. 17)."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._arrays import Array
from .._grid import Grid


@dataclass(frozen=True)
class LatticeField:
    """Sums of weights times covariances at a grid's cells, in the role of the TT-FFT `Field`."""

    grid: Grid
    sums: Array
    description: str = "exact FFT sums on the raster's own cells"
    error: float = 0.0

    def part(self, low: Array, high: Array) -> LatticeField:
        """Only the cells in a box."""
        corners = self._indices(np.array([low, high]))
        window = tuple(slice(axis.min(), axis.max() + 1) for axis in corners)
        return LatticeField(self.grid.window(window), self.sums[window])

    def at(self, points: Array) -> Array:
        """The sums at some of the cell centres."""
        return self.sums[self._indices(points)]

    def on_grid(self, grid: Grid) -> Array:
        """The sums in a window of the grid."""
        return self.part(*grid.bounds()).sums.copy()

    def _indices(self, points: Array) -> tuple[Array, ...]:
        return tuple(np.rint((points - self.grid.start) / self.grid.step).astype(np.intp).T[::-1])
