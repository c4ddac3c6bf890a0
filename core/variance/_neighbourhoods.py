"""Halves the targets into blocks with few nodes of sites in or just around them, and lists the
nodes that each block starts with."""

from __future__ import annotations

import numpy as np

from .._arrays import Array, Indices, Mask
from .._threads import checkpoint
from ..geometry import stable_order
from . import _tuning as tuning
from ._frames import Frames
from ._screening import fence_distances
from ._setting import Setting
from ._targets import Targets
from ._tree import SiteTree
from ._tuning import on


class Neighbourhoods:
    """`blocks` hold every target once. Each has `nodes` that hold all the sites within its reach,
    or only those inside its fence if that is at a finite distance.

    `probes` are about the frames' centres, and at most `spacings` apart along the border.
    """

    def __init__(self, setting: Setting, targets: Targets, blocks: Indices, loads: Array) -> None:
        self._setting = setting
        self.frames = frames = Frames.around(*targets.samples(blocks), setting.turned)
        self.fences = np.full(len(loads), np.inf)
        checks, whole = targets.checks(blocks, frames)
        if setting.plane_noise is not None and (checks.sums is None or on("sum_fences")):
            self.fences = fence_distances(setting.model, setting.plane_noise, frames.half, loads)
        self._own_counts = checks.counts
        self.spacings = 2 * frames.half.max(axis=1) / (tuning.CHECKS_PER_AXIS - 1) * ~whole
        self._extra = checks.sums is None and on("extra")
        if self._extra:
            room = checks.offsets[:, :1].repeat(tuning.EXTRA_CHECKS, axis=1)
            offsets = np.concatenate([checks.offsets, room], axis=1)
            checks = checks._replace(offsets=offsets, counts=checks.counts.copy())
        self.checks = checks
        self.nodes: list[Indices] = [self._own_counts[:0]] * len(blocks)
        self._look(np.arange(len(blocks)))

    def unfence(self, blocks: Indices) -> None:
        """Give some blocks their full view."""
        self.fences[blocks] = np.inf
        self._look(blocks)

    def _look(self, blocks: Indices) -> None:
        tree, frames = self._setting.tree, self.frames.take(blocks)
        owners, nodes, distances = _first_views(self._setting, frames, self.fences[blocks])
        edges = np.searchsorted(owners, np.arange(len(blocks) + 1)).tolist()
        for block, start, stop in zip(blocks.tolist(), edges, edges[1:]):
            self.nodes[block] = nodes[start:stop]
        if not self._extra:
            return
        # A pooled node could hide between the probes, so the place nearest to it is probed too.
        close = np.flatnonzero(
            (distances < self.spacings[blocks][owners]) & (tree.radii[nodes] > 0)
        )
        tally, most = np.bincount(owners[close], minlength=len(blocks)), tuning.EXTRA_CHECKS
        rows = np.flatnonzero(tally)
        extra = (np.arange(most) * np.maximum(tally[rows, None] / most, 1)).astype(int)
        picks = np.minimum((np.cumsum(tally) - tally)[rows, None] + extra, len(close) - 1)
        first = self.checks.offsets.shape[1] - most
        self.checks.offsets[blocks[rows], first:] = frames.take(rows).nearest(
            tree.centres[nodes[close[picks]]]
        )
        self.checks.counts[blocks] = np.where(
            tally, first + np.minimum(tally, most), self._own_counts[blocks]
        )


def divide(setting: Setting, targets: Targets) -> tuple[Indices, Array]:
    """The largest blocks with few enough nodes in or just around them, and those counts."""
    blocks, done, limit = targets.root, [], setting.block_nodes
    around = _with_roots(setting.tree, 1)
    while len(blocks):
        frames = Frames.around(*targets.samples(blocks), setting.turned)
        load, around = _loads(setting.tree, frames, around, limit)
        heavy = (load > limit) & targets.divisible(blocks)
        done.append((blocks[~heavy], load[~heavy]))
        blocks = targets.halves(blocks[heavy]) if heavy.any() else blocks[:0]
        around = around.compress(heavy[around[0]], axis=1)
        around[0] = 2 * (np.cumsum(heavy) - 1)[around[0]]
        around = np.hstack([around, around + np.array([[1], [0]])])
    blocks, loads = map(np.concatenate, zip(*done))
    return blocks, loads


def recount(setting: Setting, targets: Targets, blocks: Indices, limit: int) -> Array:
    """The same counts for any blocks, up to a higher limit."""
    frames = Frames.around(*targets.samples(blocks), setting.turned)
    return _loads(setting.tree, frames, _with_roots(setting.tree, len(blocks)), limit)[0]


def _with_roots(tree: SiteTree, count: int) -> Indices:
    """Each pair of a block and a root."""
    return np.array([np.arange(count).repeat(len(tree.roots)), np.tile(tree.roots, count)])


def _loads(tree: SiteTree, frames: Frames, around: Indices, limit: int) -> tuple[Array, Indices]:
    """How many nodes lie in or just around each frame, and those nodes as far as they were opened.

    The count stops above the limit. So it does if a frame's probes could not see pooled nodes.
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
        counted = ~opened | small & ((side <= tuning.POOLED_PATCH_SIDE) | (not on("pooled_side")))
        weights = np.where(opened, sizes, 1)
        if on("pooled_side"):
            weights[(side > tuning.POOLED_PATCH_SIDE) & (radii > 0) & ~opened] = limit + 1
        load += np.bincount(owners, weights * (near & counted), count)
        touching = distances - radii <= side / 8
        opened = ~counted & touching
        load[np.bincount(owners, near & opened, count) > limit] = limit + 1
        opened &= (load <= limit)[owners]
        found.append(np.array([owners, nodes]).compress(touching & ~opened, axis=1))
        owners, nodes = _open(tree, owners, nodes, opened)
    return load, np.hstack(found)


def _first_views(setting: Setting, frames: Frames, fences: Array) -> tuple[Indices, Indices, Array]:
    """Pairs of a frame and a node that is clear of it, by frame, and their distances."""
    tree, found = setting.tree, []
    owners, nodes = _with_roots(tree, len(frames.half))
    while len(nodes):
        checkpoint()
        distances = frames.take(owners).distances(tree.centres.take(nodes, 0)[:, None])[:, 0]
        clearances, fence = tree.clearances[nodes], fences[owners]
        felt = distances - tree.radii[nodes] < np.minimum(fence, setting.reach)
        opened = (distances < clearances) | ((clearances > 0) & (fence < np.inf))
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
