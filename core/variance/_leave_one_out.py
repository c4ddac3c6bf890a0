"""The diagonal of K^-1 from the nearest sites, shared by small groups of them."""

from __future__ import annotations

import numpy as np

from .._arrays import Array, pieces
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


def inverse_diagonal(system: System, feedback: Feedback) -> Array:
    """For sites in an order that keeps neighbours together."""
    unit = system.standardised()
    points, noise, search, ladder = unit.rows, unit.noise, search_tree(unit.rows), arithmetics(unit)
    ranks = np.arange(min(LEAVE_ONE_OUT_NEIGHBOURS, len(points))) + 1
    diagonal = np.empty(len(points))

    def fill(rows: slice) -> None:
        tree = Tree(points[rows])
        boxes = tree.cut(lambda boxes: 2 * (boxes[1] - boxes[0]) <= len(ranks))
        while boxes.size:
            low, high = tree.bounds(boxes)
            distances, neighbours = search.query((low + high) / 2, ranks)
            fits = lengths(high - low) / 2 <= LEAVE_ONE_OUT_MARGIN * distances[:, -1]
            groups, neighbours = boxes[:, fits], neighbours[fits]
            for run in pieces(len(neighbours), STACK_VALUES // len(ranks) ** 2):
                near, (first, end) = neighbours[run], groups[:, run]
                offsets = points[near] - points[near[:, :1]]
                factors = factors_of(ladder, offsets, noise[near])[0]
                owners = np.arange(len(near)).repeat(end - first)
                places = np.arange(len(owners)) + (end - np.cumsum(end - first))[owners]
                own = rows.start + tree.order[places]
                diagonal[own] = squares(whiten(factors, own[:, None] == near[owners], owners))
            boxes = tree.split(boxes[:, ~fits])

    list(thread_map(fill, pieces(len(points), 2**14), feedback))
    return diagonal / system.model.sill
