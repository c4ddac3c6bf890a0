"""The coarsest lattice that holds a raster's known cells, and its shape on the ground."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._arrays import Array, Indices
from .._grid import Grid
from ..linalg import lstsq


class Phases(NamedTuple):
    """Along one axis, the node before each output cell, and which of `shifts` it lies past."""

    nodes: Indices
    phase: Indices
    shifts: Array


class Lattice:
    """Sites that are the centres of some `cells` of a grid, numbered as in a flattened array.

    `axes` holds, a row for each array axis, the mean offset from a node to the next in the sites'
    coordinates. `misfit` is how far a site lies from that regular lattice, at most, in steps.
    """

    def __init__(self, grid: Grid, cells: Indices, sites: Array) -> None:
        places, window = [], []
        for index in np.unravel_index(cells, grid.shape):
            used = np.flatnonzero(np.bincount(index))
            stride = int(np.gcd.reduce(used - used[0])) or 1
            places.append((index - used[0]) // stride)
            window.append(slice(used[0], used[-1] + 1, stride))
        self.grid = grid.window(window)
        self.nodes = np.ravel_multi_index(places, self.grid.shape)
        self.known = np.zeros(self.grid.shape, dtype=bool)
        self.known.flat[self.nodes] = True
        sample = slice(None, None, len(cells) // 20_000 + 1)
        steps, points = np.column_stack([p[sample] for p in places]), sites[sample] - sites[0]
        steps = steps - steps.mean(axis=0)
        points = points - points.mean(axis=0)
        # Sites on one line leave an axis open; the grid's own step then stands in for it.
        own = np.diag(self.grid.step)[::-1]
        self.axes = own + lstsq(steps, points - steps @ own, rcond=1e-9)
        misses = np.abs(points - steps @ self.axes).max()
        self.misfit = float(misses / np.linalg.norm(self.axes, axis=1).min())

    def inject(self, weights: Array) -> Array:
        """The whole lattice, with the sites' weights and zeros in the gaps."""
        nodes = np.zeros(self.known.size)
        nodes[self.nodes] = weights
        return nodes.reshape(self.known.shape)

    def phases(self, output: Grid) -> list[Phases]:
        """Where the cells of another grid lie between the nodes, for each array axis."""
        found = []
        for centres, start, step in zip(output.axes(), self.grid.start, self.grid.step):
            places = (centres - start) / step
            nodes = np.floor(places + 1e-6)
            # Rounded so that equal shifts are found equal, and off the halves that refining gives.
            keys = np.floor((places - nodes) * 9973 + 0.37)
            _, first, index = np.unique(keys, return_index=True, return_inverse=True)
            found.append(Phases(nodes.astype(int), index, np.maximum(places - nodes, 0)[first]))
        return found[::-1]


def cell_offset(grid: Grid, other: Grid) -> Indices | None:
    """The array index in `grid` of the other's first cell, or None if their cells differ."""
    offset = np.subtract(other.start, grid.start) / grid.step
    if np.allclose(other.step, grid.step, 1e-9, 0) and np.allclose(offset, offset.round(), 0, 1e-4):
        return offset.round().astype(int)[::-1]
    return None
