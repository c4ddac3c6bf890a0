"""Which conditional densities make up the Vecchia likelihood."""

from __future__ import annotations

import numpy as np
from scipy.spatial import cKDTree

from .._arrays import Array, Indices
from .._feedback import Feedback
from .._threads import thread_map

NEIGHBOURS = 15
FINE = 0.6


def conditionals(points: Array, start: int, budget: int, feedback: Feedback) -> Indices:
    """About `budget` rows, each the nearest earlier points of a point and then that point.

    The points from `start` on are cut into levels that double in size. Every level keeps some
    rows, since only the sparse early levels say anything about the long range.
    """
    edges = [len(points)]
    while edges[-1] > start:
        edges.append(max(start, edges[-1] // 2))
    sizes = -np.diff(edges)
    # Ties between equal distances must not be left to rounding.
    points = points + 1e-9 * np.random.RandomState(1).random_sample(points.shape)
    levels = zip(edges, _allot(sizes, budget))
    return np.concatenate(list(thread_map(lambda level: _level(points, *level), levels, feedback)))


def _allot(sizes: Array, budget: int) -> Indices:
    """Share the budget: part in proportion to the levels' sizes, part evenly, none above a size."""
    shares = FINE * sizes / sizes.sum() + (1 - FINE) / len(sizes)
    counts = np.minimum(shares * budget, sizes)
    for _ in sizes:
        room = counts < sizes
        if room.any():
            counts[room] += (budget - counts.sum()) * shares[room] / shares[room].sum()
            counts = np.minimum(counts, sizes)
    return np.maximum(counts.round().astype(int), 1)


def _level(points: Array, end: int, count: int) -> Indices:
    """The rows of the `count` points before `end`."""
    tree = cKDTree(points[:end], leafsize=32, balanced_tree=False, compact_nodes=False)
    rows = np.empty((count, NEIGHBOURS + 1), dtype=np.intp)
    rows[:, -1] = np.arange(end - count, end)
    waiting, asked = np.arange(count), int(NEIGHBOURS * end / (end - count)) + 3
    while len(waiting):
        targets = rows[waiting, -1]
        near = tree.query(points[targets], min(asked, end))[1]
        earlier = near < targets[:, None]
        found = np.cumsum(earlier, axis=1)
        done = found[:, -1] >= NEIGHBOURS
        chosen = earlier & (found <= NEIGHBOURS) & done[:, None]
        rows[waiting[done], :-1] = near[chosen].reshape(-1, NEIGHBOURS)
        waiting, asked = waiting[~done], 2 * asked
    return rows
