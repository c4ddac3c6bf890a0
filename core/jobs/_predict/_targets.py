"""The points or polygons to predict at, in working coordinates."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..._arrays import Array, Mask, bounds, pieces
from ..._errors import KrigingError
from ..._feedback import Feedback
from ..._message import Message
from ...geometry import densified, from_equal_area, to_equal_area
from ...inputs import Polygon, Samples, Source, read_samples
from ...model import Conditioned
from ...outputs import Columns, Layer
from ...prediction import Distribution
from .._covariates import CovariateDrift
from .._job import Job
from .._maps import quantile_name, read_quantiles
from .._survey import Survey

_UNPLACED = Message("empty, or where a DRIFT raster has no data, or beyond the reach of the CRS")
_NO_DRIFT = Message("where a DRIFT raster has no data")
_OUTSIDE = Message("outside the polygons of MASK that hold points, or beyond any covariate")


def progress_pieces(count: int) -> list[slice]:
    """Enough pieces to move the progress bar, but large ones, as each is planned anew."""
    return list(pieces(count, int(np.clip(count / 8 + 1, 2**16, 2**20))))


def summaries(result: Distribution, threshold: float | None, quantiles: Sequence[float]) -> Columns:
    """The new columns that describe each distribution."""
    columns = {"estimate": result.estimate, "variance": result.variance}
    if threshold is not None:
        columns["p_exceed"] = result.exceedance(threshold)
    for p in quantiles:
        columns[quantile_name(p)] = result.quantile(p)
    return columns


def read_targets(job: Job, survey: Survey, feedback: Feedback) -> TargetPoints | TargetPolygons:
    """TARGETS, whichever kind they are."""
    kind = TargetPolygons if job.holds_polygons("TARGETS") else TargetPoints
    return kind(job, survey, feedback)


class TargetPoints:
    """A row of output for each point, so a multipoint gives several."""

    def __init__(self, job: Job, survey: Survey, feedback: Feedback) -> None:
        self.quantiles, self.threshold = read_quantiles(job), job["THRESHOLD"]
        source = job.source("TARGETS", feedback)
        found = _read_positions(job, source, feedback)
        crs = _crs_or_survey(found.crs, survey, feedback)
        self._layer = Layer({}, like="TARGETS")
        points = np.asarray(source.points) if source.points is not None else None
        if points is None:
            points = np.full((len(found) + found.skipped, 2), np.nan)
            points[found.rows] = found.points
        if source.points is None or source.rows is not None:
            self._layer = Layer({}, points, crs, "TARGETS", source.rows)
        self.points = survey.frame.to_working(points, crs)
        self.usable = np.isfinite(self.points).all(axis=1)
        self.source_points, self.source_crs, self.source = points, crs, source
        # Covariates that change by date must wait for the targets' levels.
        covariates, self.drift = survey.covariates, None
        if covariates and not covariates.by_date:
            self.drift = covariates.at(points, crs, source)
        _check_place(self.points[self.usable], survey, feedback)
        if self.drift is not None:
            self.usable &= np.isfinite(self.drift).all(axis=1)
        _report_empty(self.usable, feedback)

    def predict(self, posterior: Conditioned, feedback: Feedback) -> Columns:
        """The new columns; NaN for a target that has no position or no drift value."""
        columns: Columns = {}
        usable = np.flatnonzero(self.usable)
        for part in progress_pieces(len(usable)):
            feedback.progress(part.start / len(usable))
            rows = usable[part]
            drift = None if self.drift is None else self.drift[rows]
            for own, result in posterior.at(self.points[rows], drift):
                for name, column in summaries(result, self.threshold, self.quantiles).items():
                    columns.setdefault(name, np.full(len(self.points), np.nan))[rows[own]] = column
        if posterior.boundaries:
            estimate = columns.get("estimate", np.full(len(self.points), np.nan))
            _report_outside(np.isfinite(estimate[usable]), feedback)
        return columns

    def layer(self, columns: Columns) -> Layer:
        """The targets with the columns."""
        return replace(self._layer, columns=columns)


class TargetPolygons:
    """A row of output for each feature, with the mean over all its parts."""

    def __init__(self, job: Job, survey: Survey, feedback: Feedback) -> None:
        self._survey, covariates = survey, survey.covariates
        links = self._to_output, self._from_output
        self.drift = CovariateDrift(covariates, *links) if covariates else None
        self.quantiles, self.threshold = read_quantiles(job), job["THRESHOLD"]
        features, crs = job.polygons("TARGETS")
        crs = _crs_or_survey(crs, survey, feedback)
        working = survey.frame.working
        bent = bool(crs and working) and not job.projections.same(crs or "", working or "")
        rings = [ring for feature in features for polygon in feature for ring in polygon]
        self._sphere = survey.sites.shape[1] == 3
        if bent or self._sphere:
            rings = list(map(densified, feedback.watching(rings)))
        vertices = survey.frame.to_working(np.concatenate(rings), crs)
        moved = iter(np.split(vertices, np.cumsum([len(ring) for ring in rings])))
        if self._sphere:
            moved = map(to_equal_area, moved)
        features = [[[next(moved) for _ in polygon] for polygon in f] for f in features]
        self.features = [feature if _placed(feature) else [] for feature in features]
        _check_place(vertices[np.isfinite(vertices).all(axis=1)], survey, feedback)

    def predict(self, posterior: Conditioned, feedback: Feedback) -> Columns:
        """The new columns; NaN for a target that is empty or wholly without drift values."""
        project = from_equal_area if self._sphere else None
        estimate, variance, covered = posterior.means(self.features, self.drift, project, feedback)
        (_report_outside if posterior.boundaries else _report_empty)(
            np.isfinite(estimate), feedback
        )
        report_partly(covered, feedback, _OUTSIDE if posterior.boundaries else _NO_DRIFT)
        result = Distribution.of_means(estimate, variance, posterior.transform)
        columns = summaries(result, self.threshold, self.quantiles)
        return {**columns, "estimate": estimate, "variance": variance}

    def layer(self, columns: Columns) -> Layer:
        """The targets with the columns."""
        return Layer(columns, like="TARGETS")

    def _to_output(self, points: Array) -> Array:
        return self._survey.frame.from_working(from_equal_area(points) if self._sphere else points)

    def _from_output(self, points: Array) -> Array:
        points = self._survey.frame.to_working(points)
        return to_equal_area(points) if self._sphere else points


def _read_positions(job: Job, source: Source, feedback: Feedback) -> Samples:
    """A table of targets may use the coordinate columns that were named for the measurements."""
    named = {"x_field": job.get("X_FIELD"), "y_field": job.get("Y_FIELD")}
    if source.points is not None or not all(name in source.columns for name in named.values()):
        named = {}
    try:
        options = {"decimal": job.get("DECIMAL", "auto"), "feedback": feedback.quiet(), **named}
        return read_samples(source, None, job.projections, **options)
    except KrigingError as error:
        raise KrigingError("TARGETS: {error}", error=error) from None


def _crs_or_survey(crs: str | None, survey: Survey, feedback: Feedback) -> str | None:
    if survey.samples.crs and not crs:
        feedback.warn("TARGETS has no CRS; it is taken to be that of the measurements.")
    if crs and not survey.frame.crs:
        feedback.warn("The measurements have no CRS; they are taken to be in that of TARGETS.")
    return crs or survey.samples.crs or survey.frame.crs


def _check_place(points: Array, survey: Survey, feedback: Feedback) -> None:
    if not len(points):
        raise KrigingError("No target can be placed beside the measurements. Check their CRS.")
    (low, high), (first, last) = bounds(points), bounds(survey.sites)
    if np.max(np.maximum(low - last, first - high)) > np.max(last - first):
        feedback.warn(
            "Every target is far from the measurements, so the estimates show little but the "
            "mean. Check the CRS of each input."
        )


def report_partly(covered: Array, feedback: Feedback, where: str = _NO_DRIFT) -> None:
    """Warn of the means that are over only this share of their polygons."""
    if (partly := (covered > 0) & (covered < 1 - 1e-6)).any():
        feedback.warn(
            Message(
                "{count:,} polygons lie partly {where}. Their means are over the rest, which "
                "is as little as {least:.0%}.",
                count=partly.sum(),
                where=where,
                least=covered[partly].min(),
            )
        )


def _report_outside(usable: Mask, feedback: Feedback) -> None:
    _report_empty(usable, feedback, _OUTSIDE)


def _report_empty(usable: Mask, feedback: Feedback, reason: str = _UNPLACED) -> None:
    if not usable.any():
        raise KrigingError(
            "Every target is {reason}. Check the CRS and extent of each input.", reason=reason
        )
    if not usable.all():
        feedback.warn(
            Message(
                "{total:,} of {count:,} targets get NULL: each is {reason}.",
                total=np.sum(~usable),
                count=len(usable),
                reason=reason,
            )
        )


def _placed(feature: list[Polygon]) -> bool:
    return all(np.isfinite(ring).all() for polygon in feature for ring in polygon)
