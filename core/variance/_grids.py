"""Any engine's variances on the cells of a grid, evaluated only where interpolation would miss."""

from __future__ import annotations

import math
from typing import Callable

import numpy as np

from .._arrays import Array, Indices, Mask
from .._grid import Grid
from ..covariance import Model
from ..geometry import search_tree
from . import _tuning as tuning
from ._engine import CellEngine, VarianceEngine
from ._interpolation import Allowed, cell_centres, refine_cells
from ._tree import lengths


def allowed_error(model: Model, trend_covariance: Array, tolerance: float) -> Allowed:
    """For interpolating `Variances.simple` and, in the channels after it, `Variances.basis`."""
    # A change du moves the variance by 2 u' G du, and u' G u is at most all of it.
    spreads = 2 * np.sqrt(np.diag(trend_covariance) / model.sill)[:, None] + 1e-30

    def allowed(values: Array) -> Array:
        share = np.maximum(values[0] + model.nugget / model.sill, 1e-9)
        return (
            tolerance
            / tuning.VARIANCE_TOLERANCE
            * tuning.INTERPOLATION_GOAL
            * np.vstack([share, np.sqrt(share) / spreads])
        )

    return allowed


def grid_variances(
    engine: VarianceEngine,
    model: Model,
    trend_covariance: Array,
    tolerance: float,
    grid: Grid,
    keep: Mask | None,
    placed: Array | None = None,
    trend_share: Callable[[Array], Array] | None = None,
) -> tuple[Array, float]:
    """Channels as in `allowed_error`, and the engine's largest error.

    `placed` has a row for each cell, if the cells are not where the grid says. With a
    `trend_share` of the sill, as a function of the other channels, the first takes it up instead.
    """

    def place(cells: Indices) -> Array:
        return cell_centres(grid, cells) if placed is None else placed.take(cells, 0)

    on_cells = engine.on_cells(grid.shape, place) if isinstance(engine, CellEngine) else None
    errors = [0.0]

    def channels(cells: Indices) -> Array:
        found = on_cells(cells) if on_cells else engine.at(place(cells))
        errors.append(float(found.error.max()))
        if trend_share:
            return (np.maximum(found.simple, 0) + trend_share(found.basis.T))[None].astype(
                np.float32
            )
        return np.vstack([found.simple, found.basis.T]).astype(np.float32)

    if placed is None:
        cusps = ((engine.cusps - grid.start) / grid.step)[:, ::-1]
        cell = float(lengths(model.isotropic(np.diag(grid.step))).max())
    else:
        cusps, cell = _nearest_cells(model.isotropic(placed), model.isotropic(engine.cusps), grid)
    widest = min(tuning.WIDEST_STRIDE, model.range / tuning.STRIDES_PER_RANGE / cell)
    values = refine_cells(
        channels,
        allowed_error(model, trend_covariance[: 0 if trend_share else None], tolerance),
        (1, *grid.shape),
        int(math.log2(max(widest, 1))),
        cusps=np.column_stack([np.zeros(len(cusps)), cusps]),
        keep=None if keep is None else keep[None],
    )
    return values[:, 0], max(errors)


def _nearest_cells(placed: Array, cusps: Array, grid: Grid) -> tuple[Array, float]:
    """The indices of the cells nearest to the cusps among them, and the largest cell's size."""
    cells = placed.reshape(*grid.shape, -1)
    steps = (np.diff(cells, axis=axis) for axis in range(len(grid.shape)))
    size = max(lengths(step.reshape(-1, placed.shape[1])).max(initial=1e-300) for step in steps)
    nearest = search_tree(placed).query(cusps, distance_upper_bound=4 * size)[1]
    return np.transpose(np.unravel_index(nearest[nearest < len(placed)], grid.shape)), float(size)
