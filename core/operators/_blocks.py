"""The compact part between crowded points, as small dense blocks.

Beside a list of pairs, blocks are found some ten times faster and take a third of the memory.
"""

from __future__ import annotations

import math
from functools import partial
from typing import Callable

import numpy as np

from .._arrays import Array, Indices, pieces, squared_distances
from .._sparse import csc
from .._threads import checkpoint
from ..linalg import product
from ._split import Split

_SIDE = 12  # points in a block, at least: fewer make short loops, and more fill it with zeros
_PART = 2**21  # covariances for one task


class BlockTree:
    """Isotropic points, halved at medians into equal blocks. `numbers` are theirs in a sum."""

    def __init__(self, points: Array, numbers: Indices) -> None:
        self.depth = int(math.log2(max(len(points) / _SIDE, 1)))
        side = -(-len(points) >> self.depth)
        # Repeats fill up the blocks.
        order = np.arange(side << self.depth)
        repeats = np.linspace(0, len(points) - 1, len(order) - len(points)).astype(np.intp)
        axes = np.concatenate([points, points[repeats]]).T.copy()
        self.boxes = []
        for level in range(self.depth + 1):
            checkpoint()
            runs = axes.reshape(len(axes), 2**level, -1)
            self.boxes.append((runs.min(axis=2), runs.max(axis=2)))
            if level < self.depth:
                rows, size = np.arange(2**level), runs.shape[2]
                widest = runs[np.subtract(*self.boxes[-1]).argmin(axis=0), rows]
                moved = (np.argpartition(widest, size // 2, axis=1) + size * rows[:, None]).ravel()
                axes, order = axes.take(moved, 1), order.take(moved)
        self.real = (order < len(points)).reshape(-1, side)
        self.points = axes.T.reshape(*self.real.shape, -1).copy()
        self.points[~self.real] = 1e100  # where they add nothing
        self.numbers = numbers.take(order, mode="clip").reshape(self.real.shape)

    def near(self, other: BlockTree, radius: float) -> Indices:
        """Two rows: blocks of this tree, and of the other within the radius. Each pair once."""
        pairs, levels = np.zeros((2, 1), np.int32), [0, 0]
        for step in range(2 * max(self.depth, other.depth)):
            checkpoint()
            if levels[step % 2] == (self, other)[step % 2].depth:
                continue
            pairs, levels[step % 2] = pairs.repeat(2, axis=1), levels[step % 2] + 1
            pairs[step % 2] *= 2
            pairs[step % 2, 1::2] += 1
            a, b = (
                [corner.take(blocks, 1) for corner in tree.boxes[level]]
                for tree, level, blocks in zip((self, other), levels, pairs)
            )
            gaps = np.maximum(np.maximum(a[0] - b[1], b[0] - a[1]), 0)
            kept = np.square(gaps).sum(axis=0) < radius**2
            if other is self and step % 2:
                kept &= pairs[0] <= pairs[1]
            pairs = pairs[:, kept]
        return pairs


def block_builders(
    split: Split, targets: BlockTree, sources: BlockTree, precision: type
) -> list[Callable[[], tuple[Indices, Callable[[Array], Array]]]]:
    """Builders of maps from all weights into some targets. The trees may be one and the same."""
    pairs, size = targets.near(sources, split.radius), targets.real[0].size * sources.real[0].size
    parts = pieces(pairs.shape[1], _PART // size)
    return [partial(_build, split, targets, sources, pairs[:, part], precision) for part in parts]


def _build(
    split: Split, targets: BlockTree, sources: BlockTree, pairs: Indices, precision: type
) -> tuple[Indices, Callable[[Array], Array]]:
    (first, second), mirrored = pairs, targets is sources
    values: Array = np.empty((len(first), targets.real[0].size, sources.real[0].size), precision)
    for rows in pieces(len(first), 2**16 // values[0].size):
        squared = squared_distances(targets.points[first[rows]], sources.points[second[rows]])
        values[rows] = split.compact(np.minimum(squared, 2 * split.radius**2))
    if mirrored:
        values[first == second] /= 2
    blocks, into = np.unique(pairs if mirrored else first, return_inverse=True)
    adder = csc((np.ones(into.size, precision), into.ravel(), np.arange(into.size + 1)))
    read, columns = np.unique(pairs if mirrored else second, return_inverse=True)
    columns, numbers, real = (
        columns.reshape(-1, len(first)),
        sources.numbers[read],
        targets.real[blocks],
    )

    def apply(weights: Array) -> Array:
        own = weights.take(numbers, 0)
        sums = [_times(values, own.take(columns[-1], 0))]
        if mirrored:
            sums.append(_times(values.transpose(0, 2, 1), own.take(columns[0], 0)))
        total = adder @ np.concatenate(sums).reshape(adder.shape[1], -1)
        return total.reshape(*real.shape, *weights.shape[1:])[real]

    return targets.numbers[blocks][real], apply


def _times(blocks: Array, weights: Array) -> Array:
    return (
        np.einsum("mij,mj->mi", blocks, weights) if weights.ndim == 2 else product(blocks, weights)
    )
