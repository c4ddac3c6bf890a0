"""Halves the targets into regions until each has few boxes of sites in or just around it."""

from __future__ import annotations

from functools import cache
from typing import Callable, NamedTuple, Protocol

import numpy as np

from .._arrays import Array, Indices, Mask, squared_distances
from .._threads import checkpoint
from ..geometry import Tree, thin
from ..linalg import eigh
from . import _tuning as tuning
from ._pools import Pools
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
        points = self._at(regions, self._shares).reshape(len(rows), *np.add(self._steps, 1), -1)
        steps = (np.diff(points, axis=1 + axis) for axis in range(len(self._shape)))
        sides = np.array([squares(step.reshape(len(rows), -1)) for step in steps])
        axis = np.where(regions[:, 1] > regions[:, 0], sides.T, -1).argmax(axis=1)
        halves, middle = regions.repeat(2, axis=0), regions[rows, :, axis].sum(axis=1) // 2
        halves[2 * rows, 1, axis], halves[2 * rows + 1, 0, axis] = middle, middle + 1
        return halves

    def divisible(self, regions: Indices) -> Mask:
        return (regions[:, 1] - regions[:, 0]).max(axis=1) > 0


class Views(NamedTuple):
    """Regions that hold every target once, each with boxes that hold all sites within its reach.

    `probes` are about the frames' centres, and at most `spacings` apart along the border.
    """

    regions: Indices
    frames: Enclosure
    boxes: list[Indices]
    probes: Array
    probe_counts: Indices
    spacings: Array


def views(pools: Pools, targets: Regions, reach: float, turned: bool, limit: int) -> Views:
    """The largest regions with at most `limit` boxes in or just around them."""
    regions, done = targets.root, []
    while len(regions):
        frames = Enclosure.around(*targets.samples(regions), turned)
        heavy = targets.divisible(regions) & _heavy(pools, frames, limit)
        done.append(regions[~heavy])
        regions = targets.halves(regions[heavy]) if heavy.any() else regions[:0]
    regions = np.concatenate(done)
    frames = Enclosure.around(*targets.samples(regions), turned)
    probes, counts, whole = targets.probes(regions, frames)
    spacings = 2 * frames.half.max(axis=1) / (tuning.PROBES_PER_AXIS - 1) * ~whole
    owners, boxes, distances = _first_views(pools, frames, reach)
    # A pooled box could hide between the probes, so the place nearest to it is probed too.
    close = np.flatnonzero((distances < spacings[owners]) & (pools.radii[boxes] > 0))
    tally = np.bincount(owners[close], minlength=len(regions))
    probes = probes - frames.centre[:, None]
    if len(close):
        extra = np.arange(tuning.EXTRA_PROBES) * np.maximum(tally[:, None] / tuning.EXTRA_PROBES, 1)
        picks = np.minimum((np.cumsum(tally) - tally)[:, None] + extra.astype(int), len(close) - 1)
        beside = frames.nearest(pools.centres[boxes[close[picks]]])
        beside[tally == 0] = probes[tally == 0, :1]
        counts = np.where(tally, probes.shape[1] + np.minimum(tally, tuning.EXTRA_PROBES), counts)
        probes = np.concatenate([probes, beside], axis=1)
    lists = np.split(boxes, np.searchsorted(owners, np.arange(1, len(regions))))
    return Views(regions, frames, lists, probes, counts, spacings)


def _heavy(pools: Pools, frames: Enclosure, limit: int) -> Mask:
    """Which frames hold too many boxes, or are too wide for their probes to see pooled ones."""
    count, sides = len(frames.half), 2 * frames.half.max(axis=1)
    owners, boxes, load = np.arange(count), np.zeros(count, np.int32), np.zeros(count)
    while len(boxes):
        checkpoint()
        distances = frames.take(owners).distances(pools.centres.take(boxes, 0)[:, None])[:, 0]
        radii, side = pools.radii[boxes], sides[owners]
        near, opened = distances <= side / 8, distances < pools.clearances[boxes]
        # A small box inside the frame is counted without opening it.
        counted = ~opened | (
            (radii < side / 8) & (distances == 0) & (side <= tuning.POOLED_PATCH_SIDE)
        )
        weights = np.where(opened, pools.sizes[boxes], 1)
        weights[(side > tuning.POOLED_PATCH_SIDE) & (radii > 0) & ~opened] = limit + 1
        load += np.bincount(owners, weights * (near & counted), count)
        opened = ~counted & (distances - radii <= side / 8)
        load[np.bincount(owners, near & opened, count) > limit] = limit + 1
        opened &= (load <= limit)[owners]
        owners, boxes = owners[opened].repeat(2), pools.split(boxes[opened])
    return load > limit


def _first_views(pools: Pools, frames: Enclosure, reach: float) -> tuple[Indices, Indices, Array]:
    """Pairs of a frame and a box that is clear of it, by frame, and their distances."""
    owners, found = np.arange(len(frames.half)), []
    boxes = np.zeros(len(owners), np.int32)
    while len(boxes):
        checkpoint()
        distances = frames.take(owners).distances(pools.centres.take(boxes, 0)[:, None])[:, 0]
        felt, opened = distances - pools.radii[boxes] < reach, distances < pools.clearances[boxes]
        done, deeper = np.flatnonzero(felt & ~opened), np.flatnonzero(felt & opened)
        found.append((owners[done], boxes[done], distances[done]))
        owners, boxes = owners[deeper].repeat(2), pools.split(boxes[deeper])
    owners, boxes, distances = map(np.concatenate, zip(*found))
    order = np.argsort(owners, kind="stable")
    return owners[order], boxes[order], distances[order]
