"""Fills a grid with a function that is smooth except at sites, from few evaluations.

The stride between known cells is halved again and again. A new cell is evaluated if it is near a
site, for its stride, and otherwise interpolated by a cubic.
"""

from __future__ import annotations

import math
from typing import Callable

import numpy as np

from .._arrays import Array, Mask, pieces
from .._grid import Grid
from ..covariance import Model
from ..geometry import inside
from ._clusters import smoothness, variogram

_WIDEST = 32


def sample_grid(
    function: Callable[[Array], Array], model: Model, sites: Array, grid: Grid, keep: Mask | None
) -> Array:
    """`function` maps (n, d) points to (channels, n); the result is (channels, *grid.shape)."""
    cell = float(np.linalg.norm(model.metric(len(grid.step)) * grid.step, axis=0).max())
    shortest = min(structure.range for structure in model.structures)
    widest = min(_WIDEST, shortest / 10 / cell, (min(grid.counts) - 1) / 3)
    levels = _levels(grid, int(math.log2(max(widest, 1))))
    wanted = [np.ones(levels[0].shape, dtype=bool)]
    for level in levels[1:]:
        stride = level.step[0] / grid.step[0]
        near = _near_sites(model, sites, level, _radius(model, 2 * stride * cell))
        for axis in range(near.ndim):  # the one-sided cubics at the border reach farther
            lines = np.moveaxis(near, axis, 0)
            lines[1], lines[-2] = lines[:7].any(axis=0), lines[-7:].any(axis=0)
        near[(slice(None, None, 2),) * near.ndim] = False
        wanted.append(near)
    cells = tuple(slice(count) for count in grid.shape)
    if keep is not None:
        wanted[-1][cells] &= keep
    indices = [np.flatnonzero(mask) for mask in wanted]
    exact = function(np.concatenate([_points(g, index) for g, index in zip(levels, indices)]))
    values = np.zeros((len(exact), *levels[0].shape), exact.dtype)
    found = np.split(exact, np.cumsum([len(index) for index in indices[:-1]]), axis=1)
    for depth, (index, part) in enumerate(zip(indices, found)):
        for axis in reversed(range(1, values.ndim)) if depth else ():
            values = _halve_stride(values, axis)
        for channel, new in zip(values, part):
            channel.put(index, new)
    return values[(slice(None), *cells)]


def _levels(grid: Grid, halvings: int) -> list[Grid]:
    """Grids from the widest stride down to single cells, all with the same corners."""
    spans = -(-np.subtract(grid.counts, 1) // 2**halvings) * 2**halvings
    strides = [2**power for power in range(halvings, -1, -1)]
    return [Grid(grid.start, np.multiply(grid.step, s), spans // s + 1) for s in strides]


def _radius(model: Model, step: float) -> float:
    """How far from a site a cubic through nodes `step` apart misses the dip in the variance."""
    change = float(variogram(model, step))
    depth = change / (model.nugget + change) if change else 0.0
    # Fitted to keep the error under 1%. Around precise sites a smooth field's variance rises as a
    # high power of the distance, which takes more room.
    steps = 3.0 * depth**0.45 + 2.5 * depth**4 * (smoothness(model, 2 * step) > 0.3)
    return float(steps * step) if depth > 0.012 else 0.0


def _near_sites(model: Model, sites: Array, grid: Grid, radius: float) -> Mask:
    metric = model.metric(len(grid.step)) * grid.step
    reach = radius * np.linalg.norm(np.linalg.inv(metric), axis=1)
    patch = (2 * reach).astype(int) + 1
    # A border as wide as a patch saves clipping each one.
    near = np.zeros(tuple(np.add(grid.counts, 2 * patch)[::-1]), dtype=bool)
    places = (sites - grid.start) / grid.step
    places = (
        places[inside(places, -reach, np.add(grid.counts, reach - 1))] if radius else places[:0]
    )
    first, offsets = np.ceil(places - reach), Grid(0 * patch, 0 * patch + 1, patch).points()
    strides = np.cumprod((1, *near.shape[:0:-1]))
    corners, cells = ((first + patch) @ strides).astype(int), (offsets @ strides).astype(int)
    a, b = (places - first) @ metric.T, offsets @ metric.T
    for rows in pieces(len(places), 2**17 // len(offsets)):
        room = radius**2 - (a[rows] ** 2).sum(axis=1, keepdims=True)
        near.put(
            (corners[rows, None] + cells)[(b**2).sum(axis=1) - 2 * a[rows] @ b.T <= room], True
        )
    return near[tuple(slice(size, -size) for size in patch[::-1])]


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
