"""The cells of a map on the ground, where the map's coordinates are not those of distances."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Callable

import numpy as np

from .._arrays import Array, Mask, bounds
from .._errors import KrigingError
from .._feedback import Feedback
from .._grid import Grid

Mapping = Callable[[Array], Array]

_GROUND_CELLS = 700


def ground_areas(centres: Array, step: Sequence[float], project: Mapping) -> Array:
    """The area of each cell once it is placed by `project`; 0 if it cannot be."""
    # Short differences, since a cell's own edge may lie beyond a pole or the map's rim.
    offsets = 0.005 * np.diag(step)
    with np.errstate(invalid="ignore"):
        x, y = (100 * (project(centres + h) - project(centres - h)) for h in offsets)
        gram = (x * x).sum(axis=1) * (y * y).sum(axis=1) - (x * y).sum(axis=1) ** 2
    return np.sqrt(np.maximum(np.where(np.isfinite(gram), gram, 0.0), 0))


def on_the_ground(
    grid: Grid, kept: Mask | None, project: Mapping, to_map: Mapping, feedback: Feedback
) -> tuple[Grid, Mask]:
    """A grid in the plane that `project` leads to, and its cells that lie in `kept` map cells."""
    corner, counts = np.subtract(grid.start, np.divide(grid.step, 2)), np.array(grid.counts)
    net = Grid(tuple(corner), tuple(counts / 64 * np.array(grid.step)), (65, 65))
    outline = project(net.points())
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
        cells = np.floor((to_map(ground.window(window).points()) - corner) / grid.step)
        inside = np.asarray(((cells >= 0) & (cells < counts)).all(axis=1))
        if kept is not None:
            columns, rows = cells[inside].astype(np.intp).T
            inside[inside] = kept[rows, columns]
        mask[window] = inside.reshape(mask[window].shape)
    if not mask.any():
        raise KrigingError("MASK covers almost none of the grid. Check it, or leave EXTENT blank.")
    return ground, mask
