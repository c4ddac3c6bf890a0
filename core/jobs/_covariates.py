"""The covariates of a run, from rasters and fields, as the columns of one drift matrix."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Union

import numpy as np

from .._arrays import Array, Mask
from .._errors import KrigingError
from .._feedback import Feedback
from .._grid import Grid
from .._message import Message
from ..inputs import (
    Frame,
    Labels,
    NoData,
    PointColumns,
    RasterValues,
    Samples,
    Source,
    listed,
    quoted,
)
from ._job import Job

MAX_COVARIATES = 100
# A covariate with more classes than this is a name or a measurement.
_MAX_CLASSES = 100

_Values = Union[Array, Labels]


@dataclass
class _Covariate:
    """One variable: a band of a raster, a field, or a field that a raster of its name maps."""

    name: str
    is_class: bool = False
    raster: RasterValues | None = None
    band: int = 0
    column: str | None = None
    # The share of the sites in each class, the commonest first. That one has no column.
    classes: dict[str, float] = field(default_factory=dict)

    @property
    def names(self) -> list[str]:
        if not self.is_class:
            return [self.name]
        return [f"{self.name}={label}" for label in list(self.classes)[1:]]


class Covariates:
    """Each class but the commonest at the sites is a column of 0 and 1; a number is one column.

    `names` and `groups` give each column's name and covariate; `labels` and `is_class` describe
    the covariates.
    """

    def __init__(self, job: Job, variables: list[_Covariate], feedback: Feedback) -> None:
        self._job, self._variables, self._feedback = job, variables, feedback

    @classmethod
    def open(
        cls,
        job: Job,
        frame: Frame,
        feedback: Feedback,
        source: Source | None = None,
        samples: Samples | None = None,
    ) -> Covariates | None:
        """Those that the parameters name, if any. Classes need `samples`, and fields a `source`."""
        variables = _from_rasters(job, frame, feedback)
        if samples is None and (job.get("DRIFT_FIELDS") or any(v.is_class for v in variables)):
            raise KrigingError(
                "DRIFT_FIELDS and DRIFT_CLASSES need measurements. Set INPUT, or clear them."
            )
        if source is not None and samples is not None:
            _add_fields(job, variables, _at_samples(job, source, samples, feedback), samples)
        if len(variables) > MAX_COVARIATES:
            raise KrigingError(
                "There are {count:,} covariates; the limit is {max_covariates}. Choose fewer, or "
                "set DRIFT_BANDS to first.",
                count=len(variables),
                max_covariates=MAX_COVARIATES,
            )
        return cls(job, variables, feedback) if variables else None

    @property
    def names(self) -> list[str]:
        """The name of each column."""
        return [name for variable in self._variables for name in variable.names]

    @property
    def groups(self) -> list[int]:
        """The covariate of each column."""
        return [group for group, variable in enumerate(self._variables) for _ in variable.names]

    @property
    def labels(self) -> list[str]:
        """The name of each covariate."""
        return [variable.name for variable in self._variables]

    @property
    def is_class(self) -> list[bool]:
        """Whether each covariate is one of classes."""
        return [variable.is_class for variable in self._variables]

    def at_sites(
        self, samples: Samples, source: Source | None, usable: Mask
    ) -> tuple[Array, dict[str, Mask]]:
        """The matrix at the samples, and where each covariate has no value.

        The first samples to be given settle the classes.
        """
        columns = _at_samples(self._job, source, samples, self._feedback) if source else None
        found = self._values(samples.points, samples.crs, columns, samples)
        gaps = [v.index < 0 if isinstance(v, Labels) else np.isnan(v) for v in found]
        lacking: dict[str, Mask] = {}
        for name, gap in zip(self.labels, gaps):
            lacking[name] = lacking.get(name, False) | gap
        complete = usable & ~np.any(gaps, axis=0)
        for variable, values in zip(self._variables, found):
            if isinstance(values, Labels) and not variable.classes and complete.any():
                variable.classes = self._classes(variable.name, values, complete)
        drift = self._matrix(found)
        self._variables = [variable for variable in self._variables if variable.names]
        return drift, lacking

    def at(self, points: Array, crs: str | None = None, table: Source | None = None) -> Array:
        """The matrix at points of `crs`, else of the output CRS, with NaN for no data.

        Fields are read from `table`, which has a point or a row for each of the points.
        """
        placed = np.isfinite(points[:, 0])
        columns = self._job.columns(table, self._feedback).only(placed) if table else None
        return self._matrix(self._values(points, crs, columns))

    def on(self, grid: Grid) -> Array:
        """The matrix at an output grid's cell centres: (rows, columns, names)."""
        bands = {raster: raster.on(grid) for raster in self._rasters(self._variables)}
        found = [_of_raster(variable, bands) for variable in self._variables]
        return self._matrix(found).reshape(*grid.shape, -1)

    @staticmethod
    def _rasters(variables: Sequence[_Covariate]) -> list[RasterValues]:
        return list(dict.fromkeys(variable.raster for variable in variables if variable.raster))

    def _values(
        self,
        points: Array,
        crs: str | None,
        columns: PointColumns | None,
        samples: Samples | None = None,
    ) -> list[_Values]:
        read = [_of_field(v, columns, samples) if columns else None for v in self._variables]
        rest = [variable for variable, values in zip(self._variables, read) if values is None]
        bands = {raster: raster.at(points, crs) for raster in self._rasters(rest)}
        return [_of_raster(v, bands) if r is None else r for v, r in zip(self._variables, read)]

    def _classes(self, name: str, labels: Labels, sites: Mask) -> dict[str, float]:
        counts = np.bincount(labels.index[sites])
        order = np.argsort(-counts, kind="stable")[: np.count_nonzero(counts)]
        if len(order) > min(_MAX_CLASSES, max(counts.sum() // 2, 2)):
            raise KrigingError(
                "The covariate {name} has {count:,} classes at {total:,} points, too many to "
                "learn a mean for each. Merge classes or leave it out; a raster of measurements "
                "belongs in DRIFT.",
                name=quoted(name),
                count=len(order),
                total=counts.sum(),
            )
        present = [labels.names[index] for index in sorted(order)]
        if len(order) == 1:
            self._feedback.warn(
                Message(
                    "The covariate {name} is left out: every point is in its class {present}.",
                    name=quoted(name),
                    present=quoted(present[0]),
                )
            )
        else:
            self._feedback.info(
                Message(
                    "The covariate {name} has the classes {listed}.",
                    name=quoted(name),
                    listed=listed(present),
                )
            )
        return {labels.names[i]: counts[i] / counts.sum() for i in [order[0], *sorted(order[1:])]}

    def _matrix(self, found: Sequence[_Values]) -> Array:
        parts = [
            self._indicators(variable, values) if isinstance(values, Labels) else values[:, None]
            for variable, values in zip(self._variables, found)
        ]
        return np.hstack(parts)

    def _indicators(self, variable: _Covariate, labels: Labels) -> Array:
        known = [label.casefold() for label in variable.classes]
        rows = dict(zip(known, np.eye(len(known))))
        shares = np.array(list(variable.classes.values()))
        table = [rows.get(label.casefold(), shares) for label in labels.names]
        matrix = np.array([*table, shares * np.nan])[:, 1:]
        if variable.names and any(label.casefold() not in rows for label in labels.names):
            self._feedback.warn(
                Message(
                    "Some classes of the covariate {name} have no measurement. They get the "
                    "average of the other classes, and their variance is too low.",
                    name=quoted(variable.name),
                )
            )
        return matrix[labels.index]


def _from_rasters(job: Job, frame: Frame, feedback: Feedback) -> list[_Covariate]:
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
        if raster.bands > len(bands):
            feedback.info(
                Message(
                    "Using the first of the {bands} bands of {name!r}.",
                    bands=raster.bands,
                    name=name,
                )
            )
        values = RasterValues(
            raster,
            bands,
            frame,
            NoData.parse(job.get("NODATA")),
            feedback,
            bilinear=job.get("DRIFT_SAMPLING", "bilinear") == "bilinear",
            classes=is_class,
        )
        names = [f"{name} band {band + 1}" for band in bands] if len(bands) > 1 else [name]
        variables += [_Covariate(label, is_class, values, band) for band, label in enumerate(names)]
    return variables


def _add_fields(
    job: Job, variables: list[_Covariate], columns: PointColumns, samples: Samples
) -> None:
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
            variables.append(_Covariate(name, columns.holds_classes(name), column=name))


def _at_samples(job: Job, source: Source, samples: Samples, feedback: Feedback) -> PointColumns:
    """The source's columns, which must be readable at the samples."""
    wanted = np.zeros(source.size, dtype=bool)
    wanted[samples.entries] = True
    return job.columns(source, feedback).only(wanted).sparing(-99, 999)


def _of_field(
    variable: _Covariate, columns: PointColumns, samples: Samples | None
) -> _Values | None:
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


def _of_raster(variable: _Covariate, bands: dict[RasterValues, list[Array]]) -> _Values:
    if variable.raster is None:
        raise KrigingError(
            "The covariate {name} is a field, so it is known only at points. Use points as "
            "TARGETS, or add a raster of that name to DRIFT or DRIFT_CLASSES.",
            name=quoted(variable.name),
        )
    values = bands[variable.raster][variable.band]
    return Labels.of_numbers(values) if variable.is_class else values
