"""Choose and fit a covariance model."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Optional

import numpy as np

from .._arrays import Array, as_points
from .._blas import single_threaded_blas
from .._errors import KrigingError
from .._feedback import Feedback
from ..covariance import Model
from ..families import family_named
from ..kriging import DriftPrior
from ._advice import advise, flat_warning
from ._covariates import FittedMean, clear_slopes, extrapolating
from ._data import prepare
from ._form import RESPONSE, Held, scaled
from ._likelihood import RestrictedLikelihood
from ._scoring import Optimum
from ._search import Candidate
from ._selection import Selection

_Axes = tuple[Optional[float], ...]
DRIFT_FITS = ("auto", "free")
_CURVE_EVIDENCE = 0.0  # in deviance; its prior shrinks a curve, so it need only do no harm
_FITTED_VARIANCES = 3  # what the five parameters of a model with covariates amount to, with priors


@dataclass(frozen=True)
class Fit:
    """The fitted `model`, the `candidates` from best to worst, and plain-language `warnings`.

    `method` says how the likelihood was computed, and is empty when nothing was fitted.
    `drift_prior` goes with the model to `Kriging`, and `mean` is the trend that was estimated.
    """

    model: Model
    candidates: tuple[Candidate, ...] = ()
    warnings: tuple[str, ...] = ()
    method: str = ""
    drift_prior: DriftPrior | None = None
    mean: FittedMean | None = field(default=None, compare=False)


def fit(
    sites: Array,
    values: Array,
    *,
    family: str = "auto",
    partial_sill: float | None = None,
    range: float | None = None,
    nugget: float | None = None,
    smoothness: float | None = None,
    azimuth: float | None = None,
    ratio: float | None = None,
    axis_ratios: Sequence[float | None] | None = None,
    axis_ranges: Sequence[float | None] | None = None,
    errors: Array | None = None,
    trend: str = "constant",
    mean: float | None = None,
    mean_sd: float | None = None,
    drift: Array | None = None,
    drift_fit: str = "free",
    spherical: bool = False,
    feedback: Feedback | None = None,
) -> Fit:
    """Fit a model by restricted maximum likelihood. Given values are held; None is fitted.

    With `range` given and neither `azimuth` nor `ratio`, the model is isotropic. Each axis after
    the second has a range of its own, held by an entry of `axis_ranges` (in that axis's units) or
    of `axis_ratios` (over the major range). `spherical` sites are three coordinates on a globe,
    with one range along every chord. With `drift_fit="auto"` the covariates' coefficients are
    shrunk, by a prior that is fitted too. The other arguments are those of `Kriging`.
    """
    feedback = feedback or Feedback()
    sites = as_points(sites, "sites")
    if drift_fit not in DRIFT_FITS:
        raise KrigingError(f"DRIFT_FIT must be auto or free, not {drift_fit!r}.")
    if spherical:
        if azimuth is not None or ratio not in (None, 1):
            raise KrigingError(
                "On the sphere a model is the same in every direction. Clear AZIMUTH and RATIO, "
                "or set DISTANCES=plane."
            )
        ratio, axis_ratios = 1.0, (1.0,)
    ratios, ranges = _further_axes(sites.shape[1], axis_ratios, axis_ranges)
    held = Held(partial_sill, range, nugget, smoothness, azimuth, ratio, ratios, ranges)
    plain = held.plain_family(family)
    given = held.model(plain, 1.0)  # refuses impossible values before any work
    if _nothing_is_free(held, family, sites.shape[1]):
        return Fit(replace(given, axis_ratios=()) if spherical else given)

    data = prepare(
        sites,
        values,
        errors,
        trend,
        mean,
        mean_sd,
        drift,
        feedback,
        average_repeats=nugget == 0,
        shrink=drift_fit == "auto",
    )
    if data.spread:
        with single_threaded_blas():
            selection = Selection(data, held, family, feedback)
            best = selection.run()
        warnings = advise(data, np.asarray(values, dtype=float), best, selection.evidence)
        method = f"restricted maximum likelihood ({'exact' if selection.exact else 'Vecchia'})"
        result = Fit(best.model, selection.search.candidates(best), tuple(warnings), method)
        result = _with_mean(result, selection.likelihood, best, held)
        feedback.detail(f"Fitted the model by {method}; chose: {best.form.name}.")
    else:
        result = Fit(held.model(plain, data.size / 3), warnings=(flat_warning(values),))
        result = replace(result, drift_prior=data.trend.drift_prior)
    for warning in result.warnings:
        feedback.warn(warning)
    feedback.progress(1.0)
    return replace(result, model=replace(result.model, axis_ratios=())) if spherical else result


def _with_mean(
    result: Fit, likelihood: RestrictedLikelihood, best: Optimum[Model], held: Held
) -> Fit:
    """Adds the estimated trend, and the prior of the covariates if they are shrunk."""
    data = likelihood.data
    if data.trend.is_flat or math.isinf(best.deviance):
        return replace(result, drift_prior=data.trend.drift_prior)
    mean, prior = likelihood.mean(best.form, best.values), data.trend.drift_prior
    if not prior:
        return replace(result, mean=mean)
    if prior.terms:
        straight = likelihood(best.form, {**best.values, "curved": RESPONSE["curved"].low}, False)
        if straight and straight.deviance <= best.deviance + _CURVE_EVIDENCE:
            prior = replace(prior, terms=0, landmarks=prior.landmarks[:1])
    # Akaike's final prediction error: fitted variances understate the errors at new sites.
    count, factor = max(len(data.sites), 4 * _FITTED_VARIANCES), 1.0
    if held.partial_sill is None and held.nugget is None:
        factor = (count + _FITTED_VARIANCES) / (count - _FITTED_VARIANCES)
    variances = {n: factor * data.spread**2 * math.exp(best.values[n]) for n in data.shrunk}
    prior = extrapolating(replace(prior, **variances), clear_slopes(data.trend.drift_prior, mean))
    return replace(result, model=scaled(result.model, factor), drift_prior=prior, mean=mean)


def _further_axes(dimension: int, *lists: Sequence[float | None] | None) -> tuple[_Axes, _Axes]:
    count = max(dimension - 2, 0)
    ratios, ranges = ((None,) * count if given is None else tuple(given) for given in lists)
    if len(ratios) != count or len(ranges) != count:
        raise KrigingError(f"Give {count} axis ratios or ranges: one per axis after the second.")
    if any(None not in pair for pair in zip(ratios, ranges)):
        raise KrigingError("Give an axis its ratio or its range, not both.")
    return ratios, ranges


def _nothing_is_free(held: Held, family: str, dimension: int) -> bool:
    shape_known = held.smoothness is not None or not (
        family == "auto" or family_named(family).shape
    )
    turned = dimension > 1 and held.ratio != 1 and (held.azimuth is None) != (held.ratio is None)
    return (
        None not in (held.partial_sill, held.range, held.nugget)
        and shape_known
        and not turned
        and (None, None) not in zip(held.axis_ratios, held.axis_ranges)
    )
