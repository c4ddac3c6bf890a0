"""What cubes still use of the earlier interpolator."""

from __future__ import annotations

import numpy as np

from .._arrays import Array
from .._grid import Grid


def _levels(grid: Grid, halvings: int) -> list[Grid]:
    """Grids from the widest stride down to single cells, all with the same corners."""
    spans = -(-np.subtract(grid.counts, 1) // 2**halvings) * 2**halvings
    strides = [2**power for power in range(halvings, -1, -1)]
    return [Grid(grid.start, np.multiply(grid.step, s), spans // s + 1) for s in strides]


def _points(grid: Grid, index: Array) -> Array:
    places = np.unravel_index(index, grid.shape)[::-1]
    return np.column_stack([axis[place] for axis, place in zip(grid.axes(), places)])


def _halve_stride(values: Array, axis: int) -> Array:
    """Put a cubic's midpoint between every two nodes along an axis."""
    shape = list(values.shape)
    shape[axis] = 2 * shape[axis] - 1
    result = np.empty(shape, values.dtype)
    old, new = np.moveaxis(values, axis, 0), np.moveaxis(result, axis, 0)
    new[::2] = old
    middle = old[1:-2] + old[2:-1]
    middle *= 9
    middle -= old[:-3]
    middle -= old[3:]
    np.multiply(middle, 1 / 16, out=new[3:-3:2])
    new[1] = (5 * old[0] + 15 * old[1] - 5 * old[2] + old[3]) / 16
    new[-2] = (5 * old[-1] + 15 * old[-2] - 5 * old[-3] + old[-4]) / 16
    return result
