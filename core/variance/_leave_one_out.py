"""The diagonal of K^-1 from the nearest sites, shared by small groups of them."""

from __future__ import annotations

import numpy as np

from .._arrays import Array, pieces
from .._feedback import Feedback
from .._threads import checkpoint, thread_map
from ..covariance import Model
from ..geometry import Tree, search_tree
from ._arithmetic import arithmetics, factor_of, lifted, unit_model, whiten
from ._pools import lengths
from ._tuning import LEAVE_ONE_OUT_MARGIN, LEAVE_ONE_OUT_NEIGHBOURS


def inverse_diagonal(model: Model, sites: Array, noise: Array, feedback: Feedback) -> Array:
    """For sites in an order that keeps neighbours together."""
    points, noise = model.isotropic(sites) / model.range, noise / model.sill
    search, unit = search_tree(points), unit_model(model)
    ladder = arithmetics(unit, points.shape[1], float(np.abs(points).max()))
    ranks = np.arange(min(LEAVE_ONE_OUT_NEIGHBOURS, len(points))) + 1
    diagonal = np.empty(len(points))

    def fill(rows: slice) -> None:
        tree = Tree(points[rows])
        boxes = tree.cut(lambda boxes: 2 * (boxes[1] - boxes[0]) <= len(ranks))
        while boxes.size:
            low, high = tree.bounds(boxes)
            distances, neighbours = search.query((low + high) / 2, ranks)
            fits = lengths(high - low) / 2 <= LEAVE_ONE_OUT_MARGIN * distances[:, -1]
            for box, near in zip(boxes.T[fits], neighbours[fits]):
                checkpoint()
                own = rows.start + tree.order[slice(*box)]
                factor = factor_of(ladder, lifted(points.take(near, 0)), noise[near])[0]
                diagonal[own] = np.square(whiten(factor, own[:, None] == near)).sum(axis=1)
            boxes = tree.split(boxes[:, ~fits])

    list(thread_map(fill, pieces(len(points), 2**14), feedback))
    return diagonal / model.sill
