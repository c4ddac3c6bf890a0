"""Where each covariate comes from: a band, the dated bands of a raster, or a field."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass, field
from typing import Union

import numpy as np

from ..._arrays import Array, Indices
from ..._errors import KrigingError
from ..._feedback import Feedback
from ..._message import Message
from ...inputs import (
    BandDates,
    Frame,
    Labels,
    NoData,
    PointColumns,
    RasterSource,
    RasterValues,
    Samples,
    Source,
    band_dates,
    quoted,
)
from .._job import Job
from ._checks import span

Values = Union[Array, Labels]


@dataclass
class Covariate:
    """One variable: a band of a raster, a field, or a field that a raster of its name maps.

    A raster with `dates` has a band for each period, in place of the one `band`.
    """

    name: str
    is_class: bool = False
    raster: RasterValues | None = None
    band: int = 0
    dates: BandDates | None = None
    column: str | None = None
    # The share of the sites in each class, the commonest first. That one has no column.
    classes: dict[str, float] = field(default_factory=dict)

    @property
    def names(self) -> list[str]:
        if not self.is_class:
            return [self.name]
        return [f"{self.name}={label}" for label in list(self.classes)[1:]]

    @property
    def sampler(self) -> RasterValues:
        """The raster, where only that will do."""
        if self.raster is None:
            raise KrigingError(
                "The covariate {name} is a field, so it is known only at points. Use points as "
                "TARGETS, or add a raster of that name to DRIFT or DRIFT_CLASSES.",
                name=quoted(self.name),
            )
        return self.raster

    def bands_at(self, levels: Array | None, count: int) -> Indices:
        """The band for each of so many levels; -1 for none."""
        if self.dates is None:
            return np.full(count, self.band)
        if levels is None:
            raise KrigingError(
                "The covariate {name} changes by date, which this job cannot follow. Give a "
                "raster with a single band.",
                name=quoted(self.name),
            )
        return self.dates.band_at(levels)

    def typed(self, values: Array) -> Values:
        """A raster's values as numbers or classes."""
        return Labels.of_numbers(values) if self.is_class else values


def from_rasters(job: Job, frame: Frame, feedback: Feedback, dated: bool) -> list[Covariate]:
    """Those of DRIFT and DRIFT_CLASSES. Bands are matched by date if the readings are `dated`."""
    classed, variables = job.rasters("DRIFT_CLASSES"), []
    # A raster that is in both lists is one of classes.
    twice = {(raster.name, tuple(raster.template.geotransform)) for raster in classed}
    plain = [
        r for r in job.rasters("DRIFT") if (r.name, tuple(r.template.geotransform)) not in twice
    ]
    for raster in (*plain, *classed):
        name, is_class = raster.name, any(raster is other for other in classed)
        if not raster.template.crs:
            feedback.warn(
                Message(
                    "The covariate {name!r} has no CRS; it is taken to be the output's.", name=name
                )
            )
        bands = range(raster.bands if job.get("DRIFT_BANDS") == "all" else 1)
        dates = _dates(job, raster, feedback) if dated else None
        if raster.bands > len(bands) and not dates:
            feedback.info(
                Message(
                    "Using the first of the {bands} bands of {name!r}.",
                    bands=raster.bands,
                    name=name,
                )
            )
        values = RasterValues(
            raster,
            dates.bands.tolist() if dates else bands,
            frame,
            NoData.parse(job.get("NODATA")),
            feedback,
            bilinear=job.get("DRIFT_SAMPLING", "bilinear") == "bilinear",
            classes=is_class,
        )
        names = [f"{name} band {band + 1}" for band in bands] if len(bands) > 1 else [name]
        variables += [
            Covariate(label, is_class, values, band, dates) for band, label in enumerate(names)
        ]
    return variables


def _dates(job: Job, raster: RasterSource, feedback: Feedback) -> BandDates | None:
    """Those of a raster's bands, if it has them and they are to be matched to the levels."""
    name, order = quoted(raster.name), job.get("DATE_ORDER", "auto")
    if job.get("DRIFT_BANDS") == "all":
        with suppress(KrigingError):  # dates that are not used need no clear order
            if band_dates(raster.notes(), raster.name, order):
                feedback.warn(
                    Message(
                        "The bands of {name} have dates, but with DRIFT_BANDS=all each is a "
                        "covariate of every date. Set DRIFT_BANDS to first to give each date its "
                        "own band.",
                        name=name,
                    )
                )
        return None
    if not (dates := band_dates(raster.notes(), raster.name, order)):
        return None
    feedback.info(
        Message(
            "Each date takes its own band of {name}, whose bands are dated {span}.",
            name=name,
            span=span(dates),
        )
    )
    if len(dates.bands) < raster.bands:
        feedback.warn(
            Message(
                "Some bands of {name} share a date, and only the first of them is used. Give each "
                "variable a raster of its own.",
                name=name,
            )
        )
    return dates


def add_fields(
    job: Job, variables: list[Covariate], columns: PointColumns, samples: Samples
) -> None:
    """Add those of DRIFT_FIELDS, or join each to the raster of its name."""
    names = [columns.find(name, "DRIFT_FIELDS") for name in job.get("DRIFT_FIELDS", ())]
    for name in dict.fromkeys(names):
        if name == samples.field:
            raise KrigingError(
                "DRIFT_FIELDS holds {name}, the value field itself. Remove it there.",
                name=quoted(name),
            )
        mapped = [v for v in variables if v.raster and v.name.casefold() == name.casefold()]
        if mapped:
            mapped[0].column = name
        elif job.declares("CELL_SIZE"):
            raise KrigingError(
                "DRIFT_FIELDS holds {name}, but a map needs each covariate in every cell. Add a "
                "raster of that name to DRIFT or DRIFT_CLASSES, or run predict with TARGETS that "
                "have the field, or cokrige with it in SECONDARY_FIELDS.",
                name=quoted(name),
            )
        else:
            variables.append(Covariate(name, columns.holds_classes(name), column=name))


def at_samples(job: Job, source: Source, samples: Samples, feedback: Feedback) -> PointColumns:
    """The source's columns, which must be readable at the samples."""
    wanted = np.zeros(source.size, dtype=bool)
    wanted[samples.entries] = True
    return job.columns(source, feedback).only(wanted).sparing(-99, 999)


def of_field(variable: Covariate, columns: PointColumns, samples: Samples | None) -> Values | None:
    """The values in the table; None if they are to come from the raster."""
    if variable.column is None:
        return None
    try:
        name = columns.find(variable.column, "DRIFT_FIELDS")
    except KrigingError:
        if variable.raster:
            return None
        raise
    entries = slice(None) if samples is None else samples.entries
    if variable.is_class:
        found = columns.classes(name)
        return Labels(found.names, found.index[entries])
    values = columns.sparing(-99, 999).numbers(name)[entries]
    columns.reader.check_codes(values, name, repeating=True)
    return values
