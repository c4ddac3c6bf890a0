"""Conjugate gradients on a stack, preconditioned by a Vecchia factor in product order.

Places run from coarse to fine, and so do the levels within each place. A reading is regressed on
the nearest earlier places on its own level, and on its own place and those same places at a few
earlier levels. For a separable model and a full table, that is the Kronecker product of a spatial
and a temporal factor (Vecchia, 1988). Unlike the nearest neighbours in space and time, it can tell
what lasts in a cell from what a whole level shares.
"""

from __future__ import annotations

import math
from functools import partial

import numpy as np

from .._arrays import Array, Indices, Mask, pieces, squared_distances
from .._feedback import Feedback
from .._limits import check_memory
from .._message import Message
from .._threads import checkpoint
from ..geometry import Tree, search_tree
from ..linalg import VecchiaFactor, last_rows, spread_ranks
from ..operators import IterativeSolver, Solver
from ._model import CubeModel
from ._stack import cell_spacing, run_all
from ._stack_products import StackOperator, level_tables
from ._table import Table

_PLACE_CANDIDATES, _SEEN_CANDIDATES, _LEVEL_CANDIDATES = 28, 16, 20
_STRONG, _WEAK = (8, 3), (12, 1)  # neighbours on each level, and levels beside a reading's own
_WEAK_MEMORY = 0.3  # Under this correlation from level to level, one other level is enough.
_MARGIN = 4.0  # Maps erred by up to 2.4 times the largest residual, on real and synthetic stacks.
_BATCH = 1500  # readings
_READING_BYTES, _CELL_BYTES = 450, 50  # the factor and the vectors; the tables of a product


def stack_solver(
    table: Table, model: CubeModel, sites: Array, noise: Array, feedback: Feedback
) -> Solver:
    """The solver for the readings of this table, whose rows are the `sites`."""
    needed = _READING_BYTES * table.count + _CELL_BYTES * math.prod(table.shape)
    check_memory(needed + 50 * len(table.levels) ** 2, Message("Solving for these points"))
    along = level_tables(model, table.levels)
    return IterativeSolver(
        model,
        sites,
        noise,
        partial(StackOperator, model, table, along, feedback),
        _ProductOrder(model, table, along, noise).factor(feedback),
        method="iterative",
        name="as a stack, by conjugate gradients with a Vecchia preconditioner",
        margin=_MARGIN,
    )


def detail_covariances(model: CubeModel, spacing: float, gaps: Array) -> Array:
    """Half the covariance of the difference between adjacent cells, at these gaps between levels.

    Wide patterns hardly count, so this is what a cell's own series can add to its neighbours.
    """
    apart, start = np.array([spacing]), np.zeros((1, 1))
    each = (
        (1 - model.radial(kind, apart)) * model.along_kind(kind, start, gaps.reshape(-1, 1))
        for kind in model.kinds
    )
    return sum(each, model.nugget * (gaps.ravel() == 0)).reshape(gaps.shape)


class _ProductOrder:
    """Chooses each reading's neighbours, and regresses it on them."""

    def __init__(
        self, model: CubeModel, table: Table, along: dict[str, Array], noise: Array
    ) -> None:
        self._model, self._table, self._noise = model, table, noise + 1e-9 * model.partial_sill
        self._along, self._places = along, model.space.isotropic(table.places)
        # The last row and column stand for a neighbour that is missing.
        self._numbers = np.pad(table.numbers()[:, 0], (0, 1), constant_values=-1)
        self._ranks, times = spread_ranks(Tree(self._places).order), table.levels[:, None]
        self._around = _nearest_earlier(self._places, self._ranks, _PLACE_CANDIDATES)
        ranks = spread_ranks(np.arange(len(times)))
        self._earlier_levels = _nearest_earlier(times, ranks, _LEVEL_CANDIDATES)[:, 1:]
        step = np.median(np.diff(table.levels)) if len(table.levels) > 1 else 1.0
        own, lagged = detail_covariances(model, cell_spacing(self._places), np.array([0, step]))
        self._each, self._others = _STRONG if lagged > _WEAK_MEMORY * own else _WEAK

    def factor(self, feedback: Feedback) -> VecchiaFactor:
        """The whole factor, a few places at a time."""
        table, width = self._table, 1 + (1 + self._others) * self._each
        columns = np.empty((table.count, width), np.int32)
        values = np.empty(columns.shape, np.float32 if 1e-12 < self._model.sill < 1e12 else float)

        lacking = np.zeros(self._numbers.shape, dtype=bool)

        def store(around: Indices, row: Indices, level: Indices) -> None:
            members, rows = self._regress(around, row, level)
            columns[members[-1]], values[members[-1]] = members.T, rows.T

        def by_places(places: slice) -> None:
            around = self._around[places]
            seen = self._numbers[around] >= 0
            enough = seen.sum(axis=1) > 8
            lacking[places] = seen[:, 0] & ~enough
            store(around, *np.nonzero(seen[:, 0] & enough))

        def by_level(level: int) -> None:
            """Beside a wide gap, the neighbours that are seen lie beyond the usual candidates."""
            seen = np.flatnonzero(self._numbers[:, level] >= 0)
            points, ranks, wanted = self._places[seen], self._ranks[seen], lacking[seen, level]
            around = np.append(seen, -1)[_nearest_earlier(points, ranks, _SEEN_CANDIDATES, wanted)]
            for part in pieces(len(around), _BATCH):
                rows = np.arange(part.stop - part.start)
                store(around[part], rows, np.full(len(rows), level))

        parts = pieces(len(table.places), min(_BATCH * len(table.places) // table.count, 256))
        run_all(by_places, parts, feedback.part(0, 0.8))
        run_all(by_level, np.flatnonzero(lacking.any(axis=0)).tolist(), feedback.part(0.8, 1))
        return VecchiaFactor(columns, values)

    def _regress(self, around: Indices, place: Indices, level: Indices) -> tuple[Indices, Array]:
        """A column for each reading: its group, itself last, and its row of the factor.

        Each reading has a `level`, and the row `place` of `around`: its place and the candidates.
        """
        slots, levels = self._neighbours(around[place], level)
        members = self._numbers[around[place, slots], levels]
        missing = (members < 0) | (slots < 0)
        members = np.where(missing, members[-1], members)
        noise = np.where(missing, np.inf, self._noise[members])
        points, size = self._places[around], around.shape[1]
        distances = np.sqrt(squared_distances(points - points[:, :1], points - points[:, :1]))
        across = {kind: self._model.radial(kind, distances) for kind in self._along}
        slots, levels = np.maximum(slots, 0), np.maximum(levels, 0)
        groups = np.array([(place * size + slots) * size, slots, levels])

        def between(a: Indices, b: Indices) -> Array:
            here, when = a[0] + b[1], a[2] + b[2] * len(self._table.levels)
            first, *rest = (own.take(here) * self._along[k].take(when) for k, own in across.items())
            return sum(rest, first)

        return members, last_rows(between, groups, noise)

    def _neighbours(self, around: Indices, level: Indices) -> tuple[Indices, Indices]:
        """Each member's position in its reading's row of `around`, and its level. -1 is none."""
        seen = self._numbers[around, level[:, None]] >= 0
        earlier = self._earlier_levels[level]
        chosen = _first(self._numbers[around[:, :1], earlier] >= 0, self._others)
        slots, levels = [], []
        for other in np.where(chosen < 0, -1, np.take_along_axis(earlier, chosen, axis=1)).T:
            both = seen & (self._numbers[around, other[:, None]] >= 0)
            slots.append(_first(both, self._each))
            levels += [other] * self._each
        slots.append(_first(seen, self._each + 1)[:, ::-1])
        return np.hstack(slots).T, np.array(levels + [level] * (self._each + 1))


def _first(marked: Mask, count: int) -> Indices:
    """The first marked columns of each row, and -1 where there are too few."""
    columns = np.argsort(~marked, axis=1, kind="stable")[:, :count]
    return np.where(np.take_along_axis(marked, columns, axis=1), columns, -1)


def _nearest_earlier(
    points: Array, ranks: Indices, count: int, wanted: Mask | None = None
) -> Indices:
    """A row for each point, or each `wanted` one: itself, and the nearest of lower rank, or -1."""
    order, found, start = np.argsort(ranks), np.full((len(points), count + 1), -1, np.int32), 0
    found[:, 0] = np.arange(len(points))
    while start < len(points):
        stop = min(len(points), max(2 * count, math.ceil(1.5 * start)))
        new = np.arange(start, stop)
        new = new if wanted is None else new[wanted[order[new]]]
        tree = search_tree(points[order[:stop]]) if len(new) else None
        for part in pieces(len(new), 2**14):
            checkpoint()
            near = tree.query(points[order[new[part]]], 2 * count)[1]  # type: ignore[union-attr]
            columns = _first(near < new[part, None], count)
            earlier = order.take(np.take_along_axis(near, columns, axis=1), mode="clip")
            found[order[new[part]], 1:] = np.where(columns < 0, -1, earlier)
        start = stop
    return found if wanted is None else found[wanted]
