"""Empirical variograms."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from .._arrays import Array, Indices, as_column, as_points, bounds
from .._errors import KrigingError
from .._feedback import Feedback
from ..covariance import Model
from ..kriging import DriftPrior
from ._data import detrended, shuffled_rows

AZIMUTHS = (0.0, 45.0, 90.0, 135.0)
MAX_LAGS = 1000
_GROUPS = 16


@dataclass(frozen=True)
class Variogram:
    """For each lag class that holds pairs: their mean `distance`, semivariance and number.

    `classical` is Matheron's estimator and `robust` that of Cressie and Hawkins (1980).
    `directions` has a variogram for each azimuth. `sampled` is true if only some pairs were used.
    """

    distance: Array
    classical: Array
    robust: Array
    pairs: Indices
    sampled: bool = False
    directions: Mapping[float, Variogram] = field(default_factory=dict)


def variogram(
    sites: Array,
    values: Array,
    *,
    lags: int = 15,
    max_distance: float | None = None,
    azimuths: Sequence[float] = (),
    angle: float = 22.5,
    trend: str = "constant",
    drift: Array | None = None,
    drift_prior: DriftPrior | None = None,
    max_pairs: int = 1_000_000,
    feedback: Feedback | None = None,
) -> Variogram:
    """The variogram of the residuals from a least-squares trend, in `lags` equal classes.

    They reach to `max_distance`, by default a third of the diagonal of the sites' box. A pair
    counts for an azimuth (degrees clockwise from the y axis) if it lies within `angle` of it.
    Beyond about `max_pairs` pairs, a sample is taken in which every pair is equally likely.
    """
    feedback = feedback or Feedback()
    sites = as_points(sites, "sites")
    values = as_column(values, len(sites), "values")
    _check(sites, lags, max_distance, azimuths, max_pairs)
    low, high = bounds(sites)
    longest = max_distance or float(np.linalg.norm(high - low)) / 3 or 1.0
    residuals = detrended(sites, values, trend, drift, drift_prior)
    spread = float(np.abs(residuals).max())

    sums = np.zeros((1 + len(azimuths), 4, lags))
    groups = _groups(sites, values, longest, max_pairs)
    for first, second in _pairs(sites, groups, longest):
        feedback.check()
        offsets = (sites.take(first, axis=0) - sites.take(second, axis=0)).T
        distance = np.sqrt(np.einsum("an,an->n", offsets, offsets))
        change = np.abs(residuals[first] - residuals[second]) / (spread or 1.0)
        lag = np.clip(np.ceil(distance * (lags / longest) - 1e-9).astype(int) - 1, 0, lags - 1)
        terms = (None, distance, np.square(change), np.sqrt(change))
        sums[0] += [np.bincount(lag, term, lags) for term in terms]
        for total, azimuth in zip(sums[1:], azimuths):
            classes = np.where(_along(offsets, distance, azimuth, angle), lag, lags)
            total += [np.bincount(classes, term, lags + 1)[:lags] for term in terms]
    sampled = len(groups[0]) < len(sites)
    whole, *parts = (estimates(total, spread) for total in sums)
    directions = {float(a): Variogram(*part, sampled) for a, part in zip(azimuths, parts)}
    return Variogram(*whole, sampled, directions)


def semivariance(model: Model, distance: Array, azimuth: float | None = None) -> Array:
    """The model's variogram, averaged over all directions or those within 22.5° of `azimuth`."""
    turns = np.radians(np.arange(0, 180, 5) if azimuth is None else azimuth + np.arange(-20, 21, 5))
    steps = model.isotropic(np.column_stack([np.sin(turns), np.cos(turns)]))
    return model.sill - model.radial(np.outer(np.hypot(*steps.T), distance)).mean(axis=0)


def _check(
    sites: Array, lags: int, longest: float | None, azimuths: Sequence[float], max_pairs: int
) -> None:
    if not len(sites):
        raise KrigingError("There are no sites to make a variogram of.")
    if not 1 <= lags <= MAX_LAGS:
        raise KrigingError(
            "A variogram needs from 1 to {max_lags} lags, not {lags}.", max_lags=MAX_LAGS, lags=lags
        )
    if longest is not None and not 0 < longest < math.inf:
        raise KrigingError(
            "The largest distance of a variogram must be above 0, not {longest}.", longest=longest
        )
    if max_pairs < 1000:
        raise KrigingError(
            "Allow a variogram 1000 pairs or more, not {max_pairs}.", max_pairs=max_pairs
        )
    if len(azimuths) and sites.shape[1] < 2:
        raise KrigingError("Sites with one coordinate have no directions. Give no azimuths.")


def _groups(sites: Array, values: Array, longest: float, max_pairs: int) -> list[Indices]:
    """All the rows, or random groups of them whose inner pairs number about `max_pairs`."""
    from scipy.spatial import cKDTree

    count = len(sites)
    if count * (count - 1) <= 2 * max_pairs:
        return [np.arange(count)]
    rows, size = shuffled_rows(sites, values), min(count, 256)
    while True:
        tree = cKDTree(sites[rows[:size]])
        pairs = (tree.count_neighbors(tree, longest) - size) / 2
        if size == count or pairs > max_pairs / (4 * _GROUPS):
            break
        size = min(count, 2 * size)
    share = pairs / size**2
    if share * count**2 <= max_pairs:
        return [rows]
    # More, smaller groups bring in more sites for the same number of pairs.
    size = max(2, int(math.sqrt(max_pairs / _GROUPS / share)))
    if size * _GROUPS >= count:
        return np.array_split(rows, math.ceil(share * count**2 / max_pairs))
    return np.split(rows[: size * _GROUPS], _GROUPS)


def _pairs(
    sites: Array, groups: list[Indices], longest: float
) -> Iterator[tuple[Indices, Indices]]:
    from scipy.spatial import cKDTree

    for rows in groups:
        # The margin keeps rounding from splitting a lattice's pairs at exactly this distance.
        near = cKDTree(sites[rows]).query_pairs(longest * (1 + 1e-11), output_type="ndarray")
        yield rows[near[:, 0]], rows[near[:, 1]]


def _along(offsets: Array, distance: Array, azimuth: float, angle: float) -> Array:
    turn = math.radians(azimuth)
    length = np.abs(offsets[0] * math.sin(turn) + offsets[1] * math.cos(turn))
    return length >= distance * (math.cos(math.radians(angle)) - 1e-12)


def estimates(sums: Array, spread: float) -> tuple[Array, Array, Array, Indices]:
    """Distance, classical and robust semivariance, and pairs, from the four sums of each lag."""
    pairs, distance, squares, roots = sums[:, sums[0] > 0]
    classical = squares / pairs / 2
    robust = (roots / pairs) ** 4 / (0.457 + 0.494 / pairs) / 2
    return distance / pairs, classical * spread**2, robust * spread**2, pairs.astype(np.int64)
