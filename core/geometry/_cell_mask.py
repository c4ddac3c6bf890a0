"""Which cells of a grid take part, given a mask and covariates held as whole arrays."""

from __future__ import annotations

import numpy as np

from .._arrays import Array, Mask
from .._errors import KrigingError
from .._grid import Grid


def kept_cells(
    grid: Grid, mask: Mask | None, drift: Array | None
) -> tuple[Mask | None, Array | None]:
    """The cells in the mask that have covariates (None for all), and those with gaps zeroed."""
    kept = None if mask is None else np.asarray(mask, dtype=bool)
    if kept is not None and kept.shape != grid.shape:
        raise KrigingError(
            "The mask has shape {shape}. Pass the grid's, {shape2}.",
            shape=kept.shape,
            shape2=grid.shape,
        )
    if drift is not None:
        drift = np.asarray(drift, dtype=float)
        if drift.shape[:-1] != grid.shape:
            raise KrigingError(
                "The cells' drift has shape {shape}. Pass the grid's, {shape2}, and one more axis "
                "for the covariates.",
                shape=drift.shape,
                shape2=grid.shape,
            )
        known = np.asarray(np.isfinite(drift).all(axis=-1))
        kept, drift = known if kept is None else kept & known, np.where(known[..., None], drift, 0)
    return None if kept is None else some_cells(kept), drift


def some_cells(kept: Mask) -> Mask:
    """Refuse a mask that keeps nothing."""
    if not kept.any():
        raise KrigingError(
            "No cell is left: every centre is outside MASK or the data of a DRIFT raster. Check "
            "their CRS, or use a smaller CELL_SIZE."
        )
    return kept
