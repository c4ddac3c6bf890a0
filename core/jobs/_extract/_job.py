"""Renders part of a tensor file."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numpy as np

from ..._arrays import Indices, bounds
from ..._errors import KrigingError
from ..._message import Message
from ...cube import CubeLayout, Depths, Levels, TensorFile, block_windows
from ...inputs import check_resources
from .._bands import Bands
from .._job import Job
from .._layers import listed_levels, read_depths
from .._levels import read_levels, read_span, read_spans


def run(job: Job) -> dict[str, Any]:
    """Choose the window, and expand it a block at a time."""
    with TensorFile(job["INPUT"]) as file:
        whole, error = file.layout, file.errors["estimate"]
        _check_crs(job, whole.crs)
        (numbers, deep), window = _numbers(job, whole), _window(job, whole)
        errors = {f"TENSOR_ERROR_{name.upper()}": str(found) for name, found in file.errors.items()}
        cube = replace(
            whole,
            grid=whole.grid.window(window),
            levels=whole.levels.take(numbers),
            depths=whole.depths and whole.depths.take(deep),
            metadata={**whole.metadata, **errors},
        )
        _check_size(job, cube)
        periods = whole.levels.periods
        keep_periods = periods and job["LEVEL_STEP"] is None and job["LEVELS"] is None
        bands = Bands(job, cube, [periods[n] for n in numbers] if keep_periods else None)
        blocks = block_windows(cube.shape)
        for done, block in enumerate(blocks):
            moved = [slice(w.start + p.start, w.start + p.stop) for w, p in zip(window, block[-2:])]
            job.feedback.progress(done / len(blocks))
            for array in bands.arrays:
                rows, columns = moved
                bands.write(
                    array,
                    block,
                    file.read(array, numbers[block[-3]], rows, columns, deep[block[0]]),
                )
    if not any(band.count for band in bands.statistics):
        job.feedback.warn("Every cell in EXTENT is outside the mask of the tensor file.")
    job.feedback.info(
        Message(
            "Extracted {description} on {shape:,} x {shape2:,} cells. Compression moved no "
            "estimate by more than {error:.2g}.",
            description=cube.levels.describe(),
            shape=cube.shape[-1],
            shape2=cube.shape[-2],
            error=error,
        )
    )
    return {"TENSOR_ERROR": error, **bands.files}


def _numbers(job: Job, cube: CubeLayout) -> tuple[Indices, Indices]:
    """The wanted levels and depths among the file's."""
    levels, asked = cube.levels, read_depths(job)
    if listed_levels(job):
        numbers = _listed(job, levels)
    elif isinstance(levels, Levels):
        numbers = levels.between(*read_span(job, levels))
    else:
        start, end, step = read_span(job, Levels(np.zeros(1), name=levels.name))
        below, above = -np.inf if start is None else start, np.inf if end is None else end
        numbers = np.flatnonzero((levels.spans[:, 0] >= below) & (levels.spans[:, 1] <= above))
        if step or not len(numbers):
            raise KrigingError(
                "The tensor file has {description}. Choose some with DEPTHS.",
                description=levels.describe(),
            )
    if asked is None:
        return numbers, np.arange(len(cube.depths or ()))
    if levels.dated and not cube.depths:
        raise KrigingError("The tensor file has dates but no depths. Clear DEPTHS.")
    known = cube.depths or (
        levels if isinstance(levels, Depths) else Depths(levels.values[:, None] * [1, 1])
    )
    if (found := known.find(asked.spans)).min() < 0:
        raise KrigingError(
            "The tensor file has {description}, and not {texts}. Give that in DEPTHS to "
            "krigecube, since its variance cannot be found from the others'.",
            description=known.describe(),
            texts=asked.texts[found.argmin()],
        )
    return (numbers, found) if cube.depths else (np.sort(found), found[:0])


def _listed(job: Job, levels: Levels | Depths) -> Indices:
    """The numbers of LEVELS. A date alone finds its day's band, if the day has only one."""
    wanted: Levels | Depths
    if isinstance(levels, Depths):
        wanted = read_spans(job, levels.name)
        found = levels.find(wanted.spans)
    else:
        wanted = read_levels(job, levels)
        found = np.searchsorted(levels.values, wanted.values - levels.slack)
        exact = np.searchsorted(levels.values, wanted.values + levels.slack, "right") > found
        alone = np.searchsorted(levels.values, wanted.values + 1 - levels.slack) == found + 1
        found = np.where(exact | (alone & (wanted.values % 1 == 0) & levels.dated), found, -1)
    if found.min() < 0:
        raise KrigingError(
            "The tensor file has {description}, and not {level}. Check LEVELS.",
            description=levels.describe(),
            level=wanted.texts[found.argmin()],
        )
    return np.unique(found)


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
            files=len(cube.depths or [0]),
            outputs=job.raster_paths() * len(cube.depths or [0]),
            itemsize=np.dtype(cube.dtype).itemsize,
        )
    except KrigingError as error:
        cause = str(error).split(". ")[0]
        raise KrigingError(
            "{cause}. Extract a smaller EXTENT or fewer levels.", cause=cause
        ) from None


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
            "EXTENT misses the tensor file, whose cells lie from x {left:.8g} to {right:.8g} and "
            "y {bottom:.8g} to {top:.8g}. Check EXTENT and its CRS.",
            left=left,
            right=right,
            bottom=bottom,
            top=top,
        )
    return tuple(parts[::-1])
