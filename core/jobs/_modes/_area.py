"""Modes over the cells of an output grid, whose CRS need not be the one that distances are in."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ..._arrays import Array, bounds
from ..._feedback import Feedback
from ...covariance import Model
from ...geometry import on_the_ground
from ...modes import grid_modes
from .._canvas import Canvas
from .._whole_canvas import whole_mask

_TILE = 256


class AreaModes:
    """The modes of the unmasked cells, and their tiles."""

    def __init__(
        self, model: Model, canvas: Canvas, count: int, tolerance: float, feedback: Feedback
    ) -> None:
        self._canvas, self._mask = canvas, whole_mask(canvas, feedback)
        grid, mask = canvas.grid, self._mask
        if project := canvas.frame.project:
            grid, mask = on_the_ground(grid, mask, project, canvas.frame.from_working, feedback)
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
