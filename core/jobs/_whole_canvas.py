"""A canvas's mask and covariates as whole arrays, for jobs that cannot work tile by tile."""

from __future__ import annotations

from typing import Callable

import numpy as np

from .._arrays import Array, Mask, bounds
from .._errors import KrigingError
from .._feedback import Feedback
from .._grid import Grid
from ._canvas import Canvas

_GROUND_CELLS = 700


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


def on_the_ground(canvas: Canvas, kept: Mask | None, feedback: Feedback) -> tuple[Grid, Mask]:
    """A grid in working coordinates, and its cells that lie in the output's unmasked cells."""
    grid, frame = canvas.grid, canvas.frame
    corner, counts = np.subtract(grid.start, np.divide(grid.step, 2)), np.array(grid.counts)
    net = Grid(tuple(corner), tuple(counts / 64 * np.array(grid.step)), (65, 65))
    outline = frame.to_working(net.points())
    outline = outline[np.isfinite(outline).all(axis=1)]
    if len(outline) < 4:
        raise KrigingError("The grid cannot be placed on the ground. Check EXTENT and TARGET_CRS.")
    low, high = bounds(outline)
    step = (high - low) / _GROUND_CELLS
    ground = Grid(
        (low[0] + step[0] / 2, high[1] - step[1] / 2), (step[0], -step[1]), (_GROUND_CELLS,) * 2
    )
    mask = np.empty(ground.shape, dtype=bool)
    for window in ground.windows(256):
        feedback.check()
        cells = np.floor((frame.from_working(ground.window(window).points()) - corner) / grid.step)
        inside = np.asarray(((cells >= 0) & (cells < counts)).all(axis=1))
        if kept is not None:
            columns, rows = cells[inside].astype(np.intp).T
            inside[inside] = kept[rows, columns]
        mask[window] = inside.reshape(mask[window].shape)
    if not mask.any():
        raise KrigingError("MASK covers almost none of the grid. Check it, or leave EXTENT blank.")
    return ground, mask


def _fill(whole: Array, read: Callable[[Grid], Array], grid: Grid, feedback: Feedback) -> Array:
    for window in grid.windows(1024):
        feedback.check()
        whole[window] = read(grid.window(window))
    return whole
