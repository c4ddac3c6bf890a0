"""Random fields, conditional when there are measurements."""

from __future__ import annotations

from collections.abc import Sequence
from datetime import date

from ..core import Feedback
from ._run import documented, run
from ._types import Bounds, Crs, File, Files, NoData, Polygons, Results, Table


@documented
def simulate(
    input: Table | None = None,
    field: str | None = None,
    *,
    output: File | None = None,
    probability: File | None = None,
    summary: File | None = None,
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
    count: int = 10,
    seed: int = 0,
    threshold: float | None = None,
    areas: Polygons | None = None,
    add_nugget: bool = True,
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
    level_start: str | float | date | None = None,
    level_end: str | float | date | None = None,
    level_step: float | None = None,
    levels: str | float | date | Sequence[str | float | date] | None = None,
    depths: str | float | Sequence[float] | None = None,
    trend: str = "constant",
    mean: float | None = None,
    mean_sd: float | None = None,
    tracks: str = "auto",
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
    cell_size: float | None = None,
    extent: Bounds | None = None,
    mask: Polygons | None = None,
    mask_cells: str = "centre",
    target_crs: Crs | None = None,
    template: File | None = None,
    clip: str = "none",
    clip_distance: float | None = None,
    distances: str = "plane",
    boundaries: str = "soft",
    tolerance: float = 0.001,
    compression: str = "auto",
    feedback: Feedback | None = None,
) -> Results:
    """Write Gaussian random fields, a band each, and how often they exceed `threshold`.

    With `input` they are conditioned on its measurements. Without, give `model_file` or `range`,
    and an area. With levels, each field has its own file, listed in `output_files`. `summary`
    sums the fields up over `areas` or the whole map, and then `output` may be left out.
    """
    return run("simulate", locals())
