"""Choose and fit a covariance model."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Optional

import numpy as np

from .._arrays import Array, as_points
from .._blas import single_threaded_blas
from .._errors import KrigingError
from .._feedback import Feedback
from .._message import Message
from ..covariance import Model
from ..families import family_named
from ..kriging import DriftPrior
from ._across import LIKELIEST, Judge, Tracks
from ._advice import advise, flat_warning
from ._covariates import Contribution, FittedMean
from ._data import detrended, prepare
from ._form import Held
from ._holdout import find_passes
from ._mean import fitted_mean
from ._search import Candidate
from ._selection import Selection
from ._transform_trial import better_transform

_Axes = tuple[Optional[float], ...]
DRIFT_FITS = ("auto", "free")
TRACKS = ("auto", "yes", "no")


@dataclass(frozen=True)
class Fit:
    """The fitted `model`, the `candidates` from best to worst, and plain-language `warnings`.

    `method` says how the likelihood was computed, and is empty when nothing was fitted.
    `drift_prior` goes with the model to `Kriging`, and `mean` is the trend that was estimated.
    `tracks` is set if the sites lie along passes. `likeliest` is the likelihood's model, where
    another was chosen.
    """

    model: Model
    candidates: tuple[Candidate, ...] = ()
    warnings: tuple[str, ...] = ()
    method: str = ""
    drift_prior: DriftPrior | None = None
    mean: FittedMean | None = field(default=None, compare=False)
    tracks: Tracks | None = field(default=None, compare=False)
    likeliest: Model | None = None
    contributions: tuple[Contribution, ...] = ()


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
    tracks: str = "auto",
    try_transforms: bool = True,
    spherical: bool = False,
    feedback: Feedback | None = None,
) -> Fit:
    """Fit a model by restricted maximum likelihood. Given values are held; None is fitted.

    With `range` given and neither `azimuth` nor `ratio`, the model is isotropic. Each axis after
    the second has a range of its own, held by an entry of `axis_ranges` (in that axis's units) or
    of `axis_ratios` (over the major range). `spherical` sites are three coordinates on a globe,
    with one range along every chord. With `drift_fit="auto"` the covariates' coefficients are
    shrunk, by a prior that is fitted too. `tracks` is `auto`, `yes` or `no`: whether the sites lie
    along passes, which are then left out to judge the candidates. With `try_transforms`, one is
    advised for skewed values if it validates better. The other arguments are those of `Kriging`.
    """
    feedback = feedback or Feedback()
    sites = as_points(sites, "sites")
    if drift_fit not in DRIFT_FITS:
        raise KrigingError(
            "DRIFT_FIT must be auto or free, not {drift_fit!r}.", drift_fit=drift_fit
        )
    if tracks not in TRACKS:
        raise KrigingError("TRACKS must be auto, yes or no, not {tracks!r}.", tracks=tracks)
    if spherical:
        check_isotropic(azimuth, ratio)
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
            selection = Selection(data, held, family, feedback.part(0, 0.7))
            best = selection.run()
            model, prior, estimated = fitted_mean(selection.likelihood, best, held)
        method = f"restricted maximum likelihood ({'exact' if selection.exact else 'Vecchia'})"
        feedback.detail(f"Fitted the model by {method}; chose: {best.form.name}.")
        values = np.asarray(values, dtype=float)
        result = Fit(model, selection.search.candidates(best), (), method, prior, estimated)
        if holdout := find_passes(sites, tracks, feedback):
            residuals = detrended(sites, values, trend, drift, prior)
            noise = np.zeros(len(sites)) if errors is None else np.square(errors)
            scores = Judge(holdout, residuals, noise, data.size).choose(model, family, held)
            result = _by_passes(result, Tracks(holdout, scores), feedback)
            feedback.detail(f"The passes left out then chose: {scores[0].name}.")
        trial = partial(better_transform, sites, values, trend, feedback)
        # Transforms are tried by leaving out single points, without covariates.
        testable = try_transforms and not holdout and drift is None
        own = None if result.likeliest else best
        warnings = advise(data, values, own, selection.evidence, trial if testable else None)
        result = replace(result, warnings=tuple(warnings))
    else:
        model, prior = held.model(plain, data.size / 3), data.trend.drift_prior
        result = Fit(model, warnings=(flat_warning(values),), drift_prior=prior)
    for warning in result.warnings:
        feedback.warn(warning)
    feedback.progress(1.0)
    return replace(result, model=replace(result.model, axis_ratios=())) if spherical else result


def check_isotropic(azimuth: float | None, ratio: float | None) -> None:
    """Refuse a direction for a model of the sphere."""
    if azimuth is not None or ratio not in (None, 1):
        raise KrigingError(
            "On the sphere a model is the same in every direction. Clear AZIMUTH and RATIO, "
            "or set DISTANCES=plane."
        )


def _by_passes(result: Fit, tracks: Tracks, feedback: Feedback) -> Fit:
    """The fit with the model that passes left out have chosen."""
    best = tracks.scores[0]
    if best.name == LIKELIEST:
        feedback.info(
            Message(
                "The points lie along passes about {gap:,.4g} apart, so the model was checked by "
                "predicting whole passes from the others.",
                gap=tracks.gap,
            )
        )
        return replace(result, model=best.model, tracks=tracks)
    feedback.info(
        Message(
            "The points lie along passes about {gap:,.4g} apart. The model was chosen by "
            "predicting whole passes from the others, as readings along a pass share their "
            "errors. If the points are not from a moving machine, set TRACKS=no.",
            gap=tracks.gap,
        )
    )
    return replace(result, model=best.model, tracks=tracks, likeliest=result.model)


def _further_axes(dimension: int, *lists: Sequence[float | None] | None) -> tuple[_Axes, _Axes]:
    count = max(dimension - 2, 0)
    ratios, ranges = ((None,) * count if given is None else tuple(given) for given in lists)
    if len(ratios) != count or len(ranges) != count:
        raise KrigingError(
            "Give {count} axis ratios or ranges: one per axis after the second.", count=count
        )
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
