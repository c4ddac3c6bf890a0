"""Averages readings onto the nodes of a Cartesian grid, to krige from those.

This is the resampling of Dolgov, Litvinenko and Liu (2019), section 4.4.2. Nodes with no reading
are left out, not filled, so that the variance still shows the gaps in a survey.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .._arrays import Array
from .._errors import KrigingError
from .._feedback import Feedback
from .._grid import Grid
from .._message import Message
from ..geometry import NodeMeans
from ..prediction import Transform, first_observations
from ._readings import Readings


def coarsened(readings: Readings, grid: Grid, transform: Transform, feedback: Feedback) -> Readings:
    """A reading for each node that has any. The model describes scores, so those are averaged."""
    nodes = NodeMeans(grid, readings.places)
    if len(nodes.first) < min(len(readings), 3):
        raise KrigingError(
            "The coarse grid merges the points into {count} nodes. Raise COARSE_NODES, or use "
            "METHOD=exact.",
            count=len(nodes.first),
        )
    feedback.warn(
        Message(
            "METHOD=coarse_grid is approximate: {count:,} points were averaged onto {nodes:,} "
            "nodes, {x_step:.4g} by {y_step:.4g} apart. Finer detail is lost, and the variance, "
            "TOLERANCE and the report's scores all leave out that loss.",
            count=len(readings),
            nodes=len(nodes.first),
            x_step=grid.step[0],
            y_step=grid.step[1],
        )
    )
    scores, censoring = _node_scores(readings, nodes, transform)
    errors, drift = readings.errors, readings.drift
    return replace(
        readings,
        places=nodes.points,
        values=transform.inverse(scores),
        censoring=censoring,
        errors=None if errors is None else np.sqrt(nodes.means(errors**2) / nodes.counts),
        drift=None if drift is None else np.column_stack([*map(nodes.means, drift.T)]),
    )


def _node_scores(
    readings: Readings, nodes: NodeMeans, transform: Transform
) -> tuple[Array, Array | None]:
    """Each node's mean score, which is a limit only if all its readings are limits on one side.

    Otherwise a censored reading counts as the mean of the measured ones where its limit allows
    that, and else as the usual first guess beyond its limit.
    """
    scores, side = transform.forward(readings.values), readings.censoring
    if side is None:
        return nodes.means(scores), None
    measured = nodes.means(1.0 * (side == 0))
    with np.errstate(invalid="ignore"):
        typical = (nodes.means(np.where(side == 0, scores, 0)) / measured)[nodes.node_of]
    guesses = first_observations(transform, readings.values, side).values
    filled = np.where(side * (typical - scores) > 0, typical, guesses)
    censoring = np.trunc(np.round(nodes.means(1.0 * side), 12)).astype(np.int8)
    return np.where(censoring, nodes.means(scores), nodes.means(filled)), censoring
