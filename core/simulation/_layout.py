"""The cells and the layers of a field: where it is wanted, and how its array is arranged."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from .._arrays import Array, Mask, pieces
from .._errors import KrigingError
from .._feedback import Feedback
from .._grid import Grid
from ..covariance import middles
from ..geometry import Projection, kept_cells, some_cells
from ._cells import project_cells

# Under the metric coupling, fewer values or levels than these are drawn one by one.
_LEAST_ON_LATTICE = 100_000
_LEAST_LEVELS = 8


class FieldLayout:
    """A field is worked on as an array (spans, levels, *cells), and delivered in `shape`.

    `layers` has the shape ([depths,] levels, columns), or (0,) without any. `cells` is the grid,
    or the positions of the kept cells as rows. With `metric`, the layer's middles count as further
    coordinates of the place.
    """

    def __init__(
        self,
        grid: Grid,
        layers: Array,
        metric: bool,
        mask: Mask | None,
        drift: Array | None,
        project: Projection,
        feedback: Feedback,
    ) -> None:
        self.grid, self.shape, self.metric = grid, (*layers.shape[:-1], *grid.shape), metric
        self.layers = self._arranged(layers, 1)
        self._unknown: Mask | None = None
        self.kept, self.drift = self._with_covariates(mask, drift)
        self.cells: Grid | Array = grid
        self.positions: Array | None = None
        if project:
            self.positions, placed = project_cells(grid, project, feedback)
            self.kept = some_cells(placed if self.kept is None else placed & self.kept)
        elif metric and not self._as_one_grid():
            self.positions = grid.points().reshape(*grid.shape, -1)
            self.kept = np.ones(grid.shape, dtype=bool) if self.kept is None else self.kept
        if self.positions is not None:
            self.cells = self.positions[self.kept]
            self.drift = None if self.drift is None else self.drift[:, :, self.kept]
        cells = grid.shape if self.positions is None else (len(self.cells),)  # type: ignore[arg-type]
        self.working_shape = (*self.layers.shape[:2], *cells)

    @property
    def dimension(self) -> int:
        """The number of coordinates of a place."""
        return len(self.grid.shape) if self.positions is None else self.positions.shape[-1]

    @property
    def on_lattice(self) -> bool:
        """Whether the field's points fill their space, as those of a sphere's surface do not."""
        return self.positions is None or (
            not self.metric and self.dimension == len(self.grid.shape)
        )

    def points(self) -> Grid | Array:
        """Where a spatial field is wanted: the cells, or under `metric` those of every layer."""
        if not self.metric:
            return self.cells
        if isinstance(self.cells, Grid):
            return self._as_one_grid() or self.cells
        each = np.ndindex(self.layers.shape[:2])
        return np.concatenate([self.rows(self.cells, layer) for layer in each])

    def rows(self, places: Array, layer: tuple[int, ...]) -> Array:
        """The places on one layer, as the covariance takes them."""
        if not self.layers.shape[-1]:
            return places
        rows = np.hstack([places, np.tile(self.layers[layer], (len(places), 1))])
        return middles(rows, self.dimension) if self.metric else rows

    def pieces(self) -> Iterator[tuple[Any, Array, Array | None]]:
        """Parts of a working array, each with its rows and their covariates."""
        for part, places in _in_pieces(self.cells):
            for layer in np.ndindex(self.layers.shape[:2]):
                drift = None
                if self.drift is not None:
                    own = self.drift[tuple(np.mod(layer, self.drift.shape[:2]))]
                    drift = own[part].reshape(len(places), -1)
                yield (*layer, *part), self.rows(places, layer), drift

    def delivered(self, values: Array) -> Array:
        """A working array in `shape`, with NaN outside the mask and the covariates."""
        if self.kept is not None and self.positions is None:
            values[:, :, ~self.kept] = np.nan
        elif self.kept is not None:
            whole = np.full((*values.shape[:2], *self.grid.shape), np.nan)
            for layer in np.ndindex(values.shape[:2]):
                whole[layer][self.kept] = values[layer]
            values = whole
        if self._unknown is not None:
            values[np.broadcast_to(self._unknown, values.shape)] = np.nan
        return values.reshape(self.shape)

    def _arranged(self, array: Array, trailing: int) -> Array:
        """The array with exactly two axes, spans and levels, before its `trailing` ones."""
        leading, rest = array.shape[:-trailing], array.shape[-trailing:]
        spans_alone = (array if trailing == 1 else self.layers).shape[-1] == 2
        return array.reshape(*((*leading, 1) if spans_alone else (1, 1, *leading)[-2:]), *rest)

    def _with_covariates(
        self, mask: Mask | None, drift: Array | None
    ) -> tuple[Mask | None, Array | None]:
        """The kept cells, and covariates (spans or 1, levels or 1, *cells, covariates)."""
        plain = len(self.grid.shape) + 1
        if drift is None or np.ndim(drift) <= plain or self.shape == self.grid.shape:
            kept, drift = kept_cells(self.grid, mask, drift)
            return kept, None if drift is None else drift[None, None]
        drift = np.asarray(drift, dtype=float)
        if drift.shape[:-1] != self.shape[1 - drift.ndim :]:
            raise KrigingError(
                "The cells' drift has shape {shape}. Pass the grid's, {shape2}, and one more axis "
                "for the covariates.",
                shape=drift.shape,
                shape2=self.shape,
            )
        drift = self._arranged(drift, plain)
        self._unknown = np.asarray(~np.isfinite(drift).all(axis=-1))
        kept = kept_cells(self.grid, mask, None)[0]
        somewhere = np.asarray(~self._unknown.all(axis=(0, 1)))
        kept = some_cells(somewhere if kept is None else kept & somewhere)
        return kept, np.where(self._unknown[..., None], 0, drift)

    def _as_one_grid(self) -> Grid | None:
        """The cells of all layers as a grid of three coordinates, if they are many and even."""
        grid, levels = self.grid, self.layers.mean(axis=-1).ravel()
        many = len(levels) >= _LEAST_LEVELS and math.prod(self.shape) >= _LEAST_ON_LATTICE
        if not many or self.layers.shape[-1] > 2:
            return None
        step = (levels[-1] - levels[0]) / (len(levels) - 1)
        if not np.abs(np.diff(levels) - step).max() < 1e-6 * abs(step):
            return None
        return Grid((*grid.start, levels[0]), (*grid.step, step), (*grid.counts, len(levels)))


def _in_pieces(cells: Grid | Array) -> Iterator[tuple[tuple[slice, ...], Array]]:
    if isinstance(cells, Grid):
        return ((window, cells.window(window).points()) for window in cells.windows(256))
    return (((rows,), cells[rows]) for rows in pieces(len(cells), 2**16))
