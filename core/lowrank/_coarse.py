"""The coarse-grid scheme of Dolgov, Litvinenko and Liu (2019), sections 4.4.2 and 5.1."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from .._arrays import Array, as_column, as_points
from .._errors import KrigingError
from .._grid import Grid
from ..covariance import Model
from ..geometry import NodeMeans, coarse_grid
from ._map import TensorMap
from ._structured import krige_structured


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
    found = NodeMeans(grid, sites)
    flat = np.ravel_multi_index(tuple(found.steps.astype(np.intp).T[::-1]), grid.shape, mode="clip")
    counts, means = np.zeros(grid.size, dtype=np.intp), np.zeros(grid.size)
    counts[flat], means[flat] = found.counts, found.means(values)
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


def _fill(points: Array, values: Array, known: Array) -> None:
    from scipy.spatial import cKDTree

    count = min(2 * points.shape[1], int(known.sum()))
    distances, nearest = cKDTree(points[known]).query(points[~known], list(range(1, count + 1)))
    weights = (distances[:, :1] / distances) ** 2
    values[~known] = (weights * values[known][nearest]).sum(axis=1) / weights.sum(axis=1)
