"""Halves the targets into blocks, and lists the nodes in the search neighbourhood of each."""

from __future__ import annotations

import numpy as np

from .._arrays import Array, Indices, Mask
from .._threads import checkpoint
from ..geometry import stable_order
from . import _tuning as tuning
from ._frames import Frames
from ._screening import ring_distances
from ._setting import Setting
from ._targets import TargetBlocks
from ._tree import SiteTree


class BlockNeighbourhoods:
    """For each block, `nodes` that hold every site within its reach once.

    A block whose entry in `rings` is finite has only the sites within that distance, until it fails
    the screening test. Its `checks` are at most `spacings` apart along its border.
    """

    def __init__(
        self, setting: Setting, targets: TargetBlocks, blocks: Indices, loads: Array
    ) -> None:
        self._setting, model = setting, setting.system.model
        self.frames = frames = Frames.around(*targets.samples(blocks))
        self.rings = np.full(len(loads), np.inf)
        if setting.plane_noise is not None:
            self.rings = ring_distances(model, setting.plane_noise, frames.half, loads)
        self.checks, whole = targets.checks(blocks, frames)
        self.spacings = 2 * frames.half.max(axis=1) / (tuning.CHECKS_PER_AXIS - 1) * ~whole
        self._own_counts = self.checks.counts.copy()
        if self.checks.sums is None:
            room = self.checks.offsets[:, :1].repeat(tuning.EXTRA_CHECKS, axis=1)
            self.checks = self.checks._replace(offsets=np.hstack([self.checks.offsets, room]))
        self.nodes: list[Indices] = [self._own_counts[:0]] * len(blocks)
        self._search(np.arange(len(blocks)))
        # Beside a gap, a block has few sites of its own, and its ring may take in thousands.
        if (crowded := (self.sizes > 4 * setting.block_nodes) & (self.rings < np.inf)).any():
            self.widen(np.flatnonzero(crowded))

    @property
    def sizes(self) -> Indices:
        """The number of nodes of each block."""
        return np.array(list(map(len, self.nodes)))

    def padded(self, blocks: Indices) -> Indices:
        """The nodes of some blocks, as rows that are filled up with -1."""
        lists = [self.nodes[block] for block in blocks.tolist()]
        nodes = np.full((len(lists), max(map(len, lists)) or 1), -1)
        for row, own in zip(nodes, lists):
            row[: len(own)] = own
        return nodes

    def split(self, block: int, nodes: Indices, chosen: Mask) -> None:
        """Replace the chosen ones among a block's padded nodes by their quarters."""
        parts = self._setting.tree.quarters(nodes[chosen])
        parts = parts[parts != nodes[chosen, None]]
        self.nodes[block] = np.concatenate([nodes[(nodes >= 0) & ~chosen], parts])

    def widen(self, blocks: Indices) -> None:
        """Give some blocks all the sites within their reach."""
        self.rings[blocks] = np.inf
        self._search(blocks)

    def _search(self, blocks: Indices) -> None:
        frames = self.frames.take(blocks)
        owners, nodes, distances = _first_nodes(self._setting, frames, self.rings[blocks])
        edges = np.searchsorted(owners, np.arange(len(blocks) + 1)).tolist()
        for block, start, stop in zip(blocks.tolist(), edges, edges[1:]):
            self.nodes[block] = nodes[start:stop]
        if self.checks.sums is None:
            aggregated = self._setting.tree.radii[nodes] > 0
            close = aggregated & (distances < self.spacings[blocks][owners])
            self._check_beside(blocks, owners[close], nodes[close])

    def _check_beside(self, blocks: Indices, owners: Indices, nodes: Indices) -> None:
        """Also check the places nearest to close aggregated nodes, whose error is local."""
        tally, most = np.bincount(owners, minlength=len(blocks)), tuning.EXTRA_CHECKS
        rows, first = np.flatnonzero(tally), self.checks.offsets.shape[1] - most
        extra = (np.arange(most) * np.maximum(tally[rows, None] / most, 1)).astype(int)
        picks = np.minimum((np.cumsum(tally) - tally)[rows, None] + extra, len(nodes) - 1)
        centres = self._setting.tree.centres[nodes[picks]]
        self.checks.offsets[blocks[rows], first:] = self.frames.take(blocks[rows]).nearest(centres)
        counts = np.where(tally, first + np.minimum(tally, most), self._own_counts[blocks])
        self.checks.counts[blocks] = counts


def divide(setting: Setting, targets: TargetBlocks) -> tuple[Indices, Array]:
    """The largest blocks with few enough nodes in or just around them, and those counts."""
    blocks, done, limit = targets.root, [], setting.block_nodes
    around = _with_roots(setting.tree, 1)
    while len(blocks):
        frames = Frames.around(*targets.samples(blocks))
        load, around = _loads(setting.tree, frames, around, limit)
        heavy = (load > limit) & targets.divisible(blocks)
        done.append((blocks[~heavy], load[~heavy]))
        blocks = targets.halves(blocks[heavy]) if heavy.any() else blocks[:0]
        around = around.compress(heavy[around[0]], axis=1)
        around[0] = 2 * (np.cumsum(heavy) - 1)[around[0]]
        around = np.hstack([around, around + np.array([[1], [0]])])
    blocks, loads = map(np.concatenate, zip(*done))
    return blocks, loads


def recount(setting: Setting, targets: TargetBlocks, blocks: Indices, limit: int) -> Array:
    """The same counts for any blocks, up to a higher limit."""
    frames = Frames.around(*targets.samples(blocks))
    return _loads(setting.tree, frames, _with_roots(setting.tree, len(blocks)), limit)[0]


def _with_roots(tree: SiteTree, count: int) -> Indices:
    """Each pair of a block and a root."""
    return np.array([np.arange(count).repeat(len(tree.roots)), np.tile(tree.roots, count)])


def _loads(tree: SiteTree, frames: Frames, around: Indices, limit: int) -> tuple[Array, Indices]:
    """How many nodes lie in or just around each frame, and those nodes as far as they were opened.

    The count stops above the limit. A frame with aggregated nodes counts as over it if it is so
    wide that its check targets could miss their errors.
    """
    count, sides = len(frames.half), 2 * frames.half.max(axis=1)
    (owners, nodes), load, found = around, np.zeros(count), [around[:, :0]]
    while len(nodes):
        checkpoint()
        distances = frames.take(owners).distances(tree.centres.take(nodes, 0)[:, None])[:, 0]
        radii, side = tree.radii[nodes], sides[owners]
        near, opened = distances <= side / 8, distances < tree.clearances[nodes]
        # A node is counted without opening it if it is small and inside the frame, or holds few.
        sizes = tree.sizes[nodes]
        few = sizes <= tuning.COUNTED_NODES
        small = (radii < side / 8) & (distances == 0) | few & (radii < side / 4)
        counted = ~opened | small & (side <= tuning.WIDEST_AGGREGATED_BLOCK)
        weights = np.where(opened, sizes, 1)
        weights[(side > tuning.WIDEST_AGGREGATED_BLOCK) & (radii > 0) & ~opened] = limit + 1
        load += np.bincount(owners, weights * (near & counted), count)
        touching = distances - radii <= side / 8
        opened = ~counted & touching
        load[np.bincount(owners, near & opened, count) > limit] = limit + 1
        opened &= (load <= limit)[owners]
        found.append(np.array([owners, nodes]).compress(touching & ~opened, axis=1))
        owners, nodes = _open(tree, owners, nodes, opened)
    return load, np.hstack(found)


def _first_nodes(setting: Setting, frames: Frames, rings: Array) -> tuple[Indices, Indices, Array]:
    """Pairs of a frame and a node that is clear of it, by frame, and their distances."""
    tree, found = setting.tree, []
    owners, nodes = _with_roots(tree, len(frames.half))
    while len(nodes):
        checkpoint()
        distances = frames.take(owners).distances(tree.centres.take(nodes, 0)[:, None])[:, 0]
        clearances, ring = tree.clearances[nodes], rings[owners]
        felt = distances - tree.radii[nodes] < np.minimum(ring, setting.reach)
        opened = (distances < clearances) | ((clearances > 0) & (ring < np.inf))
        done = np.flatnonzero(felt & ~opened)
        found.append((owners[done], nodes[done], distances[done]))
        owners, nodes = _open(tree, owners, nodes, felt & opened)
    owners, nodes, distances = map(np.concatenate, zip(*found))
    order = stable_order(owners)
    return owners[order], nodes[order], distances[order]


def _open(tree: SiteTree, owners: Indices, nodes: Indices, chosen: Mask) -> tuple[Indices, Indices]:
    """The chosen pairs of a frame and a node, with each node's halves in its place."""
    rows = np.flatnonzero(chosen)
    return owners[rows].repeat(2), tree.split(nodes[rows]).astype(np.intp)
