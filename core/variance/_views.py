"""Halves the targets into patches with few boxes of sites in or just around them, and lists the
boxes that each patch starts with."""

from __future__ import annotations

import numpy as np

from .._arrays import Array, Indices, Mask
from .._threads import checkpoint
from ..geometry import stable_order
from . import _tuning as tuning
from ._fences import fence_distances
from ._pools import Pools, Setting
from ._regions import Enclosure, Regions


class Views:
    """`regions` hold every target once. Each has `boxes` that hold all the sites within its reach,
    or only those inside its fence if that is at a finite distance.

    `probes` are about the frames' centres, and at most `spacings` apart along the border.
    """

    def __init__(self, setting: Setting, targets: Regions, turned: bool, limit: int) -> None:
        self._setting = setting
        self.regions, loads = _divide(setting.pools, targets, turned, limit)
        self.frames = frames = Enclosure.around(*targets.samples(self.regions), turned)
        self.fences = np.full(len(loads), np.inf)
        if setting.box_noise is not None:
            self.fences = fence_distances(setting.model, setting.box_noise, frames.half, loads)
        probes, self._own_counts, whole = targets.probes(self.regions, frames)
        self.spacings = 2 * frames.half.max(axis=1) / (tuning.PROBES_PER_AXIS - 1) * ~whole
        room = probes[:, :1].repeat(tuning.EXTRA_PROBES, axis=1)
        self.probes = np.concatenate([probes, room], axis=1) - frames.centre[:, None]
        self.probe_counts = self._own_counts.copy()
        self.boxes: list[Indices] = [self.probe_counts[:0]] * len(self.regions)
        self._look(np.arange(len(self.regions)))

    def unfence(self, patches: Indices) -> None:
        """Give some patches their full view."""
        self.fences[patches] = np.inf
        self._look(patches)

    def _look(self, patches: Indices) -> None:
        pools, frames = self._setting.pools, self.frames.take(patches)
        owners, boxes, distances = _first_views(self._setting, frames, self.fences[patches])
        edges = np.searchsorted(owners, np.arange(len(patches) + 1)).tolist()
        for patch, start, stop in zip(patches.tolist(), edges, edges[1:]):
            self.boxes[patch] = boxes[start:stop]
        # A pooled box could hide between the probes, so the place nearest to it is probed too.
        close = np.flatnonzero(
            (distances < self.spacings[patches][owners]) & (pools.radii[boxes] > 0)
        )
        tally, most = np.bincount(owners[close], minlength=len(patches)), tuning.EXTRA_PROBES
        rows = np.flatnonzero(tally)
        extra = (np.arange(most) * np.maximum(tally[rows, None] / most, 1)).astype(int)
        picks = np.minimum((np.cumsum(tally) - tally)[rows, None] + extra, len(close) - 1)
        first = self.probes.shape[1] - most
        self.probes[patches[rows], first:] = frames.take(rows).nearest(
            pools.centres[boxes[close[picks]]]
        )
        self.probe_counts[patches] = np.where(
            tally, first + np.minimum(tally, most), self._own_counts[patches]
        )


def _divide(pools: Pools, targets: Regions, turned: bool, limit: int) -> tuple[Indices, Array]:
    """The largest regions with at most `limit` boxes in or just around them, and those counts."""
    regions, done = targets.root, []
    around = np.zeros((2, 1), np.intp)  # pairs of a region and a box to start from
    while len(regions):
        frames = Enclosure.around(*targets.samples(regions), turned)
        load, around = _loads(pools, frames, around, limit)
        heavy = (load > limit) & targets.divisible(regions)
        done.append((regions[~heavy], load[~heavy]))
        regions = targets.halves(regions[heavy]) if heavy.any() else regions[:0]
        around = around.compress(heavy[around[0]], axis=1)
        around[0] = 2 * (np.cumsum(heavy) - 1)[around[0]]
        around = np.hstack([around, around + np.array([[1], [0]])])
    regions, loads = map(np.concatenate, zip(*done))
    return regions, loads


def _loads(pools: Pools, frames: Enclosure, around: Indices, limit: int) -> tuple[Array, Indices]:
    """How many boxes lie in or just around each frame, and those boxes as far as they were opened.

    The count stops above the limit. So it does if a frame's probes could not see pooled boxes.
    """
    count, sides = len(frames.half), 2 * frames.half.max(axis=1)
    (owners, boxes), load, found = around, np.zeros(count), [around[:, :0]]
    while len(boxes):
        checkpoint()
        distances = frames.take(owners).distances(pools.centres.take(boxes, 0)[:, None])[:, 0]
        radii, side = pools.radii[boxes], sides[owners]
        near, opened = distances <= side / 8, distances < pools.clearances[boxes]
        # A box is counted without opening it if it is small and inside the frame, or holds few.
        sizes = pools.sizes[boxes]
        few = sizes <= tuning.COUNTED_BOXES
        small = (radii < side / 8) & (distances == 0) | few & (radii < side / 4)
        counted = ~opened | small & (side <= tuning.POOLED_PATCH_SIDE)
        weights = np.where(opened, sizes, 1)
        weights[(side > tuning.POOLED_PATCH_SIDE) & (radii > 0) & ~opened] = limit + 1
        load += np.bincount(owners, weights * (near & counted), count)
        touching = distances - radii <= side / 8
        opened = ~counted & touching
        load[np.bincount(owners, near & opened, count) > limit] = limit + 1
        opened &= (load <= limit)[owners]
        found.append(np.array([owners, boxes]).compress(touching & ~opened, axis=1))
        owners, boxes = _open(pools, owners, boxes, opened)
    return load, np.hstack(found)


def _first_views(
    setting: Setting, frames: Enclosure, fences: Array
) -> tuple[Indices, Indices, Array]:
    """Pairs of a frame and a box that is clear of it, by frame, and their distances."""
    owners, found = np.arange(len(frames.half)), []
    pools, boxes = setting.pools, np.zeros(len(owners), np.intp)
    while len(boxes):
        checkpoint()
        distances = frames.take(owners).distances(pools.centres.take(boxes, 0)[:, None])[:, 0]
        clearances, fence = pools.clearances[boxes], fences[owners]
        felt = distances - pools.radii[boxes] < np.minimum(fence, setting.reach)
        opened = (distances < clearances) | ((clearances > 0) & (fence < np.inf))
        done = np.flatnonzero(felt & ~opened)
        found.append((owners[done], boxes[done], distances[done]))
        owners, boxes = _open(pools, owners, boxes, felt & opened)
    owners, boxes, distances = map(np.concatenate, zip(*found))
    order = stable_order(owners)
    return owners[order], boxes[order], distances[order]


def _open(pools: Pools, owners: Indices, boxes: Indices, chosen: Mask) -> tuple[Indices, Indices]:
    """The chosen pairs of a frame and a box, with each box's halves in its place."""
    rows = np.flatnonzero(chosen)
    return owners[rows].repeat(2), pools.split(boxes[rows]).astype(np.intp)
