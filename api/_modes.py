"""Karhunen-Loève modes of a model."""

from __future__ import annotations

from ..core import Feedback
from ._run import documented, run
from ._types import Bounds, Crs, File, NoData, Polygons, Results, Table


@documented
def modes(
    input: Table | None = None,
    field: str | None = None,
    *,
    output: File | None = None,
    eigenvalues: File | None = None,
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
    model: str = "auto",
    partial_sill: float | None = None,
    range: float | None = None,
    nugget: float | None = None,
    smoothness: float | None = None,
    azimuth: float | None = None,
    ratio: float | None = None,
    model_file: File | None = None,
    tracks: str = "auto",
    trend: str = "constant",
    mean: float | None = None,
    mean_sd: float | None = None,
    transform: str = "none",
    lower_bound: float | None = None,
    upper_bound: float | None = None,
    cell_size: float | None = None,
    extent: Bounds | None = None,
    mask: Polygons | None = None,
    mask_cells: str = "centre",
    target_crs: Crs | None = None,
    template: File | None = None,
    tolerance: float = 0.001,
    compression: str = "auto",
    feedback: Feedback | None = None,
) -> Results:
    """Write the leading Karhunen-Loève modes of a model over an area, a band each.

    The model is fitted to `input`, or given by `model_file` or `range`. Without a path,
    `eigenvalues` comes back as a DataFrame.
    """
    return run("modes", locals())
