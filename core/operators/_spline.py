"""B-spline stencils, which carry values between scattered points and a lattice.

With the lattice covariance divided by the splines' own spectrum they interpolate, as in smooth
particle-mesh Ewald sums, and are far more accurate than Lagrange stencils of the same width.
"""

from __future__ import annotations

import math
from functools import cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from .._arrays import Array, Indices, pieces
from .._grid import Grid
from .._sparse import csr
from ..linalg import Banded, product

_CACHED = 2**18  # lattice values gathered at a time


@cache
def _pieces(order: int) -> Array:
    """Row j holds the coefficient of t^j in the weight of each node, t being the fraction."""
    table = [
        [
            sum(
                (-1) ** k * math.comb(order, k) * (order - 1 - node - k) ** (order - 1 - j)
                for k in range(order - node)
            )
            * math.comb(order - 1, j)
            for node in range(order)
        ]
        for j in range(order)
    ]
    return np.array(table, dtype=float) / math.factorial(order - 1)


def stencil(position: Array, order: int) -> tuple[Indices, Array]:
    """The first node, and the weights of `order` nodes, for positions in lattice steps."""
    cell = np.floor(position)
    fraction, powers = position - cell, np.ones((order, len(cell)))
    for power in range(1, order):
        np.multiply(powers[power - 1], fraction, out=powers[power])
    return cell.astype(np.intp) - (order // 2 - 1), product(powers.T, _pieces(order))


def spline_spectrum(size: int, order: int) -> Array:
    """The discrete Fourier transform of the spline sampled at the nodes."""
    offsets = np.arange(order) - (order // 2 - 1)
    return np.cos(2 * np.pi / size * np.outer(np.arange(size), offsets)) @ _pieces(order)[0]


class Stencils:
    """Interpolation from a lattice to points, and its transpose, which spreads weights.

    Both work on `window`, the part of the lattice that the points touch. One more axis, the last,
    may hold several sets of values.
    """

    def __init__(self, lattice: Grid, points: Array, order: int, precision: type = float) -> None:
        count = len(points)
        first: Indices = np.zeros(count, np.int32)
        offsets: Indices = np.zeros(1, np.int32)
        weights: Array = np.ones((count, 1), precision)
        window = []
        for axis in reversed(range(points.shape[1])):
            node, weight = stencil(
                (points[:, axis] - lattice.start[axis]) / lattice.step[axis], order
            )
            low, high = int(node.min()), int(node.max()) + order
            window.append(slice(low, high))
            first = first * (high - low) + (node - low).astype(np.int32)
            offsets = (offsets[:, None] * (high - low) + np.arange(order, dtype=np.int32)).ravel()
            weights = np.einsum("ni,nj->nij", weights, weight.astype(precision)).reshape(count, -1)
        self.window = tuple(window)
        self._shape = tuple(part.stop - part.start for part in window)
        rows = np.arange(count + 1, dtype=np.int32) * len(offsets)
        self._matrix = csr(
            (weights.ravel(), (first[:, None] + offsets).ravel(), rows),
            shape=(count, math.prod(self._shape)),
        )

    def interpolate(self, nodes: Array) -> Array:
        """Values at the points, from those on the whole lattice."""
        return self._matrix @ nodes[self.window].reshape(-1, *nodes.shape[len(self.window) :])

    def spread(self, weights: Array) -> Array:
        """The points' weights, on the window."""
        return (self._matrix.T @ weights).reshape(self._shape + weights.shape[1:])


def interpolate_to_points(lattice: Grid, nodes: Array, points: Array, order: int) -> Array:
    """Values at points, one axis at a time. For a single use, this spares forming `Stencils`."""
    blocks = sliding_window_view(nodes, (order,) * nodes.ndim)
    values = np.empty(len(points))
    for rows in pieces(len(points), _CACHED // order**nodes.ndim):
        positions = ((points[rows] - lattice.start) / lattice.step).T[::-1]
        firsts, weights = zip(*(stencil(position, order) for position in positions))
        block = blocks[firsts]
        for weight in weights:
            block = np.einsum("nij,ni->nj", block.reshape(len(weight), order, -1), weight)
        values[rows] = block[:, 0]
    return values


def interpolate_to_grid(lattice: Grid, nodes: Array, grid: Grid, order: int) -> Array:
    """Values on a grid from those on a lattice that covers it, one axis at a time."""
    stencils = [
        stencil((centres - start) / step, order)
        for centres, start, step in zip(grid.axes(), lattice.start, lattice.step)
    ][::-1]
    nodes = nodes[tuple(slice(first.min(), first.max() + order) for first, _ in stencils)]
    # The last axis goes first, while the array is small, since it needs two transposes.
    for axis in reversed(range(nodes.ndim)):
        first, weights = stencils[axis]
        columns = (first - first.min())[:, None] + np.arange(order)
        matrix = csr((weights.ravel(), columns.ravel(), np.arange(len(first) + 1) * order))
        nodes = Banded(matrix).along(nodes, axis)
    return nodes
