"""Halves the targets into regions until each has few boxes of sites in or just around it."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cache
from typing import Callable, NamedTuple, Protocol

import numpy as np
from scipy.spatial.distance import cdist

from .._arrays import Array, Indices, Mask
from .._threads import checkpoint
from ..geometry import Tree, thin
from ..linalg import eigh
from . import _tuning as tuning
from ._pools import Pools, lengths


class Regions(Protocol):
    """Sets of targets, each a row of `root`'s form."""

    root: Indices

    def samples(self, regions: Indices) -> tuple[Array, Indices]:
        """Points that span each region, one run after another, and the start of each run."""

    def probes(self, samples: Array, frame: Enclosure) -> tuple[Array, float]:
        """The targets of one region at which to measure errors, and how far apart they may be."""

    def halves(self, regions: Indices) -> Indices:
        """Two parts of each region."""

    def divisible(self, regions: Indices) -> Mask:
        """Which regions hold more than one target."""


@cache
def _lattice(steps: tuple[int, ...]) -> tuple[Array, Array, Mask]:
    """A lattice in the unit cube; those of its nodes on the border or half as dense; their mask."""
    nodes, last = np.array(list(np.ndindex(*np.add(steps, 1)))), np.array(steps)
    chosen = (((nodes == 0) | (nodes == last)) & (last > 0)).any(axis=1)
    chosen |= ((nodes % 2 == 1) | (last == 0)).all(axis=1)
    shares = np.where(last, nodes / np.maximum(last, 1), 0.5)
    return shares, shares[chosen], chosen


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

    def probes(self, samples: Array, frame: Enclosure) -> tuple[Array, float]:
        if len(samples) <= tuning.PROBES_PER_AXIS**2:
            return samples, 0.0
        steps = np.rint((tuning.PROBES_PER_AXIS - 1) * frame.half / (frame.half.max() or 1.0))
        if np.count_nonzero(steps) > 3:
            return thin(samples, 2 * tuning.PROBES_PER_AXIS**3), float(frame.half.max())
        shares = _lattice(tuple(steps.astype(int).tolist()))[1]
        places = frame.placed((2 * shares - 1) * frame.half)
        return samples[
            np.unique(cdist(places, samples, "sqeuclidean").argmin(axis=1))
        ], frame.spacing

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
        self._shares, _, self._probed = _lattice(self._steps)

    def samples(self, regions: Indices) -> tuple[Array, Indices]:
        first, last = regions[:, :1], regions[:, 1:]
        cells = np.rint(first + self._shares * (last - first)).astype(np.intp)
        numbers = np.ravel_multi_index(tuple(np.moveaxis(cells, -1, 0)), self._shape)
        return self._place(numbers.ravel()), np.arange(len(regions)) * len(self._shares)

    def probes(self, samples: Array, frame: Enclosure) -> tuple[Array, float]:
        return samples[self._probed], frame.spacing

    def halves(self, regions: Indices) -> Indices:
        points, rows = self.samples(regions)[0], np.arange(len(regions))
        points = points.reshape(len(regions), *np.add(self._steps, 1), -1)
        steps = (np.diff(points, axis=1 + axis) for axis in range(len(self._shape)))
        sides = np.array([np.square(step).reshape(len(rows), -1).sum(axis=1) for step in steps])
        axis = np.where(regions[:, 1] > regions[:, 0], sides.T, -1).argmax(axis=1)
        halves, middle = regions.repeat(2, axis=0), regions[rows, :, axis].sum(axis=1) // 2
        halves[2 * rows, 1, axis], halves[2 * rows + 1, 0, axis] = middle, middle + 1
        return halves

    def divisible(self, regions: Indices) -> Mask:
        return (regions[:, 1] - regions[:, 0]).max(axis=1) > 0


class Enclosure(NamedTuple):
    """A box around a region, or a stack of them. Its `axes` are columns; None if not turned."""

    centre: Array
    half: Array
    axes: Array | None

    def take(self, rows: Indices | int) -> Enclosure:
        """Some of a stack."""
        axes = None if self.axes is None else self.axes.take(rows, 0)
        return Enclosure(self.centre.take(rows, 0), self.half.take(rows, 0), axes)

    def distances(self, points: Array) -> Array:
        """From each point to the box, or to its own box of the stack."""
        return lengths(np.maximum(np.abs(self._local(points)) - self.half, 0))

    def nearest(self, points: Array) -> Array:
        """The nearest place in the box to each point."""
        return self.placed(np.minimum(np.maximum(self._local(points), -self.half), self.half))

    @property
    def spacing(self) -> float:
        """Of the probes along the box's longest side."""
        return 2 * float(self.half.max()) / (tuning.PROBES_PER_AXIS - 1)

    def placed(self, local: Array) -> Array:
        """Points from their coordinates along the box's axes."""
        return self.centre + (local if self.axes is None else local @ self.axes.T)

    def _local(self, points: Array) -> Array:
        offsets = points - self.centre
        return offsets if self.axes is None else np.einsum("...i,...ij->...j", offsets, self.axes)


def _enclose(points: Array, starts: Indices, turned: bool) -> Enclosure:
    """Upright boxes around runs of points, or along their principal axes where that is tighter."""

    def box(values: Array) -> tuple[Array, Array]:
        low, high = np.minimum.reduceat(values, starts), np.maximum.reduceat(values, starts)
        return (low + high) / 2, (high - low) / 2

    centre, half = box(points)
    if not turned:
        return Enclosure(centre, half, None)
    counts = np.diff(starts, append=len(points))
    mean = np.add.reduceat(points, starts) / counts[:, None]
    offsets = points - mean.repeat(counts, axis=0)
    axes = eigh(np.add.reduceat(offsets[:, :, None] * offsets[:, None], starts))[1]
    shift, narrow = box(np.einsum("ni,nij->nj", offsets, axes.repeat(counts, axis=0)))
    margin = half.max(axis=1, keepdims=True) / 4
    tight = (narrow + margin).prod(axis=1) < (half + margin).prod(axis=1)
    centre[tight], half[tight] = (mean + np.einsum("nij,nj->ni", axes, shift))[tight], narrow[tight]
    axes[~tight] = np.eye(points.shape[1])
    return Enclosure(centre, half, axes)


class View(NamedTuple):
    """A region with its probes, and boxes that hold all the sites within its reach."""

    region: Indices
    probes: Array
    spacing: float
    frame: Enclosure
    boxes: Indices


def views(pools: Pools, targets: Regions, reach: float, turned: bool) -> Iterator[View]:
    """Views whose regions hold every target once."""
    regions = targets.root
    while len(regions):
        points, starts = targets.samples(regions)
        frames, ends = _enclose(points, starts, turned), np.append(starts[1:], len(points))
        owners, boxes, heavy = _descend(pools, frames, targets.divisible(regions), reach)
        edges = np.searchsorted(owners, np.arange(len(regions) + 1))
        for row in np.flatnonzero(~heavy).tolist():
            own = boxes[edges[row] : edges[row + 1]]
            frame = frames.take(row)
            probes = targets.probes(points[starts[row] : ends[row]], frame)
            yield View(regions[row], *probes, frame, own)
        regions = targets.halves(regions[heavy]) if heavy.any() else regions[:0]


def _descend(
    pools: Pools, frames: Enclosure, divisible: Mask, reach: float
) -> tuple[Indices, Indices, Mask]:
    """Pairs of a frame and a box that is clear of it, by frame; and which frames to halve."""
    count, sides = len(divisible), 2 * frames.half.max(axis=1)
    owners, boxes, found = np.arange(count), np.zeros(count, np.int32), []
    load, heavy = np.zeros(count), np.zeros(count, dtype=bool)
    limit = np.where(divisible, tuning.PATCH_BOXES * max(frames.half.shape[1] - 1, 1), np.inf)
    while len(boxes):
        checkpoint()
        distances = frames.take(owners).distances(pools.centres.take(boxes, 0))
        radii, side = pools.radii[boxes], sides[owners]
        felt, opened = distances - radii < reach, distances < pools.clearances[boxes]
        near, done = distances <= side / 8, felt & ~opened
        load += np.bincount(owners[near & done], minlength=count)
        heavy |= load + 2 * np.bincount(owners[near & opened], minlength=count) > limit
        wide = owners[near & done & (radii > 0) & (side > tuning.POOLED_PATCH_SIDE)]
        heavy[wide] = True
        found.append((owners[done], boxes[done]))
        opened &= felt & ~heavy[owners]
        owners, boxes = owners[opened].repeat(2), pools.split(boxes[opened])
    owners, boxes = map(np.concatenate, zip(*found))
    order = np.flatnonzero(~heavy[owners])
    order = order[np.argsort(owners[order], kind="stable")]
    return owners[order], boxes[order], heavy
