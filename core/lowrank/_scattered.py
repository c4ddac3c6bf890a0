"""Kriging from a few scattered samples (Dolgov, Litvinenko and Liu 2019, section 4.4.1).

The paper snaps sites to cells and applies TT-cross to a product of spectra. Here TT-cross samples
the kriging sums themselves, so sites keep their positions and no embedding is needed.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from .._arrays import Array, as_column, as_points
from .._errors import KrigingError
from .._feedback import Feedback
from .._grid import Grid
from ..covariance import Model
from ..kriging import Kriging
from ..tensor._checks import check_accuracy
from ._lags import is_smooth
from ._map import TensorMap, reported
from ._tabulate import Table, tabulate

_MOST_SITES = 5000


def krige_scattered(
    sites: Array,
    values: Array,
    model: Model,
    grid: Grid,
    *,
    errors: Array | None = None,
    trend: str = "constant",
    mean: float | None = None,
    mean_sd: float | None = None,
    variance: bool = True,
    tolerance: float = 1e-3,
    max_rank: int = 300,
    feedback: Feedback | None = None,
) -> TensorMap:
    """Krige onto a grid of any size and dimension, never forming its full tensor.

    `tolerance` bounds the largest error of a cell: as a share of the values' standard deviation
    for the estimate, and of the sill for the variance. The other options are those of `Kriging`.
    """
    feedback = feedback or Feedback()
    check_accuracy(tolerance, max_rank)
    sites = as_points(sites, "sites", len(grid.counts))
    values = as_column(values, len(sites), "values")
    if len(sites) > _MOST_SITES:
        raise KrigingError(
            f"krige_scattered takes up to {_MOST_SITES} sites, not {len(sites)}, because ranks "
            "grow with their number. Use Kriging, or krige_coarse."
        )
    kriging = Kriging(
        sites,
        values,
        model,
        errors=errors,
        trend=trend,
        mean=mean,
        mean_sd=mean_sd,
        method="cholesky",
        feedback=feedback.part(0.0, 0.05),
    )

    def table(function: Callable[[Array], Array], scale: float) -> Table:
        return tabulate(
            lambda points: function(points[:, ::-1]),
            grid.axes()[::-1],
            sites[:, ::-1],
            scale=scale or 1.0,
            tolerance=tolerance,
            max_rank=max_rank,
            feedback=feedback,
            smooth=is_smooth(model),
        )

    spread = float(np.std(values)) if np.ptp(values) else kriging.model.sill**0.5
    estimate = table(kriging.estimate, spread)
    feedback.progress(0.4)
    spreads = table(kriging.variance, kriging.model.sill) if variance else None
    result = TensorMap(
        grid,
        estimate.values,
        spreads.values if spreads else None,
        kriging.model.nugget,
        estimate.error,
        spreads.error if spreads else None,
        all(part.error <= tolerance for part in (estimate, spreads) if part),
    )
    return reported(result, feedback)
