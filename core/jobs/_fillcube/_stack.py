"""Reads a stack of dated rasters, one file at a time."""

from __future__ import annotations

from contextlib import closing
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..._arrays import Array
from ..._errors import KrigingError
from ..._feedback import Feedback
from ..._message import Message
from ...cube import MOST_STACK_CELLS, MOST_STACK_LEVELS, Levels
from ...inputs import (
    NoData,
    RasterSource,
    Template,
    band_times,
    check_memory,
    holds_date,
    listed,
    named_times,
)
from .._job import Job
from .._raster_cells import north_up, read_band, variable_name

# What the whole job needs, most of it in the solver.
_BYTES_PER_READING, _BYTES_PER_CELL, _BYTES_TO_READ = 700, 100, 16
_SAME_PLACE = 0.01  # of a cell


class DatedStack(NamedTuple):
    """North-up `cells` (dates, rows, columns), with NaN for gaps, of a `field` in some `unit`."""

    cells: Array
    levels: Levels
    template: Template
    field: str
    unit: str


def read_stack(job: Job, feedback: Feedback) -> DatedStack:
    """The bands of INPUT, in order of date."""
    sources, undated = job["INPUT"]
    if undated:
        feedback.warn(
            Message("Left out for having no date in their names: {names}.", names=listed(undated))
        )
    reader = _Reader(job, sources)
    for done, source in enumerate(sources):
        with closing(_open(job, source)) as raster:
            reader.add(
                raster, source, feedback.part(done / len(sources), (done + 1) / len(sources))
            )
    return reader.stack(feedback)


def _open(job: Job, source: str) -> RasterSource:
    """A raster, or its netCDF variable."""
    raster, wanted = job.door.open_raster(source), job["VARIABLE"]
    if raster.bands:
        names = [raster.notes().band_tags[0].get("NETCDF_VARNAME", "")]
        if wanted in (None, *names):
            return raster
    else:
        names = [part.rpartition(":")[2] for part in raster.parts]
    raster.close()
    if wanted in names:
        return job.door.open_raster(raster.parts[names.index(wanted)])
    if not any(names):
        raise KrigingError(
            "{name!r} holds no netCDF variable. Clear VARIABLE, or check INPUT.", name=raster.name
        )
    raise KrigingError(
        "Which variable of {name!r} is to be filled? Set VARIABLE to one of {names}.",
        name=raster.name,
        names=listed(names),
    )


class _Reader:
    """Gathers the bands of the `sources`. Each file is checked before its cells are read."""

    def __init__(self, job: Job, sources: list[str]) -> None:
        self._job, self._sources, self._codes = job, sources, NoData.parse(job["NODATA"])
        self._planes: dict[float, Array] = {}
        self._origins: dict[float, str] = {}
        self._named: dict[str, float] = {}
        self._template: Template
        self._first = self._field = self._unit = ""

    def add(self, raster: RasterSource, source: str, feedback: Feedback) -> None:
        name = Path(source).stem if len(self._sources) > 1 else raster.name
        times = self._times(raster, source, name)
        if not self._planes:
            self._begin(raster, name, min(times))
            _check_size(len(times) * len(self._sources), self._template)
        elif not _same_grid(self._job, raster.template, self._template):
            raise KrigingError(
                "{name!r} is not on the grid of {first!r}: its size, place or CRS differs. Warp "
                "all files to one grid, as with Align Rasters, or leave it out.",
                name=name,
                first=self._first,
            )
        for band, time in times.items():
            self._claim(time, Message("band {band} of {name!r}", band=band + 1, name=name))
        _check_size(len(self._origins), self._template)
        tags = raster.notes().band_tags
        for done, (band, time) in enumerate(times.items()):
            stage = feedback.part(done / len(times), (done + 1) / len(times))
            self._planes[time] = read_band(raster, band, tags[band], self._codes, stage)

    def stack(self, feedback: Feedback) -> DatedStack:
        times = sorted(self._planes)
        if len(self._sources) == 1 and times != list(self._planes):
            feedback.info("The bands are put in order of date.")
        cells = np.array([self._planes.pop(time) for time in times])
        known = np.isfinite(cells)
        if not (dates := np.count_nonzero(known.any(axis=(1, 2)))):
            raise KrigingError("INPUT has no data in any cell. Check BAND, VARIABLE and NODATA.")
        if dates == 1:
            raise _one_date()
        needed = _BYTES_PER_READING * known.sum() + _BYTES_PER_CELL * known.any(0).sum() * dates
        check_memory(needed, Message("This stack"))
        self._codes.check_undeclared(cells[known], self._field, feedback, raster=True)
        levels = Levels(np.array(times), dated=True, name="date")
        return DatedStack(cells, levels, self._template, self._field, self._unit)

    def _begin(self, raster: RasterSource, name: str, band: int) -> None:
        self._first, self._template = name, raster.template
        folder = Path(self._sources[0]).absolute().parent.name if len(self._sources) > 1 else ""
        self._field = variable_name(raster, band + 1, folder)
        self._unit = raster.notes().band_tags[band].get("units", "")

    def _times(self, raster: RasterSource, source: str, name: str) -> dict[int, float]:
        """The date of each band to read: from a time axis, the file's name or the bands' names."""
        notes, band = raster.notes(), self._job["BAND"]
        if band and band > raster.bands:
            raise KrigingError(
                "BAND is {band}, but {name!r} has only {bands}.",
                band=band,
                name=name,
                bands=raster.bands,
            )
        bands = [band - 1] if band else range(raster.bands)
        if len(bands) == len(self._sources) == 1:
            raise _one_date()
        if len(bands) == 1 and holds_date(name):
            notes = notes._replace(descriptions=[])
        times = band_times(notes, name, self._job["DATE_ORDER"])[0]
        if len(times):
            return {own: float(times[own]) for own in bands}
        if len(bands) > 1:
            raise KrigingError(
                "The bands of {name!r} have no dates. Name each like 2024-06-01, or use netCDF "
                "with a time axis in days or hours of the standard calendar. If each file is one "
                "date, set BAND.",
                name=name,
            )
        if not holds_date(name):
            raise KrigingError(
                "{name!r} has no date. Put one in each file's name, as in ndvi_2024-06-01.tif.",
                name=name,
            )
        return {bands[0]: self._named_time(source)}

    def _named_time(self, source: str) -> float:
        """All names are read together, as one of them may settle the order of day and month."""
        if not self._named:
            names = {own: Path(own).stem for own in self._sources if holds_date(Path(own).stem)}
            times = named_times(list(names.values()), "INPUT", self._job["DATE_ORDER"])[0]
            self._named = dict(zip(names, times.tolist()))
        if source not in self._named:
            raise KrigingError("Write the date in every file's name in one way, as 2024-06-01.")
        return self._named[source]

    def _claim(self, time: float, origin: str) -> None:
        if time in self._origins:
            raise KrigingError(
                "The date {date} comes twice: in {first} and in {second}. Merge the two, or leave "
                "one out.",
                date=Levels(np.array([time]), dated=True).texts[0],
                first=self._origins[time],
                second=origin,
            )
        self._origins[time] = origin


def _one_date() -> KrigingError:
    return KrigingError(
        "INPUT has data on one date only, so it is no time series. Give more dates, or fill that "
        "one with the fillgaps algorithm."
    )


def _check_size(dates: int, template: Template) -> None:
    cells = dates * template.width * template.height
    if cells > MOST_STACK_CELLS or dates > MOST_STACK_LEVELS:
        raise KrigingError(
            "The stack has {cells:,} cells over {dates:,} dates; the limits are {most_cells:,} "
            "and {most_dates:,}. Clip it to a smaller area, or fill a part of the dates at a time.",
            cells=cells,
            dates=dates,
            most_cells=MOST_STACK_CELLS,
            most_dates=MOST_STACK_LEVELS,
        )
    check_memory(_BYTES_TO_READ * cells, Message("This stack"))


def centres(template: Template) -> list[Array]:
    """The true x of each column from the left, and y of each row from the top."""
    if template.uneven and template.degrees:
        return [np.sort(template.degrees[0]), np.sort(template.degrees[1])[::-1]]
    return north_up(template).axes()


def _same_grid(job: Job, one: Template, other: Template) -> bool:
    if (one.width, one.height) != (other.width, other.height):
        return False
    same_crs = job.projections.same(one.crs, other.crs) if one.crs and other.crs else None
    if not (same_crs or one.crs == other.crs or job["INPUT_CRS"]):
        return False
    axes = zip(centres(one), centres(other), north_up(one).step)
    return all(np.abs(a - b).max() <= _SAME_PLACE * abs(step) for a, b, step in axes)
