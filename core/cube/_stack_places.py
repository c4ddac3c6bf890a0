"""The places of a stack that serve a patch of targets, and how far a neighbourhood reaches."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from .._arrays import Array, Indices, Mask, bounds
from ..geometry import Tree, search_tree
from ..linalg import lstsq, spread_ranks
from ._model import CubeModel
from ._stack import cell_spacing
from ._stack_products import level_tables
from ._stack_solver import detail_covariances
from ._table import Table

_CANDIDATES = 250  # places around a patch, on each of a series of ever coarser grids
_A_LEVEL = 64  # further candidates from each level, where it has few readings
_THINNING = 1.5  # The spacing of distant readings grows with this power of their distance.
# A reading with another this many cells in front of it is screened, and spaced so much more widely.
_SCREEN, _SCREENED = 2.0, 5.0


class Reach(NamedTuple):
    """How far a neighbourhood goes, in steps along each of its ways to grow."""

    near: int = 0
    far: int = 0
    margin: int = 0
    wide: int = 0
    lasting: int = 0
    rare: int = 0

    @property
    def ring(self) -> float:
        """The distance from the patch, in cells, up to which every reading counts."""
        return 1.1 * 1.4**self.near

    @property
    def distant(self) -> int:
        """The readings beyond the ring, on a level that has none within it."""
        return round(12 * 1.5**self.far)

    @property
    def levels(self) -> int:
        """The levels with single readings on each side of the block."""
        return round(1.5**self.margin - 0.4) if self.margin else 0

    @property
    def wide_levels(self) -> int:
        """Those beyond them that have means over many groups of places."""
        return round(1.7**self.wide)

    @property
    def horizon(self) -> int:
        """Those beyond them that the places' means go over."""
        return 3 * 2**self.lasting if self.lasting else 0

    @property
    def own(self) -> int:
        """The readings of each cell of the patch that count one by one, at least."""
        return round(2 * 1.6**self.rare) if self.rare else 0

    @property
    def series(self) -> int:
        """The means of each nearby place."""
        return 2 * (self.lasting > 0) + (self.lasting > 3)

    def grown(self, steps: Array | int) -> Reach:
        """With further steps, the same in every way or one count for each."""
        return Reach(*np.maximum(np.add(self, steps), 0).round().astype(int).tolist())

    def describe(self) -> str:
        """For the log."""
        return (
            f"from the readings within {self.ring:.1f} cells and {self.levels} levels of each "
            f"block, up to {self.distant} more on each level, and means over {self.horizon} levels"
        )


WHOLE = Reach(near=100, margin=30)  # Every reading is a datum.


class RankedStack:
    """The readings of a stack, with its places in order from coarse to fine."""

    def __init__(self, model: CubeModel, table: Table, noise: Array) -> None:
        self.model, self.levels, self.noise, self.filled = model, table.levels, noise, table.filled
        points = model.space.isotropic(table.places)
        tree = Tree(points)
        ranks = spread_ranks(tree.order)
        order = np.argsort(ranks)
        self.points, self.numbers = points[order], table.numbers()[order, 0]
        self.spacing, self.along = cell_spacing(points), level_tables(model, self.levels)
        self.trees = [search_tree(self.points)]
        while self.trees[-1].n > _CANDIDATES:
            self.trees.append(search_tree(self.points[: self.trees[-1].n // 4]))
        seen = self.numbers >= 0
        self.scales = _scales(tree, ranks[tree.order], seen, self.spacing)
        usual = _scales(tree, ranks[tree.order], np.ones((len(seen), 1), bool), self.spacing)[:, 0]
        # On each level, the readings that the coarse grids of `trees` would miss.
        self.isolated = []
        for own, scales in zip(seen.T, self.scales.T):
            few = np.flatnonzero(own)[:_A_LEVEL]
            places = np.union1d(few, np.flatnonzero(scales > np.maximum(usual, 1) + 1))
            self.isolated.append((places, search_tree(self.points[places])))
        self.kernel = self._kernel()

    def _kernel(self) -> Array:
        """The weights of a place's nearest, second nearest, ... readings in kriging its series."""
        step = np.median(np.diff(self.levels)) if len(self.levels) > 1 else 1.0
        times = (
            step / self.filled * np.arange(math.ceil(min(self.filled * len(self.levels), 100)) + 1)
        )
        table = detail_covariances(self.model, 2 * self.spacing, times[:, None] - times)
        return np.abs(lstsq(table[1:, 1:], table[1:, 0])) + 1e-12


def _scales(tree: Tree, ranks: Indices, seen: Mask, spacing: float) -> Indices:
    """For each reading, log2 of the side in cells of the largest box in which it is the coarsest.

    `seen` is a table of ranks by levels, and `ranks` are those of the tree's points.
    """
    scales, none = np.zeros(seen.shape, np.int8), len(seen)
    firsts, starts = np.where(seen[ranks], ranks[:, None], none).astype(np.int32), np.arange(none)
    while len(starts) > 1:
        scale = scales.max() + 1
        boxes = _boxes_within(tree, 1.4 * (spacing * 2.0**scale))
        firsts, starts = np.minimum.reduceat(firsts, np.searchsorted(starts, boxes)), boxes
        box, level = np.nonzero(firsts < none)
        scales[firsts[box, level], level] = scale
    return scales


def _boxes_within(tree: Tree, side: float) -> Indices:
    return tree.cut(lambda boxes: tree.side(boxes) <= side)[0]


class Surroundings:
    """The places that may serve a patch of `points`.

    The points are in coordinates where the model is isotropic, as the stack's are.
    """

    def __init__(self, stack: RankedStack, points: Array, reach: Reach) -> None:
        self.stack, self.reach, (self._low, self._high) = stack, reach, bounds(points)
        self.centre, ring = (self._low + self._high) / 2, reach.ring * stack.spacing
        radius = math.hypot(*(self._high - self.centre)) + ring
        found = [np.array(stack.trees[0].query_ball_point(self.centre, radius), dtype=np.intp)]
        count = len(found[0]) + max(_CANDIDATES, 4 * reach.distant)
        found += [np.ravel(tree.query(self.centre, min(count, tree.n))[1]) for tree in stack.trees]
        self._candidates = places = np.unique(np.concatenate(found))
        near = self._gaps(places) <= ring
        self.near, self._others = places[near], places[~near]
        self.inside = self._gaps(self.near) < 0.5 * stack.spacing
        self.seen_levels = (stack.numbers[self.near] >= 0).any(axis=0)
        self._spacings = self._spacing(self._others)
        # The place a little nearer to the patch, or -1 if there is none.
        offsets = self._offsets(self._others)
        steps = offsets * (_SCREEN * stack.spacing / np.hypot.reduce(offsets, axis=1))[:, None]
        gaps, screens = stack.trees[0].query(stack.points[self._others] - steps)
        self._screens = np.where(gaps < stack.spacing, screens, -1)

    def _offsets(self, places: Indices) -> Array:
        """From the nearest point of the patch's box."""
        points = self.stack.points[places]
        return points - np.clip(points, self._low, self._high)

    def _gaps(self, places: Indices) -> Array:
        return np.hypot.reduce(self._offsets(places), axis=1)

    def _spacing(self, places: Indices) -> Array:
        return self._gaps(places) ** _THINNING

    def distant(self, level: int, count: int) -> Indices:
        """The best places beyond the ring that are seen on a level, above all at a gap's edge."""
        stack = self.stack
        seen = np.flatnonzero(stack.numbers[self._others, level] >= 0)
        places, screens = self._others[seen], self._screens[seen]
        screened = (screens >= 0) & (stack.numbers[screens, level] >= 0)
        spacings = self._spacings[seen] * np.where(screened, _SCREENED, 1)
        if len(stack.trees) > 1:
            more, tree = stack.isolated[level]
            more = more[np.ravel(tree.query(self.centre, min(_A_LEVEL, tree.n))[1])]
            more = more[
                self._candidates.take(self._candidates.searchsorted(more), mode="clip") != more
            ]
            places, spacings = np.append(places, more), np.append(spacings, self._spacing(more))
        if len(places) <= count:
            return places
        return places[np.argpartition(spacings / 2.0 ** stack.scales[places, level], count)[:count]]
