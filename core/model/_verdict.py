"""Scores a model by leaving out what the map must predict: points, passes or stations."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from .._arrays import Array, Indices
from .._errors import KrigingError
from .._feedback import Feedback
from .._message import Message
from ..cube import Table, distinct, is_stack
from ..fitting import (
    SAMPLED_SITES,
    Fit,
    PassHoldout,
    Validation,
    Verdict,
    detrended,
    kriged_from,
    nearest_others,
    rival_estimates,
    rivals_left_out,
    sampled_rows,
    validate,
)
from ..prediction import Distribution, Predictor
from ._boundaries import polygon_feedback
from ._conditioned import Conditioned
from ._findings import ModelFit
from ._fitted import FittedModel
from ._gaps import by_gaps
from ._readings import Readings

_BASELINE_SITES = 5000
# A cube's verdict rests on all readings up to the first count, and else on about the second.
_JUDGED, _SAMPLED = 2000, 1000


def judge(
    fit: ModelFit, posterior: Conditioned | None, feedback: Feedback, every_point: bool = False
) -> Verdict | None:
    """The model's errors beside those of inverse distance and of the mean.

    A `posterior` saves solving again. Of a large survey only a sample is left out, unless
    `every_point` is asked for. The result is None if nothing can be left out cheaply.
    """
    feedback = feedback.quiet()
    if fit.readings.boundaries:
        return _by_polygon(fit, posterior or fit.model.condition(fit.readings, feedback), feedback)
    return _stationary(fit, posterior.predictor if posterior else None, every_point, feedback)


def beside_baselines(readings: Readings, checked: Validation) -> Verdict:
    """The verdict of a cross-validation. Across levels there is no distance to invert."""
    if readings.has_levels:
        return Verdict.of(checked)
    found = []
    for rows, inside in readings.by_polygon().values():
        own = checked.take(rows)
        if np.isfinite(own.estimate).any() or not readings.boundaries:
            baselines = rivals_left_out(inside.sites, inside.values, own.fold)
            found.append((rows, Verdict.of(own, baselines)))
    return replace(_joined(readings, found), validation=checked)


def validate_model(
    model: FittedModel,
    readings: Readings,
    fold: Indices | None,
    name: str,
    feedback: Feedback,
    **keywords: Any,
) -> Validation:
    """Predict each reading without its `fold`, or without itself. Keywords go to `Predictor`."""
    if not readings.boundaries:
        return _validated(model, readings, fold, name, feedback, keywords)
    own, groups, found = model.by_polygon(readings, feedback), readings.by_polygon(), []
    for done, (number, (rows, inside)) in enumerate(groups.items()):
        feedback.progress(done / len(groups))
        folds = None if fold is None else np.unique(fold[rows], return_inverse=True)[1]
        settings = folds, name, polygon_feedback(feedback), keywords
        with suppress(KrigingError):  # too few readings remain without a fold
            found.append((rows, _validated(own.get(number, model), inside, *settings, True)))
    checked = Validation.joined(readings.values, found)
    _report_unscored(int(readings.used.sum()), found, feedback)
    return replace(checked, fold=fold, method=_within(name))


def folds_in_one_solve(model: FittedModel, readings: Readings, adapted: bool) -> bool:
    """Whether a cube's closed form may be used. Weights and factors must not have seen a fold."""
    return readings.has_levels and not (adapted or model.reweighs(readings))


def _validated(
    model: FittedModel,
    readings: Readings,
    fold: Indices | None,
    name: str,
    feedback: Feedback,
    keywords: dict[str, Any],
    in_polygon: bool = False,
) -> Validation:
    if in_polygon:
        model, readings = model.with_a_trend_that_suits(readings, feedback)

    def solve(rows: Indices, stage: Feedback) -> Predictor:
        some = readings if len(rows) == len(readings) else readings.take(rows)
        if in_polygon:
            return model.predictor(some, stage, **keywords)
        return model.condition(some, stage, **keywords).predictor

    by_row = {key: getattr(readings, key) for key in ("errors", "drift", "censoring")}
    data = readings.sites, readings.values
    at_once = folds_in_one_solve(model, readings, keywords.get("adapt_variance", False))
    return validate(*data, solve, fold, name, feedback, closed_form=at_once, **by_row)


def _report_unscored(
    total: int, found: list[tuple[Indices, Validation]], feedback: Feedback
) -> None:
    if not found:
        raise KrigingError(
            "No polygon of MASK has enough points to leave any out. Use larger polygons or more "
            "FOLDS, or set BOUNDARIES to soft."
        )
    if unscored := total - sum(len(rows) for rows, _ in found):
        feedback.warn(
            Message(
                "{unscored:,} points are not scored: without them, too few remain in their "
                "polygon.",
                unscored=unscored,
            )
        )


def _stationary(
    fit: ModelFit, predictor: Predictor | None, every_point: bool, feedback: Feedback
) -> Verdict | None:
    readings, alone = fit.readings, not fit.readings.secondary
    fit = replace(fit, observed=predictor.observed) if predictor else fit
    if readings.has_levels:
        table = Table(readings.sites, readings.dimension)
        if is_stack(table, readings.gridded):
            return by_gaps(fit, table, feedback)
        return _by_stations(fit, table, predictor, feedback)
    if alone and (passes := fit.passes(feedback)):
        return _by_passes(fit, passes, feedback)
    if alone and len(readings) > SAMPLED_SITES and not every_point:
        return _by_sample(fit, feedback)
    predictor = predictor or fit.model.condition(readings, feedback).predictor
    checked = Validation.of(predictor.leave_one_out_distribution(), readings.values)
    return beside_baselines(readings, checked.without(readings.censoring))


def _by_polygon(fit: ModelFit, posterior: Conditioned, feedback: Feedback) -> Verdict | None:
    """Each reading from the others of its polygon, by kriging and by the baselines alike."""
    models = fit.model.by_polygon(fit.readings, feedback)

    def verdicts() -> Iterator[tuple[Indices, Verdict]]:
        for number, (rows, inside, predictor) in posterior.parts.items():
            model = models.get(number, fit.model).with_a_trend_that_suits(inside, feedback)[0]
            part = ModelFit(model, inside, Fit(model.spatial))
            with suppress(KrigingError):  # too few readings to leave one out
                if verdict := _stationary(part, predictor, False, feedback):
                    yield rows, verdict

    found = list(verdicts())
    return _joined(fit.readings, found) if found else None


def _joined(readings: Readings, found: list[tuple[Indices, Verdict]]) -> Verdict:
    """The verdicts of the polygons as one."""
    largest = max(found, key=lambda pair: len(pair[0]))[1]
    if not readings.boundaries:
        return largest
    means, baselines = np.full((2, len(readings)), np.nan)
    for rows, verdict in found:
        means[rows] = verdict.mean_estimates
        baselines[rows] = np.nan if verdict.rival_estimates is None else verdict.rival_estimates
    checked = Validation.joined(readings.values, [(rows, v.validation) for rows, v in found])
    checked = replace(checked, method=_within(largest.validation.method))
    return replace(largest, validation=checked, mean_estimates=means, rival_estimates=baselines)


def _within(method: str) -> str:
    return Message("{method}, within each polygon", method=method)


def _by_stations(fit: ModelFit, table: Table, predictor: Any, feedback: Feedback) -> Verdict | None:
    """Each station left out, in closed form; None for many readings in short series."""
    readings, name = fit.readings, "each station left out"
    if table.count > _JUDGED:
        stride = -(-table.count // _SAMPLED)
        rows = np.flatnonzero(table.level_of % stride == stride // 2)
        if not table.is_long or not _SAMPLED / 4 <= len(rows) <= _JUDGED:
            return None
        readings, predictor, name = readings.take(rows), None, f"{name}, on some of the levels"
    if not (fold := distinct(readings.places)[1]).any():
        return None
    predictor = predictor or fit.model.predictor(readings, feedback)
    if not (kriged := predictor.kriging.leave_folds_out(fold)):
        return None
    checked = Validation.of(predictor.distribution_of(kriged, readings.sites), readings.values)
    return Verdict.of(replace(checked, method=name).without(readings.censoring))


def _by_passes(fit: ModelFit, passes: PassHoldout, feedback: Feedback) -> Verdict:
    scores, noise = fit.scores(feedback)
    residuals = _residuals(fit, scores)
    found = passes.predict(fit.model.spatial, residuals, noise, feedback)
    checked = _validation(fit, passes.rows, scores - residuals, *found)
    some, baselines = passes.inverse_distance(fit.readings.values, _BASELINE_SITES)
    groups = np.zeros(len(scores), dtype=np.intp)
    groups[passes.rows] = passes.passes + 1
    checked = replace(checked, method=Message("whole passes left out"))
    return Verdict.of(checked, (passes.rows[some], baselines), groups)


def _by_sample(fit: ModelFit, feedback: Feedback) -> Verdict:
    """A sample of the readings, each from its nearest others."""
    readings, mean, (scores, noise) = fit.readings, fit.search.mean, fit.scores(feedback)
    trend = mean.at(readings.sites, readings.drift) if mean else scores - _residuals(fit, scores)
    rows = sampled_rows(readings.sites, readings.values, SAMPLED_SITES)
    distance, near = nearest_others(readings.sites, rows)
    found = kriged_from(fit.model.spatial, readings.sites, scores - trend, noise, rows, near)
    method = Message("leave-one-out at {count:,} of the points", count=len(rows))
    checked = replace(_validation(fit, rows, trend, *found), method=method)
    return Verdict.of(checked, (rows, rival_estimates(distance, near, readings.values)))


def _residuals(fit: ModelFit, scores: Array) -> Array:
    return detrended(fit.readings.sites, scores, **fit.model.trend_keywords(fit.readings))


def _validation(
    fit: ModelFit, rows: Indices, trend: Array, residuals: Array, variance: Array
) -> Validation:
    """Of some rows' kriged residuals; the others are not scored."""
    values = fit.readings.values
    found = Distribution(trend[rows] + residuals, variance, fit.model.transform)
    part = Validation.of(found, values[rows])
    return Validation.joined(values, [(rows, part)]).without(fit.readings.censoring)
