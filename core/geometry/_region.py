"""The area inside polygons, and which cells of a grid it covers."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Callable

import numpy as np

from .._arrays import Array, Mask, bounds
from .._errors import KrigingError
from .._grid import Grid
from ._polygons import Polygon

# Straight edges curve in another CRS, so they are cut to this share of the region's width first.
_LONGEST_EDGE = 1 / 200
_HAIR = 1e-6  # of a cell: an edge along a cell's side does not touch the cell
_ROWS = 512  # at least, across a region that is cut into pieces


class Region:
    """The union of polygons, each a shell followed by its holes."""

    def __init__(self, polygons: Sequence[Polygon]) -> None:
        rings = [
            _oriented(ring, outer=index == 0)
            for polygon in polygons
            for index, ring in enumerate(polygon)
            if len(ring) > 2
        ]
        self.starts = np.concatenate([np.empty((0, 2)), *rings])
        self.ends = np.concatenate([np.empty((0, 2)), *(np.roll(r, -1, axis=0) for r in rings)])
        self._last: tuple[bytes, tuple[Array, Array, Array]] | None = None

    @classmethod
    def of_edges(cls, starts: Array, ends: Array) -> Region:
        """The region to the left of edges that form closed rings."""
        region = cls([])
        region.starts, region.ends = starts, ends
        return region

    def bounds(self) -> tuple[Array, Array]:
        """The lowest and highest corner."""
        return bounds(self.starts)

    def moved(self, transform: Callable[[Array], Array]) -> Region:
        """The region in other coordinates."""
        if not len(self.starts):
            return self
        low, high = self.bounds()
        along = self.ends - self.starts
        longest = _LONGEST_EDGE * float(np.max(high - low)) or 1.0
        cuts = np.ceil(np.hypot(*along.T) / longest).astype(int)
        edge, part = _ranges(cuts)
        starts = self.starts[edge] + along[edge] * (part / cuts[edge])[:, None]
        ends = np.where((part + 1 == cuts[edge])[:, None], self.ends[edge], np.roll(starts, -1, 0))
        moved = Region.of_edges(*np.split(transform(np.concatenate([starts, ends])), 2))
        if not np.isfinite(moved.starts).all():
            raise KrigingError(
                "The polygons cannot be placed in the output CRS. Check their CRS, or clip them "
                "to the area of interest."
            )
        return moved

    def covers(self, grid: Grid) -> Mask:
        """Which cell centres are inside, by the winding number along each row."""
        xs, ys = grid.axes()
        rows, crossings, turns = self._crossings(ys)
        width = len(xs)
        columns = np.clip(np.ceil((crossings - xs[0]) / grid.step[0]), 0, width).astype(int)
        if ((columns == 0) | (columns == width)).all():
            winding = np.bincount(rows, turns * (columns == 0), len(ys))
            return np.repeat(winding[:, None] != 0, width, axis=1)
        steps = np.bincount(rows * (width + 1) + columns, turns, len(ys) * (width + 1))
        return steps.reshape(len(ys), -1)[:, :width].cumsum(axis=1) != 0

    def touches(self, grid: Grid) -> Mask:
        """Which cells have some of their area inside."""
        touched = self.covers(grid)

        def mark(points: Array) -> None:
            places = (points - grid.start) / grid.step
            cells = np.rint(places)
            inner = (np.abs(places - cells) < 0.5 - _HAIR / 100) & (cells >= 0)
            columns, rows = cells[(inner & (cells < grid.counts)).all(axis=1)].astype(int).T
            touched[rows, columns] = True

        # An edge in a cell either ends there or crosses a line just within one of its sides.
        mark(self.starts)
        for order, centres, step in zip(([1, 0], [0, 1]), grid.axes(), grid.step):
            lines = np.append(centres - (0.5 - _HAIR) * step, centres + (0.5 - _HAIR) * step)
            turned = Region.of_edges(self.starts[:, order], self.ends[:, order])
            rows, crossings, _ = turned._crossings(lines)
            mark(np.column_stack([crossings, lines[rows]])[:, order])
        return touched

    def holds(self, points: Array) -> Mask:
        """Which points are inside. One on an edge between two regions is in just one."""
        low, high = self.bounds()
        held = np.asarray(((points >= low) & (points <= high)).all(axis=1))
        xs, ys = points[held].T
        rows, crossings, turns = Region.of_edges(self.starts, self.ends)._crossings(ys)
        held[held] = np.bincount(rows, turns * (crossings <= xs[rows]), len(xs)) != 0
        return held

    def pieces(self, others: Sequence[Region]) -> tuple[Array, Array]:
        """A point in each piece that the others' edges cut this region into, and the pieces' areas.

        The pieces are trapezoids between rows through all vertices, so the areas are exact but for
        the few rows in which two edges cross.
        """
        (_, low), (_, high) = self.bounds()
        regions = [Region.of_edges(region.starts, region.ends) for region in (self, *others)]
        heights = np.concatenate(
            [np.linspace(low, high, _ROWS), *(r.starts[:, 1] for r in regions)]
        )
        edges = np.unique(np.clip(heights, low, high))
        ys = (edges[:-1] + edges[1:]) / 2
        found = [region._crossings(ys) for region in regions]
        rows, xs = (np.concatenate([crossing[n] for crossing in found]) for n in (0, 1))
        turns = np.pad(found[0][2], (0, len(xs) - len(found[0][2])))
        order = np.lexsort([xs, rows])
        rows, xs, inside = rows[order], xs[order], np.cumsum(turns[order])[:-1] != 0
        points = np.column_stack([(xs[:-1] + xs[1:]) / 2, ys[rows[:-1]]])
        return points[inside], (np.diff(xs) * np.diff(edges)[rows[:-1]])[inside]

    def _crossings(self, ys: Array) -> tuple[Array, Array, Array]:
        """Row, x and direction of every crossing. Tiles side by side share the answer."""
        last = self._last
        if last and last[0] == ys.tobytes():
            return last[1]
        order = np.argsort(ys)
        first, second = (np.searchsorted(ys[order], p[:, 1]) for p in (self.starts, self.ends))
        edge, offset = _ranges(np.abs(second - first))
        rows = order[np.minimum(first, second)[edge] + offset]
        start, end = self.starts[edge], self.ends[edge]
        share = (ys[rows] - start[:, 1]) / (end[:, 1] - start[:, 1])
        found = rows, start[:, 0] + share * (end[:, 0] - start[:, 0]), np.sign(second - first)[edge]
        self._last = ys.tobytes(), found
        return found


class Touched(Region):
    """A region that covers every cell that it touches."""

    def covers(self, grid: Grid) -> Mask:
        return Region.of_edges(self.starts, self.ends).touches(grid)


def _oriented(ring: Array, outer: bool) -> Array:
    """Shells anticlockwise and holes clockwise, so that overlaps add and holes cancel."""
    x, y = (ring - ring[0]).T
    anticlockwise = np.sum(x[:-1] * y[1:] - x[1:] * y[:-1]) >= 0
    return ring if anticlockwise == outer else ring[::-1]


def _ranges(counts: Array) -> tuple[Array, Array]:
    """For each item, its index `count` times, beside 0 to `count` - 1."""
    item = np.repeat(np.arange(len(counts)), counts)
    return item, np.arange(len(item)) - (np.cumsum(counts) - counts)[item]
