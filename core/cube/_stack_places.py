"""The places of a stack that serve a patch of targets, and how far a neighbourhood reaches."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from .._arrays import Array, Indices, bounds
from ..geometry import Tree, search_tree
from ..linalg import lstsq, spread_ranks
from ._model import CubeModel
from ._stack import cell_spacing
from ._stack_products import level_tables
from ._stack_solver import detail_covariances
from ._table import Table

_CANDIDATES = 400  # places around a patch, on each of a series of ever coarser grids
_A_LEVEL = 64  # further candidates from each level, in case it has few readings
_THINNING = 3.0  # The density of distant readings falls with this power of their distance.
# A reading with another this many cells in front of it is screened, and is so much less dense.
_SCREEN, _SCREENED = 2.0, 25.0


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
        order = np.argsort(spread_ranks(Tree(points).order))
        self.points, self.numbers = points[order], table.numbers()[order, 0]
        self.spacing, self.along = cell_spacing(points), level_tables(model, self.levels)
        self.trees = [search_tree(self.points)]
        while self.trees[-1].n > _CANDIDATES:
            self.trees.append(search_tree(self.points[: self.trees[-1].n // 4]))
        self.coarsest = [np.flatnonzero(own >= 0)[:_A_LEVEL].copy() for own in self.numbers.T]
        self.kernel = self._kernel()

    def _kernel(self) -> Array:
        """The weights of a place's nearest, second nearest, ... readings in kriging its series."""
        step = np.median(np.diff(self.levels)) if len(self.levels) > 1 else 1.0
        times = (
            step / self.filled * np.arange(math.ceil(min(self.filled * len(self.levels), 100)) + 1)
        )
        table = detail_covariances(self.model, 2 * self.spacing, times[:, None] - times)
        return np.abs(lstsq(table[1:, 1:], table[1:, 0])) + 1e-12


class Surroundings:
    """The places that may serve a patch of `points`, the most useful first.

    The points are in coordinates where the model is isotropic, as the stack's are.
    """

    def __init__(self, stack: RankedStack, points: Array, reach: Reach) -> None:
        self.stack, self.reach, (self._low, self._high) = stack, reach, bounds(points)
        self.centre, ring = (self._low + self._high) / 2, reach.ring * stack.spacing
        radius = math.hypot(*(self._high - self.centre)) + ring
        found = [np.array(stack.trees[0].query_ball_point(self.centre, radius), dtype=np.intp)]
        count = len(found[0]) + max(_CANDIDATES, 4 * reach.distant)
        found += [np.ravel(tree.query(self.centre, min(count, tree.n))[1]) for tree in stack.trees]
        places = np.unique(np.concatenate(found))
        near = self._gaps(places) <= ring
        self.near, self._others = places[near], places[~near]
        self.inside = self._gaps(self.near) < 0.5 * stack.spacing
        self.seen_levels = (stack.numbers[self.near] >= 0).any(axis=0)
        self._costs = self._cost(self._others)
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

    def _cost(self, places: Indices) -> Array:
        """Coarse places come before fine ones, and near before far."""
        return (places + 1.0) * (self._gaps(places) / self.stack.spacing) ** _THINNING

    def distant(self, level: int, count: int) -> Indices:
        """The best places beyond the ring that are seen on a level, above all at a gap's edge."""
        numbers = self.stack.numbers[:, level]
        seen = np.flatnonzero(numbers[self._others] >= 0)
        places, screens = self._others[seen], self._screens[seen]
        costs = self._costs[seen] * np.where((screens >= 0) & (numbers[screens] >= 0), _SCREENED, 1)
        if len(places) < count and len(self.stack.trees) > 1:
            places = np.union1d(places, np.setdiff1d(self.stack.coarsest[level], self.near))
            costs = self._cost(places)
        return places if len(places) <= count else places[np.argpartition(costs, count)[:count]]
