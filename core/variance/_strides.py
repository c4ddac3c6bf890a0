"""The nodes of a grid at ever halved strides, and the cubics from each stride to the next."""

from __future__ import annotations

import itertools
import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from .._arrays import Array, Indices, Mask
from .._sparse import Sparse, csr
from ..linalg import Banded


class _Line(NamedTuple):
    """The nodes along one axis; which of them the stage before had, and the cubics from those.

    `uses` is positive from a node to the old ones that its cubic reads.
    """

    nodes: Indices
    old: Indices
    cubics: Banded
    uses: Banded


def stages_of(shape: tuple[int, ...], halvings: int) -> list[Nodes]:
    """The nodes of each stride, the widest first. The first axis is layers, which are all nodes."""
    layers = _halved(shape[0], 0) * (halvings + 1)
    return [*map(Nodes, zip(layers, *(_halved(count, halvings) for count in shape[1:])))]


@lru_cache(maxsize=16)
def _halved(count: int, halvings: int) -> list[_Line]:
    """From the widest stride to single cells. Strides are uneven so as to end on the last cell."""
    parts = max(-(-(count - 1) // 2**halvings), 3)
    axes: list[_Line] = []
    for halving in range(halvings + 1):
        total = parts << halving
        nodes = np.unique(np.arange(total + 1) * (count - 1) // total)
        old = axes[-1].nodes if axes else nodes
        cubics = _cubics(old, nodes)
        uses = Banded(abs(cubics.T).tocsr())
        axes.append(_Line(nodes, np.searchsorted(nodes, old), Banded(cubics), uses))
    return axes


def _cubics(old: Indices, new: Indices) -> Sparse:
    """Lagrange weights on the four nearest nodes, or on all if they are fewer."""
    order = min(len(old), 4)
    first = np.clip(np.searchsorted(old, new) - 2, 0, len(old) - order)
    columns, weights = first[:, None] + np.arange(order), np.ones((len(new), order))
    for i, j in itertools.permutations(range(order), 2):
        weights[:, i] *= (new - old[first + j]) / (old[first + i] - old[first + j])
    matrix = csr((weights.ravel(), columns.ravel(), np.arange(len(new) + 1) * order))
    matrix.eliminate_zeros()
    return matrix


def needed_nodes(stages: list[Nodes], keep: Mask | None) -> list[Mask]:
    """For each stage, the nodes that some kept cell depends on."""
    if keep is None:
        return [np.ones(stage.shape, dtype=bool) for stage in stages]
    masks = [keep]
    for stage in stages[:0:-1]:
        share = masks[0].astype(np.float32)
        for axis in range(1, share.ndim):
            share = stage.axes[axis].uses.along(share, axis)
        masks.insert(0, share > 0)
    return masks


class Nodes:
    """The nodes of one stride, which are known by their flat numbers."""

    def __init__(self, axes: tuple[_Line, ...]) -> None:
        self.axes, self.shape = axes, tuple(len(axis.nodes) for axis in axes)

    def cells(self, nodes: Indices) -> Indices:
        """The flat numbers of the nodes' cells."""
        whole = tuple(axis.nodes[-1] + 1 for axis in self.axes)
        if whole == self.shape:
            return nodes
        places = np.unravel_index(nodes, self.shape)
        return np.ravel_multi_index([a.nodes[p] for a, p in zip(self.axes, places)], whole)

    def renumber(self, nodes: Indices) -> Indices:
        """The numbers of nodes of the stage before."""
        places = np.unravel_index(nodes, [len(axis.old) for axis in self.axes])
        return np.ravel_multi_index([a.old[p] for a, p in zip(self.axes, places)], self.shape)

    def inherit(self, mask: Mask) -> Mask:
        """A mask of the stage before, on this one."""
        spread = np.zeros(self.shape, dtype=bool)
        spread.reshape(-1)[self.renumber(np.flatnonzero(mask))] = True
        return spread

    def interpolate(self, values: Array) -> Array:
        """Channels on the stage before, on this one."""
        for axis in reversed(range(1, len(self.shape))):
            values = self.axes[axis].cubics.along(values, axis + 1)
        return np.ascontiguousarray(values)

    def mark(self, mask: Mask, nodes: Indices, reach: int, corners: bool = False) -> None:
        """Set the square around each node, or only its corners."""
        if not len(nodes):
            return
        places = np.unravel_index(nodes, self.shape)
        steps = np.array([-reach, reach]) if corners else np.arange(-reach, reach + 1)
        numbers = places[0][None]
        for place, count in zip(places[1:], self.shape[1:]):
            moved = np.minimum(np.maximum(place + steps[:, None], 0), count - 1)
            numbers = (numbers[:, None] * count + moved).reshape(len(numbers) * len(steps), -1)
        mask.reshape(-1)[numbers] = True

    def mask(self, nodes: Indices) -> Mask:
        """True at these nodes, of which -1 is none."""
        mask = np.zeros(math.prod(self.shape) + 1, dtype=bool)
        mask[nodes] = True
        return mask[:-1].reshape(self.shape)

    def beside(self, cusps: Array | None) -> Indices:
        """A column for each cusp: its nearest node, and if that is not new, its neighbour along
        each axis of the grid. -1 fills up."""
        if cusps is None:
            return np.zeros((1, 0), np.intp)
        nodes, steps = np.zeros(len(cusps), np.intp), []
        close, old = np.ones(len(cusps), dtype=bool), np.ones(len(cusps), dtype=bool)
        for axis, column in zip(self.axes, cusps.T):
            last, count = axis.nodes[-1], len(axis.nodes)
            close &= np.abs(column - last / 2) < last / 2 + 2 * max(last, 1) / max(count - 1, 1)
            # By half cells, each of which has one nearest node and lies on one side of it.
            halves = np.arange(2 * last + 1)
            place = np.rint(np.interp((halves + 1) // 2, axis.nodes, np.arange(count))).astype(int)
            side = np.where((halves >= 2 * axis.nodes[place]) | (place == 0), 1, -1)
            step = np.where(place + side < count, place + side, max(count - 2, 0)) - place
            half = np.clip(2 * column, 0, 2 * last).astype(np.intp)
            old &= (np.bincount(axis.old, minlength=count)[place] > 0)[half]
            nodes = nodes * count + place[half]
            steps.append(step[half])
        found = [np.where(close, nodes, -1)]
        for at in range(1, len(steps)):
            neighbours = nodes + steps[at] * math.prod(self.shape[at + 1 :])
            found.append(np.where(old & close, neighbours, -1))
        return np.array(found)
