"""A function of position as a factored train, at a cost that hardly depends on the axis lengths.

Each axis is cut into panels on which the function is a polynomial to within the tolerance. TT-cross
then runs on the panels' nodes alone, and the interpolation matrices become the factors.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from .._arrays import Array, Indices
from .._feedback import Feedback
from ..tensor import FactoredTrain, cross
from ._panels import ORDER, interpolation, panel_nodes, panel_weights, refined

_RANDOM_LINES = 24
_CHECKED_CELLS = 1000
_ATTEMPTS = 3


@dataclass(frozen=True)
class TrainTable:
    """A tabulated function, and the largest error found in it as a share of its scale."""

    values: FactoredTrain
    error: float


def tabulate(
    function: Callable[[Array], Array],
    axes: Sequence[Array],
    peaks: Array,
    *,
    scale: float,
    tolerance: float,
    max_rank: int,
    feedback: Feedback,
    smooth: bool = True,
) -> TrainTable:
    """Tabulate on all combinations of `axes`, which may be in any order and repeat values.

    The function takes a point a row. It may be rough at the `peaks`; unless `smooth`, anywhere.
    """
    rng = np.random.default_rng(0)
    distinct, places = zip(*(np.unique(axis, return_inverse=True) for axis in axes))
    anchors = _nearest(distinct, peaks)
    lines = _points(distinct, _around(distinct, peaks, _RANDOM_LINES, rng))
    bound = tolerance * scale / (4 * len(axes))
    for _ in range(_ATTEMPTS):
        test = partial(_resolved, function, _points(distinct, anchors), lines, bound, feedback)
        nodes, factors = zip(
            *(_axis_nodes(part, partial(test, axis), smooth) for axis, part in enumerate(distinct))
        )
        result = cross(
            partial(_at_nodes, function, nodes),
            [len(found) for found in nodes],
            tolerance=tolerance,
            max_rank=max_rank,
            start=_nearest(nodes, peaks),
            scale=scale,
            feedback=feedback,
        )
        cells = np.vstack([anchors, _around(distinct, peaks, _CHECKED_CELLS, rng)])
        points = _points(distinct, cells)
        misfit = np.abs(FactoredTrain(result.train, factors).at(cells) - function(points)) / scale
        if misfit.max() <= tolerance or not result.converged:
            break
        # The panels were too long somewhere, so the worst cells lead new test lines.
        lines = np.vstack([lines, points[np.argsort(-misfit)[:_RANDOM_LINES]]])
        bound /= 2
    values = FactoredTrain(result.train, (f[place] for f, place in zip(factors, places)))
    return TrainTable(values, max(result.error, float(misfit.max())))


def _axis_nodes(
    coordinates: Array, resolved: Callable[[Array], bool], smooth: bool
) -> tuple[Array, Any]:
    # A kink can fall between the test lines, so a rough function keeps every coordinate it can.
    if not smooth and len(coordinates) <= 4096:
        return interpolation(refined(coordinates, lambda _: False))
    return interpolation(refined(coordinates, resolved))


def _at_nodes(
    function: Callable[[Array], Array], nodes: Sequence[Array], indices: Indices
) -> Array:
    return function(_points(nodes, indices))


def _resolved(
    function: Callable[[Array], Array],
    anchors: Array,
    others: Array,
    bound: float,
    feedback: Feedback,
    axis: int,
    panel: Array,
) -> bool:
    """Whether interpolation holds on the lines through the panel's peaks, and on some others."""
    feedback.check()
    width = panel[-1] - panel[0]
    close = np.abs(anchors[:, axis] - (panel[0] + width / 2)) <= width
    lines = np.vstack([anchors[close], others])
    nodes = panel_nodes(panel)
    own = np.clip(lines[:, axis], panel[0], panel[-1])
    between = (nodes[1:] + nodes[:-1]) / 2
    points = np.repeat(lines[:, None, :], 2 * ORDER, axis=1)
    points[:, :-1, axis] = np.concatenate([nodes, between])
    points[:, -1, axis] = own
    values = function(points.reshape(-1, lines.shape[1])).reshape(len(lines), -1)
    known = values[:, :ORDER]
    along = known @ panel_weights(panel, between).T - values[:, ORDER:-1]
    at_peak = (known * panel_weights(panel, own)).sum(axis=1) - values[:, -1]
    return bool(max(np.abs(along).max(), np.abs(at_peak).max()) <= bound)


def _points(axes: Sequence[Array], indices: Indices) -> Array:
    return np.array([axis[column] for axis, column in zip(axes, indices.T)]).T


def _nearest(axes: Sequence[Array], points: Array) -> Indices:
    return np.column_stack(
        [np.searchsorted((a[1:] + a[:-1]) / 2, column) for a, column in zip(axes, points.T)]
    )


def _around(axes: Sequence[Array], peaks: Array, count: int, rng: np.random.Generator) -> Indices:
    """Random cells at every distance from the peaks, and a quarter anywhere."""
    shape = np.array([len(axis) for axis in axes])
    centres = _nearest(axes, peaks[rng.integers(len(peaks), size=count)])
    reach = shape ** np.minimum(rng.uniform(0, 4 / 3, (count, 1)), 1)
    offsets = np.rint(reach * rng.uniform(-1, 1, centres.shape)).astype(np.intp)
    cells: Indices = (centres + offsets) % (2 * shape)
    return np.minimum(cells, 2 * shape - 1 - cells)
