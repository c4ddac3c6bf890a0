"""The diagonal of K^-1 from the nearest sites, shared by small groups of them."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._arrays import Array, Indices, pieces
from .._feedback import Feedback
from .._threads import thread_map
from ..geometry import Tree, search_tree
from ._arithmetic import arithmetics, factors_of
from ._stacks import squares, whiten
from ._system import System
from ._tree import lengths
from ._tuning import (
    LEAVE_ONE_OUT_MARGIN,
    LEAVE_ONE_OUT_NEIGHBOURS,
    STACK_VALUES,
)


class _Stack(NamedTuple):
    """The `neighbours` of some groups, the groups' `sites`, and the group of each of those."""

    neighbours: Indices
    sites: Indices
    owners: Indices


def inverse_diagonal(system: System, feedback: Feedback) -> Array:
    """For sites in an order that keeps neighbours together."""
    unit = system.standardised()
    points, noise, search, ladder = unit.rows, unit.noise, search_tree(unit.rows), arithmetics(unit)
    ranks = np.arange(min(LEAVE_ONE_OUT_NEIGHBOURS, len(points))) + 1
    diagonal = np.empty(len(points))

    def stacks(rows: slice) -> list[_Stack]:
        tree, found = Tree(points[rows]), []
        boxes = tree.cut(lambda boxes: 2 * (boxes[1] - boxes[0]) <= len(ranks))
        while boxes.size:
            low, high = tree.bounds(boxes)
            distances, neighbours = search.query((low + high) / 2, ranks)
            fits = lengths(high - low) / 2 <= LEAVE_ONE_OUT_MARGIN * distances[:, -1]
            groups, neighbours = boxes[:, fits], neighbours[fits]
            for run in pieces(len(neighbours), STACK_VALUES // len(ranks) ** 2):
                first, end = groups[:, run]
                owners = np.arange(len(first)).repeat(end - first)
                places = np.arange(len(owners)) + (end - np.cumsum(end - first))[owners]
                found.append(_Stack(neighbours[run], rows.start + tree.order[places], owners))
            boxes = tree.split(boxes[:, ~fits])
        return found

    def fill(stack: _Stack) -> None:
        near, own, owners = stack
        factors = factors_of(ladder, points[near] - points[near[:, :1]], noise[near])[0]
        diagonal[own] = squares(whiten(factors, own[:, None] == near[owners], owners))

    # The factors are most of the work, and stacks share it evenly among the threads.
    parts = thread_map(stacks, pieces(len(points), 2**14), feedback.part(0, 0.2))
    list(thread_map(fill, [stack for part in parts for stack in part], feedback.part(0.2, 1)))
    return diagonal / system.model.sill
