"""Indicator kriging of classes."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from ..core import Feedback
from ._run import documented, run
from ._types import Bounds, Crs, File, Files, NoData, Polygons, Results, Table


@documented
def classes(
    input: Table,
    field: str | None = None,
    *,
    output: File | None = None,
    probability: File | None = None,
    locations: Table | None = None,
    id_field: str | None = None,
    x_field: str | None = None,
    y_field: str | None = None,
    input_crs: Crs | None = None,
    nodata: NoData | None = None,
    censored: str = "model",
    qualifier_field: str | None = None,
    limit_field: str | None = None,
    decimal: str = "auto",
    encoding: str | None = None,
    sheet: str | None = None,
    cutoffs: str | float | Sequence[float] | None = None,
    model: str = "auto",
    partial_sill: float | None = None,
    range: float | None = None,
    nugget: float | None = None,
    smoothness: float | None = None,
    azimuth: float | None = None,
    ratio: float | None = None,
    model_file: File | None = None,
    trend: str = "constant",
    tracks: str = "auto",
    drift: Files | None = None,
    drift_bands: str = "first",
    drift_classes: Files | None = None,
    drift_fields: str | Sequence[str] | None = None,
    drift_sampling: str = "bilinear",
    drift_fit: str = "auto",
    distances: str = "auto",
    cell_size: float | None = None,
    extent: Bounds | None = None,
    mask: Polygons | None = None,
    mask_cells: str = "centre",
    target_crs: Crs | None = None,
    template: File | None = None,
    clip: str = "none",
    clip_distance: float | None = None,
    tolerance: float = 0.001,
    compression: str = "auto",
    client: Any = None,
    feedback: Feedback | None = None,
) -> Results:
    """Map the likeliest class and the probability of each, by indicator kriging.

    With `cutoffs`, the field holds measured values, which are cut into classes.
    """
    return run("classes", locals())
