"""Fills a raster's no-data cells."""

from __future__ import annotations

from typing import Any

from ..core import Feedback
from ._run import documented, run
from ._types import Bounds, Crs, File, Files, NoData, Polygons, Results


@documented
def fillgaps(
    input: File,
    *,
    output: File | None = None,
    variance: File | None = None,
    band: int = 1,
    input_crs: Crs | None = None,
    nodata: NoData | None = None,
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
    drift_sampling: str = "bilinear",
    drift_fit: str = "auto",
    transform: str = "none",
    lower_bound: float | None = None,
    upper_bound: float | None = None,
    outliers: str = "keep",
    refine: int = 1,
    cell_size: float | None = None,
    extent: Bounds | None = None,
    mask: Polygons | None = None,
    tolerance: float = 0.001,
    variance_tolerance: float = 0.02,
    adapt_variance: bool = False,
    variance_method: str = "default",
    compression: str = "auto",
    client: Any = None,
    feedback: Feedback | None = None,
) -> Results:
    """Fill a raster's no-data cells by kriging, or refine it to a finer grid.

    Without `output`, the result goes to a temporary file.
    """
    return run("fillgaps", locals())
