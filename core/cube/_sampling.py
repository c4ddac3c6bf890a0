"""Fills layers of a grid from few evaluations of a function that is smooth nearly everywhere.

The stride between known cells is halved again and again, and new cells are interpolated by a
cubic. They are evaluated instead wherever the cubics of the stride before missed.
"""

from __future__ import annotations

from typing import Callable

import numpy as np

from .._arrays import Array, Indices, Mask
from .._feedback import Feedback
from .._grid import Grid
from ..variance import _halve_stride, _levels, _points

_MARGIN = 3  # new cells around a miss that are evaluated: the reach of a cubic


def sample_layers(
    function: Callable[[Array, Indices, Feedback], Array],
    allowed: Callable[[Array], Array | float],
    grid: Grid,
    layers: int,
    halvings: int,
    feedback: Feedback,
) -> Array:
    """The function's values as (channels, layers, rows, columns), after one or more halvings.

    `function` maps n points of the plane and their layer numbers to (channels, n). `allowed` gives
    the error that each of those values may have.
    """
    stages = _levels(grid, halvings)[1:]
    wanted, values = np.ones((layers, *stages[0].shape), dtype=bool), np.empty(0)
    for number, stage in enumerate(stages):
        layer, cell = np.nonzero(wanted.reshape(layers, -1))
        part = feedback.part(number / halvings, (number + 1) / halvings)
        exact = function(_points(stage, cell), layer, part) if len(cell) else None
        if not number:  # the first stage is evaluated in full, and holds the one before it
            values = np.reshape(exact, (-1, *wanted.shape))[..., ::2, ::2]  # type: ignore[arg-type]
        values, missed = _halve_stride(_halve_stride(values, 3), 2), np.zeros_like(wanted)
        if exact is not None:
            missed[wanted] = (np.abs(values[:, wanted] - exact) > allowed(exact)).any(axis=0)
            values[:, wanted] = exact
        part.progress(1)
        if number + 1 < halvings:
            wanted = _around(missed)
    return values[..., : grid.shape[0], : grid.shape[1]]


def _around(missed: Mask) -> Mask:
    """The new cells of the next stage that lie near the cells missed."""
    layers, rows, columns = missed.shape
    near = np.zeros((layers, 2 * rows - 1, 2 * columns - 1), dtype=bool)
    near[:, ::2, ::2] = missed
    for lines in (near, near.transpose(0, 2, 1)):
        for _ in range(_MARGIN):
            lines[:, 1:] |= lines[:, :-1].copy()
            lines[:, :-1] |= lines[:, 1:].copy()
    near[:, ::2, ::2] = False
    return near
