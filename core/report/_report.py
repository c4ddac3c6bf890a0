"""The sections of the report."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from .._arrays import Array, as_points
from .._errors import KrigingError
from .._feedback import Feedback
from ..covariance import Model
from ..fitting import (
    AZIMUTHS,
    Fit,
    Validation,
    Variogram,
    Verdict,
    fit_variogram,
    semivariance,
    variogram,
)
from ..kriging import DriftPrior
from . import _html as html
from . import _plots as plots
from ._findings import concerns, explained
from ._findings import verdict as in_words

_SITES_FOR_DIRECTIONS = 30
_SITES_FOR_CLOSE_UP = 1000


def model_report(
    sites: Array,
    values: Array,
    model: Model | Fit,
    *,
    validation: Validation | None = None,
    verdict: Verdict | None = None,
    places: Array | None = None,
    sections: Sequence[str] = (),
    title: str = "Kriging model",
    unit: str = "",
    facts: Mapping[str, object] | None = None,
    warnings: Sequence[str] = (),
    trend: str = "constant",
    drift: Array | None = None,
    drift_prior: DriftPrior | None = None,
    lags: int = 15,
    max_distance: float | None = None,
    feedback: Feedback | None = None,
) -> str:
    """One self-contained HTML page. Without matplotlib it has tables and no figures.

    `values` are on the model's scale. `facts` fill a table about the data, and `places` are the
    sites on a map if they have other coordinates. `sections` are further HTML.
    `trend`, `drift`, `drift_prior`,
    `lags` and `max_distance` go to `variogram`.
    """
    feedback = feedback or Feedback()
    fitted = model if isinstance(model, Fit) else Fit(model)
    sites = as_points(sites, "sites")
    # Further axes have units of their own, so a gap along one counts as the distance it is worth.
    stretch = np.diag(fitted.model.metric(sites.shape[1])).copy()
    stretch[:2] = 1.0

    def measure(lags: int, longest: float | None, azimuths: Sequence[float] = ()) -> Variogram:
        return variogram(
            sites * stretch,
            values,
            lags=lags,
            max_distance=longest,
            azimuths=azimuths,
            trend=trend,
            drift=drift,
            drift_prior=drift_prior or fitted.drift_prior,
            feedback=feedback,
        )

    directional = sites.shape[1] == 2 and len(sites) >= _SITES_FOR_DIRECTIONS
    whole = measure(lags, max_distance, AZIMUTHS if directional else ())
    views = {"All directions": whole}
    if len(sites) >= _SITES_FOR_CLOSE_UP and len(whole.distance):
        views["Close up"] = measure(lags, whole.distance[-1] * min(0.2, 15 / len(sites) ** 0.5))
    feedback.progress(0.3)
    notes = [*warnings, *fitted.warnings, *(concerns(validation) if validation else ())]
    parts = [html.paragraph(in_words(validation, verdict))] if validation else []
    parts += [html.paragraph(note, "warning") for note in dict.fromkeys(notes)]
    parts += _model(fitted, unit)
    parts += _contributions(fitted)
    parts += _variograms(views, _curves(fitted, whole, feedback), unit)
    feedback.progress(0.6)
    parts += _directions(whole, fitted.model, unit)
    parts += sections
    feedback.progress(0.8)
    parts += _validation(validation, sites if places is None else places) if validation else []
    parts += _pass_scores(fitted) + _candidates(fitted)
    parts += [html.heading("Data"), html.table((), list(facts.items()))] if facts else []
    if not plots.available():
        parts.append(html.paragraph("Install matplotlib to get figures in this report.", "note"))
    feedback.progress(1.0)
    return html.page(title, parts)


def _model(fitted: Fit, unit: str) -> list[str]:
    model = fitted.model
    rows: list[tuple[object, ...]] = [
        (s.family, s.partial_sill, s.range, s.smoothness, _share(s.partial_sill, model))
        for s in model.structures
        if s.partial_sill
    ]
    rows.append(("nugget", model.nugget, None, None, _share(model.nugget, model)))
    longest = f"Range ({unit})" if unit else "Range"
    text = (
        "The nugget is variation between measurements at the same place. Each other part fades "
        "with distance, to 5% or less at its range."
    )
    if model.ratio != 1:
        text += (
            f" The range is that along azimuth {model.azimuth:.0f}° (clockwise from grid north); "
            f"across that direction it is {model.ratio:.2g} times as long."
        )
    for axis, ratio in enumerate(model.axis_ratios, 3):
        text += f" Along axis {axis} the range is {html.shown(ratio * model.range)}."
    distance = f"h ({unit})" if unit else "h"
    origin = f"Fitted by {fitted.method}." if fitted.method else "Not fitted in this run."
    if fitted.tracks and fitted.likeliest:
        origin = "Chosen by predicting whole passes from the others."
    return [
        html.heading("Model"),
        html.table(("Part", "Variance", longest, "Smoothness", "% of sill"), rows),
        html.paragraph(text),
        html.paragraph(f"{origin} Covariance at distance {distance}: {model.describe()}", "note"),
    ]


def _share(variance: float, model: Model) -> float:
    return round(100 * variance / model.sill, 1) if model.sill else 0.0


def _contributions(fitted: Fit) -> list[str]:
    if not fitted.contributions:
        return []
    text = (
        "The effect is how far the map moves (standard deviation over the sites) when that "
        "covariate alone is set to its average. The slope is the mean change for one unit of it. "
        "Both are on the model's scale. Covariates that go together share their effect."
    )
    return [
        html.heading("Covariates"),
        html.table(("Covariate", "Effect", "Slope"), fitted.contributions),
        html.paragraph(text, "note"),
    ]


def _curves(fitted: Fit, dots: Variogram, feedback: Feedback) -> dict[str, Model]:
    """The model, and beside it the fits by likelihood and by least squares."""
    curves = {"Model": fitted.model}
    if fitted.likeliest:
        curves["Likelihood fit"] = fitted.likeliest
    if fitted.candidates and plots.available():
        try:
            curves["Least-squares fit"] = fit_variogram(dots, feedback=feedback.quiet())
        except KrigingError:  # too few dots
            feedback.check()
    return curves


def _variograms(views: dict[str, Variogram], curves: dict[str, Model], unit: str) -> list[str]:
    model = curves["Model"]
    views = {title: found for title, found in views.items() if len(found.distance)}
    parts = [html.heading("Variogram")]
    if not views:
        return [*parts, html.paragraph("No two sites are close enough to make a variogram.")]
    caption = (
        "Half the mean squared difference between measurements, by their distance apart, after "
        "removing any trend. Larger dots rest on more pairs; the robust estimate discounts "
        "outliers. A likelihood fit follows the shortest distances most closely, because they "
        "decide the map, and may leave the dots further out."
    )
    parts.append(html.figure(plots.variograms(views, curves, unit), caption))
    return parts + [_lag_table(title, found, model, None) for title, found in views.items()]


def _lag_table(title: str, found: Variogram, model: Model, azimuth: float | None) -> str:
    curve = semivariance(model, found.distance, azimuth)
    rows = list(zip(found.distance, found.pairs, found.classical, found.robust, curve))
    pairs = "Pairs (sampled)" if found.sampled else "Pairs"
    table = html.table(("Distance", pairs, "Classical", "Robust", "Model"), rows)
    return html.folded(f"Table: {title.lower()}", table, opened=not plots.available())


def _directions(whole: Variogram, model: Model, unit: str) -> list[str]:
    if not whole.directions or not len(whole.distance):
        return []
    caption = (
        "The variogram of pairs within 22.5° of each direction, with the model's. One that rises "
        "more slowly shows the direction in which values stay alike for longest."
    )
    return [
        html.heading("Directions"),
        html.figure(plots.directions(whole, model, unit), caption),
        *(_lag_table(f"azimuth {a:g}°", part, model, a) for a, part in whole.directions.items()),
    ]


def _validation(checked: Validation, sites: Array) -> list[str]:
    z = checked.z[np.isfinite(checked.z)]
    rows = [
        ("RMSE", checked.rmse, "Root mean squared error, in the data's units."),
        ("MAE", checked.mae, "Mean absolute error."),
        ("Bias", checked.bias, "Mean of predicted minus observed. Should be near 0."),
        ("CRPS", checked.crps, "Judges estimate and variance together. Lower is better."),
        ("Coverage", checked.coverage, "Share inside the 95% interval. Should be near 0.95."),
        ("Mean z²", np.mean(z**2) if len(z) else np.nan, "Squared error over variance. Near 1."),
        ("R²", explained(checked), "Share of the variance explained. 0 is the plain average."),
    ]
    caption = (
        "Dots should scatter evenly around the line, and the errors should follow the normal "
        "curve (those beyond 5 are drawn at 5). On the map, red is higher than predicted and "
        "blue lower; patches of strong colour are where the variance is too small."
    )
    return [
        html.heading(f"Cross-validation ({checked.method})"),
        html.table(("Score", "Value", "Meaning"), rows),
        html.figure(plots.validation(checked, sites), caption),
    ]


def _pass_scores(fitted: Fit) -> list[str]:
    if not fitted.tracks or len(fitted.tracks.scores) < 2:
        return []
    rows = [
        (s.name, s.model.partial_sill, s.model.range, s.model.nugget, s.rmse)
        for s in fitted.tracks.scores
    ]
    text = (
        "Readings along a pass share the machine's errors, so each model was judged by predicting "
        "whole passes from the others. The chosen one is first. The nugget then includes those "
        "errors, and the curve lies above the variogram's nearest dots."
    )
    return [
        html.heading("Models compared across passes"),
        html.table(("Model", "Partial sill", "Range", "Nugget", "RMSE"), rows, 0),
        html.paragraph(text, "note"),
    ]


def _candidates(fitted: Fit) -> list[str]:
    if len(fitted.candidates) < 2:
        return []
    header = ("Model", "Partial sill", "Range", "Nugget", "Parameters", "Deviance", "Score")
    rows = [
        (
            c.name,
            c.model.partial_sill,
            c.model.range if c.model.partial_sill else None,
            c.model.nugget,
            c.parameters,
            round(c.deviance, 1),
            round(c.score, 1),
        )
        for c in fitted.candidates
    ]
    text = (
        "Deviance measures misfit, and the score adds a price for each parameter and for unusual "
        "values. Both count from the best model, in the first row. Scores within about 2 are a "
        "tie. A model far behind was dropped before its fit was finished."
    )
    return [
        html.heading("Models compared by likelihood" if fitted.tracks else "Models compared"),
        html.table(header, rows, 0),
        html.paragraph(text, "note"),
    ]
