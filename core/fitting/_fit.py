"""Choose and fit a covariance model."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Optional

import numpy as np

from .._arrays import Array, as_points
from .._blas import single_threaded_blas
from .._errors import KrigingError
from .._feedback import Feedback
from ..covariance import Model
from ._advice import advise, flat_warning
from ._form import Held
from ._scoring import Optimum
from ._search import Search
from ._survey import prepare

_Axes = tuple[Optional[float], ...]


@dataclass(frozen=True)
class Candidate:
    """A model that was tried. `deviance` is minus twice its restricted log-likelihood, and `score`
    adds the price of its `parameters`. Both count from the best candidate's, and lower is better.
    """

    name: str
    model: Model
    parameters: int
    deviance: float
    score: float
    chosen: bool


@dataclass(frozen=True)
class Fit:
    """The fitted `model`, the `candidates` from best to worst, and plain-language `warnings`.

    `method` says how the likelihood was computed, and is empty when nothing was fitted.
    """

    model: Model
    candidates: tuple[Candidate, ...] = ()
    warnings: tuple[str, ...] = ()
    method: str = ""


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
    feedback: Feedback | None = None,
) -> Fit:
    """Fit a model by restricted maximum likelihood. Given values are held; None is fitted.

    With `range` given and neither `azimuth` nor `ratio`, the model is isotropic. Each axis after
    the second has a range of its own, held by an entry of `axis_ranges` (in that axis's units) or
    of `axis_ratios` (over the major range). The other arguments are those of `Kriging`.
    """
    feedback = feedback or Feedback()
    sites = as_points(sites, "sites")
    ratios, ranges = _further_axes(sites.shape[1], axis_ratios, axis_ranges)
    held = Held(partial_sill, range, nugget, smoothness, azimuth, ratio, ratios, ranges)
    plain = family if family != "auto" else "exponential" if smoothness is None else "matern"
    given = held.model(plain, 1.0)  # refuses impossible values before any work
    if _nothing_is_free(held, family, sites.shape[1]):
        return Fit(given)

    survey = prepare(
        sites, values, errors, trend, mean, mean_sd, drift, feedback, average_repeats=nugget == 0
    )
    if survey.spread:
        with single_threaded_blas():
            search = Search(survey, held, family, feedback)
            best = search.run()
        model = best.model
        warnings = advise(survey, np.asarray(values, dtype=float), best, search.evidence)
        result = Fit(model, _candidates(search, best), tuple(warnings), _method(search))
        feedback.info(f"Fitted the model by {result.method}; chose: {_name(best)}.")
    else:
        result = Fit(held.model(plain, survey.size / 3), warnings=(flat_warning(values),))
    for warning in result.warnings:
        feedback.warn(warning)
    feedback.progress(1.0)
    return result


def _further_axes(dimension: int, *lists: Sequence[float | None] | None) -> tuple[_Axes, _Axes]:
    count = max(dimension - 2, 0)
    ratios, ranges = ((None,) * count if given is None else tuple(given) for given in lists)
    if len(ratios) != count or len(ranges) != count:
        raise KrigingError(f"Give {count} axis ratios or ranges: one per axis after the second.")
    if any(None not in pair for pair in zip(ratios, ranges)):
        raise KrigingError("Give an axis its ratio or its range, not both.")
    return ratios, ranges


def _nothing_is_free(held: Held, family: str, dimension: int) -> bool:
    shape_known = family not in ("auto", "matern", "stable") or held.smoothness is not None
    turned = dimension > 1 and held.ratio != 1 and (held.azimuth is None) != (held.ratio is None)
    return (
        None not in (held.partial_sill, held.range, held.nugget)
        and shape_known
        and not turned
        and (None, None) not in zip(held.axis_ratios, held.axis_ranges)
    )


def _name(optimum: Optimum) -> str:
    if not optimum.model.partial_sill:
        return "pure nugget"
    return " + ".join(optimum.form.families) + (", anisotropic" * optimum.form.anisotropic)


def _candidates(search: Search, best: Optimum) -> tuple[Candidate, ...]:
    chosen = next(optimum for optimum in search.tried if optimum.form is best.form)
    ranked = sorted(
        search.tried, key=lambda optimum: (optimum is not chosen, search.score(optimum))
    )
    return tuple(
        Candidate(
            _name(optimum),
            best.model if optimum is chosen else optimum.model,
            len(optimum.form.parameters),
            optimum.deviance - chosen.deviance,
            search.score(optimum) - search.score(chosen),
            optimum is chosen,
        )
        for optimum in ranked
    )


def _method(search: Search) -> str:
    kind = "exact" if search.exact else "Vecchia"
    return f"restricted maximum likelihood ({kind})"
