"""Recognises sites that lie along the passes of a machine, and traces those, by position alone."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from .._arrays import Array, Indices
from .._feedback import Feedback
from ..geometry import search_tree

_FEWEST_SITES = 300  # fewer are samples taken by hand, whatever their pattern
_FEWEST_NODES = 50
_WINDOW = 3000  # sites that are looked at: several passes, even at ten readings a second
_MAJORITY = 0.6  # random sites and square grids put a third of their sites in line by chance
_ONE_WAY = 0.3  # adjacent passes fall into step here and there, and then look like a grid
_IN_LINE = math.cos(math.radians(25))
_STRAIGHT = 0.25  # in radians: the mean bend between steps of a machine is less
_SECTORS = 18  # of direction, 10 degrees each
_NEIGHBOURS = 14
# Gap over step from which rows count as passes: of a surveyed grid, and of an exact lattice, as
# that of a raster in degrees is oblong in metres.
_OBLONG, _OBLONG_LATTICE = 1.4, 1.9
_CELLS_PER_GAP = 2.5  # averaging over cells this small keeps neighbouring passes apart
_SIDEWAYS = 0.4  # in gaps: a pass strays no further from its heading in one step
_LONGEST_STEP = 3.0  # in gaps: bridges a few lost readings, or a crossing
_MOST_TURN = math.cos(math.radians(60))  # from the first heading; then another pass begins
_SHORTEST_PASS = 4  # in nodes


def pass_gap(sites: Array, insist: bool = False) -> float | None:
    """The usual distance between passes, or None if the sites do not lie along any.

    Positions are averaged over ever larger cells, since a dense track shows as a line only above
    the noise of its positions. With `insist`, the best guess for any sites.
    """
    if sites.shape[1] != 2 or len(sites) < (10 if insist else _FEWEST_SITES):
        return None
    points = _distinct(sites[_central_rows(sites, _WINDOW)])
    if len(points) < (10 if insist else _FEWEST_SITES):
        return None
    first = _look(points)
    oblong = first.gap >= first.step * (_OBLONG_LATTICE if first.exact else _OBLONG)
    least = _MAJORITY if first.exact else _ONE_WAY  # the edges of a lattice run one way too
    lines = first.one_way > least or (first.in_line > _MAJORITY and oblong)
    gap, cell = first.gap if lines else math.inf, 2 * first.step
    view = first
    while len(nodes := _nodes(points, cell)[1]) >= _FEWEST_NODES:
        # The first view to show the next pass counts even if it is coarse: no other may.
        alone = math.isinf(gap) and math.isinf(view.gap) and view.in_line > _MAJORITY
        view = _look(nodes)
        fine = alone or _CELLS_PER_GAP * cell <= view.gap
        if view.in_line > _MAJORITY and fine and view.gap < math.inf:
            gap = view.gap
        cell *= 2
    if insist and math.isinf(gap):
        return first.gap if math.isfinite(first.gap) else 10 * first.step
    return gap if math.isfinite(gap) else None


def _central_rows(sites: Array, count: int) -> Indices:
    """The rows of about `count` sites around the middle one, whatever their order."""
    if len(sites) <= count:
        return np.arange(len(sites))
    x, y = (sites - np.median(sites, axis=0)).T
    middle = np.argmin(np.abs(x) + np.pi / 3 * np.abs(y) + 1e-7 * (x + np.e * y))
    distance = np.maximum(np.abs(x - x[middle]), np.abs(y - y[middle]))
    return np.flatnonzero(distance <= np.partition(distance, count)[count] * (1 + 1e-9))


class _Pattern(NamedTuple):
    """Shares of the points: `in_line` with their two nearest, and in rows that run `one_way`
    only. `gap` is infinite if no other pass is in sight."""

    in_line: float
    one_way: float
    exact: bool
    step: float
    gap: float


def _look(points: Array) -> _Pattern:
    near, offsets = _neighbours(points)
    length = np.abs(offsets)
    unit = offsets / length
    heading, bend, other_bend = _headings(near, offsets)
    aside = np.abs((unit / heading[:, None]).imag)
    across = np.where(aside > 0.7, length * aside, np.inf).min(axis=1)
    one_way = other_bend > 2 * bend + _STRAIGHT / 2
    return _Pattern(
        float(np.mean(np.abs((unit[:, 0] / unit[:, 1]).real) > _IN_LINE)),
        float(np.mean((bend < _STRAIGHT) & one_way)),
        bool(np.median(bend) < _STRAIGHT / 50),
        float(np.median(length[:, 0])),
        float(np.median(across)),
    )


def _neighbours(points: Array) -> tuple[Indices, Array]:
    """The nearest other points of each, and the offsets to them as complex numbers."""
    near = search_tree(points).query(points, min(_NEIGHBOURS + 1, len(points)))[1][:, 1:]
    return near, _complex(points)[near] - _complex(points)[:, None]


def _headings(near: Indices, offsets: Array) -> tuple[Array, Array, Array]:
    """The direction in which points and their neighbours lie straightest between two others, the
    mean bend there, and the least in any other direction. Of equal rows the closest is taken."""
    first, second = np.triu_indices(min(offsets.shape[1], 6), 1)
    rows, length = np.arange(len(offsets)), np.abs(offsets)
    unit, chord = offsets / length, offsets[:, first] - offsets[:, second]
    bend = np.abs(unit[:, first] + unit[:, second])
    span = length[:, first] + length[:, second]
    longer = 0.1 * np.log(span / span[:, :1])
    sector = np.rint(np.angle(chord) / np.pi * _SECTORS).astype(int) % _SECTORS

    def shared(cost: Array) -> Array:
        table = np.full((len(rows), _SECTORS), 2 * _STRAIGHT)
        for column, value in zip(sector.T, cost.T):
            table[rows, column] = np.minimum(table[rows, column], value)
        table = np.minimum(table, np.minimum(np.roll(table, 1, 1), np.roll(table, -1, 1)))
        return (table + sum(table[column] for column in near.T[:8])) / (1 + len(near.T[:8]))

    def away(sectors: Indices) -> Indices:
        return np.abs((sectors - best[:, None] + _SECTORS // 2) % _SECTORS - _SECTORS // 2)

    best, bends = shared(bend + longer).argmin(axis=1), shared(bend)
    chord = chord[rows, (bend + longer + 0.5 * (away(sector) > 2)).argmin(axis=1)]
    other = np.where(away(np.arange(_SECTORS)) > 3, bends, np.inf).min(axis=1)
    return chord / np.abs(chord), bends[rows, best], other


def _complex(points: Array) -> Array:
    return points[:, 0] + 1j * points[:, 1]


def _distinct(points: Array) -> Array:
    places = np.unique(_complex(points))
    return np.column_stack([places.real, places.imag])


def _nodes(points: Array, cell: float) -> tuple[Indices, Array]:
    """The cell of each point, and the mean position in each cell."""
    column, row = np.floor((points - points.min(axis=0)) / cell + 0.382).T
    node = np.unique(column * (row.max() + 1) + row, return_inverse=True)[1]
    counts = np.bincount(node)
    return node, np.column_stack([np.bincount(node, axis) / counts for axis in points.T])


def track_nodes(sites: Array, gap: float) -> tuple[Indices, Array]:
    """The node that stands for each site, and the nodes' positions, which are a few to a gap."""
    low = sites.min(axis=0)
    node, points = _nodes(sites - low, gap / _CELLS_PER_GAP)
    return node, points + low


def trace_passes(nodes: Array, gap: float, feedback: Feedback) -> Indices:
    """The pass of each node. Neighbouring straight passes have consecutive numbers.

    Each is followed both ways from its straightest point, until it ends or turns.
    """
    if len(nodes) < _SHORTEST_PASS:
        return np.zeros(len(nodes), dtype=np.intp)
    points = (nodes - nodes.min(axis=0)) / gap
    near, offsets = _neighbours(points)
    heading, bend, _ = _headings(near, offsets)
    tracer = _Tracer(near, offsets)
    for start in np.argsort(bend.round(6), kind="stable").tolist():
        if tracer.owner[start] < 0:
            feedback.check()
            tracer.trace(start, complex(heading[start]))
    return _in_order(points, _adopt_scraps(points, np.array(tracer.owner)))


class _Tracer:
    """Gives each node the first node of its pass as its `owner`. Offsets are in gaps."""

    def __init__(self, near: Indices, offsets: Array) -> None:
        self._near, self._offsets, self.owner = near, offsets, [-1] * len(near)

    def trace(self, start: int, heading: complex) -> None:
        self.owner[start] = start
        for first in (heading, -heading):
            here, now = start, first
            while (now / first).real > _MOST_TURN and (step := self._step(here, now, start)):
                here, offset = step
                now += offset  # a mean over about the last gap, which rides out noisy positions
                now /= abs(now)

    def _step(self, here: int, heading: complex, start: int) -> tuple[int, complex] | None:
        """The next node ahead. Those passed on the way join the pass too."""
        seen = zip(self._near[here].tolist(), (self._offsets[here] / heading).tolist())
        ahead = [
            (node, to)
            for node, to in seen
            if self.owner[node] < 0 and 0 < to.real < _LONGEST_STEP and abs(to.imag) < _SIDEWAYS
        ]
        if not ahead:
            return None
        chosen, offset = min(ahead, key=lambda step: step[1].real + 3 * abs(step[1].imag))
        for node, to in ahead:
            if to.real <= offset.real:
                self.owner[node] = start
        return chosen, offset * heading


def _adopt_scraps(points: Array, owner: Indices) -> Indices:
    """Nodes that form no pass of their own join the nearest one."""
    kept = np.bincount(owner)[owner] >= _SHORTEST_PASS
    if kept.any() and not kept.all():
        owner[~kept] = owner[kept][search_tree(points[kept]).query(points[~kept])[1]]
    return np.unique(owner, return_inverse=True)[1]


def usual_azimuth(points: Array, number: Indices) -> float:
    """The direction of most passes, in degrees clockwise from the y axis."""
    x, y = (axis - (np.bincount(number, axis) / np.bincount(number))[number] for axis in points.T)
    return round(math.degrees(np.angle(np.sum((y + 1j * x) ** 2))) / 2, 1) % 180


def _in_order(points: Array, number: Indices) -> Indices:
    """Renumber the passes across their usual direction."""
    turn = math.radians(usual_azimuth(points, number))
    across = np.bincount(number, points @ [math.cos(turn), -math.sin(turn)]) / np.bincount(number)
    return np.argsort(np.argsort(across, kind="stable"))[number]
