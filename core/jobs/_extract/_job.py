"""Renders part of a tensor file."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numpy as np

from ..._arrays import bounds
from ..._errors import KrigingError
from ...cube import CubeLayout, TensorFile, block_windows
from ...inputs import check_resources
from .._bands import start_bands
from .._cube_modelling import read_span
from .._job import Job


def run(job: Job) -> dict[str, Any]:
    """Choose the window, and expand it a block at a time."""
    with TensorFile(job["INPUT"]) as file:
        whole, error = file.layout, file.errors["estimate"]
        _check_crs(job, whole.crs)
        numbers, window = whole.levels.between(*read_span(job, whole.levels)), _window(job, whole)
        errors = {f"TENSOR_ERROR_{name.upper()}": str(found) for name, found in file.errors.items()}
        cube = replace(
            whole,
            grid=whole.grid.window(window),
            levels=whole.levels.take(numbers),
            metadata={**whole.metadata, **errors},
        )
        _check_size(job, cube)
        periods = whole.levels.periods
        keep_periods = periods and job["LEVEL_STEP"] is None
        writers = start_bands(job, cube, [periods[n] for n in numbers] if keep_periods else None)
        blocks = block_windows(cube.shape)
        for done, (run, *parts) in enumerate(blocks):
            moved = [slice(w.start + p.start, w.start + p.stop) for w, p in zip(window, parts)]
            for array, writer in writers.items():
                job.feedback.progress(done / len(blocks))
                writer.write(tuple(parts), file.read(array, numbers[run], *moved), run.start)
    if not any(band.count for band in writers["estimate"].statistics):
        job.feedback.warn("Every cell in EXTENT is outside the mask of the tensor file.")
    job.feedback.info(
        f"Extracted {cube.levels.describe()} on {cube.shape[2]:,} x {cube.shape[1]:,} cells. "
        f"Compression moved no estimate by more than {error:.2g}."
    )
    return {"TENSOR_ERROR": error}


def _check_crs(job: Job, crs: str | None) -> None:
    """GDAL would take other text for the name of a file or a web address, and open it."""
    if crs is None:
        return
    keyword = crs.partition("[")[0]
    if not (
        (keyword.isalpha() and keyword.endswith(("CS", "CRS")))
        or crs.upper().startswith("EPSG:")
        or keyword in ("LOCAL_CS", "COMPD_CS")
    ):
        raise KrigingError(
            "The CRS of the tensor file is neither WKT nor an EPSG code. Save it again."
        )
    job.projections.describe(crs)


def _check_size(job: Job, cube: CubeLayout) -> None:
    job.check_rasters(len(cube.levels), cube.dtype)
    try:
        check_resources(
            cells=cube.grid.size,
            bands=len(cube.levels),
            outputs=job.raster_paths(),
            itemsize=np.dtype(cube.dtype).itemsize,
        )
    except KrigingError as error:
        cause = str(error).split(". ")[0]
        raise KrigingError(f"{cause}. Extract a smaller EXTENT or fewer levels.") from None


def _window(job: Job, cube: CubeLayout) -> tuple[slice, ...]:
    """The rows and columns that EXTENT touches."""
    grid, extent = cube.grid, job["EXTENT"]
    if extent is None:
        return tuple(slice(0, size) for size in grid.shape)
    outline = extent.outline()
    if extent.crs and cube.crs and not job.projections.same(extent.crs, cube.crs):
        outline = job.projections.transform(outline, extent.crs, cube.crs)
        outline = outline[np.isfinite(outline).all(axis=1)]
    parts = []
    if len(outline):
        low, high = bounds((outline - grid.start) / grid.step + 0.5)
        for first, last, count in zip(low, high, grid.counts):
            first, last = np.clip([first + 1e-6, last - 1e-6], 0, count)
            parts.append(slice(math.floor(first), math.ceil(last)))
    if not parts or any(part.start >= part.stop for part in parts):
        (left, bottom), (right, top) = grid.bounds()
        raise KrigingError(
            f"EXTENT misses the tensor file, whose cells lie from x {left:.8g} to {right:.8g} and "
            f"y {bottom:.8g} to {top:.8g}. Check EXTENT and its CRS."
        )
    return tuple(parts[::-1])
