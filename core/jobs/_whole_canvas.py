"""A canvas's mask and covariates as whole arrays, for jobs that cannot work tile by tile."""

from __future__ import annotations

from typing import Callable

import numpy as np

from .._arrays import Array, Mask
from .._feedback import Feedback
from .._grid import Grid
from ._canvas import Canvas


def whole_mask(canvas: Canvas, feedback: Feedback) -> Mask | None:
    """The cells inside MASK, if there is one."""
    if canvas.mask is None:
        return None
    return _fill(np.empty(canvas.grid.shape, dtype=bool), canvas.mask.covers, canvas.grid, feedback)


def whole_drift(canvas: Canvas, feedback: Feedback) -> Array | None:
    """The DRIFT values of every cell, if there are any, with NaN for no data."""
    if canvas.covariates is None:
        return None
    drift = np.empty((*canvas.grid.shape, len(canvas.covariates.names)))
    return _fill(drift, canvas.covariates.on, canvas.grid, feedback)


def _fill(whole: Array, read: Callable[[Grid], Array], grid: Grid, feedback: Feedback) -> Array:
    for window in grid.windows(1024):
        feedback.check()
        whole[window] = read(grid.window(window))
    return whole
