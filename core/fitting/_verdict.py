"""How far a model can be trusted: its typical error, beside those of simple rivals."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from .._arrays import Array, Indices
from .._message import Message
from ..covariance import Model
from ..geometry import search_tree
from ..kriging import krige_last_members
from ._data import shuffled_rows
from ._rivals import RIVALS, weighted_by_distance
from ._validation import Validation

SAMPLED_SITES = 1000  # know an RMSE within about 3%, and its ratio to a rival's far better
_NEIGHBOURS = max(neighbours for neighbours, _ in RIVALS)
_RIVAL_SITES = 20_000
_CLEAR_LOSS = 1.05  # a smaller lead of the better of two rivals is often luck


@dataclass(frozen=True)
class Verdict:
    """A `validation`, with the estimates of inverse distance and of the mean left out likewise.

    They are NaN where there are none. `setting` is the neighbours and power of the better inverse
    distance map.
    """

    validation: Validation
    mean_estimates: Array
    rival_estimates: Array | None = None
    setting: tuple[int, float] | None = None

    @classmethod
    def of(
        cls,
        validation: Validation,
        rivals: tuple[Indices, Array] | None = None,
        groups: Indices | None = None,
    ) -> Verdict:
        """`rivals` are rows, and each rival's estimates there. `groups` were left out together."""
        values = validation.observed
        groups = validation.fold if groups is None else groups
        groups = np.arange(len(values)) if groups is None else groups
        others = np.maximum(len(values) - np.bincount(groups), 1)
        centred = values - values.mean()
        verdict = cls(validation, values.mean() - (np.bincount(groups, centred) / others)[groups])
        if rivals is None:
            return verdict
        estimates = np.full((len(RIVALS), len(values)), np.nan)
        estimates[:, rivals[0]] = rivals[1]
        both = [replace(verdict, rival_estimates=e, setting=s) for e, s in zip(estimates, RIVALS)]
        return min(both, key=lambda candidate: candidate.inverse_distance)

    @property
    def rmse(self) -> float:
        """The model's root mean squared error."""
        return self.validation.rmse

    @property
    def mean(self) -> float:
        """That of the plain mean."""
        return self._beside(self.mean_estimates)

    @property
    def inverse_distance(self) -> float:
        """That of the better inverse distance map; NaN if there is none."""
        return math.nan if self.rival_estimates is None else self._beside(self.rival_estimates)

    def _beside(self, estimates: Array) -> float:
        """A rival scored at fewer sites keeps the ratio to the model that it has at those."""
        checked = self.validation
        rows = np.isfinite(estimates) & np.isfinite(checked.estimate)
        if not rows.any():
            return math.nan
        own = math.sqrt(np.mean(checked.residual[rows] ** 2))
        other = math.sqrt(np.mean((checked.observed - estimates)[rows] ** 2))
        return other * self.rmse / own if own else other

    def sentence(self) -> str:
        """The verdict in words."""
        method, own, mean = self.validation.method, rounded(self.rmse), rounded(self.mean)
        if math.isnan(self.inverse_distance):
            return Message(
                "Verdict: the typical error (RMSE, {method}) is {own}, against {mean} for the "
                "plain mean.",
                method=method,
                own=own,
                mean=mean,
            )
        return Message(
            "Verdict: the typical error (RMSE, {method}) is {own}, against {rounded} for inverse "
            "distance and {mean} for the plain mean.",
            method=method,
            own=own,
            rounded=rounded(self.inverse_distance),
            mean=mean,
        )

    def concern(self) -> str | None:
        """A warning if the model is clearly worse than inverse distance."""
        count = int(np.isfinite(self.validation.estimate).sum())
        if not self.rmse > (_CLEAR_LOSS + 1 / max(count, 1) ** 0.5) * self.inverse_distance:
            return None
        return Message(
            "Inverse distance predicts these measurements clearly better than the model does. "
            "Check them for mistakes, and clear any model values or TRANSFORM that you set."
        )


def rounded(number: float) -> str:
    """An error as a verdict shows it."""
    return f"{number:,.0f}" if 1000 <= number < 1e9 else f"{number:.3g}"


def sampled_rows(sites: Array, values: Array, count: int) -> Indices:
    """At most `count` rows at random, the same whatever their order."""
    return np.arange(len(sites)) if len(sites) <= count else shuffled_rows(sites, values)[:count]


def nearest_others(sites: Array, rows: Indices) -> tuple[Array, Indices]:
    """The distances and rows of the nearest other sites of each row."""
    count = min(_NEIGHBOURS + 1, len(sites))
    distance, near = search_tree(sites).query(sites[rows], 1 + np.arange(count))
    other = near != rows[:, None]
    other[other.all(axis=1), -1] = False  # among many repeats, a site may miss itself
    return distance[other].reshape(len(rows), -1), near[other].reshape(len(rows), -1)


def rivals_left_out(sites: Array, values: Array, fold: Indices | None) -> tuple[Indices, Array]:
    """Some rows, and each rival's estimates there without that row, or without its fold."""
    rows = sampled_rows(sites, values, _RIVAL_SITES)
    if fold is None:
        return rows, rival_estimates(*nearest_others(sites, rows), values)
    found = np.empty((len(RIVALS), len(rows)))
    for number in np.unique(fold[rows]):
        kept, own = np.flatnonzero(fold != number), fold[rows] == number
        wanted = 1 + np.arange(min(_NEIGHBOURS, len(kept)))
        distance, near = search_tree(sites[kept]).query(sites[rows[own]], wanted)
        found[:, own] = rival_estimates(distance, kept[near], values)
    return rows, found


def rival_estimates(distance: Array, near: Indices, values: Array) -> Array:
    """A row of estimates for each rival, from neighbours in order of distance."""
    return np.array([weighted_by_distance(distance, values[near], *rival) for rival in RIVALS])


def kriged_from(
    model: Model, sites: Array, residuals: Array, noise: Array, rows: Indices, near: Indices
) -> tuple[Array, Array]:
    """Simple kriging's estimate and variance of each row's residual from its `near` rows."""
    group = np.vstack([near.T, rows])
    places = np.moveaxis(model.isotropic(sites[group] - sites[rows]), -1, 0).copy()
    own = noise[group] + max(model.nugget, 1e-8 * model.sill)

    def between(a: Array, b: Array) -> Array:
        return model.radial(np.sqrt(sum((x - y) ** 2 for x, y in zip(a, b))))

    return krige_last_members(between, places, own, residuals[group])
