"""Several fields of one table, on one grid."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from ..core import Feedback
from ._run import documented, run
from ._types import Bounds, Crs, File, Files, Polygons, Results, Table


@documented
def krigefields(
    input: Table,
    fields: str | Sequence[str] | None = None,
    *,
    output: File | None = None,
    summary: File | None = None,
    log_fields: str | Sequence[str] | None = None,
    locations: Table | None = None,
    id_field: str | None = None,
    x_field: str | None = None,
    y_field: str | None = None,
    input_crs: Crs | None = None,
    nodata: str | None = None,
    censored: str = "model",
    qualifier_field: str | None = None,
    limit_field: str | None = None,
    decimal: str = "auto",
    encoding: str | None = None,
    sheet: str | None = None,
    model: str = "auto",
    partial_sill: float | None = None,
    range: float | None = None,
    nugget: float | None = None,
    smoothness: float | None = None,
    azimuth: float | None = None,
    ratio: float | None = None,
    model_file: File | None = None,
    trend: str = "constant",
    mean: float | None = None,
    mean_sd: float | None = None,
    drift: Files | None = None,
    drift_bands: str = "first",
    drift_classes: Files | None = None,
    drift_fields: str | Sequence[str] | None = None,
    drift_sampling: str = "bilinear",
    drift_fit: str = "auto",
    secondary: Table | None = None,
    secondary_fields: str | None = None,
    transform: str = "none",
    lower_bound: float | None = None,
    upper_bound: float | None = None,
    outliers: str = "keep",
    tracks: str = "auto",
    cell_size: float | None = None,
    extent: Bounds | None = None,
    mask: Polygons | None = None,
    mask_cells: str = "centre",
    target_crs: Crs | None = None,
    template: File | None = None,
    clip: str = "none",
    clip_distance: float | None = None,
    distances: str = "auto",
    boundaries: str = "soft",
    support: str = "point",
    tolerance: float = 0.001,
    variance_tolerance: float = 0.02,
    adapt_variance: bool = False,
    compression: str = "auto",
    with_variance: bool = False,
    client: Any = None,
    feedback: Feedback | None = None,
) -> Results:
    """Krige several columns to a folder of rasters on one grid, and score each.

    Without `output`, the folder is a temporary one. Without `summary`, the table of models and
    scores comes back as a DataFrame.
    """
    return run("krigefields", locals())
