"""Sets up, finishes, saves and explains the prior of the response to covariates."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import fields, replace
from typing import Any, NamedTuple

import numpy as np

from .._arrays import Array, Mask
from .._errors import KrigingError
from ..kriging import DriftPrior, Trend
from ._model_file import NUMBER, entries

_QUANTILES = 17  # place a rank within about 2%
_LANDMARKS = 64
_MOST_TERMS = 32  # of the curve; what they leave out goes to the nugget
_TERMS_PER_COVARIATE = 8  # with few covariates, further eigenfunctions are all but zero
_CURVE_SITES = 20  # fewer cannot show a curve
_CLEAR_SLOPE = 5.0  # in standard errors: a line so well known may go on beyond the sites' values
_SAMPLE = 20_000  # rows that set the scales and ranks
_EXPLAINED = 500  # rows over which contributions are averaged
_UNBOUNDED = 1e300


class FittedMean(NamedTuple):
    """A trend with its estimated coefficients and their standard errors, in the data's units."""

    trend: Trend
    coefficients: Array
    errors: Array

    def at(self, sites: Array, drift: Array | None) -> Array:
        """The mean at the sites."""
        return self.trend.offset + self.trend.basis(sites, drift) @ self.coefficients


class Contribution(NamedTuple):
    """`effect` is the root mean square change of the mean when a covariate alone is made typical.
    `slope` is the mean change for a unit of it; None for classes."""

    name: str
    effect: float
    slope: float | None


def initial_prior(drift: Array, values: Array) -> DriftPrior:
    """The features, with variances still to be fitted. The rows should be in no special order."""
    low, high, some = drift.min(axis=0), drift.max(axis=0), drift[:_SAMPLE]
    varies = high - low > 1e-12 * np.maximum(np.abs(low), np.abs(high))
    # By its standard deviation, the indicator of a rare class would be free to fit one site.
    binary = ((drift == low) | (drift == high)).all(axis=0)
    spread = np.where(varies, np.where(binary, (high - low) / 2, drift.std(axis=0)), 1.0)
    quantiles = np.quantile(some, np.linspace(0, 1, _QUANTILES), axis=0)
    weights = _relevance(some, values[:_SAMPLE]) * varies
    terms = min(_MOST_TERMS, _TERMS_PER_COVARIATE * int(varies.sum()), len(some) // 2)
    return DriftPrior(
        drift.mean(axis=0),
        spread,
        weights / (weights.sum() or 1.0),
        low,
        high,
        quantiles,
        some[:_LANDMARKS].copy(),
        terms if len(some) >= _CURVE_SITES else 0,
    )


def _relevance(drift: Array, values: Array) -> Array:
    """An even share, plus what a parabola in each covariate's rank explains beyond chance.

    Chance is the most that any of so many unrelated covariates would explain, so that a few good
    ones stand out from a hundred poor ones and none does by luck.
    """
    count, width = drift.shape
    ordered = np.sort(drift, axis=0)
    ranks = np.column_stack(
        [np.searchsorted(o, x) + np.searchsorted(o, x, "right") for o, x in zip(ordered.T, drift.T)]
    )
    line, target = _standardised(ranks), _standardised(values)
    bend = _standardised(line**2 - line * np.mean(line**3, axis=0))
    chi_square = (np.square(target @ line) + np.square(target @ bend)) / count
    return 2 + np.maximum(chi_square - 2 - 2 * math.log(width), 0)


def _standardised(columns: Array) -> Array:
    centred = columns - columns.mean(axis=0)
    spread = centred.std(axis=0)
    return centred / np.where(spread > 1e-9 * np.abs(columns).max(axis=0), spread, np.inf)


def clear_slopes(prior: DriftPrior, mean: FittedMean) -> Mask:
    """Which covariates have a line that the data establish."""
    start = mean.trend.size - len(prior.variances)
    lines = slice(start, start + len(prior.centre))
    return np.abs(mean.coefficients[lines]) > _CLEAR_SLOPE * mean.errors[lines]


def extrapolating(prior: DriftPrior, lines: Mask) -> DriftPrior:
    """The prior with these lines continued beyond the sites' values. The others level off."""
    low, high = np.where(lines, -_UNBOUNDED, prior.low), np.where(lines, _UNBOUNDED, prior.high)
    return replace(prior, low=low, high=high)


def contributions(
    mean: FittedMean, sites: Array, drift: Array, groups: Sequence[int], names: Sequence[str]
) -> list[Contribution]:
    """What each covariate adds to the mean, the largest first. `groups` numbers that of each
    column; the indicators of classes share one."""
    rows = np.random.RandomState(0).permutation(len(sites))[:_EXPLAINED]
    sites, drift, found = sites[rows], drift[rows], []
    whole = mean.at(sites, drift)
    for number, name in enumerate(names):
        own = np.asarray(groups) == number
        if not own.any():
            continue
        typical = np.where(own, drift.mean(axis=0), drift)
        change, offsets = whole - mean.at(sites, typical), (drift - typical)[:, own]
        is_line = own.sum() == 1 and len(np.unique(offsets)) > 2
        slope = float(change @ offsets[:, 0] / np.square(offsets).sum()) if is_line else None
        found.append(Contribution(name, float(change.std()), slope))
    return sorted(found, key=lambda contribution: -contribution.effect)


def prior_entries(prior: DriftPrior) -> dict[str, Any]:
    """The prior as plain values, for a model file."""
    return {field.name: np.asarray(getattr(prior, field.name)).tolist() for field in fields(prior)}


def saved_prior(section: Mapping[str, Any]) -> DriftPrior:
    """The prior of a model file, checked."""
    rows, tables = ("centre", "spread", "weights", "low", "high"), ("quantiles", "landmarks")
    kinds: dict[str, tuple[type, ...]] = {**dict.fromkeys(rows + tables, (list,)), "terms": (int,)}
    kinds.update(linear=NUMBER, curved=NUMBER)
    found = entries(section, kinds, len(kinds))
    width = len(found["centre"])
    for name in rows + tables:
        try:
            array = found[name] = np.array(found[name], dtype=float)
        except (TypeError, ValueError, OverflowError):
            array = np.empty(0)
        shaped = array.ndim == 1 + (name in tables) and array.shape[-1] == width > 0
        if not (shaped and np.isfinite(array).all()):
            raise KrigingError("Its {name!r} must have a number for each covariate.", name=name)
    prior = DriftPrior(**found)
    if not (
        min(prior.linear, prior.curved, prior.spread.min()) > 0
        and prior.weights.min() >= 0
        and (prior.low <= prior.high).all()
        and 0 <= prior.terms <= len(prior.landmarks) <= 16 * _LANDMARKS
    ):
        raise KrigingError("The prior of its covariates has an impossible value.")
    return prior
