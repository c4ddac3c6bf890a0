"""Where a new site may go: to any node in the area, or to one of the caller's points."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._arrays import Array, Indices, Mask
from ..covariance import Model
from ._area import Area
from ._places import Places

_MOST_PAIRS = 8_000_000  # of nodes and candidates at their own positions
_MOST_EXACT = 4096


class Choices(NamedTuple):
    """The places, which of them are `allowed`, and the candidate that each stands for."""

    places: Places
    allowed: Mask
    rows: Indices | None = None


def anywhere(model: Model, area: Area) -> Choices:
    """Every node inside the area."""
    places = Places(model, area, area.weights > 0, np.empty((0, area.weights.ndim)), None)
    return Choices(places, area.inside.ravel()[places.nodes])


def exactly(model: Model, area: Area, points: Array, drift: Array | None, rows: Indices) -> Choices:
    """These rows of the candidates, at their own positions."""
    extra_drift = None if drift is None else drift[rows]
    places = Places(model, area, area.weights > 0, points[rows], extra_drift)
    rows = np.append(np.full(len(places.nodes), -1), rows)
    return Choices(places, rows >= 0, rows)


def among(model: Model, area: Area, points: Array, drift: Array | None, count: int) -> Choices:
    """The candidates. Of very many, the nearest to each node stands on it for the search."""
    in_area = area.weights > 0
    most = max(min(_MOST_PAIRS // int(in_area.sum()), _MOST_EXACT), count)
    if len(points) <= most:
        return exactly(model, area, points, drift, np.arange(len(points)))
    lattice = area.lattice
    position = (points - lattice.start) / lattice.step
    index = np.clip(np.rint(position), 0, np.subtract(lattice.counts, 1)).astype(np.intp)
    node = np.ravel_multi_index(tuple(index.T[::-1]), lattice.shape)
    gaps = np.abs(position - index).max(axis=1)
    order = np.argsort(gaps, kind="stable")
    near = order[(gaps[order] <= 0.5) & in_area.ravel()[node[order]]]
    nodes, first = np.unique(node[near], return_index=True)
    stands_for = np.full(lattice.size, -1)
    stands_for[nodes] = near[first]
    # Those off the area keep their positions. If too few nodes are taken, so do some others.
    others = np.setdiff1d(order, near if len(nodes) >= 4 * count else near[first])
    others = others[np.sort(np.random.default_rng(0).permutation(len(others))[:most])]
    places, _, rows = exactly(model, area, points, drift, others)
    rows = np.append(stands_for[places.nodes], others)
    return Choices(places, rows >= 0, rows)
