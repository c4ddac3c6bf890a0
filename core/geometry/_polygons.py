"""Cuts polygons into cells, each with its exact area and centroid."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._arrays import Array, Indices, as_points, bounds

Polygon = Sequence[Array]  # the shell, then the holes


class Cells(NamedTuple):
    """Centroids, and areas in the coordinates where the model is isotropic."""

    points: Array
    areas: Array

    @property
    def weights(self) -> Array:
        """The share of each cell."""
        return self.areas / self.areas.sum()


class _Part:
    """One polygon, turned so that its long axis lies along x."""

    def __init__(self, rings: Polygon, metric: Array) -> None:
        self.origin = rings[0][0]
        shell = (rings[0] - self.origin) @ metric.T
        along = np.diff(shell, axis=0, append=shell[:1])
        # The mean direction of the edges, modulo a right angle: a rectangle gets whole cells.
        edges = along[:, 0] + 1j * along[:, 1]
        angle = np.angle(np.sum(np.abs(edges) * np.exp(4j * np.angle(edges)))) / 4
        cosine, sine = math.cos(angle), math.sin(angle)
        self.matrix = np.array([[cosine, sine], [-sine, cosine]]) @ metric
        turned = [(ring - self.origin) @ self.matrix.T for ring in rings]
        areas = [_signed_area(ring) for ring in turned]
        # The shell anticlockwise and the holes clockwise.
        turned = [
            r if (a > 0) == (k == 0) else r[::-1] for k, (r, a) in enumerate(zip(turned, areas))
        ]
        self.starts = np.concatenate(turned)
        self.ends = np.concatenate([np.roll(ring, -1, axis=0) for ring in turned])
        self.low, high = bounds(self.starts)
        self.extent = high - self.low
        # From cells, so that both loops of a ring that crosses itself count.
        self.area = float(self.cells(self.extent.max() / 5).areas.sum())

    def cells(self, step: float) -> Cells:
        """The pieces of the polygon in a lattice of about this step that fits its box."""
        if self.extent.min() <= 1e-12 * self.extent.max():
            return Cells(np.empty((0, 2)), np.empty(0))
        counts = np.maximum(np.round(self.extent / step), 1)
        size = self.extent / counts
        centroids, areas = _clip((self.starts - self.low) / size, (self.ends - self.low) / size)
        points = (centroids * size + self.low) @ np.linalg.inv(self.matrix).T + self.origin
        return Cells(points, areas * size.prod())


class Shape:
    """The polygons of one feature. With no area, it stands for the mean of its vertices."""

    def __init__(self, polygons: Sequence[Polygon], metric: Array) -> None:
        checked = [[as_points(r, "polygon vertices", 2) for r in p if len(r)] for p in polygons]
        checked = [rings for rings in checked if rings]
        self._centre = np.concatenate([np.empty((0, 2)), *(rings[0] for rings in checked)])
        if checked:
            self._centre = self._centre.mean(axis=0, keepdims=True)
        self._parts = [part for part in (_Part(r, metric) for r in checked) if part.area > 0]
        self.is_empty = not checked
        self.area = sum(part.area for part in self._parts)

    def step_for(self, count: float) -> float:
        """The side of the cells when there are about `count` of them."""
        longest = max((part.extent.max() for part in self._parts), default=1.0)
        return max(math.sqrt(self.area / count), float(longest) / count)

    def cells(self, step: float) -> Cells:
        """The shape in cells of about this side."""
        found = [cells for cells in (part.cells(step) for part in self._parts) if len(cells.areas)]
        if not found:
            return Cells(self._centre, np.full(len(self._centre), 1e-300))
        points, areas = zip(*found)
        return Cells(np.concatenate(points), np.concatenate(areas))


def _signed_area(ring: Array) -> float:
    x, y = (ring - ring[0]).T
    return float(np.sum(x[:-1] * y[1:] - x[1:] * y[:-1])) / 2


def _ranges(counts: Indices) -> tuple[Indices, Indices]:
    item = np.repeat(np.arange(len(counts)), counts)
    return item, np.arange(len(item)) - (np.cumsum(counts) - counts)[item]


def _cut(starts: Array, ends: Array) -> tuple[Array, Array]:
    """The edges, cut wherever they cross a line of the unit lattice."""
    edges, shares = [np.arange(len(starts))], [np.zeros(len(starts))]
    for a, b in zip(starts.T, ends.T):
        first = np.floor(np.minimum(a, b)) + 1
        edge, offset = _ranges(np.maximum(np.ceil(np.maximum(a, b)) - first, 0).astype(int))
        edges.append(edge)
        shares.append((first[edge] + offset - a[edge]) / (b - a)[edge])
    edge, share = np.concatenate(edges), np.concatenate(shares)
    order = np.lexsort((share, edge))
    edge, share = edge[order], share[order]
    following = np.where(np.diff(edge, append=-1) == 0, np.roll(share, -1), 1.0)
    origin, along = starts[edge], (ends - starts)[edge]
    return origin + share[:, None] * along, origin + following[:, None] * along


def _clip(starts: Array, ends: Array) -> tuple[Array, Array]:
    """Centroid and area of the polygon in each unit cell that it meets, by Green's theorem.

    A piece of edge counts for its own cell, and in full for every cell to its left.
    """
    starts, ends = _cut(starts, ends)
    corner = np.maximum(np.floor((starts + ends) / 2), 0)
    (x, y), (dx, dy) = ((starts + ends) / 2 - corner).T, (ends - starts).T
    width = int(corner[:, 0].max()) + 1
    keys, cell = np.unique((corner @ [1, width]).astype(np.int64), return_inverse=True)
    terms = x, (x * x + dx * dx / 12) / 2, x * y + dx * dy / 12, 1.0, y
    sums = np.array([np.bincount(cell, term * dy) for term in terms], dtype=float)
    area, moment_x, moment_y, rise, lever = sums
    cover, cover_y = -np.cumsum(rise), -np.cumsum(lever)
    area, moment_x, moment_y = area + cover, moment_x + cover / 2, moment_y + cover_y
    kept = np.abs(area) > 1e-9 * np.abs(area).max(initial=1e-3)
    inner = np.clip(np.column_stack([moment_x[kept], moment_y[kept]]) / area[kept, None], 0, 1)
    before, offset = _ranges(np.where(np.abs(cover[:-1]) > 0.5, np.diff(keys) - 1, 0))
    keys = np.concatenate([keys[kept], keys[before] + offset + 1])
    inner = np.concatenate([inner, np.full((len(before), 2), 0.5)])
    areas = np.concatenate([np.abs(area[kept]), np.ones(len(before))])
    return np.column_stack([keys % width, keys // width]) + inner, areas
