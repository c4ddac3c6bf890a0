"""Fills the gaps of a raster time series."""

from __future__ import annotations

from typing import Any

from ..core import Feedback
from ._run import documented, run
from ._types import Crs, File, Files, NoData, Polygons, Results


@documented
def fillcube(
    input: Files,
    *,
    output: File | None = None,
    variance: File | None = None,
    tensor: File | None = None,
    report: File | None = None,
    fill: str = "seen",
    mask: Polygons | None = None,
    variable: str | None = None,
    band: int | None = None,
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
    date_order: str = "auto",
    coupling: str = "auto",
    level_range: float | None = None,
    space_share: float | None = None,
    level_share: float | None = None,
    trend: str = "constant",
    mean: float | None = None,
    mean_sd: float | None = None,
    transform: str = "none",
    lower_bound: float | None = None,
    upper_bound: float | None = None,
    distances: str = "auto",
    tolerance: float = 0.001,
    variance_tolerance: float = 0.1,
    tensor_tolerance: float = 0.001,
    compression: str = "auto",
    client: Any = None,
    feedback: Feedback | None = None,
) -> Results:
    """Fill the gaps of a stack of dated rasters by kriging in space and time.

    Without `output`, the result goes to a temporary file.
    """
    return run("fillcube", locals())
