"""Makes a fine map from means over coarse cells or polygons."""

from __future__ import annotations

from ..core import Feedback
from ._run import documented, run
from ._types import Bounds, Crs, File, Files, NoData, Polygons, Results


@documented
def downscale(
    input: File | None = None,
    *,
    areas: Polygons | None = None,
    field: str | None = None,
    output: File | None = None,
    variance: File | None = None,
    band: int = 1,
    input_crs: Crs | None = None,
    nodata: NoData | None = None,
    drift: Files | None = None,
    drift_bands: str = "first",
    drift_classes: Files | None = None,
    drift_sampling: str = "bilinear",
    cell_size: float | None = None,
    template: File | None = None,
    extent: Bounds | None = None,
    mask: Polygons | None = None,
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
    tolerance: float = 0.001,
    variance_tolerance: float = 0.02,
    compression: str = "auto",
    feedback: Feedback | None = None,
) -> Results:
    """Make a fine map from a coarse raster or from polygons, by area-to-point kriging.

    Without `output`, the result goes to a temporary file.
    """
    return run("downscale", locals())
