"""Regions of targets, scattered or on a grid: their frames, their probes and their halves."""

from __future__ import annotations

from functools import cache
from typing import Callable, NamedTuple, Protocol

import numpy as np

from .._arrays import Array, Indices, Mask, squared_distances
from ..geometry import Tree, thin
from ..linalg import eigh
from . import _tuning as tuning
from ._stacks import squares


class Enclosure(NamedTuple):
    """A stack of boxes around regions. Their `axes` are columns, or None if they are upright."""

    centre: Array
    half: Array
    axes: Array | None

    @classmethod
    def around(cls, points: Array, starts: Indices, turned: bool) -> Enclosure:
        """For runs of points: upright, or along their principal axes where that is tighter."""

        def box(values: Array) -> tuple[Array, Array]:
            low, high = np.minimum.reduceat(values, starts), np.maximum.reduceat(values, starts)
            return (low + high) / 2, (high - low) / 2

        centre, half = box(points)
        if not turned:
            return cls(centre, half, None)
        counts = np.diff(starts, append=len(points))
        mean = np.add.reduceat(points, starts) / counts[:, None]
        offsets = points - mean.repeat(counts, axis=0)
        axes = eigh(np.add.reduceat(offsets[:, :, None] * offsets[:, None], starts))[1]
        shift, narrow = box(np.einsum("ni,nij->nj", offsets, axes.repeat(counts, axis=0)))
        margin = half.max(axis=1, keepdims=True) / 4
        tight = (narrow + margin).prod(axis=1) < (half + margin).prod(axis=1)
        centre[tight] = (mean + np.einsum("nij,nj->ni", axes, shift))[tight]
        half[tight], axes[~tight] = narrow[tight], np.eye(points.shape[1])
        return cls(centre, half, axes)

    def take(self, rows: Indices) -> Enclosure:
        """Some of the boxes."""
        axes = None if self.axes is None else self.axes.take(rows, 0)
        return Enclosure(self.centre.take(rows, 0), self.half.take(rows, 0), axes)

    def distances(self, points: Array) -> Array:
        """From each box to its own row of points."""
        return np.sqrt(squares(np.maximum(np.abs(self._local(points)) - self.half[:, None], 0)))

    def nearest(self, points: Array) -> Array:
        """The offsets of the places in each box that are nearest to its row of points."""
        return self.offsets(np.clip(self._local(points), -self.half[:, None], self.half[:, None]))

    def offsets(self, local: Array) -> Array:
        """From the centres, for rows of coordinates along the boxes' axes."""
        return local if self.axes is None else np.einsum("bnj,bij->bni", local, self.axes)

    def _local(self, points: Array) -> Array:
        offsets = points - self.centre[:, None]
        return offsets if self.axes is None else np.einsum("bni,bij->bnj", offsets, self.axes)


class Regions(Protocol):
    """Sets of targets, each a row of `root`'s form."""

    root: Indices

    def samples(self, regions: Indices) -> tuple[Array, Indices]:
        """Points that span each region, one run after another, and the start of each run."""

    def probes(self, regions: Indices, frames: Enclosure) -> tuple[Array, Indices, Mask]:
        """Rows of targets at which to measure errors, their counts, and if they are all targets."""

    def halves(self, regions: Indices) -> Indices:
        """Two parts of each region."""

    def divisible(self, regions: Indices) -> Mask:
        """Which regions hold more than one target."""


@cache
def _lattice(steps: tuple[int, ...]) -> tuple[Array, Mask]:
    """A lattice in the unit cube, and which of its nodes are on the border or half as dense."""
    nodes, last = np.array(list(np.ndindex(*np.add(steps, 1)))), np.array(steps)
    chosen = (((nodes == 0) | (nodes == last)) & (last > 0)).any(axis=1)
    chosen |= ((nodes % 2 == 1) | (last == 0)).all(axis=1)
    return np.where(last, nodes / np.maximum(last, 1), 0.5), chosen


class PointRegions:
    """Runs of scattered points, as rows (first, past the last) of `tree`."""

    def __init__(self, points: Array) -> None:
        self.tree = Tree(points)
        self.root = self.tree.root.T

    def samples(self, regions: Indices) -> tuple[Array, Indices]:
        counts = regions[:, 1] - regions[:, 0]
        starts = np.cumsum(counts) - counts
        rows = np.arange(counts.sum()) + (regions[:, 0] - starts).repeat(counts)
        return self.tree.points.take(rows, 0), starts

    def probes(self, regions: Indices, frames: Enclosure) -> tuple[Array, Indices, Mask]:
        points, counts = self.tree.points, regions[:, 1] - regions[:, 0]
        whole, chosen = counts <= tuning.PROBES_PER_AXIS**2, {}
        for row in np.flatnonzero(~whole):
            chosen[row] = self._spread(np.arange(*regions[row]), frames.take(np.array([row])))
            counts[row] = len(chosen[row])
        rows = regions[:, :1] + np.minimum(np.arange(counts.max()), counts[:, None] - 1)
        for row, own in chosen.items():
            rows[row] = np.resize(own, rows.shape[1])
        return points[rows], counts, whole

    def _spread(self, rows: Indices, frame: Enclosure) -> Indices:
        """Those nearest to the nodes of a lattice."""
        steps = np.rint((tuning.PROBES_PER_AXIS - 1) * frame.half[0] / (frame.half.max() or 1.0))
        if np.count_nonzero(steps) > 3:
            return thin(rows, tuning.PROBES_PER_AXIS**3)
        shares, chosen = _lattice(tuple(steps.astype(int).tolist()))
        places = frame.centre + frame.offsets(((2 * shares[chosen] - 1) * frame.half)[None])[0]
        return rows[np.unique(squared_distances(places, self.tree.points[rows]).argmin(axis=1))]

    def halves(self, regions: Indices) -> Indices:
        return self.tree.split(regions.T).T

    def divisible(self, regions: Indices) -> Mask:
        return regions[:, 1] - regions[:, 0] > 1


class CellRegions:
    """Windows of an array, as rows (first cell, last cell). `place` takes flat cell numbers."""

    def __init__(self, shape: tuple[int, ...], place: Callable[[Indices], Array]) -> None:
        self._shape, self._place = shape, place
        self.root = np.array([[[0] * len(shape), np.subtract(shape, 1)]])
        self._steps = (tuning.PROBES_PER_AXIS - 1 if len(shape) < 4 else 2,) * len(shape)
        self._shares, self._probed = _lattice(self._steps)
        self._few = _lattice((2,) * len(shape))[0]  # enough to tell a window's longest side

    def _at(self, regions: Indices, shares: Array) -> Array:
        first, last = regions[:, :1], regions[:, 1:]
        cells = np.rint(first + shares * (last - first)).astype(np.intp)
        numbers = np.ravel_multi_index(tuple(np.moveaxis(cells, -1, 0)), self._shape)
        return self._place(numbers.ravel()).reshape(*numbers.shape, -1)

    def samples(self, regions: Indices) -> tuple[Array, Indices]:
        points = self._at(regions, self._shares)
        return points.reshape(-1, points.shape[2]), np.arange(len(regions)) * len(self._shares)

    def probes(self, regions: Indices, frames: Enclosure) -> tuple[Array, Indices, Mask]:
        points = self._at(regions, self._shares[self._probed])
        return points, np.full(len(regions), points.shape[1]), ~self.divisible(regions)

    def halves(self, regions: Indices) -> Indices:
        rows = np.arange(len(regions))
        points = self._at(regions, self._few).reshape(len(rows), *[3] * len(self._shape), -1)
        steps = (np.diff(points, axis=1 + axis) for axis in range(len(self._shape)))
        sides = np.array([squares(step.reshape(len(rows), -1)) for step in steps])
        axis = np.where(regions[:, 1] > regions[:, 0], sides.T, -1).argmax(axis=1)
        halves, middle = regions.repeat(2, axis=0), regions[rows, :, axis].sum(axis=1) // 2
        halves[2 * rows, 1, axis], halves[2 * rows + 1, 0, axis] = middle, middle + 1
        return halves

    def divisible(self, regions: Indices) -> Mask:
        return (regions[:, 1] - regions[:, 0]).max(axis=1) > 0
