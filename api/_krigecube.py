"""Points with a time or a depth to rasters with a band for each level."""

from __future__ import annotations

from collections.abc import Sequence
from datetime import date
from typing import Any

from ..core import Feedback
from ._run import documented, run
from ._types import Bounds, Crs, File, Files, NoData, Polygons, Results, Table


@documented
def krigecube(
    input: Table,
    field: str | None = None,
    level_field: str | None = None,
    *,
    output: File | None = None,
    variance: File | None = None,
    sd: File | None = None,
    probability: File | None = None,
    quantile: File | None = None,
    tensor: File | None = None,
    suspects: File | None = None,
    level_columns: str | Sequence[str] | None = None,
    depth_field: str | None = None,
    bottom_field: str | None = None,
    level_start: str | float | date | None = None,
    level_end: str | float | date | None = None,
    level_step: float | None = None,
    levels: str | float | date | Sequence[str | float | date] | None = None,
    level_support: str = "auto",
    change_from: str | float | date | None = None,
    depths: str | float | Sequence[float] | None = None,
    locations: Table | None = None,
    id_field: str | None = None,
    x_field: str | None = None,
    y_field: str | None = None,
    input_crs: Crs | None = None,
    error_field: str | None = None,
    nodata: NoData | None = None,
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
    date_order: str = "auto",
    coupling: str = "auto",
    level_range: float | None = None,
    depth_range: float | None = None,
    space_share: float | None = None,
    level_share: float | None = None,
    trend: str = "constant",
    mean: float | None = None,
    mean_sd: float | None = None,
    drift: Files | None = None,
    drift_bands: str = "first",
    drift_classes: Files | None = None,
    drift_fields: str | Sequence[str] | None = None,
    drift_sampling: str = "bilinear",
    drift_fit: str = "auto",
    transform: str = "none",
    lower_bound: float | None = None,
    upper_bound: float | None = None,
    cell_size: float | None = None,
    extent: Bounds | None = None,
    mask: Polygons | None = None,
    mask_cells: str = "centre",
    target_crs: Crs | None = None,
    template: File | None = None,
    clip: str = "none",
    clip_distance: float | None = None,
    distances: str = "auto",
    outliers: str = "keep",
    tolerance: float = 0.001,
    variance_tolerance: float = 0.02,
    threshold: float | None = None,
    quantiles: str | float | Sequence[float] | None = None,
    tensor_tolerance: float = 0.001,
    compression: str = "auto",
    client: Any = None,
    feedback: Feedback | None = None,
) -> Results:
    """Krige points with a date, time or depth to rasters with a band for each level.

    Without `output`, the estimate goes to a temporary file.
    """
    return run("krigecube", locals())
