"""The coarse-grid scheme of Dolgov, Litvinenko and Liu (2019), sections 4.4.2 and 5.1."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from .._arrays import Array, as_column, as_points, bounds
from .._errors import KrigingError
from .._grid import Grid
from ..covariance import Model
from ._map import TensorMap
from ._structured import krige_structured

_MOST_NODES = 1 << 24


class CoarseSamples(NamedTuple):
    """Values on a Cartesian grid, and how many sites each node's value is the mean of."""

    grid: Grid
    values: Array
    counts: Array


def resample(sites: Array, values: Array, nodes: int | None = None) -> CoarseSamples:
    """Average scattered values onto a grid over their extent, with `nodes` along each axis.

    By default the step is about the mean distance between sites. A node that is nearest to no site
    takes the inverse-distance mean of the nearest nodes that are.
    """
    sites = as_points(sites, "sites")
    values = as_column(values, len(sites), "values")
    if not len(sites):
        raise KrigingError("There are no sites to resample. Pass at least one.")
    grid = coarse_grid(sites, nodes)
    cells = np.rint((sites - grid.start) / grid.step).astype(np.intp)
    flat = np.ravel_multi_index(tuple(cells.T[::-1]), grid.shape, mode="clip")
    counts = np.bincount(flat, minlength=grid.size)
    means = np.bincount(flat, values, grid.size) / np.maximum(counts, 1)
    if not counts.all():
        _fill(grid.points(), means, counts > 0)
    return CoarseSamples(grid, means.reshape(grid.shape), counts.reshape(grid.shape))


def krige_coarse(
    sites: Array,
    values: Array,
    model: Model,
    grid: Grid,
    *,
    nodes: int | None = None,
    **options: Any,
) -> TensorMap:
    """`resample`, then `krige_structured`, whose options it takes.

    This is approximate: detail within a coarse cell is lost, and the variance counts every node as
    measured. The result's errors leave out both.
    """
    coarse = resample(sites, values, nodes)
    return krige_structured(coarse.grid, coarse.values, model, grid, **options)


def coarse_grid(sites: Array, nodes: int | None) -> Grid:
    low, high = bounds(sites)
    spans = high - low
    if nodes is None:
        counts = _even_counts(spans, len(sites))
    elif isinstance(nodes, (int, np.integer)) and nodes >= 2:
        counts = np.where(spans > 0, float(nodes), 1)
    else:
        raise KrigingError(f"The coarse grid needs 2 or more nodes along an axis, not {nodes}.")
    if np.prod(counts) > _MOST_NODES:
        raise KrigingError(
            f"The coarse grid would have {np.prod(counts):.3g} nodes, and the limit is "
            f"{_MOST_NODES:,}. Ask for fewer along each axis."
        )
    single = counts == 1
    steps = np.where(spans > 0, spans / np.maximum(counts - 1, 1), 1.0)
    return Grid(tuple(np.where(single, low + spans / 2, low)), tuple(steps), tuple(counts))


def _even_counts(spans: Array, total: int) -> Array:
    """About `total` square cells. An axis shorter than one cell gets a single node."""
    long = spans > 0
    while long.any():
        step = np.exp((np.log(spans[long]).sum() - np.log(total)) / long.sum())
        if (spans[long] >= step * (1 - 1e-9)).all():
            return np.where(long, np.maximum(np.rint(spans / step), 1), 1)
        long &= spans >= step * (1 - 1e-9)
    return np.ones(len(spans))


def _fill(points: Array, values: Array, known: Array) -> None:
    from scipy.spatial import cKDTree

    count = min(2 * points.shape[1], int(known.sum()))
    distances, nearest = cKDTree(points[known]).query(points[~known], list(range(1, count + 1)))
    weights = (distances[:, :1] / distances) ** 2
    values[~known] = (weights * values[known][nearest]).sum(axis=1) / weights.sum(axis=1)
