"""Reads one band of a raster whose cells are the data."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from .._arrays import Array, pieces
from .._errors import KrigingError
from .._feedback import Feedback
from .._grid import Grid
from .._message import Message
from ..inputs import (
    NoData,
    Period,
    RasterSource,
    Template,
    band_periods,
    check_resources,
    missing_values,
    raster_dtype,
)
from ._job import Job


def north_up(template: Template) -> Grid:
    """The centres of a raster's cells, from the top left."""
    box = template.extent()
    dx, dy = (box.xmax - box.xmin) / template.width, (box.ymax - box.ymin) / template.height
    return Grid(
        (box.xmin + dx / 2, box.ymax - dy / 2), (dx, -dy), (template.width, template.height)
    )


def band_period(job: Job, source: RasterSource, feedback: Feedback) -> Period | None:
    """The date of BAND, if it has one. It is logged."""
    periods = band_periods(*source.notes()[:2])
    period = periods[job["BAND"] - 1] if periods else None
    if period:
        feedback.info(Message("The band is dated {date}.", date=period[0].isoformat(" ")))
    return period


def variable_name(source: RasterSource, band: int, otherwise: str = "") -> str:
    """A netCDF variable's name, unless it is GDAL's Band1; else `otherwise`, or the raster's."""
    name = source.notes().band_tags[band - 1].get("NETCDF_VARNAME", "")
    return (otherwise or source.name) if name.rstrip("0123456789") in ("", "Band") else name


def read_cells(job: Job, source: RasterSource, feedback: Feedback) -> Array:
    """The cells of BAND, north up, with NaN for no data."""
    band, template = job["BAND"], source.template
    if band > source.bands:
        raise KrigingError(
            "BAND is {band}, but {name!r} has only {bands}.",
            band=band,
            name=source.name,
            bands=source.bands,
        )
    if source.bands > 1:
        feedback.info(
            Message(
                "Reading band {band} of the {bands} in {name!r}.",
                band=band,
                bands=source.bands,
                name=source.name,
            )
        )
    check_resources(
        cells=template.width * template.height, memory=24 * template.width * template.height
    )
    codes = NoData.parse(job["NODATA"])
    cells = read_band(source, band - 1, source.notes().band_tags[band - 1], codes, feedback)
    known = np.isfinite(cells)
    if not known.any():
        raise KrigingError(
            "{name!r} has no data in any cell. Check BAND and NODATA.", name=source.name
        )
    codes.check_undeclared(cells[known], source.name, feedback, raster=True)
    return cells


def read_band(
    source: RasterSource, band: int, tags: Mapping[str, str], codes: NoData, feedback: Feedback
) -> Array:
    """A band with these `tags`, counted from 0, north up, with NaN for no data and the `codes`."""
    template = source.template
    cells = np.empty((template.height, template.width))
    for rows in pieces(template.height, 2**22 // template.width):
        feedback.progress(rows.start / template.height)
        cells[rows] = codes.blank(source.read(rows, slice(None), band))
    for code in missing_values(tags):  # the tags are rounded to seven or eight digits
        cells[np.isclose(cells, code, rtol=5e-7, atol=0)] = np.nan
    cells[np.isinf(cells)] = np.nan
    _blank_stored_codes(cells, codes, *source.scaling(band))
    _, dx, _, _, _, dy = template.geotransform
    return cells[:: 1 if dy < 0 else -1, :: 1 if dx > 0 else -1]


def _blank_stored_codes(cells: Array, codes: NoData, scale: float, offset: float) -> None:
    """Blank the codes as a scaled band stores them, which is how a product's manual gives them.

    One that falls among the band's other values is a measurement that is stored alike by chance.
    """
    if (scale, offset) == (1, 0) or not codes.numbers:
        return
    scaled = np.array(codes.numbers) * scale + offset
    others = cells[np.isfinite(cells) & ~np.isin(cells, scaled)]
    apart = (scaled < others.min(initial=np.inf)) | (scaled > others.max(initial=-np.inf))
    cells[np.isin(cells, scaled[apart])] = np.nan


def exact_dtype(known: Array) -> str:
    """A type in which known cells come back exactly, which Float32 cannot promise for a wider."""
    with np.errstate(over="ignore"):
        return raster_dtype(known) if (known.astype(np.float32) == known).all() else "float64"
