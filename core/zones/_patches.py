"""Patches: cells of one zone that are joined by their sides. Zone 0 is no data."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence

import numpy as np
from scipy import ndimage

from .._arrays import Array, Indices, Mask
from .._feedback import Feedback

Outline = tuple[int, list[Array]]  # a zone, and the rings of one of its patches


def patches(zones: Indices) -> tuple[Indices, Indices]:
    """Each cell's patch, counted from 1, and the cells in each patch, after a 0 for no data."""
    numbers, count = np.zeros(zones.shape, np.int32), 0
    for zone in range(1, int(zones.max()) + 1):
        own, found = ndimage.label(zones == zone)
        np.add(own, count, out=numbers, where=own > 0)
        count += found
    sizes = np.bincount(numbers.ravel())
    sizes[0] = 0
    return numbers, sizes


def merge_small_patches(
    zones: Indices, least: int, sieve: Callable[[Indices, int], Indices], feedback: Feedback
) -> Indices:
    """Give each patch of fewer than `least` cells to a neighbour. Only islands stay smaller.

    `sieve` is GDAL's filter. It leaves small patches alone where they lead to no large one, so its
    threshold rises in steps, and what it still leaves is merged here.
    """
    least = min(least, zones.size)
    for threshold in sorted({least // 64, least // 16, least // 4, least - 1, least}):
        feedback.check()
        if 1 < threshold < zones.size:
            zones = np.where(zones > 0, sieve(zones, threshold), 0).astype(np.int32)
    while (merged := _merge_once(zones, least)) is not None:
        feedback.check()
        zones = merged
    return zones


def _merge_once(zones: Indices, least: int) -> Indices | None:
    """Small patches join their largest neighbour, if it is larger. None if none can."""
    numbers, sizes = patches(zones)
    by_size = np.argsort(sizes, kind="stable")
    rank = np.argsort(by_size)
    host = rank.copy()
    for first, second in ((numbers[1:], numbers[:-1]), (numbers[:, 1:], numbers[:, :-1])):
        border = (first != second) & (first > 0) & (second > 0)
        np.maximum.at(host, first[border], rank[second[border]])
        np.maximum.at(host, second[border], rank[first[border]])
    own = np.arange(len(sizes))
    target = np.where(sizes < least, by_size[host], own)
    if np.array_equal(target, own):
        return None
    while not np.array_equal(target[target], target):
        target = target[target]
    zone_of = np.zeros(len(sizes), np.int32)
    zone_of[numbers] = zones
    return zone_of[target][numbers]


def clean_outlines(
    outlines: Sequence[Outline], shape: tuple[int, ...], feedback: Feedback
) -> list[Outline]:
    """GDAL's outlines, in whole (column, row), made valid and with neighbours sharing vertices.

    Shared vertices keep borders closed in any other CRS. Shells turn anticlockwise on a north-up
    map, and holes clockwise.
    """
    whole = [
        (zone, [np.rint(r).astype(np.intp) for r in rings])
        for zone, rings in feedback.watching(outlines)
    ]
    nodes = np.zeros((shape[1] + 1, shape[0] + 1), bool)
    for _, rings in feedback.watching(whole):
        for ring in rings:
            nodes[ring[:, 0], ring[:, 1]] = True
    cleaned = []
    for zone, rings in feedback.watching(whole):
        loops = [
            loop
            for ring in feedback.watching(rings)
            for loop in _simple_loops(_through(ring, nodes))
        ]
        shell, *holes = sorted(loops, key=lambda loop: -abs(_area(loop)))
        cleaned.append((zone, [_turned(shell, -1), *(_turned(hole, 1) for hole in holes)]))
    return cleaned


def _through(ring: Indices, nodes: Mask) -> Indices:
    """The ring with a vertex at every node that lies on it."""
    sides = np.diff(ring, axis=0)
    steps = np.repeat(np.sign(sides), np.abs(sides).sum(axis=1), axis=0)
    path = np.cumsum(np.vstack([ring[:1], steps]), axis=0)
    return path[nodes[path[:, 0], path[:, 1]]]


def _simple_loops(ring: Indices) -> Iterator[Array]:
    """Cut a closed ring wherever it touches itself, as older GDAL lets it do at a corner."""
    path: dict[tuple[int, ...], None] = {}  # in order, and quick to search
    for vertex in map(tuple, ring.tolist()):
        if vertex in path:
            loop = [vertex, path.popitem()[0]]
            while loop[-1] != vertex:
                loop.append(path.popitem()[0])
            yield np.array(loop, dtype=float)
        path[vertex] = None


def _area(ring: Array) -> float:
    x, y = ring.T
    return float((x[:-1] * y[1:] - x[1:] * y[:-1]).sum()) / 2


def _turned(ring: Array, sign: int) -> Array:
    return ring if _area(ring) * sign > 0 else ring[::-1]
