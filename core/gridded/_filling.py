"""Kriges the gaps of a grid and keeps its known cells."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import closing
from functools import partial
from typing import Any, Callable

import numpy as np

from .._arrays import Array, Mask
from .._errors import KrigingError
from .._feedback import Feedback
from .._grid import Grid
from ..covariance import Model
from ..prediction import MapTile, Predictor
from ._kriging import GridKriging
from ._lattice import cell_offset


def fill_gaps(
    cells: Array,
    grid: Grid,
    model: Model,
    *,
    refine: int = 1,
    variance_method: str | None = "default",
    feedback: Feedback | None = None,
    **options: Any,
) -> tuple[Array, Array | None]:
    """The array with its NaN cells kriged, and the variance, which is 0 at the known cells.

    With `refine`, each cell is split into that many along every axis, and all are estimates.
    `variance_method` is "default", a shortcut ("hybrid", "infinite_grid", "grid_average" or
    "single_point"), or None for no variance. `options` are `Predictor`'s for the mean, transform
    and accuracy.
    """
    cells = np.asarray(cells, dtype=float)
    known = np.flatnonzero(np.isfinite(cells))
    if cells.shape != grid.shape or not len(known):
        raise KrigingError(
            "Pass an array of the grid's shape, {shape}, with at least one known cell. This one "
            "has shape {shape2} and {count}.",
            shape=grid.shape,
            shape2=cells.shape,
            count=len(known),
        )
    if refine < 1 or refine % 1:
        raise KrigingError("refine must be a whole number from 1 up, not {refine}.", refine=refine)
    step = np.divide(grid.step, refine)
    start = grid.start - step * (refine - 1) / 2
    output = Grid(tuple(start), tuple(step), tuple(count * refine for count in grid.counts))
    engine = partial(
        GridKriging, grid=grid, cells=known, variance_method=variance_method or "default"
    )
    predictor = Predictor(
        grid.points()[known], cells.flat[known], model, engine=engine, feedback=feedback, **options
    )
    estimate = np.empty(output.shape)
    variance = np.empty(output.shape) if variance_method else None
    wanted: dict[str, Any] = {"variance": variance is not None, "feedback": feedback}
    for tile in filled_tiles(predictor, cells, grid, output, **wanted):
        estimate[tile.window] = tile.estimate
        if variance is not None:
            variance[tile.window] = tile.variance
    return estimate, variance


def filled_tiles(
    predictor: Predictor,
    cells: Array,
    grid: Grid,
    output: Grid,
    *,
    keep: Callable[[Grid], Mask] | None = None,
    **options: Any,
) -> Iterator[MapTile]:
    """The predictor's tiles, with the known cells in place where `output` shares them."""
    if cell_offset(grid, output) is None:
        yield from predictor.tiles(output, keep=keep, **options)
        return

    def gaps(part: Grid) -> Mask:
        missing = ~np.isfinite(_cells_on(cells, grid, part))
        return missing & keep(part) if keep else missing

    tiles: Any = predictor.tiles(output, keep=gaps, **options)
    with closing(tiles):
        for tile in tiles:
            part = output.window(tile.window)
            values = _cells_on(cells, grid, part)
            kept = np.isfinite(values) & (keep(part) if keep else True)
            variance = None if tile.variance is None else np.where(kept, 0.0, tile.variance)
            yield MapTile(tile.window, np.where(kept, values, tile.estimate), variance)


def _cells_on(cells: Array, grid: Grid, part: Grid) -> Array:
    """The cells of `grid` on an aligned one; NaN where it reaches beyond them."""
    first = np.round(np.subtract(part.start, grid.start) / grid.step).astype(int)[::-1]
    low, high = np.clip(first, 0, cells.shape), np.clip(first + part.shape, 0, cells.shape)
    values = np.full(part.shape, np.nan)
    if (high > low).all():
        values[tuple(map(slice, low - first, high - first))] = cells[tuple(map(slice, low, high))]
    return values
