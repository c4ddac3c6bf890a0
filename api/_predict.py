"""Values at points and means over polygons."""

from __future__ import annotations

from collections.abc import Sequence
from datetime import date

from ..core import Feedback
from ._run import documented, run
from ._types import Crs, File, Files, NoData, Polygons, Results, Table


@documented
def predict(
    input: Table,
    field: str | None = None,
    targets: Table | None = None,
    *,
    output: File | None = None,
    suspects: File | None = None,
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
    level_field: str | None = None,
    level_columns: str | Sequence[str] | None = None,
    depth_field: str | None = None,
    bottom_field: str | None = None,
    date_order: str = "auto",
    coupling: str = "auto",
    level_range: float | None = None,
    depth_range: float | None = None,
    space_share: float | None = None,
    level_share: float | None = None,
    target_level_field: str | None = None,
    level_start: str | float | date | None = None,
    level_end: str | float | date | None = None,
    level_step: float | None = None,
    levels: str | float | date | Sequence[str | float | date] | None = None,
    level_support: str = "auto",
    change_from: str | float | date | None = None,
    depths: str | float | Sequence[float] | None = None,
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
    target_crs: Crs | None = None,
    distances: str = "auto",
    mask: Polygons | None = None,
    boundaries: str = "soft",
    tolerance: float = 0.001,
    variance_tolerance: float = 0.02,
    adapt_variance: bool = False,
    threshold: float | None = None,
    quantiles: str | float | Sequence[float] | None = None,
    feedback: Feedback | None = None,
) -> Results:
    """Krige the value at each target point, or the mean over each target polygon.

    Without `output`, the result's "output" is the targets as a GeoDataFrame, with the columns
    `estimate` and `variance`.
    """
    return run("predict", locals())
