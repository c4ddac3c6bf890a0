"""Predictions at targets that have a time or a depth, or at every level for each target."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..._arrays import Array, Indices, Mask, distinct, pieces
from ..._errors import KrigingError
from ..._feedback import Feedback
from ..._message import Message
from ...cube import BandSupport, Depths, Levels
from ...geometry import as_space, from_equal_area
from ...inputs import MAX_SITES, LevelAxes, Source, read_axes
from ...model import Conditioned
from ...outputs import Columns, Layer
from ...prediction import Distribution, Predictor, isotropic_shapes
from .._covariates import Covariates
from .._job import Job
from .._layers import SPAN
from .._levels import axis_column, wanted_depths, wanted_levels
from .._periods import base_span, check_covariates, drift_breaks, read_base, with_support
from .._survey import Survey
from ._targets import (
    TargetPoints,
    TargetPolygons,
    _report_empty,
    progress_pieces,
    report_partly,
    summaries,
)

_POLYGON_CELLS = 1024
_MOST_NODES = 2**22  # instants of periods and changes that are held at a time


class _TargetAxis(NamedTuple):
    """Each target's own place on an axis, or else the `listed` ones that all targets get."""

    values: Array  # rows of one level, or of a top and a bottom
    listed: Levels | Depths | None = None


class LevelTargets:
    """A row of output for each target, and for each level and depth that it has none of its own."""

    def __init__(self, job: Job, survey: Survey, plain: TargetPoints | TargetPolygons) -> None:
        self._plain, self._layer = plain, plain.layer({})
        self._polygons = isinstance(plain, TargetPolygons)
        if self._polygons and (job["TRANSFORM"] != "none" or job["ADAPT_VARIANCE"]):
            raise KrigingError(
                "Polygon means with a LEVEL_FIELD take neither TRANSFORM nor ADAPT_VARIANCE. Clear "
                "those, or run krigecube and then QGIS's zonal statistics."
            )
        count = len(plain.features if isinstance(plain, TargetPolygons) else plain.points)
        self._features = np.arange(count) if self._layer.rows is None else self._layer.rows
        self.survey, self._axes = _axes(job, survey)
        sizes = [len(axis.listed or [0]) for axis in self._axes]
        if count * np.prod(sizes, dtype=float) > MAX_SITES:
            raise KrigingError(
                "{count:,} targets at {prod:,} levels give over {max_sites:,} rows. Use a larger "
                "LEVEL_STEP, or run krigecube.",
                count=count,
                prod=np.prod(sizes),
                max_sites=MAX_SITES,
            )
        self._targets, *self._numbers = np.indices((count, *sizes)).reshape(1 + len(sizes), -1)
        own = self._features[self._targets]
        self._layers = np.hstack(
            [axis.values[n if axis.listed else own] for axis, n in zip(self._axes, self._numbers)]
        )
        self._known = np.isfinite(self._layers).all(axis=1)
        if missing := len(np.unique(self._targets[~self._known])):
            job.feedback.warn(
                Message(
                    "{missing:,} of {count:,} targets have no level, and get NULL.",
                    missing=missing,
                    count=count,
                )
            )
        first = self._axes[0].listed
        self._ends = first.ends if first else None
        self._base = first.base if first else read_base(job, self.survey)
        self._instants = self._ends is None and self._base is None
        self._drift: Array | None = None  # (listed levels, targets, covariates)
        self._by_date = bool(survey.covariates and survey.covariates.by_date)
        if self._by_date and not self._instants:
            check_covariates(survey, first or self._base)  # type: ignore[arg-type]
        elif survey.covariates:
            self._take_covariates(survey.covariates, job.feedback)

    def _take_covariates(self, covariates: Covariates, feedback: Feedback) -> None:
        """Check the levels, and sample the covariates at points. A polygon's wait for its cells."""
        plain, axis = self._plain, self._axes[0]
        if isinstance(plain, TargetPolygons):
            covariates.check_levels(axis.values[:, 0])
            return
        drift, points, crs, table = plain.drift, plain.source_points, plain.source_crs, plain.source
        covariates.check_levels(axis.values[:, 0], None if axis.listed else table)
        if drift is None and axis.listed:
            drift = covariates.at_layers(points, axis.values, crs, table)
        elif drift is None:
            drift = covariates.at(points, crs, table, axis.values[self._features, 0])
        self._drift = np.broadcast_to(drift, (len(axis.listed or [0]), *drift.shape[-2:]))
        if self._by_date:
            complete = np.isfinite(self._drift).all(axis=2)[self._numbers[0], self._targets]
            _report_empty(complete[self._known & plain.usable[self._targets]], feedback)
            self._known &= complete

    def predict(self, posterior: Conditioned, feedback: Feedback) -> Columns:
        """The new columns; NaN for a target that has no position, level or drift value."""
        columns = {name: np.full(len(self._layers), np.nan) for name in ("estimate", "variance")}
        plain, known, predictor = self._plain, self._known, posterior.predictor
        predictor = predictor.of_changes() if self._base else predictor
        if isinstance(plain, TargetPolygons):
            results = self._means(plain, predictor, np.flatnonzero(known), feedback)
        else:
            usable = np.flatnonzero(known & plain.usable[self._targets])
            each = self._values if self._instants else self._sums
            results = each(plain, predictor, usable, feedback)
        for rows, result in results:
            for name, column in summaries(result, predictor.threshold, plain.quantiles).items():
                columns.setdefault(name, np.full(len(known), np.nan))[rows] = column
        if self._polygons or (self._by_date and not self._instants):
            _report_empty(np.isfinite(columns["estimate"][known]), feedback)
        return columns

    def _values(
        self, plain: TargetPoints, predictor: Predictor, usable: Indices, feedback: Feedback
    ) -> Iterator[tuple[Indices, Distribution]]:
        for part in progress_pieces(len(usable)):
            feedback.progress(part.start / len(usable))
            rows, targets = usable[part], self._targets[usable[part]]
            points = np.column_stack([plain.points[targets], self._layers[rows]])
            drift = None if self._drift is None else self._drift[self._numbers[0][rows], targets]
            yield rows, predictor.distribution(points, drift)

    def _bands(self, predictor: Predictor, rows: Indices) -> tuple[BandSupport, Indices]:
        """The distinct bands of some rows, and each row's number among them."""
        layers, band_of = distinct(self._layers[rows])
        durations = np.zeros(len(layers))
        if self._ends is not None:
            durations[band_of] = self._ends[self._numbers[0][rows]] - self._layers[rows, 0]
        bands, since = BandSupport.of(layers, durations), base_span(self._base)
        bands = bands if since is None else bands.since(since)
        return predictor.kriging.estimator.with_trend(bands, drift_breaks(self.survey)), band_of

    def _sums(
        self, plain: TargetPoints, predictor: Predictor, usable: Indices, feedback: Feedback
    ) -> Iterator[tuple[Indices, Distribution]]:
        """Period means or changes at points."""
        if not len(usable):
            return
        bands, band_of = self._bands(predictor, usable)
        for part in pieces(len(usable), _MOST_NODES // int(bands.trend_nodes.counts.max())):
            feedback.progress(part.start / len(usable))
            rows, own = usable[part], band_of[part]
            nodes = bands.trend_nodes.take(own)
            drift = self._drift_at(plain, self._targets[rows][nodes.owners], nodes.points[:, 0])
            if drift is not None:
                known = np.isfinite(nodes.sum(drift)).all(axis=1)
                rows, own, drift = rows[known], own[known], drift[known[nodes.owners]]
            if len(rows):
                points = plain.points[self._targets[rows]]
                found = predictor.kriging.estimator.each_on(points, own, bands, drift)
                yield rows, predictor.distribution_of(found, points)

    def _drift_at(self, plain: TargetPoints, targets: Indices, levels: Array) -> Array | None:
        """The covariates of some targets, each at its own level."""
        if plain.drift is not None or not (covariates := self.survey.covariates):
            return None if plain.drift is None else plain.drift[targets]
        levels, level_of = np.unique(levels, return_inverse=True)
        found = []
        for part in pieces(len(levels), _MOST_NODES // len(plain.points) + 1):
            own = np.flatnonzero((level_of >= part.start) & (level_of < part.stop))
            table = covariates.at_layers(
                plain.source_points, levels[part], plain.source_crs, plain.source
            )
            found.append((own, table[level_of[own] - part.start, targets[own]]))
        rows, values = map(np.concatenate, zip(*found))
        return values[np.argsort(rows)]

    def _means(
        self, plain: TargetPolygons, predictor: Predictor, rows: Indices, feedback: Feedback
    ) -> Iterator[tuple[Indices, Distribution]]:
        kriging: Any = predictor.kriging
        model, series, transform = kriging.model, kriging.estimator.series, predictor.transform
        space = as_space(from_equal_area if self.survey.frame.sphere else None)
        shapes = isotropic_shapes(plain.features, model.space, space)
        steps = shapes.steps_for(_POLYGON_CELLS)
        feedback.detail(f"Polygon means: each over about {_POLYGON_CELLS:,} cells.")
        covered = np.ones(len(plain.features))  # on the layer where it is least
        for group in (
            np.split(rows, np.flatnonzero(np.diff(self._targets[rows])) + 1) if len(rows) else ()
        ):
            target = self._targets[group[:1]]
            if not shapes.present[target[0]]:
                continue
            points, areas, _ = shapes.cut(target, steps[target])
            if not len(points):
                continue
            stage = feedback.part(group[0] / len(self._layers), (group[-1] + 1) / len(self._layers))
            bands, band_of = self._bands(predictor, group)
            parts = self._with_covariates(plain, int(target[0]), points, areas, bands[band_of])
            for own, kept, drift, share in parts:
                cells, some = areas[kept], bands[band_of[own]]
                covered[target] = np.minimum(covered[target], share)
                mean, variance = series(
                    space(points[kept]), some, cells / cells.sum(), drift, stage, cells
                )
                found = Distribution.of_means(transform.inverse(mean), variance, transform)
                yield group[own], found
                stage = stage.quiet()
        report_partly(covered, feedback)

    def _with_covariates(
        self, plain: TargetPolygons, target: int, points: Array, areas: Array, bands: BandSupport
    ) -> Iterator[tuple[Indices, Mask, Array | None, float]]:
        """Bands on which the same cells of a polygon have covariates; those; and the share covered.

        Kriging is linear in the covariates, so those of the cells are moved to their exact means.
        """
        if plain.drift is None:
            yield np.arange(len(bands)), np.ones(len(points), dtype=bool), None, 1.0
            return
        nodes = (bands if self._by_date else bands[[0]]).trend_nodes
        drift = plain.drift.at_layers(points, nodes.points)
        means, covered = plain.drift.means_at_nodes(plain.features[target], nodes, len(points))
        known, alike = np.isfinite(nodes.sum(drift)).all(axis=-1), defaultdict(list)
        for number, kept in enumerate(known):
            alike[kept.tobytes()].append(number)
        for own in map(np.array, alike.values()):
            if (kept := known[own[0]]).any():
                rows, share = nodes.rows_of(own), float(covered[own].min())
                some = drift[rows][:, kept]
                sampled = np.average(some, axis=1, weights=areas[kept])
                some += np.nan_to_num(means[rows] - sampled)[:, None]
                if self._by_date:
                    yield own, kept, some, share
                else:
                    yield np.arange(len(bands)), kept, some[0], share

    def layer(self, columns: Columns) -> Layer:
        """The targets with the columns, and with the level and depth if each target has several."""
        listed: Columns = {}
        for name, (_, axis), numbers in zip(("level", "depth"), self._axes, self._numbers):
            if axis:
                listed[name] = axis_column(axis)[numbers]
            if isinstance(axis, Levels) and axis.ends is not None:
                listed["until"] = axis_column(Levels(axis.ends, axis.dated))[numbers]
        if self._base:
            listed["since"] = axis_column(self._base).repeat(len(self._targets))
        if not listed:
            return replace(self._layer, columns=columns)
        points = self._layer.points
        return replace(
            self._layer,
            columns={**listed, **columns},
            rows=self._features[self._targets],
            points=None if points is None else points[self._targets],
        )


def _axes(job: Job, survey: Survey) -> tuple[Survey, list[_TargetAxis]]:
    """The survey as the targets need it, the axis of the level, and that of a depth beside it."""
    own, layers = _own_axes(job, survey), survey.axes
    alone = own.depths is not None and not (layers.levels and layers.depths)
    if job["LEVEL_SUPPORT"] == "period" and (alone or own.levels is not None):
        raise KrigingError(
            "LEVEL_SUPPORT=period does not go with targets that have their own levels. Set "
            "LEVEL_START, LEVEL_END and LEVEL_STEP, or clear it."
        )
    if alone and own.depths is not None:
        if layers.levels and np.nansum(np.diff(own.depths)):
            survey = replace(survey, layers=layers.as_intervals())
        return survey, [_TargetAxis(own.depths[:, : 2 if survey.axes.depths else 1])]
    if own.levels is None:
        axes = [_listed(with_support(job, survey, wanted_levels(job, survey)))]
    else:
        axes = [_TargetAxis(own.levels[:, None].repeat(1 if layers.levels else 2, axis=1))]
    if own.depths is not None:
        return survey, [*axes, _TargetAxis(own.depths)]
    depths = wanted_depths(job, survey)
    return survey, [*axes, _listed(depths)] if depths else axes


def _listed(axis: Levels | Depths) -> _TargetAxis:
    return _TargetAxis(axis.spans if isinstance(axis, Depths) else axis.values[:, None], axis)


def _own_axes(job: Job, survey: Survey) -> LevelAxes:
    """From TARGET_LEVEL_FIELD, or from fields named like those of the measurements."""
    samples, both = survey.samples, bool(survey.axes.levels and survey.axes.depths)
    spanned = any(job[name] is not None for name in (*SPAN, *["DEPTHS"] * (not both)))
    if job["TARGET_LEVEL_FIELD"] and spanned:
        raise KrigingError(
            "Set either TARGET_LEVEL_FIELD or {names}, not both.", names=", ".join(SPAN)
        )
    source = Source(job._features("TARGETS").columns, name="TARGETS")
    fields = {field.casefold(): field for field in source.columns}
    level = job["TARGET_LEVEL_FIELD"]
    if not (level or spanned):
        level = fields.get((samples.level_name or samples.depth_name).casefold())
    depth = None
    if both and not job["DEPTHS"]:
        depth = fields.get(samples.depth_name.casefold(), fields.get("depth"))
    bottom = (
        fields.get(job.get("BOTTOM_FIELD", "").casefold()) if (depth if both else level) else None
    )
    if not (level or depth):
        return LevelAxes()
    if level and level.casefold() not in fields:
        job.columns(source, job.feedback).find(level, "TARGET_LEVEL_FIELD")
    own = read_axes(job.columns(source, job.feedback), level, depth, bottom)
    if level and (own.dated != samples.dated or all(gaps.all() for gaps in own.gaps().values())):
        raise KrigingError(
            "The field {level!r} of TARGETS must hold {which}, as LEVEL_FIELD does. Set "
            "TARGET_LEVEL_FIELD, or LEVEL_START and LEVEL_END.",
            level=level,
            which="dates" if samples.dated else "numbers",
        )
    job.feedback.info(
        Message("Estimating each target at its own level, from {level!r}.", level=level or depth)
    )
    return own
