"""By how much the secondary variables lower the error of the primary's map.

Cross-validation cannot tell, since it visits only the primary's own sites, and the secondary
variables help most where there are none. So the kriging variances with and without them are
compared, at points all over the ground that any variable covers.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence

import numpy as np

from .._arrays import Array, Indices, Mask, bounds, distinct
from .._feedback import Feedback
from ..covariance import TermSum
from ..geometry import Tree, search_tree, thin
from ..kriging import DenseSystem
from ..linalg import Cholesky, eigh, inv
from ._model import Variable, as_rows

_TARGETS = 160
_OUTLINE = 300  # This many sites of a variable show what ground it covers.
_AROUND = 0.08  # A point is covered if it is in the convex hull of this nearest share of those.
_LEAST_AROUND = 10  # Among random sites, the hull of this many misses 2% of the points.
_WHOLE = 700  # Up to this many readings, every target is kriged from all of them.
_GROUP = 20  # Otherwise this many targets share a search neighbourhood.
_NEAREST = 12  # It has about this many readings for each target, shared among the variables.
_DISTANT = 24  # It also has the readings by this many primary sites, which fix the means.
_JITTER = 1e-8  # This share of the sill lets readings without noise repeat a site.


def map_gain(covariance: TermSum, variables: Sequence[Variable], feedback: Feedback) -> float:
    """The share by which cokriging lowers the expected RMSE against new readings of the primary."""
    sites, squares = [v.sites for v in variables], np.zeros(2)
    targets = _covered_ground([distinct(thin(own, _OUTLINE))[0] for own in sites])
    for points, chosen in _neighbourhoods(targets, sites):
        feedback.check()
        rows = np.vstack([as_rows(sites[number][own], number) for number, own in enumerate(chosen)])
        errors = np.concatenate([np.asarray(v.errors)[own] for v, own in zip(variables, chosen)])
        squares += _variances(covariance, rows, errors, as_rows(points, 0)).sum(axis=1)
    return 1 - math.sqrt(squares[0] / squares[1])


def _variances(covariance: TermSum, rows: Array, errors: Array, targets: Array) -> Array:
    """Ordinary kriging's variances with the nugget: from all rows, and from the primary's alone."""
    noise = covariance.noise(rows) + errors**2 + _JITTER * covariance.sill
    matrix = covariance.matrix(rows, rows) + np.diag(noise)
    to_sites, variable = covariance.matrix(rows, targets), covariance.split(rows)[2]
    prior, found = covariance.diagonal(targets) + covariance.noise(targets), []
    for count in (len(rows), np.count_nonzero(variable == 0)):  # The primary's rows come first.
        means = np.eye(variable[count - 1] + 1)
        factor, basis = Cholesky(matrix[:count, :count].copy()), means[variable[:count]]
        system = DenseSystem(factor, basis, inv(basis.T @ factor.solve(basis)))
        found.append(system.errors(to_sites[:count], means[:, :1]).variance(prior))
    return np.array(found)


def _covered_ground(sites: Sequence[Array]) -> Array:
    """Points spread evenly over the ground that the sites of any variable surround."""
    rng, reach = np.random.default_rng(0), max(map(_reach, sites)) or 1.0
    points = _in_occupied_cells(np.vstack(sites), reach, rng)
    covered = np.zeros(len(points), dtype=bool)
    for own in sites:
        covered[~covered] = _is_surrounded(points[~covered], own, reach, rng)
    return (points[covered] if covered.any() else points)[:_TARGETS]


def _around(sites: Array) -> int:
    return min(max(round(_AROUND * len(sites)), _LEAST_AROUND), len(sites))


def _reach(sites: Array) -> float:
    """The typical distance within which a point has those nearest sites."""
    return float(np.median(search_tree(sites).query(thin(sites, 50), [_around(sites)])[0]))


def _in_occupied_cells(places: Array, size: float, rng: np.random.Generator) -> Array:
    """Random points in those cells of about this size that hold a place."""
    # Along the principal axes, the cells of a transect have no width.
    centred = places - places.mean(axis=0)
    axes = eigh(centred.T @ centred)[1]
    low, high = bounds(places @ axes)
    counts = np.maximum(np.round((high - low) / size), 1)
    side = (high - low) / counts
    cells = distinct(np.minimum((places @ axes - low) // np.where(side > 0, side, 1), counts - 1))[
        0
    ]
    cells = np.resize(rng.permutation(cells), (2 * _TARGETS, len(low)))
    points = (low + side * (cells + rng.random(cells.shape))) @ axes.T
    radii = np.linalg.norm(places, axis=1)
    if len(low) == 3 and np.ptp(radii) < 1e-9 * radii[0]:  # The ground is a sphere's surface.
        points *= radii[0] / np.linalg.norm(points, axis=1, keepdims=True)
    return points


def _is_surrounded(points: Array, sites: Array, reach: float, rng: np.random.Generator) -> Mask:
    """Whether, in each of some random directions, a nearby site lies beyond the point."""
    distances, nearest = search_tree(sites).query(points, np.arange(_around(sites)) + 1)
    offsets = sites[nearest] - points[:, None]
    directions = rng.normal(size=(sites.shape[1], 16))
    ahead = offsets @ np.hstack([directions, -directions]) >= 0
    return (ahead & (distances <= 2 * reach)[..., None]).any(axis=1).all(axis=1)


def _neighbourhoods(
    targets: Array, sites: Sequence[Array]
) -> Iterator[tuple[Array, list[Indices]]]:
    """Groups of targets, each with the rows of every variable that it is kriged from."""
    if sum(map(len, sites)) <= _WHOLE:
        yield targets, [np.arange(len(own)) for own in sites]
        return
    trees, each = [search_tree(own) for own in sites], max(_NEAREST // len(sites), 2)
    distant = sites[0][thin(Tree(sites[0]).order, _DISTANT)]
    for points in np.array_split(targets[Tree(targets).order], -(-len(targets) // _GROUP)):
        near = [tree.query(points, min(each, tree.n))[1] for tree in trees]
        beside = np.vstack([distant, sites[0][np.unique(near[0])]])
        yield points, [np.union1d(n, tree.query(beside)[1]) for n, tree in zip(near, trees)]
