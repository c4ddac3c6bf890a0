"""Kriging from a few scattered samples (Dolgov, Litvinenko and Liu 2019, section 4.4.1).

The paper snaps sites to cells and applies TT-cross to a product of spectra. Here TT-cross samples
the kriging sums themselves, so sites keep their positions and no embedding is needed.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from .._arrays import Array, as_column, as_points
from .._blas import single_threaded_blas
from .._errors import KrigingError
from .._feedback import Feedback
from .._grid import Grid
from ..covariance import Model
from ..kriging import Observations, Trend
from ..tensor import check_accuracy
from ._direct import DirectKriging
from ._map import TensorMap, reported
from ._tabulate import TrainTable, tabulate

_MOST_SITES = 2000


@single_threaded_blas()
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
    errors = np.zeros(len(sites)) if errors is None else as_column(errors, len(sites), "errors")
    _check(len(sites), errors, model)
    mean_model = Trend(sites, trend, mean, mean_sd)
    observations = Observations(sites, values, errors, origin=np.zeros(sites.shape[1]))
    kriging = DirectKriging(model, observations, mean_model, feedback)
    # Noise-free measurements that the estimate misses mean that the system was singular.
    if not (model.nugget or errors.any()) and np.ptp(values):
        missed = np.abs(kriging.estimate(sites) - values).max() / values.std()
        if missed > tolerance:
            feedback.warn(
                f"The map misses a site by {missed:.2g} standard deviations: sites repeat, or the "
                "model is too smooth for them. Add a nugget."
            )

    def table(function: Callable[[Array], Array], scale: float) -> TrainTable:
        return tabulate(
            lambda points: function(points[:, ::-1]),
            grid.axes()[::-1],
            sites[:, ::-1],
            scale=scale or 1.0,
            tolerance=tolerance,
            max_rank=max_rank,
            feedback=feedback,
            smooth=not model.kinks,
        )

    spread = float(np.std(values)) if np.ptp(values) else model.sill**0.5
    estimate = table(kriging.estimate, spread)
    feedback.progress(0.4)
    spreads = table(kriging.variance, model.sill) if variance else None
    result = TensorMap(
        grid,
        estimate.values,
        spreads.values if spreads else None,
        model.nugget,
        estimate.error,
        spreads.error if spreads else None,
        all(part.error <= tolerance for part in (estimate, spreads) if part),
    )
    return reported(result, feedback)


def _check(count: int, errors: Array, model: Model) -> None:
    if not 0 < count <= _MOST_SITES:
        raise KrigingError(
            f"krige_scattered takes 1 to {_MOST_SITES} sites, not {count}, because ranks grow "
            "with their number. For more, use Kriging or krige_coarse."
        )
    if (errors < 0).any():
        raise KrigingError("A measurement error is negative. Give standard deviations.")
    if not model.sill:
        raise KrigingError("The model has no variance. Give it a partial sill above 0.")
