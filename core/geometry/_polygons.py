"""Cuts polygons into cells, each with its exact area and centroid."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Callable

import numpy as np

from .._arrays import Array, Indices, as_points
from .._message import Message

Polygon = Sequence[Array]  # the shell, then the holes


class Shapes:
    """Features, each a list of polygons, which are cut all at once.

    `metric` makes the model isotropic: a matrix, or a function that gives one for each of some
    points. A feature with no area stands for the mean of its vertices.
    """

    def __init__(
        self, features: Sequence[Sequence[Polygon]], metric: Array | Callable[[Array], Array]
    ) -> None:
        parts = [(k, [r for r in p if len(r)]) for k, f in enumerate(features) for p in f]
        parts = [(k, rings) for k, rings in parts if rings]
        rings = [
            as_points(ring, Message("polygon vertices"), 2) for _, own in parts for ring in own
        ]
        self._feature = np.array([k for k, _ in parts], dtype=np.intp)
        self.present = np.bincount(self._feature, minlength=len(features)) > 0
        self.areas, self._longest = np.zeros((2, len(features)))
        if not parts:
            return
        part_of_ring, number = _ranges(np.array([len(own) for _, own in parts]))
        lengths = np.array([len(ring) for ring in rings])
        ring, place = _ranges(lengths)
        part, vertices = part_of_ring[ring], np.concatenate(rings)
        following = np.arange(len(ring)) - place + (place + 1) % lengths[ring]
        self._edges = np.bincount(part)
        self._first = np.cumsum(self._edges) - self._edges
        origins, on_shell = vertices[self._first], number[ring] == 0
        offsets = vertices - origins[part]
        middles = origins + np.add.reduceat(offsets, self._first) / self._edges[:, None]
        metrics = metric(middles) if callable(metric) else np.tile(metric, (len(parts), 1, 1))
        matrices = _aligned(metrics, offsets[following] - offsets, part, on_shell)
        starts = _apply(matrices[part], offsets)
        ends = starts[following]
        # Shells anticlockwise and holes clockwise.
        signed = np.bincount(ring, starts[:, 0] * ends[:, 1] - starts[:, 1] * ends[:, 0])
        backwards = ((signed > 0) != (number == 0))[ring, None]
        low = np.minimum.reduceat(starts, self._first)
        self._starts = np.where(backwards, ends, starts) - low[part]
        self._ends = np.where(backwards, starts, ends) - low[part]
        self._extent = np.maximum.reduceat(starts, self._first) - low
        self._back = _inverse(matrices)
        self._corner = origins + _apply(self._back, low)
        owner, longest = self._feature[part[on_shell]], self._extent.max(axis=1)
        sums = [np.bincount(owner, column, len(features)) for column in vertices[on_shell].T]
        self._centres = np.column_stack(sums) / np.maximum(
            np.bincount(owner, minlength=len(features)), 1
        ).reshape(-1, 1)
        # From cells, so that both loops of a ring that crosses itself count.
        self._solid = self._extent.min(axis=1) > 1e-12 * longest
        solid = np.flatnonzero(self._solid)
        _, areas, of_part = self._cut(solid, longest[solid] / 5)
        self.areas = np.bincount(self._feature[of_part], areas, len(features)).astype(float)
        np.maximum.at(self._longest, self._feature[solid], longest[solid])

    def steps_for(self, count: Array | float) -> Array:
        """The side of each feature's cells when there are about `count` of them."""
        return np.maximum(np.sqrt(self.areas / count), self._longest / count)

    def cut(self, rows: Indices, steps: Array) -> tuple[Array, Array, Indices]:
        """Centroids and areas of the cells of features that are present, in order of `rows`.

        The third result is each cell's index in `rows`.
        """
        index = np.full(len(self.present), -1)
        index[rows] = np.arange(len(rows))
        parts = np.flatnonzero(self._solid & (index[self._feature] >= 0))
        points, areas, part = self._cut(parts, steps[index[self._feature[parts]]])
        owner = index[self._feature[part]]
        flat = np.flatnonzero(np.bincount(owner, minlength=len(rows)) == 0)
        order = np.argsort(np.append(owner, flat), kind="stable")
        return (
            np.vstack([points, self._centres[rows[flat]]])[order],
            np.append(areas, np.full(len(flat), 1e-300))[order],
            np.append(owner, flat)[order],
        )

    def _cut(self, parts: Indices, steps: Array) -> tuple[Array, Array, Indices]:
        """The pieces of each part in a lattice of about its step that fits its box."""
        if not len(parts):
            return np.empty((0, 2)), np.empty(0), parts
        counts = np.maximum(np.round(self._extent[parts] / steps[:, None]), 1)
        size = self._extent[parts] / counts
        lattice, offset = _ranges(self._edges[parts])
        edges = self._first[parts][lattice] + offset
        starts, ends = self._starts[edges] / size[lattice], self._ends[edges] / size[lattice]
        centroids, areas, lattice = _clip(starts, ends, lattice, counts.astype(np.int64) + 1)
        part = parts[lattice]
        points = self._corner[part] + _apply(self._back[part], centroids * size[lattice])
        return points, areas * size.prod(axis=1)[lattice], part


def _apply(matrices: Array, vectors: Array) -> Array:
    return matrices[..., 0] * vectors[:, :1] + matrices[..., 1] * vectors[:, 1:]


def _inverse(matrices: Array) -> Array:
    a, b, c, d = matrices.reshape(-1, 4).T
    return (np.array([d, -b, -c, a]) / (a * d - b * c)).T.reshape(-1, 2, 2)


def _aligned(metrics: Array, edges: Array, part: Indices, counted: Array) -> Array:
    """The metrics, turned by the mean direction of the edges: a rectangle gets whole cells."""
    along = _apply(metrics[part], edges) @ [1, 1j]
    votes = counted * np.abs(along) * np.exp(4j * np.angle(along))
    angle = np.arctan2(np.bincount(part, votes.imag), np.bincount(part, votes.real)) / 4
    cosine, sine = np.cos(angle), np.sin(angle)
    return np.column_stack([cosine, sine, -sine, cosine]).reshape(-1, 2, 2) @ metrics


def _ranges(counts: Indices) -> tuple[Indices, Indices]:
    item = np.repeat(np.arange(len(counts)), counts)
    return item, np.arange(len(item)) - (np.cumsum(counts) - counts)[item]


def split_edges(starts: Array, ends: Array) -> tuple[Array, Array, Indices]:
    """The edges, cut wherever they cross a line of the unit lattice; and each piece's edge."""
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
    return origin + share[:, None] * along, origin + following[:, None] * along, edge


def _clip(
    starts: Array, ends: Array, lattice: Indices, sizes: Indices
) -> tuple[Array, Array, Indices]:
    """Centroid, area and lattice of each unit cell that a polygon meets, by Green's theorem.

    Each polygon has a lattice of its own, of `sizes` cells. A piece of edge counts for its own
    cell, and in full for every cell to its left.
    """
    starts, ends, edge = split_edges(starts, ends)
    lattice, first = lattice[edge], np.cumsum(sizes.prod(axis=1)) - sizes.prod(axis=1)
    corner = np.maximum(np.floor((starts + ends) / 2), 0)
    (x, y), (dx, dy) = ((starts + ends) / 2 - corner).T, (ends - starts).T
    column, row = corner.astype(np.int64).T
    keys, cell = np.unique(first[lattice] + row * sizes[lattice, 0] + column, return_inverse=True)
    terms = x, (x * x + dx * dx / 12) / 2, x * y + dx * dy / 12, 1.0, y
    sums = np.array([np.bincount(cell, term * dy) for term in terms], dtype=float)
    area, moment_x, moment_y, rise, lever = sums
    cover, cover_y = -np.cumsum(rise), -np.cumsum(lever)
    area, moment_x, moment_y = area + cover, moment_x + cover / 2, moment_y + cover_y
    kept = np.abs(area) > 1e-10
    inner = np.clip(np.column_stack([moment_x[kept], moment_y[kept]]) / area[kept, None], 0, 1)
    before, offset = _ranges(np.where(np.abs(cover[:-1]) > 0.5, np.diff(keys) - 1, 0))
    keys = np.concatenate([keys[kept], keys[before] + offset + 1])
    inner = np.concatenate([inner, np.full((len(before), 2), 0.5)])
    areas = np.concatenate([np.abs(area[kept]), np.ones(len(before))])
    lattice = np.searchsorted(first, keys, "right") - 1
    row, column = np.divmod(keys - first[lattice], sizes[lattice, 0])
    return np.column_stack([column, row]) + inner, areas, lattice


def lattice_pieces(
    starts: Array, ends: Array, owners: Indices, scales: Array
) -> tuple[Array, Array, Indices]:
    """Centroid, area and owner of the pieces of polygons in lattices through the origin.

    The edges run anticlockwise round shells. Each owner's lattice has `scales` cells to a unit.
    """
    if not len(owners):
        return np.empty((0, 2)), np.empty(0), owners
    starts, ends = starts * scales[owners, None], ends * scales[owners, None]
    present, first, lattice = np.unique(owners, return_index=True, return_inverse=True)
    low = np.floor(np.minimum.reduceat(starts, first))
    sizes = (np.maximum.reduceat(starts, first) - low).astype(np.int64) + 2
    centroids, areas, lattice = _clip(starts - low[lattice], ends - low[lattice], lattice, sizes)
    scale = scales[present][lattice]
    return (centroids + low[lattice]) / scale[:, None], areas / scale**2, present[lattice]


def densified(ring: Array) -> Array:
    """The ring with no edge over a fiftieth of it, since a straight edge curves in another CRS."""
    if len(ring) < 2 or not np.isfinite(ring).all():
        return ring
    along = np.append(0, np.cumsum(np.hypot(*np.diff(ring, axis=0).T)))
    marks = np.union1d(along, np.linspace(0, along[-1], 51))
    return np.column_stack([np.interp(marks, along, column) for column in ring.T])
