"""The covariates of a run, from rasters and fields, as the columns of one drift matrix."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import partial
from typing import Any, Callable, NamedTuple, Optional

import numpy as np

from ..._arrays import Array, Mask
from ..._errors import KrigingError
from ..._feedback import Feedback
from ..._grid import Grid
from ..._message import Message
from ...geometry import Polygon
from ...inputs import (
    Frame,
    Labels,
    PointColumns,
    RasterValues,
    Samples,
    Source,
    listed,
    quoted,
)
from .._job import Job
from ._checks import check_readings, check_wanted, compare_classes, compare_numbers
from ._sources import Covariate, Values, add_fields, at_samples, from_rasters, of_field

MAX_COVARIATES = 100
# A covariate with more classes than this is a name or a measurement.
_MAX_CLASSES = 100
_MEAN_WINDOW = 512  # cells along a side, which are averaged at a time

# Some bands of a raster, or else those it was opened with, at the places in question.
_Sampler = Callable[[RasterValues, Optional[list[int]]], list[Array]]


class AreaCovariates(NamedTuple):
    """The `means` of the columns over areas, where a class's is its share of the area.

    Each is over the part where its raster has data, and NaN if there is none. `covered` is the
    smallest share of each area that a raster has data for.
    """

    means: Array
    covered: Array


class Covariates:
    """Each class but the commonest at the sites is a column of 0 and 1; a number is one column.

    `names` and `groups` give each column's name and covariate; `labels` and `is_class` describe
    the covariates. Where the readings have dates, so may a raster's bands: then each level takes
    the band that holds for it.
    """

    def __init__(self, job: Job, variables: list[Covariate], feedback: Feedback) -> None:
        self._job, self._variables, self._feedback = job, variables, feedback
        # Each column's standard deviation at the first samples, or 1 if it has none.
        self.spreads = np.empty(0)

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
        variables = from_rasters(job, frame, feedback, dated=samples is not None and samples.dated)
        if samples is None and (job.get("DRIFT_FIELDS") or any(v.is_class for v in variables)):
            raise KrigingError(
                "DRIFT_FIELDS and DRIFT_CLASSES need measurements. Set INPUT, or clear them."
            )
        if source is not None and samples is not None:
            add_fields(job, variables, at_samples(job, source, samples, feedback), samples)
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

    @property
    def rasters(self) -> list[RasterValues]:
        """Those that the covariates come from. A covariate that is only a field is refused."""
        return list(dict.fromkeys(variable.sampler for variable in self._variables))

    @property
    def by_date(self) -> bool:
        """Whether a covariate differs between levels."""
        return any(variable.dates for variable in self._variables)

    @property
    def breaks(self) -> Array:
        """The levels at which a band of a dated covariate starts or ends."""
        dates = [variable.dates for variable in self._variables if variable.dates]
        return np.unique(np.concatenate([[], *(d.starts for d in dates), *(d.ends for d in dates)]))

    def check_levels(self, levels: Array, table: Source | None = None) -> None:
        """Warn of wanted levels that no band covers, and refuse if that is all of them.

        A covariate that is a field of the `table` of targets needs no band.
        """
        fields = {name.casefold() for name in table.columns} if table else ()
        for variable in self._variables:
            if variable.dates and not (variable.column and variable.column.casefold() in fields):
                check_wanted(variable.name, variable.dates, levels, self._feedback)

    def at_sites(
        self, samples: Samples, source: Source | None, usable: Mask
    ) -> tuple[Array, dict[str, Mask]]:
        """The matrix at the samples, and where each covariate has no value.

        The first samples to be given settle the classes.
        """
        columns = at_samples(self._job, source, samples, self._feedback) if source else None
        read = self._fields(columns, samples)
        for variable, values in zip(self._variables, read):
            self._check(variable, values, samples)
        found = self._completed(read, samples.points, samples.crs, samples.levels)
        gaps = [v.index < 0 if isinstance(v, Labels) else np.isnan(v) for v in found]
        lacking: dict[str, Mask] = {}
        for name, gap in zip(self.labels, gaps):
            lacking[name] = lacking.get(name, False) | gap
        complete = usable & ~np.any(gaps, axis=0)
        for variable, values in zip(self._variables, found):
            if isinstance(values, Labels) and not variable.classes and complete.any():
                variable.classes = self._classes(variable.name, values, complete)
        drift = self._matrix(found)
        if not len(self.spreads) and complete.any():
            spreads = drift[complete].std(axis=0)
            self.spreads = np.where(spreads > 0, spreads, 1.0)
        self._variables = [variable for variable in self._variables if variable.names]
        return drift, lacking

    def at(
        self,
        points: Array,
        crs: str | None = None,
        table: Source | None = None,
        levels: Array | None = None,
    ) -> Array:
        """The matrix at points of `crs`, else of the output CRS, with NaN for no data.

        Fields are read from `table`, which has a point or a row for each of the points. `levels`
        has each point's own.
        """
        return self._matrix(self._completed(self._in_table(table, points), points, crs, levels))

    def on(self, grid: Grid) -> Array:
        """The matrix at an output grid's cell centres: (rows, columns, names)."""
        read = [None] * len(self._variables)
        found = self._static(read, lambda raster, bands: raster.on(grid, bands))
        return self._matrix(found).reshape(*grid.shape, -1)

    def means_on(self, grid: Grid, interpolated: bool = False) -> AreaCovariates:
        """The matrix averaged over each cell of a grid in the output CRS: (rows, columns, names).

        A raster that is at least as fine as the grid counts as its cells, weighed by area, and a
        coarser one as DRIFT_SAMPLING says. If `interpolated`, all do, which gives the mean of `at`.
        """
        means, covered = np.empty((*grid.shape, len(self.names))), np.empty(grid.shape)
        rasters = self.rasters
        fine = [] if interpolated else [r for r in rasters if r.pixels_in(grid) > 0.999]
        for window in grid.windows(_MEAN_WINDOW):
            part = grid.window(window)
            found = self._means({raster: raster.cells(part) for raster in rasters}, fine)
            means[window] = found.means.reshape(*part.shape, means.shape[2])
            covered[window] = found.covered.reshape(part.shape)
        return AreaCovariates(means, covered)

    def means_in(
        self, features: Sequence[Sequence[Polygon]], levels: Array | None = None
    ) -> AreaCovariates:
        """The mean of `at` over each feature of the output CRS: ([levels,] features, names)."""
        return self._means({r: r.polygons(features) for r in self.rasters}, levels=levels)

    def _means(
        self,
        areas: Mapping[RasterValues, Any],
        unsmoothed: Sequence[RasterValues] = (),
        levels: Array | None = None,
    ) -> AreaCovariates:
        means, covered, count = [], [], 1 if levels is None else len(levels)
        for variable in self._variables:
            raster, width = variable.sampler, len(variable.names)
            columns = partial(self._of_codes, variable) if variable.is_class else None
            reader = raster.unsmoothed() if raster in unsmoothed else raster
            bands, band_of = np.unique(variable.bands_at(levels, count), return_inverse=True)
            found = [reader.means(areas[raster], max(b, 0), columns, width) for b in bands.tolist()]
            own, shares = map(np.array, zip(*found))
            own[bands < 0], shares[bands < 0] = np.nan, 0.0
            rows = 0 if levels is None else band_of
            means.append(own[rows])
            covered.append(shares[rows])
        return AreaCovariates(np.concatenate(means, axis=-1), np.min(covered, axis=0))

    def _of_codes(self, variable: Covariate, codes: Array) -> Array:
        return self._indicators(variable, Labels.of_numbers(codes))

    def at_layers(
        self, points: Array, layers: Array, crs: str | None = None, table: Source | None = None
    ) -> Array:
        """As `at`, for all points on each layer: (layers, points, names).

        `layers` are levels, or rows that begin with one. A field holds on every layer, so a dated
        raster takes its place.
        """
        read = self._in_table(table, points)
        return self._layered(read, lambda raster, bands: raster.at(points, crs, bands), layers)

    def on_layers(self, grid: Grid, layers: Array) -> Array:
        """As `on`, for each layer: (layers, rows, columns, names). It serves as `layer_drift`."""
        read = [None] * len(self._variables)
        found = self._layered(read, lambda raster, bands: raster.on(grid, bands), layers)
        return found.reshape(len(layers), *grid.shape, -1)

    def _in_table(self, table: Source | None, points: Array) -> list[Values | None]:
        placed = np.isfinite(points[:, 0])
        return self._fields(
            self._job.columns(table, self._feedback).only(placed) if table else None
        )

    def _fields(
        self, columns: PointColumns | None, samples: Samples | None = None
    ) -> list[Values | None]:
        """The values of each covariate in a table; None for those that come from a raster."""
        return [of_field(v, columns, samples) if columns else None for v in self._variables]

    def _completed(
        self, read: Sequence[Values | None], points: Array, crs: str | None, levels: Array | None
    ) -> list[Values]:
        """What was `read` of each covariate, or else its raster at each point and its level."""
        found = list(read)
        for number, variable in enumerate(self._variables):
            if variable.dates and found[number] is None:
                bands = variable.bands_at(levels, len(points))
                found[number] = variable.typed(variable.sampler.each_in(bands, points, crs))
        return self._static(found, lambda raster, bands: raster.at(points, crs, bands))

    def _static(self, read: Sequence[Values | None], sample: _Sampler) -> list[Values]:
        """What was `read` of each covariate, or else its one band."""
        rest = [variable for variable, values in zip(self._variables, read) if values is None]
        bands = {raster: sample(raster, None) for raster in dict.fromkeys(v.sampler for v in rest)}
        return [
            v.typed(bands[v.sampler][v.bands_at(None, 1)[0]]) if values is None else values
            for v, values in zip(self._variables, read)
        ]

    def _layered(self, read: Sequence[Values | None], sample: _Sampler, layers: Array) -> Array:
        """The matrix on each layer. A band is sampled once, however many layers it holds for."""
        levels, parts = np.reshape(layers, (len(layers), -1))[:, 0], []
        for variable, values in zip(self._variables, read):
            if values is not None and not variable.dates:
                parts.append(self._columns(variable, values)[None])
                continue
            bands, band_of = np.unique(variable.bands_at(levels, len(levels)), return_inverse=True)
            cells = np.array(sample(variable.sampler, np.maximum(bands, 0).tolist()))
            cells[bands < 0] = np.nan
            columns = self._columns(variable, variable.typed(cells.ravel()))
            columns = columns.reshape(*cells.shape, columns.shape[1])
            parts.append(columns[band_of] if len(bands) > 1 else columns)
        return np.concatenate([np.broadcast_to(p, (len(levels), *p.shape[1:])) for p in parts], 2)

    def _check(self, variable: Covariate, read: Values | None, samples: Samples) -> None:
        """Compare a field with its raster, or else see that the bands cover the readings."""
        name, raster, feedback = variable.name, variable.raster, self._feedback
        if read is None and variable.dates and samples.levels is not None:
            check_readings(name, variable.dates, samples.levels, feedback)
        if read is None or raster is None:
            return
        place = variable.bands_at(samples.levels, len(samples)), samples.points, samples.crs
        with suppress(KrigingError):  # a fault of the raster counts only where it is mapped
            cells = raster.unsmoothed().each_in(*place)
            if isinstance(read, Labels):
                compare_classes(name, read, Labels.of_numbers(cells), feedback)
            else:
                compare_numbers(name, read, [cells, raster.each_in(*place)], feedback)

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

    def _matrix(self, found: Sequence[Values]) -> Array:
        return np.hstack([self._columns(*pair) for pair in zip(self._variables, found)])

    def _columns(self, variable: Covariate, values: Values) -> Array:
        return self._indicators(variable, values) if isinstance(values, Labels) else values[:, None]

    def _indicators(self, variable: Covariate, labels: Labels) -> Array:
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
