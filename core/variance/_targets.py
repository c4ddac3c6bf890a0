"""The kinds of target: scattered points, the cells of an array, and weighted sums.

Each kind can be halved into blocks, and names in each block the check targets, at which the
error of the variance is measured.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cache
from typing import Callable, NamedTuple, Protocol

import numpy as np

from .._arrays import Array, Indices, Mask, squared_distances
from ..covariance import Support
from ..geometry import Tree, thin
from . import _tuning as tuning
from ._arithmetic import Arithmetic
from ._frames import Frames
from ._stacks import squares


@dataclass(frozen=True)
class TargetSums:
    """Weighted sums of the field, with the prior variance of each and its terms of the trend."""

    support: Support
    prior: Array
    basis: Array

    def take(self, chosen: Indices) -> TargetSums:
        """Some of the sums."""
        return type(self)(self.support.take(chosen), self.prior[chosen], self.basis[chosen])

    def covariances(
        self, numbers: Arithmetic, chosen: Indices, centre: Array, rows: Array
    ) -> Array:
        """Between some of the sums and some rows, which are about a `centre`."""
        support = self.support.take(chosen)
        support = support.moved((support.points - centre).astype(numbers.precision))
        rows, found = rows.astype(numbers.precision), np.zeros((len(chosen), len(rows)))
        for run, owners, part in support.runs(tuning.CHUNK // len(rows)):
            found[owners] += part.sum(numbers.pairwise(support.points[run], rows))
        return found


class UnitVectors(TargetSums):
    """Targets with a covariance of 1 with the site at their point, and none with any other.

    What the sites explain of such a target is that site's entry on the diagonal of K^-1. Its prior
    is 0, so the engine controls the relative error of that entry.
    """

    def covariances(
        self, numbers: Arithmetic, chosen: Indices, centre: Array, rows: Array
    ) -> Array:
        offsets = self.support.points[chosen] - centre
        same = squared_distances(offsets, rows[:, : len(centre)]) == 0
        return (same & (np.ravel(numbers.variables(rows)) == 0)).astype(float)


class Checks(NamedTuple):
    """The check targets of a stack of blocks, about the `centres` of those.

    They are the points at the `offsets`, or else the `chosen` ones of the `sums`, which lie there.
    """

    centres: Array
    offsets: Array
    counts: Indices  # A block's further columns repeat its targets.
    sums: TargetSums | None = None
    chosen: Indices | None = None

    def take(self, blocks: Indices) -> Checks:
        """Those of some blocks."""
        own = np.s_[blocks, : self.counts[blocks].max()]
        chosen = None if self.chosen is None else self.chosen[own]
        return Checks(
            self.centres[blocks], self.offsets[own], self.counts[blocks], self.sums, chosen
        )

    @property
    def prior(self) -> Array | float:
        """The variance of each before any measurement. That of a point includes the nugget."""
        return 1.0 if self.sums is None else self.sums.prior[self.chosen]

    def covariances(self, numbers: Arithmetic, rows: Array, blocks: Indices) -> Array:
        """With a stack of rows for some of the blocks: (blocks, checks, rows)."""
        if self.sums is None or self.chosen is None:
            return numbers.between(self.offsets[blocks], rows)
        found: Array = np.empty(
            (len(blocks), self.chosen.shape[1], rows.shape[1]), numbers.precision
        )
        for result, block, own in zip(found, blocks.tolist(), rows):
            chosen, columns = np.unique(self.chosen[block], return_inverse=True)
            result[:] = self.sums.covariances(numbers, chosen, self.centres[block], own)[columns]
        return found


class TargetBlocks(Protocol):
    """Targets that can be cut into blocks. A block is a row of `root`'s form."""

    root: Indices
    count: int

    def samples(self, blocks: Indices) -> tuple[Array, Indices]:
        """Points that span each block, one run after another, and the start of each run."""

    def checks(self, blocks: Indices, frames: Frames) -> tuple[Checks, Mask]:
        """The check targets, and the blocks in which they are all the targets."""

    def halves(self, blocks: Indices) -> Indices:
        """Two parts of each block."""

    def divisible(self, blocks: Indices) -> Mask:
        """Which blocks hold more than one target."""


@cache
def _lattice(steps: tuple[int, ...]) -> tuple[Array, Mask]:
    """A lattice in the unit cube, and which of its nodes are on the border or half as dense."""
    nodes, last = np.array(list(np.ndindex(*np.add(steps, 1)))), np.array(steps)
    chosen = (((nodes == 0) | (nodes == last)) & (last > 0)).any(axis=1)
    chosen |= ((nodes % 2 == 1) | (last == 0)).all(axis=1)
    return np.where(last, nodes / np.maximum(last, 1), 0.5), chosen


class PointBlocks:
    """Scattered points. A block is a run (first, past the last) of them in the `tree`'s order."""

    def __init__(self, points: Array) -> None:
        self.tree = Tree(points)
        self.root, self.count = self.tree.root.T, len(points)

    def members(self, blocks: Indices) -> tuple[Indices, Indices]:
        """The rows of the tree in each block, one run after another, and the start of each run."""
        counts = blocks[:, 1] - blocks[:, 0]
        starts = np.cumsum(counts) - counts
        return np.arange(counts.sum()) + (blocks[:, 0] - starts).repeat(counts), starts

    def owners(self, blocks: Indices) -> Indices:
        """The number of each point's block, or -1."""
        owners = np.full(len(self.tree.order), -1)
        numbers = np.arange(len(blocks)).repeat(blocks[:, 1] - blocks[:, 0])
        owners[self.tree.order[self.members(blocks)[0]]] = numbers
        return owners

    def samples(self, blocks: Indices) -> tuple[Array, Indices]:
        rows, starts = self.members(blocks)
        return self.tree.points.take(rows, 0), starts

    def checks(self, blocks: Indices, frames: Frames) -> tuple[Checks, Mask]:
        rows, counts, whole = self._checked(blocks, frames)
        return Checks(frames.centre, self.tree.points[rows] - frames.centre[:, None], counts), whole

    def _checked(self, blocks: Indices, frames: Frames) -> tuple[Indices, Indices, Mask]:
        counts = blocks[:, 1] - blocks[:, 0]
        whole, chosen = counts <= tuning.CHECKS_PER_AXIS**2, {}
        for block in np.flatnonzero(~whole):
            chosen[block] = self._spread(np.arange(*blocks[block]), frames.take(np.array([block])))
            counts[block] = len(chosen[block])
        rows = blocks[:, :1] + np.minimum(np.arange(counts.max()), counts[:, None] - 1)
        for block, own in chosen.items():
            rows[block] = np.resize(own, rows.shape[1])
        return rows, counts, whole

    def _spread(self, rows: Indices, frame: Frames) -> Indices:
        """Those nearest to the nodes of a lattice."""
        steps = np.rint((tuning.CHECKS_PER_AXIS - 1) * frame.half[0] / (frame.half.max() or 1.0))
        if np.count_nonzero(steps) > 3:
            return thin(rows, tuning.CHECKS_PER_AXIS**3)
        shares, chosen = _lattice(tuple(steps.astype(int).tolist()))
        places = frame.centre + (2 * shares[chosen] - 1) * frame.half
        return rows[np.unique(squared_distances(places, self.tree.points[rows]).argmin(axis=1))]

    def halves(self, blocks: Indices) -> Indices:
        return self.tree.split(blocks.T).T

    def divisible(self, blocks: Indices) -> Mask:
        return blocks[:, 1] - blocks[:, 0] > 1


class SumBlocks(PointBlocks):
    """Weighted sums, which are sorted into blocks by the middles of their boxes."""

    def __init__(self, sums: TargetSums) -> None:
        points, starts = sums.support.points, sums.support.ends[:-1]
        low, high = np.minimum.reduceat(points, starts), np.maximum.reduceat(points, starts)
        super().__init__((low + high) / 2)
        self.sums, self._corners = sums, np.stack([low, high], axis=1)[self.tree.order]

    def samples(self, blocks: Indices) -> tuple[Array, Indices]:
        rows, starts = self.members(blocks)
        return self._corners.take(rows, 0).reshape(2 * len(rows), -1), 2 * starts

    def checks(self, blocks: Indices, frames: Frames) -> tuple[Checks, Mask]:
        rows, counts, whole = self._checked(blocks, frames)
        offsets = self.tree.points[rows] - frames.centre[:, None]
        return Checks(frames.centre, offsets, counts, self.sums, self.tree.order[rows]), whole

    def _spread(self, rows: Indices, frame: Frames) -> Indices:
        """Also the sum of least prior variance, in which an error counts most."""
        widest = rows[self.sums.prior[self.tree.order[rows]].argmin()]
        return np.union1d(super()._spread(rows, frame), [widest])


class CellBlocks:
    """The cells of an array. A block is a window (first cell, last cell).

    `place` gives the positions of cells from their flat numbers.
    """

    def __init__(self, shape: tuple[int, ...], place: Callable[[Indices], Array]) -> None:
        self._shape, self._place, self.count = shape, place, math.prod(shape)
        self.root = np.array([[[0] * len(shape), np.subtract(shape, 1)]])
        self._steps = (tuning.CHECKS_PER_AXIS - 1 if len(shape) < 4 else 2,) * len(shape)
        self._shares, self._checked = _lattice(self._steps)
        self._few = _lattice((2,) * len(shape))[0]  # These tell a window's longest side.

    def _at(self, blocks: Indices, shares: Array) -> Array:
        first, last = blocks[:, :1], blocks[:, 1:]
        cells = np.rint(first + shares * (last - first)).astype(np.intp)
        numbers = np.ravel_multi_index(tuple(np.moveaxis(cells, -1, 0)), self._shape)
        return self._place(numbers.ravel()).reshape(*numbers.shape, -1)

    def owners(self, blocks: Indices) -> Indices:
        """The number of each cell's block."""
        owners = np.empty(self._shape, np.min_scalar_type(len(blocks)))
        for number, (first, stop) in enumerate((blocks + np.array([[0], [1]])).tolist()):
            owners[tuple(map(slice, first, stop))] = number
        return owners

    def samples(self, blocks: Indices) -> tuple[Array, Indices]:
        points = self._at(blocks, self._shares)
        return points.reshape(-1, points.shape[2]), np.arange(len(blocks)) * len(self._shares)

    def checks(self, blocks: Indices, frames: Frames) -> tuple[Checks, Mask]:
        offsets = self._at(blocks, self._shares[self._checked]) - frames.centre[:, None]
        counts = np.full(len(blocks), offsets.shape[1])
        return Checks(frames.centre, offsets, counts), ~self.divisible(blocks)

    def halves(self, blocks: Indices) -> Indices:
        rows = np.arange(len(blocks))
        points = self._at(blocks, self._few).reshape(len(rows), *[3] * len(self._shape), -1)
        steps = (np.diff(points, axis=1 + axis) for axis in range(len(self._shape)))
        sides = np.array([squares(step.reshape(len(rows), -1)) for step in steps])
        axis = np.where(blocks[:, 1] > blocks[:, 0], sides.T, -1).argmax(axis=1)
        halves, middle = blocks.repeat(2, axis=0), blocks[rows, :, axis].sum(axis=1) // 2
        halves[2 * rows, 1, axis], halves[2 * rows + 1, 0, axis] = middle, middle + 1
        return halves

    def divisible(self, blocks: Indices) -> Mask:
        return (blocks[:, 1] - blocks[:, 0]).max(axis=1) > 0
