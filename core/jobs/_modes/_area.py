"""Modes over the cells of an output grid, whose CRS need not be the one that distances are in."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ..._arrays import Array, Mask, bounds
from ..._errors import KrigingError
from ..._feedback import Feedback
from ..._grid import Grid
from ...covariance import Model
from ...modes import grid_modes
from .._canvas import Canvas

_TILE = 256
_GROUND_CELLS = 700


class AreaModes:
    """The modes of the unmasked cells, and their tiles."""

    def __init__(
        self, model: Model, canvas: Canvas, count: int, tolerance: float, feedback: Feedback
    ) -> None:
        self._canvas, self._mask = canvas, _kept_cells(canvas, feedback)
        grid, mask = canvas.grid, self._mask
        if canvas.frame.project:
            grid, mask = _on_the_ground(canvas, mask, feedback)
            self._box = bounds(grid.points()[mask.ravel()])
        self.modes = grid_modes(
            model, grid, count, mask=mask, tolerance=tolerance, feedback=feedback
        )

    def tiles(self, feedback: Feedback) -> Iterator[tuple[tuple[slice, ...], Array]]:
        """Windows with a stack of bands each. Those wholly outside the mask are left out."""
        grid, project = self._canvas.grid, self._canvas.frame.project
        windows = list(grid.windows(_TILE))
        for done, window in enumerate(windows):
            feedback.progress(done / len(windows))
            if self._mask is not None and not self._mask[window].any():
                continue
            part = grid.window(window)
            if project:
                # The tip of a sharp corner can lie just beyond the last ground cell.
                points = np.clip(project(part.points()), *self._box)
                cells = self.modes.at(np.nan_to_num(points))
                cells[:, np.isnan(points).any(axis=1)] = np.nan
                cells = cells.reshape(-1, *part.shape)
            else:
                cells = self.modes.on_grid(part)
            if self._mask is not None:
                np.copyto(cells, np.nan, where=~self._mask[window])
            yield window, cells


def _kept_cells(canvas: Canvas, feedback: Feedback) -> Mask | None:
    if canvas.mask is None:
        return None
    kept = np.empty(canvas.grid.shape, dtype=bool)
    for window in canvas.grid.windows(4 * _TILE):
        feedback.check()
        kept[window] = canvas.mask.covers(canvas.grid.window(window))
    return kept


def _on_the_ground(canvas: Canvas, kept: Mask | None, feedback: Feedback) -> tuple[Grid, Mask]:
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
    for window in ground.windows(_TILE):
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
