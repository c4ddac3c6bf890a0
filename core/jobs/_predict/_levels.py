"""Predictions at targets that have a time or a depth, or at every level for each target."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..._arrays import Array, Indices
from ..._errors import KrigingError
from ..._feedback import Feedback
from ...cube import Levels
from ...geometry import Shape
from ...inputs import MAX_SITES, NoData, NumberReader, Source, find_column, read_levels
from ...outputs import Columns, Layer
from ...prediction import Distribution, Predictor
from .._cube_modelling import CubeModelling
from .._job import Job
from ._targets import PointTargets, PolygonTargets, _report_empty, progress_pieces

_POLYGON_CELLS = 1024
_SPAN = ("LEVEL_START", "LEVEL_END", "LEVEL_STEP")


class LevelTargets:
    """A row of output for each target at its own level, or else for each target and level."""

    def __init__(
        self, job: Job, modelling: CubeModelling, plain: PointTargets | PolygonTargets
    ) -> None:
        self._plain, self._layer = plain, plain.layer({})
        self._polygons = isinstance(plain, PolygonTargets)
        if self._polygons and (modelling.transform.name != "none" or job["ADAPT_VARIANCE"]):
            raise KrigingError(
                "Polygon means with a LEVEL_FIELD take neither TRANSFORM nor ADAPT_VARIANCE. Clear "
                "those, or run krigecube and then QGIS's zonal statistics."
            )
        count = len(plain.features if isinstance(plain, PolygonTargets) else plain.points)
        own = _own_levels(job, modelling.levels)
        self._series = None if own is not None else modelling.wanted_levels()
        if self._series is None:
            self._targets = np.arange(count)
            self._levels = np.asarray(own)[self._feature_rows(count)]
        elif count * len(self._series) > MAX_SITES:
            raise KrigingError(
                f"{count:,} targets at {len(self._series):,} levels give over {MAX_SITES:,} rows. "
                "Use a larger LEVEL_STEP, or run krigecube."
            )
        else:
            self._targets = np.repeat(np.arange(count), len(self._series))
            self._levels = np.tile(self._series.values, count)
        if missing := int(np.isnan(self._levels).sum()):
            job.feedback.warn(f"{missing:,} of {count:,} targets have no level, and get NULL.")
        self._count = count

    def _feature_rows(self, count: int) -> Indices:
        return np.arange(count) if self._layer.rows is None else self._layer.rows

    def predict(self, predictor: Predictor, feedback: Feedback) -> Columns:
        """The new columns; NaN for a target that has no position, level or drift value."""
        names = ["estimate", "variance"] + ["p_exceed"] * (predictor.threshold is not None)
        columns = {name: np.full(len(self._levels), np.nan) for name in names}
        plain, known = self._plain, np.isfinite(self._levels)
        if isinstance(plain, PolygonTargets):
            results = self._means(plain, predictor, np.flatnonzero(known), feedback)
        else:
            usable = np.flatnonzero(known & plain.usable[self._targets])
            results = self._values(plain, predictor, usable, feedback)
        for rows, result in results:
            columns["estimate"][rows], columns["variance"][rows] = result.estimate, result.variance
            if predictor.threshold is not None:
                columns["p_exceed"][rows] = result.exceedance(predictor.threshold)
        if self._polygons:
            _report_empty(np.isfinite(columns["estimate"][known]), feedback)
        return columns

    def _values(
        self, plain: PointTargets, predictor: Predictor, usable: Indices, feedback: Feedback
    ) -> Any:
        for part in progress_pieces(len(usable)):
            feedback.progress(part.start / len(usable))
            rows, targets = usable[part], self._targets[usable[part]]
            points = np.column_stack([plain.points[targets], self._levels[rows]])
            drift = None if plain.drift is None else plain.drift[targets]
            yield rows, predictor.distribution(points, drift)

    def _means(
        self, plain: PolygonTargets, predictor: Predictor, rows: Indices, feedback: Feedback
    ) -> Any:
        """One solve for each polygon and level."""
        kriging: Any = predictor.kriging
        model = kriging.model
        feedback.info(f"Polygon means: each over about {_POLYGON_CELLS:,} cells.")
        for group in np.split(rows, np.flatnonzero(np.diff(self._targets[rows])) + 1):
            shape = Shape(plain.features[self._targets[group[0]]], model.space.metric(2))
            points, areas = shape.cells(shape.step_for(_POLYGON_CELLS))
            drift = plain.drift_at(points) if plain.has_drift and len(points) else None
            if drift is not None:
                kept = np.isfinite(drift).all(axis=1)
                points, areas, drift = points[kept], areas[kept], drift[kept]
            if not len(points):
                continue
            shares = areas / areas.sum()
            # A cell varies less than its centre, as two points in it are 0.52 sides apart.
            excess = model.partial_sill - model.space.radial(0.52 * np.sqrt(areas))
            excess = (1 - model.level_share) * math.fsum(shares**2 * excess)
            stage = feedback.part(group[0] / len(self._levels), (group[-1] + 1) / len(self._levels))
            estimate, variance = kriging.series(points, self._levels[group], shares, drift, stage)
            yield group, Distribution(estimate, np.maximum(variance - excess, 0.0))

    def layer(self, columns: Columns) -> Layer:
        """The targets with the columns, and with the level if each target has several."""
        if self._series is None:
            return replace(self._layer, columns=columns)
        series, points = self._series, self._layer.points
        levels = np.array(series.texts) if series.dated else series.values
        return replace(
            self._layer,
            columns={"level": np.tile(levels, self._count), **columns},
            rows=self._feature_rows(self._count)[self._targets],
            points=None if points is None else points[self._targets],
        )


def _own_levels(job: Job, known: Levels) -> Array | None:
    """The level of each feature, from TARGET_LEVEL_FIELD or a field named like LEVEL_FIELD."""
    name, spanned = job["TARGET_LEVEL_FIELD"], any(job[name] is not None for name in _SPAN)
    if name and spanned:
        raise KrigingError(f"Set either TARGET_LEVEL_FIELD or {', '.join(_SPAN)}, not both.")
    source = Source(job._features("TARGETS").columns, name="TARGETS")
    fields: Sequence[str] = [field.casefold() for field in source.columns]
    if not name and (spanned or known.name.casefold() not in fields):
        return None
    name = find_column(source, name or known.name, "TARGET_LEVEL_FIELD")
    reader = NumberReader(source, job["DECIMAL"], NoData.parse(job["NODATA"]), job.feedback)
    everywhere = np.ones(len(source.columns[name]), dtype=bool)
    levels, dated = read_levels(reader.sparing(-99, 999), name, everywhere, job["DATE_ORDER"])
    if np.isnan(levels).all() or dated != known.dated:
        raise KrigingError(
            f"The field {name!r} of TARGETS must hold {'dates' if known.dated else 'numbers'}, as "
            "LEVEL_FIELD does. Set TARGET_LEVEL_FIELD, or LEVEL_START and LEVEL_END."
        )
    job.feedback.info(f"Estimating each target at its own level, from {name!r}.")
    return levels
