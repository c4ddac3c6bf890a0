"""Sizes the blocks for the variance: they grow until growing more changes next to nothing."""

from __future__ import annotations

from functools import partial
from typing import NamedTuple

import numpy as np

from .._arrays import Array, Indices, bounds, pieces
from .._feedback import Feedback
from .._threads import checkpoint, thread_map
from ..geometry import inside
from ..operators import thin
from ._neighbourhoods import MOST_DETAIL, Block, Neighbourhoods, Reach

MOST_WHOLE = 6000  # readings in one block, where smaller blocks will not do
_MANY_POOLS = 1000
_MOST_POOLS = 3000
# A wider block removes only a part of the excess, and only a few blocks are tried.
_GOAL = 0.005
_PROBES = 6


class _Probe(NamedTuple):
    """A patch, a slab, and some targets in both."""

    patch: Array
    slab: tuple[int, int]
    points: Array
    levels: Array


def variances_at(around: Neighbourhoods, block: Block, points: Array, levels: Array) -> Array:
    """The variances for a known mean at points of the plane, each at its own level."""
    model, places = around.model, around.table.places[block.places]
    explained = np.empty(len(points))
    for part in pieces(len(points), 512):
        checkpoint()
        across = model.space.covariance(points[part], places) / model.sill
        explained[part] = block.explained(across, levels[part])
    return model.partial_sill - model.sill * explained


def choose_reach(
    around: Neighbourhoods, points: Array, levels: Array, feedback: Feedback
) -> tuple[Reach, float]:
    """The reach for targets like these, and the share by which wider blocks lower a variance."""
    table = around.table
    reach = _rounded(around, int(np.clip(600 / table.series_length, 48, 300)), 0)
    while True:
        probes = _probes(around, points, levels, reach)
        checks = list(thread_map(partial(_check, around, reach), probes, feedback))
        across, along, pools = np.max(checks, axis=0).tolist()
        wider = _rounded(
            around,
            int(reach.places * (1 if across <= _GOAL else 1.5 if across < 0.02 else 2)),
            min(reach.detail + (along > _GOAL) + (along > 0.02), MOST_DETAIL),
        )
        expected = pools * wider.places / reach.places * 1.35 ** (wider.detail - reach.detail)
        if wider == reach or (expected > _MANY_POOLS and across + along <= 2 * _GOAL):
            return reach, across + along
        hopeless = expected > _MOST_POOLS or (across > 0.05 and not table.has_series)
        if table.count <= min(MOST_WHOLE, np.inf if hopeless else 1.6 * expected):
            return around.whole, 0.0
        if expected > _MOST_POOLS:
            return reach, across + along
        reach = wider


def _rounded(around: Neighbourhoods, places: int, detail: int) -> Reach:
    """One patch with all the places costs less than several with most of them."""
    count = len(around.table.places)
    return Reach(count if count <= 1.8 * places else places, detail)


def _probes(around: Neighbourhoods, points: Array, levels: Array, reach: Reach) -> list[_Probe]:
    """The largest patch, a corner and the emptiest slab, which are hardest, and a few others."""
    table, rng = around.table, np.random.default_rng(0)
    edges, patches = around.slab_edges(reach), around.patches(points, reach)
    slabs = around.slab_of(levels, edges)
    readings = np.add.reduceat(np.bincount(table.level_of), edges[:-1]) / np.diff(edges)
    wanted = np.unique(slabs)
    count = _PROBES if len(patches) > 3 else _PROBES // 2
    some_slabs = np.resize([wanted[np.argmin(readings[wanted])], *rng.permutation(wanted)], count)
    largest = np.argmax([len(rows) for rows in patches])
    some_patches = np.resize([largest, 0, *rng.permutation(len(patches))], count)
    probes = []
    for number, slab in sorted(set(zip(some_patches, some_slabs))):
        patch, heights = points[patches[number]], levels[slabs == slab]
        stations = table.places[inside(table.places, *bounds(patch))]
        spots = np.vstack([thin(patch, 80), thin(stations, 80)])
        heights = np.repeat([heights.min(), np.median(heights), heights.max()], len(spots))
        probes.append(
            _Probe(patch, (edges[slab], edges[slab + 1]), np.tile(spots, (3, 1)), heights)
        )
    return probes


def _check(around: Neighbourhoods, reach: Reach, probe: _Probe) -> tuple[float, float, int]:
    """By how much more places, and more detail, lower the variances; and the block's size."""
    model = around.model

    def variances(places: Indices, detail: int) -> Array:
        block = around.block(places, *probe.slab, detail)
        found = variances_at(around, block, probe.points, probe.levels)
        return np.maximum(found + model.nugget, 1e-4 * model.sill)

    places = around.choose(probe.patch, *probe.slab, reach)
    more = around.choose(probe.patch, *probe.slab, reach._replace(places=2 * reach.places))
    finer = min(reach.detail + 2, MOST_DETAIL)
    pools = around.size(places, *probe.slab, reach.detail)
    found, across, along = variances(places, reach.detail), 0.0, 0.0
    if len(more) > len(places):
        across = float(np.abs(found / variances(more, reach.detail) - 1).max())
    if around.size(places, *probe.slab, finer) != pools:
        along = float(np.abs(found / variances(places, finer) - 1).max())
    return across, along, pools
