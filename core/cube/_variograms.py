"""Empirical variograms across the plane at one level, and along the level at one place."""

from __future__ import annotations

import numpy as np

from .._arrays import Array, Indices, bounds
from ..fitting import Variogram, estimates, standardise
from ..kriging import Trend
from ._model import CubeModel, middles
from ._table import Table, distinct, place_dimension

_PAIRS = 500_000


def marginal_variograms(
    sites: Array,
    values: Array,
    trend: str,
    drift: Array | None,
    lags: int,
    reach: float | None,
    model: CubeModel | None = None,
    *,
    spherical: bool = False,
) -> tuple[Variogram, Variogram]:
    """The variograms of pairs that share a level, and of pairs that share a place.

    Both of a pair are at one depth, if there is one beside the level.
    Where few rows share either, those within a thirtieth of the `model`'s range count as sharing
    it. A variogram is empty if it has no pairs. `reach` is the first one's largest distance.
    `spherical` is as for `fit_cube`.
    """
    dimension = place_dimension(spherical)
    sites = middles(sites, dimension)
    mean = Trend(sites, "constant" if trend == "known" else trend, drift=drift)
    residuals, spread = standardise(values, mean, mean.basis(sites, drift))
    sites, depths = np.hsplit(sites, [dimension + 1])
    table, depth_of = Table(sites, dimension), distinct(depths)[1] if depths.size else 0
    (places, levels), (low, high) = table.split(sites), bounds(table.places)
    reach = (
        reach or float(np.linalg.norm(high - low)) / (3 if len(table.places) >= 20 else 1) or 1.0
    )
    if model:
        table = _rounded(table, model)
    steps = 3 * lags if table.series_length > 3 * lags else len(sites)
    found = []
    for group, axes, most in (
        (table.level_of, places, len(sites)),
        (table.place_of, levels, steps),
    ):
        first, second, sampled = _pairs(group + (group.max() + 1) * depth_of, levels[:, 0], most)
        distance = np.linalg.norm(axes[first] - axes[second], axis=1)
        if axes is levels:
            reach = (float(np.quantile(distance, 0.98)) if len(distance) else 0.0) or 1.0
        change = np.abs(residuals[first] - residuals[second]) / (spread or 1.0)
        lag = np.clip(np.ceil(distance * (lags / reach) - 1e-9), 1, lags + 1).astype(int) - 1
        terms = (None, distance, np.square(change), np.sqrt(change))
        sums = np.array([np.bincount(lag, term, lags + 1)[:lags] for term in terms], dtype=float)
        found.append(Variogram(*estimates(sums, spread), sampled))
    return found[0], found[1]


def _rounded(table: Table, model: CubeModel) -> Table:
    """The table in which moving sensors and uneven depths share places and levels too."""
    sites, repeats = table.sites, [table.dimension, 1]
    ranges = np.repeat([model.space.range, model.level_range], repeats)
    single = 2 * np.repeat([len(table.places), len(table.levels)], repeats) > table.count
    cells = np.floor((sites - sites.min(axis=0)) * 30 / ranges)
    return Table(np.where(single, cells, sites), table.dimension)


def across_semivariance(model: CubeModel, distance: Array) -> Array:
    """The model's variogram at one level, from which the course common to all places drops out."""
    # Over all directions, as the empirical variogram is.
    turns = np.linspace(0, np.pi, 18, endpoint=False)
    lengths = model.distances(np.column_stack([np.sin(turns), np.cos(turns)]), np.zeros((1, 2)))
    lost = (t.share * (1 - model.radial(t.kind, lengths * distance + 1e-5)) for t in model.summands)
    return model.nugget + model.partial_sill * np.mean(sum(lost), axis=0)


def along_semivariance(model: CubeModel, gap: Array) -> Array:
    """The model's variogram at one place."""
    later = np.eye(model.dimension + 1)[-1]
    return model.sill - model.covariance(0 * later[None], np.outer(gap, later))[0]


def _pairs(group: Indices, levels: Array, most: int) -> tuple[Indices, Indices, bool]:
    """All pairs of rows in one group and at most `most` rows apart, or a fair sample of them."""
    order = np.lexsort([levels, group])
    later = np.cumsum(np.bincount(group))[group[order]] - np.arange(len(order)) - 1
    ends = np.cumsum(np.minimum(later, most))
    sampled = bool(ends[-1] > _PAIRS)
    picks = (
        np.random.default_rng(0).integers(ends[-1], size=_PAIRS) if sampled else np.arange(ends[-1])
    )
    first = np.searchsorted(ends, picks, side="right")
    return order[first], order[first + ends[first] - picks], sampled
